"""Set up a Snakemake run: the lock, the plans, the fork server and the terminal's output."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cellpop._resources import WORKFLOW
from cellpop._workflow import interrupts, locking
from cellpop._workflow.jobs import fork_server
from cellpop._workflow.jobs.progress import QUIET
from cellpop._workflow.planning.files import INDEX

if TYPE_CHECKING:
    from cellpop._workflow.planning.snakefile_helpers import WorkflowHelper


def begin(workflow: Any, config: Mapping[str, Any], wait: Callable[..., Any]) -> "WorkflowHelper":
    """Return the Snakefile's helper, having checked and planned every study in the main process.

    This also starts the fork server, and connects any progress display. `wait(rule, **wildcards)`
    waits for a checkpoint.
    """
    _prefer_libraries(workflow)
    if not workflow.is_main_process:
        return _on_a_node(workflow, config, wait)
    caller, terminal = interrupts.take_caller(), _terminal(workflow)
    if terminal:
        interrupts.stop_on_signals(terminal.note_interrupt)
    if caller:
        interrupts.stop_with(caller)
    if not {"-n", "--dry-run", "--dryrun", "--lint", "--touch"} & set(sys.argv):
        # Snakemake cannot tell yet whether jobs will run. A needless server only wastes a second.
        fork_server.start()
        atexit.register(fork_server.stop)
    # These are imported while the fork server makes its own imports.
    from snakemake.logging import logger

    from cellpop._workflow.job_errors import JobErrors
    from cellpop._workflow.planning.snakefile_helpers import WorkflowHelper, without_traceback

    helper = WorkflowHelper(workflow, config, wait)
    if terminal:
        os.environ[QUIET] = "1"
        helper.say = lambda text: None
    os.environ[locking.TOKEN] = caller.token if caller else _token()
    workflow.register_envvars(locking.TOKEN)
    if caller:  # which holds the lock until it has opened the results
        with without_traceback():
            locking.join(helper.results)
    # Planning keeps nearly all that it makes, so a search for garbage may be rare.
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    helper.prepare((lambda studies: None) if caller else _lock(helper.results).take)
    gc.freeze()
    gc.set_threshold(*usual)
    errors = JobErrors(helper, workflow)
    logger.addFilter(errors)
    helper.late_warnings = errors.warnings
    if terminal:
        terminal.follow(helper, workflow)
    else:
        atexit.register(_closing_lines, workflow, helper, Path.cwd())
    return helper


def _prefer_libraries(workflow: Any) -> None:
    """Move the Snakefile's folder, which Snakemake has put first, to the end of the import path.

    A project's own module `random` would otherwise be imported in the library's place.
    """
    folder = os.path.dirname(workflow.main_snakefile)
    if folder in sys.path:
        sys.path.remove(folder)
        sys.path.append(folder)


def _on_a_node(
    workflow: Any, config: Mapping[str, Any], wait: Callable[..., Any]
) -> "WorkflowHelper":
    """Return the helper for a cluster's job, or exit if its workflow has ended."""
    from cellpop._workflow.planning.snakefile_helpers import WorkflowHelper, without_traceback

    # The job may inherit these, but its work belongs on its node and in its own log.
    for name in (fork_server.ADDRESS, QUIET):
        os.environ.pop(name, None)
    helper = WorkflowHelper(workflow, config, wait)
    with without_traceback():
        locking.join(helper.results)  # before Snakemake deletes the job's outputs
    return helper


def _terminal(workflow: Any) -> Any:
    """Return the `Terminal` of `--logger cellpop`, or None."""
    handlers = workflow.logger_manager.get_log_handlers()
    return next((h.cellpop_terminal for h in handlers if hasattr(h, "cellpop_terminal")), None)


# A parent workflow may have cellpop as several modules.
_token = cache(locking.new_token)


@cache
def _lock(results: Path) -> locking.Lock:
    lock = locking.Lock(results, _token())
    atexit.register(lock.close)
    return lock


def start(workflow: Any) -> None:
    """Adjust Snakemake once its scheduler exists, just before the first job."""
    if workflow.local_exec:
        # The limit leaves a timer behind for every job, and each has all waiting jobs weighed again
        # once a second. That takes a good part of a core, and the last timer holds up the exit.
        workflow.scheduler.job_rate_limiter = None
    elif all(
        rule.norun or Path(rule.snakefile).is_relative_to(WORKFLOW) for rule in workflow.rules
    ):
        # A node starts `python -m snakemake` in the project's folder. Others' rules may rely on it.
        os.environ["PYTHONSAFEPATH"] = "1"
    if terminal := _terminal(workflow):
        interrupts.stop_on_signals(terminal.note_interrupt)  # the scheduler has taken SIGTERM
    else:
        interrupts.handle_sigterm_in_a_thread()
    gc.freeze()  # all that has been imported need not be searched for garbage


def _closing_lines(workflow: Any, helper: "WorkflowHelper", folder: Path) -> None:
    """Print any late warnings and the report's path after Snakemake's output, unless a dry run."""
    from cellpop._workflow.upkeep.stale_runs import stale_notes

    if not workflow.executor_plugin or workflow.dryrun:
        return
    os.chdir(folder)  # Snakemake has left a --directory
    lines = [f"warning: {text}" for text in helper.late_warnings()]
    lines += stale_notes(helper.plans.values())
    if (report := helper.results / INDEX).exists():
        lines.append(f"Report: {report.absolute()}")
    for line in lines:
        print(line, file=sys.stderr)
