"""Drift and diffusion across the face between two sites, for all kernels.

`i` is the offset of a block of sites. `j` is the offset of the block of their neighbours, or on a
mesh a vector of the neighbours' offsets. `laws` is (formula, padded site) and holds the values of
`Equations.program`, with the pressure in row 0. χ is the side of a box.
"""

from typing import Any

import numpy as np

from cellpop._simd.ghost_copies import copy_within
from cellpop._simd.jit import inline, static_dispatch
from cellpop._simd.load_store import constant, gather, load
from cellpop._simd.vector import LANES, Lanes, fma, splat
from cellpop._solvers.common.discretisation import LOWER, MOBILITY, TAXIS, UPPER, Equations


@inline
def drift(e: Equations, h: int, state: np.ndarray, laws: np.ndarray, i: int, j: Any) -> Lanes:
    """Return (μ (p_i − p_j) + Σ s (c_j − c_i)) / χ²: the signed rate of drift from i to j.

    The mobility μ and each taxis sensitivity s are the constants of population `h`.
    """
    rate = constant(e.mobility, h) * (load(laws, i) - gather(laws, 0, j))
    for field in range(e.taxis.shape[1]):
        row = (len(e.mobility) + field) * state.shape[1]
        rate = fma(
            constant(e.taxis, h * e.taxis.shape[1] + field),
            gather(state, row, j) - load(state, row + i),
            rate,
        )
    return rate


@inline
def on_face(laws: np.ndarray, row: int, i: Any, j: Any) -> Lanes:
    """Return the mean of a row of `laws` at sites i and j; 1 for row 0, which marks a constant."""
    if row:
        return 0.5 * (gather(laws, row * laws.shape[1], i) + gather(laws, row * laws.shape[1], j))
    return splat(1.0)


@inline
def varying_drift(
    e: Equations, h: int, state: np.ndarray, laws: np.ndarray, i: int, j: Any
) -> Lanes:
    """Return the `drift` of population `h` from i to j, where μ and each s may be formulas.

    A formula takes the mean of its values on the two sites.
    """
    faces = e.general[0].faces
    rate = (
        e.mobility[h]
        * on_face(laws, faces[h, MOBILITY], i, j)
        * (load(laws, i) - gather(laws, 0, j))
    )
    for field in range(e.taxis.shape[1]):
        if e.taxis[h, field]:
            row = (len(e.mobility) + field) * state.shape[1]
            pull = e.taxis[h, field] * on_face(laws, faces[h, TAXIS + field], i, j)
            rate = fma(pull, gather(state, row, j) - load(state, row + i), rate)
    return rate


@inline
def with_metric(e: Equations, row: int, at: int, value: Lanes) -> Lanes:
    """Return `value` times a row of `Equations.metric` on a block; unchanged if it is empty."""
    return load(e.metric, row * e.metric.shape[1] + at) * value if len(e.metric) else value


@inline
def _along_axes(e: Equations, row: int, state: np.ndarray, at: int) -> Lanes:
    """Return χ² ∇²u on the block at `at`, for a state row u, on square boxes or shells."""
    i, total = row * state.shape[1] + at, splat(0.0)
    for axis, stride in enumerate(e.strides):
        up, down = (
            (load(state, i + stride) - load(state, i)),
            (load(state, i - stride) - load(state, i)),
        )
        total += with_metric(e, UPPER + 2 * axis, at, up) + with_metric(
            e, LOWER + 2 * axis, at, down
        )
    return total


@inline
def _along_links(e: Equations, row: int, state: np.ndarray, at: int) -> Lanes:
    """Return χ² ∇²u on the block at `at`, for a state row u, on a mesh."""
    links, size, total = e.links[0], state.shape[1], splat(0.0)
    for place in range(at, links.slots[at // LANES] * size, size):
        there = gather(state, row * size, load(links.targets, place))
        total = fma(load(links.rates, place), there - load(state, row * size + at), total)
    return total


_laplacian = static_dispatch(_along_axes, _along_links)


@inline
def diffusion_term(e: Equations, row: int, state: np.ndarray, at: int) -> Lanes:
    """Return D ∇²u on the block at `at`, for a row u of the state, with no flux through walls."""
    return e.diffusion[row] * _laplacian(e.links, e, row, state, at)


@inline
def add_wall_flux(e: Equations, state: np.ndarray, rates: np.ndarray) -> None:
    """Add to `rates` the diffusive flux from Dirichlet values, which sit on the wall."""
    for k in range(len(e.fixed_value)):
        row, site = e.fixed_at[k, 0], e.fixed_at[k, 1]
        rates[row, site] += (
            e.fixed_rate[k] * e.diffusion[row] * (e.fixed_value[k] - state[row, site])
        )


@inline
def fill_ghosts(e: Equations, rows: np.ndarray) -> None:
    """Give the ghosts in each padded row the values of the sites that they copy."""
    for index in range(len(rows)):
        copy_within(rows[index], e.ghosts)
