"""Write a study's NetCDF files a chunk at a time, so that memory does not grow with the sweep."""

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from cellpop._columns import Column, Group, column_name
from cellpop._config.schema import RADIUS
from cellpop._storage.datasets import unit_of
from cellpop._storage.result_chunks import ResultChunk
from cellpop._storage.run_files import COMPRESSION

REALISATIONS_PER_CHUNK = 256
_CHUNK_VALUES, _HELD_VALUES = 100_000, 16_384


def write_arrays(
    path: Path,
    frame: xr.Dataset,
    groups: Iterable[Group],
    units: Mapping[str, str],
    chunks: Iterable[tuple[int, ResultChunk]],
) -> None:
    """Write a NetCDF file with the coordinates of `frame`, and fill it from result chunks.

    The variables are those of each group whose dimensions `frame` has. `chunks` holds pairs of a
    sweep point's number and a chunk. The numbers must not decrease. Whatever no chunk covers is
    left as missing values.
    """
    frame.to_netcdf(path, engine="netcdf4")
    space = [axis for axis in (*"xyz", RADIUS) if axis in frame.dims]
    swept = [
        str(name) for name, c in frame.coords.items() if c.dims == ("point",) and name != "point"
    ]
    places = {
        dim: {label: i for i, label in enumerate(frame[dim].to_numpy().tolist())}
        for dim in frame.dims
    }
    writers: dict[str, _Writer] = {}
    with netCDF4.Dataset(path, "a") as file:
        for group in groups:
            dims = ["point"]
            for dim in group.dimensions:
                dims += space if dim == "space" else [column_name(dim, swept)]
            for name, column in group.variables.items() if set(dims) <= set(frame.dims) else ():
                variable = _create(file, column_name(name, swept), dims, column)
                variable.setncatts({"long_name": column.meaning, **unit_of(name, units)})
                if swept:
                    variable.coordinates = " ".join(swept)
                writers[name] = _Writer(variable)
        for point, chunk in chunks:
            indices = [
                [own[label] for label in labels]
                for dim, labels in chunk.labels.items()
                for own in [places[dim if dim in space else column_name(dim, swept)]]
            ]
            box = [slice(min(index), max(index) + 1) for index in indices]
            is_block = all(
                i == list(range(b.start, b.stop)) for i, b in zip(indices, box, strict=True)
            )
            for name, values in chunk.values.items():
                writers[name].put(point, box, None if is_block else indices, values)
        for writer in writers.values():
            writer.flush()


def _create(file: Any, name: str, dims: list[str], column: Column) -> Any:
    """Create an empty NetCDF variable with the type, fill value and compression for a column."""
    if column.type is str:
        return file.createVariable(name, str, dims)
    sizes = [len(file.dimensions[dim]) for dim in dims]
    chunk_sizes = [
        1 if dim in ("point", "method") else size for dim, size in zip(dims, sizes, strict=True)
    ]
    if "realisation" in dims:
        chunk_sizes[2] = min(chunk_sizes[2], REALISATIONS_PER_CHUNK)
    for axis in range(len(dims)):
        chunk_sizes[axis] = max(
            1, min(chunk_sizes[axis], _CHUNK_VALUES // math.prod(chunk_sizes[axis + 1 :]))
        )
    options = COMPRESSION | {"chunksizes": chunk_sizes} if math.prod(sizes[1:]) > 256 else {}
    if column.type is bool:
        variable = file.createVariable(name, "i1", dims)
        variable.setncattr("dtype", "bool")  # how xarray marks booleans
        variable[:] = 0
    elif column.flags:
        variable = file.createVariable(name, "i1", dims, fill_value=-1, **options)
        variable.flag_values = np.arange(len(column.flags), dtype="i1")
        variable.flag_meanings = " ".join(column.flags)
    else:
        variable = file.createVariable(name, "f8", dims, fill_value=np.nan, **options)
    variable.set_auto_maskandscale(False)
    if options:
        variable.set_var_chunk_cache(2**20)
    return variable


class _Writer:
    """Fills one variable. If that is small at each point, many points are written at once."""

    def __init__(self, variable: Any) -> None:
        self.variable, self.shape = variable, variable.shape
        self.kind = object if variable.dtype is str else variable.dtype
        self.blank = "" if self.kind is object else getattr(variable, "_FillValue", 0)
        self.points = _HELD_VALUES // math.prod(self.shape[1:])
        self.first = 0
        self.held: np.ndarray | None = None

    def put(
        self, point: int, box: list[slice], indices: list[list[int]] | None, values: np.ndarray
    ) -> None:
        """Write one point's `values` into a `box`, at the `indices` if they do not just fill it.

        Where points differ in their grids or times, the entries in between are missing values.
        """
        if indices:
            filled = np.full([part.stop - part.start for part in box], self.blank, self.kind)
            own = (np.subtract(index, part.start) for index, part in zip(indices, box, strict=True))
            filled[np.ix_(*own)] = values
            values = filled
        if not self.points:
            self.variable[slice(point, point + 1), *box] = values.astype(self.kind)[None]
            return
        if self.held is None or point >= self.first + len(self.held):
            self.flush()
            shape = min(self.points, self.shape[0] - point), *self.shape[1:]
            self.first, self.held = point, np.full(shape, self.blank, self.kind)
        self.held[point - self.first, ...][tuple(box) or ...] = values

    def flush(self) -> None:
        """Write the points that are held back."""
        if self.held is not None:
            self.variable[self.first : self.first + len(self.held)] = self.held
