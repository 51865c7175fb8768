"""What the lattice, particle and PDE solvers share: grids, fluxes and the time loop."""
