"""Run one job of the workflow: LOG NAME ARGUMENT...

Each job imports only its own module, so that a simulation never loads the plotting stack.
"""

import logging
import sys
from importlib import import_module

from cellpop._errors import CellpopError
from cellpop._pipeline.progress import log

_JOBS = {
    "_pipeline.simulating": ("compile_kernels", "simulate", "fit"),
    "_pipeline.aggregating": ("measure", "profiles", "tables", "optional_table"),
    "_pipeline.verdict": ("verdict",),
    "_plots.figures": ("figures",),
    "_plots.movie": ("movie",),
    "_plots.report": ("report",),
}


def main(log_file: str, job: str, *arguments: str) -> int:
    logging.raiseExceptions = False  # a full disk must not bury its own message
    log.setLevel(logging.INFO)
    log.addHandler(logging.StreamHandler())
    log.addHandler(logging.FileHandler(log_file, "w", "utf-8"))
    module = next(module for module, jobs in _JOBS.items() if job in jobs)
    try:
        getattr(import_module(f"cellpop.{module}"), job)(*arguments)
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
    sys.exit(main(*sys.argv[1:]))
