"""Binomial sampling in double precision: by inversion, or by rejection if the mean is large."""

import numpy as np

from cellpop._simd.elementary import exp_in_range, log_ratio, polynomial
from cellpop._simd.jit import helper, inline, noinline
from cellpop._simd.vector import Lanes, any_of, fma, invert, minimum, splat, where
from cellpop._solvers.sampling.binomial_btrs import btrs

LARGE_MEAN = 40.0  # the rejection sampler is valid from 10, and the faster from about here
SMALL_P = 2.0**-6
MOST_TERMS = 160  # the chance of more, at a mean below LARGE_MEAN, is under 1e-40
INVERSES = 1 / np.arange(1, MOST_TERMS + 1)
_TERMS_PER_ROUND = 4
_LOG1P = tuple(1 / k for k in range(1, 11))


@helper
def binomial(n: Lanes, p: Lanes, uniform: Lanes) -> Lanes:
    """Return a Binomial(n, p) draw in each lane, determined by a `uniform` in (0, 1).

    n must be a whole number ≥ 0, and 0 ≤ p ≤ 1. The lanes may need different algorithms.
    """
    noinline()
    flipped = p > 0.5
    p = where(flipped, 1.0 - p, p)
    large, k = n * p >= LARGE_MEAN, splat(0.0)
    if any_of(invert(large)):
        k = _inversion(where(large, 0.0, n), p, uniform)
    if any_of(large):
        k = where(large, btrs(where(large, n, 1e3), where(large, p, 0.5), uniform, large), k)
    return where(flipped, n - k, k)


@inline
def _inversion(n: Lanes, p: Lanes, uniform: Lanes) -> Lanes:
    """Return the Binomial(n, p) quantile of `uniform` by sequential search from 0, for p ≤ ½."""
    log_q = (0.0 - p) * polynomial(p, _LOG1P)
    if any_of(p > SMALL_P):
        log_q = where(p > SMALL_P, log_ratio(1.0 - p, splat(1.0)), log_q)
    term, odds = exp_in_range(n * log_q), p / (1.0 - p)
    rest, top, k = uniform - term, fma(n, odds, odds), splat(0.0)
    for done in range(0, MOST_TERMS, _TERMS_PER_ROUND):
        for j in range(done, done + _TERMS_PER_ROUND):
            k = where(rest > 0.0, k + 1.0, k)
            term *= fma(top, INVERSES[j], 0.0 - odds)
            rest -= term
        # Rounding can leave the sum of all the terms a few 1e-16 short of the uniform.
        rest = where(term > 1e-30, rest, -1.0)
        if not any_of(rest > 0.0):
            break
    return minimum(k, n)
