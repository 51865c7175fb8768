"""How much of a run is done, and how long the rest will take."""

import time
from typing import TYPE_CHECKING, Any

from cellpop._analysis.cost import machine_speed_factor
from cellpop._fingerprint import kernel_folders

if TYPE_CHECKING:
    from cellpop._workflow.planning.snakefile_helpers import WorkflowHelper

# Seconds on one core of the jobs that the plan does not cost.
_SECONDS = {"figures": 3.0, "movie": 6.0, "fit_task": 10.0, "compile": 15.0}
_ANY_JOB = 0.6
_TRUSTED = 20.0  # the seconds of finished work at which the pace so far counts for half


class WorkEstimate:
    """Tracks a run's jobs, to estimate the share that is done and the time that is left.

    Work is counted in the plan's estimated seconds, and those are scaled by the pace so far.
    """

    def __init__(self, helper: "WorkflowHelper", workflow: Any) -> None:
        self.helper, self.workflow = helper, workflow
        self.jobs, self.finished, self.total, self.done, self.spent = 0, 0, 0.0, 0.0, 0.0
        self.pace = machine_speed_factor()
        self.running: dict[int, tuple[str, dict[str, str], float, float]] = {}

    def seconds(self, rule: str, wildcards: dict[str, str]) -> float:
        """Return a job's estimated seconds, before scaling for this machine's speed."""
        if plan := "job" in wildcards and self.helper.plans.get(wildcards["study"]):
            return _ANY_JOB + float(plan.jobs[wildcards["job"]]["seconds"])
        if rule == "compile" and any(
            any(folder.glob(f"{wildcards['kernel']}/*.nbc")) for folder in kernel_folders()
        ):
            return _ANY_JOB
        return _SECONDS.get(rule, _ANY_JOB)

    def expect(self, jobs: int) -> None:
        """Set the total number of jobs, and estimate again the work of those still to run."""
        self.jobs = jobs
        due = list(self.workflow.dag.needrun_jobs())
        self.total = self.done + sum(self.seconds(job.name, job.wildcards_dict) for job in due)

    def begin(self, job: int, rule: str, wildcards: dict[str, str]) -> None:
        """Record that the job with this Snakemake id has started."""
        self.running[job] = rule, wildcards, self.seconds(rule, wildcards), time.monotonic()

    def end(self, job: int) -> tuple[str, dict[str, str]]:
        """Record that a job has finished, and return its rule and wildcards."""
        rule, wildcards, seconds, began = self.running.pop(job, ("", {}, 0.0, time.monotonic()))
        self.finished += 1
        self.done += seconds
        self.spent += time.monotonic() - began
        return rule, wildcards

    @property
    def _slowness(self) -> float:
        return (self.spent + _TRUSTED * self.pace) / (self.done + _TRUSTED)

    @property
    def _side_by_side(self) -> int:
        return max(1, self.workflow.cores if self.workflow.local_exec else len(self.running))

    @property
    def undecided(self) -> float:
        """The most work that rounds which are not yet decided may add."""
        return sum(plan.most_later_seconds for plan in self.helper.plans.values())

    def most_later(self) -> float:
        """Return the seconds that the `undecided` work may add to the wait."""
        return self._slowness * self.undecided / self._side_by_side

    def status(self) -> tuple[float, float]:
        """Return the share of the work that is surely done, and the fewest seconds left."""
        now, running = time.monotonic(), list(self.running.values())
        slowness = self._slowness
        # A job that overruns its estimate keeps a tenth of it in hand.
        parts = [(min((now - began) / slowness, 0.9 * size), size) for *_, size, began in running]
        left = max(0.0, self.total - self.done - sum(part for part, _ in parts))
        longest = max((size - part for part, size in parts), default=0.0)
        share = (self.total - left) / max(self.total + self.undecided, 1e-9)
        return share, slowness * max(longest, left / self._side_by_side)
