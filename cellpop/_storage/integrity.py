"""Checks that a stored file has not been emptied, cut short or changed, as by a crash or a copy."""

import os
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

from cellpop._storage.atomic import read_json

_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# By the version of an HDF5 superblock: where it holds the length of the file, in 8 bytes.
_LENGTH_AT = {0: 40, 1: 44, 2: 28, 3: 28}
_CHECKSUM = b"\ncrc32 %08x\n"
_BLOCK_BYTES = 2**20


def _checksum(path: Path, length: int) -> bytes:
    """Return the line with the CRC-32 of a file's folder's name and its first `length` bytes."""
    total = zlib.crc32(os.fsencode(path.parent.name))
    with path.open("rb") as file:
        for start in range(0, length, _BLOCK_BYTES):
            total = zlib.crc32(file.read(min(_BLOCK_BYTES, length - start)), total)
    return _CHECKSUM % total


def append_checksum(path: Path) -> None:
    """Add a checksum after the end of a NetCDF-4 file, where readers do not look.

    HDF5's own checksums leave out coordinates and strings, and other damage can crash it. This one
    also shows if the file has been copied into another run's folder.
    """
    line = _checksum(path, path.stat().st_size)
    with path.open("ab") as file:
        file.write(line)


def fails_checksum(path: Path) -> bool:
    """Return whether a file ends with a checksum that its content does not match."""
    with path.open("rb") as file:
        length = file.seek(max(0, path.stat().st_size - len(_CHECKSUM % 0)))
        line = file.read()
    return line.startswith(b"\ncrc32 ") and line != _checksum(path, length)


def _size_record(path: Path) -> Path:
    return path.parent / "work" / f"{path.name}.size"


def record_size(path: Path) -> None:
    """Note the size of a study's CSV table, which could be cut short with nothing to show it."""
    with suppress(OSError):  # only the check is lost
        _size_record(path).write_text(str(path.stat().st_size))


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
            case ".csv":
                return path.stat().st_size < (read_json(_size_record(path)) or 1)
            case _:
                return path.is_file() and not path.stat().st_size
    except OSError:  # it is absent, or whoever reads it will name the cause
        return False
