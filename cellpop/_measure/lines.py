"""The lines along which a front is sought: lattice rows along an axis, or rays from a centre."""

import math

import numpy as np
from scipy.ndimage import map_coordinates

from cellpop._model.model import Model, initial_values

_RAYS = {1: 2, 2: 720, 3: 2000}


class Rows:
    """`distance` rises in the direction of travel; `sign` times it is the coordinate."""

    power = 1

    def __init__(self, model: Model, axis: int, sign: int) -> None:
        self.axis, self.sign = axis, sign
        self.distance = sign * model.grid.coordinates()[model.grid.axes[axis]][::sign]
        self.last = np.array([len(self.distance) - 1])
        shape = [-1 if other == axis else 1 for other in range(len(model.grid.shape))]
        self.site_distance = self.distance[::sign].reshape(shape)
        self.description = f"along {'-' * (sign < 0)}{model.grid.axes[axis]}"

    def sample(self, values: np.ndarray) -> np.ndarray:
        """(profile, *space) to (profile, line, distance)"""
        lines = np.moveaxis(values, 1 + self.axis, -1)[..., :: self.sign]
        return lines.reshape(len(values), -1, len(self.distance))


class Rays:
    """Evenly spread directions, less those that point into a wall on which the centre lies."""

    sign = 1

    def __init__(self, model: Model, centre: np.ndarray) -> None:
        """`centre` is in sites from the first."""
        grid, top = model.grid, np.array(model.grid.shape) - 1
        self.power = len(top)
        directions = _directions(len(top))
        directions = np.where(centre == 0, np.abs(directions), directions)
        directions = np.where(centre == top, -np.abs(directions), directions)
        room = np.where(directions > 0, top - centre, centre)
        self.last = np.floor(2 * (room / np.abs(directions)).min(axis=1) + 1e-9).astype(int)
        steps = np.arange(self.last.max() + 1) / 2
        self.distance = steps * grid.spacing
        self._points = centre[:, None, None] + directions.T[:, :, None] * steps
        self._beyond = np.arange(len(steps)) > self.last[:, None]
        offsets = np.meshgrid(
            *(np.arange(n) - c for n, c in zip(grid.shape, centre, strict=True)), indexing="ij"
        )
        self.site_distance = grid.spacing * np.sqrt(sum(offset**2 for offset in offsets))
        where = ", ".join(f"{value:.6g}" for value in grid.origin + centre * grid.spacing)
        self.description = f"radius about ({where})"

    def sample(self, values: np.ndarray) -> np.ndarray:
        lines = np.stack(
            [map_coordinates(one, self._points, order=1, mode="nearest") for one in values]
        )
        lines[:, self._beyond] = 0
        return lines


Lines = Rows | Rays


def _directions(dimensions: int) -> np.ndarray:
    middles = (np.arange(_RAYS[dimensions]) + 0.5) / _RAYS[dimensions]
    if dimensions == 1:
        return np.array([[-1.0], [1.0]])
    if dimensions == 2:
        return np.column_stack([np.cos(2 * math.pi * middles), np.sin(2 * math.pi * middles)])
    height, turn = 1 - 2 * middles, len(middles) * middles * math.pi * (3 - math.sqrt(5))
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])


def choose_lines(model: Model, front: str) -> Lines:
    """`auto` follows growing cells that start as a slab along its axis, and others radially."""
    if front not in ("auto", "radius"):
        return Rows(model, model.grid.axes.index(front[-1]), -1 if front[0] == "-" else 1)
    growing = [one for one in model.populations if one.grows] or model.populations
    start = sum(initial_values(one.initial, model.grid) for one in growing) + np.zeros(
        model.grid.shape
    )
    sites = np.nonzero(start >= start.max() / 2)
    touches = [
        (along.min() == 0, along.max() == n - 1)
        for along, n in zip(sites, start.shape, strict=True)
    ]
    bounded = [axis for axis, ends in enumerate(touches) if not all(ends)] or [0]
    if front == "auto" and len(bounded) == 1:
        return Rows(model, bounded[0], -1 if touches[bounded[0]] == (False, True) else 1)
    centre = [
        along.mean() if low == high else 0 if low else n - 1
        for along, (low, high), n in zip(sites, touches, start.shape, strict=True)
    ]
    return Rays(model, np.array(centre, dtype=float))
