"""The initial densities and numbers of cells, from a formula or from data."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellpop._expressions.formula import Formula
from cellpop._geometry.grid import Grid, subdivide
from cellpop._geometry.spatial_noise import noise_in


@dataclass(frozen=True)
class Sampled:
    """Initial densities that came from a file, one for each site."""

    values: np.ndarray = field(compare=False, repr=False)
    checksum: str

    def __str__(self) -> str:
        return f"data with checksum {self.checksum}"


def initial_values(initial: Formula | Sampled, grid: Grid, refine: int = 1) -> np.ndarray:
    """Return an unrounded initial density or concentration, `refine` boxes to a site's side."""
    if isinstance(initial, Sampled):
        return grid.masked(subdivide(initial.values, refine), refine)
    noise = {name: subdivide(values, refine) for name, values in noise_in(initial, grid).items()}
    values = initial(grid.variables(refine) | noise)
    if refine > 1 and not (is_valid := np.isfinite(values) & (values >= 0)).all():
        # A start such as sqrt(x) need not have a value beyond the outermost sites.
        values = np.where(is_valid, values, subdivide(initial_values(initial, grid), refine))
    return grid.masked(values, refine)


@lru_cache(maxsize=4)
def starting_cells(initial: Formula | Sampled, grid: Grid, rounded: bool) -> np.ndarray:
    """Return the initial cells on each site: the expected number, or that `rounded`, halves up.

    The array is cached, and read-only.
    """
    cells = initial_values(initial, grid) * grid.volumes
    cells = np.floor(cells * (1 + 1e-14) + 0.5) if rounded else cells
    cells.flags.writeable = False
    return cells


def drawn_cells(expected: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """Return whole cells whose mean is `expected`, of shape (population, *space).

    This is systematic sampling with one of the `uniforms` for each site. Each population's number,
    and their total, is rounded either down or up.
    """
    return np.diff(np.floor(np.cumsum(expected, axis=0) + uniforms), axis=0, prepend=0)


class InitialSummary(NamedTuple):
    """The peak density and the extent of the whole cells at the start."""

    peak: float  # of the total density
    extents: tuple[int, ...]  # the sites along each axis at which there are any


@lru_cache(maxsize=16)
def initial_summary(grid: Grid, rounded: bool, *starts: Formula | Sampled) -> InitialSummary:
    """Return the peak and extent of the most cells that these starts can put on each site."""
    cells = np.sum([starting_cells(start, grid, rounded) for start in starts], axis=0)
    cells = cells if rounded else np.ceil(cells - 1e-9)
    axes = set(range(cells.ndim))
    extents = (int(cells.any(axis=tuple(axes - {axis})).sum()) for axis in sorted(axes))
    return InitialSummary(float((cells / grid.volumes).max()), tuple(extents))
