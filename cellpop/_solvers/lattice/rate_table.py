"""The laws tabulated by the count on a site, which saves the IBM evaluating them."""

import numpy as np

from cellpop._simd.bytecode import Program
from cellpop._simd.interpreter import evaluate
from cellpop._simd.jit import entry, helper, noinline
from cellpop._simd.load_store import gather_pairs, item, store
from cellpop._simd.vector import LANES


@helper
def look_up(
    table: np.ndarray, rows: np.ndarray, indices: np.ndarray, laws: np.ndarray, blocks: np.ndarray
) -> None:
    """Fill the laws with the very numbers that evaluating them would give."""
    noinline()
    size, (pairs, entries, _) = laws.shape[1], table.shape
    for pair in range(pairs):
        starts = rows[pair, 0] * size, rows[pair, 1] * size
        for index in range(len(blocks)):
            at = item(blocks, index)
            one, other = gather_pairs(table, 2 * pair * entries, indices, index * LANES)
            store(laws, starts[0] + at, one)
            store(laws, starts[1] + at, other)


@entry("lattice")
def tabulate(
    program: Program, counts: np.ndarray, scale: float, laws: np.ndarray, blocks: np.ndarray
) -> None:
    evaluate(program, np.int64(0), counts, scale, laws, blocks)
