# For PBS Pro and OpenPBS. Rules ask for their own memory and time, and twice as much at each retry.
executor: cluster-generic
jobs: 200
retries: 2
latency-wait: 60
local-cores: 2
cluster-generic-submit-cmd: >-
  mkdir -p logs && qsub -V -N cellpop -j oe -o logs/
  -l select=1:ncpus={threads}:mem={resources.mem_mb}mb -l walltime=$(({resources.runtime} * 60))
cluster-generic-cancel-cmd: qdel
# Without a cluster-generic-status-cmd for your site, a job that the scheduler kills is not noticed.
# For SGE, which counts memory per slot, submit with this instead:
#   mkdir -p logs && qsub -terse -V -cwd -N cellpop -j y -o logs/ -pe smp {threads}
#   -l h_vmem=$(({resources.mem_mb} * 3 / {threads}))M -l h_rt=$(({resources.runtime} * 60))
