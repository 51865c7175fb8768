"""Exact binomial inversion in single precision, which defers to double where rounding could matter.

Inversion only asks between which two values of the cumulative distribution the uniform lies. Single
precision decides that, unless the uniform is within rounding error of one of them. So a draw that
is decided here is the very one that `binomial.py` would give.
"""

import math

import numpy as np

from cellpop._simd.jit import inline
from cellpop._simd.load_store import item, load, store
from cellpop._simd.vector import (
    LANES,
    Lanes,
    any_of,
    as_float32,
    as_uint32,
    fma,
    invert,
    minimum,
)
from cellpop._solvers.sampling.binomial import INVERSES, LARGE_MEAN, SMALL_P
from cellpop._solvers.sampling.workspace import (
    BEYOND,
    GAP,
    NEAREST,
    ODDS,
    TERM,
    TOP,
    Queue,
    pop_slot,
)

# How far a sum of terms can be off, in roundings of 2⁻²⁴. The exponential's series leaves 57, and
# each unit of the mean adds under 16. The rest allows the chance itself to be 150 off, as a share
# δ of it moves a sum by under 0.4 δ √mean.
_LEAST_SLACK, _SLACK_PER_CELL = 128 * 2.0**-24, 32 * 2.0**-24
MOST_SUMMED = 128  # chances, for their sum to be that near
_FIRST_TERMS, _TERMS_PER_ROUND, _MOST_TERMS = 5, 6, 80
_INVERSES = INVERSES.astype(np.float32)
_TINY = 1e-30  # added to each term, as subnormal numbers are slow
_ONE = 0x3F800000
ROUNDER = 1.5 * 2.0**23  # adding it leaves the nearest integer in the low bits
# The series of 2ˣ, of log₂(1 − p) / p, and of log₂(1 − p) / s in powers of s², for s = p / (2 − p).
_EXP2 = tuple(math.log(2) ** k / math.factorial(k) for k in range(6))
_LOG2 = tuple(-1 / math.log(2) / k for k in range(1, 5))
_WIDE_LOG2 = tuple(-2 / math.log(2) / k for k in range(1, 16, 2))


@inline
def enqueue(q: Queue, i: int, n: Lanes, p: Lanes, bits: Lanes) -> bool:
    """Store a block's n, p and random bits at offset `i` of the queue, for `binomial_float32`.

    Return False if every draw is certainly 0, as P(0) ≥ 1 − np shows for most blocks on a plateau.
    """
    one_more_than_uniform = as_float32((bits >> 9) | _ONE)
    store(q.float32, GAP + i, one_more_than_uniform)
    store(q.float32, ODDS + i, p)
    store(q.float32, TOP + i, n)
    store(q.uint32, BEYOND + i, 0)
    # With n + 1, a chance above ½ never passes. There a small uniform means that all succeed.
    return any_of(invert(fma(n + 1.0, p, one_more_than_uniform) < 2 - _LEAST_SLACK))


@inline
def binomial_float32(q: Queue, slots: int) -> int:
    """Draw the binomials of the queued `slots`, a bit mask, into the first row of BEYOND.

    `enqueue` must have stored each slot, and the counts go into `q.uint32`. Return the mask of the
    slots that single precision could not decide, whose counts are not valid.
    """
    unsure, todo = 0, slots
    while todo:
        slot, todo = pop_slot(todo)
        if not _chance_of_zero(q, slot * LANES):
            unsure |= 1 << slot
    todo, slots = slots & ~unsure, 0
    while todo:
        slot, todo = pop_slot(todo)
        slots |= _first_terms(q, slot * LANES) << slot
    done = _FIRST_TERMS
    while slots:
        todo, slots = slots, 0
        while todo:
            slot, todo = pop_slot(todo)
            if any_of(load(q.float32, GAP + slot * LANES) < 0.0) and done < _MOST_TERMS:
                slots |= _more_terms(q, slot * LANES, done) << slot
            else:
                unsure |= 1 << slot
        done += _TERMS_PER_ROUND
    return unsure


@inline
def _horner(x: Lanes, coefficients: tuple[float, ...]) -> Lanes:
    total = fma(x, coefficients[-1], coefficients[-2])
    for k in range(len(coefficients) - 3, -1, -1):
        total = fma(total, x, coefficients[k])
    return total


@inline
def _chance_of_zero(q: Queue, i: int) -> bool:
    """Store P(0) and the coefficients of the recurrence P(k) = P(k − 1) (top / k − odds).

    Return False if any lane's p or mean is too large for single precision. For the slot at offset
    `i`, P(0) goes into the row TERM, and the coefficients replace n and p in TOP and ODDS.
    """
    n, p = load(q.float32, TOP + i), load(q.float32, ODDS + i)
    mean, odds = n * p, p / (1.0 - p)
    power, large = mean * _horner(p, _LOG2), mean > LARGE_MEAN - 1
    if any_of(invert(p <= SMALL_P) | large):
        if any_of(invert(p < 0.499) | large):
            return False
        s = p / (2.0 - p)
        power = (n * s) * _horner(s * s, _WIDE_LOG2)
    shifted = power + ROUNDER
    fraction = _horner(power - (shifted - ROUNDER), _EXP2)
    store(q.float32, TERM + i, as_float32(as_uint32(fraction) + (as_uint32(shifted) << 23)))
    store(q.float32, ODDS + i, odds)
    store(q.float32, TOP + i, fma(n, odds, odds))
    return True


@inline
def _first_terms(q: Queue, i: int) -> bool:
    """Start the inversion of the slot at offset `i`; return whether any lane is undecided."""
    slack = fma(load(q.float32, TOP + i), _SLACK_PER_CELL, 1 + _LEAST_SLACK)
    gap = load(q.float32, TERM + i) + (slack - load(q.float32, GAP + i))
    return _terms(q, i, gap, as_uint32(gap), as_uint32(gap) >> 31, 0, _FIRST_TERMS)


@inline
def _more_terms(q: Queue, i: int, done: int) -> bool:
    """Continue the inversion after `done` terms; return whether any lane is still undecided."""
    nearest, k = load(q.uint32, NEAREST + i), load(q.uint32, BEYOND + i)
    return _terms(q, i, load(q.float32, GAP + i), nearest, k, done, _TERMS_PER_ROUND)


@inline
def _terms(q: Queue, i: int, gap: Lanes, nearest: Lanes, k: Lanes, done: int, count: int) -> bool:
    """Add `count` terms after the first `done`, and return whether any lane is still undecided.

    `gap` is the sum of the terms so far, plus the slack allowed for rounding, minus the uniform.
    `k` counts the negative gaps, and ends as the draw. `nearest` is the lowest bit pattern of any
    gap, which is that of the first that is not negative; if that gap is over twice the slack, no
    rounding can have changed a sign. All three are stored in the slot at offset `i`.
    """
    term, top, odds = load(q.float32, TERM + i), load(q.float32, TOP + i), load(q.float32, ODDS + i)
    for j in range(count):
        term = fma(term, fma(top, item(_INVERSES, done + j), -0.0 - odds), _TINY)
        gap += term
        k += as_uint32(gap) >> 31
        nearest = minimum(nearest, as_uint32(gap))
    store(q.float32, TERM + i, term)
    store(q.float32, GAP + i, gap)
    store(q.uint32, NEAREST + i, nearest)
    store(q.uint32, BEYOND + i, k)
    return any_of(as_float32(nearest) < fma(top, 2 * _SLACK_PER_CELL, 2 * _LEAST_SLACK))
