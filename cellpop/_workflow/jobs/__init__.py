"""The job behind each Snakemake rule."""
