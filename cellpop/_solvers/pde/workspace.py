"""The arrays that the time steppers share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cellpop._simd.jit import inline, static_dispatch


class PdeWorkspace(NamedTuple):
    state: np.ndarray  # (row, box)
    rates: np.ndarray  # its derivative
    laws: np.ndarray  # its pressure, growth rates and reactions
    slopes: np.ndarray  # the laws' derivatives in the total density, or the strain of further terms
    trial: np.ndarray  # the state after the step being tried
    error: np.ndarray  # an estimate of that step's error
    stages: np.ndarray  # (stage, row, box)
    stage_laws: np.ndarray
    totals: np.ndarray  # (chunk, row then pressure, 4): kept apart, so that sums have a fixed order
    bands: np.ndarray  # the implicit stepper's matrix
    factors: np.ndarray  # and its factors
    scales: np.ndarray  # (row): the size below which a row's error does not matter
    clock: np.ndarray  # the time, the next step's length, the steps tried, the longest taken
    hidden_growth: (
        np.ndarray
    )  # (1): the rate of the fastest growth that could be too small to see so far
    tail_growth: np.ndarray  # (1): that at which a tail is rising that will grow later
    fluxes: np.ndarray  # (population, axis, box): through the face above it
    blocks: np.ndarray
    span: np.ndarray  # the first of them that is in use, and the one after the last
    status: np.ndarray  # (block), if the explicit stepper leaves some asleep
    neighbours: np.ndarray
    tolerance: float
    kernel: tuple[int, ...]  # as long as `Model.implicit_rows`, which so is known when compiling
    coupled: bool  # rows act on one another by more than their sum, so no slope shows every growth
    least_stiffness: float


def if_explicit(function: Callable[..., None]) -> Any:
    """A helper that is called with `PdeWorkspace.kernel` first, and compiled only if that is empty."""
    return static_dispatch(inline(function), None, None, None)
