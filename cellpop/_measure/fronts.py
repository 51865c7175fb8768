"""Locate each population's front, as a level crossing of its density along transects."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, generate_binary_structure, label

from cellpop._columns import FRONT_STATUS
from cellpop._measure.front_levels import front_levels
from cellpop._measure.transects import Rays, Shells, Transects

OK, EXTINCT, ABSENT, WALL, FAILED, SEVERAL = range(len(FRONT_STATUS))
_TRACE = 1e-3  # of a population's peak: below this and one cell, it is not there
# The innermost shells hold few cells, so their noise would pass for a peak. They count as one, up
# to so many cells and such a share of the population.
_CORE_CELLS, _CORE_SHARE = 1000, 0.05
_BATCH_VALUES = 1_000_000
_FEWEST = 16  # cells or particles on a site: at a lower level, noise would pass for a front
# Transects meet no single rim if such a share of them miss it, or if their crossings spread by such
# a share of the radius. A patch under the last share of the largest is no colony.
_MISSED, _UNEVEN, _SPECK = 0.1, 0.15, 0.02


class Fronts(NamedTuple):
    """Measurements of fronts, each of shape (realisation, population, time).

    Distances rise in the direction of travel.
    """

    distance: np.ndarray  # of the level crossing; NaN unless the status is OK
    edge: np.ndarray  # the distance of the foremost site with a whole cell
    cells: np.ndarray  # the size of the population
    roughness: np.ndarray  # the standard deviation of the transects' crossings
    status: np.ndarray  # an index into FRONT_STATUS
    touching: np.ndarray  # some cells are at the far wall
    gap: np.ndarray  # the width, area or volume that the population has yet to cover


def is_extinct(cells: np.ndarray, peak: np.ndarray, whole: bool) -> np.ndarray:
    """Return a mask of where the number of `cells` is under a half.

    Unless the method counts `whole` cells, the number must also be under 0.1% of its `peak`.
    """
    return np.asarray(cells < np.minimum(0.5, np.inf if whole else _TRACE * peak))


def find_fronts(
    density: np.ndarray,
    transects: Transects,
    whole: bool,
    seeded_cells: np.ndarray | float = 0.0,
    weight: float = 0.0,
) -> Fronts:
    """Return the front of every population in every realisation and at every time.

    `density` has shape (realisation, time, population, *space). `whole` says that it counts whole
    cells, and a nonzero `weight` that it counts particles of so many cells. `seeded_cells` is a
    lower bound on the cells that a population has had by each time, even if no saved time shows
    them, which tells an extinct population from an absent one.
    """
    grid, flat = transects.grid, (-1, *density.shape[3:])
    sizes, pooled = np.ones((math.prod(density.shape[:3]), *[1] * len(grid.shape))), None
    on_sites, moved = transects.follow(transects.framed(density))
    continuous = transects.averages.continuous(density)
    if grid.radial_dimension:
        sizes = transects.follow(np.broadcast_to(grid.sizes(), density.shape))[0].reshape(flat)
        pooled = transects.follow(_with_pooled_core(continuous, grid.volumes))[0] if whole else None
    cells, edge = _cells_and_edge(transects, on_sites, sizes)
    edge += moved.swapaxes(1, 2)
    is_changed, density = continuous is not density, on_sites
    if is_changed:
        density, moved = transects.follow(transects.framed(continuous))
    profiles = density.reshape(flat)
    batch = max(
        1, _BATCH_VALUES // max(profiles[0].size, transects.distance.size * transects.last.size)
    )

    def located(levels: np.ndarray | None) -> list[np.ndarray]:
        """Return the results of `_locate`, each as (realisation, population, time, ...)."""
        arrays = profiles, sizes, None if pooled is None else pooled.reshape(flat), levels
        found = [
            _locate(
                transects, *(None if array is None else array[i : i + batch] for array in arrays)
            )
            for i in range(0, len(profiles), batch)
        ]
        joined = map(np.concatenate, zip(*found, strict=True))
        return [
            array.reshape(*density.shape[:3], *array.shape[1:]).swapaxes(1, 2) for array in joined
        ]

    *found, rows, height, core = located(None)
    if transects.level is None:
        room = (
            grid.volume
            * np.median(grid.sizes())
            * max(1, grid.size / len(transects.distance)) ** 0.5
        )
        floor = np.full_like(height, _FEWEST * (weight or 1) / room)
        floor = floor if whole or weight else np.minimum(floor, _TRACE * height)
        # Resting cells form no wave of their own, however they are pushed about.
        floor[:, np.flatnonzero(transects.resting)] = np.inf
        runs = (array.reshape(-1, *array.shape[2:]) for array in (rows, height, core, floor))
        levels = front_levels(*runs).reshape(height.shape)
        if (levels < height / 2).any():
            found = located(levels.swapaxes(1, 2).ravel())[:-3]
    distance, roughness, blocked, touching, gap, several = found
    cells = np.rint(cells) if whole else cells
    peak = np.maximum.accumulate(np.maximum(cells, seeded_cells), axis=-1)
    status = np.select(
        [peak == 0, is_extinct(cells, peak, whole), several, blocked, np.isnan(distance)],
        [ABSENT, EXTINCT, SEVERAL, np.where(blocked[..., :1], ABSENT, WALL), ABSENT],
        OK,
    ).astype(np.int8)
    distance, roughness = (
        np.where(status == OK, values, np.nan) for values in (distance, roughness)
    )
    distance = distance + moved.swapaxes(1, 2)
    gap = np.where((status == OK) | (status == WALL), gap, np.nan)
    return Fronts(distance, edge, cells, roughness, status, touching & (status != EXTINCT), gap)


def _cells_and_edge(
    transects: Transects, density: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `Fronts.cells` and `Fronts.edge`. `sizes` are as for `_locate`."""
    grid, space = transects.grid, tuple(range(3, density.ndim))
    amounts = density * sizes.reshape(density.shape) if grid.radial_dimension else density
    has_a_cell = amounts >= (1 - 1e-9) / grid.volume
    edge = np.where(has_a_cell, transects.site_distance, -np.inf).max(axis=space).swapaxes(1, 2)
    cells = amounts.sum(axis=space).swapaxes(1, 2) * grid.volume
    return cells, np.where(np.isfinite(edge), edge, np.nan)


def _with_pooled_core(density: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    """Return radial densities with the innermost shells pooled to their mean, to damp noise.

    Those shells hold about 1,000 cells, or 5% of the population if that is fewer.
    """
    cells = density * volumes
    within = np.cumsum(cells, axis=-1)
    core = within - cells < np.minimum(_CORE_CELLS, _CORE_SHARE * within[..., -1:])
    held, room = (
        np.where(core, amount, 0).sum(axis=-1, keepdims=True) for amount in (cells, volumes)
    )
    return np.where(core, held / np.maximum(room, volumes[0]), density)


def _locate(
    transects: Transects,
    profiles: Any,
    sizes: Any,
    pooled: np.ndarray | None,
    levels: np.ndarray | None,
) -> tuple[np.ndarray, ...]:
    """Measure the front of each profile in a batch of shape (profile, *space).

    The level is from `levels`, or else the study's, or else half the peak of the `pooled` profiles
    or of these. `sizes` are the relative volumes of a radial domain's shells. The result holds, in
    order: position, roughness, whether the front has reached the wall, whether cells touch it, the
    gap, whether there are several colonies, and the rows, peak and core that `front_levels` needs.
    """
    values, distance, volume = transects.sample(profiles), transects.distance, transects.grid.volume
    # The peak of the mean transect: in a large lattice the highest site is mostly noise.
    rows = (values if pooled is None else transects.sample(pooled)).mean(axis=1)
    peak = rows.max(axis=1)
    level = (levels if levels is not None else np.full_like(peak, transects.level or peak / 2))[
        :, None
    ]
    above = values >= level[..., None]
    index = len(distance) - 1 - above[..., ::-1].argmax(axis=-1)
    crosses = above.any(axis=-1)
    blocked = (crosses & (index >= transects.last)).any(axis=1)
    core = np.where(crosses, index + 1, 0).max(axis=1)
    index = np.minimum(index, len(distance) - 2)
    inner, outer, at_wall = (
        np.take_along_axis(values, np.broadcast_to(i, index.shape)[..., None], -1)[..., 0]
        for i in (index, index + 1, transects.last)
    )
    crossing = distance[index] + (inner - level) / (inner - outer) * (distance[1] - distance[0])
    crossed = crosses.sum(axis=1)

    def mean_over_transects(quantity: np.ndarray) -> np.ndarray:
        return np.where(crosses, quantity, 0).sum(axis=1) / crossed

    position = mean_over_transects(crossing)
    if transects.power > 1:
        position = transects.sign * mean_over_transects(np.abs(crossing) ** transects.power) ** (
            1 / transects.power
        )
    roughness = np.sqrt(
        mean_over_transects((crossing - mean_over_transects(crossing)[:, None]) ** 2)
    )
    several = crossed < (1 - _MISSED) * crosses.shape[1]
    several |= isinstance(transects, Rays) & (roughness > _UNEVEN * np.abs(position))
    several &= transects.gap is None
    for i in np.flatnonzero(several):
        several[i] = _colonies(profiles[i] >= level[i, 0]) > 1
    one_cell = (1 - 1e-9) / volume
    last_size = transects.sample(sizes)[..., -1] if transects.grid.radial_dimension else 1
    # A front needs two axes that are not averaged away, to be rough.
    extent = np.greater(transects.grid.shape, transects.averages.widths or 1).sum()
    return (
        position,
        roughness if extent > 1 else np.full(len(profiles), np.nan),
        blocked,
        (at_wall > np.minimum(one_cell / last_size, 20 * _TRACE * level)).any(axis=1),
        _gap(profiles, level[:, 0], transects),
        several,
        rows,
        peak,
        core,
    )


def _colonies(dense: np.ndarray) -> int:
    """Return the number of separate colonies in a mask of dense sites, ignoring specks.

    Patches that are only a site or two apart count as one.
    """
    patches, _ = label(binary_dilation(dense, np.ones((3,) * dense.ndim)))
    sizes = np.bincount(patches[dense], minlength=1)
    return int((sizes > _SPECK * sizes.max()).sum())


def _gap(profiles: np.ndarray, level: np.ndarray, transects: Transects) -> np.ndarray:
    """Return the width, area or volume of the gap that is still below `level` in each profile.

    Only patches that overlap the initial gap count, and their rims are interpolated linearly. The
    result is NaN if the transects follow no gap.
    """
    if transects.gap is None:
        return np.full(len(profiles), np.nan)
    depth = np.expand_dims(level, tuple(range(1, profiles.ndim))) - profiles
    within_a_profile = generate_binary_structure(profiles.ndim, 1)
    within_a_profile[[0, 2]] = False
    patches, _ = label(depth > 0, within_a_profile)
    depth[(depth > 0) & ~np.isin(patches, patches[:, transects.gap])] = 0
    sizes = []
    for axis in range(transects.gap.ndim) if transects.axis is None else [transects.axis]:
        rows = np.moveaxis(depth, 1 + axis, -1).reshape(len(depth), -1, transects.gap.shape[axis])
        left, right = rows[..., :-1], rows[..., 1:]
        bare = (np.maximum(left, 0) + np.maximum(right, 0)) / (
            np.abs(left) + np.abs(right) + 1e-300
        )
        widths = (
            bare.sum(axis=-1) + (rows[..., [0, -1]] > 0).sum(axis=-1) / 2
        ) * transects.grid.spacing
        across = transects.grid.spacing ** (transects.gap.ndim - 1)
        sizes.append(widths.sum(axis=1) * across if transects.axis is None else widths.mean(axis=1))
    if isinstance(transects, Shells):
        grid = transects.grid
        return (sizes[0] / grid.spacing) ** grid.radial_dimension * grid.volume / grid.cross_section
    return np.mean(sizes, axis=0)


def front_distances(density: np.ndarray, transects: Transects) -> np.ndarray:
    """Return the (population, time) distances of the fronts in one deterministic run.

    `density` has shape (time, population then total, *space).
    """
    followed = density[None, :, : len(transects.names)]
    return np.asarray(find_fronts(followed, transects, whole=False).distance[0])
