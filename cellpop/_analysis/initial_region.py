"""Where the cells start, as far as that decides which way their fronts go."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from cellpop._geometry.grid import Grid
from cellpop._model.model import Model, Population, initial_values


def runs_of(ring: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first site and the length of each run of true values on a ring that has both kinds."""
    firsts = np.flatnonzero(ring & ~np.roll(ring, 1))
    stops = np.flatnonzero(~ring & np.roll(ring, 1))
    stops = np.roll(stops, -1) if stops[0] < firsts[0] else stops
    return firsts, (stops - firsts) % len(ring)


@dataclass(frozen=True)
class Region:
    """A set of sites, in a frame that cuts each periodic axis as far from it as can be."""

    sites: np.ndarray  # true inside, in that frame
    cuts: tuple[int, ...]  # the site of the lattice at which the frame starts; it may be negative

    @classmethod
    def of(cls, sites: np.ndarray, grid: Grid) -> "Region":
        cuts = [0] * sites.ndim
        for axis in np.flatnonzero(grid.periodic):
            count = grid.shape[axis]
            empty = np.moveaxis(sites, axis, 0).reshape(count, -1).sum(axis=1) == 0
            if empty.any() and not empty.all():
                firsts, lengths = runs_of(empty)
                cut = int(firsts[lengths.argmax()] + lengths.max() // 2)
                # Of the frames a period apart, that whose middle is in the domain.
                cuts[axis] = (cut + count // 2) % count - count // 2
        return cls(in_frame(sites, tuple(cuts)), tuple(cuts))

    @property
    def touches(self) -> list[tuple[bool, bool]]:
        """For each axis, whether it reaches the low end and the high end."""
        ends = [np.moveaxis(self.sites, axis, 0)[[0, -1]] for axis in range(self.sites.ndim)]
        return [(bool(low.any()), bool(high.any())) for low, high in ends]

    @property
    def bounded(self) -> list[int]:
        """The axes that it does not span."""
        return [axis for axis, ends in enumerate(self.touches) if not all(ends)]

    @property
    def centre(self) -> np.ndarray:
        """In sites of the frame. A wall is a mirror, so a region on one is centred on it."""
        sides = zip(np.nonzero(self.sites), self.touches, self.sites.shape, strict=True)
        return np.array(
            [
                along.mean() if low == high else -0.5 if low else count - 0.5
                for along, (low, high), count in sides
            ]
        )

    def heading(self, axis: int) -> int:
        """Upwards, unless it touches only the upper wall."""
        return -1 if self.touches[axis] == (False, True) else 1


def in_frame(values: np.ndarray, cuts: tuple[int, ...]) -> np.ndarray:
    """The last axes are those of space."""
    return np.roll(values, np.negative(cuts), tuple(range(-len(cuts), 0))) if any(cuts) else values


def leaders(model: Model) -> list[Population]:
    """The populations whose front is followed: those that grow, or else all."""
    return list(compress(model.populations, model.grows)) or list(model.populations)


def dense_sites(model: Model, populations: list[Population]) -> np.ndarray:
    """Where these populations start with at least half of their highest density."""
    start = np.sum([initial_values(one.initial, model.grid) for one in populations], axis=0)
    return np.asarray(start >= start.max() / 2)


def colony_of(model: Model) -> Region:
    return Region.of(dense_sites(model, leaders(model)), model.grid)
