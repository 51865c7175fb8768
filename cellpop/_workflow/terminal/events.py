"""Turns Snakemake's events into one progress bar, and at the end into a few lines of findings."""

import sys
from collections.abc import Callable
from contextlib import chdir
from logging import WARNING, LogRecord
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake_interface_logger_plugins.common import LogEvent

from cellpop._workflow.terminal.display import Display
from cellpop._workflow.terminal.estimate import WorkEstimate
from cellpop._workflow.terminal.summary import errors_in, summary_lines

if TYPE_CHECKING:
    from cellpop._workflow.planning.snakefile_helpers import WorkflowHelper

_LONG_SECONDS = 60  # a run that is worth stopping for a warning
# Snakemake's words for a failure that has been reported already.
_AFTERMATH = ("At least one job did not complete", "Exiting because a job", "CalledProcessError")


class Terminal:
    def __init__(self, format_record: Callable[[LogRecord], str]) -> None:
        self.format = format_record
        self.sweeps: WorkflowHelper | None = None
        self.interrupted = False
        self.display: Display | None = None
        self.errors: dict[int, list[str]] = {}  # by job, until a retry succeeds

    def follow(self, sweeps: "WorkflowHelper", workflow: Any) -> None:
        self.sweeps, self.workflow, self.work = sweeps, workflow, WorkEstimate(sweeps, workflow)
        self.folder = Path.cwd()  # Snakemake leaves a --directory before it closes its logs

    def hear(self, record: LogRecord) -> None:
        fields = vars(record)
        event = fields.get("event")
        self.interrupted |= "on user request" in record.getMessage()
        if self.interrupted:
            return
        if event == LogEvent.JOB_ERROR and self.sweeps:
            self.work.running.pop(fields["jobid"], None)
            self.errors[fields["jobid"]] = errors_in(fields["rule_name"], fields["log"])
        elif record.levelno >= WARNING:
            if not any(words in record.getMessage() for words in _AFTERMATH):
                self._say(self.format(record))
        elif self.sweeps:
            self._advance(self.sweeps, event, fields)

    def _advance(self, sweeps: "WorkflowHelper", event: Any, fields: dict[str, Any]) -> None:
        if event == LogEvent.RUN_INFO:
            self.work.expect(fields["stats"]["total"])
            for warning in sweeps.warnings if self.work.total > _LONG_SECONDS else ():
                self._say(f"warning: {warning}")
            self.display = self.display or Display(self.work)
        elif event == LogEvent.JOB_INFO:
            self.work.begin(fields["jobid"], fields["rule_name"], fields["wildcards"])
        elif event == LogEvent.JOB_FINISHED:
            self.errors.pop(fields["job_id"], None)
            rule, wildcards = self.work.end(fields["job_id"])
            if rule == "figures" and len(sweeps.studies) > 1:
                self._say(f"ready: {sweeps.results / wildcards['study'] / 'index.html'}")
        elif event == LogEvent.PROGRESS and fields["total"] != self.work.jobs:
            self.work.expect(fields["total"])  # a fit has added jobs

    def _say(self, text: str) -> None:
        if self.display:
            self.display.say(text)
        else:
            print(text, file=sys.stderr)

    def close(self) -> None:
        sweeps, self.sweeps = self.sweeps, None
        if self.display:
            self.display.stop()
            self.display = None
        if sweeps and self.interrupted:
            print("error: interrupted; the same command goes on from here", file=sys.stderr)
        elif sweeps and self.workflow.executor_plugin and not self.workflow.dryrun:
            errors = dict.fromkeys(line for lines in self.errors.values() for line in lines)
            with chdir(self.folder):
                lines = summary_lines(sweeps.results.absolute(), sweeps, "\n".join(errors))
            for line in lines:
                print(
                    line,
                    file=sys.stderr if line.startswith("warning: ") else sys.stdout,
                    flush=True,
                )
            for line in errors:
                print(line, file=sys.stderr)
