"""Voronoi tessellation of a box in one or two dimensions, with walls or periodic axes.

Lengths are in spacings, from the box's lowest corner. In this module "cell" means a Voronoi cell,
and its "point" is its generator.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

_MARGIN = 4.0  # no cell reaches this far from its point
_SLIVER = 1e-10  # a face or an overlap that only rounding has made


class Faces(NamedTuple):
    """The faces of a tessellation. An interior face is listed twice, once for each of its cells."""

    cell: np.ndarray  # (face): the cell that it belongs to
    other: np.ndarray  # (face): the cell across it; at a wall, the cell itself
    wall: np.ndarray  # 2 × axis + side; −1 between two cells
    # (face, axis): from the cell's point to the other's, or to its mirror image
    towards: np.ndarray
    ends: np.ndarray  # (2, face, axis): its vertices, anticlockwise; equal in one dimension

    @property
    def distance(self) -> np.ndarray:
        """The distance between the two points that each face separates."""
        return np.sqrt((self.towards**2).sum(axis=1))

    @property
    def area(self) -> np.ndarray:
        """The length of each face in two dimensions, or 1 in one dimension."""
        flat = self.ends.shape[-1] == 1
        return np.ones(len(self.cell)) if flat else np.hypot(*(self.ends[1] - self.ends[0]).T)


def faces_of(points: np.ndarray, box: tuple[int, ...], periodic: tuple[bool, ...]) -> Faces:
    """Return the faces of the Voronoi tessellation of `points`, which has shape (cell, axis).

    `box` is the domain's length along each axis, in spacings.
    """
    places, origin, wall = _with_images(points, box, periodic)
    if len(box) == 1:
        order = np.argsort(places[:, 0])
        cell, other = np.hstack([[order[:-1], order[1:]], [order[1:], order[:-1]]])
        ends = np.array([(places[cell] + places[other]) / 2] * 2)
    else:
        cell, other, ends = _edges(places, len(points))
    faces = Faces(cell, origin[other], wall[other], places[other] - places[cell], ends)
    kept = (cell < len(points)) & (faces.area > _SLIVER)
    return Faces._make([*(values[kept] for values in faces[:-1]), ends[:, kept]])


def _with_images(
    points: np.ndarray, box: tuple[int, ...], periodic: tuple[bool, ...]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the points followed by their mirror or periodic images just outside the box.

    Also return, for each, the index of its original and the wall that it lies behind, or −1.
    """
    origin, wall = np.arange(len(points)), np.full(len(points), -1)
    for axis, (length, wraps) in enumerate(zip(box, periodic, strict=True)):
        along, found = points[:, axis], [(points, origin, wall)]
        images = [along + turns * length for turns in (-2, -1, 1, 2)]
        for side, moved in enumerate(images if wraps else [-along, 2 * length - along]):
            near = np.abs(moved - length / 2) < length / 2 + _MARGIN
            copies = points[near]
            copies[:, axis] = moved[near]
            walls = wall[near] if wraps else np.full(len(copies), 2 * axis + side)
            found.append((copies, origin[near], walls))
        points, origin, wall = map(np.concatenate, zip(*found, strict=True))
    return points, origin, wall


def _edges(places: np.ndarray, real: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return (cell, neighbour, vertices) for each face of the first `real` points in the plane.

    A face joins the circumcentres of the two triangles beside a Delaunay edge. `places` is (point,
    2), with the images after the real points, and a neighbour may be an image. The vertices are (2,
    face, axis).
    """
    from scipy.spatial import Delaunay

    triangles = Delaunay(places)
    corners = triangles.simplices
    first = places[corners[:, 0]]
    (ax, ay), (bx, by) = ((places[corners[:, k]] - first).T for k in (1, 2))
    a, b = ax * ax + ay * ay, bx * bx + by * by
    with np.errstate(divide="ignore", invalid="ignore"):  # flat triangles lie among the images
        centres = first + (np.array([by * a - ay * b, ax * b - bx * a]) / (ax * by - ay * bx)).T / 2
    left, k = np.nonzero(corners < real)
    right = triangles.neighbors[left, (k + 2) % 3]
    return corners[left, k], corners[left, (k + 1) % 3], centres[np.array([right, left])]


def _cones(faces: Faces) -> np.ndarray:
    """Return the volume of the cone that has each face as its base and the cell's point as apex."""
    return faces.area * faces.distance / (2 * faces.ends.shape[-1])


def volumes_of(faces: Faces) -> np.ndarray:
    """Return the volume of each Voronoi cell, in units of a square box."""
    return np.bincount(faces.cell, _cones(faces))


def centroids_of(points: np.ndarray, faces: Faces) -> np.ndarray:
    """Return the centroid of each Voronoi cell, with shape (cell, axis)."""
    dimensions = points.shape[1]
    offsets = (faces.ends.mean(axis=0) - points[faces.cell]) * dimensions / (dimensions + 1)
    moments = [np.bincount(faces.cell, _cones(faces) * along) for along in offsets.T]
    return points + (moments / volumes_of(faces)).T


class Overlaps(NamedTuple):
    """The pieces in which the Voronoi cells intersect the unit boxes of the square grid."""

    cell: np.ndarray
    box: np.ndarray  # the flat index of the unit box
    volume: np.ndarray
    in_cell: np.ndarray  # (axis, piece): its centroid, relative to its cell's
    in_box: np.ndarray  # (axis, piece): its centroid, relative to its box's


def overlaps(faces: Faces, box: tuple[int, ...]) -> Overlaps:
    """Return every intersection of a Voronoi cell with a unit box of a grid of shape `box`."""
    count, found = faces.cell.max() + 1, []
    low, high = np.full((count, len(box)), np.inf), np.full((count, len(box)), -np.inf)
    np.minimum.at(low, faces.cell, faces.ends[0])
    np.maximum.at(high, faces.cell, faces.ends[0])
    first = np.floor(low + _SLIVER).astype(int)
    spans = np.ceil(high - _SLIVER).astype(int) - first
    for offset in product(*map(range, spans.max(axis=0))):
        corner, reaches = first + offset, (spans > offset).all(axis=1)
        if len(box) == 1:
            left, right = ((end - corner)[:, 0].clip(0, 1) for end in (low, high))
            moments = np.array([right - left, (right**2 - left**2) / 2])
        else:
            selected = reaches[faces.cell]
            clipped = _clipped_moments(faces.ends[:, selected] - corner[faces.cell[selected]])
            moments = np.array(
                [np.bincount(faces.cell[selected], moment, count) for moment in clipped]
            )
        kept = np.flatnonzero(reaches & (moments[0] > _SLIVER))
        found.append((kept, corner[kept].T, moments[:, kept]))
    cell, corner, moments = map(np.hstack, zip(*found, strict=True))
    volume, within = moments[0], (moments[1:] / moments[0]).clip(0, 1)
    places = corner + within
    centroids = np.array([np.bincount(cell, volume * x) for x in places]) / np.bincount(
        cell, volume
    )
    boxes = np.ravel_multi_index(tuple(corner), box, "wrap")
    return Overlaps(cell, boxes, volume, places - centroids[:, cell], within - 0.5)


def _clipped_moments(ends: np.ndarray) -> np.ndarray:
    """Return each edge's share of the area, ∫ x and ∫ y of its polygon within the unit square.

    The edge is clamped to the square, which leaves it straight between its crossings of the sides,
    and the shoelace formula is applied. The shape is (3, edge). `ends` is (2, edge, axis), with
    each edge directed anticlockwise.
    """
    start, change = ends[0].T, (ends[1] - ends[0]).T
    crossings = np.vstack([(side - start) / np.where(change == 0, 1, change) for side in (0, 1)])
    fractions = np.pad(
        np.sort(crossings.clip(0, 1), axis=0), [(1, 1), (0, 0)], constant_values=(0, 1)
    )
    x, y = (start[:, None] + fractions * change[:, None]).clip(0, 1)
    area = (x[:-1] * y[1:] - x[1:] * y[:-1]) / 2
    return np.sum([area, area * (x[:-1] + x[1:]) / 3, area * (y[:-1] + y[1:]) / 3], axis=1)


def polygons_of(points: np.ndarray, faces: Faces) -> list[np.ndarray]:
    """Return each Voronoi cell's vertices in angular order, as an array of shape (vertex, 2)."""
    angle = np.arctan2(*(faces.ends[0] - points[faces.cell]).T)
    corners = faces.ends[0][np.lexsort((angle, faces.cell))]
    return np.split(corners, np.cumsum(np.bincount(faces.cell))[:-1])
