"""Support for the numba kernels: SIMD vectors, a formula interpreter, padded grids and threads.

A *block* is LANES consecutive sites in memory, which one vector holds. It is identified by its
offset in a padded row, usually called `at`.
"""
