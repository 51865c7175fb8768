"""Least-squares estimates of the PDE's parameters from observations."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from cellpop._errors import CellpopError
from cellpop._measure.intervals import student
from cellpop._measure.misfit import Probe, with_total
from cellpop._model.model import Model, initial_values, whole_cells
from cellpop._model.points import Point
from cellpop._model.study import Study, describe
from cellpop._solvers.simulate import Solver

# Differences must stand well clear of the jitter that step-size control leaves in a solution.
_TOLERANCE = 1e-7
_DIFFERENCE = 1e-3
_OTHER_STARTS, _RESTARTS, _SCAN = 64, 4, 33
# Relative to the predicted peak: a slope that may be only the solver's jitter, and that jitter.
_FAINT, _JITTER = 1e-2, 2e-5
_BETTER = 0.999
_CORRELATED = 0.98
_FLAT = 1e-4


def fit_point(
    study: Study, point: Point, progress: Callable[[str], None] = lambda text: None
) -> dict[str, Any]:
    """{"estimates": {name: [estimate, low, high]}, "warnings": [...]}, with 95% intervals.

    A parameter that the observations do not depend on has NaN for all three.
    """
    names = sorted(study.bounds)
    estimates = {name: [math.nan] * 3 for name in names}
    problem = _Problem(study, point, names, progress)
    if problem.seen.compared.sum() <= len(names):
        raise study.document.error(("fit",), "there are no more observations than parameters")
    start, warnings = _start(problem)
    model = problem.model(start)
    lost, rounding = ([], "") if problem.unrounded else _lost_to_rounding(model)
    if lost and not model.initial_cells().any():
        raise _refusal(problem, f"there is nothing to fit: {rounding}")
    best = _minimise(problem, start)
    while best.idle:
        cause = f"the model at the observations does not depend on {', '.join(best.idle)}"
        because = f"; {rounding}" if lost else ""
        kept = [name not in best.idle for name in problem.names]
        # One point of a sweep may have nothing to fit, such as its control.
        if not any(kept) and len(study.points) == 1:
            advice = "; check that the start has cells, and that the observed cells' laws read it"
            raise _refusal(problem, f"there is nothing to fit: {cause}{because or advice}")
        held = describe({name: study.values(point)[name] for name in best.idle})
        warnings.append(f"{cause}, so there is no estimate, and the runs keep {held}{because}")
        if not any(kept):
            return {"estimates": estimates, "warnings": warnings}
        problem = _Problem(study, point, np.array(problem.names)[kept].tolist(), progress)
        start = best.unit[kept]
        best = _minimise(problem, _start(problem)[0] if problem.residuals(start) is None else start)
    found, doubts = _judge(problem, best)
    return {"estimates": estimates | found, "warnings": warnings + doubts}


class _Problem:
    """Each parameter runs from 0 to 1 between its bounds, in its logarithm if both are positive."""

    def __init__(
        self, study: Study, point: Point, names: list[str], progress: Callable[[str], None]
    ) -> None:
        assert study.observations
        self.study, self.point, self.names, self.progress = study, point, names, progress
        self.seen = study.observations
        self.scale = np.abs(self.seen.density).max() or 1
        bounds = np.array([study.bounds[name] for name in names])
        self.logarithmic = bounds[:, 0] > 0
        self.low, self.high = (self._warp(ends) for ends in bounds.T)
        start = self._warp(np.array([study.values(point)[name] for name in names]))
        self.start = np.clip((start - self.low) / (self.high - self.low), 0, 1)
        # Whole cells would make the misfit a staircase in any parameter that shapes the start.
        self.unrounded = study.spec.pde.start == "cells" and study.starts_depend_on(names)
        self.failure = ""

    def _warp(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.logarithmic, np.log(np.where(self.logarithmic, values, 1)), values)

    def values(self, unit: np.ndarray) -> Point:
        warped = self.low + unit * (self.high - self.low)
        with np.errstate(over="ignore"):
            values = np.where(self.logarithmic, np.exp(warped), warped)
        return dict(zip(self.names, values.tolist(), strict=True))

    def model(self, unit: np.ndarray) -> Model:
        return self.study.laws(self.point | self.values(unit), on_lattice=False).model

    def residuals(
        self, unit: np.ndarray, finer: int = 1, *, rounded: bool = False
    ) -> np.ndarray | None:
        """None where the model cannot be solved, and then `failure` says why."""
        at = describe(self.values(unit))
        self.progress(f"fitting, now at {at}")
        try:
            model = self.model(unit)
            pde = replace(
                model.pde,
                start="exact" if self.unrounded and not rounded else model.pde.start,
                refine=model.pde.refine * finer,
                tolerance=min(model.pde.tolerance, _TOLERANCE),
            )
            solver = Solver(replace(model, pde=pde), "pde")
            density = solver.run(0, 0)[None, :, : len(model.populations)]
            if not np.isfinite(density).all():
                raise CellpopError("the density is not finite")
        except CellpopError as error:
            self.failure = str(error) if at in str(error) else f"{error} (at {at})"
            return None
        probe = Probe(solver.model, self.seen)
        return probe.residuals(probe(with_total(density))[0]) / self.scale

    def jacobian(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Also, for each parameter, whether the model fails just beside `unit`."""
        span = self.high - self.low
        size = np.where(
            self.logarithmic, 1, np.maximum(np.abs(self.low + unit * span), 0.01 * span)
        )
        columns, blocked = [], []
        for step in np.diag(np.minimum(_DIFFERENCE * size / span, 0.1)):
            ends = [np.minimum(unit + step, 1), np.maximum(unit - step, 0)]
            solved = [(end, r) for end in ends if (r := self.residuals(end)) is not None]
            blocked.append(len(solved) < 2)
            if len(solved) == 1 and (centre := self.residuals(unit)) is not None:
                solved.append((unit, centre))
            if len(solved) == 2 and (distance := (solved[0][0] - solved[1][0]).sum()):
                columns.append((solved[0][1] - solved[1][1]) / distance)
            else:
                columns.append(np.zeros(self.seen.compared.sum()))
        return np.column_stack(columns), np.array(blocked)

    def relative(self, change: np.ndarray, residuals: np.ndarray) -> float:
        """The size of a change in `residuals`, against each population's own predicted peak."""
        compared = self.seen.compared
        predicted = np.abs(residuals + self.seen.density[compared] / self.scale)
        names = self.seen.population[compared]
        return max(
            float(np.abs(change[own]).max() / max(predicted[own].max(), 1e-12))
            for own in (names == name for name in np.unique(names))
        )


def _lost_to_rounding(model: Model) -> tuple[list[str], str]:
    """The populations whose start rounds to no cells, and the cause with its remedy."""
    grid = model.grid
    peaks = {
        one.name: float(initial_values(one.initial, grid).max()) * grid.volume
        for one in model.populations
        if model.pde.start == "cells" and not whole_cells(one.initial, grid).any()
    }
    if not (peaks := {name: peak for name, peak in peaks.items() if peak > 0}):
        return [], ""
    enough = 10 ** np.ceil(np.log10(100 * grid.cross_section / min(peaks.values())))
    return list(peaks), (
        f"the start of {', '.join(peaks)} rounds to no cells, as the fullest site holds "
        f"{max(peaks.values()):.2g}; set domain.cross_section to the assay's size in the axes that "
        f"are not modelled ({enough:g} would put 100 cells or more on that site), "
        "or set pde: {start: exact}"
    )


@dataclass(frozen=True)
class _Minimum:
    unit: np.ndarray
    residuals: np.ndarray
    jacobian: np.ndarray
    blocked: np.ndarray  # for each parameter, whether the model fails just beside its value
    converged: bool
    idle: tuple[str, ...] = ()  # parameters that change nothing, anywhere between their bounds

    @property
    def squares(self) -> float:
        return float(self.residuals @ self.residuals)


def _solvable_starts(problem: _Problem) -> Iterator[np.ndarray]:
    """Values spread between the bounds at which the model runs, those nearest the start first."""
    spread = qmc.Halton(len(problem.names), scramble=False).random(_OTHER_STARTS + 1)[1:]
    for unit in sorted(spread, key=lambda one: np.linalg.norm(one - problem.start)):
        if problem.residuals(unit) is not None:
            yield unit


def _minimise(problem: _Problem, start: np.ndarray) -> _Minimum:
    """The model must run at `start`."""
    best = _descend(problem, start)
    if best.blocked.any():
        # The way down may have been barred, with a lower misfit to be reached from elsewhere.
        for other in islice(_solvable_starts(problem), _RESTARTS):
            best = min(best, _descend(problem, other), key=lambda one: one.squares)
            if not best.blocked.any():
                break
    for _ in range(_SCAN):
        idle, promising = _scan(problem, best)
        found = [_descend(problem, unit) for unit in promising]
        if not (better := [one for one in found if one.squares < _BETTER * best.squares]):
            return replace(best, idle=idle)
        best = min(better, key=lambda one: one.squares)
    return replace(best, idle=idle, converged=False)


def _descend(problem: _Problem, start: np.ndarray) -> _Minimum:
    count = problem.seen.compared.sum()
    blocked = np.zeros(len(start), bool)

    def residuals(shifted: np.ndarray) -> np.ndarray:
        found = problem.residuals(shifted - 1)
        # SciPy takes a shorter step after a trial that is not finite.
        return np.full(count, np.inf) if found is None else found

    def jacobian(shifted: np.ndarray) -> np.ndarray:
        slopes, blocked[:] = problem.jacobian(shifted - 1)
        return slopes

    # SciPy moves a start off its bound, to where the model may fail.
    first = problem.residuals(np.clip(start, 2e-10, 1 - 2e-10))
    slopes, blocked[:] = problem.jacobian(start)
    if first is None or not slopes.any():
        here = problem.residuals(start)
        assert here is not None
        return _Minimum(start, here, slopes, blocked, True)
    # Shifted by 1, since the first trust region is as large as the start.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        result = least_squares(
            residuals, start + 1, jacobian,
            bounds=(1, 2), xtol=1e-7, ftol=1e-9, gtol=1e-12, max_nfev=200,
        )  # fmt: skip
    return _Minimum(result.x - 1, result.fun, result.jac, blocked, result.success)


def _scan(problem: _Problem, best: _Minimum) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """Try each parameter that shows no slope all along its range.

    Gives those that change nothing, and values from which a descent may improve on `best`.
    """
    idle, promising = [], []
    for i, name in enumerate(problem.names):
        if problem.relative(best.jacobian[:, i], best.residuals) > _FAINT:
            continue
        own, squares = np.arange(len(best.unit)) == i, {}
        for value in np.linspace(0, 1, _SCAN):
            found = problem.residuals(np.where(own, value, best.unit))
            if found is not None and (
                problem.relative(found - best.residuals, best.residuals) > _JITTER
            ):
                squares[value] = float(found @ found)
        if not squares:
            idle.append(name)
            continue
        lowest = min(squares, key=squares.__getitem__)
        values = [lowest] if squares[lowest] < _BETTER * best.squares else []
        if not best.jacobian[:, i].any():
            # On a staircase, the next stair may be better only once the others have followed.
            values += [value for value in squares if value < best.unit[i]][-1:]
            values += [value for value in squares if value > best.unit[i]][:1]
        promising += [np.where(own, value, best.unit) for value in dict.fromkeys(values)]
    return tuple(idle), promising


def _refusal(problem: _Problem, cause: str) -> Exception:
    at = f" (at {describe(problem.point)})" if problem.point else ""
    return problem.study.document.error(("fit",), cause + at)


def _start(problem: _Problem) -> tuple[np.ndarray, list[str]]:
    """The study's own values, or if the model fails there, the nearest at which it runs."""
    if problem.residuals(problem.start) is not None:
        return problem.start, []
    failure = problem.failure
    for start in _solvable_starts(problem):
        began = describe(problem.values(start))
        return start, [f"the model fails at the start, so the fit began at {began}: {failure}"]
    cause = "the model fails at the start, and at every other value tried between the bounds"
    raise _refusal(problem, f"{cause}: {failure}")


def _judge(problem: _Problem, best: _Minimum) -> tuple[dict[str, list[float]], list[str]]:
    """The estimates with their intervals, and all reasons to doubt them."""
    freedom = len(best.residuals) - len(problem.names)
    norms = np.linalg.norm(best.jacobian, axis=0)
    norms[norms == 0] = 1
    _, singular, axes = np.linalg.svd(best.jacobian / norms, full_matrices=False)
    flat = (np.abs(axes[singular < _FLAT]) > 0.1).any(axis=0)
    inverse = axes.T / np.maximum(singular, 1e-3 * _FLAT) ** 2 @ axes / np.outer(norms, norms)
    margin = student(freedom) * np.sqrt(np.diag(inverse) * best.squares / freedom)
    at_bound = np.minimum(best.unit, 1 - best.unit) < 1e-4
    # At a bound or along a flat direction the linearised interval means nothing.
    margin[flat | at_bound | best.blocked.any()] = np.nan
    estimate, low, high = (problem.values(best.unit + shift) for shift in (0, -margin, margin))
    warnings = [] if best.converged else ["the fit did not converge; try another start"]
    warnings += _doubts(problem, best, inverse, margin, at_bound, flat)

    def moved(residuals: np.ndarray) -> Point:
        """The estimates that other residuals would shift, by one Gauss–Newton step."""
        step = -inverse @ best.jacobian.T @ (residuals - best.residuals)
        far = np.abs(step) > np.maximum(margin / 2, 1e-3)
        values = problem.values(best.unit + step)
        return {name: values[name] for name, shifts in zip(values, far, strict=True) if shifts}

    if problem.study.spec.pde.reference != 1:
        warnings += _on_a_finer_grid(problem, best, moved)
    if problem.unrounded:
        warnings += _with_whole_cells(problem, best, moved)
    return {
        name: [float(f"{v[name]:.8g}") for v in (estimate, low, high)] for name in problem.names
    }, warnings


def _on_a_finer_grid(
    problem: _Problem, best: _Minimum, moved: Callable[[np.ndarray], Point]
) -> Iterator[str]:
    if (residuals := problem.residuals(best.unit, finer=2)) is None:
        yield f"the estimates could not be checked on a grid twice as fine: {problem.failure}"
        return
    for name, finer in moved(residuals).items():
        yield f"{name} depends on the grid ({finer:.4g} on one twice as fine); raise pde.refine"


def _with_whole_cells(
    problem: _Problem, best: _Minimum, moved: Callable[[np.ndarray], Point]
) -> Iterator[str]:
    """The runs after the fit do round their start, and may then not be what was fitted."""
    used = "the fit used an unrounded start, but the runs and misfits.csv start from whole cells"
    advice = "set pde: {start: exact} to run the PDE as it was fitted"
    lost, rounding = _lost_to_rounding(problem.model(best.unit))
    if lost:
        yield f"{used}, and {rounding}"
    elif (residuals := problem.residuals(best.unit, rounded=True)) is None:
        yield f"{used}, with which {problem.failure}; {advice}"
    else:
        change = problem.relative(residuals - best.residuals, best.residuals)
        if change > 1e-3 and (moved(residuals) or residuals @ residuals > 1.1**2 * best.squares):
            before, after = (
                np.sqrt(np.mean(one**2)) * problem.scale for one in (best.residuals, residuals)
            )
            yield f"{used}, which changes the PDE's rmse from {before:.3g} to {after:.3g}; {advice}"


def _doubts(
    problem: _Problem,
    best: _Minimum,
    inverse: np.ndarray,
    margin: np.ndarray,
    at_bound: np.ndarray,
    flat: np.ndarray,
) -> Iterator[str]:
    if best.blocked.any():
        blocked = ", ".join(np.array(problem.names)[best.blocked])
        yield (
            f"the model fails just beside the estimate of {blocked}, so the fit may have stopped "
            "short of the best, and gives no intervals"
        )
    correlation = inverse / np.sqrt(np.outer(np.diag(inverse), np.diag(inverse)))
    for i, name in enumerate(problem.names):
        if at_bound[i]:
            side = "upper" if best.unit[i] > 0.5 else "lower"
            yield f"{name} is at its {side} bound, so it has no interval"
        partners = [j for j in range(len(flat)) if j != i and abs(correlation[i, j]) > _CORRELATED]
        for j in (j for j in partners if j > i):
            pair = f"{name} and {problem.names[j]}"
            yield f"the data cannot tell {pair} apart (correlation {correlation[i, j]:+.3f})"
        if not best.jacobian[:, i].any():
            yield (
                f"a small change in {name} changes nothing, as in a step such as x < {name}, so "
                "its value is only the best of a coarse search; write the formula as a smooth one"
            )
        elif (flat[i] and not partners) or margin[i] > 0.5:
            yield f"the data hardly constrain {name}"
