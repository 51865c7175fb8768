"""Plan the runs that a study needs, and their jobs. The Snakefile imports this, so it is light."""
