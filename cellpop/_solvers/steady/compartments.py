"""The balance of a steady field within each compartment of a domain that is not connected.

Coarse multigrid levels join compartments across thin barriers, so a V-cycle hardly sees an error
in the level of one of them. Those levels are solved for directly, which deflates conjugate
gradients. In a connected domain these functions do nothing.
"""

import numpy as np

from cellpop._simd.jit import helper
from cellpop._solvers.steady.multigrid_levels import RESIDUAL, SINK, Grids


@helper
def balance(g: Grids, x: np.ndarray, is_applied: bool) -> None:
    """Add to the correction `x` the constant in each compartment that balances it as a whole.

    The sinks then take up the compartment's total of the row RESIDUAL. If `is_applied`, what the
    constant accounts for is subtracted from that row.
    """
    residual, sink = g.work[RESIDUAL], g.work[SINK]
    for k in range(len(g.bounds) - 1):
        boxes, surplus, drain = g.members[g.bounds[k] : g.bounds[k + 1]], 0.0, 0.0
        for i in boxes:
            surplus += residual[i] - sink[i] * x[i]
            drain += sink[i]
        shift = surplus / drain
        for i in boxes:
            x[i] += shift
            if is_applied:
                residual[i] -= sink[i] * shift


@helper
def any_total_positive(g: Grids, values: np.ndarray) -> bool:
    """Return whether the sum of `values` over some compartment is positive."""
    for k in range(len(g.bounds) - 1):
        total = 0.0
        for i in g.members[g.bounds[k] : g.bounds[k + 1]]:
            total += values[i]
        if total > 0:
            return True
    return False
