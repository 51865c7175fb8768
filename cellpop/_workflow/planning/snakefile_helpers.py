"""Answer the Snakefile's questions: which files to make, and each job's inputs and resources."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cellpop._errors import CellpopError
from cellpop._fingerprint import KERNELS, package_code
from cellpop._forking import may_fork
from cellpop._study.study import Study, checked_study, read_study
from cellpop._workflow.cluster.names import check_names
from cellpop._workflow.planning import resources, staleness
from cellpop._workflow.planning.batching import Job
from cellpop._workflow.planning.files import INDEX, RESULTS, VERDICT, stamp
from cellpop._workflow.planning.fits import (
    fit_key,
    fit_tasks,
    fit_warnings,
    present_plan,
    request_fit,
    task_file,
)
from cellpop._workflow.planning.plan import Plan, clear_unfinished, plan_file, save_plan
from cellpop._workflow.planning.settings import module_settings, read_settings

_STAGES = 10


@contextmanager
def without_traceback() -> Iterator[None]:
    """Turn a `CellpopError` raised inside into a printed message and exit status 1."""
    try:
        yield
    except CellpopError as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(1) from None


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
    are. `wait(rule, **wildcards)` waits for a checkpoint.
    """

    def __init__(self, workflow: Any, config: Mapping[str, Any], wait: Callable[..., Any]) -> None:
        index = workflow.modifier.path_modifier.replace_prefix(f"{RESULTS}/{INDEX}")
        self.results = Path(index).parent
        self.command = (sys.executable, "-P", "-m", "cellpop._workflow.jobs", str(self.results))
        self.compiled = f"{RESULTS}/.work/{{kernel}}-{package_code(*KERNELS)}.done"
        self.studies: dict[str, Study] = {}
        self._plans: dict[str, Plan] = {}
        # The keys of fits still to be done. Until then a plan is a draft, at the starting values.
        self._pending: dict[str, str] = {}
        self._tasks: dict[str, dict[str, list[str]]] = {}
        self._workflow, self._wait = workflow, wait
        self.warnings: list[str] = []
        self.say: Callable[[str], None] = lambda text: print(text, file=sys.stderr)
        self._config = config
        self.requests = resources.Requests(lambda: workflow.local_exec and not workflow.dryrun)
        self.late_warnings: Callable[[], list[str]] = list  # those of a cluster's scheduler

    def prepare(self, lock: Callable[[list[str]], None]) -> None:
        """Check and plan every study, before any job starts.

        This calls `lock` with the studies' names, and writes each one's plan or the request for its
        fit. An invalid study prints its error and exits with status 1.
        """
        read = read_settings if self._workflow.modifier.is_main_snakefile() else module_settings
        with without_traceback():
            self._prepare(*read(self._config, _project(self._workflow)), lock)

    def _prepare(
        self, paths: list[Path], job_seconds: float | None, lock: Callable[[list[str]], None]
    ) -> None:
        self._job_seconds = job_seconds
        self.studies = {path.stem: read_study(path) for path in paths}
        lock([name for name in self.studies if (self.results / name).exists()])
        for name, study in self.studies.items():
            self._plans[name] = present_plan(study, self.results / name, job_seconds)
            if study.bounds and not self._plans[name].fits:
                self._pending[name] = fit_key(study)
        # Nothing is written until every study has passed.
        lock(list(self.studies))
        for name, plan in self._plans.items():
            clear_unfinished(plan.results)
            if self._checkpoint(name) or not staleness.is_intact(plan):
                staleness.request_revision(plan)
            if name in self._pending:
                request_fit(self.studies[name], plan.results, self._pending[name])
            else:
                save_plan(plan)
            self._warn(name)
        staleness.request_index(self.results, list(self.studies))

    def _checkpoint(self, name: str) -> tuple[str, str] | None:
        """Return the rule and the key of the checkpoint that a study waits for, if any."""
        if name in self._pending:
            return "fit", self._pending[name]
        return ("decide", stage) if (stage := self._plans[name].round) else None

    def _advance(self, name: str) -> bool:
        """Plan a study again after a checkpoint, and return whether that has left its result."""
        passed, earlier = self._checkpoint(name), self._plans[name]
        earlier.check_data()
        # Read afresh, so that the warnings are those of this plan, whatever came before.
        study = checked_study(Path(earlier.path), earlier.text)
        self._plans[name] = plan = present_plan(study, earlier.results, self._job_seconds)
        if plan.fits:
            self._pending.pop(name, None)
        return self._checkpoint(name) != passed

    def _warn(self, name: str) -> None:
        """Record and print those of a study's warnings that are new."""
        plan = self._plans[name]
        for warning in (
            *plan.warnings,
            *fit_warnings(plan),
            *plan.step_warnings(),
        ):
            if warning not in self.warnings:
                self.warnings.append(warning)
                self.say(f"warning: {warning}")

    def all_warnings(self) -> list[str]:
        """Return the warnings of all plans, with any from step checks and from a cluster."""
        for name in self.plans:
            self._warn(name)
        return [*self.late_warnings(), *self.warnings]

    def plan(self, study: str) -> Plan:
        """Return a study's plan, which a cluster node loads from disk."""
        if study not in self._plans:
            with without_traceback():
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

    @property
    def verdicts(self) -> list[str]:
        """The files that mark each study as having no failed run."""
        return [str(RESULTS / name / VERDICT) for name in self.studies]

    def stamp(self, wildcards: Any) -> list[str]:
        """Return, as a rule's input, the file that marks the study's stale outputs as deleted.

        The list is empty on a cluster node, which gets a job only once that file is there.
        """
        if not self._workflow.local_exec and (study := self.studies.get(wildcards.study)):
            # The executor is not known while the Snakefile is read, and every study comes here.
            with without_traceback():
                check_names(study.path)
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

        A study first waits for any fit and for its rounds, and is planned again after each.
        """
        name = wildcards.study
        while name in self.studies and (checkpoint := self._checkpoint(name)):
            rule, key = checkpoint
            self._wait(rule, study=name, key=key)
            with without_traceback():
                if not self._advance(name):
                    if self._workflow.touch or self._workflow.dryrun:
                        return []  # these pass a checkpoint without running it
                    lost = "fit" if rule == "fit" else "last round"
                    raise CellpopError(
                        f"{self.results / name}: the {lost} cannot be read; run again"
                    )
                save_plan(self._plans[name])
            if not self._checkpoint(name):  # the last plan has every round's warnings
                self._warn(name)
        return self._measured(self.plan(name))

    def round_inputs(self, wildcards: Any) -> list[str]:
        """Return the archives and the plan from which a round is decided; none once it is."""
        plan = self.plan(wildcards.study)
        return self._measured(plan) if plan.round == wildcards.key else []

    def _measured(self, plan: Plan) -> list[str]:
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
        """Return the processes for a study's figures: 2 for the last of a local run, and else 1.

        While other studies keep the cores busy, a job that asked for several would starve. On a
        cluster, a second core would only lengthen the wait in the queue.
        """
        is_last = list(self.studies)[-1:] == [wildcards.study]
        return 2 if is_last and self._workflow.local_exec and may_fork() else 1

    def threads(self, wildcards: Any) -> int:
        """Return the threads that the plan gives a simulation job."""
        return self._job(wildcards)["threads"]

    def _needs(self, job: str, wildcards: Any) -> resources.Needs:
        if not self.studies:  # a cluster's node has been granted its limits already
            return resources.Needs()
        if job == "planned":
            return resources.of_planned_job(self.plan(wildcards.study), wildcards.job)
        if job == "fit_task":
            return resources.of_fit_task(self.studies[wildcards.study], wildcards.task)
        if job in ("tables", "profiles", "figures", "movie"):
            return resources.of_whole_study(self.plan(wildcards.study), job)
        return resources.Needs()

    def limits(self, job: str = "small") -> dict[str, Callable[..., int]]:
        """Return a rule's resources: the functions that give its megabytes and its minutes.

        `job` is "planned" for the jobs of a plan, or else the name of a rule with needs of its own.
        """

        def limit(request: Callable[..., int]) -> Callable[..., int]:
            return lambda wildcards, attempt, rulename: request(
                self._needs(job, wildcards), rulename, wildcards, attempt
            )

        return {"mem_mb": limit(self.requests.megabytes), "runtime": limit(self.requests.minutes)}
