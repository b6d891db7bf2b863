#!/usr/bin/env bash
# A private one-node Slurm on the loopback interface. Needs slurmctld, slurmd, slurm-client and munge.
#
#   tests/slurm.sh start DIR; export SLURM_CONF=DIR/slurm.conf PATH=DIR/bin:$PATH; ...; tests/slurm.sh stop DIR
set -euo pipefail
PATH=$PATH:/usr/sbin
mkdir -p "$2"
dir=$(cd "$2" && pwd)
export SLURM_CONF=$dir/slurm.conf

free_ports() {
    python3 -c 'import socket
held = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
print(*(server.getsockname()[1] for server in held))'
}

start() {
    local host user controller_port node_port
    host=$(hostname -s) user=$(id -un)
    read -r controller_port node_port < <(free_ports)
    mkdir -p "$dir/state" "$dir/spool" "$dir/bin"
    # Snakemake's plugin drops SLURM_CONF before it calls srun, which would then look for a cluster in the DNS.
    printf '#!/usr/bin/env bash\nSLURM_CONF=%q exec %q "$@"\n' "$SLURM_CONF" "$(command -v srun)" > "$dir/bin/srun"
    chmod +x "$dir/bin/srun"
    (umask 077 && head -c 1024 /dev/urandom > "$dir/munge.key")
    cat > "$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=$controller_port
SlurmdPort=$node_port
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=$user
SlurmdUser=$user
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/spool
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/slurmd.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
MinJobAge=600
KillWait=5
NodeName=$host NodeAddr=127.0.0.1 CPUs=4 RealMemory=16000 State=UNKNOWN
PartitionName=main Nodes=ALL Default=YES MaxTime=INFINITE State=UP
CONF
    # --force lets the socket lie in a private folder.
    munged --force --socket "$dir/munge.socket" --key-file "$dir/munge.key" --pid-file "$dir/munged.pid" \
        --log-file "$dir/munged.log" --seed-file "$dir/munged.seed"
    slurmctld
    slurmd
    for _ in $(seq 100); do
        [ "$(sinfo --noheader --format %T 2> /dev/null)" = idle ] && return
        sleep 0.2
    done
    tail "$dir"/*.log >&2
    stop
    return 1
}

stop() {
    local daemon pid
    [ -e "$SLURM_CONF" ] || return 0
    timeout 5 scancel --user "$(id -un)" 2> /dev/null || true
    for daemon in slurmd slurmctld munged; do
        pid=$(cat "$dir/$daemon.pid" 2> /dev/null) && kill "$pid" 2> /dev/null || continue
        for _ in $(seq 50); do [ -e "$dir/$daemon.pid" ] && sleep 0.1 || break; done
    done
}

case $1 in
    start | stop) "$1" ;;
    *) echo "Usage: $0 start|stop DIR" >&2 && exit 2 ;;
esac
