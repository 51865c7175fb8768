"""Bins for measurements that were counted or averaged over a width, or that list single cells."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellpop import _limits
from cellpop._data.measurements import Measurements
from cellpop._errors import CellpopError
from cellpop._geometry.grid import Grid


def binned(data: Measurements, grid: Grid, width: float | None) -> Measurements:
    """Return the measurements with the widths of their bins, counting single cells into bins.

    Unless a `width` is given, a count's bin reaches halfway to its neighbours, single cells are
    counted on the sites, and other quantities have no bins.

    Raises `CellpopError` if counts with no `width` are unevenly spaced, or single cells cannot be
    binned.
    """
    if data.quantity == "coordinates":
        return _counted(data, grid, width or grid.spacing)
    if not width and data.quantity != "count":
        return data
    widths = {}
    for axis, places in data.places.items():
        steps = np.diff(np.unique(places))
        if not (width or steps.size):
            remedy = f"give its width, as in 'bin: 50', or leave out {axis} if it is averaged over"
            raise CellpopError(f"{data.path}: there is one bin along {axis}; {remedy}")
        if not width and not np.allclose(
            steps / steps.min(), np.rint(steps / steps.min()), atol=0.02
        ):
            cause = (
                f"the bins along {axis} are not evenly spaced; give their width, as in 'bin: 50'"
            )
            raise CellpopError(f"{data.path}: {cause}")
        widths[axis] = np.full(len(places), width or steps.min())
    return replace(data, widths=widths, warnings=(*data.warnings, *_overhangs(data, widths, grid)))


def _overhangs(data: Measurements, widths: dict[str, np.ndarray], grid: Grid) -> Iterator[str]:
    """Yield a warning for each wall with a bin centred on it, as if bins' edges had been given."""
    for axis, sites in grid.coordinates().items():
        for wall in (
            (sites[0] - grid.spacing / 2, sites[-1] + grid.spacing / 2) if axis in widths else ()
        ):
            if (np.abs(data.places[axis] - wall) < widths[axis] / 4).any():
                cause = f"a bin lies across the wall at {axis} = {wall:g}"
                yield f"{data.path}: {cause}; a bin's position must be its centre, and not its edge"


def _counted(data: Measurements, grid: Grid, width: float) -> Measurements:
    """Count cells' coordinates into bins that start at the wall, by time, replicate and population.

    Empty bins are kept, with a count of 0, and cells outside the domain are left out with a
    warning. Raises `CellpopError` if none is inside, or the bins are too many or do not fill the
    domain exactly.
    """
    data = replace(data, places={a: own for a, own in data.places.items() if a in grid.axes})
    data.require_axes(grid.axes)
    index, shape, centres = [], [], []
    for axis, sites in grid.coordinates().items():
        low, length = sites[0] - grid.spacing / 2, len(sites) * grid.spacing
        if abs(length / width - (count := round(length / width))) > 1e-6:
            raise CellpopError(
                f"{data.path}: bins of {width:g} do not fill the domain's {length:g}"
            )
        along = (data.places[axis] - low) / width
        index.append(np.where(along == count, count - 1, np.floor(along)))
        shape.append(count)
        centres.append(low + width * (np.arange(count) + 0.5))
    inside = ((np.transpose(index) >= 0) & (np.transpose(index) < shape)).all(axis=1)
    if not inside.any():
        raise CellpopError(f"{data.path}: no cell lies in the domain; see 'scale' and the units")
    pictures, picture = np.unique(np.rec.fromarrays([data.time, data.wells]), return_inverse=True)
    labels = data.wells[:0] if data.population is None else data.population
    names, name = (
        np.unique(labels, return_inverse=True) if labels.size else (np.array([""]), 0 * picture)
    )
    if math.prod(whole := (len(pictures), len(names), *shape)) > _limits.BOXES:
        raise CellpopError(f"{data.path}: more bins than the limit of {_limits.BOXES:,}")
    counts = np.zeros(whole)
    np.add.at(
        counts, tuple(np.array([picture, name, *index], int)[:, inside]), data.density[inside]
    )
    picture, name, *bins = np.indices(whole).reshape(len(whole), -1)
    lost = f"{(~inside).sum():,} of {inside.size:,} cells"
    warning = f"{data.path}: {lost} lie outside the domain, and are left out"
    return replace(
        data,
        quantity="count",
        density=counts.ravel(),
        time=pictures["f0"][picture],
        replicate=None if data.replicate is None else pictures["f1"][picture],
        population=None if data.population is None else names[name],
        places={axis: own[i] for axis, own, i in zip(grid.axes, centres, bins, strict=True)},
        widths={axis: np.full(counts.size, width) for axis in grid.axes},
        warnings=data.warnings + (warning,) * (not inside.all()),
        lines=None,
        files=None,
        sd=None,
    )


def as_density(data: Measurements, grid: Grid) -> Measurements:
    """Return the measurements with counts divided by the volumes of their bins.

    Their `quantity` still reads "count". Any other quantity is returned unchanged.
    """
    if data.quantity != "count":
        return data
    volume = np.prod(list(data.widths.values()), axis=0) * grid.cross_section
    for radius, width in (
        zip(data.places.values(), data.widths.values(), strict=True)
        if grid.radial_dimension
        else ()
    ):
        outer, inner = ((radius + side * width / 2).clip(0) / grid.spacing for side in (1, -1))
        volume = (outer**grid.radial_dimension - inner**grid.radial_dimension) * grid.volume
    return replace(data, density=data.density / volume)
