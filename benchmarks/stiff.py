"""Stiff problems: the implicit stepper against Euler steps at the explicit limit."""

from dataclasses import replace
from typing import Any

import numba
import numpy as np

from benchmarks.common import fastest, figure, model_of, seconds, verdict
from cellpop._methods import PDE
from cellpop._model.model import Model
from cellpop._simd.load_store import load, store
from cellpop._simd.vector import LANES, fma
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.pde import kernel
from cellpop._solvers.pde.active_blocks import active, widen
from cellpop._solvers.pde.finite_volume import derivative
from cellpop._solvers.pde.solver import PdeSolver
from cellpop._solvers.pde.workspace import PdeWorkspace

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}  # as the product's kernels
_SAMPLES, _EULER_STEPS = 10, 20_000
_GAMMA_80 = """
domain: {x: [0.005, 19.995], spacing: 0.01}
time: {save: [10]}
pressure: rho**80
populations:
  cells: {mobility: 1, growth: 1 - p, initial: "max(1 - exp(x - 5), 0)**(1 / 80)"}
methods: [pde]
pde: {start: exact}
"""


@numba.njit(**_OPTIONS)
def _euler(team: np.ndarray, e: Equations, w: PdeWorkspace, dt: float, steps: int) -> None:
    """The same spatial scheme and the same skipping of empty space, with no error control."""
    for _ in range(steps):
        widen(w)
        derivative(team, np.int64(0), e, w, w.state, w.laws, w.rates)
        for row in range(0, w.state.size, w.state.shape[1]):
            for i in range(row + active(w)[0], row + active(w)[-1] + LANES, LANES):
                store(w.state, i, fma(dt, load(w.rates, i), load(w.state, i)))


def _explicit_limit(model: Model, density: np.ndarray) -> float:
    """h² / (2 max Π' Σ μ ρ)"""
    total = density.sum(axis=0)
    slope = (model.pressure({"rho": total * (1 + 1e-6)}) - model.pressure({"rho": total})) / (
        1e-6 * total + 1e-300
    )
    mobility = np.array([one.mobility for one in model.populations])
    return float(
        (model.grid.spacing / model.pde.refine) ** 2 / (2 * (slope * (mobility @ density)).max())
    )


def _race(name: str, model: Model) -> None:
    """The explicit run would take minutes, so a stretch of each tenth of it is timed."""
    solver, end = PdeSolver(model), model.times[-1]
    PdeSolver(replace(model, times=(0.0, 1e-6))).run()
    implicit, saved = fastest(solver.run), solver.run()
    work, explicit, steps = solver.work(), 0.0, 0.0
    for sample in range(_SAMPLES):
        kernel.INTEGRATE[model.kernel(PDE)](
            solver.team, 0, solver.equations, work, (), end * (sample + 0.5) / _SAMPLES, 10**9
        )
        dt = _explicit_limit(model, solver.layout.unpad(work.state))
        copy = work._replace(
            state=solver.layout.pad(solver.layout.unpad(work.state)), span=work.span.copy()
        )
        _euler(solver.team, solver.equations, copy, dt, 1)
        explicit += (
            seconds(_euler, solver.team, solver.equations, copy, dt, _EULER_STEPS)
            / _EULER_STEPS
            * end
            / _SAMPLES
            / dt
        )
        steps += end / _SAMPLES / dt
    resting = saved[:, -1].sum(axis=-1)
    if len(model.populations) == 1:
        still = replace(
            model,
            populations=(replace(model.populations[0], growth=model.pressure.bind({"rho": 0.0})),),
        )
        resting = PdeSolver(still).run()[:, 0].sum(axis=-1)
    print(
        f"{name}: {solver.steps:,} steps in {implicit:.2f} s, against {steps:,.0f} in "
        f"{explicit:.0f} s; lowest density {saved.min():g}; mass of cells that do not grow "
        f"kept to {np.ptp(resting) / resting[0]:.0e}"
    )
    verdict("  explicit over implicit", explicit / implicit, least=20)


def main() -> None:
    _race("γ = 80 on 2,000 boxes", model_of(_GAMMA_80))
    model = figure(5)
    _race("Figure 5, refine 8", replace(model, pde=replace(model.pde, refine=8)))
