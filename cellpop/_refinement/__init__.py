"""Grid refinement of the PDE until it converges, which the answer is judged against."""
