"""A look-up table of the pressure and growth rates by a site's count, which speeds up the IBM."""

import numpy as np

from cellpop._simd.bytecode import Program
from cellpop._simd.interpreter import evaluate
from cellpop._simd.jit import Entries, helper, noinline
from cellpop._simd.load_store import gather_pairs, item, store
from cellpop._simd.vector import LANES


@helper
def look_up(
    table: np.ndarray, rows: np.ndarray, indices: np.ndarray, laws: np.ndarray, blocks: np.ndarray
) -> None:
    """Fill `laws` on `blocks` from the table, with exactly the values that evaluation would give.

    `table` is (pair, count, 2), and `rows` gives each pair's two rows of `laws`. `indices` holds
    each site's total count, packed in the order of `blocks`, and is not checked against the table's
    length.
    """
    noinline()
    size, (pairs, entries, _) = laws.shape[1], table.shape
    for pair in range(pairs):
        starts = rows[pair, 0] * size, rows[pair, 1] * size
        for index in range(len(blocks)):
            at = item(blocks, index)
            first, second = gather_pairs(table, 2 * pair * entries, indices, index * LANES)
            store(laws, starts[0] + at, first)
            store(laws, starts[1] + at, second)


def _tabulate(
    program: Program, counts: np.ndarray, scale: float, laws: np.ndarray, blocks: np.ndarray
) -> None:
    """Evaluate the program on `counts` into `laws`, from Python; `scale` is one cell's density."""
    evaluate(program, np.int64(0), counts, scale, laws, blocks)


tabulate = Entries(_tabulate)["lattice"]
