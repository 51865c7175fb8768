# For Grid Engine. Rules ask for their own memory and time, and for more at a retry.
executor: cluster-generic
jobs: 200
retries: 2
latency-wait: 60
local-cores: 2
# h_vmem is per slot, and limits virtual memory, which is several times what a job uses. Your site
# may have another name for the parallel environment `smp`.
cluster-generic-submit-cmd: >-
  mkdir -p logs && qsub -terse -V -cwd -S /bin/sh -N cellpop -j y -o logs/ -pe smp {threads}
  -l h_vmem=$(({resources.mem_mb} * 3 / {threads}))M -l h_rt=$(({resources.runtime} * 60))
cluster-generic-cancel-cmd: qdel
# Without a status command, Snakemake waits for ever on a job that the scheduler kills.
__use_yte__: true
__definitions__:
  - import shlex, sys
cluster-generic-status-cmd: ?shlex.quote(sys.executable) + " -P -m cellpop job-status sge"
max-status-checks-per-second: 2
