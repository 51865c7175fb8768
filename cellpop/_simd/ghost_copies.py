"""Fixed lists of copies within an array, such as those that fill ghost sites."""

from typing import NamedTuple

import numpy as np

from cellpop._simd.jit import inline
from cellpop._simd.load_store import item, load, put, store


class Copies(NamedTuple):
    pairs: np.ndarray  # rows of (target, source), as places in flat memory
    whole: int  # so many of the first rows copy a block, and the rest one number


@inline
def copy_within(array: np.ndarray, copies: Copies) -> None:
    pairs = copies.pairs
    for k in range(0, 2 * copies.whole, 2):
        store(array, item(pairs, k), load(array, item(pairs, k + 1)))
    for k in range(2 * copies.whole, pairs.size, 2):
        put(array, item(pairs, k), item(array, item(pairs, k + 1)))
