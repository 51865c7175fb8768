"""What a study needs run, and as which jobs. The Snakefile imports this, so it stays light."""
