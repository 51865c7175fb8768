"""Grid refinement of the PDE, to get the converged solution that the IBM is compared with."""
