"""Detect parameters in which the misfit is piecewise constant, as R is in `radius < R` on a grid.

Its slope there says nothing of how far the parameter could move, nor of how far the others could
move with it. So the linearised intervals and the profiles would all be too narrow.
"""

import numpy as np

from cellpop._fitting.optimise import JITTER, Minimum
from cellpop._fitting.problem import Problem

_WINDOW, _BISECTIONS = 0.1, 10  # on either side of the estimate, as a share of the bounds' span
_KEPT = 0.6  # of a change, over two bisections; a smooth one keeps a quarter


def stepped(problem: Problem, best: Minimum) -> np.ndarray:
    """Return, for each unknown, whether the residuals have no slope in it or jump with it."""
    study, names = problem.study, (problem.unknowns[label].name for label in problem.names)
    suspects = [bool(study.counted_measures) or study.enters_a_step(name) for name in names]
    return np.array(
        [
            not best.jacobian[:, i].any() or (suspect and _jumps(problem, best, i))
            for i, suspect in enumerate(suspects)
        ]
    )


def _jumps(problem: Problem, best: Minimum, index: int) -> bool:
    """Return whether the residuals jump as unknown `index` varies near its estimate.

    It bisects towards the larger change, which shrinks with its interval unless it is a jump. A
    failure of the model counts as a jump.
    """

    def at(place: float) -> np.ndarray | None:
        return problem.residuals(np.where(np.arange(len(best.unit)) == index, place, best.unit))

    low, high = np.clip(best.unit[index] + np.array([-_WINDOW, _WINDOW]), 0, 1)
    below, above, changes = at(low), at(high), []
    for _ in range(_BISECTIONS):
        middle = at(place := (low + high) / 2)
        if below is None or middle is None or above is None:
            return True
        if np.linalg.norm(middle - below) > np.linalg.norm(above - middle):
            high, above = place, middle
        else:
            low, below = place, middle
        changes.append(above - below)
    is_kept = np.linalg.norm(changes[-1]) > _KEPT * np.linalg.norm(changes[-3])
    return bool(is_kept) and problem.relative(changes[-1], best.unit) > JITTER
