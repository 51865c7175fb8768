"""The rows that a table lacks, which may be zeros: a tally of cells has no row for an empty bin."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellpop import _limits
from cellpop._config.schema import DataFile
from cellpop._data.binning import bins_to_the_walls
from cellpop._data.measurements import Measurements
from cellpop._errors import CellpopError
from cellpop._formatting import counted
from cellpop._geometry.grid import Grid

_OF_CELLS = ("density", "count", "cells")


def with_absent_rows(data: Measurements, grid: Grid, source: DataFile) -> Measurements:
    """Return the measurements with the zeros that the source's `absent` adds, or doubts of them."""
    absent = source.absent
    if absent == "missing" or (absent is None and data.quantity not in _OF_CELLS):
        return data
    doubts = []
    if absent is not None:
        if (blanks := int(np.isnan(data.density).sum())) and not (data.density == 0).any():
            doubts.append(f"{counted(blanks, 'empty value')} stay missing; write 0 for no cells")
        data = _completed(data, grid, source)
    doubts += _doubts(data, is_stated=absent is not None)
    return replace(data, warnings=(*data.warnings, *(f"{data.path}: {d}" for d in doubts)))


def _doubts(data: Measurements, is_stated: bool) -> Iterator[str]:
    """Yield a warning if images are lacking, and one if bins are.

    An image is a replicate at one time. Among whole numbers of cells, a blank is lacking too,
    unless the source states `absent`.
    """
    values, blank = data.density, np.isnan(data.density)
    given = ~blank | (is_stated or data.quantity == "density" or (values[~blank] % 1 != 0).any())
    places = [np.unique(own, return_counts=True)[1] for own in data.places.values()]
    if not data.widths and any(np.median(repeats) < 2 for repeats in places):
        return  # Scattered points leave no gaps.
    images = np.unique(data.images[given])
    visits, wells = (np.unique(images[name], return_counts=True)[1] for name in ("well", "time"))
    labels = [""] if data.population is None else np.unique(data.population).tolist()
    populations = len(set(map(str.casefold, labels)))
    bins = math.prod(_bins_spanned(data, axis) for axis in data.places)
    lacking = len(images) * populations * bins - int(given.sum())
    causes = {}
    # Wells that are followed may be imaged at different times, but should be imaged as often.
    if np.ptp(visits if visits.max() > 1 else wells):
        is_followed = visits.max() == wells.size
        remedy = "set 'absent: empty_wells'" if is_followed else "give each empty well a row"
        causes["some replicates lack times that others have"] = remedy
    if lacking > 0:
        cause = f"it lacks {counted(lacking, 'value')} of its bins or populations"
        causes[cause] = "set 'absent: empty_bins'"
    otherwise = "" if is_stated else ", and otherwise set 'absent: missing'"
    for cause, remedy in causes.items():
        yield (
            f"{cause}. What it lacks is left out, which biases a start or a fit if it had no "
            f"cells; in that case {remedy if given.all() else 'write 0'}{otherwise}"
        )


def _bins_spanned(data: Measurements, axis: str) -> int:
    """Return the number of places along an axis, with the bins that would fit between them."""
    between = np.rint(data.gaps(axis)).clip(0).sum() if axis in data.widths else 0
    return np.unique(data.places[axis]).size + int(between)


def _completed(data: Measurements, grid: Grid, source: DataFile) -> Measurements:
    """Add a 0 for each bin and population that an image lacks, from wall to wall.

    With `empty_wells`, each replicate has an image at each time of the table. Raises `CellpopError`
    if that cannot be so, or if the values are not of cells in bins.
    """
    if data.quantity not in _OF_CELLS:
        raise CellpopError(
            f"{data.path}: 'absent' can add zeros to cells, but not to a {data.quantity}"
        )
    if data.places and not (source.bin or source.quantity == "coordinates"):
        raise CellpopError(f"{data.path}: to add its empty bins, give their width as 'bin'")
    images = np.unique(data.images)
    if source.absent == "empty_wells":
        times, (wells, seen) = np.unique(data.time), np.unique(images["well"], return_counts=True)
        if seen.max() < times.size:
            cause = "'empty_wells' needs replicates that share their times, but none has them all"
            remedy = "give each empty well a row, with a count of 0 or with no coordinates"
            raise CellpopError(f"{data.path}: {cause}; {remedy}, and use 'empty_bins'")
        images = np.resize(images, times.size * wells.size)
        images["time"], images["well"] = times.repeat(wells.size), np.tile(wells, times.size)
    bins = {
        axis: bins_to_the_walls(data, grid, axis, source.bin or grid.spacing)
        for axis in data.places
    }
    labels = np.full(data.density.size, "") if data.population is None else data.population
    columns = [data.images, labels, *data.places.values()]
    levels = [images, np.unique(labels), *(centres for centres, _ in bins.values())]
    if math.prod(shape := tuple(map(len, levels))) > _limits.BOXES:
        raise CellpopError(f"{data.path}: more bins than the limit of {_limits.BOXES:,}")
    row = np.ravel_multi_index(tuple(map(np.searchsorted, levels, columns)), shape)
    image, label, *along = np.indices(shape).reshape(len(shape), -1)
    index = dict(zip(bins, along, strict=True))
    return replace(
        data,
        density=np.bincount(row, data.density, image.size),
        time=images["time"][image],
        replicate=None if data.replicate is None else images["well"][image],
        population=None if data.population is None else levels[1][label],
        places={axis: centres[index[axis]] for axis, (centres, _) in bins.items()},
        widths={axis: widths[index[axis]] for axis, (_, widths) in bins.items()},
        sd=None if data.sd is None else np.bincount(row, data.sd, image.size),
        lines=None,
        files=None,
        notes=(
            *data.notes,
            f"{counted(image.size - np.unique(row).size, 'absent value')} taken as 0",
        ),
    )
