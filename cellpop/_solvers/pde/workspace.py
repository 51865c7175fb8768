"""The arrays that the time steppers share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from cellpop._simd.jit import inline, static_dispatch


class PdeWorkspace(NamedTuple):
    """The state, scratch arrays and settings of one run of the PDE kernel, on padded rows."""

    state: np.ndarray  # (row, box)
    rates: np.ndarray  # the state's time derivative
    laws: np.ndarray  # (formula, box): the state's pressure, growth rates and reactions
    slopes: np.ndarray  # the derivatives of `laws`; in the general kernel, the rate bounds
    trial: np.ndarray  # the state after the step being tried
    error: np.ndarray  # an estimate of that step's error
    stages: np.ndarray  # (stage, row, box)
    stage_laws: np.ndarray  # `laws` for the latest stage
    totals: np.ndarray  # (chunk, row then pressure, 4): kept apart, so that sums have a fixed order
    bands: np.ndarray  # the implicit stepper's matrix
    factors: np.ndarray  # that matrix's LU factors
    scales: np.ndarray  # (row): the size below which a row's error does not matter
    clock: np.ndarray  # the time, the next step's length, the steps tried, the longest taken
    hidden_growth: np.ndarray  # (1): the fastest growth rate of a mode that is too small to see
    tail_growth: np.ndarray  # (1): the rate from `TailStepLimit` that steps must resolve
    fluxes: np.ndarray  # (population, axis, box): through the face above it
    blocks: np.ndarray  # the offsets of blocks, of which `span` selects the active ones
    span: np.ndarray  # (2): the range [first, last) of active entries in `blocks`
    status: np.ndarray  # (block): whether it is active; empty if that is not tracked
    neighbours: np.ndarray
    tolerance: float
    kernel: tuple[int, ...]  # its length, known when compiling, is `Model.implicit_rows`
    coupled: bool  # rows interact by more than their sum, so `hidden_growth` limits the step
    least_stiffness: float  # the decay rate of a depleted field's last traces, or 0


def if_explicit(function: Callable[..., None]) -> Any:
    """Compile a function that callers give `PdeWorkspace.kernel` as an extra first argument.

    The call does nothing, and the function is not compiled, unless the method is the explicit one.
    """
    return static_dispatch(inline(function), None, None, None)
