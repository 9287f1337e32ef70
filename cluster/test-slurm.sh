#!/usr/bin/env bash
# A real one-node Slurm on loopback, for tests. It needs root, and neither systemd nor cgroups.
#
#   cluster/test-slurm.sh install     Debian's slurmctld, slurmd, slurm-client and munge
#   cluster/test-slurm.sh start DIR   then: export SLURM_CONF=DIR/slurm.conf, and use --cluster DIR/profile.toml
#   cluster/test-slurm.sh stop DIR
set -euo pipefail
PATH=$PATH:/usr/sbin

install_slurm() {
    command -v slurmctld >/dev/null && command -v munged >/dev/null && return
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends slurmctld slurmd slurm-client munge
}

start() {
    local host ports
    host=$(hostname -s)
    read -ra ports < <(python3 -c '
import socket
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(s.getsockname()[1] for s in held))')
    mkdir -p "$dir/state" "$dir/spool"
    mungekey -c -f -k "$dir/key"
    munged -f --key-file="$dir/key" --socket="$dir/munge.sock" --pid-file="$dir/munged.pid" \
        --log-file="$dir/munged.log" --seed-file="$dir/munged.seed"
    cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmUser=root
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=${ports[0]}
SlurmdPort=${ports[1]}
AuthType=auth/munge
AuthInfo=socket=$dir/munge.sock
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
KillWait=5
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
PartitionName=closed Nodes=ALL Hidden=YES State=DOWN
CONF
    cat >"$dir/profile.toml" <<PROFILE
scheduler = "slurm"
host = "127.0.0.1"
poll_seconds = 1

[workers]
cores = 1
memory = "2GB"
walltime = "00:30:00"
min_jobs = 2
max_jobs = 2

[driver]
memory = "2GB"
walltime = "00:30:00"
PROFILE
    slurmctld
    slurmd
    for _ in $(seq 60); do
        if [ "$(sinfo -h -o %T 2>/dev/null)" = idle ]; then
            echo "export SLURM_CONF=$SLURM_CONF"
            return
        fi
        sleep 0.5
    done
    echo "The node did not come up. See the logs in $dir." >&2
    stop
    exit 1
}

stop() {
    timeout 10 scancel --me 2>/dev/null || true
    for _ in $(seq 20); do
        [ -z "$(timeout 5 squeue -h 2>/dev/null)" ] && break
        sleep 0.5
    done
    for daemon in slurmd slurmctld munged; do
        [ -f "$dir/$daemon.pid" ] || continue
        kill "$(cat "$dir/$daemon.pid")" 2>/dev/null || continue
        for _ in $(seq 50); do # A daemon removes its file as it ends.
            [ -f "$dir/$daemon.pid" ] || break
            sleep 0.1
        done
    done
}

case "${1:-} $#" in
"install 1") install_slurm ;;
"start 2" | "stop 2")
    mkdir -p "$2"
    dir=$(realpath "$2")
    export SLURM_CONF=$dir/slurm.conf
    "$1"
    ;;
*)
    sed -n '2,6s/^# \?//p' "$0" >&2
    exit 2
    ;;
esac
