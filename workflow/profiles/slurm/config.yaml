# Rules ask for their own memory and time, and twice as much at each retry.
executor: slurm
jobs: 200
retries: 2
latency-wait: 60
local-cores: 2
# Works with or without accounting; with sacct and no accounting Snakemake would wait for ever.
slurm-status-command: squeue
# Many sites also need:
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
