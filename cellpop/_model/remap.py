"""Densities from a file, moved onto the lattice with their mass."""

import hashlib

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError, suggestion
from cellpop._input.densities import Densities
from cellpop._input.schema import DataFile
from cellpop._model.grid import Grid
from cellpop._model.model import Sampled


def start_time(data: Densities, source: DataFile) -> float:
    return float(data.time.min()) if source.time is None else source.time


def remap(data: Densities, source: DataFile, name: str, grid: Grid) -> tuple[Sampled, int]:
    """The start of population `name`, and how many gaps were bridged to get it."""
    data.require_axes(grid.axes)
    time = start_time(data, source)
    if time not in data.time:
        times = ", ".join(f"{t:g}" for t in np.unique(data.time)[:12])
        raise CellpopError(f"{data.path}: no data at time {time:g}; it has {times}")
    rows = (data.time == time) & _rows_of(data, source.population or name)
    centres = [np.unique(place[rows]) for place in data.places.values()]
    shape = tuple(map(len, centres))
    if min(shape) < 2:
        raise CellpopError(f"{data.path}: at time {time:g} the data does not cover the domain")
    if np.prod(shape, dtype=float) > _limits.BOXES:
        raise CellpopError(f"{data.path}: the positions do not lie on a rectangular grid")
    rows &= ~np.isnan(data.density)
    index = tuple(
        np.searchsorted(c, p[rows]) for c, p in zip(centres, data.places.values(), strict=True)
    )
    total, replicates = np.zeros(shape), np.zeros(shape)
    np.add.at(total, index, data.density[rows])
    np.add.at(replicates, index, 1)
    with np.errstate(invalid="ignore"):
        values = total / replicates
    gaps = int(np.isnan(values).sum())
    for axis, along in enumerate(centres):
        values = np.apply_along_axis(_bridge, axis, values, along)
    for axis, (label, sites) in enumerate(grid.coordinates().items()):
        edges = _edges(centres[axis])
        if max(edges[0] - sites[0], sites[-1] - edges[-1]) > 1e-9 * grid.spacing:
            raise CellpopError(
                f"{data.path}: the data covers {label} from {edges[0]:g} to {edges[-1]:g}, "
                f"which does not cover the domain, {sites[0]:g} to {sites[-1]:g}"
            )
        if len(sites) != shape[axis] or not np.allclose(
            sites, centres[axis], 0, 1e-9 * grid.spacing
        ):
            values = np.apply_along_axis(_average, axis, values, edges, _edges(sites))
    if np.isnan(values).any():
        site = np.argwhere(np.isnan(values))[0]
        where = ", ".join(
            f"{a} = {c[i]:g}" for (a, c), i in zip(grid.coordinates().items(), site, strict=True)
        )
        cause = f"the density is missing at {where}, at the end of the data"
        raise CellpopError(f"{data.path}: {cause}, so it does not cover the domain")
    values = np.ascontiguousarray(values)
    # Single precision, so that the order of the rows cannot change the checksum by rounding.
    return Sampled(values, hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:20]), gaps


def _rows_of(data: Densities, name: str) -> np.ndarray | bool:
    if data.population is None:
        return True
    rows = data.population == name
    if not rows.any():
        rows = np.char.lower(data.population) == name.lower()
    if not rows.any():
        hint = suggestion(name, np.unique(data.population).tolist())
        raise CellpopError(f"{data.path}: no population '{name}'{hint} (see the key 'population')")
    return rows


def _bridge(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Fill gaps that have values on both sides."""
    known = ~np.isnan(values)
    if known.all() or not known.any():
        return values
    return np.interp(centres, centres[known], values[known], left=np.nan, right=np.nan)


def _edges(centres: np.ndarray) -> np.ndarray:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _average(values: np.ndarray, edges: np.ndarray, new_edges: np.ndarray) -> np.ndarray:
    """The mean of a step function over the covered part of each new box."""
    cuts = np.union1d(edges, new_edges)
    cuts = cuts[(cuts >= max(edges[0], new_edges[0])) & (cuts <= min(edges[-1], new_edges[-1]))]
    middles, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    real = widths > 1e-9 * widths.max()
    old, new = (np.searchsorted(e, middles[real]) - 1 for e in (edges, new_edges))
    boxes = len(new_edges) - 1
    return np.bincount(new, widths[real] * values[old], boxes) / np.bincount(
        new, widths[real], boxes
    )
