"""Binomial sampling for large means, by transformed rejection with squeeze (BTRS; Hörmann 1993)."""

import math

import numpy as np

from cellpop._simd.elementary import log_ratio, polynomial
from cellpop._simd.jit import helper, inline
from cellpop._simd.load_store import gather
from cellpop._simd.vector import (
    Lanes,
    absolute,
    any_of,
    floor,
    fma,
    invert,
    minimum,
    splat,
    sqrt,
    to_int32,
    where,
)
from cellpop._solvers.sampling.splitmix import substream_uniforms

# log(j!) − (j + ½) log j + j − ½ log 2π: tabulated up to 15, and from its series beyond.
_STIRLING = np.array(
    [0.0]
    + [
        math.lgamma(j + 1) - (j + 0.5) * math.log(j) + j - math.log(2 * math.pi) / 2
        for j in range(1, 16)
    ]
)
_STIRLING_SERIES = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


@inline
def _stirling(j: Lanes) -> Lanes:
    """Return the error of Stirling's formula for log(j!), for whole j ≥ 1."""
    inverse = 1.0 / j
    tail = inverse * polynomial(inverse * inverse, _STIRLING_SERIES)
    if any_of(j < 16.0):
        return where(j < 16.0, gather(_STIRLING, 0, to_int32(minimum(j, 15.0))), tail)
    return tail


@inline
def btrs(n: Lanes, p: Lanes, seed: Lanes, pending: Lanes) -> Lanes:
    """Return Binomial(n, p) draws by BTRS in the `pending` lanes, for p ≤ ½ and np ≥ 10.

    `seed` is a uniform number that seeds each lane's random stream. Other lanes give 0.
    """
    variance, mode = n * p * (1.0 - p), floor((n + 1.0) * p)
    deviation, inverse_variance = sqrt(variance), 1.0 / variance
    b = fma(2.53, deviation, 1.15)
    a = fma(0.0248, b, fma(0.01, p, -0.0873))
    centre, inverse_b = fma(n, p, 0.5), 1.0 / b
    squeeze, alpha = fma(-4.2, inverse_b, 0.92), fma(5.1, inverse_b, 2.83) * deviation
    result, word = splat(0.0), 1
    while any_of(pending):
        u, v = substream_uniforms(seed, word) - 0.5, substream_uniforms(seed, word + 1)
        word += 2
        edge = 0.5 - absolute(u)
        steep = a / edge
        k = floor(fma(steep + steep + b, u, centre))
        accepted = (edge >= 0.07) & (v <= squeeze)
        undecided = pending & invert(accepted) & (k >= 0.0) & (k <= n)
        if any_of(undecided):
            height = log_ratio(v * alpha * edge, fma(b, edge, steep))
            guess, margin = log_odds_bounds(absolute(k - mode), inverse_variance)
            accepted |= undecided & (height < guess - margin)
            undecided &= invert(accepted | (height > guess + margin))
            if any_of(undecided):
                accepted |= undecided & (height <= log_odds(n, p, where(undecided, k, 0.0), mode))
        result = where(pending & accepted, k, result)
        pending &= invert(accepted)
    return result


@inline
def log_odds_bounds(distance: Lanes, inverse_variance: Lanes) -> tuple[Lanes, Lanes]:
    """Return the normal limit of `log_odds` at `distance` from the mode, and an error bound.

    The bound is that of Kachitvichyanukul and Schmeiser (1988), and is infinite where it does not
    hold. `inverse_variance` is 1 / (n p (1 − p)).
    """
    scaled = distance * inverse_variance
    cubic = fma(fma(distance, 1 / 3, 0.625), distance, 1 / 6)
    holds = (distance + 1.0) * inverse_variance < 0.5
    return -0.5 * distance * scaled, where(
        holds, scaled * fma(cubic, inverse_variance, 0.5), np.inf
    )


@helper
def log_odds(n: Lanes, p: Lanes, k: Lanes, mode: Lanes) -> Lanes:
    """Return log(P(k) / P(mode)) for Binomial(n, p), arranged so that no large terms cancel."""
    k1, m1, nk, nm = k + 1.0, mode + 1.0, n - k + 1.0, n - mode + 1.0
    return (
        (k + 0.5) * log_ratio(m1, k1)
        + (n - k + 0.5) * log_ratio(nm, nk)
        + (k - mode) * log_ratio(p * nm, (1.0 - p) * m1)
        + (_stirling(m1) + _stirling(nm) - _stirling(k1) - _stirling(nk))
    )
