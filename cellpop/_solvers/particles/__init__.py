"""Off-lattice particles, which interact through their density on the sites (particle-in-cell)."""
