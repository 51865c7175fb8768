"""The buffers through which jumping cells pass between the sites of a square lattice.

Each site posts the number that it sends in each direction, and its neighbours then collect those.
The IBM's numbers nearly always fit into bytes, which saves about half of a step's memory traffic.
Larger numbers, and all of the mean field's, go into a float64 buffer.
"""

import numpy as np

from cellpop._simd.jit import helper, inline, noinline, unrolled
from cellpop._simd.load_store import constant, item, load, store
from cellpop._simd.vector import (
    LANES,
    any_of,
    extend_to_uint32,
    float_to_uint32,
    splat,
    to_float64,
    to_uint8,
    to_uint16,
    where,
)
from cellpop._solvers.common.discretisation import NEGLIGIBLE
from cellpop._solvers.sampling.categorical import category_counts
from cellpop._solvers.sampling.multinomial import DrawResult, cells_in, taken, taken_in_all
from cellpop._solvers.sampling.workspace import Queue, pop_slot

_MOST_IN_A_BYTE = 0xFF


@unrolled
def post_few(
    directions: int,
    byte_buffer: np.ndarray,
    counts: np.ndarray,
    q: Queue,
    few: int,
    blocks: np.ndarray,
) -> None:
    """Write the jumps of the slots in the bit mask `few` to the byte buffer, and 0 for the rest.

    `few` is `DrawResult.few`, slot k of `q` is `blocks[k]`, and the buffer is (direction, site). On
    all of `blocks`, the row `counts` is overwritten by the queue's cells, less those posted here.
    """
    todo = few
    while todo:
        slot, todo = pop_slot(todo)
        at = item(blocks, slot)
        for direction in range(directions):
            gone = category_counts(q, slot * LANES, direction, directions)
            store(byte_buffer, direction * len(counts) + at, to_uint8(gone))
        store(
            counts,
            at,
            cells_in(q, slot) - taken_in_all(q, DrawResult(-1, 0, True), slot, directions),
        )
    todo = ((1 << len(blocks)) - 1) & ~few
    while todo:
        slot, todo = pop_slot(todo)
        at = item(blocks, slot)
        for direction in range(directions):
            store(byte_buffer, direction * len(counts) + at, 0)
        store(counts, at, cells_in(q, slot))


@helper
def post_many(
    byte_buffer: np.ndarray,
    float_buffer: np.ndarray,
    overflow: np.ndarray,
    counts: np.ndarray,
    q: Queue,
    many: int,
    blocks: np.ndarray,
) -> None:
    """Write the jumps of the slots in the bit mask `many` to the buffers, and update `counts`.

    A number that does not fit into a byte goes to the float64 buffer and sets `overflow`. Until
    some thread sets that, the float64 buffer is all 0 and needs no writing. `many` is
    `DrawResult.many`, and slot k of `q` is `blocks[k]`. The mean field passes an empty
    `byte_buffer`, and uses only the other.
    """
    noinline()
    for slot in range(len(blocks)):
        at = item(blocks, slot)
        if not many >> slot & 1:
            for direction in range(len(float_buffer) * overflow[0]):
                store(float_buffer, direction * len(counts) + at, 0.0)
            continue
        cells = cells_in(q, slot)
        for direction in range(len(float_buffer)):
            gone = taken(q, DrawResult(0, -1, True), slot, direction, len(float_buffer))
            cells -= gone
            if len(byte_buffer):
                fits = gone <= _MOST_IN_A_BYTE
                store(
                    byte_buffer,
                    direction * len(counts) + at,
                    to_uint8(float_to_uint32(where(fits, gone, 0.0))),
                )
                gone = where(fits, 0.0, gone)
                if any_of(gone > 0.0):
                    overflow[0] = True
            if not len(byte_buffer) or overflow[0]:
                store(float_buffer, direction * len(counts) + at, gone)
        store(counts, at, cells)


@inline
def _sender(strides: np.ndarray, size: int, direction: int, at: int) -> int:
    """Return the buffer offset of the cells that jump into the block at `at` in `direction`."""
    return direction * size + at + constant(strides, direction >> 1) * (-1 if direction & 1 else 1)


@unrolled
def collect_bytes(
    directions: int,
    byte_buffer: np.ndarray,
    strides: np.ndarray,
    counts: np.ndarray,
    is_site: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Add to `counts` on `blocks` the cells that their neighbours posted in the byte buffer."""
    for index in range(len(blocks)):
        at = item(blocks, index)
        arrived = to_uint16(load(byte_buffer, _sender(strides, len(counts), 0, at)))
        for direction in range(1, directions):
            arrived += to_uint16(load(byte_buffer, _sender(strides, len(counts), direction, at)))
        arrived = where(load(is_site, at) > 0, arrived, 0)
        store(counts, at, load(counts, at) + to_float64(extend_to_uint32(arrived)))


@unrolled
def collect_floats(
    directions: int,
    float_buffer: np.ndarray,
    strides: np.ndarray,
    counts: np.ndarray,
    inside: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Add to `counts` on `blocks` the cells that their neighbours posted in the float64 buffer.

    Counts below NEGLIGIBLE become 0.
    """
    size = len(counts)
    for index in range(len(blocks)):
        at, arrived = item(blocks, index), splat(0.0)
        for down in range(0, directions, 2):
            from_above = load(float_buffer, _sender(strides, size, down, at))
            arrived += from_above + load(float_buffer, _sender(strides, size, down + 1, at))
        cells = (load(counts, at) + arrived) * load(inside, at)
        store(counts, at, where(cells < NEGLIGIBLE, 0.0, cells))
