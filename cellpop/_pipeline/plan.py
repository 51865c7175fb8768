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
from cellpop._fingerprint import package_code
from cellpop._model.model import digest
from cellpop._model.points import Point
from cellpop._model.study import Study
from cellpop._pipeline.batching import Job, job_length, measurement_jobs, simulation_jobs
from cellpop._pipeline.survey import Run, survey
from cellpop._storage.atomic import UNFINISHED, write_text
from cellpop._storage.store import RunFolder, Span

RESULTS = Path("results")


@dataclass
class Plan:
    results: Path  # the study's folder; not saved, so that it can be moved
    signature: str  # of all that the plan was made from, apart from the stored runs
    name: str  # of the folder for its receipts and parts
    path: str
    text: str
    data: str
    points: list[Point]
    fits: list[dict[str, Any]]
    folders: list[dict[str, str]]  # for each point, by role
    realisations: int
    coordinates: dict[str, list[float]]
    ends: list[float]
    warnings: list[str]
    jobs: dict[str, Job]

    @classmethod
    def load(cls, results: Path) -> "Plan":
        return cls(results, **json.loads(plan_file(results).read_text("utf-8")))

    @cached_property
    def study(self) -> Study:
        return Study(Path(self.path), self.text)

    def output(self, job: str) -> Path:
        return (
            self.results
            / "work"
            / self.name
            / f"{job}.{'zip' if job.startswith('measure') else 'done'}"
        )

    @property
    def parts(self) -> list[Path]:
        return [self.output(job) for job in self.jobs if job.startswith("measure")]

    def values(self, point: int) -> Point:
        """The swept and the fitted parameters."""
        return self.points[point] | fitted(self.fits, point)

    def count(self, role: str) -> int:
        return self.realisations if role == "ibm" else 1

    def check_data(self) -> None:
        if data_digest(self.study) != self.data:
            raise CellpopError(f"{self.path}: a data file changed during the run; run again")

    def is_sound(self) -> bool:
        """Whether every run is stored, or still due from one of the jobs."""
        done = {name for name in self.jobs if self.output(name).exists()}
        # Snakemake does not go back for a lost receipt once a job that needed it has finished.
        done |= {need for name in done for need in self.jobs[name]["needs"]}
        due: dict[str, list[Span]] = {}
        for name, job in self.jobs.items():
            if not name.startswith("measure") and name not in done:
                for _, _, folder, first, stop in job["tasks"]:
                    due.setdefault(folder, []).append((first, stop))
        return self.has_runs(due)

    def has_runs(self, due: dict[str, list[Span]]) -> bool:
        """Whether every run is stored, apart from those that are `due`."""
        return not any(
            _gaps(self.results, folder, self.count(role), due.get(folder, []))
            for folders in self.folders
            for role, folder in folders.items()
        )


def plan_file(results: Path) -> Path:
    return results / "work" / "plan.json"


def fitted(fits: list[dict[str, Any]], point: int) -> Point:
    return {name: row[0] for name, row in fits[point]["estimates"].items()} if fits else {}


def _checksum(path: Path) -> str:
    """A file that cannot be read counts as empty here; checking the study reports it."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest() if path.is_file() else ""
    except OSError:
        return ""


def data_digest(study: Study) -> str:
    """Of each data file's name, as the study gives it, and content. Dates play no part."""
    folder = study.path.parent
    return digest(
        {
            str(path.relative_to(folder) if path.is_relative_to(folder) else path): _checksum(path)
            for path in study.data_files
        }
    )


def _gaps(results: Path, name: str, count: int, due: list[Span]) -> list[Span]:
    folder = RunFolder(results / name)
    gaps = folder.missing((0, count), due)
    return [] if gaps and folder.failure(count) else gaps


def missing_runs(results: Path, runs: list[Run]) -> list[tuple[Run, Span]]:
    """Points with the same model share their runs."""
    distinct = {run.folder: run for run in reversed(runs)}
    return [
        (run, gap)
        for run in runs
        if distinct[run.folder] is run
        for gap in _gaps(results, run.folder, run.realisations, [])
    ]


def make_plan(
    study: Study, results: Path, fits: list[dict[str, Any]], job_seconds: float | None
) -> Plan:
    """The saved plan if it still holds, so that a finished study has nothing to be done."""
    data = data_digest(study)
    code = package_code("_input", "_model", "_solvers", "_storage", "_measure", "_pipeline")
    signature = digest([str(study.path), study.text, data, code, fits, job_seconds])
    try:
        saved = Plan.load(results)
        if saved.signature == signature and saved.is_sound():
            return saved
    except (OSError, ValueError, TypeError):
        pass  # none yet, or another release's
    found = survey(study, [point | fitted(fits, i) for i, point in enumerate(study.points)])
    length = job_length(found.runs) if job_seconds is None else job_seconds
    jobs = simulation_jobs(missing_runs(results, found.runs), length)
    folders: list[dict[str, str]] = [{} for _ in study.points]
    for run in found.runs:
        folders[run.point][run.role] = run.folder
    return Plan(
        results=results,
        signature=signature,
        name=f"plan-{digest([signature, jobs])[:8]}",
        path=str(study.path),
        text=study.text,
        data=data,
        points=study.points,
        fits=fits,
        folders=folders,
        realisations=study.spec.realisations,
        coordinates=found.coordinates,
        ends=found.ends,
        warnings=found.warnings,
        jobs=jobs | measurement_jobs(found.runs, jobs, length),
    )


def save_plan(plan: Plan) -> None:
    """An unchanged plan keeps its file's date. A new one clears away the old one's work."""
    path = plan_file(plan.results)
    text = json.dumps({k: getattr(plan, k) for k in plan.__dataclass_fields__ if k != "results"})
    if not (path.exists() and path.read_bytes() == text.encode() and plan.is_sound()):
        for folder in path.parent.glob("plan-*"):
            shutil.rmtree(folder, ignore_errors=True)
        write_text(path, text)


def clear_unfinished(results: Path) -> None:
    for leftover in results.rglob(UNFINISHED):
        leftover.unlink(missing_ok=True)
