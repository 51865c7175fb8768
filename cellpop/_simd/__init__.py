"""A small compiler for loops over sites: vectors, formulas as instructions, and threads.

It knows no biology. The solvers are written with it.
"""
