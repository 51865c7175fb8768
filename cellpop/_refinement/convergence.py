"""Solves the PDE on successively finer grids, until its estimated discretisation error is small.

On the lattice's own grid the PDE shares the lattice's errors, so the discrepancy cannot rest on
that.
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
_NEGLIGIBLE = 0.1  # a fraction of the aim: smaller differences are erratic time-stepping error


class Convergence(NamedTuple):
    """The record of a grid refinement study, which is stored as JSON."""

    refines: list[int]  # the refinement factor of each grid that was solved
    excesses: list[float]  # each grid's error against the finest, over the warning threshold
    # each population's relative L1 error on the finest grid, at the end
    errors: dict[str, float]
    capped: bool  # the next grid was needed, and would have cost too much
    failure: str  # why the next grid could not be solved
    misplaced: float = 0.0  # a bound, in sites, on the position error of unresolved fronts
    reason: str = ""  # why agreement between grids would prove nothing, if it would not

    @property
    def front_warning(self) -> str:
        """A warning that unresolved fronts may be misplaced by more than a site; else empty."""
        cause = f"fronts are thinner than the boxes at refine {self.refines[-1]}, so they may be "
        return (
            cause + f"pinned, or off by up to {self.misplaced:,.0f} sites"
            if self.misplaced > 1
            else ""
        )

    def refine_for(self, excess: float) -> int:
        """Return the coarsest refinement factor whose entry in `excesses` is at most `excess`.

        Those entries are errors as multiples of the warning threshold of `pde_error`; the finest
        grid's is 0.
        """
        return next(r for r, e in zip(self.refines, self.excesses, strict=True) if e <= excess)


def converge(
    grids: Iterable[Model], solve: Callable[[Model], np.ndarray], aim: float, least: int
) -> tuple[np.ndarray, Convergence]:
    """Solve on each of `grids` in turn, until the estimated relative L1 error is at most `aim`.

    Return the finest solution, of shape (time, row, *space), and the record. Convergence also needs
    fronts to be placed within a site, and a refinement factor above `least` / 2. If the grids run
    out or a finer one fails, the record says so. `grids` are models of increasing `pde.refine`, and
    `solve` runs one. A `CellpopError` on the first is raised.
    """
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
        unresolved, misplaced, reason = unresolved_error(model, finest)
        errors = _richardson_error(ends[-3:], aim) + unresolved
        if errors.max() <= aim and misplaced <= 1 and 2 * model.pde.refine > least:
            break
    else:
        capped = True
    excesses = [
        pde_error(model, solution[:, :count], finest[:, :count])[0] for solution in solved.values()
    ]
    by_name = dict(zip(model.names, errors.tolist(), strict=True))
    return finest, Convergence(list(solved), excesses, by_name, capped, failure, misplaced, reason)


def _richardson_error(cells: list[np.ndarray], aim: float) -> np.ndarray:
    """Return each population's relative L1 error on the last of three grids (Richardson estimate).

    The differences are summed as a geometric series, with an order of at most 1. A last difference
    that is smaller than order 2 explains is taken for luck. The error is infinite if there are
    fewer than three grids, or no convergence. `cells` holds the final counts (population, *space)
    from each grid, coarsest first. A last difference below a tenth of the target error `aim` is
    excused from converging.
    """
    if len(cells) < 3:
        return np.full(len(cells[0]), math.inf)
    flat = np.reshape(cells, (3, len(cells[0]), -1))
    older, newer = np.abs(np.diff(flat, axis=0)).sum(axis=2) / np.maximum(flat[2].sum(axis=1), 1)
    ratio = np.clip(newer / np.maximum(older, 1e-300), 0.5, _SLOWEST)
    summed = np.maximum(newer, older / 4) * ratio / (1 - ratio)
    return np.where((ratio < _SLOWEST) | (newer < _NEGLIGIBLE * aim), summed, math.inf)
