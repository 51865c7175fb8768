"""A study's plan: the snapshot of the study, and the jobs that remain to be done for it.

The main Snakemake process writes it, and every job reads it. So a study file can be edited while
its sweep runs, and a cluster node never checks all the points again.
"""

import hashlib
import json
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from cellpop._errors import CellpopError
from cellpop._fingerprint import NUMERICS, package_code
from cellpop._methods import IBM, METHODS, PDE, has_own_lattice, method_of, realisations_of
from cellpop._model.identity import digest
from cellpop._model.model import Model
from cellpop._storage.atomic import UNFINISHED, write_text
from cellpop._storage.integrity import is_damaged
from cellpop._storage.run_folders import RunFolder, Span, VerifiedStep
from cellpop._study.study import Study, at_point
from cellpop._study.sweep import Point
from cellpop._workflow.planning.batching import (
    Job,
    job_length,
    measurement_jobs,
    simulation_jobs,
    wait_for_steps,
)
from cellpop._workflow.planning.rounds import (
    Round,
    first_round,
    forget_other_rounds,
    most_later_seconds,
)
from cellpop._workflow.planning.run_roles import folder_for, model_for
from cellpop._workflow.planning.runs import Run, survey


@dataclass
class Plan:
    """A snapshot of a study, with the folders of its runs and the jobs that make its results."""

    results: Path  # the study's folder; not saved, so that it can be moved
    signature: str  # a hash of all that the plan was made from, apart from the stored runs
    name: str  # of the folder for its jobs' outputs
    path: str  # of the study file
    text: str  # of the study file
    data: str  # a hash of its data files
    points: list[Point]
    fits: list[dict[str, Any]]
    folders: list[dict[str, str]]  # for each point, by role; see `verified_folders`
    steps: list[float]  # the time steps that name those folders; first guesses until verified
    counts: list[int]  # of each point's realisations
    coordinates: dict[str, list[float]]
    ends: list[float]  # each point's last saved time
    warnings: list[str]
    jobs: dict[str, Job]
    round: str  # the name of the round that is decided from its results; "" if they are final
    most_later_seconds: float  # that later rounds may take
    thresholds: list[dict[str, Any]]

    @classmethod
    def load(cls, results: Path) -> "Plan":
        """Return the plan that is saved in a study's results folder."""
        return cls(results, **json.loads(plan_file(results).read_text("utf-8")))

    @cached_property
    def study(self) -> Study:
        """The study as it was when it was planned."""
        return Study(Path(self.path), self.text)

    def output(self, job: str) -> Path:
        """Return the path of the named job's output.

        For a measurement that is a zip archive of results. For a simulation it is a receipt: a
        small file that lists the job's runs and marks it as done.
        """
        return (
            self.results
            / "work"
            / self.name
            / f"{job}.{'zip' if job.startswith('measure') else 'done'}"
        )

    @property
    def archives(self) -> list[Path]:
        """The paths of the archives of result chunks, one for each measurement job."""
        return [self.output(job) for job in self.jobs if job.startswith("measure")]

    def values(self, point: int, role: str = PDE.name) -> Point:
        """Return the swept values at this point number, with any estimates that `role` runs at."""
        return self.points[point] | fitted(self.fits, point, role)

    def verified_step(self, point: int) -> VerifiedStep | None:
        """Return the outcome of a point's step check, or None if it has none yet."""
        name = self.folders[point].get("step_check")
        return RunFolder(self.results / name).verified_step() if name else None

    def step(self, point: int) -> float:
        """Return a point's verified time step, or else the planned one."""
        return (self.verified_step(point) or VerifiedStep(self.steps[point], "")).step

    def model(self, point: int, role: str, step: float | None = None) -> Model:
        """Return the model that a role solves at a point, at the verified step or the one given."""
        model = self.study.ranges(self.values(point, role), has_own_lattice(role)).model
        return model_for(role, model, step or self.step(point), self.study)

    def verified_folders(self, point: int) -> dict[str, str]:
        """Return a point's run folders by role, relative to `results`, at its verified step.

        A folder's name depends on the time step. So if that has changed since planning, the
        fixed-step methods have other folders than those in `folders`.
        """
        folders = self.folders[point]
        if self.step(point) == self.steps[point]:
            return folders
        moved = (role for role in folders if role in METHODS and METHODS[role].fixed_step)
        return folders | {role: folder_for(role, self.model(point, role)) for role in moved}

    def step_warnings(self) -> list[str]:
        """Return the warnings of the finished checks of automatically chosen time steps."""
        if self.study.spec.time.step is not None:
            return []
        found = (
            (self.values(point), self.verified_step(point)) for point in range(len(self.points))
        )
        return [
            step_warning(self.study, at, verified)
            for at, verified in found
            if verified and verified.warning
        ]

    def count(self, point: int, role: str) -> int:
        """Return the number of realisations that a role has at a point."""
        return realisations_of(role, self.counts[point])

    def check_data(self) -> None:
        """Raise `CellpopError` if a data file has changed since planning."""
        if data_digest(self.study) != self.data:
            raise CellpopError(f"{self.path}: a data file changed during the run; run again")

    def is_sound(self) -> bool:
        """Return whether every run is stored, has failed, or is due from an unfinished job.

        The archives that are there must be whole, too.
        """
        if any(map(is_damaged, self.archives)):
            return False
        done = {name for name in self.jobs if self.output(name).exists()}
        # Snakemake does not go back for a lost receipt once a job that needed it has finished.
        done |= {need for name in done for need in self.jobs[name]["needs"]}
        due: dict[str, list[Span]] = {}
        for name, job in self.jobs.items():
            if not name.startswith("measure") and name not in done:
                for point, role, folder, first, stop in job["tasks"]:
                    due.setdefault(folder, []).append((first, stop))
                    if role == "step_check" and "mean_field" in self.folders[point]:
                        due[self.folders[point]["mean_field"]] = [(0, 1)]
        return self.has_runs(due)

    def has_runs(self, due: dict[str, list[Span]]) -> bool:
        """Return whether every run is stored or has failed, apart from the spans that are `due`.

        `due` maps a run folder to half-open ranges of realisations that jobs will still make.
        """
        return not any(
            RunFolder(self.results / folder).to_do(
                self.count(point, role), due.get(planned[role], [])
            )
            for point, planned in enumerate(self.folders)
            for role, folder in self.verified_folders(point).items()
        )


def plan_file(results: Path) -> Path:
    """Return the path of the saved plan, in the study's folder `results`."""
    return results / "work" / "plan.json"


def fitted(fits: list[dict[str, Any]], point: int, role: str) -> Point:
    """Return the estimates, by parameter, for a role at this point number; `{}` with no fit.

    `fits` has one entry for each point. If both the mean field and the PDE are fitted, the runs on
    the lattice take the mean field's estimates, and the others take the PDE's.
    """
    rows = fits[point]["rows"] if fits else []
    return {
        row["parameter"]: row["estimate"] for row in rows[:: 1 if has_own_lattice(role) else -1]
    }


def _checksum(path: Path) -> str:
    """Return a file's SHA-256, or "" if it cannot be read, which checking the study reports."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() if path.is_file() else ""
    except OSError:
        return ""


def data_digest(study: Study) -> str:
    """Return a hash of the data files' names, as the study gives them, and contents."""
    folder = study.path.parent
    return digest(
        {
            str(path.relative_to(folder) if path.is_relative_to(folder) else path): _checksum(path)
            for path in study.data_files
        }
    )


def step_warning(study: Study, point: Point, verified_step: VerifiedStep) -> str:
    """Return a step check's warning, with its place in the study file and its point."""
    return f"{study.document.place(('time',))}: {verified_step.warning}{at_point(point)}"


def jobs_to_do(study: Study, results: Path, runs: list[Run], length: float) -> dict[str, Job]:
    """Return simulation jobs of about `length` seconds for the runs that are not stored.

    Points with the same model share their runs.
    """
    by_size = sorted(runs, key=lambda run: (run.realisations, -run.point))
    distinct = {run.folder: run for run in by_size}  # the first point's of those with the most
    stored = {f"{folder.parent.name}/{folder.name}" for folder in results.glob("*/*-*")}
    unstored = {
        name: RunFolder(results / name).to_do(run.realisations)
        if name in stored
        else [(0, run.realisations)]
        for name, run in distinct.items()
    }
    unchecked = {run.point for run in runs if run.role == "step_check" and unstored[run.folder]}
    chosen = study.spec.time.step is None
    missing = []
    for run in (run for run in runs if distinct[run.folder] is run):
        spans = unstored[run.folder]
        if run.point in unchecked and run.role == "mean_field":
            spans = []  # the check stores it on its way
        elif run.point in unchecked and method_of(run.role).random and chosen:
            spans = [(0, run.realisations)]  # what is stored may be at another step
        missing += [(run, span) for span in spans]
    jobs = simulation_jobs(missing, length)
    if chosen:
        wait_for_steps(jobs, runs)
    return jobs


def make_plan(
    study: Study,
    results: Path,
    fits: list[dict[str, Any]],
    job_seconds: float | None,
    stage: Round | None = None,
) -> Plan:
    """Return the study's saved plan if it still holds, or else a new one, which is not yet saved.

    So a finished study has nothing to be done. `job_seconds` overrides the length of a job.
    `fits` has an entry for each of the study's own points. `stage` is the round to plan, if the
    study has several.
    """
    data = data_digest(study)
    code = package_code(*NUMERICS)
    signature = digest([str(study.path), study.text, data, code, fits, job_seconds, stage])
    try:
        saved = Plan.load(results)
        if saved.signature == signature and saved.is_sound():
            return saved
    except (OSError, ValueError, TypeError):
        pass  # none yet, or another release's
    stage = stage or first_round(study)
    swept, counts = map(list, zip(*stage.trials, strict=True))
    if fits:
        fit_at = dict(zip(map(digest, study.points), fits, strict=True))
        fits = [fit_at[digest(point)] for point in swept]
    points, off_lattice = (
        [point | fitted(fits, i, method.name) for i, point in enumerate(swept)]
        for method in (IBM, PDE)
    )
    found = survey(
        study,
        points,
        lambda check, _: RunFolder(results / check.folder).verified_step(),
        off_lattice,
        counts,
    )
    length = job_length(found.runs) if job_seconds is None else job_seconds
    jobs = jobs_to_do(study, results, found.runs, length)
    folders: list[dict[str, str]] = [{} for _ in swept]
    for run in found.runs:
        folders[run.point][run.role] = run.folder
    return Plan(
        results=results,
        signature=signature,
        name=f"plan-{digest([signature, jobs])[:8]}",
        path=str(study.path),
        text=study.text,
        data=data,
        points=swept,
        fits=fits,
        folders=folders,
        steps=found.steps,
        counts=counts,
        coordinates=found.coordinates,
        ends=found.ends,
        warnings=[*found.warnings, *(stage.warnings or ())],
        jobs=jobs | measurement_jobs(found.runs, jobs, length, found.rows),
        round=stage.name,
        most_later_seconds=most_later_seconds(study, stage, found) if stage.name else 0.0,
        thresholds=stage.thresholds or [],
    )


def save_plan(plan: Plan) -> None:
    """Write the plan, and delete the job outputs of earlier plans and revisions.

    A plan that is unchanged and sound is left alone, so that its file keeps its date.
    """
    path = plan_file(plan.results)
    text = json.dumps({k: getattr(plan, k) for k in plan.__dataclass_fields__ if k != "results"})
    if not (path.exists() and path.read_bytes() == text.encode() and plan.is_sound()):
        for folder in path.parent.glob("plan-*"):
            shutil.rmtree(folder, ignore_errors=True)
        write_text(path, text)
    if plan.round:
        forget_other_rounds(plan.results, plan.round)


def clear_unfinished(results: Path) -> None:
    """Delete the temporary files that interrupted writes have left in a study's folder."""
    for leftover in results.rglob(UNFINISHED):
        leftover.unlink(missing_ok=True)
