"""Answer the Snakefile's questions: which files to make, and each job's inputs and resources."""

import errno
import fcntl
import math
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from cellpop._analysis.cost import BASE_MEGABYTES
from cellpop._errors import CellpopError
from cellpop._fingerprint import KERNELS, package_code
from cellpop._methods import IBM, MEAN_FIELD, PARTICLES, PDE
from cellpop._study.study import Study, read_study
from cellpop._workflow.planning import staleness
from cellpop._workflow.planning.batching import Job
from cellpop._workflow.planning.files import INDEX, RESULTS, stamp
from cellpop._workflow.planning.fits import (
    fit_key,
    fit_tasks,
    fit_warnings,
    read_fits,
    request_fit,
    task_file,
)
from cellpop._workflow.planning.plan import Plan, clear_unfinished, make_plan, plan_file, save_plan
from cellpop._workflow.planning.settings import module_settings, read_settings

_SLOWER_NODE = 5  # how much slower than the estimate a job may run before its time is up
# With the usual doubling, two retries let a check reach its shortest step or finest grid.
_LONGER_CHECK = 4
_STAGES = 10
_locks: dict[Path, IO[str]] = {}


@contextmanager
def _without_traceback() -> Iterator[None]:
    """Turn a `CellpopError` raised inside into a printed message and exit status 1."""
    try:
        yield
    except CellpopError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(1) from None


def _lock(results: Path) -> None:
    """Lock a study's folder for this process, or raise `CellpopError` if another holds it.

    Unlike Snakemake's own lock, this one dies with its process, so a killed run just resumes.
    """
    path = (results / "work" / "lock").absolute()
    if path in _locks:
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        _locks[path] = path.open("w")
        fcntl.flock(_locks[path], fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise CellpopError(f"{results}: another run is working on this study") from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):  # no locks here
            raise CellpopError(f"{results}: cannot be written: {error.strerror}") from None


def _project(workflow: Any) -> Path | None:
    """Return the folder of the Snakefile's project if Snakemake has --directory, or else None."""
    if workflow.overwrite_workdir is None:
        return None
    folder = Path(str(workflow.basedir))
    return folder.parent if folder.name == "workflow" else folder


class WorkflowHelper:
    """Holds the studies' plans, and gives the rules their inputs, priorities and resources.

    The main process checks and plans every study. A cluster node only reads the plans. Rules name
    files under results/, and Snakemake adds a module's prefix to them. `results` is where they then
    are. `fit(study=, key=)` waits for the checkpoint that fits a study.
    """

    def __init__(self, workflow: Any, config: Mapping[str, Any], fit: Callable[..., Any]) -> None:
        index = workflow.modifier.path_modifier.replace_prefix(f"{RESULTS}/{INDEX}")
        self.results = Path(index).parent
        self.command = (sys.executable, "-P", "-m", "cellpop._workflow.jobs", str(self.results))
        self.compiled = f"{RESULTS}/.work/{{kernel}}-{package_code(*KERNELS)}.done"
        self.studies: dict[str, Study] = {}
        self._plans: dict[str, Plan] = {}
        # The keys of fits still to be done. Until then a plan is a draft, at the starting values.
        self._pending: dict[str, str] = {}
        self._tasks: dict[str, dict[str, list[str]]] = {}
        self._workflow, self._fit = workflow, fit
        self.warnings: list[str] = []
        self.say: Callable[[str], None] = lambda text: print(text, file=sys.stderr)
        self._config = config

    def prepare(self) -> None:
        """Check and plan every study, before any job starts.

        This locks each study's results folder, and writes its plan or the request for its fit. An
        invalid study prints its error and exits with status 1.
        """
        read = read_settings if self._workflow.modifier.is_main_snakefile() else module_settings
        with _without_traceback():
            self._prepare(*read(self._config, _project(self._workflow)))

    def _prepare(self, paths: list[Path], job_seconds: float | None) -> None:
        self._job_seconds = job_seconds
        self.studies = {path.stem: read_study(path) for path in paths}
        for name, study in self.studies.items():
            if (self.results / name).exists():
                _lock(self.results / name)
            self._plans[name] = make_plan(study, self.results / name, [], job_seconds)
            if study.bounds:
                self._pending[name] = fit_key(study)
                self._adopt_fit(name)
        # Nothing is written until every study has passed.
        for name, plan in self._plans.items():
            _lock(plan.results)
            clear_unfinished(plan.results)
            if name in self._pending or not staleness.is_intact(plan):
                staleness.request_revision(plan)
            if name in self._pending:
                request_fit(self.studies[name], plan.results, self._pending[name])
            else:
                save_plan(plan)
            self._warn(name)
        staleness.request_index(self.results, list(self.studies))

    def _adopt_fit(self, name: str) -> bool:
        """Plan a study again at its estimates if its fit is stored, and return whether it is."""
        draft = self._plans[name]
        if fits := read_fits(draft.results, self._pending[name]):
            draft.check_data()
            self._plans[name] = make_plan(
                self.studies[name], draft.results, fits, self._job_seconds
            )
            del self._pending[name]
        return bool(fits)

    def _warn(self, name: str) -> None:
        """Record and print those of a study's warnings that are new."""
        plan = self._plans[name]
        for warning in (
            *plan.warnings,
            *fit_warnings(self.studies[name], plan.fits),
            *plan.step_warnings(),
        ):
            if warning not in self.warnings:
                self.warnings.append(warning)
                self.say(f"warning: {warning}")

    def all_warnings(self) -> list[str]:
        """Return the warnings of all plans, with those that step checks have added since."""
        for name in self.plans:
            self._warn(name)
        return self.warnings

    def plan(self, study: str) -> Plan:
        """Return a study's plan, which a cluster node loads from disk."""
        if study not in self._plans:
            with _without_traceback():
                if self.studies:
                    raise CellpopError(f"{self.results / study}: not among the studies to run")
                self._plans[study] = Plan.load(self.results / study)
        return self._plans[study]

    @property
    def plans(self) -> dict[str, Plan]:
        """The plans of the studies that wait for no fit, by name."""
        return {name: plan for name, plan in self._plans.items() if name not in self._pending}

    def _named(self, path: Path) -> str:
        """Return a path as a rule names it, under results/ and without a module's prefix."""
        return str(RESULTS / path.relative_to(self.results))

    def _stamp(self, study: str) -> str:
        return str(RESULTS / study / stamp(staleness.revision_of(self.plan(study))))

    @property
    def targets(self) -> list[str]:
        """The files that the report needs: every study's revision stamp and outputs."""
        files = [self._stamp(name) for name in self.studies]
        for name, study in self.studies.items():
            files += [str(RESULTS / name / file) for file in staleness.outputs(study)]
        return files

    def stamp(self, wildcards: Any) -> list[str]:
        """Return, as a rule's input, the file that marks the study's stale outputs as deleted.

        The list is empty on a cluster node, which gets a job only once that file is there.
        """
        return [self._stamp(wildcards.study)] if self.studies else []

    def fit_inputs(self, wildcards: Any) -> list[str]:
        """Return the task results that a fit task waits for, or all of them for the fit itself."""
        if not (study := self.studies.get(wildcards.study)):
            return []
        if study.name not in self._tasks:
            self._tasks[study.name] = fit_tasks(study)
        tasks = self._tasks[study.name]
        names = tasks[wildcards.task] if hasattr(wildcards, "task") else tasks
        return [str(task_file(RESULTS / wildcards.study, wildcards.key, name)) for name in names]

    def archives(self, wildcards: Any) -> list[str]:
        """Return a study's archives of result chunks and its plan, as a rule's inputs.

        A study with a fit first waits for that checkpoint, and is then planned at its estimates.
        """
        name = wildcards.study
        if name in self._pending:
            self._fit(study=name, key=self._pending[name])
            with _without_traceback():
                if not self._adopt_fit(name):
                    if self._workflow.touch or self._workflow.dryrun:
                        return []  # these pass the checkpoint without fitting
                    raise CellpopError(f"{self.results / name}: the fit cannot be read; run again")
                save_plan(self._plans[name])
            self._warn(name)
        plan = self.plan(name)
        return [self._named(path) for path in (*plan.archives, plan_file(plan.results))]

    def receipts(self, wildcards: Any) -> list[str]:
        """Return the files that mark as done the simulation jobs that a job waits for."""
        plan = self.plan(wildcards.study)
        return [self._named(plan.output(job)) for job in self._job(wildcards)["needs"]]

    def _job(self, wildcards: Any) -> Job:
        return self.plan(wildcards.study).jobs[wildcards.job]

    def kernels(self, wildcards: Any) -> list[str]:
        """Return the files that mark as compiled the kernels that a simulation job needs."""
        return [self.compiled.format(kernel=name) for name in self._job(wildcards)["kernels"]]

    def priority(self, stage: int) -> Callable[[Any], int]:
        """Return the function that gives a job's Snakemake priority, for a rule at this `stage`.

        Studies go one after another, and within each the later stages first, so that each study can
        be looked at as early as may be.
        """

        def of(wildcards: Any) -> int:
            names = list(reversed(self.studies))
            return stage + _STAGES * (
                names.index(wildcards.study) if wildcards.study in names else 0
            )

        return of

    @property
    def first(self) -> int:
        """The highest priority, for the jobs that every study waits for."""
        return _STAGES * (len(self.studies) + 1)

    def drawing_threads(self, wildcards: Any) -> int:
        """Return the threads for a study's figures: 2 for the last study, and otherwise 1.

        While other studies keep the cores busy, a job that asked for several would starve. More
        than two might not fit a cluster's smallest node.
        """
        return 2 if list(self.studies)[-1:] == [wildcards.study] else 1

    def threads(self, wildcards: Any) -> int:
        """Return the threads that the plan gives a simulation job."""
        return self._job(wildcards)["threads"]

    def memory(self, wildcards: Any, attempt: int) -> int:
        """Return a job's memory in megabytes, doubled at each retry. `attempt` counts from 1.

        A job on a whole study holds one point at a time, so it gets little more than a measurement.
        """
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
        """Return a job's time limit in minutes, with a margin, at least doubled at each retry."""
        if hasattr(wildcards, "job"):
            plan, job = self.plan(wildcards.study), self._job(wildcards)
            seconds = job["seconds"]
            if wildcards.job.startswith((IBM.name, PARTICLES.name)) and job["needs"]:
                # Snakemake asks again when the job is ready, and its steps are then known.
                seconds *= max(plan.steps[task[0]] / plan.step(task[0]) for task in job["tasks"])
            elif wildcards.job.startswith((MEAN_FIELD.name, PDE.name)):
                seconds *= _LONGER_CHECK ** (attempt - 1)
        elif hasattr(wildcards, "key"):
            seconds = 600
        elif hasattr(wildcards, "study"):
            plan = self.plan(wildcards.study)
            seconds = 60 + 0.05 * len(plan.points) + 0.2 * len(plan.coordinates["time"])
        else:
            seconds = 60
        return int(math.ceil(5 + _SLOWER_NODE * seconds / 60) * 2 ** (attempt - 1))
