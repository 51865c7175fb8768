"""RKL2, a stabilised explicit time step for the PDE in any dimension and with any terms.

Second-order Runge–Kutta–Legendre (Meyer, Balsara and Aslam, 2014): s stages are stable for
(s² + s − 2) / 4 explicit steps. Every stage is a sum of flux differences, so it conserves mass.
"""

import math

import numpy as np

from cellpop._simd.jit import helper, inline, noinline
from cellpop._simd.load_store import item, load, store
from cellpop._simd.threads import CHUNK, share
from cellpop._simd.vector import fma
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.common.general_terms import set_clock
from cellpop._solvers.pde.active_blocks import active
from cellpop._solvers.pde.finite_volume import derivative
from cellpop._solvers.pde.steady_update import solve_trial_fields
from cellpop._solvers.pde.workspace import PdeWorkspace
from cellpop._solvers.steady.newton import SteadyWorkspace

MOST_STAGES = 250
LAST_RATES = 0  # the stage that is left holding the derivative of the trial


@inline
def _b(j: int) -> float:
    """Return the coefficient b_j of RKL2."""
    return 1 / 3 if j < 2 else (j * j + j - 2) / (2 * j * (j + 1))


@helper
def rkl2_step(
    team: np.ndarray,
    thread: int,
    e: Equations,
    w: PdeWorkspace,
    steady: tuple[SteadyWorkspace, ...],
    time: float,
    dt: float,
    explicit_steps: float,
) -> None:
    """Take one RKL2 step of length `dt` from `w.state`, into `w.trial` and the estimate `w.error`.

    `explicit_steps` is `dt` over the forward Euler stability limit, and sets the number of stages.
    Stages hold the change from the state, which keeps rounding errors to the change's size.
    `w.rates` must hold the state's derivative at `time`, and the trial's is left in
    `w.stages[LAST_RATES]`.
    """
    s = max(2, math.ceil((math.sqrt(9 + 16 * explicit_steps) - 1) / 2))
    unit = 4 * dt / (s * s + s - 2)
    for j in range(1, s + 1):
        blocks = active(w)
        for start in share(team, thread, len(blocks)):
            _stage(
                j, unit, w.state, w.rates, w.error, w.stages, w.trial, blocks[start : start + CHUNK]
            )
        set_clock(e.general, e, thread, time + unit * ((j * j + j - 2) / 4 if j > 1 else 1 / 3))
        if j == s:
            solve_trial_fields(steady, steady, team, thread, e, w, time + dt)
        derivative(team, thread, e, w, w.trial, w.stage_laws, w.error)
    # The distance from the trapezoidal rule, as in RKC (Sommeijer, Shampine and Verwer, 1998).
    (rows, size), blocks = w.state.shape, active(w)
    for start in share(team, thread, len(blocks)):
        for row in range(rows):
            for at in blocks[start : start + CHUNK]:
                i = row * size + at
                last, change = load(w.error, i), load(w.stages[s % 2], i)
                store(w.error, i, 0.8 * ((dt / 2) * (load(w.rates, i) + last) - change))
                store(w.stages[LAST_RATES], i, last)


@helper
def _stage(
    j: int,
    unit: float,
    state: np.ndarray,
    rates: np.ndarray,
    last_rates: np.ndarray,
    stages: np.ndarray,
    trial: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Compute stage `j` of the RKL2 recurrence on `blocks`, into `stages[j % 2]` and `trial`.

    `stages` gets the change from `state`, and `trial` the stage itself. `unit` is 4 dt / (s² + s −
    2) for s stages. `rates` is the derivative at `state`, and `last_rates` that at stage j − 1.
    """
    noinline()
    mu, nu = (2 * j - 1) / j * _b(j) / _b(j - 1), -(j - 1) / j * _b(j) / _b(j - 2)
    last, new, weight = stages[(j - 1) % 2], stages[j % 2], _b(j - 1) - 1
    for row in range(0, state.size, state.shape[1]):
        for index in range(len(blocks)):
            i = row + item(blocks, index)
            if j == 1:
                change = (unit / 3) * load(rates, i)
                store(last, i, 0.0)
            else:
                rate = fma(weight, load(rates, i), load(last_rates, i))
                change = fma(mu, fma(unit, rate, load(last, i)), nu * load(new, i))
            store(new, i, change)
            store(trial, i, load(state, i) + change)
