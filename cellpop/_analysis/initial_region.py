"""The region that the cells occupy at the start, which sets the directions of their fronts."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from cellpop._geometry.grid import Grid
from cellpop._model.model import Model, Population
from cellpop._model.start import initial_values


def runs_of(ring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the length of each run of true values in a periodic Boolean array.

    The array must hold both true and false values.
    """
    firsts = np.flatnonzero(ring & ~np.roll(ring, 1))
    stops = np.flatnonzero(~ring & np.roll(ring, 1))
    stops = np.roll(stops, -1) if stops[0] < firsts[0] else stops
    return firsts, (stops - firsts) % len(ring)


@dataclass(frozen=True)
class Region:
    """A set of sites, in a frame whose periodic axes are rolled to start in its widest gap."""

    sites: np.ndarray  # a mask that is true inside the region, in that frame
    cuts: tuple[int, ...]  # (axis): the grid index at which the frame starts; it may be negative

    @classmethod
    def of(cls, sites: np.ndarray, grid: Grid) -> "Region":
        """Return the region for a grid mask, cutting each periodic axis in its widest gap."""
        cuts = [0] * sites.ndim
        for axis in np.flatnonzero(grid.periodic):
            count = grid.shape[axis]
            empty = np.moveaxis(sites, axis, 0).reshape(count, -1).sum(axis=1) == 0
            if empty.any() and not empty.all():
                firsts, lengths = runs_of(empty)
                cut = int(firsts[lengths.argmax()] + lengths.max() // 2)
                # Among frames a period apart, take the one whose middle is in the domain.
                cuts[axis] = (cut + count // 2) % count - count // 2
        return cls(in_frame(sites, tuple(cuts)), tuple(cuts))

    @property
    def touches(self) -> list[tuple[bool, bool]]:
        """For each axis, whether the region reaches the frame's low end and its high end."""
        ends = [np.moveaxis(self.sites, axis, 0)[[0, -1]] for axis in range(self.sites.ndim)]
        return [(bool(low.any()), bool(high.any())) for low, high in ends]

    @property
    def bounded(self) -> list[int]:
        """The axes along which the region does not reach both ends, and so has a front."""
        return [axis for axis, ends in enumerate(self.touches) if not all(ends)]

    @property
    def centre(self) -> np.ndarray:
        """The centroid, as a site index in the frame for each axis.

        A wall acts as a mirror, so a region that touches just one wall of an axis is centred on
        that wall.
        """
        sides = zip(np.nonzero(self.sites), self.touches, self.sites.shape, strict=True)
        return np.array(
            [
                along.mean() if low == high else -0.5 if low else count - 0.5
                for along, (low, high), count in sides
            ]
        )

    def heading(self, axis: int) -> int:
        """Return the front's direction on an axis: −1 if it touches only the upper wall, else 1."""
        return -1 if self.touches[axis] == (False, True) else 1


def in_frame(values: np.ndarray, cuts: tuple[int, ...]) -> np.ndarray:
    """Return `values` with each trailing (spatial) axis rolled to start at its index in `cuts`."""
    return np.roll(values, np.negative(cuts), tuple(range(-len(cuts), 0))) if any(cuts) else values


def leaders(model: Model) -> list[Population]:
    """Return the populations whose front is tracked: those that are not resting, or else all.

    A resting population is one whose number of cells cannot change.
    """
    return list(compress(model.populations, model.grows)) or list(model.populations)


def dense_sites(model: Model, populations: list[Population]) -> np.ndarray:
    """Return a mask of where these populations' initial total is at least half its peak."""
    start = np.sum(
        [initial_values(population.initial, model.grid) for population in populations], axis=0
    )
    start = model.averages.continuous(start)
    return np.asarray(start >= start.max() / 2)


def colony_of(model: Model) -> Region:
    """Return the region where the initial total of the `leaders` is at least half its peak."""
    return Region.of(dense_sites(model, leaders(model)), model.grid)
