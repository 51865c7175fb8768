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
_overload: Any = numba.extending.overload
intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is merged into its callers."""
    return _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """A helper that only compiled code calls."""
    # Without the first option it would take that of its first caller.
    return _njit(forceinline=False, no_cpython_wrapper=True, **_OPTIONS)(function)


def apart(function: Callable[..., Any]) -> Any:
    """A helper that is never merged into its callers, where its loops would lack registers.

    A call copies every field of its arguments, so it suits those that take a few arrays.
    """
    body = inline(function)

    @helper
    def call(*arguments: Any) -> Any:
        _keep_apart()
        return body(*arguments)

    return call


@intrinsic
def _keep_apart(typing: Any) -> Any:
    return numba.none(), lambda context, builder, *_: builder.function.attributes.add("noinline")


def by_length(*helpers: Any) -> Any:
    """A helper that is one of `helpers`, by the length of the tuple that it is given first.

    That is known when compiling, so only the one that is called gets compiled.
    """

    def chosen(choice: tuple[int, ...], *arguments: Any) -> Any:
        raise NotImplementedError("only compiled code calls this")

    @_overload(chosen, jit_options=_OPTIONS | {"forceinline": True})
    def _(choice: Any, *arguments: Any) -> Any:
        function = helpers[len(choice)]

        def call(choice: Any, *arguments: Any) -> Any:
            return function(*arguments)

        return call

    return chosen


def unrolled(function: Callable[..., Any]) -> Any:
    """A function whose first argument counts an inner loop's turns, most often a site's neighbours.

    For those of the square lattices it gets copies in which LLVM knows the number.
    """
    body = inline(function)

    def call(count: int, *arguments: Any) -> Any:
        if count == 2:
            return body(2, *arguments)
        if count == 4:
            return body(4, *arguments)
        if count == 6:
            return body(6, *arguments)
        return body(count, *arguments)

    return call


@inline
def nothing(*arguments: Any) -> None:
    return None


def if_any(function: Callable[..., None]) -> Any:
    """A helper that is called with a tuple first, and is compiled only if that holds something."""
    return by_length(nothing, inline(function))


def entry(kernel: str) -> Callable[[Callable[..., Any]], Any]:
    """A kernel that Python calls, cached on disk under the hash of all the solvers' source.

    Each `kernel` has a folder of its own, as numba's index cannot take two writers at once.
    """

    def cached(function: Callable[..., Any]) -> Any:
        config: Any = numba.config
        users_folder, config.CACHE_DIR = config.CACHE_DIR, str(kernel_folder() / kernel)
        try:
            return _njit(cache=True, nogil=True, **_OPTIONS)(function)
        finally:
            config.CACHE_DIR = users_folder

    return cached
