"""The tasks that a fit is cut into (`_study/fit_setup.py`), and the joining of their results."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from cellpop._fitting.fit import best_fit, try_start
from cellpop._fitting.problem import Problem
from cellpop._fitting.profile_likelihood import profile
from cellpop._methods import METHODS
from cellpop._study.fit_setup import groups_of, methods_of, unknowns
from cellpop._study.study import Study

Result = dict[str, Any]
_APART = (
    "the lattice and the PDE run at their own estimates, so their discrepancy and its causes "
    "include the difference between those"
)


def run_task(
    study: Study, task: str, earlier: list[Result], progress: Callable[[str], None]
) -> Result:
    """Run one task of a fit, and return the result of `try_start`, `best_fit` or `profile`.

    `task` is `<group>-<method>-<stage>-<number>`, such as "0-pde-profile-1". The group is of points
    that are fitted together, the stage is start, best or profile, and the number is that of the
    start or the unknown. `earlier` holds the results of the tasks that it waits for.
    """
    group, method, stage, number = task.split("-")
    points = [study.points[i] for i in groups_of(study.spec, study.points)[int(group)]]
    problem = Problem(study, points, method, progress)
    if stage == "start":
        return try_start(problem, int(number))
    if stage == "best":
        return best_fit(problem, earlier)
    return profile(problem, earlier[0], problem.names[int(number)])


def joined(study: Study, results: Mapping[str, Result]) -> list[Result]:
    """Join the results of all tasks, by their names, into one fit for each sweep point.

    Each has the first method's `estimates` as {name: [estimate, low, high]}, the fit.csv `rows` of
    all methods, and `warnings`. Of points fitted together, only the first has the warnings.
    """
    fits: list[Result] = [{"estimates": {}, "rows": [], "warnings": []} for _ in study.points]
    methods = methods_of(study.spec)
    for number, group in enumerate(groups_of(study.spec, study.points)):
        sought = unknowns(study.spec, list(study.bounds), [study.points[i] for i in group])
        for method in methods:
            best = results[f"{number}-{method}-best-0"]
            warnings = list(best["warnings"])
            for index, (label, unknown) in enumerate(sought.items()):
                profiled = results.get(f"{number}-{method}-profile-{index}", {})
                warnings += profiled.get("warnings", [])
                ends = [*best["estimates"][label], *profiled.get("interval", [math.nan] * 2)]
                row = dict(
                    zip(
                        ("estimate", "low", "high", "profile_low", "profile_high"),
                        ends,
                        strict=True,
                    )
                )
                row |= {
                    "parameter": unknown.name,
                    "method": method,
                    "shared": len(unknown.points) > 1,
                }
                row |= {
                    "aic": best["aic"],
                    "curve": profiled.get("curve", []),
                    "limit": profiled.get("limit"),
                }
                for fit in (fits[group[i]] for i in unknown.points):
                    fit["estimates"].setdefault(unknown.name, ends[:3])
                    fit["rows"].append(row)
            whose = f"{METHODS[method].label}: " if len(methods) > 1 else ""
            fits[group[0]]["warnings"] += [whose + text for text in warnings]
    if len(methods) > 1:
        fits[0]["warnings"].append(_APART)
    return fits
