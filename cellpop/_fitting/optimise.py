"""Minimise the misfit, working round values at which the model fails or nothing changes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import qmc

from cellpop._fitting.problem import Problem

_OTHER_STARTS, _RESTARTS, _SCAN = 64, 4, 33
# Relative to the predicted peak: a slope that may be only the solver's jitter, and that jitter.
_FAINT, JITTER = 1e-2, 2e-5
_BETTER = 0.999


@dataclass(frozen=True)
class Minimum:
    """The end of a least-squares search, with the residuals and their Jacobian there."""

    unit: np.ndarray  # the unknowns, each scaled from 0 to 1 between its bounds
    residuals: np.ndarray
    jacobian: np.ndarray
    blocked: np.ndarray  # for each parameter, whether the model fails just beside its value
    converged: bool
    idle: tuple[str, ...] = ()  # parameters that change nothing, anywhere between their bounds

    @property
    def squares(self) -> float:
        """The sum of the squared residuals."""
        return float(self.residuals @ self.residuals)


def solvable_starts(problem: Problem) -> Iterator[np.ndarray]:
    """Yield points of a Halton sequence at which the model runs, those nearest the start first.

    They are scaled from 0 to 1 between the bounds. Each of up to 64 candidates costs a solution.
    """
    spread = qmc.Halton(len(problem.names), scramble=False).random(_OTHER_STARTS + 1)[1:]
    for unit in sorted(spread, key=lambda point: np.linalg.norm(point - problem.start)):
        if problem.residuals(unit) is not None:
            yield unit


def other_start(problem: Problem, number: int) -> np.ndarray:
    """Return start `number` (from 1) of a multistart, from a scrambled Halton sequence.

    It is scaled from 0 to 1 between the bounds, and keeps a tenth clear of each, where a model is
    often stiff or insensitive.
    """
    return 0.1 + 0.8 * qmc.Halton(len(problem.names), rng=0).random(number)[-1]


def minimise(problem: Problem, start: np.ndarray) -> Minimum:
    """Return the best minimum found from `start`, at which the model must run.

    A local search is restarted elsewhere if it ends beside a failure of the model, and parameters
    with no slope are scanned over their whole range.
    """
    best = descend(problem, start)
    if best.blocked.any():
        # The way down may have been barred, with a lower misfit to be reached from elsewhere.
        for other in islice(solvable_starts(problem), _RESTARTS):
            best = min(best, descend(problem, other), key=lambda minimum: minimum.squares)
            if not best.blocked.any():
                break
    for _ in range(_SCAN):
        idle, promising = _scan(problem, best)
        found = [descend(problem, unit) for unit in promising]
        if not (
            better := [minimum for minimum in found if minimum.squares < _BETTER * best.squares]
        ):
            return replace(best, idle=idle)
        best = min(better, key=lambda minimum: minimum.squares)
    return replace(best, idle=idle, converged=False)


def descend(problem: Problem, start: np.ndarray, enough: float = 1e-9) -> Minimum:
    """Return the local minimum from `start`, by SciPy's trust-region reflective least squares.

    It stops once a step takes less than the share `enough` off the sum of squares.

    `start` is scaled from 0 to 1 between the bounds, and the model must run there.
    """
    count = problem.count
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
        return Minimum(start, here, slopes, blocked, True)
    # Shifted by 1, since the first trust region is as large as the start.
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        result = least_squares(
            residuals, start + 1, jacobian,
            bounds=(1, 2), xtol=1e-7, ftol=enough, gtol=1e-12, max_nfev=200,
        )  # fmt: skip
    return Minimum(result.x - 1, result.fun, result.jac, blocked, result.success)


def _scan(problem: Problem, best: Minimum) -> tuple[tuple[str, ...], list[np.ndarray]]:
    """Scan each parameter that shows no slope over its whole range.

    Return the names of those that change nothing, and starts from which a descent may improve on
    `best`.
    """
    idle, promising = [], []
    for i, name in enumerate(problem.names):
        if problem.relative(best.jacobian[:, i], best.unit) > _FAINT:
            continue
        is_scanned, squares = np.arange(len(best.unit)) == i, {}
        for value in np.linspace(0, 1, _SCAN):
            found = problem.residuals(np.where(is_scanned, value, best.unit))
            if found is not None and (problem.relative(found - best.residuals, best.unit) > JITTER):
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
        promising += [np.where(is_scanned, value, best.unit) for value in dict.fromkeys(values)]
    return tuple(idle), promising
