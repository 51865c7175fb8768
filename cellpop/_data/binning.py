"""Bins for measurements that were counted or averaged over a width, or that list single cells."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellpop import _limits
from cellpop._data.measurements import Measurements, whole_columns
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
        data = _counted(data, grid, width or grid.spacing)
    elif width or data.quantity == "count":
        data = replace(
            data, widths={axis: _widths(data, axis, grid, width) for axis in data.places}
        )
    return replace(data, warnings=(*data.warnings, *_misplaced(data, grid)))


def _walls(grid: Grid, axis: str) -> np.ndarray:
    """Return the places of the two walls of an axis; none if the domain lacks it."""
    sites = grid.coordinates().get(axis)
    return np.empty(0) if sites is None else sites[[0, -1]] + [-grid.spacing / 2, grid.spacing / 2]


def nominal_widths(centres: np.ndarray, grid: Grid, axis: str, width: float | None) -> np.ndarray:
    """Return one width for all these bins, but for one at a wall that takes up the rest.

    Such a bin is centred between the wall and an edge of the others' grid. With no `width`, their
    spacing gives it.
    """
    steps = np.diff(centres)
    usual = width or (steps[1:-1].min() if steps.size > 2 else steps.max())
    widths = np.full(centres.size, usual)
    for end, wall in zip((0, -1), _walls(grid, axis) if steps.size else (), strict=False):
        rest = 2 * (wall - centres[end]) * (1 if end else -1) / usual
        absent = steps[end] / usual - (1 + rest) / 2  # bins between it and the next in the data
        if 0 < rest < 2.02 and abs(rest - 1) > 0.02 and abs(absent - max(0, round(absent))) < 0.01:
            widths[end] = rest * usual
    return widths


def _widths(data: Measurements, axis: str, grid: Grid, width: float | None) -> np.ndarray:
    """Return the width of each value's bin along an axis: as stated, or the places' spacing."""
    centres, index = np.unique(data.places[axis], return_inverse=True)
    steps = np.diff(centres)
    if not (width or steps.size):
        remedy = f"give its width as 'bin', or {whole_columns(axis)}"
        raise CellpopError(f"{data.path}: there is one bin along {axis}; {remedy}")
    widths = nominal_widths(centres, grid, axis, width)
    is_full = np.diff(widths) == 0
    if not width and is_full.any():
        multiples = steps[is_full] / (least := steps[is_full].min())
        if not np.allclose(multiples, np.rint(multiples), atol=0.02):
            cause = f"the bins along {axis} are not evenly spaced; give their usual width as 'bin'"
            raise CellpopError(f"{data.path}: {cause}")
        if 1.05 * least < _least_step_in_a_profile(data, axis) < np.inf:
            cause = f"its times or replicates have different bins along {axis}"
            remedy = "choose those that share their bins with 'where', in a source for each set"
            raise CellpopError(f"{data.path}: {cause}; {remedy}")
        # Their mean is not biased by centres that were rounded, as the least is.
        widths[widths == widths[:-1][is_full][0]] = steps[is_full].sum() / np.rint(multiples).sum()
    return widths[index]


def _least_step_in_a_profile(data: Measurements, axis: str) -> float:
    """Return the least distance along an axis between places of one time and replicate."""
    order = np.lexsort((data.places[axis], data.wells, data.time))
    images, steps = data.images[order], np.diff(data.places[axis][order])
    return float(steps.min(initial=np.inf, where=(images[1:] == images[:-1]) & (steps > 0)))


def bins_to_the_walls(
    data: Measurements, grid: Grid, axis: str, usual: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the centres and widths of an axis's bins, with those that fill the gaps, in order.

    Those have the `usual` width, or less at a wall. Raises `CellpopError` if the gap between
    two bins is not a whole number of them.
    """
    data.require_axes(grid.axes)
    centres, widths = data.bins(axis)
    low, high = _walls(grid, axis).clip(0 if grid.radial_dimension else -np.inf)
    starts, ends = np.append(low, centres + widths / 2), np.append(centres - widths / 2, high)
    for i, (start, end) in enumerate(zip(starts, ends, strict=True)):
        count = (end - start) / usual
        if 0 < i < len(starts) - 1 and abs(count - max(0, round(count))) > 0.05:
            cause = f"bins of {usual:g} do not fill the gap from {axis} = {start:g} to {end:g}"
            raise CellpopError(f"{data.path}: {cause}; check the centres and 'bin'")
        steps = usual * np.arange(max(0, math.ceil(count - 0.05)) + 1)
        edges = (start + steps if i else end - steps[::-1]).clip(start, max(start, end))
        centres = np.append(centres, (edges[1:] + edges[:-1]) / 2)
        widths = np.append(widths, np.diff(edges))
    return np.sort(centres), widths[centres.argsort()]


def _misplaced(data: Measurements, grid: Grid) -> Iterator[str]:
    """Yield a warning where bins overlap, cross a wall, or hold cells outside a shaped domain."""
    for axis in data.widths:
        places, widths = data.bins(axis)
        if (overlaps := np.diff(places) < 0.475 * (widths[1:] + widths[:-1])).any():
            pair = "{:g} and {:g}".format(*places[overlaps.argmax() :])
            cause = f"the bins at {axis} = {pair} overlap"
            yield f"{data.path}: {cause}; 'bin' is their width on every axis"
        elif places.size > 2:
            gaps, usual = data.gaps(axis), np.median(widths)
            is_off = np.abs(gaps - gaps.round()) > 0.05
            if is_off.any() and not is_off[1:-1].any() and not is_off.all():
                place = places[0] if is_off[0] else places[-1]
                cause = f"the bin at {axis} = {place:g} is off the others' grid"
                taken = f"it is taken as {usual:g} wide, as a longer one must end at the wall"
                yield f"{data.path}: {cause}; {taken}"
        # A density hardly depends on a bin's extent, unless its edge was given for its centre.
        reach = widths * (0.45 if data.quantity == "count" else 0.25)
        for wall in _walls(grid, axis):
            if (np.abs(places - wall) < reach).any():
                cause = f"a bin lies across the wall at {axis} = {wall:g}"
                remedy = (
                    "a bin's position must be its centre, also if it is short, and not its edge"
                )
                yield f"{data.path}: {cause}; {remedy}"
    if data.quantity == "count" and (lost := np.nansum(data.density[_inside(data, grid) == 0])):
        share = f"{lost:,.0f} of {np.nansum(data.density):,.0f} cells"
        yield f"{data.path}: {share} lie in bins outside domain.inside, where the model has none"


def _inside(data: Measurements, grid: Grid) -> np.ndarray:
    """Return the share of each value's bin, within the walls, that a shaped domain takes up."""
    if not grid.inside or tuple(data.widths) != grid.axes:
        return np.ones(data.density.size)
    shares, rows = grid.mask().astype(float), []
    for axis, sites in grid.coordinates().items():
        places, widths = data.bins(axis)
        reach = (widths + grid.spacing) / 2
        overlap = (reach - np.abs(sites[:, None] - places)).clip(0, grid.spacing)
        overlap[overlap < 1e-6 * grid.spacing] = 0
        shares = np.tensordot(shares, overlap / overlap.sum(axis=0).clip(1e-300), (0, 0))
        rows.append(np.searchsorted(places, data.places[axis]))
    return np.asarray(shares[*rows])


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
            cause = f"bins of {width:g} do not fill the domain's {length:g} along {axis}"
            raise CellpopError(f"{data.path}: {cause}; choose a 'bin' that divides it")
        along = (data.places[axis] - low) / width
        index.append(np.where(along == count, count - 1, np.floor(along)))
        shape.append(count)
        centres.append(low + width * (np.arange(count) + 0.5))
    inside = ((np.transpose(index) >= 0) & (np.transpose(index) < shape)).all(axis=1)
    is_cell = data.density > 0
    if is_cell.any() and not inside.any():
        raise CellpopError(f"{data.path}: no cell lies in the domain; see 'scale' and the units")
    pictures, picture = np.unique(data.images, return_inverse=True)
    labels = np.full(is_cell.size, "") if data.population is None else data.population
    # The row of an empty image need not name a population.
    names = np.unique(labels[is_cell | (labels != "") | (labels == "").all()])
    name = np.searchsorted(names, labels)
    if math.prod(whole := (len(pictures), len(names), *shape)) > _limits.BOXES:
        raise CellpopError(f"{data.path}: more bins than the limit of {_limits.BOXES:,}")
    counts = np.zeros(whole)
    np.add.at(
        counts,
        tuple(np.array([picture, name, *index])[:, inside].astype(int)),
        data.density[inside],
    )
    picture, name, *bins = np.indices(whole).reshape(len(whole), -1)
    lost = f"{(is_cell & ~inside).sum():,} of {is_cell.sum():,} cells"
    warning = f"{data.path}: {lost} lie outside the domain, and are left out"
    return replace(
        data,
        quantity="count",
        density=counts.ravel(),
        time=pictures["time"][picture],
        replicate=None if data.replicate is None else pictures["well"][picture],
        population=None if data.population is None else names[name],
        places={axis: own[i] for axis, own, i in zip(grid.axes, centres, bins, strict=True)},
        widths={axis: np.full(counts.size, width) for axis in grid.axes},
        warnings=data.warnings + (warning,) * bool((is_cell & ~inside).any()),
        lines=None,
        files=None,
        sd=None,
    )


def as_density(data: Measurements, grid: Grid) -> Measurements:
    """Return the measurements with counts divided by the volumes of their bins, in any shape.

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
    inside = _inside(data, grid)
    return replace(data, density=data.density / (volume * np.where(inside > 0, inside, np.inf)))
