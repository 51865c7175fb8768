# Rules ask for their own memory and time, and for more at a retry.
executor: slurm
jobs: 200
retries: 2
latency-wait: 60
local-cores: 2
# Snakemake waits for ever on a job that its status command does not list. sacct lists none without
# accounting, and squeue forgets a job minutes after its end, so use sacct wherever it works.
__use_yte__: true
__definitions__:
  - from subprocess import getoutput
slurm-status-command: >-
  ?"sacct" if "accounting_storage/slurmdbd" in getoutput("scontrol show config") else "squeue"
# Many sites also need:
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
