"""`cellpop compile`: fill the kernel cache for some studies, with no workflow."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from cellpop._errors import CellpopError
from cellpop._fingerprint import kernel_folder
from cellpop._formatting import counted, duration
from cellpop._study.study import Study
from cellpop._workflow.jobs.progress import QUIET, error_in
from cellpop._workflow.planning.fits import fit_kernel, fit_tasks
from cellpop._workflow.planning.runs import survey

_MOST_PROCESSES = 4  # this may be a cluster's login node


def kernels_of(study: Study) -> set[str]:
    """Return the names of the kernels that a study's runs and its fit need."""
    runs = survey(study, study.points, lambda *_: None).runs
    tasks = fit_tasks(study) if study.bounds else ()
    return {run.kernel for run in runs} | {fit_kernel(study, task) for task in tasks}


def compile_kernels(kernels: set[str]) -> Iterator[str]:
    """Compile those of the kernels that are not cached, side by side, and yield what to print."""
    with ThreadPoolExecutor(min(_MOST_PROCESSES, os.cpu_count() or 1)) as pool:
        yield from pool.map(_compile, sorted(kernels))
    yield f"{counted(len(kernels), 'kernel')} in {kernel_folder()}"


def _compile(kernel: str) -> str:
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "log")
        job = [sys.executable, "-P", "-m", "cellpop._workflow.jobs", folder, str(log)]
        environment = os.environ | {QUIET: "1"}
        if status := subprocess.run([*job, "compile_kernel", kernel], env=environment).returncode:
            error = error_in(log.read_text("utf-8")) if log.exists() else ""
            cause = error.removeprefix("error: ") or f"it stopped with status {status}"
            raise CellpopError(f"the kernel {kernel} was not compiled: {cause}")
    return f"{kernel}: ready after {duration(time.monotonic() - began)}"
