# Snakemake applies this beside any other profile.
keep-going: true
rerun-incomplete: true
# cellpop locks each study itself, in a way that does not outlive a killed run.
nolock: true
# Jobs are alike, so the default solver would only add a delay to each.
scheduler: greedy
