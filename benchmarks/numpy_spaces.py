"""The mesh IBM and the particles as a careful NumPy user would write them: the baselines.

Both are for one population between walls in the plane, with laws of the pressure alone.
"""

import numpy as np

from benchmarks.numpy_ibm import as_function
from cellpop._geometry.mesh import mesh_of
from cellpop._model.model import Model


def mesh_ibm(model: Model, cells: np.ndarray, steps: int) -> np.ndarray:
    """Each cell's k-th neighbours are gathered at once, and share the cells out by binomials."""
    rng, mesh, one = np.random.default_rng(0), mesh_of(model.grid), model.populations[0]
    pressure_law, growth = (
        as_function(str(model.pressure), "rho"),
        as_function(str(one.growth), "p"),
    )
    own, other = np.hstack([mesh.pairs, mesh.pairs[::-1]])
    rates = np.tile(mesh.couplings, 2) / mesh.sizes[own] / model.grid.spacing**2
    order = np.argsort(own, kind="stable")
    slot = np.arange(len(own)) - np.searchsorted(own[order], own[order])
    slots = [(own[k], other[k], model.step * model.transport.mobility[0] * rates[k])
             for k in (order[slot == s] for s in range(slot.max() + 1))]  # fmt: skip
    n, per_cell = cells.ravel().astype(np.int64), 1 / (mesh.sizes * model.grid.volume)
    for _ in range(steps):
        pressure = pressure_law(n * per_cell)
        rate = model.step * growth(pressure)
        events = rng.binomial(n, np.abs(rate))
        n += np.where(rate < 0, -events, events)
        unspent, arrivals = np.ones(len(n)), np.zeros(len(n))
        for source, target, scale in slots:
            chance = scale * np.maximum(pressure[source] - pressure[target], 0)
            gone = rng.binomial(n[source], chance / unspent[source])
            n[source] -= gone
            unspent[source] -= chance
            arrivals += np.bincount(target, gone, len(n))
        n += arrivals.astype(np.int64)
    return n


def particles(model: Model, places: np.ndarray, weight: float, steps: int) -> np.ndarray:
    """`places` is (axis, particle), in spacings. One stencil serves the whole step."""
    rng, grid, one = np.random.default_rng(0), model.grid, model.populations[0]
    pressure_law, growth = (
        as_function(str(model.pressure), "rho"),
        as_function(str(one.growth), "p"),
    )
    sites, x = np.array(grid.shape)[:, None], places.astype(float)
    padded, push = (
        tuple(sites[:, 0] + 2),
        model.step * model.transport.mobility[0] / grid.spacing**2,
    )
    for _ in range(steps):
        nearest = np.minimum(np.floor(x + 0.5), sites - 1)
        u, corner = x - nearest, (nearest[0] * padded[1] + nearest[1]).astype(np.intp)
        weights, slopes = (
            [(0.5 - u) ** 2 / 2, 0.75 - u * u, (0.5 + u) ** 2 / 2],
            [u - 0.5, -2 * u, u + 0.5],
        )
        stencil = [(i, j, corner + (i * padded[1] + j), weights[i][0] * weights[j][1])
                   for i in range(3) for j in range(3)]  # fmt: skip
        mass = np.zeros(padded)
        for _, _, index, share in stencil:
            mass += np.bincount(index, share, mass.size).reshape(padded)
        for side in (mass, mass.T):
            side[[1, -2]] += side[[0, -1]]
        pressure = np.pad(
            pressure_law(mass[1:-1, 1:-1] * (weight / grid.volume)), 1, "edge"
        ).ravel()
        rates, chance = model.step * growth(pressure), np.zeros(x.shape[1])
        for i, j, index, share in stencil:
            chance += rates[index] * share
            there = push * pressure[index]
            x[0] -= there * slopes[i][0] * weights[j][1]
            x[1] -= there * weights[i][0] * slopes[j][1]
        number = rng.random(len(chance))
        mothers = np.flatnonzero(number < chance)
        angle = rng.uniform(0, 2 * np.pi, len(mothers))
        apart = np.array([np.cos(angle), np.sin(angle)]) / 2
        daughters = x[:, mothers] - apart
        x[:, mothers] += apart
        x = np.hstack([x[:, number >= -chance], daughters])
        x = sites - np.abs(sites - np.abs(x + 0.5)) - 0.5
    return x
