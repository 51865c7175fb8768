"""Opening NetCDF files, both cellpop's results and users' own data."""

import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cellpop._errors import CellpopError

FORMAT_VERSION = 1

# Locks fail on some shared file systems, and no file of ours is ever read while it is written.
os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")


def _map(path: Path) -> Any:
    """Return a read-only memory map of an HDF5 file, or None for any other file.

    Classic NetCDF is not mapped, as the library reads past its end.
    """
    with path.open("rb") as file:
        if file.read(4) != b"\x89HDF":
            return None
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def open_netcdf(path: Path, *, raw: bool = False) -> Any:
    """Open a NetCDF file lazily as an xarray Dataset, refusing results of a later format.

    `raw` leaves packed and missing values as they are stored.

    HDF5 shares state between the handles of one file, and can crash on its strings once one of them
    is closed. A memory map is a separate file to HDF5, and outlasts a run that replaces the file.

    Raises `CellpopError` if the file cannot be read, or is of a later format.
    """
    import xarray as xr

    file = open_plainly(path, mapped=True)
    with _reading(path):
        return xr.open_dataset(
            xr.backends.NetCDF4DataStore(file),
            decode_times=False,
            decode_timedelta=False,
            cache=False,
            mask_and_scale=not raw,
        )


def open_plainly(path: Path, *, mapped: bool) -> Any:
    """Open a file as `open_netcdf` does, but as a netCDF4 Dataset, which is quicker to make.

    What is read of a map counts as the process's memory. So jobs, which have no other handles,
    read their runs without one.
    """
    import netCDF4

    # Every chunk is read or written once, so a cache would only hold memory.
    netCDF4.set_chunk_cache(2**20)
    with _reading(path):
        memory = _map(path) if mapped else None
        # A map's name is only a label, and netCDF4 refuses one that is not valid in the locale.
        file = netCDF4.Dataset(path if memory is None else ascii(path.name), memory=memory)
    release = getattr(file, "cellpop_version", None)
    if release and (version := getattr(file, "format_version", 0)) > FORMAT_VERSION:
        file.close()
        raise CellpopError(
            f"{path}: written in the newer format {version} by cellpop {release}; this release "
            f"reads up to format {FORMAT_VERSION}, so upgrade cellpop"
        )
    return file


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise CellpopError(f"{path}: cannot be read as NetCDF: {cause}") from None
