"""The sites on which every method reports: the centres of equal boxes, or of shells."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from cellpop._config.schema import RADIUS, SQUARE
from cellpop._expressions.formula import Formula


@dataclass(frozen=True)
class Grid:
    """The domain, and the uniform grid of sites on which every method reports its results.

    Sites are the centres of square boxes of side `spacing`, or of concentric shells in a radial
    domain.
    """

    origin: tuple[float, ...]  # the coordinates of the first site
    shape: tuple[int, ...]  # the number of sites along each axis
    spacing: float
    periodic: tuple[bool, ...]
    cross_section: float  # the factor on a box's volume that turns a density into a cell count
    lattice: str = SQUARE  # the kind of lattice on which the IBM and the mean field move
    seed: int = 0  # the random seed of a Voronoi lattice
    radial_dimension: int = 0  # 2 or 3 if the one axis is the radius of a disc or ball; else 0
    inside: Formula | None = None  # of a shaped domain: it is non-zero on the sites that belong

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the coordinates, as formulas read them."""
        return (RADIUS,) if self.radial_dimension else ("x", "y", "z")[: len(self.shape)]

    @property
    def dimensions(self) -> int:
        """The dimension of the physical space, which in a radial domain exceeds the one axis."""
        return self.radial_dimension or len(self.shape)

    @cached_property
    def size(self) -> int:
        """The total number of sites."""
        return math.prod(self.shape)

    @property
    def regular(self) -> bool:
        """Whether the lattice is square and not radial, so all sites have the same geometry."""
        return self.lattice == SQUARE and not self.radial_dimension

    @property
    def as_square(self) -> "Grid":
        """This grid with a square lattice, as the PDE and particle solvers use it."""
        is_square = self.lattice == SQUARE and not self.seed
        return self if is_square else replace(self, lattice=SQUARE, seed=0)

    @property
    def volume(self) -> float:
        """The number of cells on a site at unit density; if radial, on the central site."""
        ball = {0: 1, 2: math.pi, 3: 4 * math.pi / 3}[self.radial_dimension]
        return ball * self.spacing**self.dimensions * self.cross_section

    def sizes(self, refine: int = 1) -> np.ndarray:
        """Return each shell's volume relative to the innermost, with `refine` shells to a site.

        If the domain is not radial, return the single value 1, which broadcasts.
        """
        if not self.radial_dimension:
            return np.ones(1)
        return np.diff(np.arange(self.size * refine + 1.0) ** self.radial_dimension)

    @property
    def volumes(self) -> np.ndarray:
        """The number of cells on each site at unit density; one value unless radial."""
        return self.volume * self.sizes()

    def coordinates(self, refine: int = 1) -> dict[str, np.ndarray]:
        """Return the box centres along each named axis, with `refine` boxes to a site."""
        return {
            axis: _centres(origin, sites, self.spacing, refine)
            for axis, origin, sites in zip(self.axes, self.origin, self.shape, strict=True)
        }

    def variables(self, refine: int = 1) -> dict[str, np.ndarray]:
        """Return the box centres by axis name, as broadcastable arrays for evaluating formulas."""
        spread = np.meshgrid(*self.coordinates(refine).values(), indexing="ij", sparse=True)
        return dict(zip(self.axes, spread, strict=True))

    def box_volume(self, refine: int = 1) -> float:
        """Return the length, area or volume of a box, or of the central shell."""
        return self.volume / self.cross_section / refine**self.dimensions

    def mask(self, refine: int = 1) -> np.ndarray:
        """Return which boxes belong to the domain, with `refine` of them to a site's side.

        A shaped domain is the union of its sites, however fine the boxes are.
        """
        return subdivide(_mask(self), refine)

    def compartments(self, refine: int = 1) -> np.ndarray:
        """Return the number, from 1, of the connected part of the domain that each box lies in.

        Boxes outside a shaped domain have 0.
        """
        return subdivide(_compartments(self), refine)

    def masked(self, values: np.ndarray, refine: int = 1, outside: float = 0.0) -> np.ndarray:
        """Return (..., *boxes) values with `outside` on the boxes beyond a shaped domain."""
        return np.where(self.mask(refine), values, outside) if self.inside else values

    def at_wall(self, axis: int, side: int, refine: int = 1) -> np.ndarray:
        """Return which boxes of the domain touch the lower (0) or upper (1) wall of an axis."""
        beside = np.zeros([sites * refine for sites in self.shape], bool)
        np.moveaxis(beside, axis, 0)[-side] = not self.periodic[axis]
        return beside & self.mask(refine)

    def is_open(self, axis: int, side: int, refine: int = 1) -> np.ndarray:
        """Return which boxes of the domain have another below (0) or above (1) them on an axis."""
        mask = self.mask(refine)
        return mask & np.roll(mask, 1 - 2 * side, axis) & ~self.at_wall(axis, side, refine)

    def neighbours(self, refine: int = 1) -> np.ndarray:
        """Return the flat indices of the two boxes on each open face, with shape (2, face)."""
        shape = [sites * refine for sites in self.shape]
        boxes = np.arange(math.prod(shape)).reshape(shape)
        faces = ((axis, self.is_open(axis, 1, refine)) for axis in range(len(shape)))
        return np.hstack([[boxes[at], np.roll(boxes, -1, axis)[at]] for axis, at in faces])

    def faces_on(self, axis: int, side: int, refine: int = 1) -> np.ndarray:
        """Return how many faces each box has on a wall.

        The `axis` after the last stands for the edge of a shaped domain.
        """
        if axis < len(self.shape):
            return self.at_wall(axis, side, refine).astype(int)
        ways = np.ndindex(len(self.shape), 2)
        others = [self.is_open(a, s, refine) | self.at_wall(a, s, refine) for a, s in ways]
        return np.asarray(len(others) * self.mask(refine) - np.sum(others, axis=0))

    def place(self, box: int, refine: int = 1) -> str:
        """Return the position of the box with this flat index as text, such as "x = 1, y = 2"."""
        index = np.unravel_index(box, [sites * refine for sites in self.shape])
        places = zip(self.coordinates(refine).items(), index, strict=True)
        return ", ".join(f"{axis} = {centres[i]:g}" for (axis, centres), i in places)


@lru_cache(maxsize=64)
def _centres(origin: float, sites: int, spacing: float, refine: int) -> np.ndarray:
    centres = origin + spacing * ((np.arange(sites * refine) + 0.5) / refine - 0.5)
    # Unrounded, site 130 of spacing 0.1 could fall on either side of `13 < x`.
    centres = np.round(centres, 12 - math.ceil(math.log10(np.abs(centres).max() or 1))) + 0.0
    centres.flags.writeable = False
    return centres


@lru_cache(maxsize=16)
def _mask(grid: Grid) -> np.ndarray:
    return np.broadcast_to(grid.inside(grid.variables()) != 0 if grid.inside else True, grid.shape)


@lru_cache(maxsize=16)
def _compartments(grid: Grid) -> np.ndarray:
    if not grid.inside:
        return np.broadcast_to(1, grid.shape)
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    pairs, mask = grid.neighbours(), grid.mask()
    graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(grid.size, grid.size))
    labels, numbers = connected_components(graph, directed=False)[1], np.zeros(grid.shape, int)
    numbers[mask] = 1 + np.unique(labels[mask.ravel()], return_inverse=True)[1]
    return numbers


def subdivide(values: np.ndarray, refine: int) -> np.ndarray:
    """Return an array with each site's value repeated `refine` times along every axis."""
    for axis in range(values.ndim):
        values = values.repeat(refine, axis)
    return values
