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

# Where rows start in the float64, float32 and uint32 arrays. The last of each is followed by more
# rows, one for each outcome.
CELLS, CHANCES = 0, ROW
GAP, TERM, ODDS, TOP, MIXED, SUMS = range(0, 6 * ROW, ROW)
SEED, NEAREST, UNASSIGNED, BEYOND = range(0, 4 * ROW, ROW)


class Queue(NamedTuple):
    """Scratch rows for sampling up to QUEUED blocks together, each in a slot of LANES numbers."""

    float64: np.ndarray  # the numbers of trials, and the chances of each outcome
    float32: np.ndarray  # the state of the binomial inversion, and cumulative chances
    uint32: np.ndarray  # random bits, and counts of cells


def queues(threads: int, outcomes: int) -> Queue:
    """Allocate a queue for each thread, for draws with up to this many outcomes."""
    return Queue(
        aligned_zeros(threads, CHANCES + outcomes * ROW),
        aligned_zeros(threads, SUMS + outcomes * ROW, dtype=np.float32),
        aligned_zeros(threads, BEYOND + (outcomes + 1) * ROW, dtype=np.uint32),
    )


@inline
def queue_of(all_queues: Queue, thread: int) -> Queue:
    """Return one thread's part of the arrays that `queues` allocated."""
    return Queue(all_queues.float64[thread], all_queues.float32[thread], all_queues.uint32[thread])


@inline
def slots_for(outcomes: int) -> int:
    """Return how many slots to draw together, so that they stay in the first-level cache."""
    return max(8, min(QUEUED, 64 // max(1, outcomes)))


@inline
def pop_slot(slots: int) -> tuple[int, int]:
    """Return the lowest slot in a non-empty bit mask, and the mask without it."""
    return _trailing_zeros(slots), slots & (slots - 1)
