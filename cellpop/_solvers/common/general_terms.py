"""What both kernels do for a model with further terms, and skip for any other."""

import numpy as np

from cellpop._simd.interpreter import set_last_input
from cellpop._simd.jit import if_nonempty, inline
from cellpop._simd.load_store import load
from cellpop._simd.vector import absolute, any_of, invert
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.common.fluxes import fill_ghosts


@inline
def clamped_time(e: Equations, time: float) -> float:
    """The time as laws read it: on the present leg's side of any switch."""
    window = e.general[0].window
    return min(max(time, window[0]), window[1])


@if_nonempty
def set_clock(e: Equations, thread: int, time: float) -> None:
    set_last_input(e.program, thread, clamped_time(e, time))
    set_last_input(e.general[0].bounds, thread, clamped_time(e, time))


@if_nonempty
def fill_face_ghosts(e: Equations, laws: np.ndarray) -> None:
    for row in e.general[0].on_faces:
        fill_ghosts(e, laws[row : row + 1])


@inline
def any_invalid(e: Equations, laws: np.ndarray, blocks: np.ndarray) -> bool:
    """Whether a law is not finite, or negative where it must not be."""
    floors, found = e.general[0].floors, False
    for row in range(len(floors)):
        if floors[row] <= 0:
            for at in blocks:
                value = load(laws, row * laws.shape[1] + at)
                valid = (value >= floors[row]) & (absolute(value) < np.inf)
                found |= any_of(invert(valid) & (load(e.inside, at) > 0.0))
    return found
