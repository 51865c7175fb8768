"""The lattice IBM, a branching random walk, and its mean field: one kernel serves both."""
