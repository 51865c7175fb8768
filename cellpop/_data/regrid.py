"""Conservative remapping of measured densities onto the sites of a grid."""

import hashlib

import numpy as np

from cellpop import _limits
from cellpop._data.binning import as_density, nominal_widths
from cellpop._data.initial_profile import Start
from cellpop._errors import CellpopError
from cellpop._geometry.grid import Grid
from cellpop._model.start import Sampled


def remap(start: Start, grid: Grid) -> tuple[Sampled, int]:
    """Return a population's initial density on the sites, and the number of values interpolated.

    Replicates are averaged, negative means become 0, and missing values are interpolated linearly.
    Each site gets the mean over the part of it that the data cover. Raises `CellpopError` if they
    do not cover the domain.
    """
    start.data.require_axes(grid.axes)
    data, rows, time = as_density(start.data, grid), start.rows, start.time
    if grid.size == 1:
        return _sampled(np.array([max(np.nanmean(data.density[rows]), 0.0)])), 0
    centres = [np.unique(place[rows]) for place in data.places.values()]
    shape = tuple(map(len, centres))
    if min(shape) < 2:
        raise CellpopError(f"{data.path}: at time {time:g} the data does not cover the domain")
    if np.prod(shape, dtype=float) > _limits.BOXES:
        raise CellpopError(f"{data.path}: the positions do not lie on a rectangular grid")
    rows = rows & ~np.isnan(data.density)
    index = tuple(
        np.searchsorted(c, p[rows]) for c, p in zip(centres, data.places.values(), strict=True)
    )
    total, replicates = np.zeros(shape), np.zeros(shape)
    np.add.at(total, index, data.density[rows])
    np.add.at(replicates, index, 1)
    with np.errstate(invalid="ignore"):
        values = np.maximum(total / replicates, 0)
    missing = int(np.isnan(values).sum())
    for axis, along in enumerate(centres):
        values = np.apply_along_axis(_bridge, axis, values, along)
    for axis, (label, sites) in enumerate(grid.coordinates().items()):
        if data.widths:
            places, widths = data.bins(label)
            widths = widths[np.searchsorted(places, centres[axis])]
        else:
            widths = nominal_widths(centres[axis], grid, label, None)
        edges = _edges(centres[axis], widths).clip(0 if grid.radial_dimension else -np.inf)
        rounding = min(data.precision * np.abs(edges).max(), 0.01 * grid.spacing)
        slack = max(rounding, 1e-9 * grid.spacing)
        if max(edges[0] - sites[0], sites[-1] - edges[-1]) > slack:
            raise CellpopError(
                f"{data.path}: the data covers {label} from {edges[0]:g} to {edges[-1]:g}, "
                f"which does not cover the domain, {sites[0]:g} to {sites[-1]:g}"
                + "; if the rest had no cells, set 'absent: empty_bins'"
                * bool(data.widths)
            )
        if len(sites) != shape[axis] or not np.allclose(sites, centres[axis], 0, slack):
            edges = _snapped(edges, _edges(sites), rounding)
            both = (edges, _edges(sites))
            volumes = (
                (radii.clip(0) ** grid.radial_dimension for radii in both)
                if grid.radial_dimension
                else both
            )
            values = np.apply_along_axis(_average, axis, values, *volumes)
    if np.isnan(values := grid.masked(values)).any():
        site = np.argwhere(np.isnan(values))[0]
        where = ", ".join(
            f"{a} = {c[i]:g}" for (a, c), i in zip(grid.coordinates().items(), site, strict=True)
        )
        cause = f"the density is missing at {where}, at the end of the data"
        raise CellpopError(f"{data.path}: {cause}, so it does not cover the domain")
    return _sampled(np.ascontiguousarray(values)), missing


def miscounted(start: Start, sampled: Sampled, grid: Grid) -> str:
    """Return a warning if a start from counts has over 1% more or fewer cells than they do, or "".

    Counts beyond the domain are left out on purpose, so those of a larger field are not judged.
    """
    data, rows = start.data, start.rows
    if data.quantity != "count" or not data.widths:
        return ""
    for places, sites in zip(data.places.values(), grid.coordinates().values(), strict=True):
        if np.abs(places[rows] - sites.mean()).max() > len(sites) * grid.spacing / 2:
            return ""
    _, index = np.unique(
        [places[rows] for places in data.places.values()], axis=1, return_inverse=True
    )
    known = ~np.isnan(counts := data.density[rows])
    repeats = np.bincount(index.ravel(), known)[index.ravel()]
    counted, cells = (counts[known] / repeats[known]).sum(), (sampled.values * grid.volumes).sum()
    if abs(cells - counted) <= 0.01 * counted:
        return ""
    cause = f"the start has {cells:.4g} cells, and the counts {counted:.4g}"
    return (
        f"{data.path}: {cause}; if their bins should fill the domain, check the centres and 'bin'"
    )


def _sampled(values: np.ndarray) -> Sampled:
    # Single precision, so that the order of the rows cannot change the checksum by rounding.
    return Sampled(values, hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:20])


def _bridge(values: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """Return the values with each NaN interpolated linearly, if it has values on both sides."""
    known = ~np.isnan(values)
    if known.all() or not known.any():
        return values
    return np.interp(centres, centres[known], values[known], left=np.nan, right=np.nan)


def _edges(centres: np.ndarray, widths: np.ndarray | None = None) -> np.ndarray:
    """Return the edges of boxes that share the space between their centres by their `widths`."""
    middles = (centres[1:] + centres[:-1]) / 2
    if widths is not None:
        middles -= np.diff(centres) * np.diff(widths) / (2 * (widths[1:] + widths[:-1]))
    return np.concatenate([[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]])


def _snapped(edges: np.ndarray, new_edges: np.ndarray, rounding: float) -> np.ndarray:
    """Return `edges` with those that are within rounding of a new edge moved onto it.

    Otherwise a sliver of a full box would seed an empty site.
    """
    nearest = new_edges[np.interp(edges, new_edges, np.arange(len(new_edges))).round().astype(int)]
    return np.where(
        np.abs(edges - nearest) <= min(rounding, np.diff(edges).min() / 4), nearest, edges
    )


def _average(values: np.ndarray, edges: np.ndarray, new_edges: np.ndarray) -> np.ndarray:
    """Return the mean of a step function over the covered part of each new box.

    It has `values` between `edges`, and the new boxes lie between `new_edges`.
    """
    cuts = np.union1d(edges, new_edges)
    cuts = cuts[(cuts >= max(edges[0], new_edges[0])) & (cuts <= min(edges[-1], new_edges[-1]))]
    middles, widths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
    real = widths > 1e-9 * np.diff(new_edges).min()
    old, new = (np.searchsorted(e, middles[real]) - 1 for e in (edges, new_edges))
    boxes = len(new_edges) - 1
    return np.bincount(new, widths[real] * values[old], boxes) / np.bincount(
        new, widths[real], boxes
    )
