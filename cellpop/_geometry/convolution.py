"""Convolution with a kernel W(distance) on a grid's boxes, by the fast Fourier transform.

Nothing lies beyond a wall, and on a periodic axis the distance is the shorter way round. The
function that is convolved is constant on each box, over which the kernel is integrated.
"""

import math
from functools import lru_cache

import numpy as np

from cellpop._expressions.formula import Formula
from cellpop._geometry.grid import Grid

DISTANCE = "distance"
# A result under this share of its bound is the transform's rounding error, and becomes 0.
ROUNDING = 2e-15
_NODES, _MOST_NODES_IN_A_BOX = 2**20, 256
_NEGLIGIBLE = 1e-17  # of the largest weight


def _integrated(kernel: Formula, grid: Grid, refine: int, counts: list[int]) -> np.ndarray:
    """Return the kernel's integral over the boxes at the first `counts` offsets along each axis.

    The midpoint rule has an even number of nodes, so that none lies at a distance of 0.
    """
    each = (_NODES / math.prod(counts)) ** (1 / len(counts))
    nodes, side = 2 * int(np.clip(each, 2, _MOST_NODES_IN_A_BOX) // 2), grid.spacing / refine
    squares = []
    for count, sites, wraps in zip(counts, grid.shape, grid.periodic, strict=True):
        along = np.abs((np.arange(count * nodes) + 0.5) / nodes - 0.5)
        squares.append((np.minimum(along, sites * refine - along) if wraps else along) ** 2)
    values = kernel({DISTANCE: side * np.sqrt(sum(np.ix_(*squares)))})
    boxes = values.reshape([n for count in counts for n in (count, nodes)])
    return np.asarray(boxes.mean(axis=tuple(range(1, boxes.ndim, 2))) * side ** len(counts))


@lru_cache(maxsize=16)
def kernel_weights(kernel: Formula, grid: Grid, refine: int = 1) -> np.ndarray:
    """Return the weight of the box at each offset from 0, as far as the kernel reaches."""
    axes = zip(grid.shape, grid.periodic, strict=True)
    counts = [sites * refine // 2 + 1 if wraps else sites * refine for sites, wraps in axes]
    sizes = np.abs(_integrated(kernel, grid, refine, counts))
    reached = np.nonzero(~(sizes <= _NEGLIGIBLE * np.nanmax(sizes, initial=0)))
    within = [min(n, int(at.max(initial=0)) + 2) for n, at in zip(counts, reached, strict=True)]
    return _integrated(kernel, grid, refine, within)


class Convolutions:
    """The convolutions with some kernels, as circular ones on a grid that is wide enough for all.

    `shape` is that grid's, in powers of 2, and the boxes are at its start. `sources` has the flat
    index of the box whose value each of its entries takes, or -1 for none. `spectra` has each
    kernel's transform, which is real, and `norms` the integral of its absolute value.
    """

    def __init__(self, kernels: list[Formula], grid: Grid, refine: int) -> None:
        self.boxes = tuple(sites * refine for sites in grid.shape)
        weights = [kernel_weights(kernel, grid, refine) for kernel in kernels]
        reaches = np.max([one.shape for one in weights], axis=0) - 1
        axes = list(map(_padded_axis, self.boxes, reaches.tolist(), grid.periodic))
        self.shape = tuple(len(boxes) for boxes, _ in axes)
        index = np.arange(math.prod(self.boxes)).reshape(self.boxes)
        self.sources = _taken(index, [boxes for boxes, _ in axes], -1)
        stencils = [_taken(one, [offsets for _, offsets in axes], 0) for one in weights]
        self.spectra = [np.fft.fftn(stencil).real for stencil in stencils]
        self.norms = [float(np.abs(stencil).sum()) for stencil in stencils]

    def __call__(self, number: int, values: np.ndarray) -> np.ndarray:
        """Return `values` on the boxes, convolved with the kernel of this number."""
        padded = np.append(values, 0.0)[self.sources]
        result = np.fft.ifftn(np.fft.fftn(padded) * self.spectra[number]).real
        result = result[tuple(map(slice, self.boxes))]
        bound = self.norms[number] * np.abs(values).max()
        return np.where(np.abs(result) < ROUNDING * bound, 0.0, result)


def _padded_axis(boxes: int, reach: int, wraps: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return for each entry of a padded axis its box, and the kernel's offset; -1 for none."""
    fits = wraps and boxes.bit_count() == 1
    size = boxes if fits else 1 << (boxes + reach * (1 + wraps) - 1).bit_length()
    entries = np.arange(size)
    offsets = np.minimum(entries, size - entries)
    if not wraps:
        return np.where(entries < boxes, entries, -1), offsets
    # Half way round, the boxes to the left and to the right are the same.
    twice = (2 * offsets == boxes) & (entries != offsets)
    wrapped = np.where(entries < boxes + reach, entries, entries - size) % boxes
    return wrapped, np.where(twice, -1, offsets)


def _taken(values: np.ndarray, indices: list[np.ndarray], missing: int) -> np.ndarray:
    """Return `values` at these indices along each axis, with `missing` for any out of range."""
    padded = np.pad(values, [(0, 1)] * values.ndim, constant_values=missing)
    return np.asarray(padded[np.ix_(*map(np.minimum, indices, values.shape))])


@lru_cache(maxsize=8)
def convolutions(kernels: tuple[Formula, ...], grid: Grid, refine: int) -> Convolutions:
    """Return the `Convolutions` with these kernels, which are kept for the next call."""
    return Convolutions(list(kernels), grid, refine)
