"""Values moved between a mesh's cells and the square sites, with their total kept.

Within each cell the density is taken to slope, but never past its neighbours' values (Barth and
Jespersen, 1989). A flat density would blur a front as much as the lattice itself does.
"""

from dataclasses import dataclass

import numpy as np

from cellpop._geometry.voronoi import Faces, overlaps


@dataclass(frozen=True)
class Transfer:
    """From one tiling to another, by the pieces into which they cut each other."""

    source: np.ndarray  # (piece)
    target: np.ndarray
    volume: np.ndarray
    offsets: np.ndarray  # (axis, piece): from the centroid of its source
    pairs: np.ndarray  # (2, face): a source, and its neighbour
    normals: np.ndarray  # (axis, face): as long as the face is large

    def __call__(self, values: np.ndarray, *, amounts: bool) -> np.ndarray:
        """The flat result, of `amounts` in each cell or else of a density."""
        sizes = np.bincount(self.source, self.volume)
        density = values.ravel() / sizes if amounts else values.ravel()
        own, other = self.pairs
        steps = density[other] - density[own]
        slopes = [
            np.bincount(own, steps * normal, len(sizes)) / (2 * sizes) for normal in self.normals
        ]
        rises = (np.array(slopes)[:, self.source] * self.offsets).sum(axis=0)
        low, high, allowed = np.zeros(len(sizes)), np.zeros(len(sizes)), np.ones(len(sizes))
        np.minimum.at(low, own, steps)
        np.maximum.at(high, own, steps)
        room = np.abs(np.where(rises > 0, high[self.source], low[self.source]))
        steep = np.abs(rises) > room
        np.minimum.at(allowed, self.source[steep], room[steep] / np.abs(rises[steep]))
        chunks = np.maximum(density[self.source] + allowed[self.source] * rises, 0) * self.volume
        moved = np.bincount(self.target, chunks)
        return moved if amounts else moved / np.bincount(self.target, self.volume)


def transfers(
    faces: Faces, box: tuple[int, ...], periodic: tuple[bool, ...]
) -> tuple[Transfer, Transfer]:
    """To the sites, and from them."""
    cell, site, volume, in_cell, in_site = overlaps(faces, box)
    normals = (faces.towards / faces.distance[:, None]).T * faces.area
    sites, pairs, ways = np.arange(np.prod(box)).reshape(box), [], []
    for axis, wraps in enumerate(periodic):
        for side in (-1, 1):
            beside = sites.take(np.arange(box[axis]) + side, axis, mode="wrap" if wraps else "clip")
            pairs.append([sites.ravel(), beside.ravel()])
            ways.append(np.outer(side * np.eye(len(box))[axis], np.ones(sites.size)))
    return (
        Transfer(cell, site, volume, in_cell, np.array([faces.cell, faces.other]), normals),
        Transfer(site, cell, volume, in_site, np.hstack(pairs), np.hstack(ways)),
    )
