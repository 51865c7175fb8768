"""Helpers of the general kernels: the clock, ghosts of coefficients, and validity checks."""

import numpy as np

from cellpop._simd.interpreter import set_last_input
from cellpop._simd.jit import if_nonempty, inline
from cellpop._simd.load_store import load
from cellpop._simd.vector import absolute, any_of, invert
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.common.fluxes import fill_ghosts
from cellpop._solvers.common.nonlocal_fields import set_nonlocal_clock


@inline
def clamped_time(e: Equations, time: float) -> float:
    """Return `time` clamped to the present interval, to stay on its side of a breakpoint."""
    window = e.general[0].window
    return min(max(time, window[0]), window[1])


@if_nonempty
def set_clock(e: Equations, thread: int, time: float) -> None:
    """Set the time that this thread's formulas and rate bounds read, clamped to the interval."""
    set_last_input(e.program, thread, clamped_time(e, time))
    set_last_input(e.general[0].bounds, thread, clamped_time(e, time))
    set_nonlocal_clock(e.nonlocal_fields, e.nonlocal_fields, thread, clamped_time(e, time))


@if_nonempty
def fill_face_ghosts(e: Equations, laws: np.ndarray) -> None:
    """Fill the ghosts of the rows of `laws` that are coefficients of movement."""
    for row in e.general[0].on_faces:
        fill_ghosts(e, laws[row : row + 1])


@inline
def any_invalid(e: Equations, laws: np.ndarray, blocks: np.ndarray) -> bool:
    """Return whether a checked row of `laws` is not finite or is below its floor on `blocks`.

    A row's floor is its least valid value, from `GeneralTerms.floors`; NaN there skips the row.
    """
    floors, found = e.general[0].floors, False
    for row in range(len(floors)):
        if floors[row] <= 0:
            for at in blocks:
                value = load(laws, row * laws.shape[1] + at)
                valid = (value >= floors[row]) & (absolute(value) < np.inf)
                found |= any_of(invert(valid) & (load(e.inside, at) > 0.0))
    return found
