"""The solvers: the lattice IBM and its mean field, the particles and the PDE. They use no files.

In the kernels, `e` is the model's `Equations`, `w` the solver's workspace, `s` that of the steady
fields or the particles, and `q` a sampling `Queue`. `h` numbers a population, `tau` is the time
step, and `at` is the offset of a block: LANES consecutive sites of a padded row. An array called
`laws` holds the values of the model's formulas, one row for each.
"""
