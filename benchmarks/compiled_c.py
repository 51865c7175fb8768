"""The rivals that are written in C, compiled for this processor with the system's `cc`."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_FLAGS = ("-O3", "-march=native", "-ffast-math", "-fopenmp-simd", "-fPIC", "-c")


@cache
def compiled(name: str, *macros: str) -> Callable[..., None]:
    """Return the function `run` of a C file here. It takes arrays, ints and floats."""
    with tempfile.TemporaryDirectory() as folder:
        source, code = Path(__file__).with_name(name), Path(folder, "run.o")
        subprocess.run(["cc", *_FLAGS, *(f"-D{m}" for m in macros), source, "-o", code], check=True)
        # Linked apart, or -ffast-math would flush this whole process's subnormal numbers to 0.
        subprocess.run(["cc", "-shared", code, "-o", f"{code}.so", "-lm"], check=True)
        function = ctypes.CDLL(f"{code}.so").run

    def in_c(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return value.ctypes
        return ctypes.c_double(value) if isinstance(value, float) else ctypes.c_int64(value)

    return lambda *arguments: function(*map(in_c, arguments))
