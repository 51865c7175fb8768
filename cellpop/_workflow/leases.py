"""Leases: files that show which processes are at work, on any host that shares the folder.

A holder renews its file's date every few seconds. A killed one leaves the file behind. On the same
host that is noticed at once, and on another when the lease expires.
"""

import atexit
import os
import re
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_RENEWAL_SECONDS = 15
EXPIRY_SECONDS = 120  # NFS may show a date that is a minute old


class Lease(NamedTuple):
    """A lease's file, with the role, process and host of its holder."""

    path: Path
    role: str
    pid: int
    host: str

    @property
    def is_live(self) -> bool:
        """Whether the holder is running, or is suspended on this host."""
        import psutil

        try:
            is_fresh = time.time() - self.path.stat().st_mtime < EXPIRY_SECONDS
            if self.host != socket.gethostname():
                return is_fresh
            state = psutil.Process(self.pid).status()
        except (FileNotFoundError, psutil.NoSuchProcess):
            return False
        except psutil.AccessDenied:
            return is_fresh
        return state == psutil.STATUS_STOPPED or (is_fresh and state != psutil.STATUS_ZOMBIE)


def leases_in(folder: Path) -> list[Lease]:
    """Return the leases in a folder, live or not. The folder need not exist."""
    found = []
    with suppress(FileNotFoundError, NotADirectoryError):
        for name in sorted(os.listdir(folder)):
            if match := re.fullmatch(r"([a-z]+)-(\d+)@(.+)", name):
                found.append(Lease(folder / name, match[1], int(match[2]), match[3]))
    return found


def hold(folder: Path, role: str) -> Callable[[], None]:
    """Take a lease in an existing folder, and return the function that gives it up.

    It is also given up when this process exits.
    """
    path = folder.absolute() / f"{role}-{os.getpid()}@{socket.gethostname()}"
    path.touch()
    ended = threading.Event()

    def renew() -> None:
        while not ended.wait(_RENEWAL_SECONDS):
            with suppress(OSError):
                os.utime(path)  # which never brings back a lease that has been revoked

    def give_up() -> None:
        ended.set()
        atexit.unregister(give_up)
        with suppress(OSError):
            path.unlink()

    threading.Thread(target=renew, daemon=True).start()
    atexit.register(give_up)
    return give_up
