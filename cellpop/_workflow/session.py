"""Set up a Snakemake run: the plans, the fork server and the terminal's output."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from cellpop._workflow.jobs import fork_server
from cellpop._workflow.jobs.progress import QUIET
from cellpop._workflow.planning.files import INDEX

if TYPE_CHECKING:
    from cellpop._workflow.planning.snakefile_helpers import WorkflowHelper


def begin(workflow: Any, config: Mapping[str, Any], fit: Callable[..., Any]) -> "WorkflowHelper":
    """Return the Snakefile's helper, having checked and planned every study in the main process.

    This also starts the fork server, and connects any progress display. `fit(study=, key=)` waits
    for the checkpoint that fits a study.
    """
    if not workflow.is_main_process:
        # A cluster's job may inherit these, but its work belongs on its node and in its own log.
        for name in (fork_server.ADDRESS, QUIET):
            os.environ.pop(name, None)
    elif not {"-n", "--dry-run", "--dryrun", "--lint", "--touch"} & set(sys.argv):
        # Snakemake cannot tell yet whether jobs will run. A needless server only wastes a second.
        fork_server.start()
        atexit.register(fork_server.stop)
    from cellpop._workflow.planning.snakefile_helpers import (
        WorkflowHelper,  # while the fork server makes its own imports
    )

    helper = WorkflowHelper(workflow, config, fit)
    if not workflow.is_main_process:
        return helper
    handlers = workflow.logger_manager.get_log_handlers()
    terminal = next(
        (handler.cellpop_terminal for handler in handlers if hasattr(handler, "cellpop_terminal")),
        None,
    )
    if terminal:
        os.environ[QUIET] = "1"
        helper.say = lambda text: None
    # Planning keeps nearly all that it makes, so a search for garbage may be rare.
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    helper.prepare()
    gc.freeze()
    gc.set_threshold(*usual)
    if terminal:
        terminal.follow(helper, workflow)
    else:
        atexit.register(_name_the_report, workflow, (helper.results / INDEX).absolute())
    return helper


def start(workflow: Any) -> None:
    """Lift Snakemake's limit on the rate of submissions if jobs run locally, and freeze the GC.

    The limit leaves a timer behind for every job, and each has all waiting jobs weighed again once
    a second. That takes a good part of a core, and the last timer holds up the exit.
    """
    if workflow.local_exec:
        workflow.scheduler.job_rate_limiter = None
    gc.freeze()  # nor need all that has been imported be searched for garbage


def _name_the_report(workflow: Any, report: Any) -> None:
    """Print the report's path to stderr, unless this was a dry run or there is no report."""
    if workflow.executor_plugin and not workflow.dryrun and report.exists():
        print(f"Report: {report}", file=sys.stderr)
