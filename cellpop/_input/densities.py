"""Measured or stored densities, from CSV or NetCDF, as one row for each value."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError, suggestion
from cellpop._input.netcdf import open_netcdf
from cellpop._input.schema import DataFile
from cellpop._input.table import read_table

_AXES = ("x", "y", "z")
_LABELS = ("population", "replicate")


@dataclass(frozen=True)
class Densities:
    path: Path
    density: np.ndarray  # NaN marks a gap
    time: np.ndarray
    places: dict[str, np.ndarray]
    population: np.ndarray | None
    lines: np.ndarray | None = None

    def error(self, row: int, cause: str) -> CellpopError:
        line = "" if self.lines is None else f":{self.lines[row]}"
        return CellpopError(f"{self.path}{line}: {cause}")

    def require_axes(self, axes: tuple[str, ...]) -> None:
        if tuple(self.places) != axes:
            have, need = ", ".join(self.places), ", ".join(axes)
            raise CellpopError(f"{self.path}: the data has axes {have}, and the domain {need}")


def read_densities(folder: Path, source: DataFile) -> Densities:
    path = folder / source.file
    data = _from_netcdf(path, source) if _is_netcdf(path) else _from_csv(path, source)
    if (bad := np.flatnonzero((data.density < 0) | np.isinf(data.density))).size:
        value = data.density[bad[0]]
        cause = f"the density {value:g} is negative or infinite; leave a missing value empty"
        raise data.error(bad[0], cause)
    if np.isnan(data.density).all():
        raise CellpopError(f"{path}: every density is missing")
    return data


def _is_netcdf(path: Path) -> bool:
    return path.suffix.lower() in (".nc", ".nc4", ".cdf", ".netcdf")


def _from_csv(path: Path, source: DataFile) -> Densities:
    if any(choice is not None for choice in (source.method, source.point, source.realisation)):
        raise CellpopError(f"{path}: method, point and realisation choose from NetCDF files only")
    table = read_table(path, ("time", *_AXES, "density", *_LABELS), required=("x", "density"))
    for name in table.other_columns:
        hint = suggestion(name, ("time", *_LABELS))
        if "did you mean" in hint and hint.split("'")[1] not in table.columns:
            raise CellpopError(f"{path}: unknown column '{name}'{hint}")
    places = {axis: table.numbers(axis) for axis in _AXES if axis in table.columns}
    time = table.numbers("time") if "time" in table.columns else np.zeros(len(table.lines))
    labels = [table.columns[name] for name in _LABELS if name in table.columns]
    seen: dict[tuple[Any, ...], int] = {}
    for line, key in zip(
        table.lines, zip(time, *places.values(), *labels, strict=True), strict=True
    ):
        if seen.setdefault(key, line) != line:
            cause = f"the same time and place as line {seen[key]}"
            raise CellpopError(f"{path}:{line}: {cause}; tell them apart by a 'replicate' column")
    population = np.array(table.columns["population"]) if "population" in table.columns else None
    density = table.numbers("density", gaps=True)
    return Densities(path, density, time, places, population, np.array(table.lines))


def _from_netcdf(path: Path, source: DataFile) -> Densities:
    with open_netcdf(path) as dataset:
        if "density" not in dataset:
            raise CellpopError(f"{path}: no variable 'density'{suggestion('density', dataset)}")
        array = dataset["density"]
        for name in ("method", "point", "realisation", "time"):
            array = _choose(path, array, name, getattr(source, name))
        for name in array.dims:
            if name not in (*_AXES, *_LABELS) or (name != "replicate" and name not in array.coords):
                raise CellpopError(f"{path}: dimension '{name}' is unknown or has no coordinate")
        if array.size > _limits.BOXES:
            raise CellpopError(f"{path}: more values than the limit of {_limits.BOXES:,}")
        if "format_version" in dataset.attrs:
            # A sweep over grids pads each point with the other points' sites.
            for axis in set(_AXES) & set(array.dims):
                array = array.dropna(axis, how="all")

        def column(name: str) -> np.ndarray:
            return array[name].broadcast_like(array).transpose(*array.dims).to_numpy().ravel()

        density = array.to_numpy().ravel().astype(float)
        time = column("time").astype(float) if "time" in array.coords else np.zeros(density.size)
        places = {axis: column(axis).astype(float) for axis in _AXES if axis in array.dims}
        population = column("population").astype(str) if "population" in array.dims else None
        return Densities(path, density, time, places, population)


def _choose(path: Path, array: Any, name: str, wanted: Any) -> Any:
    if name not in array.dims:
        if wanted is not None and name != "time":
            raise CellpopError(f"{path}: the density has no dimension '{name}'")
        return array
    labels = array[name].to_numpy().tolist()
    if wanted is None and (name == "time" or len(labels) == 1):
        wanted = min(labels)
    if wanted not in labels:
        choices = ", ".join(map(str, labels[:12])) + (", ..." if len(labels) > 12 else "")
        raise CellpopError(f"{path}: choose one {name} beside 'file', out of {choices}")
    return array.isel({name: labels.index(wanted)})
