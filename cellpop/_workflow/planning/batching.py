"""Pack runs into jobs that are long beside their start-up, and short enough to share out."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any, TypedDict

from cellpop._analysis.cost import BASE_MEGABYTES, FILE_SECONDS, VALUE_SECONDS
from cellpop._methods import METHODS, PDE, method_of
from cellpop._storage.run_folders import Span
from cellpop._workflow.planning.runs import Run

_FILE_VALUES = 8_000_000  # held in memory before they are written
# Measuring a method takes this many passes over a profile, beyond one for each realisation. It
# holds this many copies of one, and a sum for each of the jackknife's groups.
_PASSES, _COPIES, _GROUPS = 8, 18, 8
_BOX_COPIES = 5  # of a refined PDE's boxes, while a study's own measures are read on them
_JOBS = 200
_SHORTEST, _LONGEST = 10.0, 1800.0


class Job(TypedDict):
    """One Snakemake job of a plan, with its estimated resources.

    A simulation's tasks are [point number, role, run folder, first realisation, the one after the
    last]; `run_roles.py` lists the roles. A measurement's tasks are point numbers.
    """

    tasks: list[Any]
    seconds: float  # estimated
    megabytes: float
    threads: int
    needs: list[str]  # the names of the jobs that it waits for
    kernels: list[str]


def seconds_per_realisation(run: Run) -> float:
    """Return the estimated seconds to compute and store one realisation of a run."""
    return run.cost.seconds + VALUE_SECONDS * (run.cost.values + run.cost.details)


def job_length(runs: list[Run]) -> float:
    """Return the seconds that a job should take: 1/200 of all work, but from 10 s to 30 min."""
    return min(
        _LONGEST,
        max(
            _SHORTEST, sum(seconds_per_realisation(run) * run.realisations for run in runs) / _JOBS
        ),
    )


def _pack(items: list[tuple[Any, float, float, int]], length: float) -> Iterator[Job]:
    """Pack consecutive (task, seconds, megabytes, threads) into jobs of about `length` seconds.

    Items with different threads never share a job. `needs` and `kernels` are left empty.
    """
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
    """Return jobs of about `length` seconds for the missing realisations, named `<method>-<i>`.

    `missing` pairs each run with a half-open range of its realisations' indices.
    """
    items: dict[str, list[Any]] = {method: [] for method in METHODS}
    for run, (first, stop) in missing:
        values = run.cost.values + run.cost.details
        most = max(1, min(int(length / seconds_per_realisation(run)), _FILE_VALUES // values))
        files = math.ceil((stop - first) / most)
        cuts = [first + (stop - first) * i // files for i in range(files + 1)]
        for low, high in pairwise(cuts):
            task = [run.point, run.role, run.folder, low, high]
            megabytes = run.cost.megabytes + 8e-6 * 4 * values * (high - low)
            items[method_of(run.role).name].append(
                (
                    task,
                    FILE_SECONDS + seconds_per_realisation(run) * (high - low),
                    megabytes,
                    run.cost.threads,
                )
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
    """Set each job's `needs` to the simulations that make any of `runs` at its points."""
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
    """Make each job of a stochastic method wait for the checks of its points' time steps.

    The names of the jobs that make those checks replace its `needs`, in place.
    """
    waiting = [job for job in simulations.values() if method_of(job["tasks"][0][1]).random]
    _link(waiting, simulations, (run for run in runs if run.role == "step_check"))


def measurement_jobs(
    runs: list[Run], simulations: dict[str, Job], length: float, rows: int
) -> dict[str, Job]:
    """Return the jobs that measure every point, each waiting for its points' simulations.

    `rows` is the number of populations and fields.
    """
    seconds: dict[int, float] = defaultdict(float)
    megabytes: dict[int, float] = defaultdict(float)
    for run in runs:
        is_method = run.role in METHODS
        passes = run.realisations + _PASSES * is_method
        seconds[run.point] += FILE_SECONDS + VALUE_SECONDS * run.cost.values * passes
        held = _COPIES + min(run.realisations, _GROUPS) if is_method else 1
        # Each copy has the total density too.
        megabytes[run.point] += 8e-6 * held * run.cost.values * (1 + 1 / rows)
        megabytes[run.point] += 8e-6 * _BOX_COPIES * run.cost.details * (method_of(run.role) is PDE)
    jobs = list(
        _pack([(point, seconds[point], megabytes[point], 1) for point in seconds], length / 2)
    )
    _link(jobs, simulations, runs)
    return {f"measure-{i}": job for i, job in enumerate(jobs)}
