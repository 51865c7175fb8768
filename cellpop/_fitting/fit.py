"""Estimates of a model's parameters from observations, by the greatest likelihood."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from cellpop._fitting.diagnostics import diagnose
from cellpop._fitting.noise_models import akaike
from cellpop._fitting.optimise import Minimum, descend, minimise, other_start, solvable_starts
from cellpop._fitting.problem import Problem, lost_to_rounding
from cellpop._measure.statistics import student
from cellpop._methods import PDE
from cellpop._study.study import Study, at_point, describe
from cellpop._study.sweep import Point


def fit_point(
    study: Study, point: Point, progress: Callable[[str], None] = lambda text: None
) -> dict[str, Any]:
    """The PDE's `best_fit` at one point, from the study's own start."""
    return best_fit(Problem(study, [point], PDE.name, progress))


def try_start(problem: Problem, number: int) -> dict[str, Any]:
    """Where one descent ends; empty if the model fails at its start. Start 0 is the study's."""
    start = other_start(problem, number) if number else problem.start
    if problem.residuals(start) is None:
        return {}
    found = descend(problem, _balanced(problem, start))
    return {"unit": found.unit.tolist(), "squares": found.squares}


def best_fit(problem: Problem, tries: Sequence[dict[str, Any]] = ()) -> dict[str, Any]:
    """{"estimates": {name: [estimate, low, high]}, "warnings": [...]}, with 95% intervals.

    Under "limits" is that of each one's profile. A parameter that the observations do not depend on
    has NaN for all four.
    """
    study, whole = problem.study, problem
    estimates = {name: [math.nan] * 3 for name in problem.names}
    limits = dict.fromkeys(problem.names, math.nan)
    study.check_fit(problem.points)
    ends = sorted(filter(None, tries), key=lambda one: one["squares"])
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
    found, found_limits, doubts = diagnose(problem, best)
    return {
        "estimates": estimates | found,
        "limits": limits | found_limits,
        "warnings": [*warnings, *doubts, *_rivals(whole, best, ends, found)],
        "aic": akaike(problem.noises, problem.by_source(best.unit), len(problem.names)),
    }


def _balanced(problem: Problem, start: np.ndarray) -> np.ndarray:
    """Far from the best fit, estimated noise would let one source be met at the others' cost."""
    return descend(problem.evenly(), start, 1e-4).unit if len(problem.noises) > 1 else start


def _rivals(
    problem: Problem, best: Minimum, ends: list[dict[str, Any]], found: dict[str, list[float]]
) -> Iterator[str]:
    """Another start's end that fits about as well, though it lies outside an interval."""
    near = best.squares * (1 + student(problem.freedom) ** 2 / problem.freedom)
    for end in (end for end in ends if end["squares"] < near):
        values = problem.values(np.array(end["unit"]))
        for name, (estimate, low, high) in found.items():
            if abs(values[name] - estimate) > high - low + 1e-3 * abs(estimate):
                yield f"another start fits about as well, at {describe(values)}"
                return


def _refusal(problem: Problem, cause: str) -> Exception:
    at = at_point(problem.points[0]) * (len(problem.points) == 1)
    return problem.study.document.error(("fit",), cause + at)


def _start(problem: Problem) -> tuple[np.ndarray, list[str]]:
    """The study's own values, or if the model fails there, the nearest at which it runs."""
    if problem.residuals(problem.start) is not None:
        return problem.start, []
    failure = problem.failure
    for start in solvable_starts(problem):
        began = describe(problem.values(start))
        return start, [f"the model fails at the start, so the fit began at {began}: {failure}"]
    cause = "the model fails at the start, and at every other value tried between the bounds"
    raise _refusal(problem, f"{cause}: {failure}")
