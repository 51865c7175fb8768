#!/usr/bin/env bash
# Run a small study through the slurm and cluster-generic profiles on a real one-node SLURM, and
# compare the numbers with a local run's.
#
# Needs root, cellpop on PATH, and Debian's slurmctld slurmd slurm-client munge iproute2. The
# daemons live in a temporary folder and in namespaces of their own, with only loopback for a
# network. Nothing is written to the machine's /etc/slurm.
set -euo pipefail

refuse() { echo "refusing to start: $*" >&2; exit 1; }

[[ -z ${SLURM_CONF:-}${SLURM_CONF_SERVER:-}${SLURM_JOB_ID:-} ]] || refuse "SLURM is set up in this shell"
for file in /etc/slurm/slurm.conf /etc/slurm-llnl/slurm.conf /usr/local/etc/slurm.conf /run/slurm/conf/slurm.conf; do
    [[ ! -e $file ]] || refuse "$file belongs to an existing SLURM set-up"
done
! pgrep -x 'slurmctld' >/dev/null && ! pgrep -x 'slurmd(bd)?' >/dev/null || refuse "SLURM daemons are already running"
for tool in slurmctld slurmd sbatch munged mungekey ip unshare cellpop python; do
    command -v "$tool" >/dev/null || refuse "$tool is not on PATH"
done
((EUID == 0)) || refuse "the daemons need root"
[[ ${1:-} == --inside ]] || exec unshare --net --mount bash "$0" --inside
[[ $(ip -o link show up | wc -l) == 0 ]] || refuse "this is not a new network namespace"

ip link set lo up
ip address add 127.0.0.2/8 dev lo # getaddrinfo wants an address other than 127.0.0.1
work=$(mktemp -d)
chmod 755 "$work"
daemons=()
stop() {
    status=$?
    timeout 10 scancel --user root 2>/dev/null || true
    kill "${daemons[@]}" 2>/dev/null || true
    wait
    if ((status)); then echo "failed; the logs are in $work" >&2; else rm -rf "$work"; fi
}
trap stop EXIT

# Snakemake's plugin drops SLURM_CONF from jobs, so the file must seem to be in its usual place.
mkdir "$work"/{etc,state,spool}
mount --bind "$work/etc" /etc/slurm
cat >/etc/slurm/slurm.conf <<CONF
ClusterName=check
SlurmctldHost=localhost(127.0.0.1)
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
SlurmUser=root
AuthInfo=socket=$work/munge.socket
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=main Nodes=localhost Default=YES State=UP
CONF
mungekey --create --keyfile "$work/munge.key"
munged --foreground --force --key-file "$work/munge.key" --socket "$work/munge.socket" \
    --pid-file "$work/munge.pid" --seed-file "$work/munge.seed" &>"$work/munged.log" &
daemons+=($!)
sleep 1
slurmctld -D &>"$work/slurmctld.log" &
daemons+=($!)
slurmd -D -N localhost &>"$work/slurmd.log" &
daemons+=($!)
timeout 60 bash -c 'until [[ $(sinfo --noheader --format %T 2>/dev/null) == idle ]]; do sleep 1; done'

for place in local slurm cluster-generic; do
    cellpop init "$work/$place" >/dev/null
done
# No PBS is at hand, so the generic profile's qsub is a stand-in that hands each job to SLURM.
mkdir "$work/bin"
cat >"$work/bin/qsub" <<'QSUB'
#!/usr/bin/env bash
[[ $* =~ ncpus=([0-9]+):mem=([0-9]+)mb.*walltime=([0-9]+) ]] || exit 1
exec sbatch --parsable --cpus-per-task "${BASH_REMATCH[1]}" --mem "${BASH_REMATCH[2]}" \
    --time "$((BASH_REMATCH[3] / 60))" --output logs/%j.out "${@: -1}"
QSUB
chmod +x "$work/bin/qsub"

(cd "$work/local" && cellpop run study.yaml scratch_assay --cores 2 &>run.log)
for profile in slurm cluster-generic; do
    cd "$work/$profile"
    [[ $profile != slurm ]] || echo "slurm-init-seconds-before-status-checks: 2" >>workflow/profiles/slurm/config.yaml
    PATH=$work/bin:$PATH timeout 1500 python -m snakemake --profile "workflow/profiles/$profile" \
        --seconds-between-status-checks 2 \
        --config 'studies=[study.yaml, scratch_assay]' &>run.log
    for table in "$work"/local/results/*/*.csv; do
        cmp "$table" "results/${table#*/results/}"
    done
    python - "$work/local" <<'PYTHON'
import sys
from pathlib import Path

import xarray as xr

for file in Path("results").glob("*/*.nc"):
    xr.testing.assert_equal(xr.load_dataset(file), xr.load_dataset(sys.argv[1] / file))
PYTHON
    submitted=$(grep -c -E 'has been submitted with SLURM|Submitted job' run.log)
    echo "$profile: $submitted jobs ran on SLURM, and every table and array equals the local run's"
done
