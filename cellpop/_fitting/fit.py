"""Least-squares estimates of the PDE's parameters from observations."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from cellpop._fitting.doubts import judge
from cellpop._fitting.problem import Problem, lost_to_rounding
from cellpop._fitting.search import minimise, solvable_starts
from cellpop._model.points import Point
from cellpop._model.study import Study, at_point, describe


def fit_point(
    study: Study, point: Point, progress: Callable[[str], None] = lambda text: None
) -> dict[str, Any]:
    """{"estimates": {name: [estimate, low, high]}, "warnings": [...]}, with 95% intervals.

    A parameter that the observations do not depend on has NaN for all three.
    """
    names = sorted(study.bounds)
    estimates = {name: [math.nan] * 3 for name in names}
    problem = Problem(study, point, names, progress)
    if problem.seen.compared.sum() <= len(names):
        raise study.document.error(("fit",), "there are no more observations than parameters")
    start, warnings = _start(problem)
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
        if not any(kept) and len(study.points) == 1:
            advice = "; check that the start has cells, and that the observed cells' laws read it"
            raise _refusal(problem, f"there is nothing to fit: {cause}{because or advice}")
        held = describe({name: study.values(point)[name] for name in best.idle})
        warnings.append(f"{cause}, so there is no estimate, and the runs keep {held}{because}")
        if not any(kept):
            return {"estimates": estimates, "warnings": warnings}
        problem = Problem(study, point, np.array(problem.names)[kept].tolist(), progress)
        start = best.unit[kept]
        best = minimise(problem, _start(problem)[0] if problem.residuals(start) is None else start)
    found, doubts = judge(problem, best)
    return {"estimates": estimates | found, "warnings": warnings + doubts}


def _refusal(problem: Problem, cause: str) -> Exception:
    return problem.study.document.error(("fit",), cause + at_point(problem.point))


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
