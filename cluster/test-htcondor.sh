#!/usr/bin/env bash
# A real one-node HTCondor on loopback, for tests on Debian 12. It needs root and patchelf; its daemons and jobs run as
# nobody. Debian 12 has no HTCondor, so Debian 13's is unpacked in DIR with its own C library.
#
#   cluster/test-htcondor.sh install DIR
#   cluster/test-htcondor.sh start DIR   then: DIR/as mcstudy submit ... --cluster DIR/profile.toml
#   cluster/test-htcondor.sh stop DIR
#
set -euo pipefail

is_program() {
    [ ! -L "$1" ] && [ -f "$1" ] && [ "$(head -c4 "$1" | tail -c3)" = ELF ]
}

install_scheduler() {
    local root=$dir/root/usr
    [ ! -e bin/condor_q ] || return 0
    mkdir -p "$dir"/{lists/partial,cache/archives/partial,empty,bin}; touch "$dir/status"
    mirror=$(apt-get indextargets --format '$(REPO_URI)' | grep -v security | head -n 1)
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >"$dir/sources.list"
    apt=(apt-get -qq -o "Dir::Etc::sourcelist=$dir/sources.list" -o "Dir::Etc::sourceparts=$dir/empty"
        -o "Dir::State::lists=$dir/lists" -o "Dir::Cache=$dir/cache" -o "Dir::State::status=$dir/status")
    "${apt[@]}" update; "${apt[@]}" install -y -d --no-install-recommends condor
    for deb in "$dir"/cache/archives/*.deb; do dpkg-deb -x "$deb" "$dir/root"; done
    lib=$root/lib/x86_64-linux-gnu
    for file in "$root"/{s,}bin/condor_*; do
        is_program "$file" || continue
        patchelf --set-interpreter "$lib/ld-linux-x86-64.so.2" --force-rpath --set-rpath "$lib:$root/lib" "$file"
        ln -sf "$file" "$dir/bin/"
    done
}

start_scheduler() {
    local root=$dir/root/usr PORT
    PORT=$(python3 -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])')
    for name in hold release; do ln -sf "$root/bin/condor_$name" bin/; done
    rm -rf pool
    mkdir -p pool/{log,spool,execute,lock,run}
    cat >"$dir/pool/config" <<CONF
RELEASE_DIR = $root
SBIN = $root/sbin
BIN = $root/bin
LIBEXEC = $root/libexec/condor
LOCAL_DIR = $dir/pool
LOG = $dir/pool/log
SPOOL = $dir/pool/spool
EXECUTE = $dir/pool/execute
LOCK = $dir/pool/lock
RUN = $dir/pool/run
LOCAL_CONFIG_FILE =
LOCAL_CONFIG_DIR =
DAEMON_LIST = MASTER COLLECTOR NEGOTIATOR SCHEDD STARTD
CONDOR_HOST = 127.0.0.1
COLLECTOR_HOST = 127.0.0.1:$PORT
USE_SHARED_PORT = false
NETWORK_INTERFACE = 127.0.0.1
BIND_ALL_INTERFACES = false
ENABLE_IPV6 = false
CONDOR_DEVELOPERS = NONE
CONDOR_DEVELOPERS_COLLECTOR = NONE
FLOCK_TO =
FLOCK_FROM =
MAIL = /bin/true
SEC_DEFAULT_AUTHENTICATION = REQUIRED
SEC_DEFAULT_AUTHENTICATION_METHODS = FS
ALLOW_READ = */127.0.0.1
ALLOW_WRITE = */127.0.0.1
ALLOW_DAEMON = */127.0.0.1
ALLOW_NEGOTIATOR = */127.0.0.1
ALLOW_ADMINISTRATOR = */127.0.0.1
RUNBENCHMARKS = false
STARTD_DETECT_GPUS =
FILETRANSFER_PLUGINS =
MOUNT_UNDER_SCRATCH =
SINGULARITY =
NUM_CPUS = 8
MEMORY = 20000
NEGOTIATOR_INTERVAL = 2
NEGOTIATOR_CYCLE_DELAY = 1
SCHEDD_INTERVAL = 2
SCHEDD_MIN_INTERVAL = 1
UPDATE_INTERVAL = 5
CONF
    cat >as <<AS
#!/bin/bash
exec setpriv --reuid=65534 --regid=65534 --clear-groups env -i HOME=$dir/pool USER=nobody LANG=C.UTF-8 \\
    PATH=$dir/bin:/usr/bin:/bin CONDOR_CONFIG=$dir/pool/config "\$@"
AS
    chmod +x as
    chown -R nobody: pool
    write_profile
    ./as condor_master -pidfile "$dir/pool/master.pid"
    for _ in $(seq 60); do
        [ -n "$(./as condor_status -af Name 2>/dev/null)" ] && ./as condor_q >/dev/null 2>&1 && return
        sleep 1
    done
    echo "HTCondor did not come up. See the logs in $dir/pool/log." >&2
    stop_scheduler
    exit 1
}

stop_scheduler() {
    local master
    ./as condor_rm -all >/dev/null 2>&1 || true
    master=$(cat pool/master.pid)
    kill -QUIT "$master"
    for _ in $(seq 100); do
        [ -f pool/master.pid ] && kill -0 "$master" 2>/dev/null || break
        sleep 0.2
    done
}

write_profile() {
    cat >"$dir/profile.toml" <<PROFILE
scheduler = "htcondor"
host = "127.0.0.1"
poll_seconds = 1
prologue = ["# A comment, and then bash", "[[ \$(echo works) == works ]] || exit"]

[workers]
cores = 1
memory = "2GB"
walltime = "00:30:00"
min_jobs = 2
max_jobs = 2
directives = ["getenv = True"]

[driver]
memory = "2GB"
walltime = "00:30:00"
directives = ["getenv = True"]
PROFILE
}

case "${1:-} $#" in
"install 2" | "start 2" | "stop 2")
    mkdir -p "$2"
    dir=$(realpath "$2")
    cd "$dir"
    "${1}_scheduler"
    ;;
*)
    sed -n '2,8s/^# \?//p' "$0" >&2
    exit 2
    ;;
esac
