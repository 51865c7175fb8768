"""The synchronous IBM against the tau-leaping library strengths, and against a loop in C.

The model is Fisher-KPP with births and deaths. All three take the step that cellpop chooses, and
have the same mean over one step, so their errors are alike.
"""

from collections.abc import Callable

import numpy as np
import strengths
from strengths.engine_collection import tauleap_engine

from benchmarks.common import fastest, model_of
from benchmarks.compiled_c import compiled
from cellpop._model.model import Model
from cellpop._solvers.simulate import Solver, with_verified_step

_SIDE, _END, _DIFFUSION = 96, 4, 2
_STARTS = {"all occupied": "0.2", "a colony": "x**2 + y**2 < 400"}


def _model(capacity: int, start: str) -> Model:
    model = model_of(f"""
domain: {{x: [0, {_SIDE - 1}], y: [0, {_SIDE - 1}], spacing: 1, cross_section: {capacity}}}
time: {{save: [{_END}]}}
populations:
  a: {{diffusion: {_DIFFUSION}, birth: 1, death: rho, initial: {start}}}
""")
    return with_verified_step(model)[0]


def _by_c(model: Model, capacity: int) -> Callable[[], np.ndarray]:
    loop, start, most = compiled("fisher.c"), model.initial_cells()[0], 2 * capacity + 100

    def run() -> np.ndarray:
        cells, steps = start.astype(np.int32), round(_END / model.step)
        rates = model.step, model.step * _DIFFUSION, float(capacity)
        loop(cells, cells.copy(), np.empty(2 * most), most, _SIDE, steps, *rates, 1)
        return cells

    return run


def _by_strengths(model: Model, capacity: int) -> Callable[[], np.ndarray]:
    # Its pairs are n (n - 1), so its births are slower by what that leaves out.
    reactions = [{"eq": "A -> 2 A", "k+": 1 - 1 / capacity}, {"eq": "2 A -> A", "k+": 1 / capacity}]
    network = {"species": [{"label": "A", "D": _DIFFUSION}], "reactions": reactions}
    system = strengths.rdsystem_from_dict({"network": network, "space": {"w": _SIDE, "h": _SIDE}})
    system.state = model.initial_cells()[0].ravel()
    options = {"time_step": model.step, "rng_seed": 1, "init_state_processing": "none"}
    return lambda: strengths.simulate(system, [_END], tauleap_engine(), **options).data.value


def _race(capacity: int, name: str) -> None:
    solver = Solver(model := _model(capacity, _STARTS[name]), "ibm")
    runs = {
        "cellpop": lambda: solver.run(1, 0)[-1] * capacity,
        "C": _by_c(model, capacity),
        "strengths": _by_strengths(model, capacity),
    }
    cells = {name: run().sum() for name, run in runs.items()}
    times = {name: fastest(run) for name, run in runs.items()}
    print(f"{capacity} cells to a site, {name}, step {model.step:g}: {times['cellpop']:.3f} s")
    for rival in ("C", "strengths"):
        share, ratio = cells[rival] / cells["cellpop"], times[rival] / times["cellpop"]
        print(f"  {rival} over cellpop: {ratio:.3g} in time, {share:.3f} in cells", flush=True)


def main() -> None:
    for capacity in (10, 100, 1000):
        for name in _STARTS:
            _race(capacity, name)
