"""A grid of any dimension as flat rows of memory, so that one kernel serves them all.

A neighbour along an axis is a fixed stride away. Two layers of ghosts surround the grid and copy a
real site: the mirror image at a wall, the far side on a periodic axis. The last axis is padded to
whole blocks of LANES sites. An offset is an index into such a row, and a block is named by its
first site's offset.
"""

import math
from functools import cached_property

import numpy as np

from cellpop._simd.vector import LANES

_GHOSTS = 2


def aligned_zeros(*shape: int, dtype: type = np.float64) -> np.ndarray:
    """Return an array of zeros whose data start on a 64-byte cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


class Layout:
    """The map from a grid of `shape` to a flat, padded row of `size` numbers.

    `index` holds the offset of each site, `blocks` that of each block with sites in it, and
    `strides` the distance between neighbours along each axis. `inside` is a padded row that is 1 on
    sites and 0 on ghosts and padding, and on any sites that the `mask` leaves out.
    """

    def __init__(
        self, shape: tuple[int, ...], periodic: tuple[bool, ...], mask: np.ndarray | bool = True
    ) -> None:
        self.shape, self.periodic = shape, periodic
        padded = [n + 2 * _GHOSTS for n in shape]
        padded[-1] = -(-padded[-1] // LANES) * LANES
        self.strides = np.array([math.prod(padded[axis + 1 :]) for axis in range(len(shape))])
        self.size = math.prod(padded) + 2 * LANES
        # A row starts on a block; its left ghosts are the end of the previous row's padding.
        first = LANES + _GHOSTS * int(self.strides[:-1].sum())
        steps = np.ix_(*(np.arange(n) * s for n, s in zip(shape, self.strides, strict=True)))
        self.index: np.ndarray = first + sum(steps, np.zeros(shape, dtype=np.int64))
        self.blocks = self.index[..., ::LANES].ravel().copy()
        self.inside = self.pad(np.ones((1, *shape)) * mask)[0]

    def pad(self, values: np.ndarray) -> np.ndarray:
        """Return values of shape (row, *space) as (row, size), with zeros on ghosts and padding."""
        flat = aligned_zeros(len(values), self.size)
        flat[:, self.index] = values
        return flat

    def unpad(self, flat: np.ndarray) -> np.ndarray:
        """Return a copy of the sites' values, of shape (row, *space), from padded rows."""
        return flat.take(self.index, axis=1)

    def layer(self, axis: int, side: int, depth: int = 0) -> np.ndarray:
        """Return the offsets of the sites `depth` layers in from the low (0) or high (1) `side`.

        If the axis is too short for that depth, return its farthest layer.
        """
        depth = min(depth, self.shape[axis] - 1)
        return self.index.take(-1 - depth if side else depth, axis).ravel()

    def ghosts(self, depth: int) -> np.ndarray:
        """Return a table of the ghost sites in the first `depth` layers, without corners.

        Each row is (ghost, the site that it copies, the direction into the grid, that site's
        direction out of it). Direction 2a goes down axis a and 2a + 1 goes up it. What enters from
        a ghost is what the copied site sends out: a jump into a wall comes straight back.
        """
        rows = []
        for axis, (stride, wraps) in enumerate(zip(self.strides, self.periodic, strict=True)):
            for side in (0, 1):
                other = 1 - side if wraps else side
                for layer in range(depth):
                    ghost = self.layer(axis, side) + (2 * side - 1) * (layer + 1) * stride
                    columns = (
                        ghost,
                        self.layer(axis, other, layer),
                        2 * axis + 1 - side,
                        2 * axis + other,
                    )
                    rows.append(np.column_stack(np.broadcast_arrays(*columns)))
        return np.concatenate(rows)

    def halo(self) -> np.ndarray:
        """Return rows of (ghost, the site it copies) for one layer of ghosts, corners included."""
        sites = self.index
        for axis, wraps in enumerate(self.periodic):
            sites = sites.take(
                range(-1, self.shape[axis] + 1), axis, mode="wrap" if wraps else "clip"
            )
        steps = np.ix_(
            *(np.arange(-1, n + 1) * s for n, s in zip(self.shape, self.strides, strict=True))
        )
        ghosts = sum(steps, np.full(sites.shape, self.index.flat[0]))
        return np.column_stack([ghosts[ghosts != sites], sites[ghosts != sites]])

    @cached_property
    def neighbours(self) -> np.ndarray:
        """By block number, the offset of the adjacent block in each direction, then its own.

        The block number is its offset over LANES. At a wall, the adjacent block is the block
        itself.
        """
        blocks = self.index[..., ::LANES]
        table = np.zeros((self.size // LANES, 2 * blocks.ndim + 1), dtype=np.int64)
        table[blocks // LANES, -1] = blocks
        for axis, wraps in enumerate(self.periodic):
            for side in (0, 1):
                along = np.arange(blocks.shape[axis]) + 2 * side - 1
                beside = blocks.take(along, axis, mode="wrap" if wraps else "clip")
                table[blocks // LANES, 2 * axis + side] = beside
        return table
