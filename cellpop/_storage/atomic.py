"""Atomic writes, after which a file is either complete or absent, and file locks."""

import fcntl
import json
import os
import secrets
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from cellpop._errors import CellpopError

UNFINISHED = ".*.unfinished"


@contextmanager
def atomically(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, then flush it to disk and rename it to `path`.

    Parent folders are created. A failed write leaves `path` as it was and raises `CellpopError`.
    """
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.unfinished")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except (OSError, RuntimeError) as error:  # netCDF4 reports a full disk as a RuntimeError
        cause = getattr(error, "strerror", None) or error
        raise CellpopError(
            f"{path}: cannot be written: {cause}; is the disk full or read-only?"
        ) from None
    finally:
        if temporary.exists():
            temporary.unlink()


@contextmanager
def exclusively(lock: Path) -> Iterator[None]:
    """Wait until no other process holds this lock file, and hold it; or go on, if that fails."""
    with ExitStack() as stack:
        with suppress(OSError):  # some file systems have no locks
            lock.parent.mkdir(parents=True, exist_ok=True)
            fcntl.flock(stack.enter_context(lock.open("w")), fcntl.LOCK_EX)
        yield


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text to `path` atomically."""
    with atomically(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def read_json(path: Path) -> Any:
    """Return a JSON file's content, or None if the file is absent or damaged."""
    try:
        return json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return None
