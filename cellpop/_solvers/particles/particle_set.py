"""Operations on the particles between steps: placing, thinning and resizing their arrays."""

import math
from collections.abc import Callable
from typing import NoReturn

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError
from cellpop._geometry.grid import Grid
from cellpop._geometry.spatial_noise import uniform
from cellpop._simd.padded_grid import Layout, aligned_zeros
from cellpop._simd.vector import LANES
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.particles.workspace import SCRATCH, ParticleWorkspace

# Generators of low-discrepancy (Kronecker) sequences that fill a square and a cube evenly: the
# golden ratio's inverse, and the plastic number's first two inverse powers.
_STEPS = {1: [], 2: [0.6180339887498949], 3: [0.7548776662466927, 0.5698402909980532]}
_APART = 256


class ParticleSet:
    """The particles of one run, which starts empty. It owns and resizes their `workspace`.

    Each particle stands for `weight` cells, and `key` seeds their placement and thinning.
    """

    def __init__(
        self, grid: Grid, layout: Layout, weight: float, equations: Equations, key: np.ndarray
    ) -> None:
        self.grid, self.stream = grid, np.random.PCG64(key)
        populations = len(equations.mobility)
        self.workspace = ParticleWorkspace(
            positions=aligned_zeros(populations, len(grid.shape), LANES),
            counts=np.zeros(populations, np.int64),
            before=np.zeros(populations, np.int64),
            full=np.zeros(1, bool),
            weight=weight,
            sites=np.array(grid.shape, float),
            periodic=np.array(grid.periodic),
            first=int(layout.index.flat[0]),
            ghosts=layout.halo(),
            nearest=np.zeros(LANES, np.int32),
            scratch=aligned_zeros(SCRATCH, LANES),
            limits=aligned_zeros(len(equations.general[0].fates), LANES),
            key=np.zeros(2, np.uint64),
        )

    def _positions(self, row: int) -> np.ndarray:
        """Return a view of one population's positions, with shape (axis, particle)."""
        return self.workspace.positions[row, :, : self.workspace.counts[row]]

    def _set(self, row: int, positions: np.ndarray) -> None:
        """Replace a population's particles by `positions` (axis, particle), making room."""
        self.make_room(positions.shape[1] * 5 // 4)
        self.workspace.counts[row] = positions.shape[1]
        self._positions(row)[:] = positions

    def make_room(self, particles: int) -> None:
        """Enlarge the arrays, if need be, to hold this many particles of each population.

        This clears the flag `full`, and may replace `self.workspace`, so earlier references go
        stale.
        """
        workspace = self.workspace
        workspace.full[0] = False
        if particles > workspace.positions.shape[2]:
            positions = aligned_zeros(
                *workspace.positions.shape[:2], -(-particles // LANES) * LANES
            )
            for row, count in enumerate(workspace.counts):
                positions[row, :, :count] = self._positions(row)
            self.workspace = workspace._replace(positions=positions)

    def add(self, row: int, expected: np.ndarray) -> None:
        """Add particles to a population, with the `expected` number on each site.

        The numbers are rounded by systematic sampling, and the particles are spread evenly within
        each box. Raise `CellpopError` if the total would exceed the limit on particles.
        """
        if expected.sum() + self.workspace.counts.sum() > _limits.PARTICLES:
            self.refuse()
        ends = np.floor(np.cumsum(expected) + uniform(self.stream, 1)).astype(int)
        counts = np.diff(ends, prepend=0)
        site = np.repeat(np.arange(self.grid.size), counts)
        rank = np.arange(len(site)) - (ends - counts)[site]
        within = [(rank + 0.5) / counts[site]]
        for step in _STEPS[len(self.grid.shape)]:
            within.append((rank * step + uniform(self.stream, self.grid.size)[site]) % 1)
        new = np.array(np.unravel_index(site, self.grid.shape)) + within - 0.5
        # Particles that are deposited one after another wait for each other if they share a site.
        number = np.arange(len(site))
        order = np.lexsort((number % _APART, number // (_APART * LANES)))
        self._set(row, np.hstack([self._positions(row), new[:, order]]))

    def thin(self, row: int, chances: np.ndarray) -> None:
        """Keep each particle of a population with probability `chances` at its nearest site."""
        positions = self._positions(row)
        nearest = np.ravel_multi_index(
            np.floor(positions + 0.5).astype(int), self.grid.shape, "clip"
        )
        self._set(
            row, positions[:, uniform(self.stream, positions.shape[1]) < chances.flat[nearest]]
        )

    def snapshot(self) -> Callable[[], None]:
        """Copy all positions, and return a function that restores them."""
        kept = [self._positions(row).copy() for row in range(len(self.workspace.counts))]

        def restore() -> None:
            for row, positions in enumerate(kept):
                self.workspace.counts[row] = positions.shape[1]
                self._positions(row)[:] = positions

        return restore

    def places(self) -> np.ndarray:
        """Return the positions (population, particle, axis) in study units, padded with NaN."""
        counts, grid = self.workspace.counts, self.grid
        found = np.full((len(counts), counts.max(), len(grid.shape)), math.nan, np.float32)
        for row, count in enumerate(counts):
            found[row, :count] = grid.origin + self._positions(row).T * grid.spacing
        return found

    def refuse(self, time: float | None = None) -> NoReturn:
        """Raise `CellpopError` because the run needs more particles than the limit."""
        when = "" if time is None else f" at t = {time:.6g}"
        cause = f"more particles than the limit of {_limits.PARTICLES:,}"
        raise CellpopError(f"the run stopped{when}: it needs {cause}; lower particles.per_site")
