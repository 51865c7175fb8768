"""python -m benchmarks [SECTION ...], with none for all."""

import os
import platform
import sys
from importlib import import_module

NAMES = (
    *("ibm", "volume", "leaping", "pde", "stiff", "plane", "spaces", "steady", "events", "scaling"),
    *("sweeps", "designs", "status", "tables", "solvers", "wait", "resources"),
)


def main(names: list[str]) -> None:
    if set(names) - set(NAMES):
        sys.exit(f"{__doc__} The sections: {', '.join(NAMES)}")
    os.environ.setdefault("NUMBA_NUM_THREADS", "1")
    from llvmlite.binding import get_host_cpu_name

    print(f"{get_host_cpu_name()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name in names or NAMES:
        print(f"\n== {name}", flush=True)
        import_module(f"benchmarks.{name}").main()


main(sys.argv[1:])
