"""Explain each failed job, in the scheduler's words if it has any, and decide what a retry gets."""

import re
import time
from contextlib import suppress
from logging import Filter, LogRecord
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from snakemake_interface_logger_plugins.common import LogEvent

from cellpop._workflow.cluster import slurm
from cellpop._workflow.cluster.job_status import reason_file
from cellpop._workflow.jobs.progress import error_in
from cellpop._workflow.planning.resources import MEMORY, TIME

if TYPE_CHECKING:
    from cellpop._workflow.planning.snakefile_helpers import WorkflowHelper

# What a job lacked, by the words of its failure. With any other words it may have lacked either.
_SHORTAGES: dict[str, set[str]] = {
    r"NODE_FAIL|BOOT_FAIL|PREEMPT|was not accepted": set(),
    r"OUT_OF_MEMORY|memory|oom.kill": {MEMORY},
    r"TIMEOUT|TIME LIMIT|walltime|processor time": {TIME},
}
_ACCEPTED = re.compile(r"has been submitted with SLURM|^Submitted (group )?job")
_LAST_LINES = 3


class Explanation(NamedTuple):
    """Why a job failed, as a message that starts `error: `, and what its retry gets, if any."""

    error: str
    retry: str


def _read(path: str | Path) -> str:
    try:
        return Path(path).read_text("utf-8", "replace")
    except OSError:
        return ""


class JobErrors(Filter):
    """A filter for Snakemake's logger that adds an `Explanation` to the record of a failed job.

    A filter sees the record at once, whereas a handler may do so after the retry has been submitted
    and has deleted the job's log. The explanation is the record's `cellpop_explanation`.
    """

    def __init__(self, helper: "WorkflowHelper", workflow: Any) -> None:
        super().__init__()
        self.helper, self.workflow = helper, workflow
        self.any_accepted = self.stopped = False
        self.slurm_name, self.began = "", time.strftime("%Y-%m-%dT%H:%M:%S")
        self.failed_ids: set[str] = set()

    def filter(self, record: LogRecord) -> bool:
        message = record.getMessage()
        self.any_accepted |= bool(_ACCEPTED.search(message))
        if message.startswith("SLURM run ID: "):
            self.slurm_name = message.split()[-1]
        if getattr(record, "event", None) == LogEvent.JOB_ERROR:
            for job in list(self.workflow.scheduler.running):
                is_ours = not job.is_group() and job.params.get("cellpop") == self.helper.command
                if is_ours and job.jobid == vars(record)["jobid"]:
                    record.cellpop_explanation = self._explain(job, vars(record))
        # This one has a traceback, and comes again as the job's error.
        return not message.startswith("Exception in run_job")

    def _explain(self, job: Any, fields: dict[str, Any]) -> Explanation:
        """Return why a job failed, having written that to its log if it has no word of its own."""
        log = Path(job.log[0])
        own, cause = error_in(_read(log)), self._scheduler_cause(fields)
        parts = [v for k, v in job.wildcards.items() if k not in ("plan", "key", "revision")]
        label = f"{job.name} ({', '.join(parts)})" if parts else job.name
        if "was not accepted" in cause:
            error = f"error: {cause}"  # the same for every job, and so said once
        else:
            error = own or f"error: {label} failed: {cause or f'see {log}, or add --verbose'}"
        if cause and not own:
            fields["rule_msg"] = cause
            with suppress(OSError), log.open("a", encoding="utf-8") as file:
                file.write(f"{error}\n")
        lacked = next(
            (lacked for words, lacked in _SHORTAGES.items() if re.search(words, cause)),
            {MEMORY, TIME},
        )
        self.helper.requests.spare(job.name, job.wildcards, {MEMORY, TIME} - lacked)
        if "was not accepted" in cause and not self.any_accepted:
            # The fault is then in the profile, so no other job and no retry would fare better.
            self.stopped = True
            self.workflow.scheduler.exit_gracefully()
        if self.stopped or job.attempt > job.restart_times:
            return Explanation(error, "")
        more = f" with more {' and '.join(sorted(lacked))}" if lacked else ""
        return Explanation(error, f"it is tried again{more}")

    def _scheduler_cause(self, fields: dict[str, Any]) -> str:
        """Return what a cluster has to say about a failed job, or "" for a local one."""
        message, job = fields["rule_msg"] or "", fields["aux"].get("external_jobid")
        if refusal := slurm.refusal(message):
            return f"a job was not accepted: {refusal}"
        if message.startswith("Error submitting jobscript"):
            return "a job was not accepted, for the reason that the submit command printed above"
        if not job:
            return ""
        self.failed_ids.add(job)
        if "'NODE_FAIL'" in message:
            slurm.prepare_retry_after_node_failure(job, self.workflow.scheduler._executor)
        outputs = fields["log"][1:]
        output = "".join(map(_read, outputs))
        cause = slurm.failure(message, job, output) or _read(reason_file(job)) or f"job {job}"
        if cause.endswith(": FAILED") and output:  # it failed by itself, before its own log began
            cause += (
                f"; {outputs[0]} ends: {' / '.join(output.strip().splitlines()[-_LAST_LINES:])}"
            )
        return cause

    def warnings(self) -> list[str]:
        """Return a warning for the jobs that SLURM has started again, unknown to Snakemake."""
        if not (self.slurm_name and self.any_accepted):
            return []
        return slurm.requeued(self.slurm_name, self.began, self.failed_ids)
