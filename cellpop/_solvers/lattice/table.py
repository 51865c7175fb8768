"""The laws tabulated by the count on a site, which saves the IBM evaluating them."""

import numpy as np

from cellpop._solvers.lattice.walk import Walk
from cellpop._vector.jit import entry, inline
from cellpop._vector.machine import evaluate
from cellpop._vector.program import Program
from cellpop._vector.simd import (
    LANES,
    any_of,
    copy_indexed,
    load,
    store_indices,
)


@inline
def look_up(w: Walk, indices: np.ndarray, blocks: np.ndarray) -> bool:
    """Fill the laws from the table, with the very numbers that evaluating them would give."""
    populations, _, size = w.leaving.shape
    rows, counts = w.table.shape
    for index, at in enumerate(blocks):
        total = load(w.state, at)
        for h in range(1, populations):
            total += load(w.state, h * size + at)
        if any_of(total >= counts):
            return False
        store_indices(indices, index * LANES, total)
    for row in range(rows):
        if row == 0 or w.grows[row - 1]:
            for index, at in enumerate(blocks):
                if row == 0 or w.status[row - 1, at // LANES]:
                    copy_indexed(w.table[row], indices, index * LANES, w.laws[row], at)
    return True


@entry("lattice")
def tabulate(
    program: Program, counts: np.ndarray, scale: float, laws: np.ndarray, blocks: np.ndarray
) -> None:
    evaluate(program, np.int64(0), counts, scale, laws, blocks)
