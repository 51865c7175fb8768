"""Run one job of the workflow, from the command line RESULTS LOG NAME ARGUMENT...

NAME is a function in one of this package's modules. It is called with RESULTS, the folder of all
results (which a Snakemake module's prefix moves), and the arguments. Each job imports only its own
module, so that a simulation never loads the plotting stack.
"""

import logging
import os
import sys
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

from cellpop._errors import CellpopError
from cellpop._workflow.jobs import fork_server
from cellpop._workflow.jobs.progress import QUIET, log
from cellpop._workflow.planning.files import RESULTS

_JOBS = {
    "stale_outputs": ("withdraw",),
    "compile": ("compile_kernel",),
    "simulate": ("simulate",),
    "fit": ("fit_task", "fit"),
    "aggregate": ("measure", "profiles", "tables"),
    "csv_tables": ("optional_table",),
    "decide": ("decide",),
    "draw": ("figures", "movie", "report"),
    "failures": ("verdict",),
}


def _module_of(job: str) -> str:
    return next(module for module, jobs in _JOBS.items() if job in jobs)


def main(log_file: str, job: str, *arguments: str, results: Path = RESULTS) -> int:
    """Run the named job in this process, logging to `log_file`, and return its exit status."""
    from cellpop._workflow import locking  # which a process that only hands its job over can spare

    logging.raiseExceptions = False  # a full disk must not bury its own message
    log.setLevel(logging.INFO)
    if not os.environ.get(QUIET):
        log.addHandler(logging.StreamHandler())
    log.addHandler(logging.FileHandler(log_file, "w", "utf-8", errors="backslashreplace"))
    try:
        with ExitStack() as stack:
            stack.callback(locking.join(results))
            module = import_module(f"cellpop._workflow.jobs.{_module_of(job)}")
            getattr(module, job)(results, *arguments)
    except CellpopError as error:
        log.error("error: %s", error)
    except MemoryError:
        log.error("error: %s %s ran out of memory", job, " ".join(arguments))
    except KeyboardInterrupt:
        log.error("interrupted")
    except Exception:
        log.exception("error: cellpop has a bug; please report %s", log_file)
    else:
        return 0
    return 1


def _run(arguments: list[str]) -> int:
    return main(*arguments[1:], results=Path(arguments[0]))


def _preload_simulate() -> None:
    for module in ("_workflow.jobs.simulate", "_workflow.locking", "_solvers.pde.solver"):
        import_module(f"cellpop.{module}")
    import_module("netCDF4")
    import_module("cellpop._fingerprint").solver_code("step_check")
    # What numba does before it loads its first kernel, and xarray before it opens its first file.
    import_module("numba.core.registry").cpu_target.target_context.refresh()
    import_module("xarray").backends.list_engines()


def _preload_aggregate() -> None:
    for module in ("_measure.sweep_point", "_workflow.jobs.aggregate"):
        import_module(f"cellpop.{module}")


def _preload_draw() -> None:
    import_module("cellpop._workflow.jobs.draw")
    import_module("cellpop._plots.figures").warm_up()
    import_module("cellpop._report.pages").template()


# What the fork server imports ahead, in the order in which jobs need it.
_PREPARATIONS = {
    "simulate": _preload_simulate,
    "aggregate": _preload_aggregate,
    "draw": _preload_draw,
}


def _dispatch(arguments: list[str]) -> int:
    """Run a job through the fork server, or here if there is none, and return its exit status."""
    module = _module_of(arguments[2])
    like = "aggregate" if module in ("csv_tables", "decide") else module
    needs = list(_PREPARATIONS).index(like) + 1 if like in _PREPARATIONS else 1
    # `withdraw` comes first and needs no import, so it does not wait for the fork server.
    status = None if module == "stale_outputs" else fork_server.hand_over(arguments, needs)
    return _run(arguments) if status is None else status


if __name__ == "__main__":
    if not os.access(os.path.expanduser("~/."), os.W_OK):
        # Matplotlib would complain, and list the fonts again in every job.
        os.environ.setdefault("MPLCONFIGDIR", os.path.abspath(".snakemake/matplotlib"))
    if sys.argv[1] == "--serve":
        fork_server.serve(int(sys.argv[2]), _run, list(_PREPARATIONS.values()))
    try:
        sys.exit(_dispatch(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
