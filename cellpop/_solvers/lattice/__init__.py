"""The branching random walk and its mean field: one kernel, with or without the draws."""
