"""A model's coefficients and formulas on a padded grid, as both kernels take them."""

from typing import NamedTuple

import numpy as np

from cellpop._model.model import Model
from cellpop._vector.jit import inline
from cellpop._vector.layout import Layout
from cellpop._vector.program import Program, assemble
from cellpop._vector.simd import Lanes, fma, load, splat

# Smaller values become zero. Subnormal numbers are slow, and this is no fraction of a cell.
NEGLIGIBLE = 1e-200


class Equations(NamedTuple):
    """Rows of the state are the populations, then the fields. Coefficients are over spacing²."""

    blocks: np.ndarray
    program: Program
    mobility: np.ndarray  # (population)
    diffusion: np.ndarray  # (row)
    taxis: np.ndarray  # (population, field)
    fixed_at: np.ndarray  # rows of (state row, site) beside a wall with a fixed value
    fixed_value: np.ndarray
    strides: np.ndarray
    inside: np.ndarray
    ghosts: np.ndarray
    extrapolation: float = (
        1.0  # with 0, the PDE's faces take the upwind density, as the lattice's do
    )


def program_of(model: Model, places: np.ndarray, threads: int) -> Program:
    """For the pressure, each growth rate and each field's reaction, in that order."""
    # The variables come last, so a population called x or rho does not hide them.
    inputs = [*model.names, *model.field_names, *model.grid.axes[: len(places)], "rho"]
    formulas = [("p", model.pressure.tree), *((None, law.tree) for law in model.rate_laws)]
    return assemble(inputs, formulas, len(model.names), places, threads)


def discretise(model: Model, layout: Layout, refine: int, ghosts: int, threads: int) -> Equations:
    area = (model.grid.spacing / refine) ** 2
    reads_coordinates = any(law.names & set(model.grid.axes) for law in model.rate_laws)
    mesh = model.grid.mesh(refine).values() if reads_coordinates else ()
    places = np.reshape(
        [np.broadcast_to(c, layout.shape) for c in mesh], (len(mesh), *layout.shape)
    )
    fixed = [
        (len(model.populations) + row, site, value)
        for row, one in enumerate(model.fields)
        for axis, pair in enumerate(one.boundary)
        for side, value in enumerate(pair)
        if value is not None
        for site in layout.layer(axis, side)
    ]
    return Equations(
        program=program_of(model, layout.pad(places), threads),
        mobility=model.transport.mobility / area,
        diffusion=model.transport.diffusion / area,
        taxis=model.transport.taxis / area,
        fixed_at=np.array([entry[:2] for entry in fixed], dtype=np.int64).reshape(-1, 2),
        fixed_value=np.array([entry[2] for entry in fixed], dtype=float),
        strides=layout.strides,
        blocks=layout.blocks,
        inside=layout.inside,
        ghosts=layout.ghosts(ghosts),
    )


@inline
def drift(e: Equations, h: int, state: np.ndarray, laws: np.ndarray, i: int, j: int) -> Lanes:
    """(μ (p_i − p_j) + Σ s (c_j − c_i)) / χ²: the rate at which cells at i head for j."""
    rate = e.mobility[h] * (load(laws, i) - load(laws, j))
    for field in range(e.taxis.shape[1]):
        row = (len(e.mobility) + field) * state.shape[1]
        rate = fma(e.taxis[h, field], load(state, row + j) - load(state, row + i), rate)
    return rate


@inline
def spreading(e: Equations, row: int, state: np.ndarray, at: int) -> Lanes:
    """D ∇² of one row of the state, with no flux through walls."""
    i, total = row * state.shape[1] + at, splat(0.0)
    for stride in e.strides:
        total += (load(state, i + stride) - load(state, i)) + (
            load(state, i - stride) - load(state, i)
        )
    return e.diffusion[row] * total


@inline
def add_wall_flux(e: Equations, state: np.ndarray, rates: np.ndarray) -> None:
    """What diffuses in from fixed values, which sit on the wall, half a box away."""
    for k in range(len(e.fixed_value)):
        row, site = e.fixed_at[k, 0], e.fixed_at[k, 1]
        rates[row, site] += 2 * e.diffusion[row] * (e.fixed_value[k] - state[row, site])


@inline
def fill_ghosts(e: Equations, rows: np.ndarray) -> None:
    for row in range(len(rows)):
        for k in range(len(e.ghosts)):
            rows[row, e.ghosts[k, 0]] = rows[row, e.ghosts[k, 1]]
