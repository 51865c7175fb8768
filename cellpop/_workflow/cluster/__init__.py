"""What a cluster adds to a run: its limits on names, the states of its jobs, and their failures."""
