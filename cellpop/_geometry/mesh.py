"""Lattices whose cells are not all alike: hexagonal ones, Voronoi meshes and shells.

What crosses a face between cells i and j is that of the square lattice times χ² T / V_i, where T is
the face's area over the distance between the two centres.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cellpop._config.schema import HEXAGONAL
from cellpop._geometry import voronoi
from cellpop._geometry.conservative_remap import Transfer, transfers
from cellpop._geometry.grid import Grid
from cellpop._geometry.spatial_noise import uniform

_RELAXATIONS = 5
_STREAM = 0x6D657368  # keeps a mesh's random numbers apart from all others of the same seed


@dataclass(frozen=True)
class Mesh:
    """Cells are numbered as the sites of a box of `shape` are, with neighbours near each other."""

    grid: Grid
    shape: tuple[int, ...]
    centres: np.ndarray  # (axis, cell)
    sizes: np.ndarray  # (cell): its volume, over `grid.volume`
    pairs: np.ndarray  # (2, face): the cells on its two sides
    couplings: np.ndarray  # (face): χ² T, in the unit of the sizes
    walls: np.ndarray  # (axis, side, cell): the same for a value on a wall
    faces: voronoi.Faces | None = None  # none for shells, which are the sites themselves

    @cached_property
    def exchange(self) -> np.ndarray:
        """For each cell, χ² Σ T / V: 2d on the square lattice."""
        return np.bincount(self.pairs.ravel(), np.tile(self.couplings, 2)) / self.sizes

    @cached_property
    def _transfers(self) -> tuple[Transfer, Transfer]:
        assert self.faces, "shells are the sites"
        return transfers(self.faces, self.grid.shape, self.grid.periodic)

    def to_sites(self, values: np.ndarray, *, amounts: bool) -> np.ndarray:
        """From the cells to the sites, keeping the total of `amounts` or else of a density."""
        return self._transfers[0](values, amounts=amounts).reshape(self.grid.shape)

    def from_sites(self, values: np.ndarray, *, amounts: bool) -> np.ndarray:
        return self._transfers[1](values, amounts=amounts).reshape(self.shape)

    def variables(self) -> dict[str, np.ndarray]:
        """The centres for formulas, which are never asked for values outside the domain."""
        sites = self.grid.coordinates().items()
        return {
            axis: centres.clip(*along[[0, -1]]).reshape(self.shape)
            for (axis, along), centres in zip(sites, self.centres, strict=True)
        }

    def place(self, cell: int) -> str:
        places = zip(self.grid.axes, self.centres[:, cell], strict=True)
        return ", ".join(f"{axis} = {value:g}" for axis, value in places)


def exchange_rate(grid: Grid, fixed: tuple[tuple[int, int], ...] = ()) -> float:
    """The highest Σ T / V of any cell, with the walls (axis, side) that hold a `fixed` value."""
    if grid.regular:
        # A fixed value sits half a site away, so that side counts twice.
        return (2 * len(grid.shape) + len({axis for axis, _ in fixed})) / grid.spacing**2
    mesh = mesh_of(grid)
    walls = sum(mesh.walls[wall] for wall in fixed) / mesh.sizes
    # It decides the step, which names runs, so the last digits of the geometry must not count.
    return float(f"{(mesh.exchange + walls).max():.9g}") / grid.spacing**2


@lru_cache(maxsize=4)
def mesh_of(grid: Grid, refine: int = 1) -> Mesh:
    """Of a grid that is not regular. Only shells can be refined."""
    if grid.radial_dimension:
        return _shells(grid, refine)
    shape, points, faces = _cells(grid.lattice, grid.shape, grid.periodic, grid.seed)
    centres = (np.array(grid.origin) + (points - 0.5) * grid.spacing).T
    couplings, walls = faces.area / faces.distance, np.zeros((2 * len(shape), len(points)))
    outer = faces.wall >= 0
    np.add.at(walls, (faces.wall[outer], faces.cell[outer]), 2 * couplings[outer])
    inner = np.flatnonzero(~outer & (faces.cell < faces.other))
    inner = inner[np.lexsort((faces.other[inner], faces.cell[inner]))]
    pairs = np.array([faces.cell[inner], faces.other[inner]])
    sizes, by_side = voronoi.volumes_of(faces), walls.reshape(len(shape), 2, -1)
    return Mesh(grid, shape, centres, sizes, pairs, couplings[inner], by_side, faces)


def _shells(grid: Grid, refine: int) -> Mesh:
    count, dimensions = grid.size * refine, grid.radial_dimension
    areas = dimensions * np.arange(1.0, count + 1) ** (dimensions - 1)
    walls = np.zeros((1, 2, count))
    walls[0, 1, -1] = 2 * areas[-1]
    pairs = np.array([np.arange(count - 1), np.arange(1, count)])
    centres = np.array(list(grid.coordinates(refine).values()))
    return Mesh(grid, (count,), centres, grid.sizes(refine), pairs, areas[:-1], walls)


@lru_cache(maxsize=4)
def _cells(
    lattice: str, box: tuple[int, ...], periodic: tuple[bool, ...], seed: int
) -> tuple[tuple[int, ...], np.ndarray, voronoi.Faces]:
    if lattice == HEXAGONAL:
        shape, points = _hexagons(box, periodic)
    else:
        shape, points = box, np.indices(box).reshape(len(box), -1).T.astype(float)
        points += uniform(np.random.PCG64([_STREAM, seed]), points.size).reshape(points.shape)
        for _ in range(_RELAXATIONS):
            points = voronoi.centroids_of(points, voronoi.faces_of(points, box, periodic))
    return shape, points, voronoi.faces_of(points, box, periodic)


def _hexagons(
    box: tuple[int, ...], periodic: tuple[bool, ...]
) -> tuple[tuple[int, ...], np.ndarray]:
    """Rows along x, stretched a little so that a whole number fits; an even one round a ring."""
    unit = 1 + periodic[1]
    rows = unit * round(box[1] / math.sqrt(math.sqrt(3) / 2) / unit)
    shape = max(2, round(math.prod(box) / rows)), rows
    across, up = np.indices(shape).reshape(2, -1)
    return shape, np.column_stack([across + 0.25 + 0.5 * (up % 2), up + 0.5]) * box / shape
