"""The numba decorators with which kernels and their helpers are compiled.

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

from cellpop._simd.compiler import WholeKernelCompiler
from cellpop._simd.kernel_cache import KernelCache
from cellpop._simd.references import by_reference

# numba's own annotations know neither these options nor that callers omit an intrinsic's first
# argument.
_njit: Any = numba.njit
intrinsic: Callable[[Callable[..., Any]], Any] = numba.extending.intrinsic
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": WholeKernelCompiler,
}

# A symbol is a function's name, its argument types and a serial number, and of equal symbols the
# linker keeps the first. numba counts from 1 in each process, so cached kernels would share the
# code of closures that differ only in what they captured. Random numbers differ between all
# processes, forked ones too, and cover numba's own closures as well as ours.
FunctionIdentity._unique_ids = iter(lambda: secrets.randbits(63), None)  # type: ignore[assignment]


def inline(function: Callable[..., Any]) -> Any:
    """Compile a function for use in kernels, and make LLVM inline it into every caller."""
    return _njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a function that only compiled code can call, without forcing it to be inlined."""
    # Without the first option it would take that of its first caller.
    return _njit(forceinline=False, no_cpython_wrapper=True, **_OPTIONS)(function)


def numba_inline(function: Callable[..., Any]) -> Any:
    """Compile a function that returns an array, which only numba's own inlining allows here."""
    return _njit(inline="always", no_cpython_wrapper=True, **_OPTIONS)(function)


@intrinsic
def noinline(typing: Any) -> Any:
    """Stop LLVM inlining the helper that calls this, where its loops would run out of registers.

    A call copies every field of its arguments, so this suits those that take a few arrays.
    """
    return numba.none(), lambda context, builder, *_: builder.function.attributes.add("noinline")


@intrinsic
def short_loops(typing: Any) -> Any:
    """Stop LLVM unrolling and vectorising the caller's loops, which run only once or twice."""
    return numba.none(), lambda context, builder, *_: builder.function.attributes.add("optsize")


def static_dispatch(*helpers: Any) -> Any:
    """Return a compiled function f(selector, *args) that calls `helpers[len(selector)](*args)`.

    The selector is a tuple, whose length is part of its type, so only the helper that is called
    gets compiled. A helper that is None does nothing.
    """

    @intrinsic
    def dispatcher(typing: Any, selector: Any, *arguments: Any) -> Any:
        if (function := helpers[len(selector)]) is None:
            return numba.none(selector, StarArgTuple(arguments)), lambda *_: None
        kind = numba.typeof(function)
        resolved = typing.resolve_function_type(kind, arguments, {})

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(
                cgutils.unpack_tuple(builder, values[1]), arguments, resolved.args, strict=True
            )
            cast = [context.cast(builder, *argument) for argument in given]
            return context.get_function(kind, resolved)(builder, cast)

        return resolved.return_type(selector, StarArgTuple(arguments)), lower

    return dispatcher


def unrolled(function: Callable[..., Any]) -> Any:
    """Compile a function, not to be inlined, that is specialised for a first argument of 2, 4 or 6.

    Those are the numbers of neighbours on square lattices, and LLVM can unroll loops over them. Any
    other count takes a general version.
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
    """Compile a function that callers give an extra first argument, a tuple of length 0 or 1.

    If the tuple is empty, the call does nothing and the function is not compiled.
    """
    return static_dispatch(None, inline(function))


class Entries(dict[str, Any]):
    """The compiled versions of a function that Python calls, by the names of their kernels.

    Each is cached on disk with the other functions of its kernel, and compiled only if called.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __missing__(self, kernel: str) -> Any:
        body = inline(self._function)

        @helper
        def call(*arguments: Any) -> Any:
            noinline()
            return body(*arguments)

        def entry(*arguments: Any) -> Any:
            return call(*by_reference(arguments))

        dispatcher = _njit(nogil=True, **_OPTIONS)(entry)
        dispatcher._cache = KernelCache(kernel, self._function.__name__.lstrip("_"))
        return self.setdefault(kernel, dispatcher)
