"""Multinomial sampling of the outcomes of the cells on each site, or their expected numbers.

One binomial draw gives the cells that take any outcome. If they are few, each is then assigned by a
categorical draw; if many, by the conditional binomial method. Single precision decides nearly all
of this, and double the rest.

A caller fills a queue with the cells and chances of some blocks, calls `multinomial`, and reads
what each outcome has `taken`. Or, to save computing the chances in double precision, it calls
`begin` for each slot, then `draw`, and supplies them only for the slots that `finish` needs.
"""

from typing import Any, NamedTuple

import numpy as np

from cellpop._simd.jit import helper, inline, noinline, unrolled
from cellpop._simd.load_store import item, load, store
from cellpop._simd.vector import (
    LANES,
    Lanes,
    any_of,
    float_to_uint32,
    invert,
    maximum,
    minimum,
    splat,
    to_float32,
    to_float64,
    where,
)
from cellpop._solvers.sampling.binomial import binomial
from cellpop._solvers.sampling.binomial_float32 import MOST_SUMMED, binomial_float32, enqueue
from cellpop._solvers.sampling.categorical import (
    MAX_CATEGORICAL,
    UNUSED_BITS,
    categorical_float32,
    categorical_float64,
    category_counts,
)
from cellpop._solvers.sampling.splitmix import random_bits, substream_bits, uniforms_from_bits
from cellpop._solvers.sampling.workspace import (
    BEYOND,
    CELLS,
    CHANCES,
    MIXED,
    NO_SLOTS,
    ROW,
    SEED,
    SUMS,
    Queue,
    pop_slot,
)

ONE = 1 + 1e-9  # a probability of exactly 1 may be rounded up


class DrawResult(NamedTuple):
    """Where a multinomial draw left its counts, as bit masks of slots. In other slots all are 0."""

    few: int  # slots with at most MAX_CATEGORICAL events on a site; counts are in BEYOND
    many: int  # slots whose counts have replaced their chances, in CHANCES
    valid: bool  # the chances were numbers, and added up to at most 1, on every occupied site


@inline
def put_cells(q: Queue, slot: int, cells: Lanes) -> None:
    """Store the number of trials on each site of a slot."""
    store(q.float64, CELLS + slot * LANES, cells)


@inline
def cells_in(q: Queue, slot: int) -> Lanes:
    """Return the numbers of trials that `put_cells` stored in a slot."""
    return load(q.float64, CELLS + slot * LANES)


@inline
def put_chance(q: Queue, slot: int, outcome: int, chance: Lanes) -> None:
    """Store the probability of one outcome for a cell on each site of a slot."""
    store(q.float64, CHANCES + outcome * ROW + slot * LANES, chance)


@inline
def _stored_chance(q: Queue, slot: int, outcome: int) -> Lanes:
    return load(q.float64, CHANCES + outcome * ROW + slot * LANES)


@inline
def taken(q: Queue, drawn: DrawResult, slot: int, outcome: int, outcomes: int) -> Lanes:
    """Return how many cells on each site of a slot took `outcome`, out of `outcomes` in all."""
    if drawn.few >> slot & 1:
        return to_float64(category_counts(q, slot * LANES, outcome, outcomes) & 0xFFFF)
    return _stored_chance(q, slot, outcome) if drawn.many >> slot & 1 else splat(0.0)


@inline
def taken_in_all(q: Queue, drawn: DrawResult, slot: int, outcomes: int) -> Lanes:
    """Return how many cells on each site of a slot took any of the outcomes."""
    if drawn.few >> slot & 1:
        return to_float64(load(q.uint32, BEYOND + slot * LANES))
    total = taken(q, drawn, slot, 0, outcomes)
    for outcome in range(1, outcomes):
        total += taken(q, drawn, slot, outcome, outcomes)
    return total


@inline
def multinomial(
    q: Queue, blocks: np.ndarray, outcomes: int, key: np.ndarray, counter: int
) -> DrawResult:
    """Draw the outcomes for a queue that holds the cells and chances of `blocks`, one to a slot.

    The chances may sum to less than 1, and the remaining cells do nothing. With an empty `key`,
    each count is its expected value. A block's random numbers are those of `counter` plus its
    offset. Read the counts with `taken`, as the stored chances may be overwritten.
    """
    if not len(key):
        return _expected_counts(outcomes, q, len(blocks))
    slots, unsure = draw(q, outcomes, _begin_all(q, blocks, outcomes, (key[0], key[1]), counter))
    return finish(q, outcomes, slots, unsure)


@unrolled
def _expected_counts(outcomes: int, q: Queue, slots: int) -> DrawResult:
    """Replace each chance in the first `slots` slots by the mean number of cells that take it.

    Here `slots` is a count, not a mask. A slot whose chances sum to more than ONE, or to NaN, is
    left out of the result's `many`, and makes the result invalid.
    """
    many, valid = (1 << slots) - 1, True
    for slot in range(slots):
        n, total = cells_in(q, slot), splat(0.0)
        for outcome in range(outcomes):
            chance = where(n > 0.0, _stored_chance(q, slot, outcome), 0.0)
            put_chance(q, slot, outcome, n * chance)
            total += chance
        if any_of(invert(total <= 1.0)):
            for outcome in range(outcomes):
                put_chance(q, slot, outcome, _stored_chance(q, slot, outcome) / maximum(total, 1.0))
            if any_of(invert(total <= ONE)):
                many, valid = many & ~(1 << slot), False
    return DrawResult(0, many, valid)


@helper
def _begin_all(q: Queue, blocks: np.ndarray, outcomes: int, key: Any, counter: int) -> int:
    """Call `begin` on each block's slot, and return the bit mask of those that need a draw."""
    noinline()
    slots = 0
    for slot in range(len(blocks)):
        sums = first_sums(q, slot, to_float32(_stored_chance(q, slot, 0)))
        for outcome in range(1, outcomes):
            sums = next_sums(q, slot, outcome, sums, to_float32(_stored_chance(q, slot, outcome)))
        slots |= begin(q, slot, sums, key, counter + item(blocks, slot)) << slot
    return slots


@inline
def first_sums(q: Queue, slot: int, chance: Lanes) -> tuple[Lanes, Lanes]:
    """Store outcome 0's float32 `chance` as a slot's first cumulative chance; return `sums`.

    `sums` is the pair that `next_sums` updates and `begin` takes: the sum of the chances so far,
    and a marker that is positive only where at least two of them are. The marker starts at 0.
    """
    store(q.float32, SUMS + slot * LANES, chance)
    return chance, to_float32(splat(0.0))


@inline
def next_sums(
    q: Queue, slot: int, outcome: int, sums: tuple[Lanes, Lanes], chance: Lanes
) -> tuple[Lanes, Lanes]:
    """Store a slot's cumulative chance up to `outcome`, and return `sums` updated with `chance`.

    `sums` is as in `first_sums`, and the outcomes must come in order.
    """
    total, mixed = sums
    store(q.float32, SUMS + outcome * ROW + slot * LANES, total + chance)
    return total + chance, maximum(mixed, minimum(total, chance))


@inline
def begin(q: Queue, slot: int, sums: tuple[Lanes, Lanes], key: Any, counter: int) -> bool:
    """Generate a slot's random bits, and return whether any of its cells may take an outcome.

    Its cells must have been stored, and `sums` must cover all outcomes. `sums[0]` is the total
    chance. `sums[1]` is no total: it is positive only where at least two outcomes have a positive
    chance. `key` (two uint64) and `counter` determine the bits.
    """
    n, bits = to_float32(cells_in(q, slot)), random_bits(key, counter)
    store(q.uint32, SEED + slot * LANES, bits)
    store(q.float32, MIXED + slot * LANES, sums[1])
    return enqueue(q, slot * LANES, n, where(n > 0.0, sums[0], 0.0), bits)


@helper
def draw(q: Queue, outcomes: int, slots: int) -> tuple[int, int]:
    """Draw the bit mask `slots` in single precision; return that mask and the undecided part.

    `begin` must have been called on each slot, and both masks then go to `finish`. With more than
    MOST_SUMMED outcomes, every slot is left undecided.
    """
    noinline()
    if outcomes > MOST_SUMMED:
        return slots, slots
    unsure = binomial_float32(q, slots)
    if outcomes > 1:
        unsure |= categorical_float32(outcomes, q, slots & ~unsure)
    return slots, unsure


@inline
def finish(q: Queue, outcomes: int, slots: int, unsure: int) -> DrawResult:
    """Redraw the `unsure` ones of `slots` in double precision, and return the draw's result.

    Both are the bit masks that `draw` returns. The double-precision chances of those slots must
    have been stored.
    """
    return _finish(q, outcomes, slots, unsure) if unsure else DrawResult(slots, 0, True)


@helper
def _finish(q: Queue, outcomes: int, few: int, unsure: int) -> DrawResult:
    noinline()
    many, valid, todo, unassigned = 0, True, unsure, NO_SLOTS
    while todo:
        slot, todo = pop_slot(todo)
        n, total, seed = cells_in(q, slot), splat(0.0), load(q.uint32, SEED + slot * LANES)
        sums = first_sums(q, slot, to_float32(total))
        for outcome in range(outcomes):
            chance = where(n > 0.0, _stored_chance(q, slot, outcome), 0.0)
            put_chance(q, slot, outcome, chance)
            total, sums = total + chance, next_sums(q, slot, outcome, sums, to_float32(chance))
        store(q.float32, MIXED + slot * LANES, sums[1])
        if any_of(invert(total <= ONE)):
            few, valid = few & ~(1 << slot), False
            continue
        cells = binomial(n, minimum(total, 1.0), uniforms_from_bits(seed, substream_bits(seed, 1)))
        if any_of(cells > MAX_CATEGORICAL) or outcomes > MOST_SUMMED:
            _conditional_binomials(q, slot, outcomes, cells)
            few, many = few & ~(1 << slot), many | 1 << slot
        else:
            store(q.uint32, BEYOND + slot * LANES, float_to_uint32(cells))
            unassigned |= 1 << slot
    tied = categorical_float32(outcomes, q, unassigned) if outcomes > 1 else 0
    while tied:
        slot, tied = pop_slot(tied)
        categorical_float64(q, slot * LANES, outcomes)
    return DrawResult(few, many, valid)


@inline
def _conditional_binomials(q: Queue, slot: int, outcomes: int, cells: Lanes) -> None:
    """Split a slot's `cells` among all the outcomes by conditional binomial draws.

    It goes from the last outcome down, so that the chance of that or an earlier one is a plain sum.
    The counts replace the slot's chances in CHANCES.
    """
    seed, total = load(q.uint32, SEED + slot * LANES), splat(0.0)
    for outcome in range(outcomes):
        chance = _stored_chance(q, slot, outcome)
        total += chance
        put_chance(q, slot, outcome, where(chance > 0.0, chance / total, 0.0))
    for outcome in range(outcomes - 1, -1, -1):
        share, member = _stored_chance(q, slot, outcome), UNUSED_BITS + 2 * outcome
        gone = cells * share
        if any_of((gone > 0.0) & (share < 1.0)):
            uniform = uniforms_from_bits(
                substream_bits(seed, member), substream_bits(seed, member + 1)
            )
            gone = binomial(cells, share, uniform)
        put_chance(q, slot, outcome, gone)
        cells -= gone
