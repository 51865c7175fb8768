"""How cells pass between the sites of a square lattice.

Each site posts what it sends in each direction, and its neighbours then collect that. The IBM's
numbers nearly always fit into bytes, which saves about half of the memory that a step goes
through. What does not fit, and all of the mean field, goes as reals.
"""

import numpy as np

from cellpop._simd.jit import helper, inline, noinline, unrolled
from cellpop._simd.load_store import constant, item, load, store
from cellpop._simd.vector import (
    LANES,
    any_of,
    lengthened,
    splat,
    to_bytes,
    to_half_words,
    to_reals,
    to_shorts,
    where,
)
from cellpop._solvers.common.discretisation import NEGLIGIBLE
from cellpop._solvers.sampling.categorical import category_counts
from cellpop._solvers.sampling.multinomial import Shared, cells_in, taken, taken_in_all
from cellpop._solvers.sampling.workspace import Queue, first_of

_MOST_IN_A_BYTE = 0xFF


@unrolled
def post_few(
    directions: int, small: np.ndarray, counts: np.ndarray, q: Queue, few: int, blocks: np.ndarray
) -> None:
    """The IBM's slots with few cells that leave. The others get zeros."""
    todo = few
    while todo:
        slot, todo = first_of(todo)
        at = item(blocks, slot)
        for direction in range(directions):
            gone = category_counts(q, slot * LANES, direction, directions)
            store(small, direction * len(counts) + at, to_bytes(gone))
        store(
            counts, at, cells_in(q, slot) - taken_in_all(q, Shared(-1, 0, True), slot, directions)
        )
    todo = ((1 << len(blocks)) - 1) & ~few
    while todo:
        slot, todo = first_of(todo)
        at = item(blocks, slot)
        for direction in range(directions):
            store(small, direction * len(counts) + at, 0)
        store(counts, at, cells_in(q, slot))


@helper
def post_many(
    small: np.ndarray,
    reals: np.ndarray,
    overflow: np.ndarray,
    counts: np.ndarray,
    q: Queue,
    many: int,
    blocks: np.ndarray,
) -> None:
    """Until `overflow` is set, by any thread, the reals are all 0 and need no writing."""
    noinline()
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
            if len(small):
                fits = gone <= _MOST_IN_A_BYTE
                store(
                    small,
                    direction * len(counts) + at,
                    to_bytes(to_half_words(where(fits, gone, 0.0))),
                )
                gone = where(fits, 0.0, gone)
                if any_of(gone > 0.0):
                    overflow[0] = True
            if not len(small) or overflow[0]:
                store(reals, direction * len(counts) + at, gone)
        store(counts, at, cells)


@inline
def _sender(strides: np.ndarray, size: int, direction: int, at: int) -> int:
    """Where the parcels are that reach a block by going in this direction."""
    return direction * size + at + constant(strides, direction >> 1) * (-1 if direction & 1 else 1)


@unrolled
def collect_bytes(
    directions: int,
    small: np.ndarray,
    strides: np.ndarray,
    counts: np.ndarray,
    is_site: np.ndarray,
    blocks: np.ndarray,
) -> None:
    for index in range(len(blocks)):
        at = item(blocks, index)
        arrived = to_shorts(load(small, _sender(strides, len(counts), 0, at)))
        for direction in range(1, directions):
            arrived += to_shorts(load(small, _sender(strides, len(counts), direction, at)))
        arrived = where(load(is_site, at) > 0, arrived, 0)
        store(counts, at, load(counts, at) + to_reals(lengthened(arrived)))


@unrolled
def collect_reals(
    directions: int,
    reals: np.ndarray,
    strides: np.ndarray,
    counts: np.ndarray,
    inside: np.ndarray,
    blocks: np.ndarray,
) -> None:
    size = len(counts)
    for index in range(len(blocks)):
        at, arrived = item(blocks, index), splat(0.0)
        for down in range(0, directions, 2):
            from_above = load(reals, _sender(strides, size, down, at))
            arrived += from_above + load(reals, _sender(strides, size, down + 1, at))
        cells = (load(counts, at) + arrived) * load(inside, at)
        store(counts, at, where(cells < NEGLIGIBLE, 0.0, cells))
