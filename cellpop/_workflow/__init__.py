"""The Python side of the Snakemake workflow: its plans, its jobs and its terminal output."""
