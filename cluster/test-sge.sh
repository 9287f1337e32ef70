#!/usr/bin/env bash
# A real one-node Grid Engine, for tests on Debian 12, unpacked in DIR. It needs root and patchelf. Its daemons would
# listen on every interface, so they run, as nobody, in a network namespace that has loopback only.
#
#   cluster/test-sge.sh install DIR
#   cluster/test-sge.sh start DIR   then: DIR/as mcstudy submit ... --cluster DIR/profile.toml
#   cluster/test-sge.sh stop DIR
#
set -euo pipefail

is_program() {
    [ ! -L "$1" ] && [ -f "$1" ] && [ "$(head -c4 "$1" | tail -c3)" = ELF ]
}

install_scheduler() {
    local X=$dir/x G=$dir/x/usr/lib/gridengine
    [ ! -e "$G/qsub" ] || return 0
    apt-get download -qq gridengine-{master,exec,client,common} libjemalloc2
    for deb in *.deb; do dpkg-deb -x "$deb" x; done
    for f in "$G"/*; do
        is_program "$f" || continue
        patchelf --force-rpath --set-rpath "$G:$X/usr/lib/x86_64-linux-gnu" "$f"
    done
}

start_scheduler() {
    local X=$dir/x G=$dir/x/usr/lib/gridengine
    rm -rf bin lib utilbin util default spool ns.pid
    write_profile
    mkdir -p bin lib utilbin default/common spool/{qmaster/job_scripts,execd,db}; cp -r x/usr/share/gridengine/util .
    for d in bin lib utilbin; do ln -s "$G" $d/lx-amd64; done
    for c in qalter qsub qstat qdel qconf qmod sge_qmaster sge_execd; do ln -s "$G/$c" bin/; done
    sed "s|^admin_user.*|admin_user nobody|; s|^ignore_fqdn.*|ignore_fqdn true|; s|/var/spool/gridengine/spooldb|$dir/spool/db|
         s|/var/spool/gridengine|$dir/spool|; s|/usr/sbin|$dir/bin|" x/usr/share/gridengine/default-bootstrap >default/common/bootstrap
    sed "s|/var/spool/gridengine|$dir/spool|; s|/usr/bin/mail|/bin/true|; s|^administrator_mail.*|administrator_mail none|
         s|^load_report_time.*|load_report_time 00:00:05|" x/usr/share/gridengine/default-configuration >conf
    echo localhost >default/common/act_qmaster; echo "localhost $(hostname)" >default/common/host_aliases
    printf '%s\n' "pe_name smp" "slots 99" "user_lists NONE" "xuser_lists NONE" "start_proc_args NONE" "stop_proc_args NONE" \
        'allocation_rule $pe_slots' "control_slaves FALSE" "job_is_first_task TRUE" "urgency_slots min" \
        "accounting_summary FALSE" "qsort_args NONE" >pe
    chown -R nobody: .
    # qmaster loads its spooling library from /usr/lib/gridengine, hence the private overlay.
    setsid unshare -n -m sh -c "ip link set lo up; mount -t overlay o -o lowerdir=$X/usr/lib:/usr/lib /usr/lib
        echo \$\$ >ns.pid; exec sleep infinity" >/dev/null 2>&1 </dev/null &
    until [ -s ns.pid ]; do sleep 0.1; done
    cat >as <<AS
#!/bin/bash
exec nsenter -t $(cat ns.pid) -n -m --wd="\$PWD" setpriv --reuid=65534 --regid=65534 --clear-groups env -i HOME=$dir USER=nobody \\
    LANG=C.UTF-8 PATH=$dir/bin:/usr/bin:/bin SGE_ROOT=$dir SGE_CELL=default SGE_QMASTER_PORT=16444 SGE_EXECD_PORT=16445 "\$@"
AS
    chmod +x as
    ./as bash -ec "$G/spoolinit berkeleydb libspoolb $dir/spool/db init; $G/spooldefaults.bin configuration conf
        $G/spooldefaults.bin complexes util/resources/centry; $G/spooldefaults.bin usersets util/resources/usersets
        $G/spooldefaults.bin managers nobody; sge_qmaster; sleep 3; qconf -as localhost; qconf -Ap pe
        qconf -sq | sed 's/^qname.*/qname all.q/; s/^hostlist.*/hostlist localhost/; s/^slots.*/slots 12/; s/^rerun.*/rerun TRUE/; s/^pe_list.*/pe_list smp/; s/^load_thresholds.*/load_thresholds NONE/' >q
        qconf -Aq q; qconf -ssconf | sed 's/^schedule_interval.*/schedule_interval 0:0:2/' >sc; qconf -Msconf sc
        sge_execd; sleep 8; qstat -f"
}

stop_scheduler() {
    ./as qdel -u nobody >/dev/null 2>&1 || true
    for _ in $(seq 20); do
        [ -n "$(./as qstat 2>/dev/null)" ] || break
        sleep 0.5
    done
    cat spool/execd/*/execd.pid spool/qmaster/qmaster.pid ns.pid | xargs kill
}

write_profile() {
    cat >"$dir/profile.toml" <<PROFILE
scheduler = "sge"
host = "127.0.0.1"
poll_seconds = 1
prologue = ["# A comment, and then bash", "[[ \$(echo works) == works ]] || exit", "export PATH=\$PATH:$dir/bin"]

[workers]
cores = 1
memory = "2GB"
walltime = "00:30:00"
min_jobs = 2
max_jobs = 2
directives = ["-V"]

[driver]
memory = "2GB"
walltime = "00:30:00"
directives = ["-V"]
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
