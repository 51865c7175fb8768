#!/usr/bin/env bash
# Start a real SLURM with accounting and two nodes, and put cellpop through slurm_trials.py on it.
# Any arguments name the trials to run.
#
# Needs root, cellpop on PATH, and Debian's slurmctld slurmd slurmdbd slurm-client mariadb-server
# munge iproute2. The daemons live in a temporary folder and in namespaces of their own, with only
# loopback for a network, and all end with this script. Nothing is written to the machine's /etc.
set -euo pipefail

refuse() { echo "refusing to start: $*" >&2; exit 1; }

[[ -z ${SLURM_CONF:-}${SLURM_CONF_SERVER:-}${SLURM_JOB_ID:-} ]] || refuse "SLURM is set up in this shell"
for file in /etc/slurm/slurm.conf /etc/slurm-llnl/slurm.conf /usr/local/etc/slurm.conf /run/slurm/conf/slurm.conf; do
    [[ ! -e $file ]] || refuse "$file belongs to an existing SLURM set-up"
done
! pgrep -x 'slurm.*d' >/dev/null || refuse "SLURM daemons are already running"
for tool in slurmctld slurmd slurmdbd sbatch mariadbd mariadb-install-db munged mungekey ip unshare cellpop python; do
    command -v "$tool" >/dev/null || refuse "$tool is not on PATH"
done
((EUID == 0)) || refuse "the daemons need root"
[[ ${1:-} == --inside ]] || exec unshare --net --mount --uts --pid --mount-proc --kill-child bash "$0" --inside "$@"
shift
[[ $(ip -o link show up | wc -l) == 0 && $$ == 1 ]] || refuse "these are not new namespaces"

ip link set lo up
ip address add 127.0.0.2/8 dev lo # getaddrinfo wants an address other than 127.0.0.1
hostname login
work=$(mktemp -d)
chmod 755 "$work"
trap 'echo "failed; the logs are in $work" >&2' EXIT
await() { timeout 90 bash -c "until $1; do sleep 0.5; done" &>/dev/null || refuse "no success of: $1"; }

# Snakemake's plugin drops SLURM_CONF from jobs, so the files must seem to be in their usual place.
mkdir "$work"/{etc,state,n1,n2}
echo "127.0.0.1 localhost login n1 n2" >"$work/hosts"
mount --bind "$work/hosts" /etc/hosts
mount --bind "$work/etc" /etc/slurm
# Memory is limited by polling, as cgroups would reach outside the namespaces.
cat >/etc/slurm/slurm.conf <<CONF
ClusterName=check
SlurmctldHost=login(127.0.0.1)
SlurmUser=root
AuthInfo=socket=$work/munge.socket,cred_expire=10
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/%n
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SchedulerParameters=batch_sched_delay=0,sched_interval=2
SlurmdParameters=config_overrides
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStoragePass=$work/munge.socket
AccountingStorageEnforce=associations
JobAcctGatherType=jobacct_gather/linux
JobAcctGatherFrequency=task=1
JobAcctGatherParams=OverMemoryKill
EnforcePartLimits=ALL
SlurmdTimeout=20
KillWait=5
ReturnToService=2
NodeName=n1 NodeAddr=127.0.0.1 Port=17001 CPUs=1 RealMemory=8000
NodeName=n2 NodeAddr=127.0.0.1 Port=17002 CPUs=1 RealMemory=8000
PartitionName=main Nodes=n1,n2 Default=YES State=UP DenyAccounts=barred
CONF
install -m 600 /dev/stdin /etc/slurm/slurmdbd.conf <<CONF
DbdHost=localhost
SlurmUser=root
AuthInfo=socket=$work/munge.socket
PidFile=$work/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StorageUser=slurm
CONF

mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munge.pid" --seed-file "$work/munge.seed" &>"$work/munged.log" &
database=(--no-defaults --user=root --datadir="$work/database")
mariadb-install-db "${database[@]}" &>"$work/mariadb.log"
mariadbd "${database[@]}" --socket="$work/mariadb.socket" --pid-file="$work/mariadb.pid" \
    --bind-address=127.0.0.1 &>>"$work/mariadb.log" &
await "mariadb --no-defaults --socket=$work/mariadb.socket -e 'create user slurm@localhost; grant all on *.* to slurm@localhost'"
slurmdbd -D &>"$work/slurmdbd.log" &
await "sacctmgr -i add cluster check"
sacctmgr -i add account lab,barred >/dev/null
sacctmgr -i add user root account=lab,barred >/dev/null
slurmctld -D &>"$work/slurmctld.log" &
await "scontrol ping | grep UP"

# The trials start the nodes, since they also crash them.
script=$(realpath "$(dirname "$0")")/slurm_trials.py
cd "$work"
python "$script" "$@"
trap - EXIT
rm -rf "$work" 2>/dev/null || true # the daemons may still be writing there
