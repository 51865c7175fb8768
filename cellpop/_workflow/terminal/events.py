"""Turn Snakemake's log events into one progress bar, and at the end a few lines of findings."""

import sys
from collections.abc import Callable
from contextlib import chdir
from logging import WARNING, LogRecord
from pathlib import Path
from typing import TYPE_CHECKING, Any

from snakemake_interface_logger_plugins.common import LogEvent

from cellpop._workflow.interrupts import HOW_TO_GO_ON
from cellpop._workflow.terminal.display import Display
from cellpop._workflow.terminal.estimate import WorkEstimate
from cellpop._workflow.terminal.summary import summary_lines

if TYPE_CHECKING:
    from cellpop._workflow.planning.snakefile_helpers import WorkflowHelper

_LONG_SECONDS = 60  # a run that is worth stopping for a warning
_MOST_ERRORS = 10
# Snakemake's words for a failure that has been reported already, and for a report that another
# workflow has written meanwhile.
_NOT_SHOWN = (
    *("At least one job did not complete", "Exiting because a job", "CalledProcessError"),
    "index were not present when the DAG was created",
)


class Terminal:
    """The receiver of Snakemake's log records, which shows progress, errors and a summary."""

    def __init__(self, format_record: Callable[[LogRecord], str]) -> None:
        self.format = format_record
        self.helper: WorkflowHelper | None = None
        self.interrupted = False
        self.display: Display | None = None
        self.errors: dict[int, str] = {}  # by job, until a retry succeeds

    def note_interrupt(self) -> None:
        """Record that the run is being stopped, so that its jobs' errors are not worth showing."""
        self.interrupted = True

    def follow(self, helper: "WorkflowHelper", workflow: Any) -> None:
        """Start tracking a workflow's jobs, once its studies are planned."""
        self.helper, self.workflow, self.work = helper, workflow, WorkEstimate(helper, workflow)
        self.folder = Path.cwd()  # Snakemake leaves a --directory before it closes its logs

    def hear(self, record: LogRecord) -> None:
        """Handle one log record: keep a job's error, print a warning, or advance the progress."""
        fields = vars(record)
        event = fields.get("event")
        if self.interrupted:
            return
        if explanation := fields.get("cellpop_explanation"):
            self.work.running.pop(fields["jobid"], None)
            self.errors[fields["jobid"]] = explanation.error
            if explanation.retry:
                cause = explanation.error.removeprefix("error: ").splitlines()[0]
                self._say(f"note: {cause}; {explanation.retry}")
        elif record.levelno >= WARNING:
            if not any(words in record.getMessage() for words in _NOT_SHOWN):
                self._say(self.format(record))
        elif self.helper:
            self._advance(self.helper, event, fields)

    def _advance(self, helper: "WorkflowHelper", event: Any, fields: dict[str, Any]) -> None:
        if event == LogEvent.RUN_INFO:
            self.work.expect(fields["stats"]["total"])
            for warning in (
                helper.warnings if self.work.total + self.work.undecided > _LONG_SECONDS else ()
            ):
                self._say(f"warning: {warning}")
            self.display = self.display or Display(self.work)
        elif event == LogEvent.JOB_INFO:
            self.work.begin(fields["jobid"], fields["rule_name"], fields["wildcards"])
        elif event == LogEvent.JOB_FINISHED:
            self.errors.pop(fields["job_id"], None)
            rule, wildcards = self.work.end(fields["job_id"])
            if rule == "figures" and len(helper.studies) > 1:
                self._say(f"ready: {helper.results / wildcards['study'] / 'index.html'}")
        elif event == LogEvent.PROGRESS and fields["total"] != self.work.jobs:
            self.work.expect(fields["total"])  # a checkpoint has added jobs

    def _say(self, text: str) -> None:
        if self.display:
            self.display.say(text)
        else:
            print(text, file=sys.stderr)

    def close(self) -> None:
        """Stop the progress display, and print the run's warnings, findings and errors."""
        helper, self.helper = self.helper, None
        if self.display:
            self.display.stop()
            self.display = None
        if self.interrupted:
            self.interrupted = False
            print(f"error: {HOW_TO_GO_ON}", file=sys.stderr)
        elif helper and self.workflow.executor_plugin and not self.workflow.dryrun:
            errors = list(dict.fromkeys(self.errors.values()))
            with chdir(self.folder):
                lines = summary_lines(helper.results.absolute(), helper, "\n".join(errors))
            for line in lines:
                print(
                    line,
                    file=sys.stderr if line.startswith("warning: ") else sys.stdout,
                    flush=True,
                )
            for line in errors[:_MOST_ERRORS]:
                print(line, file=sys.stderr)
            if more := len(errors[_MOST_ERRORS:]):
                print(f"error: and {more:,} more, in the jobs' logs", file=sys.stderr)
