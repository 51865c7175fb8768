"""Where each population's front is."""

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
# Lines do not meet one rim if such a share of them miss it, or if their crossings spread by such a
# share of the radius. A patch under the last share of the largest is no colony.
_MISSED, _UNEVEN, _SPECK = 0.1, 0.15, 0.02


class Fronts(NamedTuple):
    """Each is (realisation, population, time). Distances rise in the direction of travel."""

    distance: np.ndarray
    edge: np.ndarray
    cells: np.ndarray
    roughness: np.ndarray
    status: np.ndarray
    touching: np.ndarray  # some cells are at the far wall
    gap: np.ndarray  # the width, area or volume that the population has yet to cover


def is_extinct(cells: np.ndarray, peak: np.ndarray, whole: bool) -> np.ndarray:
    return np.asarray(cells < np.minimum(0.5, np.inf if whole else _TRACE * peak))


def find_fronts(
    density: np.ndarray,
    lines: Transects,
    whole: bool,
    seeded_cells: np.ndarray | float = 0.0,
    weight: float = 0.0,
) -> Fronts:
    """`density` is (realisation, time, population, *space); `whole` says that it counts cells, and
    a `weight` that it counts particles of so many cells.

    By each time a population has had at least the cells in `seeded_cells`, though no saved time show them.
    """
    grid, flat = lines.grid, (-1, *density.shape[3:])
    sizes, calm = np.ones((math.prod(density.shape[:3]), *[1] * len(grid.shape))), None
    if grid.radial_dimension:
        sizes = lines.follow(np.broadcast_to(grid.sizes(), density.shape))[0].reshape(flat)
        calm = lines.follow(_with_one_core(density, grid.volumes))[0] if whole else None
    density, moved = lines.follow(lines.framed(density))
    profiles = density.reshape(flat)
    batch = max(1, _BATCH_VALUES // max(profiles[0].size, lines.distance.size * lines.last.size))

    def located(levels: np.ndarray | None) -> list[np.ndarray]:
        """As (realisation, population, time, ...)."""
        arrays = profiles, sizes, None if calm is None else calm.reshape(flat), levels
        found = [
            _locate(lines, *(None if one is None else one[i : i + batch] for one in arrays))
            for i in range(0, len(profiles), batch)
        ]
        joined = map(np.concatenate, zip(*found, strict=True))
        return [one.reshape(*density.shape[:3], *one.shape[1:]).swapaxes(1, 2) for one in joined]

    *found, rows, height, core = located(None)
    if lines.level is None:
        room = (
            grid.volume * np.median(grid.sizes()) * max(1, grid.size / len(lines.distance)) ** 0.5
        )
        floor = np.full_like(height, _FEWEST * (weight or 1) / room)
        floor = floor if whole or weight else np.minimum(floor, _TRACE * height)
        # Resting cells form no wave of their own, however they are pushed about.
        floor[:, np.flatnonzero(lines.resting)] = np.inf
        runs = (one.reshape(-1, *one.shape[2:]) for one in (rows, height, core, floor))
        levels = front_levels(*runs).reshape(height.shape)
        if (levels < height / 2).any():
            found = located(levels.swapaxes(1, 2).ravel())[:-3]
    distance, edge, cells, roughness, blocked, touching, gap, several = found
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
    distance, edge = distance + moved.swapaxes(1, 2), edge + moved.swapaxes(1, 2)
    gap = np.where((status == OK) | (status == WALL), gap, np.nan)
    return Fronts(distance, edge, cells, roughness, status, touching & (status != EXTINCT), gap)


def _with_one_core(density: np.ndarray, volumes: np.ndarray) -> np.ndarray:
    cells = density * volumes
    within = np.cumsum(cells, axis=-1)
    core = within - cells < np.minimum(_CORE_CELLS, _CORE_SHARE * within[..., -1:])
    held, room = (np.where(core, one, 0).sum(axis=-1, keepdims=True) for one in (cells, volumes))
    return np.where(core, held / np.maximum(room, volumes[0]), density)


def _locate(
    lines: Transects, profiles: Any, sizes: Any, calm: np.ndarray | None, levels: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    """At the `levels`, or the study's, or half of the peak of the `calm` profiles or of these.

    It ends with what `front_levels` needs.
    """
    values, distance, volume = lines.sample(profiles), lines.distance, lines.grid.volume
    # The peak of the mean line: in a large lattice the highest single site is mostly noise.
    rows = (values if calm is None else lines.sample(calm)).mean(axis=1)
    peak = rows.max(axis=1)
    level = (levels if levels is not None else np.full_like(peak, lines.level or peak / 2))[:, None]
    above = values >= level[..., None]
    index = len(distance) - 1 - above[..., ::-1].argmax(axis=-1)
    crosses = above.any(axis=-1)
    blocked = (crosses & (index >= lines.last)).any(axis=1)
    core = np.where(crosses, index + 1, 0).max(axis=1)
    index = np.minimum(index, len(distance) - 2)
    inner, outer, at_wall = (
        np.take_along_axis(values, np.broadcast_to(i, index.shape)[..., None], -1)[..., 0]
        for i in (index, index + 1, lines.last)
    )
    crossing = distance[index] + (inner - level) / (inner - outer) * (distance[1] - distance[0])
    lines_crossed = crosses.sum(axis=1)

    def over_lines(quantity: np.ndarray) -> np.ndarray:
        return np.where(crosses, quantity, 0).sum(axis=1) / lines_crossed

    position = over_lines(crossing)
    if lines.power > 1:
        position = lines.sign * over_lines(np.abs(crossing) ** lines.power) ** (1 / lines.power)
    roughness = np.sqrt(over_lines((crossing - over_lines(crossing)[:, None]) ** 2))
    several = lines_crossed < (1 - _MISSED) * crosses.shape[1]
    several |= isinstance(lines, Rays) & (roughness > _UNEVEN * np.abs(position))
    several &= lines.gap is None
    for i in np.flatnonzero(several):
        several[i] = _colonies(profiles[i] >= level[i, 0]) > 1
    one_cell, space = (1 - 1e-9) / volume, tuple(range(1, profiles.ndim))
    amounts = profiles * sizes if lines.grid.radial_dimension else profiles
    last_size = lines.sample(sizes)[..., -1] if lines.grid.radial_dimension else 1
    edge = np.where(amounts >= one_cell, lines.site_distance, -np.inf).max(axis=space)
    return (
        position,
        np.where(np.isfinite(edge), edge, np.nan),
        amounts.sum(axis=space) * volume,
        roughness if profiles.ndim > 2 else np.full(len(profiles), np.nan),
        blocked,
        (at_wall > np.minimum(one_cell / last_size, 20 * _TRACE * level)).any(axis=1),
        _gap(profiles, level[:, 0], lines),
        several,
        rows,
        peak,
        core,
    )


def _colonies(dense: np.ndarray) -> int:
    """Patches that are only a site or two apart count as one."""
    patches, _ = label(binary_dilation(dense, np.ones((3,) * dense.ndim)))
    sizes = np.bincount(patches[dense], minlength=1)
    return int((sizes > _SPECK * sizes.max()).sum())


def _gap(profiles: np.ndarray, level: np.ndarray, lines: Transects) -> np.ndarray:
    """The size of what is left below `level` of the gap, with its rim interpolated linearly."""
    if lines.gap is None:
        return np.full(len(profiles), np.nan)
    depth = np.expand_dims(level, tuple(range(1, profiles.ndim))) - profiles
    within_a_profile = generate_binary_structure(profiles.ndim, 1)
    within_a_profile[[0, 2]] = False
    patches, _ = label(depth > 0, within_a_profile)
    depth[(depth > 0) & ~np.isin(patches, patches[:, lines.gap])] = 0
    sizes = []
    for axis in range(lines.gap.ndim) if lines.axis is None else [lines.axis]:
        rows = np.moveaxis(depth, 1 + axis, -1).reshape(len(depth), -1, lines.gap.shape[axis])
        one, other = rows[..., :-1], rows[..., 1:]
        bare = (np.maximum(one, 0) + np.maximum(other, 0)) / (np.abs(one) + np.abs(other) + 1e-300)
        widths = (
            bare.sum(axis=-1) + (rows[..., [0, -1]] > 0).sum(axis=-1) / 2
        ) * lines.grid.spacing
        across = lines.grid.spacing ** (lines.gap.ndim - 1)
        sizes.append(widths.sum(axis=1) * across if lines.axis is None else widths.mean(axis=1))
    if isinstance(lines, Shells):
        grid = lines.grid
        return (sizes[0] / grid.spacing) ** grid.radial_dimension * grid.volume / grid.cross_section
    return np.mean(sizes, axis=0)
