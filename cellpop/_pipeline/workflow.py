"""What the Snakefile asks: which files to make, and each job's inputs and resources."""

import errno
import fcntl
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from cellpop._columns import OPTIONAL
from cellpop._errors import CellpopError
from cellpop._fingerprint import package_code
from cellpop._model.study import Study, read_study
from cellpop._pipeline.batching import Job
from cellpop._pipeline.cost import BASE_MEGABYTES
from cellpop._pipeline.finder import read_settings
from cellpop._pipeline.fitting import fit_key, read_fits, request_fit
from cellpop._pipeline.plan import RESULTS, Plan, clear_unfinished, make_plan, plan_file, save_plan
from cellpop._pipeline.survey import survey

_SLOWER_NODE = 5  # how much slower than the estimate a job may run before its time is up
_locks: dict[Path, IO[str]] = {}


@contextmanager
def _without_traceback() -> Iterator[None]:
    try:
        yield
    except CellpopError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(1) from None


def _lock(study: str) -> None:
    """Unlike Snakemake's own lock, this one dies with its process, so a killed run just resumes."""
    path = (RESULTS / study / "work" / "lock").absolute()
    if path in _locks:
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _locks[path] = path.open("w")
        fcntl.flock(_locks[path], fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise CellpopError(f"{RESULTS / study}: another run is working on this study") from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):  # no locks here
            raise CellpopError(f"{RESULTS / study}: cannot be written: {error.strerror}") from None


class Sweeps:
    """The main process checks and plans every study. A cluster node only reads the plans."""

    command = (sys.executable, "-P", "-m", "cellpop._pipeline")

    def __init__(self, config: Mapping[str, Any], is_main: bool, fit: Callable[..., Any]) -> None:
        """`fit(study=, key=)` waits for the checkpoint that fits a study."""
        self.studies: dict[str, Study] = {}
        self._plans: dict[str, Plan] = {}
        self._fit_keys: dict[str, str] = {}
        self._fit, self._is_main = fit, is_main
        self.kernels = f"{RESULTS}/.work/kernels-{package_code('_solvers')}.done"
        self.plot_code = package_code("_plots")
        if is_main:
            with _without_traceback():
                self._prepare(config)

    def _prepare(self, config: Mapping[str, Any]) -> None:
        paths, self._job_seconds = read_settings(config)
        self.studies = {path.stem: read_study(path) for path in paths}
        for name, study in self.studies.items():
            if (RESULTS / name).exists():
                _lock(name)
            if study.bounds:
                survey(study, study.points)
                self._fit_keys[name] = fit_key(study)
            else:
                self._plans[name] = make_plan(study, [], self._job_seconds)
        # Nothing is written until every study has passed.
        for name, study in self.studies.items():
            _lock(name)
            clear_unfinished(RESULTS / name)
            if study.bounds:
                request_fit(study, self._fit_keys[name])
            else:
                save_plan(self._plans[name])
            for warning in study.warnings.values() if study.bounds else self._plans[name].warnings:
                print(f"warning: {warning}", file=sys.stderr)

    def plan(self, study: str) -> Plan:
        if study not in self._plans:
            if not self._is_main:
                self._plans[study] = Plan.load(study)
            else:
                key = self._fit_keys[study]
                self._fit(study=study, key=key)
                with _without_traceback():
                    self._plans[study] = make_plan(
                        self.studies[study], read_fits(study, key), self._job_seconds
                    )
                    save_plan(self._plans[study])
        return self._plans[study]

    def targets(self, _: Any) -> list[str]:
        """Everything that the report links to."""
        files = []
        for name in self.studies if self._is_main else ():
            spec = self.studies[name].spec
            wanted = (spec.observations, spec.fit, spec.convergence)
            own = ["summary.nc", "profiles.nc", "figures", *["movie.mp4"] * spec.plots.movie]
            own += [
                f"{table}.csv"
                for table, is_wanted in zip(OPTIONAL, wanted, strict=True)
                if is_wanted
            ]
            files += [str(RESULTS / name / file) for file in own]
        return files

    def parts(self, wildcards: Any) -> list[str]:
        return [*map(str, self.plan(wildcards.study).parts), str(plan_file(wildcards.study))]

    def receipts(self, wildcards: Any) -> list[str]:
        plan = self.plan(wildcards.study)
        return [str(plan.output(job)) for job in self._job(wildcards)["needs"]]

    def _job(self, wildcards: Any) -> Job:
        return self.plan(wildcards.study).jobs[wildcards.job]

    def threads(self, wildcards: Any) -> int:
        return self._job(wildcards)["threads"]

    def memory(self, wildcards: Any, attempt: int) -> int:
        """Megabytes, doubled at each retry. Work on a whole study holds one point at a time."""
        if hasattr(wildcards, "job"):
            megabytes = self._job(wildcards)["megabytes"]
        elif hasattr(wildcards, "study") and not hasattr(wildcards, "key"):
            plan = self.plan(wildcards.study)
            megabytes = (
                BASE_MEGABYTES + plan.jobs["measure-0"]["megabytes"] + 0.01 * len(plan.points)
            )
        else:
            megabytes = 3 * BASE_MEGABYTES
        return int(math.ceil(megabytes) * 2 ** (attempt - 1))

    def minutes(self, wildcards: Any, attempt: int) -> int:
        if hasattr(wildcards, "job"):
            seconds = self._job(wildcards)["seconds"]
        elif hasattr(wildcards, "key"):
            seconds = 600
        elif hasattr(wildcards, "study"):
            plan = self.plan(wildcards.study)
            seconds = 60 + 0.05 * len(plan.points) + 0.2 * len(plan.coordinates["time"])
        else:
            seconds = 60
        return int(math.ceil(5 + _SLOWER_NODE * seconds / 60) * 2 ** (attempt - 1))
