"""The solution of the equation itself: the PDE on ever finer grids, until its error is small.

On the lattice's own grid the PDE shares the lattice's errors, so the answer cannot rest on that.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cellpop._analysis.numerical_error import pde_error
from cellpop._errors import CellpopError
from cellpop._model.model import Model
from cellpop._refinement.resolution import unresolved_error

_SLOWEST = 0.85  # a ratio of successive differences above this shows no convergence
_NEGLIGIBLE = 0.1  # of the aim: differences this small are the time steps', and erratic


class Convergence(NamedTuple):
    refines: list[int]  # of the grids that were solved
    excesses: list[float]  # of each over the error that is warned of, judged by the finest
    errors: dict[str, float]  # each population's, on the finest grid at the last time
    capped: bool  # the next grid was needed, and would have cost too much
    failure: str  # why the next grid could not be solved
    misplaced: float = 0.0  # the sites by which fronts that are too thin for the finest may be off
    reason: str = ""  # why grids that agree would show nothing

    @property
    def doubt_of_fronts(self) -> str:
        said = f"fronts are thinner than the boxes at refine {self.refines[-1]}, so they may be "
        return (said + f"pinned, or off by up to {self.misplaced:,.0f} sites") * (
            self.misplaced > 1
        )

    def refine_for(self, excess: float) -> int:
        """The coarsest grid with no more than that."""
        return next(r for r, e in zip(self.refines, self.excesses, strict=True) if e <= excess)


def converge(
    grids: Iterable[Model], solve: Callable[[Model], np.ndarray], aim: float, least: int
) -> tuple[np.ndarray, Convergence]:
    """The finest solution is (time, row, *space). Its refine is over half of `least`."""
    solved: dict[int, np.ndarray] = {}
    capped, failure = False, ""
    for model in grids:
        try:
            solved[model.pde.refine] = finest = solve(model)
        except CellpopError as error:
            if not solved:
                raise
            failure = f"at refine {model.pde.refine} {error}"
            break
        count = len(model.names)
        ends = [saved[-1, :count] * model.grid.volumes for saved in solved.values()]
        hidden, misplaced, reason = unresolved_error(model, finest)
        errors = _remaining(ends[-3:], aim) + hidden
        if errors.max() <= aim and misplaced <= 1 and 2 * model.pde.refine > least:
            break
    else:
        capped = True
    excesses = [pde_error(model, one[:, :count], finest[:, :count])[0] for one in solved.values()]
    by_name = dict(zip(model.names, errors.tolist(), strict=True))
    return finest, Convergence(list(solved), excesses, by_name, capped, failure, misplaced, reason)


def _remaining(cells: list[np.ndarray], aim: float) -> np.ndarray:
    """Each population's relative L1 error on the last of three grids, by Richardson's estimate.

    The differences are summed as a geometric series, with an order of at most 1. A last
    difference that is smaller than order 2 explains is taken for luck.
    """
    if len(cells) < 3:
        return np.full(len(cells[0]), math.inf)
    flat = np.reshape(cells, (3, len(cells[0]), -1))
    older, newer = np.abs(np.diff(flat, axis=0)).sum(axis=2) / np.maximum(flat[2].sum(axis=1), 1)
    ratio = np.clip(newer / np.maximum(older, 1e-300), 0.5, _SLOWEST)
    summed = np.maximum(newer, older / 4) * ratio / (1 - ratio)
    return np.where((ratio < _SLOWEST) | (newer < _NEGLIGIBLE * aim), summed, math.inf)
