"""Categorical sampling, which assigns an outcome to each of the few cells on a site that have one.

A cell takes the first outcome at which the normalised cumulative probability exceeds its uniform.
The uniform's first 15 bits nearly always decide, so two cells fit into a 32-bit lane. Row k of
BEYOND counts the cells that get past k outcomes, as the sum of its two 16-bit halves.
"""

from cellpop._simd.jit import inline, unrolled
from cellpop._simd.load_store import load, store
from cellpop._simd.vector import (
    LANES,
    Lanes,
    any_of,
    as_float32,
    as_uint16_pairs,
    as_uint32,
    float_to_uint32,
    fma,
    maximum,
    minimum,
    splat,
    where,
)
from cellpop._solvers.sampling.binomial_float32 import ROUNDER
from cellpop._solvers.sampling.splitmix import substream_bits, uniforms_from_bits
from cellpop._solvers.sampling.workspace import (
    BEYOND,
    CHANCES,
    MIXED,
    ROW,
    SEED,
    SUMS,
    UNASSIGNED,
    Queue,
    pop_slot,
)

MAX_CATEGORICAL = 96  # cells on a site; for more, a chain of binomials is faster
# Indices into a block's substream: one for each two cells' first bits, one for each cell's last.
_FIRST_BITS, _LAST_BITS = 2, 2 + MAX_CATEGORICAL // 2
UNUSED_BITS = _LAST_BITS + MAX_CATEGORICAL
_STEPS = 2**15
_AT_ONCE = 4  # cells


@unrolled
def categorical_float32(outcomes: int, q: Queue, slots: int) -> int:
    """Assign outcomes to the cells of the queued `slots`, a bit mask, from 15 random bits each.

    Row 0 of BEYOND holds the cells to assign, and SUMS the cumulative chances, which are
    overwritten. `category_counts` reads the result. Return the mask of the slots in which a tie
    needs `categorical_float64`.
    """
    todo, slots = slots, 0
    while todo:
        slot, todo = pop_slot(todo)
        slots |= _set_bounds(q, slot * LANES, outcomes) << slot
    done, tied = 0, 0
    while slots:
        todo, slots = slots, 0
        while todo:
            slot, todo = pop_slot(todo)
            if _assign_cells(q, slot * LANES, outcomes, done):
                tied |= 1 << slot
            else:
                slots |= (
                    any_of(load(q.uint32, UNASSIGNED + slot * LANES) >> 16 > done + _AT_ONCE)
                    << slot
                )
        done += _AT_ONCE
    return tied


@inline
def _pair(low: int, high: int) -> Lanes:
    """Return a vector of 16-bit pairs, each of which is (`low`, `high`)."""
    return as_uint16_pairs(float_to_uint32(splat(0.0)) + (low | high << 16))


@inline
def _duplicated(values: Lanes) -> Lanes:
    """Return a vector of 16-bit pairs in which each lane's value appears twice."""
    return as_uint16_pairs(values | (values << 16))


@inline
def _set_bounds(q: Queue, i: int, outcomes: int) -> bool:
    """Convert a slot's cumulative probabilities to 15-bit integer thresholds.

    Return False if no site has cells with a choice of outcomes. The thresholds keep one step from
    each end, so that no difference overflows 16 bits. The thresholds replace SUMS at offset `i`.
    Cells with only one possible outcome are assigned here.
    """
    cells, mixed = load(q.uint32, BEYOND + i), load(q.float32, MIXED + i) > 0.0
    unassigned, certain = where(mixed, cells, 0), where(mixed, 0, cells)
    scale = _STEPS / load(q.float32, SUMS + (outcomes - 1) * ROW + i)
    for outcome in range(outcomes - 1):
        row = outcome * ROW + i
        total = load(q.float32, SUMS + row)
        steps = minimum(maximum(fma(total, scale, ROUNDER), ROUNDER + 1), ROUNDER + _STEPS - 2)
        store(q.float32, SUMS + row, as_float32(_duplicated(as_uint32(steps) & 0xFFFF)))
        store(q.uint32, BEYOND + ROW + row, where(total > 0.0, 0, certain))
    store(q.uint32, UNASSIGNED + i, as_uint32(_duplicated(unassigned)))
    return any_of(unassigned > 0)


@inline
def _first_bits(q: Queue, i: int, cell: int) -> Lanes:
    """Return the leading 15 random bits of an even `cell` and the next; −1 for an absent cell."""
    bits = as_uint16_pairs(substream_bits(load(q.uint32, SEED + i), _FIRST_BITS + (cell >> 1))) >> 1
    later = as_uint16_pairs(load(q.uint32, UNASSIGNED + i)) - _pair(cell + 1, cell + 2)
    return minimum(bits, _STEPS - 2) | (0 - (later >> 15))


@inline
def _assign_cells(q: Queue, i: int, outcomes: int, done: int) -> bool:
    """Assign outcomes to the four cells after the first `done` on each site of a slot.

    Return True if a cell's bits are too near a threshold to decide: on it, or one below.
    """
    first_pair, second_pair = _first_bits(q, i, done), _first_bits(q, i, done + 2)
    nearest = _pair(2, 2)
    for outcome in range(outcomes - 1):
        row = outcome * ROW + i
        bound, beyond = as_uint16_pairs(load(q.float32, SUMS + row)), BEYOND + ROW + row
        passed = ((bound - first_pair) >> 15) + ((bound - second_pair) >> 15)
        store(q.uint32, beyond, as_uint32(as_uint16_pairs(load(q.uint32, beyond)) + passed))
        nearest = minimum(nearest, minimum(bound - first_pair, bound - second_pair))
    return any_of(as_uint32(nearest) != 0x00020002)


@inline
def categorical_float64(q: Queue, i: int, outcomes: int) -> None:
    """Assign outcomes to the cells of the slot at offset `i`, from double-precision uniforms.

    It reads the chances in CHANCES, and replaces any earlier assignment in BEYOND.
    """
    seed, cells, total = load(q.uint32, SEED + i), load(q.uint32, BEYOND + i), splat(0.0)
    for row in range(i, outcomes * ROW, ROW):
        total += load(q.float64, CHANCES + row)
        store(q.uint32, BEYOND + ROW + row, 0)
    cell = 0
    while any_of(cells > cell):
        first = substream_bits(seed, _FIRST_BITS + (cell >> 1)) << (0 if cell & 1 else 16)
        last = substream_bits(seed, _LAST_BITS + cell)
        mark = total * uniforms_from_bits((first & 0xFFFE0000) | (last >> 15), last << 17)
        passed = splat(0.0)
        for outcome in range(outcomes - 1):
            row = outcome * ROW + i
            passed += load(q.float64, CHANCES + row)
            count = load(q.uint32, BEYOND + ROW + row)
            store(
                q.uint32,
                BEYOND + ROW + row,
                where((cells > cell) & (mark > passed), count + 1, count),
            )
        cell += 1


@inline
def category_counts(q: Queue, i: int, outcome: int, outcomes: int) -> Lanes:
    """Return how many cells of the slot at offset `i` took `outcome`, in a lane's low 16 bits.

    The high 16 bits are not zero in general, so the caller must mask or truncate them.
    """
    row = BEYOND + outcome * ROW + i
    both = as_uint16_pairs(load(q.uint32, row))
    if outcome + 1 < outcomes:
        both -= as_uint16_pairs(load(q.uint32, row + ROW))
    return as_uint32(both) + (as_uint32(both) >> 16)
