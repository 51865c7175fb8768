"""How kernels are compiled.

Kernels allocate nothing, so reference counting is off. Formulas and parameters reach them as
arrays, so each is compiled once for all models.
"""

import secrets
from collections.abc import Callable
from typing import Any

import numba
import numba.extending
import numpy as np
from numba.core import cgutils
from numba.core.bytecode import FunctionIdentity
from numba.core.types import StarArgTuple

from cellpop._fingerprint import kernel_folder

# numba's own annotations know neither these options nor that callers omit an intrinsic's first
# argument.
_njit: Any = numba.njit
intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# A symbol is a function's name, its argument types and a serial number, and of equal symbols the
# linker keeps the first. numba counts from 1 in each process, so cached kernels would share the
# code of closures that differ only in what they captured. Random numbers differ between all
# processes, forked ones too, and cover numba's own closures as well as ours.
FunctionIdentity._unique_ids = iter(lambda: secrets.randbits(63), None)  # type: ignore[assignment]


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is merged into its callers."""
    return _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """A helper that only compiled code calls."""
    # Without the first option it would take that of its first caller.
    return _njit(forceinline=False, no_cpython_wrapper=True, **_OPTIONS)(function)


def numba_inline(function: Callable[..., Any]) -> Any:
    """A short helper that numba copies into its callers.

    Any other helper is compiled along with all that it calls, so each level above a large one adds
    that one's time again.
    """
    return _njit(inline="always", no_cpython_wrapper=True, **_OPTIONS)(function)


@intrinsic
def noinline(typing: Any) -> Any:
    """In a helper, stops LLVM merging it into its callers, where its loops would lack registers.

    A call copies every field of its arguments, so this suits those that take a few arrays.
    """
    return numba.none(), lambda context, builder, *_: builder.function.attributes.add("noinline")


def static_dispatch(*helpers: Any) -> Any:
    """A helper that is one of `helpers`, by the length of the tuple that it is given first.

    That is known when compiling, so only the one that is called gets compiled. None does nothing.
    """

    @intrinsic
    def chosen(typing: Any, choice: Any, *arguments: Any) -> Any:
        if (function := helpers[len(choice)]) is None:
            return numba.none(choice, StarArgTuple(arguments)), lambda *_: None
        kind = numba.typeof(function)
        own = typing.resolve_function_type(kind, arguments, {})

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[1]), arguments, own.args, strict=True)
            cast = [context.cast(builder, *one) for one in given]
            return context.get_function(kind, own)(builder, cast)

        return own.return_type(choice, StarArgTuple(arguments)), lower

    return chosen


def unrolled(function: Callable[..., Any]) -> Any:
    """A helper, kept apart, whose first argument counts a site's neighbours or the like.

    For the square lattices it has copies in which LLVM knows that number.
    """
    body = inline(function)

    @helper
    def call(count: int, *arguments: Any) -> Any:
        noinline()
        if count == 2:
            return body(np.int64(2), *arguments)
        if count == 4:
            return body(np.int64(4), *arguments)
        if count == 6:
            return body(np.int64(6), *arguments)
        return body(count, *arguments)

    return call


def if_nonempty(function: Callable[..., None]) -> Any:
    """A helper that is called with a tuple first, and is compiled only if that holds something."""
    return static_dispatch(None, inline(function))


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
