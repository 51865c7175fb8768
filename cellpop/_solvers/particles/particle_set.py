"""What is done to the particles between steps: placing them, thinning them and making room."""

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

# Multiples of these fill a square, and a cube, most evenly: the golden ratio's inverse, and the
# plastic number's first two inverse powers.
_STEPS = {1: [], 2: [0.6180339887498949], 3: [0.7548776662466927, 0.5698402909980532]}
_APART = 256


class ParticleSet:
    def __init__(
        self, grid: Grid, layout: Layout, weight: float, equations: Equations, key: np.ndarray
    ) -> None:
        self.grid, self.stream = grid, np.random.PCG64(key)
        populations = len(equations.mobility)
        self.swarm = ParticleWorkspace(
            positions=aligned_zeros(populations, len(grid.shape), LANES),
            counts=np.zeros(populations, np.int64),
            before=np.zeros(populations, np.int64),
            full=np.zeros(1, bool),
            weight=weight,
            sites=np.array(grid.shape, float),
            periodic=np.array(grid.periodic),
            first=int(layout.index.flat[0]),
            ghosts=layout.ring(),
            nearest=np.zeros(LANES, np.int32),
            scratch=aligned_zeros(SCRATCH, LANES),
            limits=aligned_zeros(len(equations.general[0].fates), LANES),
            key=np.zeros(2, np.uint64),
        )

    def _own(self, row: int) -> np.ndarray:
        return self.swarm.positions[row, :, : self.swarm.counts[row]]

    def _set(self, row: int, positions: np.ndarray) -> None:
        self.make_room(positions.shape[1] * 5 // 4)
        self.swarm.counts[row] = positions.shape[1]
        self._own(row)[:] = positions

    def make_room(self, particles: int) -> None:
        swarm = self.swarm
        swarm.full[0] = False
        if particles > swarm.positions.shape[2]:
            positions = aligned_zeros(*swarm.positions.shape[:2], -(-particles // LANES) * LANES)
            for row, count in enumerate(swarm.counts):
                positions[row, :, :count] = self._own(row)
            self.swarm = swarm._replace(positions=positions)

    def add(self, row: int, expected: np.ndarray) -> None:
        """So many on each site, rounded cumulatively and spread evenly within its box."""
        if expected.sum() + self.swarm.counts.sum() > _limits.PARTICLES:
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
        self._set(row, np.hstack([self._own(row), new[:, order]]))

    def thin(self, row: int, chances: np.ndarray) -> None:
        """Each survives with the chance on its nearest site."""
        own = self._own(row)
        nearest = np.ravel_multi_index(np.floor(own + 0.5).astype(int), self.grid.shape, "clip")
        self._set(row, own[:, uniform(self.stream, own.shape[1]) < chances.flat[nearest]])

    def snapshot(self) -> Callable[[], None]:
        kept = [self._own(row).copy() for row in range(len(self.swarm.counts))]

        def go_back() -> None:
            for row, positions in enumerate(kept):
                self.swarm.counts[row] = positions.shape[1]
                self._own(row)[:] = positions

        return go_back

    def places(self) -> np.ndarray:
        """(population, particle, axis), filled up with NaN."""
        counts, grid = self.swarm.counts, self.grid
        found = np.full((len(counts), counts.max(), len(grid.shape)), math.nan, np.float32)
        for row, count in enumerate(counts):
            found[row, :count] = grid.origin + self._own(row).T * grid.spacing
        return found

    def refuse(self, time: float | None = None) -> NoReturn:
        when = "" if time is None else f" at t = {time:.6g}"
        cause = f"more particles than the limit of {_limits.PARTICLES:,}"
        raise CellpopError(f"the run stopped{when}: it needs {cause}; lower particles.per_site")
