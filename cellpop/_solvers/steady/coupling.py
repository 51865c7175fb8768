"""How far feedback between steady fields slows the iteration that solves for one at a time.

Under fast reversible binding, say, each field is nearly right for the other's present values. A
sweep then removes only a small share of the error, and its step is no measure of what is left.
"""

from typing import NamedTuple

import numpy as np

from cellpop._simd.jit import helper
from cellpop._simd.load_store import load
from cellpop._simd.vector import absolute, splat, sum_of, where
from cellpop._solvers.steady.multigrid import on_level
from cellpop._solvers.steady.multigrid_levels import Grids


class Coupling(NamedTuple):
    """The Jacobian of the steady fields' net losses, summed over the domain."""

    # Rows of (field, the field by which it is differentiated, the row of that slope in `laws`).
    # There are none if no steady field reads another.
    entries: np.ndarray
    escape: np.ndarray  # (field): a rough rate of loss to the walls, added to the diagonal
    matrix: np.ndarray  # (field, field): scratch


@helper
def amplification(coupling: Coupling, g: Grids, laws: np.ndarray) -> float:
    """Return the ratio of a uniform error to the step that one sweep takes, which is at least 1.

    It is the most by which Gaussian elimination shrinks a diagonal entry of the Jacobian. For two
    fields that is 1 / (1 − r), where r is the rate of convergence of Gauss–Seidel.
    """
    matrix, count, most = coupling.matrix, len(coupling.escape), 1.0
    if not len(coupling.entries):
        return most
    for i, j in np.ndindex(count, count):
        matrix[i, j] = coupling.escape[i] * (i == j)
    for k in range(len(coupling.entries)):
        i, j, total = coupling.entries[k, 0], coupling.entries[k, 1], splat(0.0)
        for at in g.blocks[on_level(g, 0)]:
            slope = load(g.sizes, at) * load(laws[coupling.entries[k, 2]], at)
            total += where((load(g.inside, at) > 0.0) & (absolute(slope) < np.inf), slope, 0.0)
        matrix[i, j] += max(sum_of(total), 0.0) if i == j else sum_of(total)
    for i in range(count):
        own = matrix[i, i]
        for earlier in range(i):
            factor = matrix[i, earlier] / matrix[earlier, earlier]
            for j in range(earlier + 1, count):
                matrix[i, j] -= factor * matrix[earlier, j]
        matrix[i, i] = matrix[i, i] or 1e-16 * own
        most = max(most, own / abs(matrix[i, i]))
    return most
