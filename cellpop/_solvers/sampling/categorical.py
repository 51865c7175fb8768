"""Sorts the few cells of a site that do anything, one by one, into their outcomes.

A cell takes the first outcome at which the sum of the chances, over that of them all, exceeds its
uniform. The uniform's first 15 bits nearly always tell, so two cells fit into a lane. Row k of
BEYOND counts the cells that get past k outcomes, as the sum of its two shorts.
"""

from cellpop._simd.jit import inline, unrolled
from cellpop._simd.load_store import load, store
from cellpop._simd.vector import (
    LANES,
    Lanes,
    any_of,
    as_half_words,
    as_singles,
    as_two_shorts,
    fma,
    maximum,
    minimum,
    splat,
    to_half_words,
    where,
)
from cellpop._solvers.sampling.binomial_float32 import ROUNDER
from cellpop._solvers.sampling.splitmix import further_bits, whole_uniforms
from cellpop._solvers.sampling.workspace import (
    BEYOND,
    CHANCES,
    MIXED,
    ROW,
    SEED,
    SUMS,
    UNSORTED,
    Queue,
    first_of,
)

MOST_SORTED = 96  # cells on a site; for more, a chain of binomials is faster
# Members of a block's stream: one for every two cells' first bits, and one for each cell's last.
_FIRST_BITS, _LAST_BITS = 2, 2 + MOST_SORTED // 2
UNUSED_BITS = _LAST_BITS + MOST_SORTED
_STEPS = 2**15
_AT_ONCE = 4  # cells


@unrolled
def categorical_float32(outcomes: int, q: Queue, slots: int) -> int:
    """Gives the slots that are left open."""
    todo, slots = slots, 0
    while todo:
        slot, todo = first_of(todo)
        slots |= _set_bounds(q, slot * LANES, outcomes) << slot
    done, tied = 0, 0
    while slots:
        todo, slots = slots, 0
        while todo:
            slot, todo = first_of(todo)
            if _sort_some(q, slot * LANES, outcomes, done):
                tied |= 1 << slot
            else:
                slots |= (
                    any_of(load(q.whole, UNSORTED + slot * LANES) >> 16 > done + _AT_ONCE) << slot
                )
        done += _AT_ONCE
    return tied


@inline
def _both(low: int, high: int) -> Lanes:
    return as_two_shorts(to_half_words(splat(0.0)) + (low | high << 16))


@inline
def _twice(shorts: Lanes) -> Lanes:
    return as_two_shorts(shorts | (shorts << 16))


@inline
def _set_bounds(q: Queue, i: int, outcomes: int) -> bool:
    """Turn the sums into whole steps. False if no site has cells with a choice of outcomes.

    The bounds keep one step from each end, so that no difference overflows a short.
    """
    cells, mixed = load(q.whole, BEYOND + i), load(q.singles, MIXED + i) > 0.0
    unsorted, certain = where(mixed, cells, 0), where(mixed, 0, cells)
    scale = _STEPS / load(q.singles, SUMS + (outcomes - 1) * ROW + i)
    for outcome in range(outcomes - 1):
        row = outcome * ROW + i
        total = load(q.singles, SUMS + row)
        steps = minimum(maximum(fma(total, scale, ROUNDER), ROUNDER + 1), ROUNDER + _STEPS - 2)
        store(q.singles, SUMS + row, as_singles(_twice(as_half_words(steps) & 0xFFFF)))
        store(q.whole, BEYOND + ROW + row, where(total > 0.0, 0, certain))
    store(q.whole, UNSORTED + i, as_half_words(_twice(unsorted)))
    return any_of(unsorted > 0)


@inline
def _first_bits(q: Queue, i: int, cell: int) -> Lanes:
    """Of an even cell and the next; −1 on a site that has no such cell."""
    bits = as_two_shorts(further_bits(load(q.whole, SEED + i), _FIRST_BITS + (cell >> 1))) >> 1
    later = as_two_shorts(load(q.whole, UNSORTED + i)) - _both(cell + 1, cell + 2)
    return minimum(bits, _STEPS - 2) | (0 - (later >> 15))


@inline
def _sort_some(q: Queue, i: int, outcomes: int, done: int) -> bool:
    """True if a cell's bits are too near a bound to tell: on it, or one below."""
    one, other = _first_bits(q, i, done), _first_bits(q, i, done + 2)
    nearest = _both(2, 2)
    for outcome in range(outcomes - 1):
        row = outcome * ROW + i
        bound, beyond = as_two_shorts(load(q.singles, SUMS + row)), BEYOND + ROW + row
        passed = ((bound - one) >> 15) + ((bound - other) >> 15)
        store(q.whole, beyond, as_half_words(as_two_shorts(load(q.whole, beyond)) + passed))
        nearest = minimum(nearest, minimum(bound - one, bound - other))
    return any_of(as_half_words(nearest) != 0x00020002)


@inline
def categorical_float64(q: Queue, i: int, outcomes: int) -> None:
    seed, cells, total = load(q.whole, SEED + i), load(q.whole, BEYOND + i), splat(0.0)
    for row in range(i, outcomes * ROW, ROW):
        total += load(q.reals, CHANCES + row)
        store(q.whole, BEYOND + ROW + row, 0)
    cell = 0
    while any_of(cells > cell):
        first = further_bits(seed, _FIRST_BITS + (cell >> 1)) << (0 if cell & 1 else 16)
        last = further_bits(seed, _LAST_BITS + cell)
        mark = total * whole_uniforms((first & 0xFFFE0000) | (last >> 15), last << 17)
        passed = splat(0.0)
        for outcome in range(outcomes - 1):
            row = outcome * ROW + i
            passed += load(q.reals, CHANCES + row)
            count = load(q.whole, BEYOND + ROW + row)
            store(
                q.whole,
                BEYOND + ROW + row,
                where((cells > cell) & (mark > passed), count + 1, count),
            )
        cell += 1


@inline
def category_counts(q: Queue, i: int, outcome: int, outcomes: int) -> Lanes:
    """Their number is in the lower short of each lane."""
    row = BEYOND + outcome * ROW + i
    both = as_two_shorts(load(q.whole, row))
    if outcome + 1 < outcomes:
        both -= as_two_shorts(load(q.whole, row + ROW))
    return as_half_words(both) + (as_half_words(both) >> 16)
