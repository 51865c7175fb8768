"""Shares out the cells of each site among outcomes: by an exact draw, or by its mean.

One binomial draw gives the cells that take any outcome. Few are then sorted one by one, and many by
a chain of further binomials. Single precision settles nearly all of this, and double the rest.

A caller fills a queue with the cells and chances of some blocks, calls `multinomial`, and reads what
each outcome has `taken`. Or, to save working out the chances in double precision, it calls `begin`
for each slot, then `draw`, and gives them only for the slots that `finish` needs.
"""

from typing import Any, NamedTuple

import numpy as np

from cellpop._simd.jit import helper, inline, noinline, numba_inline, unrolled
from cellpop._simd.load_store import item, load, store
from cellpop._simd.vector import (
    LANES,
    Lanes,
    any_of,
    invert,
    maximum,
    minimum,
    splat,
    to_half_words,
    to_reals,
    to_singles,
    where,
)
from cellpop._solvers.sampling.binomial import binomial
from cellpop._solvers.sampling.binomial_float32 import MOST_SUMMED, binomial_float32, enqueue
from cellpop._solvers.sampling.categorical import (
    MOST_SORTED,
    UNUSED_BITS,
    categorical_float32,
    categorical_float64,
    category_counts,
)
from cellpop._solvers.sampling.splitmix import further_bits, random_bits, whole_uniforms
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
    first_of,
)

ONE = 1 + 1e-9  # a probability of exactly 1 may be rounded up


class Shared(NamedTuple):
    """Two sets of slots. In any other, no cell did anything."""

    few: int  # with at most MOST_SORTED cells on a site, whose outcomes are kept as whole numbers
    many: int  # whose outcomes have replaced their chances
    valid: bool  # the chances were numbers, and added up to at most 1, on every occupied site


@inline
def put_cells(q: Queue, slot: int, cells: Lanes) -> None:
    store(q.reals, CELLS + slot * LANES, cells)


@inline
def cells_in(q: Queue, slot: int) -> Lanes:
    return load(q.reals, CELLS + slot * LANES)


@inline
def put_chance(q: Queue, slot: int, outcome: int, chance: Lanes) -> None:
    store(q.reals, CHANCES + outcome * ROW + slot * LANES, chance)


@inline
def _in_reals(q: Queue, slot: int, outcome: int) -> Lanes:
    return load(q.reals, CHANCES + outcome * ROW + slot * LANES)


@inline
def taken(q: Queue, shared: Shared, slot: int, outcome: int, outcomes: int) -> Lanes:
    if shared.few >> slot & 1:
        return to_reals(category_counts(q, slot * LANES, outcome, outcomes) & 0xFFFF)
    return _in_reals(q, slot, outcome) if shared.many >> slot & 1 else splat(0.0)


@inline
def taken_in_all(q: Queue, shared: Shared, slot: int, outcomes: int) -> Lanes:
    if shared.few >> slot & 1:
        return to_reals(load(q.whole, BEYOND + slot * LANES))
    total = taken(q, shared, slot, 0, outcomes)
    for outcome in range(1, outcomes):
        total += taken(q, shared, slot, outcome, outcomes)
    return total


@numba_inline
def multinomial(
    q: Queue, blocks: np.ndarray, outcomes: int, key: np.ndarray, counter: int
) -> Shared:
    """With an empty key, by the mean. A block's random numbers are those of counter + offset."""
    if not len(key):
        return _expect(outcomes, q, len(blocks))
    slots, unsure = draw(q, outcomes, _begin_all(q, blocks, outcomes, (key[0], key[1]), counter))
    return finish(q, outcomes, slots, unsure)


@unrolled
def _expect(outcomes: int, q: Queue, slots: int) -> Shared:
    many, valid = (1 << slots) - 1, True
    for slot in range(slots):
        n, total = cells_in(q, slot), splat(0.0)
        for outcome in range(outcomes):
            chance = where(n > 0.0, _in_reals(q, slot, outcome), 0.0)
            put_chance(q, slot, outcome, n * chance)
            total += chance
        if any_of(invert(total <= 1.0)):
            for outcome in range(outcomes):
                put_chance(q, slot, outcome, _in_reals(q, slot, outcome) / maximum(total, 1.0))
            if any_of(invert(total <= ONE)):
                many, valid = many & ~(1 << slot), False
    return Shared(0, many, valid)


@helper
def _begin_all(q: Queue, blocks: np.ndarray, outcomes: int, key: Any, counter: int) -> int:
    noinline()
    slots = 0
    for slot in range(len(blocks)):
        sums = first_sums(q, slot, to_singles(_in_reals(q, slot, 0)))
        for outcome in range(1, outcomes):
            sums = next_sums(q, slot, outcome, sums, to_singles(_in_reals(q, slot, outcome)))
        slots |= begin(q, slot, sums, key, counter + item(blocks, slot)) << slot
    return slots


@inline
def first_sums(q: Queue, slot: int, chance: Lanes) -> tuple[Lanes, Lanes]:
    """The sum of the chances so far, and a number that is 0 unless two of them are above 0."""
    store(q.singles, SUMS + slot * LANES, chance)
    return chance, to_singles(splat(0.0))


@inline
def next_sums(
    q: Queue, slot: int, outcome: int, sums: tuple[Lanes, Lanes], chance: Lanes
) -> tuple[Lanes, Lanes]:
    total, mixed = sums
    store(q.singles, SUMS + outcome * ROW + slot * LANES, total + chance)
    return total + chance, maximum(mixed, minimum(total, chance))


@inline
def begin(q: Queue, slot: int, sums: tuple[Lanes, Lanes], key: Any, counter: int) -> bool:
    """Whether the slot, whose cells have been put, is one to `draw`."""
    n, bits = to_singles(cells_in(q, slot)), random_bits(key, counter)
    store(q.whole, SEED + slot * LANES, bits)
    store(q.singles, MIXED + slot * LANES, sums[1])
    return enqueue(q, slot * LANES, n, where(n > 0.0, sums[0], 0.0), bits)


@helper
def draw(q: Queue, outcomes: int, slots: int) -> tuple[int, int]:
    """Gives the slots back, and those of them that single precision leaves open."""
    noinline()
    if outcomes > MOST_SUMMED:
        return slots, slots
    unsure = binomial_float32(q, slots)
    if outcomes > 1:
        unsure |= categorical_float32(outcomes, q, slots & ~unsure)
    return slots, unsure


@numba_inline
def finish(q: Queue, outcomes: int, slots: int, unsure: int) -> Shared:
    return _finish(q, outcomes, slots, unsure) if unsure else Shared(slots, 0, True)


@helper
def _finish(q: Queue, outcomes: int, few: int, unsure: int) -> Shared:
    noinline()
    many, valid, todo, unsorted = 0, True, unsure, NO_SLOTS
    while todo:
        slot, todo = first_of(todo)
        n, total, seed = cells_in(q, slot), splat(0.0), load(q.whole, SEED + slot * LANES)
        sums = first_sums(q, slot, to_singles(total))
        for outcome in range(outcomes):
            chance = where(n > 0.0, _in_reals(q, slot, outcome), 0.0)
            put_chance(q, slot, outcome, chance)
            total, sums = total + chance, next_sums(q, slot, outcome, sums, to_singles(chance))
        store(q.singles, MIXED + slot * LANES, sums[1])
        if any_of(invert(total <= ONE)):
            few, valid = few & ~(1 << slot), False
            continue
        cells = binomial(n, minimum(total, 1.0), whole_uniforms(seed, further_bits(seed, 1)))
        if any_of(cells > MOST_SORTED) or outcomes > MOST_SUMMED:
            _chain(q, slot, outcomes, cells)
            few, many = few & ~(1 << slot), many | 1 << slot
        else:
            store(q.whole, BEYOND + slot * LANES, to_half_words(cells))
            unsorted |= 1 << slot
    tied = categorical_float32(outcomes, q, unsorted) if outcomes > 1 else 0
    while tied:
        slot, tied = first_of(tied)
        categorical_float64(q, slot * LANES, outcomes)
    return Shared(few, many, valid)


@inline
def _chain(q: Queue, slot: int, outcomes: int, cells: Lanes) -> None:
    """From the last outcome down, so that the chance of it or an earlier one is a plain sum."""
    seed, total = load(q.whole, SEED + slot * LANES), splat(0.0)
    for outcome in range(outcomes):
        chance = _in_reals(q, slot, outcome)
        total += chance
        put_chance(q, slot, outcome, where(chance > 0.0, chance / total, 0.0))
    for outcome in range(outcomes - 1, -1, -1):
        share, member = _in_reals(q, slot, outcome), UNUSED_BITS + 2 * outcome
        gone = cells * share
        if any_of((gone > 0.0) & (share < 1.0)):
            uniform = whole_uniforms(further_bits(seed, member), further_bits(seed, member + 1))
            gone = binomial(cells, share, uniform)
        put_chance(q, slot, outcome, gone)
        cells -= gone
