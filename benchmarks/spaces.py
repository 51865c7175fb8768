"""Meshes and particles against NumPy and at ten times the size, and shells against a line."""

import tracemalloc
from dataclasses import replace
from typing import Any

import numpy as np

import cellpop
from benchmarks import numpy_spaces
from benchmarks.common import DISC, EVERYWHERE, colony, fastest, model_of, seconds, verdict
from cellpop._analysis.ranges import ModelRanges
from cellpop._geometry import mesh
from cellpop._model.model import Model, ParticleSettings
from cellpop._solvers.lattice.solver import LatticeSolver
from cellpop._solvers.simulate import Solver

_STEPS = 400


def _on(lattice: str, side: int, steps: int = _STEPS, start: str = EVERYWHERE) -> Model:
    model = colony(side, steps, start)
    return replace(model, grid=replace(model.grid, lattice=lattice))


def _race(name: str, solver: Solver, baseline: tuple[Any, ...], size: float) -> None:
    """The baseline takes a tenth of the steps."""
    rounds = [(seconds(solver.run, 0, 0), 10 * seconds(*baseline, _STEPS // 10)) for _ in range(5)]
    ours, theirs = 1e9 * np.median(rounds, axis=0) / _STEPS / size
    print(f"{name}: {ours:.3g} ns each in a step, against {theirs:.3g}")
    verdict("  NumPy over kernel", theirs / ours, least=15)


def _same_growth(start: float, ours: float, theirs: float) -> None:
    assert abs((ours - start) / (theirs - start) - 1) < 0.1, "the baseline is another model"


def _scaling(lattice: str, method: str, sides: tuple[int, int]) -> None:
    """Of a whole run, the building of the mesh included."""

    def afresh(side: int, steps: int) -> None:
        for cached in (mesh.mesh_of, mesh._cells):
            cached.cache_clear()
        Solver(_on(lattice, side, steps), method).run(0, 0)

    costs = []
    for side in sides:
        time = fastest(afresh, side, _STEPS)
        tracemalloc.start()
        afresh(side, 2)
        costs.append(np.array([time, tracemalloc.get_traced_memory()[1]]) / side**2)
        tracemalloc.stop()
    print(f"  on {sides[1]}² sites, {costs[1][1]:,.0f} bytes each; per site over {sides[0]}²:")
    for what, ratio in zip(("time", "memory"), costs[1] / costs[0], strict=True):
        verdict(f"    {what}", ratio, most=1.25)


def _shells() -> None:
    for method in ("ibm", "mean_field", "pde"):
        times = []
        for domain, place in (("x: [0.05, 99.95]", "x"), ("radius: 100, dimensions: 3", "radius")):
            model = model_of(f"""
domain: {{{domain}, spacing: 0.1, cross_section: 1e4}}
time: {{step: 5e-4, save: [40]}}
pressure: rho**2
populations:
  cells: {{mobility: 1, growth: 1 - p, initial: {place} < 30}}
""")
            (solver := Solver(model, method)).run(0, 0)
            times.append(fastest(solver.run, 0, 0))
        print(f"{method}: a ball over a line of as many sites: {times[1] / times[0]:.2g}")


def main() -> None:
    for lattice in ("hexagonal", "voronoi"):
        model, brief = _on(lattice, 256), _on(lattice, 256, _STEPS // 10)
        start = LatticeSolver(model).start
        ours = Solver(brief, "ibm").run(0, 0)[-1].sum() * model.grid.volume
        _same_growth(start.sum(), ours, numpy_spaces.mesh_ibm(model, start, _STEPS // 10).sum())
        baseline = numpy_spaces.mesh_ibm, model, start
        _race(f"IBM on 256² {lattice} cells", Solver(model, "ibm"), baseline, start.size)
        disc = _on(lattice, 256, start=DISC)
        baseline = numpy_spaces.mesh_ibm, disc, LatticeSolver(disc).start
        _race("  a colony on 39% of them", Solver(disc, "ibm"), baseline, start.size)
        _scaling(lattice, "ibm", (128, 405))
    model = colony(128, _STEPS)
    brief = replace(colony(128, _STEPS // 10), particles=ParticleSettings(positions=True))
    found = cellpop.simulate(brief, "particles")["particle_position"][:, 0]
    places = found[0].dropna("particle").to_numpy().T / model.grid.spacing
    rival = numpy_spaces.particles, model, places, ModelRanges(model).cells_per_particle
    theirs = numpy_spaces.particles(*rival[1:], _STEPS // 10).shape[1]
    _same_growth(places.shape[1], found[-1, :, 0].count().item(), theirs)
    _race(f"{places.shape[1]:,} particles", Solver(model, "particles"), rival, places.shape[1])
    _scaling("square", "particles", (64, 203))
    _shells()
