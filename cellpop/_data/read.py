"""Reading any source of measurements, and checking and scaling its values."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cellpop._config.schema import DataFile
from cellpop._data.measurements import AXES, Measurements, find_time
from cellpop._data.netcdf_densities import from_netcdf
from cellpop._data.tables.read import from_tables
from cellpop._data.tables.sources import Setting
from cellpop._errors import CellpopError

_OF_TABLES = {"sheet", "range", "columns", "where", "layout", "second_block", "quantity", "absent"}


def read_measurements(
    folder: Path, source: DataFile, setting: Setting, *, all_times: bool = False
) -> Measurements:
    """Read a table or NetCDF file, apply its `scale`, and refuse values that cannot be real.

    The file's path is relative to `folder`. Infinite and large negative values raise
    `CellpopError`, and small negative ones add a warning; a front or a measure may be negative.
    Without `all_times`, a NetCDF file gives only the times that a start may need.
    """
    path = folder / source.file
    if not _is_netcdf(path):
        data = from_tables(folder, source, setting)
    elif keys := sorted(_OF_TABLES & source.model_fields_set):
        raise CellpopError(f"{path}: '{keys[0]}' is for tables, and not for NetCDF")
    else:
        data = from_netcdf(path, source, all_times)
    data = _scaled(data, source)
    if data.quantity == "front" or (source.measure and not np.isinf(data.density).any()):
        return data
    density = data.density
    if np.isnan(density).all():
        raise CellpopError(f"{path}: every {data.quantity} is missing")
    # Subtracting a background leaves values a little below zero. A code such as -999 is no such.
    peak = density[np.isfinite(density)].max(initial=0)
    noise = peak * np.where(density == np.round(density), 0.1, 0.5)
    bad = np.isinf(density) | (-density > noise)
    if _is_netcdf(path) and not all_times:
        # The other times serve only to find each replicate's own start.
        start = data.time.min() if source.time is None else find_time(data.time, source.time)
        density = np.where(bad & (data.time != start), np.nan, density)
        data, bad = replace(data, density=density), bad & (data.time == start)
    if bad.any():
        value = density[bad.argmax()]
        fault = "infinite" if np.isinf(value) else "negative, and too large to be noise"
        cause = f"the {data.quantity} {value:g} is {fault}; leave a missing value empty"
        raise data.error(int(bad.argmax()), cause)
    if not (negative := density < 0).any():
        return data
    lowest = int(np.nanargmin(density))
    warning = (
        f"{data.place(lowest)}: {negative.sum()} negative value(s), down to {density[lowest]:g}; "
        "a start takes zero for them, and a misfit takes them as measured"
    )
    return replace(data, warnings=(*data.warnings, warning))


def _scaled(data: Measurements, source: DataFile) -> Measurements:
    """Return the measurements times the source's `scale`, dropping the units of what was scaled."""
    time, length, value = (source.scale.get(name, 1) for name in ("time", "length", "value"))
    value *= length if data.quantity in ("front", "gap") else 1
    factors = dict.fromkeys(AXES, length) | {"time": time, data.quantity: value}
    return replace(
        data,
        density=data.density * value,
        sd=None if data.sd is None else data.sd * value,
        time=data.time * time,
        places={axis: places * length for axis, places in data.places.items()},
        units=tuple(unit for unit in data.units if factors.get(unit[0], 1) == 1),
    )


def _is_netcdf(path: Path) -> bool:
    return path.suffix.lower() in (".nc", ".nc4", ".cdf", ".netcdf")
