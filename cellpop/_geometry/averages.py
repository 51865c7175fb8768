"""Averages over bins of sites, which are compared where a single site is all noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellpop._geometry.grid import Grid


@dataclass(frozen=True)
class Averages:
    """The bins of a grid, which start at its first site. The last along an axis may be short.

    `widths` has their sites along each axis; it is empty if every site stands by itself. All arrays
    have shape (..., *space).
    """

    grid: Grid
    widths: tuple[int, ...] = ()

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sum over each bin."""
        for axis, width in enumerate(self.widths, -len(self.widths)):
            values = np.add.reduceat(values, np.arange(0, values.shape[axis], width), axis)
        return values

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the values with each site's replaced by the mean of its bin. Totals are kept."""
        if not self.widths:
            return values
        return self.grid.masked(self._on_sites(self._means(values)))

    def binned(self, values: np.ndarray) -> np.ndarray:
        """Return each bin's mean. Beyond a shaped domain it is that of the nearest bin within."""
        values = self._means(values) if self.widths else values
        if not self.grid.inside:
            return values
        from scipy.ndimage import distance_transform_edt

        outside = self.sums(self._volumes) == 0
        return values[..., *distance_transform_edt(outside, None, False, True)]

    def among_bins(self, axis: int, places: np.ndarray) -> np.ndarray:
        """Convert places along an axis from sites to bins, each counted from the first's centre."""
        if not self.widths:
            return places
        sites, width = np.arange(self.grid.shape[axis]), self.widths[axis]
        centres = np.add.reduceat(sites, sites[::width]) / np.bincount(sites // width)
        return np.asarray(np.interp(places, centres, np.arange(len(centres))))

    def continuous(self, values: np.ndarray) -> np.ndarray:
        """Return the `binned` values, interpolated linearly onto the sites, to locate a front."""
        values = self.binned(values)
        for axis in range(-len(self.widths), 0):
            share, below = np.modf(self.among_bins(axis, np.arange(self.grid.shape[axis])))
            low, high = (values.take(below.astype(int) + i, axis, mode="clip") for i in (0, 1))
            values = low + (high - low) * share.reshape(-1, *[1] * (-1 - axis))
        return values

    @cached_property
    def _volumes(self) -> np.ndarray:
        return np.asarray(self.grid.sizes() * self.grid.mask())

    def _means(self, values: np.ndarray) -> np.ndarray:
        volumes = self.sums(self._volumes)
        return self.sums(values * self._volumes) / np.where(volumes > 0, volumes, 1)

    def _on_sites(self, binned: np.ndarray) -> np.ndarray:
        for axis, width in enumerate(self.widths, -len(self.widths)):
            binned = binned.take(np.arange(self.grid.shape[axis]) // width, axis)
        return binned

    def __str__(self) -> str:
        """Say what the averages are over, as in "y, and bins of 5 sites"."""
        sides = list(zip(self.grid.axes, self.widths, self.grid.shape, strict=True))
        whole = " and ".join(axis for axis, width, sites in sides if width == sites)
        bins = {f"bins of {width} sites" for _, width, sites in sides if 1 < width < sites}
        return ", and ".join(filter(None, [whole, *bins]))
