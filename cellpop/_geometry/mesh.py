"""Finite-volume geometry of the irregular lattices: hexagonal, Voronoi and radial shells.

The rate across a face from mesh cell i to mesh cell j is that of the square lattice times χ² T /
V_i. Here χ is the spacing, V the volume, and the transmissibility T is the face's area over the
distance between the two centres (the two-point flux approximation).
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

_LLOYD_ITERATIONS = 5
_STREAM = 0x6D657368  # keeps a mesh's random numbers apart from all others of the same seed


@dataclass(frozen=True)
class Mesh:
    """The centres, volumes and face couplings of an irregular lattice's mesh cells.

    Mesh cells are numbered like the entries of an array of `shape`, so neighbours stay close in
    memory. In this class and its comments, "cell" means a mesh cell.
    """

    grid: Grid
    shape: tuple[int, ...]
    centres: np.ndarray  # (axis, cell)
    sizes: np.ndarray  # (cell): its volume, over `grid.volume`
    pairs: np.ndarray  # (2, face): the cells on its two sides
    couplings: np.ndarray  # (face): χ² T, over `grid.volume`
    walls: np.ndarray  # (axis, side, cell): the coupling to a fixed value on that wall
    faces: voronoi.Faces | None = None  # None for shells, which are the sites themselves

    @cached_property
    def exchange(self) -> np.ndarray:
        """The total coupling χ² Σ T / V of each mesh cell; it would be 2d on a square lattice."""
        return np.bincount(self.pairs.ravel(), np.tile(self.couplings, 2)) / self.sizes

    @cached_property
    def _transfers(self) -> tuple[Transfer, Transfer]:
        assert self.faces, "shells are the sites"
        return transfers(self.faces, self.grid.shape, self.grid.periodic)

    def to_sites(self, values: np.ndarray, *, amounts: bool) -> np.ndarray:
        """Remap values conservatively from the mesh cells to the grid's sites.

        With `amounts` they are totals in each, such as cell counts; otherwise they are densities.
        """
        return self._transfers[0](values, amounts=amounts).reshape(self.grid.shape)

    def from_sites(self, values: np.ndarray, *, amounts: bool) -> np.ndarray:
        """Remap values conservatively from the grid's sites to the mesh cells; see `to_sites`."""
        return self._transfers[1](values, amounts=amounts).reshape(self.shape)

    def share_out(self, cells: np.ndarray, *, rounded: bool) -> np.ndarray:
        """Remap counts from the sites, with their total kept. They stay whole if `rounded`."""
        shared = self.from_sites(cells, amounts=True)
        rest, whole = np.modf(shared)
        extra = np.diff(np.floor(np.cumsum(rest) + 0.5 + 1e-7), prepend=0)
        return whole + extra.reshape(self.shape) if rounded else shared

    def variables(self) -> dict[str, np.ndarray]:
        """Return the centres by axis name, for evaluating formulas."""
        return dict(zip(self.grid.axes, self.centres.reshape(-1, *self.shape), strict=True))

    def place(self, cell: int) -> str:
        """Return the centre of a mesh cell, by flat index, as text, such as "x = 1, y = 2"."""
        places = zip(self.grid.axes, self.centres[:, cell], strict=True)
        return ", ".join(f"{axis} = {value:g}" for axis, value in places)


def exchange_rate(grid: Grid, fixed: tuple[tuple[int, int], ...] = ()) -> float:
    """Return the largest rate at which unit diffusion empties a site: max Σ T / V, in 1/length².

    This is 2d / χ² on a square lattice. `fixed` lists the walls (axis, side) with a Dirichlet
    condition, which add to the rate.
    """
    if grid.regular:
        # A fixed value sits half a site away, so that side counts twice.
        faces = [0] * (len(grid.shape) + 1)
        for axis, side in fixed:
            faces[axis] = max(faces[axis], int(grid.faces_on(axis, side).max()))
        return (2 * len(grid.shape) + sum(faces)) / grid.spacing**2
    mesh = mesh_of(grid)
    walls = sum(mesh.walls[wall] for wall in fixed) / mesh.sizes
    # This sets the step, which is part of a run's identity, so rounding errors must not count.
    return float(f"{(mesh.exchange + walls).max():.9g}") / grid.spacing**2


def wall_coupling(grid: Grid, axis: int, side: int, refine: int = 1) -> np.ndarray:
    """Return each box's or mesh cell's rate of exchange with a fixed value on a wall, times χ².

    `side` is 0 for the low end of `axis` and 1 for the high end, and the axis after the last is
    the edge of a shaped domain. The value sits half a box away, so a square face counts twice.
    """
    if grid.regular:
        return 2.0 * grid.faces_on(axis, side, refine)
    mesh = mesh_of(grid, refine)
    return np.asarray(mesh.walls[axis, side] / mesh.sizes).reshape(mesh.shape)


@lru_cache(maxsize=4)
def mesh_of(grid: Grid, refine: int = 1) -> Mesh:
    """Return the mesh of a grid that is not regular. `refine` applies only to radial shells."""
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
    """Return the mesh of a radial grid: concentric shells, `refine` to a site."""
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
    """Return the index shape, centres and faces of a hexagonal or Voronoi mesh, in spacings.

    A Voronoi mesh starts from one random point in each unit box, and is smoothed by Lloyd's
    algorithm. The centres are (cell, axis), measured from the lowest corner of `box`, the grid's
    shape.
    """
    if lattice == HEXAGONAL:
        shape, points = _hexagons(box, periodic)
    else:
        shape, points = box, np.indices(box).reshape(len(box), -1).T.astype(float)
        points += uniform(np.random.PCG64([_STREAM, seed]), points.size).reshape(points.shape)
        for _ in range(_LLOYD_ITERATIONS):
            points = voronoi.centroids_of(points, voronoi.faces_of(points, box, periodic))
    return shape, points, voronoi.faces_of(points, box, periodic)


def _hexagons(
    box: tuple[int, ...], periodic: tuple[bool, ...]
) -> tuple[tuple[int, ...], np.ndarray]:
    """Return the index shape and the centres of a hexagonal lattice that fills `box`.

    Rows run along x, and are stretched slightly so that a whole number fits: an even number if y is
    periodic.
    """
    unit = 1 + periodic[1]
    rows = unit * round(box[1] / math.sqrt(math.sqrt(3) / 2) / unit)
    shape = max(2, round(math.prod(box) / rows)), rows
    across, up = np.indices(shape).reshape(2, -1)
    return shape, np.column_stack([across + 0.25 + 0.5 * (up % 2), up + 0.5]) * box / shape
