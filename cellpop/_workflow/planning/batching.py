"""Pack runs into jobs that are long beside their start-up, and short enough to share out."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, TypedDict

from cellpop._analysis.cost import BASE_MEGABYTES, FILE_SECONDS, VALUE_SECONDS
from cellpop._methods import METHODS, method_of
from cellpop._storage.run_folders import Span
from cellpop._workflow.planning.runs import Run

_FILE_VALUES = 8_000_000  # held in memory before they are written
_JOBS = 200
_SHORTEST, _LONGEST = 10.0, 1800.0


class Job(TypedDict):
    """A simulation's tasks are [point, role, folder, first, stop]; a measurement's are points."""

    tasks: list[Any]
    seconds: float
    megabytes: float
    threads: int
    needs: list[str]
    kernels: list[str]


def _each(run: Run) -> float:
    return run.cost.seconds + VALUE_SECONDS * (run.cost.values + run.cost.details)


def job_length(runs: list[Run]) -> float:
    return min(_LONGEST, max(_SHORTEST, sum(_each(run) * run.realisations for run in runs) / _JOBS))


def _pack(items: list[tuple[Any, float, float, int]], length: float) -> Iterator[Job]:
    """Items are (task, seconds, megabytes, threads). The jobs come out about equally long."""
    total = sum(item[1] for item in items)
    length = total / max(1, round(total / max(length, 1e-9)))
    job: Job | None = None
    for task, seconds, megabytes, threads in items:
        if job and (job["seconds"] + seconds / 2 > length or job["threads"] != threads):
            yield job
            job = None
        job = job or Job(tasks=[], seconds=0, megabytes=0, threads=threads, needs=[], kernels=[])
        job["tasks"].append(task)
        job["seconds"] += seconds
        job["megabytes"] = max(job["megabytes"], BASE_MEGABYTES + megabytes)
    if job:
        yield job


def simulation_jobs(missing: list[tuple[Run, Span]], length: float) -> dict[str, Job]:
    items: dict[str, list[Any]] = {method: [] for method in METHODS}
    for run, (first, stop) in missing:
        values = run.cost.values + run.cost.details
        most = max(1, min(int(length / _each(run)), _FILE_VALUES // values))
        files = math.ceil((stop - first) / most)
        cuts = [first + (stop - first) * i // files for i in range(files + 1)]
        for low, high in pairwise(cuts):
            task = [run.point, run.role, run.folder, low, high]
            megabytes = run.cost.megabytes + 8e-6 * 4 * values * (high - low)
            items[method_of(run.role).name].append(
                (task, FILE_SECONDS + _each(run) * (high - low), megabytes, run.cost.threads)
            )
    jobs = {
        f"{method}-{i}": job
        for method in items
        for i, job in enumerate(_pack(items[method], length))
    }
    kernels = {run.folder: run.kernel for run, _ in missing}
    for job in jobs.values():
        job["kernels"] = sorted({kernels[task[2]] for task in job["tasks"]})
    return jobs


def _link(jobs: Iterable[Job], simulations: dict[str, Job], runs: Iterable[Run]) -> None:
    """Make each job wait for the simulations that make those of `runs` that are at its points."""
    makers: dict[str, set[str]] = {}
    for name, job in simulations.items():
        for task in job["tasks"]:
            makers.setdefault(task[2], set()).add(name)
    needs: dict[int, set[str]] = {}
    for run in runs:
        needs.setdefault(run.point, set()).update(makers.get(run.folder, ()))
    for job in jobs:
        points = (task if isinstance(task, int) else task[0] for task in job["tasks"])
        job["needs"] = sorted(set().union(*(needs.get(point, ()) for point in points)))


def wait_for_steps(simulations: dict[str, Job], runs: list[Run]) -> None:
    """The IBM runs at a chosen step only once that is verified."""
    waiting = [job for job in simulations.values() if method_of(job["tasks"][0][1]).random]
    _link(waiting, simulations, (run for run in runs if run.role == "step_check"))


def measurement_jobs(runs: list[Run], simulations: dict[str, Job], length: float) -> dict[str, Job]:
    seconds: dict[int, float] = {}
    megabytes = {run.point: 8e-6 * 60 * run.cost.values for run in runs}
    for run in runs:
        seconds[run.point] = (
            seconds.get(run.point, 0)
            + FILE_SECONDS
            + VALUE_SECONDS * run.cost.values * run.realisations
        )
    jobs = list(
        _pack([(point, seconds[point], megabytes[point], 1) for point in seconds], length / 2)
    )
    _link(jobs, simulations, runs)
    return {f"measure-{i}": job for i, job in enumerate(jobs)}
