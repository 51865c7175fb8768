"""Check every point of a study, and list the runs that it needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cellpop import _limits
from cellpop._analysis.cost import Cost, CostEstimator
from cellpop._errors import CellpopError
from cellpop._geometry.grid import Grid
from cellpop._methods import has_own_lattice, method_of, realisations_of
from cellpop._model.model import Model
from cellpop._refinement.grids import refinement_cost
from cellpop._storage.run_folders import VerifiedStep
from cellpop._study.fit_setup import groups_of
from cellpop._study.study import Study
from cellpop._study.sweep import Point
from cellpop._workflow.planning.parallel import map_in_processes
from cellpop._workflow.planning.run_roles import folder_for, kernel_for, model_for, roles


class Run(NamedTuple):
    """The realisations that one role needs at one point, with the estimated cost of each.

    A role is a method, or a run that measures a numerical error; `run_roles.py` lists them.
    """

    point: int
    role: str
    folder: str
    realisations: int
    cost: Cost
    kernel: str


@dataclass(frozen=True)
class RunList:
    """All the runs that a study needs, with what checking its points has found."""

    runs: list[Run]
    coordinates: dict[str, list[float]]  # of time and space, over all points
    ends: list[float]  # each point's last saved time
    steps: list[float]  # each point's time step
    warnings: list[str]
    rows: int  # the number of populations and fields


def _run(
    study: Study,
    point: int,
    role: str,
    estimator: CostEstimator,
    step: float,
    realisations: int = 1,
) -> Run:
    model = model_for(role, estimator.ranges.model, step, study)
    count = realisations_of(role, realisations)
    if role == "pde_limit":
        cost = refinement_cost(model, estimator)
    else:
        cost = estimator.cost(method_of(role), model)
    if role == "step_check":
        cost = cost._replace(
            seconds=3 * cost.seconds, megabytes=cost.megabytes + 8e-5 * cost.values
        )
    return Run(point, role, folder_for(role, model), count, cost, kernel_for(role, model))


@dataclass
class _Batch:
    """The runs, warnings, grids and times that were found at a batch of consecutive points."""

    warnings: dict[Any, str]
    runs: list[Run] = field(default_factory=list)
    ends: list[float] = field(default_factory=list)
    steps: list[float] = field(default_factory=list)
    grids: set[Grid] = field(default_factory=set)
    times: set[tuple[float, ...]] = field(default_factory=set)

    def extend(self, later: "_Batch") -> None:
        """Append a later batch's findings, keeping the first warning of each kind."""
        for kind, text in later.warnings.items():
            self.warnings.setdefault(kind, text)
        self.runs += later.runs
        self.ends += later.ends
        self.steps += later.steps
        self.grids |= later.grids
        self.times |= later.times


def _survey(
    study: Study,
    points: list[Point],
    verify: Callable[[Run, Model], VerifiedStep | None],
    off_lattice: list[Point] | None,
    counts: list[int],
    numbers: range,
) -> _Batch:
    """Check the points with these `numbers`, and list their runs, as `survey` does for all."""
    found, wanted = _Batch(study.warnings), roles(study)
    for point, ranges in zip(numbers, study.checked([points[i] for i in numbers]), strict=True):
        estimator, step = CostEstimator(ranges), ranges.model.step
        if ranges.model.auto_step and "step_check" in wanted:
            verified = verify(_run(study, point, "step_check", estimator, step), ranges.model)
            step = verified.step if verified else step
        other = estimator
        if off_lattice and off_lattice[point] != points[point]:
            other = CostEstimator(study.ranges(off_lattice[point], fixed_step=False))
        found.runs += [
            _run(
                study,
                point,
                role,
                estimator if has_own_lattice(role) else other,
                step,
                counts[point],
            )
            for role in wanted
        ]
        found.grids.add(ranges.model.grid)
        found.times.add(ranges.model.times)
        found.ends.append(ranges.model.times[-1])
        found.steps.append(step)
    return found


def survey(
    study: Study,
    points: list[Point],
    verify: Callable[[Run, Model], VerifiedStep | None],
    off_lattice: list[Point] | None = None,
    counts: list[int] | None = None,
    *,
    alone: bool = False,
) -> RunList:
    """Build and check the model at each of `points`, and return the runs that they need.

    `verify(run, model)` gives the outcome of the run that checks a chosen time step, or None if
    that is not known. `off_lattice` may hold other values for each point, which the PDE and the
    particles then use. `counts` has each point's realisations, by default the first sample size.
    Unless `alone`, forked processes share a large sweep, and call `verify` there.

    Warnings are also added to the study's, and an invalid point raises `CellpopError`.
    """
    counts = counts or study.spec.sample_sizes[:1] * len(points)
    batches = map_in_processes(
        partial(_survey, study, points, verify, off_lattice, counts), len(points), alone
    )
    if study.bounds:
        study.check_fit([study.points[i] for i in groups_of(study.spec, study.points)[0]])
    found = _Batch(study.warnings)
    for batch in batches:
        found.extend(batch)
    grids = found.grids
    axes: dict[str, Any] = {"time": found.times} | {
        a: [g.coordinates()[a] for g in grids] for a in next(iter(grids)).axes
    }
    coordinates = {
        name: np.unique(np.concatenate(list(values))).tolist() for name, values in axes.items()
    }
    if (size := math.prod(map(len, coordinates.values()))) > _limits.SAVED_VALUES:
        raise CellpopError(
            f"{study.path}: the points' grids and times make {size:,} values in a profile, "
            f"over the limit of {_limits.SAVED_VALUES:,}; sweep grids that share their sites"
        )
    rows = len(study.spec.populations) + len(study.spec.fields)
    warnings = list(study.warnings.values())
    return RunList(found.runs, coordinates, found.ends, found.steps, warnings, rows)
