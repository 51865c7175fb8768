"""The workspace in which a few blocks are drawn together.

Each stage of a draw is a short loop over the queue's slots, so that the processor can overlap one
slot's arithmetic with the next one's. A set of slots is the bits of an integer.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe import numbers

from cellpop._simd.jit import inline
from cellpop._simd.padded_grid import aligned_zeros
from cellpop._simd.vector import LANES

_trailing_zeros: Any = numbers.trailing_zeros

QUEUED = 32  # slots
NO_SLOTS = np.int64(0)  # numba would compile a function again for a plain 0
ROW = (QUEUED + 5) * LANES  # so that the rows' first slots do not compete for one part of the cache

# Where rows start in each array. The last goes on, with a row for each outcome.
CELLS, CHANCES = 0, ROW
GAP, TERM, ODDS, TOP, MIXED, SUMS = range(0, 6 * ROW, ROW)
SEED, NEAREST, UNSORTED, BEYOND = range(0, 4 * ROW, ROW)


class Queue(NamedTuple):
    reals: np.ndarray
    singles: np.ndarray
    whole: np.ndarray


def queues(threads: int, outcomes: int) -> Queue:
    return Queue(
        aligned_zeros(threads, CHANCES + outcomes * ROW),
        aligned_zeros(threads, SUMS + outcomes * ROW, dtype=np.float32),
        aligned_zeros(threads, BEYOND + (outcomes + 1) * ROW, dtype=np.uint32),
    )


@inline
def queue_of(all_queues: Queue, thread: int) -> Queue:
    return Queue(all_queues.reals[thread], all_queues.singles[thread], all_queues.whole[thread])


@inline
def slots_for(outcomes: int) -> int:
    """As many as stay in the first-level cache."""
    return max(8, min(QUEUED, 64 // max(1, outcomes)))


@inline
def first_of(slots: int) -> tuple[int, int]:
    """One slot of a set, and the rest."""
    return _trailing_zeros(slots), slots & (slots - 1)
