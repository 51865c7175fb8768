"""Fixed lists of copies within an array, such as those that fill ghost sites."""

from typing import NamedTuple

import numpy as np

from cellpop._simd.jit import inline
from cellpop._simd.load_store import item, load, put, store


class Copies(NamedTuple):
    """A precomputed list of copies from one part of an array to another."""

    pairs: np.ndarray  # rows of (target, source), as flat indices
    block_copies: int  # this many leading rows each copy a block; the rest copy one number


@inline
def copy_within(array: np.ndarray, copies: Copies) -> None:
    """Perform the listed copies within `array`, in place and in order."""
    pairs = copies.pairs
    for k in range(0, 2 * copies.block_copies, 2):
        store(array, item(pairs, k), load(array, item(pairs, k + 1)))
    for k in range(2 * copies.block_copies, pairs.size, 2):
        put(array, item(pairs, k), item(array, item(pairs, k + 1)))
