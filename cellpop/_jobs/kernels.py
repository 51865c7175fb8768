"""Compile the kernels once, ahead of the jobs, and note how fast this machine runs them."""

import fcntl
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cellpop._fingerprint import kernel_folder
from cellpop._model.study import Study

_REFERENCE = """
domain: {x: [0, 50], spacing: 0.1, cross_section: 5e4}
time: {step: 2e-3, save: [10]}
pressure: rho
populations:
  cells: {mobility: 0.5, growth: 0.2 * (1 - p), initial: exp(-x**2 / 250)}
"""
_REFERENCE_SECONDS = 0.012  # one IBM run of it, on the machine behind cost.py


def warm_up(methods: tuple[str, ...]) -> None:
    """Where the cache is empty after all, as on another kind of node, one job fills it."""
    from cellpop._solvers.simulate import Solver

    model = Study(Path("reference"), _REFERENCE).laws({}).model
    with (kernel_folder() / "lock").open("w") as lock:
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        for method in methods:
            Solver(replace(model, times=(0.0, model.step)), method).run(0, 0)


def measure_pace() -> None:
    from cellpop._solvers.simulate import Solver

    solver = Solver(Study(Path("reference"), _REFERENCE).laws({}).model, "ibm")
    seconds = []
    for realisation in range(5):
        start = time.process_time()
        solver.run(0, realisation)
        seconds.append(time.process_time() - start)
    (kernel_folder() / "pace").write_text(str(min(seconds) / _REFERENCE_SECONDS))
