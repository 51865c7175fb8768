"""Least-squares estimates of the PDE's parameters from observations."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from cellpop._errors import CellpopError
from cellpop._measure.intervals import student
from cellpop._measure.misfit import Probe, with_total
from cellpop._model.points import Point
from cellpop._model.study import Study, describe
from cellpop._solvers.simulate import Solver

# Differences must stand well clear of the jitter that step-size control leaves in a solution.
_TOLERANCE = 1e-7
_DIFFERENCE = 1e-3
_CORRELATED = 0.98
_FLAT = 1e-4


class _Problem:
    """Each parameter runs from 0 to 1 between its bounds, in its logarithm if both are positive."""

    def __init__(self, study: Study, point: Point, progress: Callable[[str], None]) -> None:
        self.study, self.point, self.progress, self.names = (
            study,
            point,
            progress,
            sorted(study.bounds),
        )
        bounds = np.array([study.bounds[name] for name in self.names])
        self.logarithmic = bounds[:, 0] > 0
        self.low, self.high = (self._warp(ends) for ends in bounds.T)
        start = self._warp(np.array([study.values(point)[name] for name in self.names]))
        self.start = np.clip((start - self.low) / (self.high - self.low), 0, 1)

    def _warp(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, values, 1)), values)

    def values(self, unit: np.ndarray) -> Point:
        warped = self.low + unit * (self.high - self.low)
        with np.errstate(over="ignore"):
            return dict(
                zip(
                    self.names,
                    np.where(self.logarithmic, np.exp(warped), warped).tolist(),
                    strict=True,
                )
            )

    def residuals(self, unit: np.ndarray, finer: int = 1) -> np.ndarray:
        model = self.study.laws(self.point | self.values(unit), on_lattice=False).model
        pde = replace(
            model.pde,
            refine=model.pde.refine * finer,
            tolerance=min(model.pde.tolerance, _TOLERANCE),
        )
        solver = Solver(replace(model, pde=pde), "pde")
        try:
            density = solver.run(0, 0)[None, :, : len(model.populations)]
        except CellpopError as error:
            raise CellpopError(
                f"{model.label}: while fitting, {error}; narrow the bounds"
            ) from None
        assert self.study.observations
        probe = Probe(solver.model, self.study.observations)
        self.progress(f"fitting, now at {describe(self.values(unit))}")
        return probe.residuals(probe(with_total(density))[0]) / (
            np.abs(probe.seen.density).max() or 1
        )

    def jacobian(self, unit: np.ndarray) -> np.ndarray:
        span = self.high - self.low
        size = np.where(
            self.logarithmic, 1, np.maximum(np.abs(self.low + unit * span), 0.01 * span)
        )
        columns = []
        for step in np.diag(np.minimum(_DIFFERENCE * size / span, 0.1)):
            up, down = np.minimum(unit + step, 1), np.maximum(unit - step, 0)
            columns.append((self.residuals(up) - self.residuals(down)) / (up - down).sum())
        return np.column_stack(columns)


def fit_point(
    study: Study, point: Point, progress: Callable[[str], None] = lambda text: None
) -> dict[str, Any]:
    """{"estimates": {name: [estimate, low, high]}, "warnings": [...]}, with 95% intervals."""
    problem = _Problem(study, point, progress)
    freedom = len(problem.residuals(problem.start)) - len(problem.names)
    if freedom < 1:
        raise study.document.error(("fit",), "there are no more observations than parameters")
    # Shifted by 1, since the first trust region is as large as the start.
    result = least_squares(
        lambda shifted: problem.residuals(shifted - 1),
        problem.start + 1,
        lambda shifted: problem.jacobian(shifted - 1),
        bounds=(1, 2), xtol=1e-7, ftol=1e-9, gtol=1e-12, max_nfev=200,
    )  # fmt: skip
    best, norms = result.x - 1, np.linalg.norm(result.jac, axis=0)
    norms[norms == 0] = 1
    _, singular, axes = np.linalg.svd(result.jac / norms, full_matrices=False)
    flat = (np.abs(axes[singular < _FLAT]) > 0.1).any(axis=0)
    inverse = axes.T / np.maximum(singular, 1e-3 * _FLAT) ** 2 @ axes / np.outer(norms, norms)
    margin = student(freedom) * np.sqrt(np.diag(inverse) * 2 * result.cost / freedom)
    at_bound = np.minimum(best, 1 - best) < 1e-4
    # At a bound or along a flat direction the linearised interval means nothing.
    margin[flat | at_bound] = np.nan
    estimate, low, high = (problem.values(best + shift) for shift in (0, -margin, margin))
    warnings = [] if result.success else ["the fit did not converge; try another start"]
    warnings += _doubts(problem, best, inverse, margin, at_bound, flat)
    if study.spec.pde.reference != 1:
        # One Gauss–Newton step shows how far a finer grid would move the estimates.
        moved = -inverse @ result.jac.T @ (problem.residuals(best, finer=2) - result.fun)
        for name in np.array(problem.names)[np.abs(moved) > np.maximum(margin / 2, 1e-3)]:
            finer = problem.values(best + moved)[name]
            warnings.append(
                f"{name} depends on the grid ({finer:.4g} on one twice as fine); raise pde.refine"
            )
    estimates = {
        name: [float(f"{v[name]:.8g}") for v in (estimate, low, high)] for name in problem.names
    }
    return {"estimates": estimates, "warnings": warnings}


def _doubts(
    problem: _Problem,
    best: np.ndarray,
    inverse: np.ndarray,
    margin: np.ndarray,
    at_bound: np.ndarray,
    flat: np.ndarray,
) -> Iterator[str]:
    correlation = inverse / np.sqrt(np.outer(np.diag(inverse), np.diag(inverse)))
    for i, name in enumerate(problem.names):
        if at_bound[i]:
            side = "upper" if best[i] > 0.5 else "lower"
            yield f"{name} is at its {side} bound, so it has no interval"
        partners = [j for j in range(len(best)) if j != i and abs(correlation[i, j]) > _CORRELATED]
        for j in (j for j in partners if j > i):
            pair = f"{name} and {problem.names[j]}"
            yield f"the data cannot tell {pair} apart (correlation {correlation[i, j]:+.3f})"
        if (flat[i] and not partners) or margin[i] > 0.5:
            yield f"the data hardly constrain {name}"
