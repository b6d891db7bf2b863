#!/usr/bin/env bash
# Run a command beside a private Slurm cluster, as root on Linux. .ci/run lists the packages that it needs.
#
#   tests/slurm.sh accounting COMMAND...       with slurmdbd, and the accounts `general` (default) and `study`
#   tests/slurm.sh no-accounting COMMAND...
#
# There are two nodes of 4 cores and 2 make-believe GPUs. Jobs of the default partition `main` pre-empt those
# of `batch`, which allows 30 minutes. All of it lives in namespaces of its own: it has no network but the
# loopback, and the kernel ends every daemon when the command ends.
set -euo pipefail
case ${1-} in
    accounting | no-accounting) ;;
    *) echo "Usage: $0 accounting|no-accounting COMMAND..." >&2 && exit 2 ;;
esac
if [ $$ != 1 ]; then
    dir=$(mktemp -d /tmp/slurm.XXXXXX) # a socket's path must be short
    trap 'kill -KILL "${inside-}" 2> /dev/null || true; rm -rf "$dir"' EXIT
    GASP_TEST_SLURM=$dir unshare --net --uts --pid --fork --mount-proc --kill-child bash "$0" "$@" <&0 &
    inside=$!
    wait "$inside"
    exit
fi

dir=$GASP_TEST_SLURM kind=$1 user=$(id -un)
shift
export SLURM_CONF=$dir/slurm.conf PATH=$PATH:/usr/sbin USER=$user

await() {
    local deadline=$((SECONDS + 300))
    until "$@" > /dev/null 2>&1; do
        [ $SECONDS -lt $deadline ] || { tail "$dir"/*.log >&2 && echo "Never true: $*" >&2 && exit 1; }
        sleep 0.2
    done
}

start_network() {
    ip link set lo up
    # With no address but 127.0.0.1, getaddrinfo finds nothing and slurmdbd exits.
    ip address add 127.0.0.2/8 dev lo
    hostname login
    printf '127.0.0.1 localhost login\n127.0.0.2 node1\n127.0.0.3 node2\n' > "$dir/hosts"
    mount --bind "$dir/hosts" /etc/hosts
}

configure() {
    mkdir "$dir/state" "$dir/bin" "$dir/node1" "$dir/node2"
    # Snakemake's plugin drops SLURM_CONF before it calls srun.
    printf '#!/usr/bin/env bash\nSLURM_CONF=%q exec %q "$@"\n' "$SLURM_CONF" "$(command -v srun)" > "$dir/bin/srun"
    chmod +x "$dir/bin/srun"
    printf 'Name=gpu File=/dev/%s\n' null zero > "$dir/gres.conf"
    cat > "$SLURM_CONF" <<CONF
ClusterName=local
SlurmctldHost=login
MessageTimeout=60
SlurmUser=$user
SlurmdUser=$user
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket
StateSaveLocation=$dir/state
SlurmdSpoolDir=$dir/%n
TmpFS=$dir/%n
SlurmctldPidFile=$dir/slurmctld.pid
SlurmdPidFile=$dir/%n.pid
SlurmctldLogFile=$dir/slurmctld.log
SlurmdLogFile=$dir/%n.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_interval=1
SlurmdParameters=config_overrides
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
GresTypes=gpu
MinJobAge=3600
KillWait=5
NodeName=node[1-2] Port=6821-6822 CPUs=4 RealMemory=16000 Gres=gpu:2 State=UNKNOWN
PartitionName=main Nodes=ALL PriorityTier=2 Default=YES MaxTime=INFINITE
PartitionName=batch Nodes=ALL PriorityTier=1 MaxTime=30
CONF
}

start_munge() {
    (umask 077 && head -c 1024 /dev/urandom > "$dir/munge.key")
    # --force lets the socket lie in a private folder.
    munged --force --socket "$dir/munge.socket" --key-file "$dir/munge.key" --pid-file "$dir/munged.pid" \
        --log-file "$dir/munged.log" --seed-file "$dir/munged.seed"
}

start_accounting() {
    local database=(--no-defaults --datadir="$dir/database" --user="$user" --innodb-flush-log-at-trx-commit=0)
    mariadb-install-db "${database[@]}" --skip-test-db > "$dir/mariadb.log" 2>&1
    mariadbd "${database[@]}" --skip-grant-tables --bind-address=127.0.0.1 --socket="$dir/mariadb.socket" \
        >> "$dir/mariadb.log" 2>&1 &
    await mariadb-admin --no-defaults --socket="$dir/mariadb.socket" ping
    (umask 077 && cat > "$dir/slurmdbd.conf") <<CONF
AuthType=auth/munge
AuthInfo=socket=$dir/munge.socket
DbdHost=localhost
SlurmUser=$user
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=$user
PidFile=$dir/slurmdbd.pid
LogFile=$dir/slurmdbd.log
CONF
    cat >> "$SLURM_CONF" <<CONF
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=localhost
AccountingStoragePass=$dir/munge.socket
AccountingStorageEnforce=associations,limits
CONF
    slurmdbd
    await sacctmgr list cluster
    {
        sacctmgr -i add cluster local
        sacctmgr -i add account general,study
        sacctmgr -i add user "$user" account=general,study
        sacctmgr -i modify user "$user" set defaultaccount=general
    } >> "$dir/sacctmgr.log"
}

nodes_are_idle() { [ "$(sinfo --noheader --partition main --format '%D %T')" = "2 idle" ]; }

start_network
configure
start_munge
[ "$kind" = no-accounting ] || start_accounting
slurmctld
for node in node1 node2; do unshare --uts sh -c 'hostname "$1" && exec slurmd -N "$1"' sh "$node"; done
await nodes_are_idle

# No profile of the user's may stand in for gasp's. Open MPI avoids root and the loopback unless told.
export PATH=$dir/bin:$PATH XDG_CONFIG_HOME=$dir OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl_tcp_if_include=lo OMPI_MCA_btl=self,tcp
"$@"
