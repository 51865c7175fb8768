"""The PDE in space: dρ_h/dt = −div(ρ_h v_h) + D_h ∇²ρ_h + G_h ρ_h on boxes, v_h being the drift.

The flux through a face is the drift times the density on its upwind side, extrapolated to third
order and limited (Koren, 1993). Both boxes compute the same flux, so mass is conserved, and a
face's density lies between 0 and twice its box's, so an empty box loses nothing.
"""

import numpy as np

from cellpop._solvers.equations import Equations, add_wall_flux, drift, fill_ghosts, spreading
from cellpop._vector.jit import helper, inline
from cellpop._vector.machine import evaluate
from cellpop._vector.simd import Lanes, fma, load, maximum, minimum, store, where
from cellpop._vector.team import CHUNK, meet, share


@inline
def face_density(
    e: Equations, state: np.ndarray, i: int, stride: int, forwards: Lanes
) -> tuple[Lanes, Lanes]:
    """The density on the face between i and i + stride, and that of the box upwind of it."""
    left, right = load(state, i), load(state, i + stride)
    upwind = maximum(0.0, where(forwards, left, right))
    behind = upwind - maximum(
        0.0, where(forwards, load(state, i - stride), load(state, i + 2 * stride))
    )
    ahead = maximum(0.0, where(forwards, right, left)) - upwind
    third_order = fma(ahead, 1 / 3, behind * (1 / 6))
    rising = minimum(minimum(behind, ahead), third_order)
    falling = maximum(maximum(behind, ahead), third_order)
    return fma(e.extrapolation, maximum(rising, minimum(falling, 0.0)), upwind), upwind


@inline
def _flux(e: Equations, h: int, state: np.ndarray, laws: np.ndarray, at: int, stride: int) -> Lanes:
    speed = drift(e, h, state, laws, at, at + stride)
    return speed * face_density(e, state, h * state.shape[1] + at, stride, speed > 0.0)[0]


@helper
def derivative(
    team: np.ndarray,
    thread: int,
    e: Equations,
    state: np.ndarray,
    laws: np.ndarray,
    rates: np.ndarray,
) -> None:
    """Fill `laws` and `rates` for `state`, which each thread has written on its own share."""
    rows, size = state.shape
    for start in share(team, thread, len(e.blocks)):
        evaluate(e.program, thread, state, 1.0, laws, e.blocks[start : start + CHUNK])
    meet(team)
    if thread == 0:
        fill_ghosts(e, state)
        fill_ghosts(e, laws[:1])
    meet(team)
    for start in share(team, thread, len(e.blocks)):
        for row in range(rows):
            for at in e.blocks[start : start + CHUNK]:
                rate = load(laws, (row + 1) * size + at)
                if row < len(e.mobility):
                    density = load(state, row * size + at)
                    rate = where(density > 0.0, rate * density, 0.0)
                    for stride in e.strides:
                        rate += _flux(e, row, state, laws, at - stride, stride) - _flux(
                            e, row, state, laws, at, stride
                        )
                if e.diffusion[row]:
                    rate += spreading(e, row, state, at)
                store(rates, row * size + at, where(load(e.inside, at) > 0.0, rate, 0.0))
    meet(team)
    if len(e.fixed_value):
        if thread == 0:
            add_wall_flux(e, state, rates)
        meet(team)
