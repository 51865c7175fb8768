"""Find the maximum-likelihood estimates of a model's parameters, from one start or several."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cellpop._fitting.diagnostics import diagnose
from cellpop._fitting.noise_models import akaike
from cellpop._fitting.optimise import Minimum, descend, minimise, other_start, solvable_starts
from cellpop._fitting.problem import Problem, lost_to_rounding
from cellpop._measure.statistics import student
from cellpop._study.study import at_point, describe


def try_start(problem: Problem, number: int) -> dict[str, Any]:
    """Run one local search of a multistart, and return its end as `unit` and `squares`.

    Those are the unknowns, scaled from 0 to 1 between their bounds, and the sum of squared
    residuals. Start `number` 0 is the study's own. The result is empty if the model fails at the
    start.
    """
    start = other_start(problem, number) if number else problem.start
    if problem.residuals(start) is None:
        return {}
    found = descend(problem, _balanced(problem, start))
    return {"unit": found.unit.tolist(), "squares": found.squares}


def best_fit(problem: Problem, tries: Sequence[dict[str, Any]] = ()) -> dict[str, Any]:
    """Minimise the misfit from the best of `tries`, or the study's start, and return the fit.

    The result has "estimates" as {name: [estimate, low, high]} with 95% intervals, "limits" with
    the threshold of each one's profile, "warnings" and "aic". A parameter that the observations do
    not depend on has NaN for its estimate, interval and limit.

    `tries` are results of `try_start`. Raises `CellpopError` if the model fails at every start, or
    if the study has nothing to fit.
    """
    study, whole = problem.study, problem
    estimates = {name: [math.nan] * 3 for name in problem.names}
    limits = dict.fromkeys(problem.names, math.nan)
    study.check_fit(problem.points)
    ends = sorted(filter(None, tries), key=lambda end: end["squares"])
    start, warnings = (np.array(ends[0]["unit"]), []) if ends else _start(problem)
    start = start if ends else _balanced(problem, start)
    model = problem.model(start)
    lost, rounding = ([], "") if problem.unrounded else lost_to_rounding(model)
    if lost and not model.initial_cells().any():
        raise _refusal(problem, f"there is nothing to fit: {rounding}")
    best = minimise(problem, start)
    while best.idle:
        cause = f"the model at the observations does not depend on {', '.join(best.idle)}"
        because = f"; {rounding}" if lost else ""
        kept = [name not in best.idle for name in problem.names]
        # One point of a sweep may have nothing to fit, such as its control.
        if not any(kept) and len(study.points) == len(problem.points):
            advice = "; check that the start has cells, and that the observed cells' laws read it"
            raise _refusal(problem, f"there is nothing to fit: {cause}{because or advice}")
        held = describe({name: whole.values(whole.start)[name] for name in best.idle})
        warnings.append(f"{cause}, so there is no estimate, and the runs keep {held}{because}")
        if not any(kept):
            return {"estimates": estimates, "limits": limits, "warnings": warnings, "aic": math.nan}
        problem = problem.with_only(np.array(problem.names)[kept].tolist())
        start = best.unit[kept]
        best = minimise(problem, _start(problem)[0] if problem.residuals(start) is None else start)
    found, found_limits, diagnostics = diagnose(problem, best)
    return {
        "estimates": estimates | found,
        "limits": limits | found_limits,
        "warnings": [*warnings, *diagnostics, *_rivals(whole, best, ends, found)],
        "aic": akaike(problem.noises, problem.by_source(best.unit), len(problem.names)),
    }


def _balanced(problem: Problem, start: np.ndarray) -> np.ndarray:
    """Return the start improved by a rough fit with fixed weights, if there are several sources.

    Far from the best fit, estimated noise would let one source be met at the others' cost.
    """
    return descend(problem.evenly(), start, 1e-4).unit if len(problem.noises) > 1 else start


def _rivals(
    problem: Problem, best: Minimum, ends: list[dict[str, Any]], found: dict[str, list[float]]
) -> Iterator[str]:
    """Yield a warning if another start ended about as well, but far outside an interval.

    `ends` are results of `try_start`, and `found` has [estimate, low, high] for each unknown.
    """
    near = best.squares * (1 + student(problem.freedom) ** 2 / problem.freedom)
    for end in (end for end in ends if end["squares"] < near):
        values = problem.values(np.array(end["unit"]))
        for name, (estimate, low, high) in found.items():
            if abs(values[name] - estimate) > high - low + 1e-3 * abs(estimate):
                yield f"another start fits about as well, at {describe(values)}"
                return


def _refusal(problem: Problem, cause: str) -> Exception:
    """Return the error to raise for a fit that cannot be made, located at the key `fit`."""
    at = at_point(problem.points[0]) if len(problem.points) == 1 else ""
    return problem.study.document.error(("fit",), cause + at)


def _start(problem: Problem) -> tuple[np.ndarray, list[str]]:
    """Return the scaled values at which to start the search, and a list of warnings.

    They are the study's or, with a warning, the nearest of those tried at which the model runs.
    Raises `CellpopError` if it runs at none.
    """
    if problem.residuals(problem.start) is not None:
        return problem.start, []
    failure = problem.failure
    for start in solvable_starts(problem):
        began = describe(problem.values(start))
        return start, [f"the model fails at the start, so the fit began at {began}: {failure}"]
    cause = "the model fails at the start, and at every other value tried between the bounds"
    raise _refusal(problem, f"{cause}: {failure}")
