"""Compile a kernel once, ahead of the jobs, and note how fast this machine runs them."""

import gc
import time
import warnings
from dataclasses import replace
from pathlib import Path

from cellpop._config.schema import GILLESPIE, NEIGHBOUR, VORONOI
from cellpop._errors import CellpopError, CellpopWarning
from cellpop._fingerprint import kernel_folder
from cellpop._methods import IBM, PARTICLES, PDE
from cellpop._model.model import IbmSettings
from cellpop._solvers.simulate import Solver
from cellpop._storage.atomic import exclusively, write_text
from cellpop._study.study import Study

_REFERENCE = """
domain: {x: [0, 50], spacing: 0.1, cross_section: 5e4}
time: {step: 2e-3, save: [10]}
pressure: rho
populations:
  cells: {mobility: 0.5, growth: 0.2 * (1 - p), initial: exp(-x**2 / 250)}
"""
_EVENT = "events: [{at: 0, survival: {cells: 0.5}}]\n"
# The field that each part of a kernel's name stands for.
_FIELDS = {
    "steady": "food: {steady: true, diffusion: 1, boundary: 1}",
    "nonlocal": "all: {integral: rho}",
}
_REFERENCE_SECONDS = 0.012  # one IBM run of it, on the machine behind cost.py


def warm_up(kernel: str) -> None:
    """Load the named kernel, compiling it if it is not cached, by one step of a small model.

    A file lock lets a single job fill a cache that is empty, as on another kind of node. Raises
    `CellpopError` if the kernel cannot be stored, as every job would then compile it again.
    """
    base, *parts = kernel.split("_")
    fields = ", ".join(text for part, text in _FIELDS.items() if part in parts)
    text = f"{_REFERENCE}{_EVENT * bool(parts or base == GILLESPIE)}fields: {{{fields}}}"
    model = Study(Path("reference"), text).ranges({}).model
    model, method = replace(model, times=(0.0, model.step)), IBM
    if "daughters" in parts:
        model = replace(model, populations=(replace(model.populations[0], daughter=NEIGHBOUR),))
    if base == "mesh":
        model = replace(model, grid=replace(model.grid, lattice=VORONOI), step=model.step / 4)
    elif base == GILLESPIE:
        model = replace(model, ibm=IbmSettings(GILLESPIE))
    elif base == PARTICLES.name:
        method = PARTICLES
    elif base != "lattice":
        rows, cells = int(base.removeprefix("pde")), model.populations[0]
        alike = [replace(cells, name=str(row)) for row in range(rows)]
        explicit = [replace(cells, diffusion=1.0)]
        model, method = replace(model, populations=tuple(alike or explicit)), PDE
    try:
        with (
            exclusively(kernel_folder() / f"{kernel}.lock"),
            warnings.catch_warnings(action="error", category=CellpopWarning),
        ):
            Solver(model, method.name).run(0, 0)
    except CellpopWarning as warning:
        raise CellpopError(str(warning)) from None


def compile_kernel(results: Path, kernel: str) -> None:
    """Compile the named kernel into the cache. For `lattice`, also time this machine.

    `results` is not used; every job is given it.
    """
    gc.disable()  # numba keeps most of what it makes, so looking for garbage only slows it
    warm_up(kernel)
    if kernel == "lattice":
        measure_machine_speed()


def measure_machine_speed() -> None:
    """Time a reference IBM run, and store how much slower this machine is than the cost model's."""
    solver = Solver(Study(Path("reference"), _REFERENCE).ranges({}).model, IBM.name)
    seconds = []
    for realisation in range(5):
        start = time.process_time()
        solver.run(0, realisation)
        seconds.append(time.process_time() - start)
    write_text(kernel_folder() / "pace", str(min(seconds) / _REFERENCE_SECONDS))
