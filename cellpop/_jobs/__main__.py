"""Run one job of the workflow: RESULTS LOG NAME ARGUMENT...

A job is a function of the folder of all results, which a module's prefix moves, and its arguments.
Each job imports only its own module, so that a simulation never loads the plotting stack.
"""

import logging
import sys
from importlib import import_module
from pathlib import Path

from cellpop._errors import CellpopError
from cellpop._jobs.progress import log
from cellpop._planning.plan import RESULTS

_JOBS = {
    "withdraw": ("withdraw",),
    "simulate": ("compile_kernels", "simulate", "fit"),
    "aggregate": ("measure", "profiles", "tables", "optional_table"),
    "draw": ("figures", "movie", "report"),
    "failures": ("verdict",),
}


def main(log_file: str, job: str, *arguments: str, results: Path = RESULTS) -> int:
    logging.raiseExceptions = False  # a full disk must not bury its own message
    log.setLevel(logging.INFO)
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


if __name__ == "__main__":
    sys.exit(main(*sys.argv[2:], results=Path(sys.argv[1])))
