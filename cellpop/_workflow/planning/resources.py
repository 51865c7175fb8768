"""The memory and time that each job asks for, and how they grow when it is tried again.

The constants are fitted to `benchmarks/resources.py`.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

from cellpop._analysis.cost import BASE_MEGABYTES, CostEstimator, machine_speed_factor
from cellpop._config.schema import SQUARE
from cellpop._methods import IBM, MEAN_FIELD, PARTICLES, PDE
from cellpop._study.fit_setup import FIT_TOLERANCE, groups_of, unknowns
from cellpop._study.study import Study
from cellpop._workflow.planning.plan import Plan

MEMORY, TIME = "memory", "time"
# A cluster's job may have to compile, on a node with another processor, beside two Snakemake
# processes.
LEAST_MEGABYTES, LEAST_MINUTES = 1200, 5
_PLAN_MEGABYTES = 0.01  # for each point, in all of a job's processes
_SLOWER_NODE = 2.5  # how much slower than the estimate a job may run before its time is up
# With the usual doubling, two retries let a check reach its shortest step or finest grid.
_LONGER_SEARCH = 4
# The solves that a stage of a fit usually takes, for each unknown in each condition. A profile
# likelihood takes that many for each unknown again, up to a limit.
_SOLVES, _MOST_SEARCHES = {"start": 22, "best": 30, "profile": 23}, 4
_SET_UP_SECONDS = 0.003  # building a model, for each solve


class Needs(NamedTuple):
    """A job's estimated memory, and its estimated time."""

    megabytes: float = BASE_MEGABYTES
    seconds: float = 0.0
    is_search: bool = False  # it may go on to shorter steps, finer grids or costlier parameters


def of_planned_job(plan: Plan, name: str) -> Needs:
    """Return the needs of one of a plan's simulations or measurements."""
    job = plan.jobs[name]
    seconds = job["seconds"]
    if name.startswith((IBM.name, MEAN_FIELD.name, PARTICLES.name)):
        seconds *= max(1, machine_speed_factor())  # which is measured on the lattice's kernel
    if name.startswith((IBM.name, PARTICLES.name)) and job["needs"]:
        # Snakemake asks again when the job is ready, and its steps are then known.
        seconds *= max(plan.steps[task[0]] / plan.step(task[0]) for task in job["tasks"])
    megabytes = job["megabytes"] + _PLAN_MEGABYTES * len(plan.points)
    return Needs(megabytes, seconds, name.startswith((MEAN_FIELD.name, PDE.name)))


def of_whole_study(plan: Plan, job: str) -> Needs:
    """Return the needs of `tables`, `profiles`, `figures` or `movie`.

    None of them holds the profiles of more than a few points at a time.
    """
    spec, points, times = plan.study.spec, len(plan.points), len(plan.coordinates["time"])
    sites = math.prod(map(len, plan.coordinates.values())) // times
    values = sites * times * (len(spec.populations) + len(spec.fields))
    runs = points * len(plan.folders[0])
    if job == "tables":
        rows = sum(plan.counts) * times * len(spec.populations)
        return Needs(BASE_MEGABYTES + 0.03 * points, 0.008 * runs + 2e-6 * rows)
    if job == "profiles":
        seconds = 0.002 * runs + 1e-7 * values * points * len(spec.methods)
        return Needs(BASE_MEGABYTES + 0.03 * points + 8e-6 * 4 * values, seconds)
    mesh = 2e-3 * sites * (spec.domain.lattice != SQUARE)
    seconds = 0.003 * points + (0.05 * min(times, 600) if job == "movie" else 0) + 2e-7 * values
    return Needs(BASE_MEGABYTES + 0.06 * points + 8e-6 * 6 * values + mesh, seconds)


def of_fit_task(study: Study, task: str) -> Needs:
    """Return the needs of one task of a study's fit, from a solve at the starting values."""
    group, method, stage, _ = task.split("-")
    points = [study.points[i] for i in groups_of(study.spec, study.points)[int(group)]]
    sought = unknowns(study.spec, list(study.bounds), points).values()
    ranges = study.ranges(points[0], fixed_step=False)
    model, estimator = ranges.model, CostEstimator(ranges)
    tight = replace(model.pde, tolerance=min(model.pde.tolerance, FIT_TOLERANCE))
    is_stepped = method == MEAN_FIELD.name and not model.auto_step
    cost = estimator.cost(MEAN_FIELD if is_stepped else PDE, model.with_numerics(pde=tight))
    solves = _SOLVES[stage] * sum(len(unknown.points) for unknown in sought)
    solves *= min(len(sought), _MOST_SEARCHES) if stage == "profile" else 1
    # The best fit is checked on a finer grid.
    finer = 2 ** len(model.grid.shape) if stage == "best" else 1
    megabytes = BASE_MEGABYTES + finer * cost.megabytes + 8e-6 * 8 * cost.values
    return Needs(megabytes, solves * (_SET_UP_SECONDS + cost.seconds), is_search=True)


class Requests:
    """Turns a job's needs into its requests. A retry doubles what the job may have lacked."""

    def __init__(self, is_local: Callable[[], bool]) -> None:
        self._is_local = is_local
        self._spared: Counter[tuple[str, tuple[str, ...], str]] = Counter()

    def spare(self, rule: str, wildcards: Any, resources: Iterable[str]) -> None:
        """Record that a job has failed once, and not for lack of these resources."""
        self._spared.update((rule, tuple(wildcards), resource) for resource in resources)

    def _doublings(self, rule: str, wildcards: Any, attempt: int, resource: str) -> int:
        return max(0, attempt - 1 - self._spared[rule, tuple(wildcards), resource])

    def megabytes(self, needs: Needs, rule: str, wildcards: Any, attempt: int) -> int:
        """Return a job's memory limit. `attempt` counts from 1."""
        first = math.ceil(needs.megabytes)
        first += 0 if self._is_local() else LEAST_MEGABYTES - BASE_MEGABYTES
        return int(first * 2 ** self._doublings(rule, wildcards, attempt, MEMORY))

    def minutes(self, needs: Needs, rule: str, wildcards: Any, attempt: int) -> int:
        """Return a job's time limit. `attempt` counts from 1."""
        doublings = self._doublings(rule, wildcards, attempt, TIME)
        seconds = needs.seconds
        if needs.is_search:
            seconds *= _LONGER_SEARCH**doublings
        return int((LEAST_MINUTES + int(_SLOWER_NODE * seconds / 60)) * 2**doublings)
