"""A direct solver for block-tridiagonal systems with small dense blocks (block Thomas algorithm).

Elimination sweeps in from both ends at once, which halves its chain of dependent operations.
There are three versions, for blocks of size 1, of size 2 and of any size. In the first two
the inner loops unroll, and what is carried from box to box stays in registers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from cellpop._model.features import MOST_IMPLICIT_ROWS
from cellpop._simd.jit import helper, inline, intrinsic, static_dispatch

_BELOW, _ABOVE = 0, 2
_DOUBLE, _POINTER = ir.DoubleType(), types.CPointer(types.float64)


def _stack_block(values: int) -> Callable[[], Any]:
    """Return an intrinsic that gives a pointer to `values` uninitialised float64 on the stack."""

    def lower(context: Any, builder: Any, *_: Any) -> Any:
        with builder.goto_entry_block():
            block = builder.alloca(ir.ArrayType(_DOUBLE, values))
        return cgutils.gep_inbounds(builder, block, 0, 0)

    return intrinsic(lambda typing: (_POINTER(), lower))


@intrinsic
def _flat(typing: Any, array: Any) -> Any:
    """Return a raw pointer to the data of a contiguous float64 array."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return _POINTER(array), lower


@intrinsic
def _fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * 3)
        return builder.call(builder.module.declare_intrinsic("llvm.fma", [_DOUBLE], kind), values)

    return a(a, a, a), lower


def _routines(fixed: int) -> tuple[Any, Any]:
    """Return (factorise, solve) for blocks of size `fixed`, or if 0 of a size given at run time."""
    local = _stack_block((fixed or MOST_IMPLICIT_ROWS) ** 2)

    @inline
    def add_dot(
        total: float, sign: float, row: Any, at: int, column: Any, to: int, stride: int, rows: int
    ) -> float:
        """Return `total` plus `sign` times the dot product of a block row and a strided column."""
        for j in range(fixed or rows):
            total = _fma(sign * row[at + j], column[to + j * stride], total)
        return total

    @inline
    def expand(bands: Any, block: Any, at: int, size: int, rows: int) -> None:
        """Write out the dense `block` that `bands` stores as a diagonal plus a repeated column.

        Both start at the flat offset `at`. `size` is the length of a row of `bands`, and `rows` the
        order of the block.
        """
        m = fixed or rows
        for h in range(m):
            for k in range(m):
                block[h * m + k] = bands[at + (m + h) * size]
            block[h * m + h] += bands[at + h * size]

    @inline
    def invert(block: Any, rows: int) -> None:
        """Invert a small matrix in place, by Gauss–Jordan elimination without pivoting.

        Should a pivot vanish, the time step fails its error test and shrinks.
        """
        m = fixed or rows
        if fixed == 2:
            scale = 1 / (block[0] * block[3] - block[1] * block[2])
            block[0], block[3] = scale * block[3], scale * block[0]
            block[1], block[2] = -scale * block[1], -scale * block[2]
            return
        for j in range(m):
            inverse = 1 / block[j * m + j]
            block[j * m + j] = 1.0
            for k in range(m):
                block[j * m + k] *= inverse
            for h in range(m):
                if h != j:
                    factor, block[h * m + j] = block[h * m + j], 0.0
                    for k in range(m):
                        block[h * m + k] = _fma(-factor, block[j * m + k], block[h * m + k])

    @inline
    def eliminate(
        bands: Any,
        factors: Any,
        size: int,
        box: int,
        side: int,
        carried: Any,
        other: Any,
        meets: bool,
        rows: int,
    ) -> None:
        """Eliminate one box in a sweep from `side`, updating the block `carried` from box to box.

        At the box where the sweeps meet, `other` is what the opposite sweep carries.
        """
        behind, pivot, ahead, m = local(), local(), local(), fixed or rows
        expand(bands, behind, 2 * side * m * size + box, size, m)
        expand(bands, pivot, 2 * m * size + box, size, m)
        expand(bands, ahead, 2 * (_ABOVE - side) * m * size + box, size, m)
        for h in range(0, m * m, m):
            for k in range(m):
                pivot[h + k] = add_dot(pivot[h + k], -1.0, behind, h, carried, k, m, m)
                if meets:
                    pivot[h + k] = add_dot(pivot[h + k], -1.0, ahead, h, other, k, m, m)
        invert(pivot, m)
        for h in range(0, m * m, m):
            for k in range(m):
                at = 3 * m * m * box + h + k
                factors[at] = add_dot(0.0, 1.0, pivot, h, behind, k, m, m)
                factors[at + m * m] = pivot[h + k]
                factors[at + 2 * m * m] = carried[h + k] = add_dot(
                    0.0, 1.0, pivot, h, ahead, k, m, m
                )

    @helper
    def factorise(bands: Any, factors: Any, size: int, first: int, last: int, rows: int) -> None:
        """Factorise `bands` into `factors`, both flat, from the two ends towards the middle."""
        low, high, middle, m = local(), local(), (first + last) // 2, fixed or rows
        for k in range(m * m):
            low[k] = high[k] = 0.0
        for i in range(middle - first):
            eliminate(bands, factors, size, first + i, _BELOW, low, low, False, m)
            if last - 1 - i > middle:
                eliminate(bands, factors, size, last - 1 - i, _ABOVE, high, high, False, m)
        eliminate(bands, factors, size, middle, _BELOW, low, high, True, m)

    @inline
    def substitute(
        factors: Any,
        x: Any,
        size: int,
        box: int,
        previous: Any,
        result: Any,
        inwards: bool,
        rows: int,
    ) -> None:
        """Do forward (`inwards`) or back substitution on one box, given the `previous` one.

        `previous` is the block vector from the box before. The new one overwrites this box of `x`,
        and is also copied to `result`.
        """
        new, m = local(), fixed or rows
        for h in range(m):
            at = 3 * m * m * box + h * m
            own = (
                add_dot(0.0, 1.0, factors, at + m * m, x, box, size, m)
                if inwards
                else x[h * size + box]
            )
            new[h] = add_dot(
                own, -1.0, factors, at if inwards else at + 2 * m * m, previous, 0, 1, m
            )
        for h in range(m):
            x[h * size + box] = result[h] = new[h]

    @helper
    def solve(factors: Any, x: Any, size: int, first: int, last: int, rows: int) -> None:
        """Substitute inwards and then outwards, overwriting the flat right-hand side `x`."""
        low, high, middle, m = local(), local(), (first + last) // 2, fixed or rows
        for h in range(m):
            low[h] = high[h] = 0.0
        for i in range(middle - first):
            substitute(factors, x, size, first + i, low, low, True, m)
            if last - 1 - i > middle:
                substitute(factors, x, size, last - 1 - i, high, high, True, m)
        substitute(factors, x, size, middle, low, low, True, m)
        substitute(factors, x, size, middle, high, low, False, m)
        for h in range(m):
            high[h] = low[h]
        for i in range(1, middle - first + 1):
            substitute(factors, x, size, middle - i, low, low, False, m)
            if middle + i < last:
                substitute(factors, x, size, middle + i, high, high, False, m)

    return factorise, solve


_factorise, _solve = (
    static_dispatch(None, one, two, many)
    for one, two, many in zip(*map(_routines, (1, 2, 0)), strict=True)
)


@inline
def factorise(
    kernel: tuple[int, ...], bands: np.ndarray, factors: np.ndarray, first: int, last: int
) -> None:
    """Compute the block LU factorisation on boxes `first` up to `last`, without pivoting.

    `bands` is (below, on and above the diagonal; part; row; box). A block is the diagonal matrix of
    part 0 plus the matrix whose every column is part 1. `factors` gets, for each box, the pivot's
    inverse times the block behind its sweep, that inverse, and it times the block ahead. Only the
    length of `kernel` counts: 1 or 2 for blocks of that size, and 3 for any size.
    """
    rows, size = bands.shape[2:]
    _factorise(kernel, _flat(bands), _flat(factors), size, first, last, rows)


@inline
def solve(
    kernel: tuple[int, ...], factors: np.ndarray, values: np.ndarray, first: int, last: int
) -> None:
    """Solve the factorised system in place, for the right-hand side `values` (row, box).

    `kernel`, `factors` and the range of boxes from `first` up to `last` are as given to
    `factorise`.
    """
    rows, size = values.shape
    _solve(kernel, _flat(factors), _flat(values), size, first, last, rows)
