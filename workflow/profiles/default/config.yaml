# Snakemake applies this beside any other profile.
keep-going: true
rerun-incomplete: true
# cellpop locks each study itself, in a way that does not outlive a killed run.
nolock: true
# Jobs are alike, so the default solver would only add a delay to each.
scheduler: greedy
# All but Snakemake's source cache, which would need a home folder that can be written to.
shared-fs-usage:
  - persistence
  - input-output
  - software-deployment
  - software-deployment-cache
  - sources
  - storage-local-copies
