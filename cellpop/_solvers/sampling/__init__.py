"""Exact binomial and multinomial draws on vectors of sites, from counter-based random numbers."""
