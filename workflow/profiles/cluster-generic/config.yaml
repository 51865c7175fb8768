# For PBS Pro and OpenPBS. Rules ask for their own memory and time, and for more at a retry.
executor: cluster-generic
jobs: 200
retries: 2
latency-wait: 60
local-cores: 2
cluster-generic-submit-cmd: >-
  mkdir -p logs && qsub -V -N cellpop -j oe -o logs/
  -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime=$(({resources.runtime} * 60))
cluster-generic-cancel-cmd: qdel
# Without a status command, Snakemake waits for ever on a job that the scheduler kills.
__use_yte__: true
__definitions__:
  - import shlex, sys
cluster-generic-status-cmd: ?shlex.quote(sys.executable) + " -P -m cellpop job-status pbs"
max-status-checks-per-second: 2
