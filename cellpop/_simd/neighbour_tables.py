"""The adjacency of an irregular lattice, as tables that a kernel reads a block at a time."""

from typing import NamedTuple

import numpy as np

from cellpop._simd.padded_grid import Layout, aligned_zeros
from cellpop._simd.vector import LANES


class Links(NamedTuple):
    """A weighted adjacency matrix in ELLPACK format: slot k holds each site's k-th neighbour.

    An unused slot points to the site itself, with rate 0.
    """

    targets: np.ndarray  # (slot, padded site): the neighbour's offset
    rates: np.ndarray  # (slot, padded site): the geometric factor on the rate of jumps to it
    slots: np.ndarray  # (block): the most slots that any of its sites uses


def link(layout: Layout, pairs: np.ndarray, rates: np.ndarray) -> Links:
    """Build the adjacency tables from `pairs` of neighbouring flat site indices of shape (2, link).

    `rates` has the same shape, and gives the rate from each end of a link to the other.
    """
    site, target = (layout.index.ravel()[ends].ravel() for ends in (pairs, pairs[::-1]))
    order, degree = np.lexsort((target, site)), np.bincount(site, minlength=layout.size)
    slot = np.empty_like(site)
    slot[order] = np.arange(len(site)) - (np.cumsum(degree) - degree)[site[order]]
    places, shape = slot * layout.size + site, (max(1, int(degree.max())), layout.size)
    links = Links(
        targets=np.tile(np.arange(layout.size, dtype=np.int32), (shape[0], 1)),
        rates=aligned_zeros(*shape),
        slots=degree.reshape(-1, LANES).max(axis=1),
    )
    links.targets.flat[places], links.rates.flat[places] = target, rates.ravel()
    return links


def blocks_around(links: Links) -> np.ndarray:
    """Return, for each block, the offsets of all blocks that its sites link to, and last its own.

    This is the counterpart of `Layout.neighbours`. Short rows are padded with the block's own
    offset.
    """
    count = len(links.slots)
    own = np.arange(links.targets.shape[1]) // LANES
    block, other = np.divmod(np.unique(own * count + links.targets // LANES), count)
    degree = np.bincount(block)
    table = np.tile(np.arange(count)[:, None], degree.max() + 1)
    table[block, np.arange(len(block)) - (np.cumsum(degree) - degree)[block]] = other
    return table * LANES
