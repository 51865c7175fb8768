"""The finite-volume form of ∂ρ_h/∂t = −div(ρ_h v_h) + D_h ∇²ρ_h + G_h ρ_h, with v_h the drift.

The flux through a face is the drift times the density on its upwind side, extrapolated to third
order and limited (Koren, 1993). Both boxes get the same flux, so mass is conserved, and a
face's density lies between 0 and twice its box's, so an empty box loses nothing. Room is
extrapolated in the same way from the downwind side, so a full box gains nothing.
"""

import numpy as np

from cellpop._simd.ghost_copies import copy_within
from cellpop._simd.interpreter import evaluate
from cellpop._simd.jit import helper, if_nonempty, inline, static_dispatch
from cellpop._simd.load_store import constant, item, load, store
from cellpop._simd.threads import CHUNK, barrier, share
from cellpop._simd.vector import Lanes, fma, invert, maximum, minimum, where
from cellpop._solvers.common.discretisation import DIFFUSION, LOWER, ROOM, SIGNED, UPPER, Equations
from cellpop._solvers.common.fluxes import (
    add_wall_flux,
    diffusion_term,
    drift,
    fill_ghosts,
    on_face,
    varying_drift,
    with_metric,
)
from cellpop._solvers.common.general_terms import fill_face_ghosts
from cellpop._solvers.common.nonlocal_fields import update_nonlocal_fields
from cellpop._solvers.pde.active_blocks import activate, active
from cellpop._solvers.pde.workspace import PdeWorkspace


@inline
def face_density(
    e: Equations, state: np.ndarray, i: int, stride: int, forwards: Lanes
) -> tuple[Lanes, Lanes]:
    """Return the Koren-limited value on the face between i and i + stride, and the upwind value.

    `i` is a flat index into `state`, and `forwards` marks the lanes whose flow goes towards i +
    stride. Negative values are read as 0. If `e.extrapolation` is 0, both results are the upwind
    value.
    """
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
    """Return population `h`'s advective flux, over χ, from the block at `at` to `at + stride`."""
    speed = drift(e, h, state, laws, at, at + stride)
    return speed * face_density(e, state, h * state.shape[1] + at, stride, speed > 0.0)[0]


@inline
def _varying_flux(
    e: Equations, h: int, state: np.ndarray, laws: np.ndarray, at: int, stride: int
) -> Lanes:
    """Return population `h`'s whole flux, over χ, from `at` to `at + stride`, with general terms.

    It includes random movement, which is D (ρ_i ψ_j − ρ_j ψ_i) / χ² as on the lattice, for room ψ.
    """
    faces, size = e.general[0].faces, state.shape[1]
    speed = varying_drift(e, h, state, laws, at, at + stride)
    carried = speed * face_density(e, state, h * size + at, stride, speed > 0.0)[0]
    here, there = load(state, h * size + at), load(state, h * size + at + stride)
    if faces[h, ROOM]:
        room = faces[h, ROOM] * size + at
        carried *= face_density(e, laws, room, stride, invert(speed > 0.0))[0]
        here *= maximum(0.0, load(laws, room + stride))
        there *= maximum(0.0, load(laws, room))
    spread = e.diffusion[h] * on_face(laws, faces[h, DIFFUSION], at, at + stride)
    return fma(spread, here - there, carried)


_any_flux = static_dispatch(_flux, _varying_flux)


@if_nonempty
def _add_general(
    e: Equations, state: np.ndarray, laws: np.ndarray, rates: np.ndarray, blocks: np.ndarray
) -> None:
    """Add the fates (division, death and switching) and the influx to `rates` on `blocks`.

    SIGNED fates, the net growth rates, are skipped, as `_fill_rates` has counted them. Each steady
    field's row is overwritten by its trend: its rate of change between its last two solutions.
    """
    general = e.general[0]
    for k in range(len(general.fates)):
        source, row = general.fates[k, 0], general.fates[k, 1]
        target, offspring = general.fates[k, 2], general.fates[k, 3]
        for at in blocks[: len(blocks) * (offspring != SIGNED)]:
            flow = load(laws[row], at) * load(state[source], at)
            flow = where(load(e.inside, at) > 0.0, flow, 0.0)
            store(rates[source], at, load(rates[source], at) - flow)
            store(rates[target], at, fma(offspring, flow, load(rates[target], at)))
    for h, row in enumerate(general.influx):
        for at in blocks[: len(blocks) * (row > 0)]:
            arriving = where(load(e.inside, at) > 0.0, load(laws[row], at), 0.0)
            store(rates[h], at, load(rates[h], at) + arriving)
    for f, row in enumerate(general.steady_rows):
        for at in blocks:
            store(rates[row], at, load(general.trend[f], at))


@helper
def derivative(
    team: np.ndarray,
    thread: int,
    e: Equations,
    w: PdeWorkspace,
    state: np.ndarray,
    laws: np.ndarray,
    rates: np.ndarray,
) -> None:
    """Compute the time derivative of `state` into `rates`, and its formulas' values into `laws`.

    This is the right-hand side of the method of lines, on the active blocks. All threads call it
    together, each having written its own share of `state`. It also fills the ghosts of `state`,
    overwrites `w.fluxes`, and may activate more blocks.
    """
    update_nonlocal_fields(e.nonlocal_fields, e.nonlocal_fields, team, thread, state, 1.0)
    blocks = active(w)
    for start in share(team, thread, len(blocks)):
        evaluate(e.program, thread, state, 1.0, laws, blocks[start : start + CHUNK])
    barrier(team)
    if thread == 0:
        activate(w.kernel, e, w, state, laws)
        fill_state_ghosts(e, state, laws)
    barrier(team)
    blocks = active(w)
    for start in share(team, thread, len(blocks)):
        for h in range(len(e.mobility)):
            for axis in range(len(e.strides)):
                _fill_fluxes(
                    e,
                    h,
                    state,
                    laws,
                    w.fluxes[h, axis],
                    e.strides[axis],
                    blocks[start : start + CHUNK],
                )
    barrier(team)
    if thread == 0:
        for h in range(len(e.mobility)):
            copy_within(w.fluxes[h], e.crossings)
    barrier(team)
    for start in share(team, thread, len(blocks)):
        _fill_rates(e, w, state, laws, rates, blocks[start : start + CHUNK])
        _add_general(e.general, e, state, laws, rates, blocks[start : start + CHUNK])
    barrier(team)
    if len(e.fixed_value):
        if thread == 0:
            add_wall_flux(e, state, rates)
        barrier(team)


@inline
def fill_state_ghosts(e: Equations, state: np.ndarray, laws: np.ndarray) -> None:
    """Fill the ghosts of the state, the pressure and any variable coefficients of movement."""
    fill_ghosts(e, state)
    fill_ghosts(e, laws[:1])
    fill_face_ghosts(e.general, e, laws)


@inline
def _fill_fluxes(
    e: Equations,
    h: int,
    state: np.ndarray,
    laws: np.ndarray,
    fluxes: np.ndarray,
    stride: int,
    blocks: np.ndarray,
) -> None:
    """Store in the row `fluxes` population `h`'s flux from each box to that `stride` above it."""
    for index in range(len(blocks)):
        at = item(blocks, index)
        store(fluxes, at, _any_flux(e.general, e, h, state, laws, at, stride))


@inline
def _fill_rates(
    e: Equations,
    w: PdeWorkspace,
    state: np.ndarray,
    laws: np.ndarray,
    rates: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Overwrite `rates` on `blocks` with net growth or reaction, diffusion and flux balance.

    `w.fluxes` must be filled. Other fates, influx and fixed wall values are added afterwards.
    """
    (rows, size), axes = state.shape, len(e.strides)
    for row in range(rows):
        moves = row < len(e.mobility)
        spreads = e.diffusion[row] != 0 and not (len(e.general) and moves)
        for index in range(len(blocks)):
            at = item(blocks, index)
            rate = load(laws, (row + 1) * size + at)
            if moves:
                density = load(state, row * size + at)
                rate = where(density > 0.0, rate * density, 0.0)
                for axis in range(axes):
                    face = (row * axes + axis) * size + at
                    entering = load(w.fluxes, face - constant(e.strides, axis))
                    rate += with_metric(e, LOWER + 2 * axis, at, entering) - with_metric(
                        e, UPPER + 2 * axis, at, load(w.fluxes, face)
                    )
            if spreads:
                rate += diffusion_term(e, row, state, at)
            store(rates, row * size + at, where(load(e.inside, at) > 0.0, rate, 0.0))
