"""The fields that are integrals or convolutions, as the kernels work them out.

The transform is radix-2, decimated in frequency on the way there and in time on the way back, so
that nothing is reordered. It is written here as a kernel can neither allocate nor call Python.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cellpop._geometry.convolution import ROUNDING, convolutions
from cellpop._model.model import Model
from cellpop._simd.bytecode import Program
from cellpop._simd.interpreter import evaluate, set_last_input
from cellpop._simd.jit import helper, if_nonempty, inline, noinline
from cellpop._simd.load_store import item, load, put, store
from cellpop._simd.padded_grid import aligned_zeros
from cellpop._simd.threads import barrier
from cellpop._simd.vector import LANES, absolute, fma, max_of, maximum, splat, sum_of, where
from cellpop._solvers.common.solver_grid import SolverGrid

_INTEGRAL = -1


class NonlocalFields(NamedTuple):
    """The tables and scratch arrays of a model's integrals and convolutions."""

    fields: np.ndarray  # rows of (row of the state, number of its kernel or _INTEGRAL)
    program: Program  # the pressure, then each field's integrand
    integrands: np.ndarray  # (formula, box): the values of `program`
    blocks: np.ndarray
    volumes: np.ndarray  # (box): 0 off the domain
    sources: np.ndarray  # (entry of the transform): the offset of its box, or 0, which is padding
    results: np.ndarray  # rows of (box's offset, entry of the transform)
    spectra: np.ndarray  # (kernel, entry): in the transform's order, and with its scale factor
    norms: np.ndarray  # (kernel)
    twiddles: np.ndarray  # (real or imaginary, entry): from entry h on, for butterflies h apart
    work: np.ndarray  # (real or imaginary, entry)


def nonlocal_fields(model: Model, boxes: SolverGrid, program: Program) -> NonlocalFields:
    """Return the tables for a model's nonlocal fields, given the `program` of their integrands."""
    grid, layout, kernels = model.grid, boxes.layout, model.convolution_kernels
    volumes = boxes.sizes * grid.volume / grid.cross_section / boxes.refine**grid.dimensions
    numbers = [
        (row, kernels.index(field.kernel) if field.is_convolution else _INTEGRAL)
        for row, field in model.nonlocal_fields.items()
    ]
    tables = NonlocalFields(
        np.array(numbers, np.int64),
        program,
        aligned_zeros(1 + len(numbers), layout.size),
        layout.blocks,
        layout.pad(np.broadcast_to(volumes, (1, *layout.shape)))[0] * layout.inside,
        *(np.empty(0, np.int64), np.empty((0, 2), np.int64)),
        *(np.empty((0, 0)), np.empty(0), np.empty((0, 0)), np.empty((0, 0))),
    )
    if not kernels:
        return tables
    found, inside = convolutions(kernels, grid, boxes.refine), grid.mask(boxes.refine)
    size, order = math.prod(found.shape), np.ix_(*map(_bit_reversed, found.shape))
    entries = np.ravel_multi_index(np.nonzero(inside), found.shape)
    return tables._replace(
        sources=np.append(layout.index, 0)[found.sources].ravel(),
        results=np.column_stack([layout.index[inside], entries]),
        spectra=np.array([spectrum[order].ravel() / size for spectrum in found.spectra]),
        norms=np.array(found.norms),
        twiddles=_twiddles(found.shape),
        work=aligned_zeros(2, size),
    )


def _bit_reversed(count: int) -> np.ndarray:
    return np.arange(count).reshape((2,) * (count.bit_length() - 1)).T.ravel()


def _twiddles(shape: tuple[int, ...]) -> np.ndarray:
    """Return the twiddle factors of a flattened array, with which all axes are treated alike."""
    angles = [np.zeros(1)]
    for axis in reversed(range(len(shape))):
        stride = math.prod(shape[axis + 1 :])
        for half in (1 << power for power in range(shape[axis].bit_length() - 1)):
            angles.append(np.repeat(-np.pi * np.arange(half) / half, stride))
    return np.array([np.cos(np.concatenate(angles)), np.sin(np.concatenate(angles))])


@if_nonempty
def update_nonlocal_fields(
    tables: tuple[NonlocalFields],
    team: np.ndarray,
    thread: int,
    state: np.ndarray,
    scale: float,
) -> None:
    """Work out the nonlocal fields in `state` from its other rows; all threads must call this.

    `scale` converts the populations' rows to densities. The time is that of `set_nonlocal_clock`.
    """
    barrier(team)
    if thread == 0:
        _update(tables[0], state, scale)
    barrier(team)


@if_nonempty
def set_nonlocal_clock(tables: tuple[NonlocalFields], thread: int, time: float) -> None:
    """Set the time that the integrands read."""
    set_last_input(tables[0].program, thread, time)


@helper
def _update(n: NonlocalFields, state: np.ndarray, scale: float) -> None:
    evaluate(n.program, np.int64(0), state, scale, n.integrands, n.blocks)
    for f in range(len(n.fields)):
        values, field, kernel = n.integrands[1 + f], state[n.fields[f, 0]], n.fields[f, 1]
        total, highest = splat(0.0), splat(0.0)
        for at in n.blocks:
            value = where(load(n.volumes, at) > 0.0, load(values, at), 0.0)
            total = fma(value, load(n.volumes, at), total)
            highest = maximum(highest, absolute(value))
        if kernel == _INTEGRAL:
            for at in n.blocks:
                store(field, at, where(load(n.volumes, at) > 0.0, splat(sum_of(total)), 0.0))
            continue
        for k in range(len(n.sources)):
            put(n.work, k, item(values, item(n.sources, k)))
            put(n.work, len(n.sources) + k, 0.0)
        _convolve(n.work[0], n.work[1], n.twiddles[0], n.twiddles[1], n.spectra[kernel])
        noise = ROUNDING * n.norms[kernel] * max_of(highest)
        for k in range(0, n.results.size, 2):
            result = item(n.work, item(n.results, k + 1))
            put(field, item(n.results, k), 0.0 if abs(result) < noise else result)


@helper
def _convolve(
    re: np.ndarray, im: np.ndarray, cos: np.ndarray, sin: np.ndarray, spectrum: np.ndarray
) -> None:
    """Transform the complex numbers in place, multiply them by `spectrum`, and transform back."""
    noinline()
    half = len(re) // 2
    while half:
        if half >= LANES:
            _forwards_in_blocks(re, im, cos, sin, half)
        else:
            _forwards_singly(re, im, cos, sin, half)
        half //= 2
    for k in range(len(re)):
        put(re, k, item(re, k) * item(spectrum, k))
        put(im, k, item(im, k) * item(spectrum, k))
    half = 1
    while half < len(re):
        if half >= LANES:
            _back_in_blocks(re, im, cos, sin, half)
        else:
            _back_singly(re, im, cos, sin, half)
        half *= 2


def _butterflies(read: Any, write: Any, width: int, forwards: bool) -> Any:
    """Compile one stage of a transform, which reads and writes `width` numbers at a time."""

    @inline
    def stage(re: np.ndarray, im: np.ndarray, cos: np.ndarray, sin: np.ndarray, half: int) -> None:
        for pair in range(0, len(re) // 2, width):
            within = pair & (half - 1)
            i, c, s = 2 * pair - within, read(cos, half + within), read(sin, half + within)
            a, b, x, y = read(re, i), read(im, i), read(re, i + half), read(im, i + half)
            if not forwards:
                x, y = x * c + y * s, y * c - x * s
            write(re, i, a + x)
            write(im, i, b + y)
            x, y = a - x, b - y
            write(re, i + half, x * c - y * s if forwards else x)
            write(im, i + half, x * s + y * c if forwards else y)

    return stage


_forwards_in_blocks, _back_in_blocks = (
    _butterflies(load, store, LANES, way) for way in (True, False)
)
_forwards_singly, _back_singly = (_butterflies(item, put, 1, way) for way in (True, False))
