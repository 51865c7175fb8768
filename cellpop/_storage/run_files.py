"""Writing and reading the files that hold single realisations (docs/reference/format.md)."""

import csv
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from cellpop._data.netcdf import open_netcdf, open_plainly
from cellpop._errors import CellpopError, suggestion, warn
from cellpop._expressions.formula import restore
from cellpop._methods import IBM
from cellpop._model.model import Model
from cellpop._storage.atomic import atomically
from cellpop._storage.datasets import ON_BOXES, Details, described, labelled, with_pressure
from cellpop._storage.integrity import append_checksum, fails_checksum
from cellpop._storage.run_folders import RunFolder, Span

COMPRESSION: dict[str, Any] = {"zlib": True, "complevel": 1, "shuffle": True}
_READ_BYTES = 2_000_000


def write_run(
    folder: RunFolder,
    model: Model,
    method: str,
    saved: np.ndarray,
    first: int,
    details: Details = (),
) -> None:
    """Store consecutive realisations, numbered from `first`, as one NetCDF file in `folder`.

    `saved` has shape (realisation, time, populations then fields, *space). `details` are those of
    each `Realisation`. The write is atomic, and raises `CellpopError` if it fails.
    """
    run = labelled(model, method, saved, model.seed, first, details)
    if method == IBM.name and model.grid.regular:
        # Whole cells, which any NetCDF reader scales back to the density.
        counts = run["density"].to_numpy() * model.grid.volume
        np.rint(counts, out=counts)
        kind = next(k for k in (np.int16, np.int32, np.int64) if counts.max() <= np.iinfo(k).max)
        run["density"] = (
            run["density"].dims,
            counts.astype(kind),
            run["density"].attrs | {"scale_factor": 1 / model.grid.volume},
        )
    frame = max(saved[0, 0].nbytes, *(run[name][0, 0].nbytes for name in run))
    times = max(1, min(len(model.times), _READ_BYTES // frame))
    encoding = {
        name: COMPRESSION | {"chunksizes": (1, times, *run[name].shape[2:])} for name in run
    }
    with atomically(folder.file((first, first + len(saved)))) as temporary:
        run.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
        append_checksum(temporary)


def _files(folder: RunFolder, wanted: Span) -> Iterator[tuple[Path, range]]:
    """Yield the files that hold the `wanted` realisations, with the places of those in each.

    A missing or damaged run raises `CellpopError`.
    """
    reached, end = wanted
    for first, stop in folder.spans():
        if first <= reached < min(stop, end):
            path = folder.file((first, stop))
            with suppress(OSError):  # opening it will name the cause
                if fails_checksum(path):
                    cause = "damaged, or of another run; delete it and run again"
                    raise CellpopError(f"{path}: {cause}")
            yield path, range(reached - first, min(stop, end) - first)
            reached = min(stop, end)
    if reached < end:
        cause = (
            folder.failure(end, by_any_code=True)
            or f"realisation {reached} is missing or damaged; run the workflow again"
        )
        raise CellpopError(f"{folder.path}: {cause}")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, RuntimeError) as error:
        raise CellpopError(f"{path}: damaged ({error}); delete it and run again") from None


def stream(
    folder: RunFolder, realisations: int, model: Model, *, boxes: bool = False
) -> Iterator[np.ndarray]:
    """Yield a folder's first `realisations` in order, in batches of a few megabytes.

    Each has shape (realisation, time, populations then fields, *space), in the order of `model`.
    With `boxes`, a refined PDE is on its saved boxes, and not on the sites. A missing or damaged
    run raises `CellpopError`.
    """
    names = {"population": model.names, "field": model.field_names}
    step = max(1, _READ_BYTES // (8 * len(model.times) * len(model.members) * model.grid.size))
    for path, places in _files(folder, (0, realisations)):
        with open_plainly(path, mapped=False) as file:
            file.set_auto_mask(False)
            prefix = ON_BOXES * (boxes and f"{ON_BOXES}density" in file.variables)
            with _reading(path):
                rows = {
                    prefix + variable: list(map(file[dim][:].tolist().index, names[dim]))
                    for variable, dim in (("density", "population"), ("concentration", "field"))
                    if names[dim]
                }
            for first in places[::step]:
                batch = slice(first, min(first + step, places.stop))
                with _reading(path):
                    parts = [file[name][batch].take(order, axis=2) for name, order in rows.items()]
                yield np.concatenate(parts, axis=2, dtype=float)


def read_runs(folder: RunFolder, wanted: Span) -> Iterator[xr.Dataset]:
    """Yield the `wanted` realisations a file at a time, with all but a refined PDE's boxes."""
    for path, places in _files(folder, wanted):
        with open_netcdf(path) as run, _reading(path):
            shown = run.drop_vars([name for name in run if name.startswith(ON_BOXES)])
            loaded = shown.isel(realisation=slice(places.start, places.stop)).load()
        yield loaded


def open_runs(
    results: str | os.PathLike[str],
    point: int = 0,
    method: str = "ibm",
    *,
    realisation: int | None = None,
) -> xr.Dataset:
    """Read the stored realisations of one method at one sweep point into memory.

    - `results` is the study's results folder, such as `results/fig5`.
    - `point` is the number of the sweep point, as in the `point` column of the tables.
    - `method` is `"ibm"`, `"mean_field"`, `"pde"`, `"particles"`, or any other entry in the
      `method` column of `runs.csv`.
    - `realisation` is the number of a single realisation to read, counted from 0. By default all
      are read.

    The result is an xarray dataset with `density(realisation, time, population, x)`,
    `pressure(realisation, time, x)` and, if the model has fields, `concentration`. Any further axes
    follow `x`. A run on a mesh also has the values on the mesh's own sites, and a run of particles
    has their positions if the study saved them. With `realisation`, that dimension is dropped, and
    the result is that of `simulate`.

    The study's warnings are issued again. Raises `CellpopError` if the point, the method or the
    realisation is not stored.
    """
    results = Path(results)
    with open_netcdf(results / "summary.nc") as summary:
        populations = summary["population"].to_numpy().tolist()[:-1]
        units = json.loads(summary.attrs["study_units"])
        warn(json.loads(summary.attrs["warnings"]))
        swept = {name: summary[name].to_numpy() for name in json.loads(summary.attrs["swept"])}
    try:
        with (results / "runs.csv").open(encoding="utf-8", newline="") as file:
            rows = {
                row["method"]: row for row in csv.DictReader(file) if row["point"] == str(point)
            }
    except OSError as error:
        raise CellpopError(f"{results / 'runs.csv'}: cannot be read: {error.strerror}") from None
    if method not in rows:
        cause = f"no method '{method}'{suggestion(method, rows)}" if rows else f"no point {point}"
        raise CellpopError(f"{results / 'runs.csv'}: {cause}")
    count = int(rows[method]["realisations"])
    if realisation is not None and not 0 <= realisation < count:
        raise CellpopError(
            f"{results}: {method} has realisations 0 to {count - 1}, not {realisation}"
        )
    folder = RunFolder(results / rows[method]["run_folder"])
    wanted = (0, count) if realisation is None else (realisation, realisation + 1)
    batches = list(read_runs(folder, wanted))
    # Files differ in their numbers of particles.
    run = xr.concat(batches, "realisation", join="outer", coords="minimal", compat="override")
    run = run.sel(population=populations).drop_encoding()
    if "particle" in run.dims:
        run = run.dropna("particle", how="all", subset=["particle_position"])
    run.attrs["first_realisation"] = realisation or 0
    # Points with the same model share their files, which record the first one's parameters.
    stored = json.loads(run.attrs["parameters"])
    own = {name: swept[name].tolist()[int(point)] for name in swept.keys() & stored.keys()}
    run.attrs["parameters"] = json.dumps(stored | own)
    run = described(with_pressure(run, restore(json.loads(run.attrs["model"])["pressure"])), units)
    return run if realisation is None else run.isel(realisation=0, drop=True)
