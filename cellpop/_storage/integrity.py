"""Quick checks that a stored file has not been emptied or cut short, as by a crash or a copy."""

import os
import zipfile
from pathlib import Path

from cellpop._storage.atomic import read_json

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# By the version of an HDF5 superblock: where it holds the length of the file, in 8 bytes.
_LENGTH_AT = {0: 40, 1: 44, 2: 28, 3: 28}


def is_whole_netcdf(path: str | Path) -> bool:
    """Return whether a NetCDF-4 file is as long as its HDF5 superblock says."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        start, size = os.read(descriptor, 64), os.fstat(descriptor).st_size
    finally:
        os.close(descriptor)
    if len(start) < 64 or not start.startswith(_HDF5_SIGNATURE) or start[8] not in _LENGTH_AT:
        return False
    at = _LENGTH_AT[start[8]]
    return int.from_bytes(start[at : at + 8], "little") <= size


def is_damaged(path: Path) -> bool:
    """Return whether a file is there, but is empty or plainly not a whole one of its kind."""
    try:
        match path.suffix:
            case ".nc":
                return not is_whole_netcdf(path)
            case ".zip":
                return path.exists() and not zipfile.is_zipfile(path)
            case ".json":
                return path.exists() and read_json(path) is None
            case _:
                return path.is_file() and not path.stat().st_size
    except OSError:  # it is absent, or whoever reads it will name the cause
        return False
