"""Reading densities from a NetCDF file: an earlier result, or the user's own."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cellpop import _limits
from cellpop._config.schema import DataFile
from cellpop._data.measurements import AXES, LABELS, Measurements, find_time
from cellpop._data.netcdf import open_netcdf
from cellpop._data.netcdf_decoding import decimal, unpack
from cellpop._data.tables.pooling import listed, pooled_groups
from cellpop._errors import CellpopError, suggestion
from cellpop._text import plain_label


def from_netcdf(path: Path, source: DataFile, all_times: bool) -> Measurements:
    """Read the variable `density`. Without `all_times`, read only the times that a start needs.

    Raises `CellpopError` if the file is unreadable or lacks it, or if `source` does not choose one
    of several methods, points or realisations.
    """
    with open_netcdf(path, raw=True) as dataset:
        if "density" not in dataset:
            raise CellpopError(f"{path}: no variable 'density'{suggestion('density', dataset)}")
        try:
            is_ours = "format_version" in dataset.attrs
            return _read(path, dataset["density"], source, all_times, is_ours)
        except (OSError, RuntimeError, UnicodeError) as error:
            raise CellpopError(f"{path}: cannot be read as NetCDF: {error}") from None


def _read(path: Path, array: Any, source: DataFile, all_times: bool, is_ours: bool) -> Measurements:
    """Return the undecoded variable `array` as measurements, selected as `source` says.

    `is_ours` says that cellpop wrote the file, so that sites with no values are padding to drop.
    """
    warnings: list[str] = []
    measured = {name: array[name] for name in ("time", *AXES) if name in array.coords}
    units = tuple(
        (name, plain_label(variable.attrs["units"]))
        for name, variable in (measured | {"density": array}).items()
        if "units" in variable.attrs and (name not in AXES or name in array.dims)
    )
    single = any(measured[axis].dtype == np.float32 for axis in AXES if axis in measured)
    for name in measured:
        if name == "time" or name in array.dims:
            array = _with_coordinate(path, array, name, warnings.append)
    for name in ("method", "point", "realisation"):
        array = _choose(path, array, name, getattr(source, name))
    # Replicates may each have been imaged at times of their own.
    staggered = "replicate" in array.dims and "time" in measured and array.size <= _limits.BOXES
    if not (all_times or staggered):
        array = _choose(path, array, "time", source.time)
    for name in array.dims:
        if name not in ("time", *AXES, *LABELS) or name not in (*array.coords, "replicate"):
            raise CellpopError(f"{path}: dimension '{name}' is unknown or has no coordinate")
    if array.size > _limits.BOXES:
        raise CellpopError(f"{path}: more values than the limit of {_limits.BOXES:,}")
    array = array.copy(data=_numbers(path, array, warnings.append))
    if is_ours:
        # A sweep over grids pads each point with the other points' sites.
        for axis in set(AXES) & set(array.dims):
            array = array.dropna(axis, how="all")

    def column(name: str, *, text: bool = False) -> np.ndarray:
        own = array[name].variable.to_base_variable()
        if text:
            own = own.copy(data=np.vectorize(plain_label, [object])(own.values).astype(str))
        return own.set_dims(dict(array.sizes)).transpose(*array.dims).values.ravel()

    density = array.to_numpy().ravel()
    time = column("time") if "time" in array.coords else np.zeros(density.size)
    places = {axis: column(axis) for axis in AXES if axis in array.dims}
    population, replicate = (column(n, text=True) if n in array.dims else None for n in LABELS)
    others = {
        name: column(name, text=True).tolist()
        for name, coordinate in array.coords.items()
        if coordinate.dims == ("replicate",) and name not in ("replicate", "time")
    }
    if others and replicate is not None:
        place = list(zip(*places.values(), strict=True)) or [()] * density.size
        kinds = [""] * density.size if population is None else population.tolist()
        pooled = pooled_groups(others, time.tolist(), place, kinds, replicate.tolist())
        warnings += [f"{path}: {warning}" for warning in pooled]
    precision = 4 * float(np.finfo(np.float32).eps) if single else 0.0
    return Measurements(
        path, density, time, places, population, None, replicate, units, tuple(warnings), precision
    )


def _numbers(path: Path, variable: Any, warning: Callable[[str], None]) -> np.ndarray:
    stored, where = variable.to_numpy(), f"{path}: variable '{variable.name}'"
    if stored.dtype.kind not in "iuf":
        try:
            stored = stored.astype(float)
        except (TypeError, ValueError):
            raise CellpopError(f"{where} does not hold numbers") from None
    return unpack(stored, variable.attrs, lambda text: warning(f"{where}: {text}"))


def _with_coordinate(path: Path, array: Any, name: str, warning: Callable[[str], None]) -> Any:
    """Return the array with its coordinate `name` decoded, less the entries where that is missing.

    `warning` is told of those. Raises `CellpopError` if all are missing, or any of a coordinate
    that is not one-dimensional.
    """
    stored = array[name]
    values = _numbers(path, stored, warning)
    if stored.dtype == np.float32:
        values = decimal(values.astype(np.float32))
    array = array.assign_coords({name: (stored.dims, values)})
    if (known := np.isfinite(values)).all():
        return array
    if values.ndim != 1 or not known.any():
        raise CellpopError(f"{path}: the coordinate '{name}' has missing values")
    warning(
        f"{path}: {(~known).sum()} value(s) of '{name}' are missing; their densities are left out"
    )
    return array.isel({stored.dims[0]: np.flatnonzero(known)})


def _choose(path: Path, array: Any, name: str, wanted: Any) -> Any:
    """Return the array at the label `wanted` of the dimension `name`, which is dropped.

    None stands for the earliest time, or for a dimension's only label. Raises `CellpopError` if
    there is no such label, or one is wanted of an absent dimension other than time.
    """
    if name not in array.dims:
        if wanted is not None and name != "time":
            raise CellpopError(f"{path}: the density has no dimension '{name}'")
        return array
    stored = array[name].to_numpy()
    if not stored.size:
        raise CellpopError(f"{path}: the dimension '{name}' is empty")
    labels = stored.tolist() if stored.dtype.kind in "iuf" else list(map(plain_label, stored))
    if wanted is None and (name == "time" or len(labels) == 1):
        wanted = min(labels)
    elif name == "time":
        wanted = find_time(stored, wanted)
    if wanted not in labels:
        choices = listed([str(label) for label in labels], 12)
        raise CellpopError(f"{path}: choose one {name} beside 'file', out of {choices}")
    return array.isel({name: labels.index(wanted)})
