"""How cells pass between the sites of a square lattice.

Each site posts what it sends in each direction, and its neighbours then collect that. The IBM's
numbers nearly always fit into shorts, which saves over a third of the memory that a step goes
through. What does not fit, and all of the mean field, goes as reals.
"""

import numpy as np

from cellpop._solvers.equations import NEGLIGIBLE
from cellpop._solvers.lattice.multinomial import Shared, cells_in, taken, taken_in_all
from cellpop._solvers.lattice.queue import Queue, first_of
from cellpop._solvers.lattice.sorting import sorted_into
from cellpop._vector.jit import helper, inline, keep_apart, unrolled
from cellpop._vector.memory import constant, item, load, store
from cellpop._vector.simd import (
    LANES,
    Lanes,
    any_of,
    lengthened,
    to_half_words,
    to_reals,
    to_shorts,
    where,
)

_MOST_IN_A_SHORT = 0xFFFF // 6  # so that the arrivals from all sides fit into one too


@unrolled
def post_few(
    directions: int, shorts: np.ndarray, counts: np.ndarray, q: Queue, few: int, blocks: np.ndarray
) -> None:
    """The IBM's slots with few cells that leave. The others get zeros."""
    todo = few
    while todo:
        slot, todo = first_of(todo)
        at = item(blocks, slot)
        for direction in range(directions):
            gone = sorted_into(q, slot * LANES, direction, directions)
            store(shorts, direction * len(counts) + at, to_shorts(gone))
        store(
            counts, at, cells_in(q, slot) - taken_in_all(q, Shared(-1, 0, True), slot, directions)
        )
    todo = ((1 << len(blocks)) - 1) & ~few
    while todo:
        slot, todo = first_of(todo)
        at = item(blocks, slot)
        for direction in range(directions):
            store(shorts, direction * len(counts) + at, 0)
        store(counts, at, cells_in(q, slot))


@helper
def post_many(
    shorts: np.ndarray,
    reals: np.ndarray,
    overflow: np.ndarray,
    counts: np.ndarray,
    q: Queue,
    many: int,
    blocks: np.ndarray,
) -> None:
    """Until `overflow` is set, by any thread, the reals are all 0 and need no writing."""
    keep_apart()
    for slot in range(len(blocks)):
        at = item(blocks, slot)
        if not many >> slot & 1:
            for direction in range(len(reals) * overflow[0]):
                store(reals, direction * len(counts) + at, 0.0)
            continue
        cells = cells_in(q, slot)
        for direction in range(len(reals)):
            gone = taken(q, Shared(0, -1, True), slot, direction, len(reals))
            cells -= gone
            if len(shorts):
                fits = gone <= _MOST_IN_A_SHORT
                store(
                    shorts,
                    direction * len(counts) + at,
                    to_shorts(to_half_words(where(fits, gone, 0.0))),
                )
                gone = where(fits, 0.0, gone)
                if any_of(gone > 0.0):
                    overflow[0] = True
            if not len(shorts) or overflow[0]:
                store(reals, direction * len(counts) + at, gone)
        store(counts, at, cells)


@inline
def cross_boundaries(sent: np.ndarray, ghost_blocks: np.ndarray, ghosts: np.ndarray) -> None:
    """A ghost sends inwards what its site has sent out."""
    size = sent.shape[2]
    for h in range(len(sent) if sent.size else 0):
        own = sent[h]
        for k in range(0, ghost_blocks.size, 4):
            ghost, site = item(ghost_blocks, k), item(ghost_blocks, k + 1)
            inward, outward = item(ghost_blocks, k + 2), item(ghost_blocks, k + 3)
            store(own, inward * size + ghost, load(own, outward * size + site))
        for k in range(0, ghosts.size, 4):
            ghost, site = item(ghosts, k), item(ghosts, k + 1)
            inward, outward = item(ghosts, k + 2), item(ghosts, k + 3)
            own[np.uint64(inward), np.uint64(ghost)] = item(own, outward * size + site)


@inline
def _from_all_sides(directions: int, sent: np.ndarray, strides: np.ndarray, at: int) -> Lanes:
    size = sent.shape[1]
    total = load(sent, at + constant(strides, 0)) + load(sent, size + at - constant(strides, 0))
    for axis in range(1, directions >> 1):
        down, stride = 2 * axis * size + at, constant(strides, axis)
        total += load(sent, down + stride) + load(sent, down + size - stride)
    return total


@unrolled
def collect_shorts(
    directions: int,
    shorts: np.ndarray,
    strides: np.ndarray,
    counts: np.ndarray,
    mask: np.ndarray,
    blocks: np.ndarray,
) -> None:
    for index in range(len(blocks)):
        at = item(blocks, index)
        arrived = _from_all_sides(directions, shorts, strides, at) & load(mask, at)
        store(counts, at, load(counts, at) + to_reals(lengthened(arrived)))


@helper
def collect_reals(
    reals: np.ndarray,
    strides: np.ndarray,
    counts: np.ndarray,
    inside: np.ndarray,
    blocks: np.ndarray,
) -> None:
    keep_apart()
    for index in range(len(blocks)):
        at = item(blocks, index)
        cells = (load(counts, at) + _from_all_sides(len(reals), reals, strides, at)) * load(
            inside, at
        )
        store(counts, at, where(cells < NEGLIGIBLE, 0.0, cells))
