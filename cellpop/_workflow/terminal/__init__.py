"""What `cellpop run` shows in place of Snakemake's output."""
