"""Conservative remapping of values between an irregular mesh and the square grid of sites.

The density is reconstructed as linear in each source mesh cell, with a Green–Gauss gradient that is
limited by its neighbours' values (Barth and Jespersen, 1989). A piecewise constant density would
blur a front as much as the lattice itself does.
"""

from dataclasses import dataclass

import numpy as np

from cellpop._geometry.voronoi import Faces, overlaps


@dataclass(frozen=True)
class Transfer:
    """A conservative map from a source tiling to a target tiling, through their intersections.

    A piece is the intersection of one source tile with one target tile.
    """

    source: np.ndarray  # (piece): the index of its source tile
    target: np.ndarray  # (piece): the index of its target tile
    volume: np.ndarray
    offsets: np.ndarray  # (axis, piece): its centroid, relative to its source tile's
    pairs: np.ndarray  # (2, face): a source tile and its neighbour across that face
    normals: np.ndarray  # (axis, face): the outward unit normal times the face's area

    def __call__(self, values: np.ndarray, *, amounts: bool) -> np.ndarray:
        """Return the non-negative `values` remapped to the target tiles, as a flat array.

        With `amounts`, input and output are totals in each tile; otherwise both are densities.
        """
        sizes = np.bincount(self.source, self.volume)
        density = values.ravel() / sizes if amounts else values.ravel()
        tile, neighbour = self.pairs
        differences = density[neighbour] - density[tile]
        slopes = [
            np.bincount(tile, differences * normal, len(sizes)) / (2 * sizes)
            for normal in self.normals
        ]
        rises = (np.array(slopes)[:, self.source] * self.offsets).sum(axis=0)
        low, high, limiter = np.zeros(len(sizes)), np.zeros(len(sizes)), np.ones(len(sizes))
        np.minimum.at(low, tile, differences)
        np.maximum.at(high, tile, differences)
        headroom = np.abs(np.where(rises > 0, high[self.source], low[self.source]))
        steep = np.abs(rises) > headroom
        np.minimum.at(limiter, self.source[steep], headroom[steep] / np.abs(rises[steep]))
        masses = np.maximum(density[self.source] + limiter[self.source] * rises, 0) * self.volume
        moved = np.bincount(self.target, masses)
        return moved if amounts else moved / np.bincount(self.target, self.volume)


def transfers(
    faces: Faces, box: tuple[int, ...], periodic: tuple[bool, ...]
) -> tuple[Transfer, Transfer]:
    """Return the maps from a mesh to the square grid of shape `box`, and from that grid back.

    `faces` describes the mesh, in spacings, and `periodic` says which axes wrap round.
    """
    cell, site, volume, in_cell, in_site = overlaps(faces, box)
    normals = (faces.towards / faces.distance[:, None]).T * faces.area
    sites, pairs, directions = np.arange(np.prod(box)).reshape(box), [], []
    for axis, wraps in enumerate(periodic):
        for side in (-1, 1):
            beside = sites.take(np.arange(box[axis]) + side, axis, mode="wrap" if wraps else "clip")
            pairs.append([sites.ravel(), beside.ravel()])
            directions.append(np.outer(side * np.eye(len(box))[axis], np.ones(sites.size)))
    return (
        Transfer(cell, site, volume, in_cell, np.array([faces.cell, faces.other]), normals),
        Transfer(site, cell, volume, in_site, np.hstack(pairs), np.hstack(directions)),
    )
