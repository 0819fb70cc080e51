# shellcheck shell=bash disable=SC2154
# A one-node SLURM with all its files in $work.

daemons=()

wait_until() {
    local deadline=$((SECONDS + 300))
    until "$@"; do
        ((SECONDS < deadline)) || { echo "timed out on: $*" >&2 && return 1; }
        sleep 0.2
    done
}

is_idle() { [[ $(sinfo --noheader --format %t 2>/dev/null) == idle ]]; }

stop_cluster() {
    local status=$?
    set +e
    if ((status)); then tail -n 30 "$work"/slurm-*.out "$work"/*.log; fi
    if ((${#daemons[@]} == 3)); then
        timeout 20 scancel --partition test && wait_until is_idle
    fi
    kill "${daemons[@]}" 2>/dev/null
    wait
    rm -rf "$work"
    exit "$status"
}

start_cluster() {
    if ! command -v slurmctld slurmd sbatch munged | grep -c . | grep -x 4 >/dev/null; then
        apt-get update -qq
        DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
            slurmctld slurmd slurm-client munge >/dev/null
    fi
    local node
    node=$(hostname -s)
    export SLURM_CONF=$work/slurm.conf OMPI_MCA_btl=self,vader UCX_NET_DEVICES=lo
    cat >"$SLURM_CONF" <<TEXT
ClusterName=test
SlurmctldHost=$node(127.0.0.1)
SlurmctldPort=16817
SlurmdPort=16818
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
AuthInfo=socket=$work/munge.socket,cred_expire=30
SlurmUser=root
LaunchParameters=use_interactive_step
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=sched_interval=1,batch_sched_delay=0
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
NodeName=$node NodeAddr=127.0.0.1 CPUs=2
PartitionName=test Nodes=$node Default=YES
TEXT
    trap stop_cluster EXIT
    chmod 755 "$work"
    (umask 077 && head -c 128 /dev/urandom >"$work/munge.key")
    munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
        --pid-file="$work/munge.pid" --seed-file="$work/munge.seed" &>"$work/munged.log" &
    daemons+=($!)
    wait_until test -S "$work/munge.socket"
    slurmctld -D &>"$work/slurmctld.log" &
    daemons+=($!)
    slurmd -D &>"$work/slurmd.log" &
    daemons+=($!)
    wait_until is_idle
}
