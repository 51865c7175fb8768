"""The sites on which every method reports: the centres of equal boxes, or of shells."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from cellpop._config.schema import RADIUS, SQUARE


@dataclass(frozen=True)
class Grid:
    origin: tuple[float, ...]
    shape: tuple[int, ...]
    spacing: float
    periodic: tuple[bool, ...]
    cross_section: float
    lattice: str = SQUARE  # on which the IBM and the mean field move
    seed: int = 0  # of a Voronoi lattice
    radial_dimension: int = 0  # the dimensions of the space, if the one axis is its radius

    @property
    def axes(self) -> tuple[str, ...]:
        return (RADIUS,) if self.radial_dimension else ("x", "y", "z")[: len(self.shape)]

    @property
    def dimensions(self) -> int:
        return self.radial_dimension or len(self.shape)

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def regular(self) -> bool:
        """Whether all of the lattice's sites are alike."""
        return self.lattice == SQUARE and not self.radial_dimension

    @property
    def as_square(self) -> "Grid":
        """As the methods see it that have no lattice."""
        is_so = self.lattice == SQUARE and not self.seed
        return self if is_so else replace(self, lattice=SQUARE, seed=0)

    @property
    def volume(self) -> float:
        """Cells on a site, per unit of density. Of shells, on the central one."""
        ball = {0: 1, 2: math.pi, 3: 4 * math.pi / 3}[self.radial_dimension]
        return ball * self.spacing**self.dimensions * self.cross_section

    def sizes(self, refine: int = 1) -> np.ndarray:
        """The volume of each site or box over that of the first; a single 1 if all are alike."""
        if not self.radial_dimension:
            return np.ones(1)
        return np.diff(np.arange(self.size * refine + 1.0) ** self.radial_dimension)

    @property
    def volumes(self) -> np.ndarray:
        return self.volume * self.sizes()

    def coordinates(self, refine: int = 1) -> dict[str, np.ndarray]:
        """Centres of the sites, or of `refine` boxes in each."""
        return {
            axis: _centres(origin, sites, self.spacing, refine)
            for axis, origin, sites in zip(self.axes, self.origin, self.shape, strict=True)
        }

    def variables(self, refine: int = 1) -> dict[str, np.ndarray]:
        """Coordinates for formulas, which are never asked for values outside the domain."""
        sites = self.coordinates()
        inside = [np.clip(c, *sites[a][[0, -1]]) for a, c in self.coordinates(refine).items()]
        return dict(zip(self.axes, np.meshgrid(*inside, indexing="ij", sparse=True), strict=True))

    def place(self, box: int, refine: int = 1) -> str:
        """Where a box is, by its number in a flat array."""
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
