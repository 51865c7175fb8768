"""What both kernels do for a model with further terms, and skip for any other."""

import numpy as np

from cellpop._simd.interpreter import set_last_input
from cellpop._simd.jit import if_any, inline
from cellpop._simd.load_store import load
from cellpop._simd.vector import absolute, any_of, invert
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.common.fluxes import fill_ghosts


@inline
def held(e: Equations, time: float) -> float:
    """The time as laws read it: on the present leg's side of any switch."""
    window = e.further[0].window
    return min(max(time, window[0]), window[1])


@if_any
def set_clock(e: Equations, thread: int, time: float) -> None:
    set_last_input(e.program, thread, held(e, time))
    set_last_input(e.further[0].strain, thread, held(e, time))


@if_any
def fill_face_ghosts(e: Equations, laws: np.ndarray) -> None:
    for row in e.further[0].on_faces:
        fill_ghosts(e, laws[row : row + 1])


@inline
def any_invalid(e: Equations, laws: np.ndarray, blocks: np.ndarray) -> bool:
    """Whether a law is not finite, or negative where it must not be."""
    floors, found = e.further[0].floors, False
    for row in range(len(floors)):
        if floors[row] <= 0:
            for at in blocks:
                value = load(laws, row * laws.shape[1] + at)
                valid = (value >= floors[row]) & (absolute(value) < np.inf)
                found |= any_of(invert(valid) & (load(e.inside, at) > 0.0))
    return found
