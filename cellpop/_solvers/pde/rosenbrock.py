"""A linearly implicit (Rosenbrock W) time step for pressure-driven growth in one dimension.

The method is ROS34PW2 (Rang and Angermann, 2005): L-stable, and of third order with any matrix in
place of the Jacobian. The matrix used here is block tridiagonal. It holds the pressure's coupling
exactly and the transport to first order, and its transport columns sum to zero, so every stage
conserves mass.
"""

import numpy as np

from cellpop._simd.jit import helper, inline
from cellpop._simd.load_store import load, store
from cellpop._simd.vector import LANES, Lanes, fma, maximum, minimum, splat, where
from cellpop._solvers.common.discretisation import LOWER, UPPER, Equations
from cellpop._solvers.common.fluxes import drift, with_metric
from cellpop._solvers.pde.active_blocks import active
from cellpop._solvers.pde.finite_volume import derivative, face_density
from cellpop._solvers.pde.tridiagonal import factorise, solve
from cellpop._solvers.pde.workspace import PdeWorkspace
from cellpop._solvers.steady.newton import SteadyWorkspace

GAMMA = 0.43586652150845900
ALPHA = np.array([
    [0, 0, 0, 0],
    [0.87173304301691801, 0, 0, 0],
    [0.84457060015369423, -0.11299064236484185, 0, 0],
    [0, 0, 1, 0],
])  # fmt: skip
GAMMAS = GAMMA * np.eye(4) + np.array([
    [0, 0, 0, 0],
    [-0.87173304301691801, 0, 0, 0],
    [-0.90338057013044082, 0.054180672388095326, 0, 0],
    [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, 0],
])  # fmt: skip
WEIGHTS = np.array([0.24212380706095346, -1.2232505839045147, 1.5452602553351020, GAMMA])
_EMBEDDED = np.array([0.37810903145369372, -0.096042292212423178, 0.5, 0.21793326075422950])

# The same method in variables that need no product with the matrix.
_INVERSE = np.linalg.inv(GAMMAS)
_A, _C = ALPHA @ _INVERSE, -GAMMA * _INVERSE
_B, _E = WEIGHTS @ _INVERSE, (WEIGHTS - _EMBEDDED) @ _INVERSE


@helper
def rosenbrock_step(
    team: np.ndarray,
    thread: int,
    e: Equations,
    w: PdeWorkspace,
    steady: tuple[SteadyWorkspace, ...],
    time: float,
    dt: float,
    explicit_steps: float,
) -> None:
    """Take one ROS34PW2 step of length `dt` from `w.state`, into `w.trial` and `w.error`.

    The arguments are those of `rkl2_step`. This method ignores `explicit_steps`, as it is L-stable,
    and `steady` and `time`, as its models have no fields and do not read the time.
    """
    first, last = active(w)[0], active(w)[-1] + LANES
    while not e.inside[last - 1]:
        last -= 1
    _linearise(e, w, GAMMA * dt)
    factorise(w.kernel, w.bands, w.factors, first, last)
    for stage in range(4):
        if stage:
            _combine(w, w.trial, w.state, 1.0, _A[stage], stage)
            derivative(team, thread, e, w, w.trial, w.stage_laws, w.error)
        _combine(w, w.stages[stage], w.error if stage else w.rates, GAMMA * dt, _C[stage], stage)
        solve(w.kernel, w.factors, w.stages[stage], first, last)
    _combine(w, w.trial, w.state, 1.0, _B, np.int64(4))
    _combine(w, w.error, w.state, 0.0, _E, np.int64(4))


@inline
def _combine(
    w: PdeWorkspace,
    out: np.ndarray,
    base: np.ndarray,
    weight: float,
    weights: np.ndarray,
    stages: int,
) -> None:
    """Set `out` to `weight` × `base` + Σ `weights[k]` × `w.stages[k]`, over k < `stages`."""
    for row in range(0, out.size, out.shape[1]):
        for i in range(row + active(w)[0], row + active(w)[-1] + LANES, LANES):
            total = weight * load(base, i)
            for stage in range(stages):
                total = fma(weights[stage], load(w.stages, stage * out.size + i), total)
            store(out, i, total)


@inline
def _flux_slopes(
    e: Equations, w: PdeWorkspace, h: int, at: int, factor: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Return three derivatives of the flux through the face above each box, each times `factor`.

    They are with respect to the density below the face, the density above it, and the pressure drop
    across it. The limiter is frozen as a multiple of the upwind density.
    """
    speed = drift(e, h, w.state, w.laws, at, at + 1)
    face, upwind = face_density(e, w.state, h * w.state.shape[1] + at, 1, speed > 0.0)
    is_open = (load(e.inside, at) * load(e.inside, at + 1) > 0.0) & (upwind > 0.0)
    carried = where(is_open, factor * speed * (face / upwind), 0.0)
    pushed = where(is_open, factor * e.mobility[h] * face, 0.0)
    return maximum(carried, 0.0), minimum(carried, 0.0), pushed


@inline
def _linearise(e: Equations, w: PdeWorkspace, step: float) -> None:
    """Fill `w.bands` with I − `step` × J, for the approximate Jacobian J at `w.state`.

    The layout is the one that `factorise` takes. `w.laws` and `w.slopes` must be up to date.
    """
    populations, size = w.state.shape
    part = populations * size
    for h in range(populations):
        for at in active(w):
            i = h * size + at
            enters, leaves_down, low = _flux_slopes(
                e, w, h, at - 1, with_metric(e, LOWER, at, splat(1.0))
            )
            leaves_up, returns, high = _flux_slopes(
                e, w, h, at, with_metric(e, UPPER, at, splat(1.0))
            )
            feedback = minimum(load(w.state, i) * load(w.slopes, size + i), 0.0)
            store(w.bands, i, -step * enters)
            store(w.bands, part + i, -step * low * load(w.slopes, at - 1))
            store(w.bands, 2 * part + i, fma(step, leaves_up - leaves_down, 1.0))
            store(w.bands, 3 * part + i, step * ((low + high) * load(w.slopes, at) - feedback))
            store(w.bands, 4 * part + i, step * returns)
            store(w.bands, 5 * part + i, -step * high * load(w.slopes, at + 1))
