"""How kernels are compiled.

Kernels allocate nothing, so reference counting is off. Formulas and parameters reach them as
arrays, so each is compiled once for all models.
"""

from collections.abc import Callable
from typing import Any

import numba
import numba.extending

from cellpop._fingerprint import kernel_folder

# numba's own annotations know neither these options nor that callers omit an intrinsic's first
# argument.
_njit: Any = numba.njit
intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is merged into its callers."""
    return _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """A helper that only compiled code calls."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def entry(function: Callable[..., Any]) -> Any:
    """A kernel that Python calls, cached on disk under the hash of all the solvers' source."""
    config: Any = numba.config
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(kernel_folder())
    try:
        return _njit(cache=True, nogil=True, **_OPTIONS)(function)
    finally:
        config.CACHE_DIR = users_folder
