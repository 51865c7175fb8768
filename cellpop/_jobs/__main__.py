"""Run one job of the workflow: RESULTS LOG NAME ARGUMENT...

A job is a function of the folder of all results, which a module's prefix moves, and its arguments.
Each job imports only its own module, so that a simulation never loads the plotting stack.
"""

import logging
import os
import sys
from functools import partial
from importlib import import_module
from pathlib import Path

from cellpop._errors import CellpopError
from cellpop._jobs import worker
from cellpop._jobs.progress import QUIET, log
from cellpop._planning.files import RESULTS

_JOBS = {
    "withdraw": ("withdraw",),
    "kernels": ("compile_kernel",),
    "simulate": ("simulate", "fit"),
    "aggregate": ("measure", "profiles", "tables", "optional_table"),
    "draw": ("figures", "movie", "report"),
    "failures": ("verdict",),
}


def main(log_file: str, job: str, *arguments: str, results: Path = RESULTS) -> int:
    logging.raiseExceptions = False  # a full disk must not bury its own message
    log.setLevel(logging.INFO)
    if not os.environ.get(QUIET):
        log.addHandler(logging.StreamHandler())
    log.addHandler(logging.FileHandler(log_file, "w", "utf-8"))
    module = next(module for module, jobs in _JOBS.items() if job in jobs)
    try:
        getattr(import_module(f"cellpop._jobs.{module}"), job)(results, *arguments)
    except CellpopError as error:
        log.error("error: %s", error)
    except MemoryError:
        log.error("error: %s %s ran out of memory", job, " ".join(arguments))
    except KeyboardInterrupt:
        log.error("interrupted")
    except Exception:
        log.exception("cellpop has a bug; please report this log")
    else:
        return 0
    return 1


def _run(arguments: list[str]) -> int:
    return main(*arguments[1:], results=Path(arguments[0]))


def _prepare_to_simulate() -> None:
    for module in ("cellpop._jobs.simulate", "netCDF4", "cellpop._solvers.pde.run"):
        import_module(module)
    # What numba does before it loads its first kernel.
    import_module("numba.core.registry").cpu_target.target_context.refresh()


if __name__ == "__main__":
    if sys.argv[1] == "--serve":
        modules = (
            "_measure.point",
            "_jobs.aggregate",
            "_plots.figures",
            "_jobs.draw",
            "_report.pages",
        )
        ahead = [partial(import_module, f"cellpop.{module}") for module in modules]
        warm_up = [
            lambda: import_module("cellpop._plots.figures").warm_up(),
            lambda: import_module("cellpop._report.pages").template(),
        ]
        worker.serve(int(sys.argv[2]), _run, [_prepare_to_simulate, *ahead, *warm_up])
    # `withdraw` comes first and needs no import, so it does not wait for the worker's.
    status = None if sys.argv[3] == "withdraw" else worker.hand_over(sys.argv[1:])
    sys.exit(_run(sys.argv[1:]) if status is None else status)
