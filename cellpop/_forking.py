"""Whether cellpop may fork, which saves each new process its imports."""

import os
import sys


def may_fork() -> bool:
    """Return whether a process may go on in a fork of itself, with no exec.

    That is safe only on Linux: macOS's system libraries, which NumPy loads, may crash after it.
    `CELLPOP_FORK=0` turns it off there too.
    """
    return sys.platform == "linux" and os.environ.get("CELLPOP_FORK") != "0"
