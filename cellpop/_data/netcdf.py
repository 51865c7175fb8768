"""Opening NetCDF files, both cellpop's results and users' own data."""

import mmap
import os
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


def open_netcdf(path: Path, *, raw: bool = False, mapped: bool = True) -> Any:
    """Open a NetCDF file lazily as an xarray Dataset, refusing results of a later format.

    `raw` leaves packed and missing values as they are stored.

    HDF5 shares state between the handles of one file, and can crash on its strings once one of them
    is closed. A memory map is a separate file to HDF5, and outlasts a run that replaces the file.
    But what is read of it counts as the process's memory, so jobs, which have no other handles,
    stream their runs with `mapped=False`.

    Raises `CellpopError` if the file cannot be read, or is of a later format.
    """
    import netCDF4
    import xarray as xr

    # Every chunk is read or written once, so a cache would only hold memory.
    netCDF4.set_chunk_cache(2**20)
    try:
        memory = _map(path) if mapped else None
        # A map's name is only a label, and netCDF4 refuses one that is not valid in the locale.
        name = path if memory is None else ascii(path.name)
        dataset = xr.open_dataset(
            xr.backends.NetCDF4DataStore(netCDF4.Dataset(name, memory=memory)),
            decode_times=False,
            decode_timedelta=False,
            cache=False,
            mask_and_scale=not raw,
        )
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise CellpopError(f"{path}: cannot be read as NetCDF: {cause}") from None
    version = dataset.attrs.get("format_version", 0) if "cellpop_version" in dataset.attrs else 0
    if version > FORMAT_VERSION:
        dataset.close()
        raise CellpopError(
            f"{path}: written in the newer format {version} by cellpop "
            f"{dataset.attrs['cellpop_version']}; this release reads up to format "
            f"{FORMAT_VERSION}, so upgrade cellpop"
        )
    return dataset
