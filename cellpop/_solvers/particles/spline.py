"""Deposition and interpolation between particles and sites, by tensor-product quadratic B-splines.

At an offset u from its nearest site, a particle has the weights (½ − u)² / 2, ¾ − u² and
(½ + u)² / 2 on that site and its two neighbours along an axis.
"""

import numpy as np

from cellpop._simd.ghost_copies import Copies, copy_within
from cellpop._simd.jit import helper, inline
from cellpop._simd.load_store import load, store
from cellpop._simd.triples import add_triple, gather_triple, store_triples
from cellpop._simd.vector import LANES, Lanes, floor, fma, minimum, splat, to_int32
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.lattice.workspace import LatticeWorkspace
from cellpop._solvers.particles.workspace import ALONG, OFFSET, SLOPE, ParticleWorkspace


@inline
def locate(e: Equations, s: ParticleWorkspace, h: int, at: int) -> None:
    """Store the nearest sites of population `h`'s LANES particles from index `at`, for `sample`.

    The sites' padded offsets go into `s.nearest`, and the particles' displacements from them, in
    spacings, into the OFFSET rows of `s.scratch`.
    """
    place, (_, axes, capacity) = splat(s.first), s.positions.shape
    for axis in range(axes):
        x = load(s.positions, (h * axes + axis) * capacity + at)
        site = minimum(floor(x + 0.5), s.sites[axis] - 1)
        store(s.scratch, (OFFSET + axis) * LANES, x - site)
        place = fma(site, e.strides[axis], place)
    store(s.nearest, 0, to_int32(place))


@inline
def _interpolate(low: Lanes, middle: Lanes, high: Lanes, u: Lanes) -> tuple[Lanes, Lanes]:
    """Return the spline's value and slope at offset `u`, from three consecutive sites' values."""
    rise, bend = 0.5 * (high - low), (high - middle) + (low - middle)
    return fma(u, fma(0.5 * u, bend, rise), fma(0.125, bend, middle)), fma(u, bend, rise)


@inline
def _line(rows: np.ndarray, at: int, sites: Lanes, u: Lanes) -> tuple[Lanes, Lanes]:
    """Return the value and slope along the last axis, about the flat offsets `at` + `sites`."""
    low, middle, high = gather_triple(rows, at - 1, sites)
    return _interpolate(low, middle, high, u)


@inline
def _plane(
    rows: np.ndarray, at: int, stride: int, sites: Lanes, u: Lanes, v: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the value and the slopes along the last two axes, at displacements `u` and `v`."""
    low, middle = _line(rows, at - stride, sites, v), _line(rows, at, sites, v)
    high = _line(rows, at + stride, sites, v)
    value, slope = _interpolate(low[0], middle[0], high[0], u)
    return value, slope, _interpolate(low[1], middle[1], high[1], u)[0]


@helper
def sample(
    strides: np.ndarray, nearest: np.ndarray, scratch: np.ndarray, rows: np.ndarray, row: int
) -> Lanes:
    """Return `rows[row]` interpolated at the particles of the latest call of `locate`.

    `nearest` and `scratch` are those of the `ParticleWorkspace`, and the row's ghosts must be
    filled. Its gradient, per spacing, is written to the SLOPE rows of the scratch.
    """
    at, sites = row * rows.shape[1], load(nearest, 0)
    u, v = load(scratch, OFFSET * LANES), load(scratch, (OFFSET + 1) * LANES)
    if len(strides) == 1:
        value, slope = _line(rows, at, sites, u)
    elif len(strides) == 2:
        value, slope, second = _plane(rows, at, strides[0], sites, u, v)
        store(scratch, (SLOPE + 1) * LANES, second)
    else:
        w = load(scratch, (OFFSET + 2) * LANES)
        value, slope, second, third = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for side in range(-1, 2):
            plane = _plane(rows, at + side * strides[0], strides[1], sites, v, w)
            weight, rise = _interpolate(splat(side < 0), splat(side == 0), splat(side > 0), u)
            value, slope = fma(weight, plane[0], value), fma(rise, plane[0], slope)
            second, third = fma(weight, plane[1], second), fma(weight, plane[2], third)
        store(scratch, (SLOPE + 1) * LANES, second)
        store(scratch, (SLOPE + 2) * LANES, third)
    store(scratch, SLOPE * LANES, slope)
    return value


@inline
def coefficient(e: Equations, w: LatticeWorkspace, s: ParticleWorkspace, row: int) -> Lanes:
    """Return a row of `w.laws` interpolated at the particles of the latest call of `locate`.

    As in `sample`, its gradient goes into the scratch. Row 0 marks a constant coefficient: it gives
    1, and leaves the scratch alone.
    """
    return sample(e.strides, s.nearest, s.scratch, w.laws, row) if row else splat(1.0)


@inline
def _weights(amount: Lanes, u: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return `amount` shared among the sites below, at and above the nearest, at offset `u`."""
    half = 0.5 * amount
    return half * (0.5 - u) * (0.5 - u), amount * (0.75 - u * u), half * (0.5 + u) * (0.5 + u)


@inline
def _deposit_block(e: Equations, s: ParticleWorkspace, cells: np.ndarray, count: int) -> None:
    """Add to `cells` the spline weights of the first `count` particles last located."""
    axes, scratch, nearest = len(e.strides), s.scratch, s.nearest
    last = load(scratch, (OFFSET + axes - 1) * LANES)
    store_triples(scratch, ALONG * LANES, _weights(splat(s.weight), last))
    for lane in range(count * (axes == 1)):
        add_triple(cells, nearest[lane] - 1, scratch, ALONG * LANES + 4 * lane, 1.0)
    for plane in range(3 if axes == 3 else axes - 1):
        share, first, stride = splat(1.0), -1, e.strides[axes - 2]
        if axes == 3:
            share = _weights(share, load(scratch, OFFSET * LANES))[plane]
            first += (plane - 1) * e.strides[0]
        for row, weights in enumerate(_weights(share, load(scratch, (OFFSET + axes - 2) * LANES))):
            store(scratch, (SLOPE + row) * LANES, weights)
        for lane in range(count):
            for row in range(3):
                at, factor = nearest[lane] + first + (row - 1) * stride, scratch[SLOPE + row, lane]
                add_triple(cells, at, scratch, ALONG * LANES + 4 * lane, factor)


@helper
def deposit(e: Equations, s: ParticleWorkspace, state: np.ndarray) -> None:
    """Overwrite the populations' rows of `state` with the cell counts that the particles deposit.

    What falls on a ghost is folded back into the domain, so the total is conserved.
    """
    for h in range(len(s.counts)):
        cells = state[h]
        for at in range(0, len(cells), LANES):
            store(cells, at, 0.0)
        for at in range(0, s.counts[h], LANES):
            locate(e, s, h, at)
            _deposit_block(e, s, cells, min(LANES, s.counts[h] - at))
        for k in range(len(s.ghosts)):
            cells[s.ghosts[k, 1]] += cells[s.ghosts[k, 0]]
            cells[s.ghosts[k, 0]] = 0.0


@inline
def mirror(s: ParticleWorkspace, rows: np.ndarray) -> None:
    """Fill the ghosts of each padded row, corners included, from the sites that they copy."""
    for row in range(len(rows)):
        copy_within(rows[row], Copies(s.ghosts, 0))
