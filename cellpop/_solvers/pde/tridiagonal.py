"""Block-tridiagonal systems with small dense blocks.

Each routine is compiled three times over, for blocks of size 1, of size 2 and of any size. In the
first two the inner loops unroll and what is carried from box to box stays in registers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from cellpop import _limits
from cellpop._solvers.jit import helper, inline

_POINTER = types.CPointer(types.float64)


@intrinsic
def _stack_block(typing: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            block = builder.alloca(ir.ArrayType(ir.DoubleType(), _limits.POPULATIONS**2))
        return cgutils.gep_inbounds(builder, block, 0, 0)

    return _POINTER(), lower


@intrinsic
def _data(typing: Any, array: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_array(array)(context, builder, values[0]).data

    return _POINTER(array), lower


_local: Callable[[], Any] = _stack_block
_flat: Callable[[np.ndarray], Any] = _data


@helper
def factorise(bands: np.ndarray, factors: np.ndarray, first: int, last: int) -> None:
    """Block LU on boxes `first` up to `last`.

    `bands` is (below, on and above the diagonal; part; row; box). A block is the diagonal matrix
    of part 0 plus the matrix whose every column is part 1. `factors` gets, for each box, the
    pivot's inverse times the block below, that inverse, and the inverse times the block above.
    """
    m = bands.shape[2]
    if m == 1:
        _factorise(_flat(bands), _flat(factors), bands.shape[3], first, last, np.int64(1))
    elif m == 2:
        _factorise(_flat(bands), _flat(factors), bands.shape[3], first, last, np.int64(2))
    else:
        _factorise(_flat(bands), _flat(factors), bands.shape[3], first, last, m)


@helper
def solve(factors: np.ndarray, values: np.ndarray, first: int, last: int) -> None:
    """Overwrite `values` (row, box) with the solution."""
    m, size = values.shape
    if m == 1:
        _solve(_flat(factors), _flat(values), size, first, last, np.int64(1))
    elif m == 2:
        _solve(_flat(factors), _flat(values), size, first, last, np.int64(2))
    else:
        _solve(_flat(factors), _flat(values), size, first, last, m)


@inline
def _factorise(bands: Any, factors: Any, size: int, first: int, last: int, m: int) -> None:
    below, pivot, above, carried = _local(), _local(), _local(), _local()
    area = m * m
    for k in range(area):
        carried[k] = 0.0
    for box in range(first, last):
        _expand(bands, below, box, size, m)
        _expand(bands, pivot, 2 * m * size + box, size, m)
        _expand(bands, above, 4 * m * size + box, size, m)
        for h in range(m):
            for k in range(m):
                pivot[h * m + k] -= _dot(below, h * m, carried, k, m, m)
        _invert(pivot, m)
        for h in range(m):
            for k in range(m):
                at = 3 * area * box + h * m + k
                carried[h * m + k] = _dot(pivot, h * m, above, k, m, m)
                factors[at] = _dot(pivot, h * m, below, k, m, m)
                factors[at + area] = pivot[h * m + k]
                factors[at + 2 * area] = carried[h * m + k]


@inline
def _expand(bands: Any, block: Any, at: int, size: int, m: int) -> None:
    for h in range(m):
        for k in range(m):
            block[h * m + k] = bands[at + (m + h) * size]
        block[h * m + h] += bands[at + h * size]


@inline
def _dot(row: Any, row_at: int, column: Any, column_at: int, stride: int, m: int) -> float:
    total = row[row_at] * column[column_at]
    for j in range(1, m):
        total += row[row_at + j] * column[column_at + j * stride]
    return total


@inline
def _invert(block: Any, m: int) -> None:
    """Gauss–Jordan in place. Should a pivot vanish, the step fails its error test and shrinks."""
    for j in range(m):
        inverse = 1 / block[j * m + j]
        block[j * m + j] = 1.0
        for k in range(m):
            block[j * m + k] *= inverse
        for h in range(m):
            if h != j:
                factor, block[h * m + j] = block[h * m + j], 0.0
                for k in range(m):
                    block[h * m + k] -= factor * block[j * m + k]


@inline
def _solve(factors: Any, x: Any, size: int, first: int, last: int, m: int) -> None:
    carried, new = _local(), _local()
    area = m * m
    for h in range(m):
        carried[h] = 0.0
    for box in range(first, last):
        for h in range(m):
            at = 3 * area * box + h * m
            new[h] = _dot(factors, at + area, x, box, size, m) - _dot(factors, at, carried, 0, 1, m)
        for h in range(m):
            x[h * size + box] = carried[h] = new[h]
    for box in range(last - 2, first - 1, -1):
        for h in range(m):
            new[h] = x[h * size + box] - _dot(
                factors, (3 * box + 2) * area + h * m, carried, 0, 1, m
            )
        for h in range(m):
            x[h * size + box] = carried[h] = new[h]
