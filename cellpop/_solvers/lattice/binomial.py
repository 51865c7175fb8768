"""Exact binomial draws on vectors: inversion for small means, rejection for large ones.

Draws are queued and then made together, in short loops with few branches, so that the processor
can overlap one block's arithmetic with the next one's.
"""

import numpy as np

from cellpop._solvers.lattice.rejection import rejection
from cellpop._vector.elementary import exp_in_range, log_ratio, polynomial
from cellpop._vector.jit import helper, inline
from cellpop._vector.simd import (
    LANES,
    Lanes,
    any_of,
    fma,
    invert,
    load,
    minimum,
    splat,
    store,
    where,
)

LARGE_MEAN = 40.0  # the rejection sampler is valid from 10, and the faster from about here
_MOST_TERMS = 160  # the chance of more, at a mean below LARGE_MEAN, is under 1e-40
_FIRST_TERMS, _TERMS_PER_ROUND = 4, 8
_INVERSES = 1 / np.arange(1, _MOST_TERMS + 2 * _TERMS_PER_ROUND)
_SMALL_P = 2.0**-6
_LOG1P = tuple(1 / k for k in range(1, 11))

# A slot of the queue holds these vectors.
_N, _P, _UNIFORM, _TERM, _ODDS, _REST, _K = range(0, 7 * LANES, LANES)
SLOT = 7 * LANES


@inline
def enqueue(queue: np.ndarray, slot: int, n: Lanes, p: Lanes, u: Lanes) -> bool:
    """Ask for a draw in each lane, for whole n ≥ 0, 0 ≤ p ≤ 1 and uniform u. False if all are 0."""
    store(queue, slot * SLOT + _N, n)
    store(queue, slot * SLOT + _P, p)
    store(queue, slot * SLOT + _UNIFORM, u)
    # P(0) ≥ 1 − np, which settles most draws on a plateau. But above p = ½ it is the failures that
    # are counted, so there a small uniform means that every trial succeeds.
    return any_of((u > fma(n, 0.0 - p, 1.0)) | ((p > 0.5) & (n > 0.0)))


@inline
def result(queue: np.ndarray, slot: int) -> Lanes:
    return minimum(load(queue, slot * SLOT + _K), load(queue, slot * SLOT + _N))


@helper
def draw(queue: np.ndarray, slots: int, unfinished: np.ndarray) -> None:
    """Make the queued draws. `unfinished` is workspace."""
    waiting = 0
    for at in range(0, slots * SLOT, SLOT):
        n, p = load(queue, at + _N), load(queue, at + _P)
        if any_of((p > _SMALL_P) | (n * p >= LARGE_MEAN)):
            _draw_any(queue, at)
        else:
            unfinished[waiting] = at
            waiting += _first_terms(queue, at, n, p, exp_in_range(n * _small_log1m(p)))
    done = _FIRST_TERMS
    while waiting:
        listed, waiting = waiting, 0
        for index in range(listed):
            unfinished[waiting] = at = unfinished[index]
            waiting += _more_terms(queue, at, load(queue, at + _N), done)
        done += _TERMS_PER_ROUND


@inline
def _small_log1m(p: Lanes) -> Lanes:
    return (0.0 - p) * polynomial(p, _LOG1P)


@inline
def _first_terms(queue: np.ndarray, at: int, n: Lanes, p: Lanes, term: Lanes) -> bool:
    """Start an inversion from `term`, the chance of 0. True if it is unfinished."""
    odds, rest = p / (1.0 - p), load(queue, at + _UNIFORM) - term
    store(queue, at + _ODDS, odds)
    return _terms(queue, at, n, odds, term, rest, splat(0.0), 0, _FIRST_TERMS)


@inline
def _more_terms(queue: np.ndarray, at: int, n: Lanes, done: int) -> bool:
    term, odds, k = load(queue, at + _TERM), load(queue, at + _ODDS), load(queue, at + _K)
    # Rounding can leave the sum of all the terms a few 1e-16 short of the uniform.
    rest = where(term > 1e-30, load(queue, at + _REST), -1.0)
    return _terms(queue, at, n, odds, term, rest, k, done, _TERMS_PER_ROUND) & (done < _MOST_TERMS)


@inline
def _terms(
    queue: np.ndarray,
    at: int,
    n: Lanes,
    odds: Lanes,
    term: Lanes,
    rest: Lanes,
    k: Lanes,
    done: int,
    count: int,
) -> bool:
    """Count in k the terms of the distribution that fit under the uniform."""
    top = fma(n, odds, odds)
    for j in range(count):
        k = where(rest > 0.0, k + 1.0, k)
        term *= fma(top, _INVERSES[done + j], 0.0 - odds)
        rest -= term
    store(queue, at + _TERM, term)
    store(queue, at + _REST, rest)
    store(queue, at + _K, k)
    return any_of(rest > 0.0)


@helper
def _draw_any(queue: np.ndarray, at: int) -> None:
    """One slot, with any mixture of regimes in its lanes."""
    n, p = load(queue, at + _N), load(queue, at + _P)
    flipped = p > 0.5
    p = where(flipped, 1.0 - p, p)
    large = n * p >= LARGE_MEAN
    if any_of(invert(large)):
        few, done = where(large, 0.0, n), _FIRST_TERMS
        log_q = where(p > _SMALL_P, log_ratio(1.0 - p, splat(1.0)), _small_log1m(p))
        unfinished = _first_terms(queue, at, few, p, exp_in_range(few * log_q))
        while unfinished:
            unfinished = _more_terms(queue, at, few, done)
            done += _TERMS_PER_ROUND
    k = result(queue, at // SLOT)
    if any_of(large):
        seed = load(queue, at + _UNIFORM)
        k = where(large, rejection(where(large, n, 1e3), where(large, p, 0.5), seed, large), k)
    store(queue, at + _K, where(flipped, n - k, k))
