"""The derivatives of the formulas at the start of a PDE step, and the rates that limit it."""

import numpy as np

from cellpop._simd.interpreter import evaluate
from cellpop._simd.jit import helper, inline, static_dispatch
from cellpop._simd.load_store import load, store
from cellpop._simd.threads import CHUNK, barrier, share
from cellpop._simd.vector import Lanes, absolute, max_of, maximum, minimum, splat, where
from cellpop._solvers.common.discretisation import LOWER, Equations
from cellpop._solvers.common.fluxes import drift, varying_drift, with_metric
from cellpop._solvers.common.general_terms import any_invalid
from cellpop._solvers.pde.active_blocks import active
from cellpop._solvers.pde.workspace import PdeWorkspace

_RELATIVE_INCREMENT = 1e-7
# A derivative above this multiple of `hidden_growth` is attributed to a discontinuity.
STEEPEST = 10.0
# What the program `GeneralTerms.bounds` gives, after the pressure.
_PRESSURE_SLOPE, _STIFFNESS, _GROWTH, _CROWDING_FACTOR, BOUND_ROWS = range(1, 6)


@helper
def limiting_rates(
    team: np.ndarray, thread: int, e: Equations, w: PdeWorkspace
) -> tuple[float, float, float]:
    """Fill `w.slopes`, and return the largest stiffness, growth rate and transport rate on any box.

    The stiffness is the inverse of the forward Euler stability limit. The growth rate is that of
    anything small: a tail, or a departure from a steady state. The transport rate is that at which
    drift empties a box.
    """
    for start in share(team, thread, len(active(w))):
        blocks = active(w)[start : start + CHUNK]
        stiffness, growth, transport = _rates(e.general, e, w, thread, blocks)
        totals = w.totals[start // CHUNK, 0]
        totals[0], totals[1], totals[2] = max_of(stiffness), max_of(growth), max_of(transport)
    barrier(team)
    most_stiffness, most_growth, most_transport, spread = 0.0, 0.0, 0.0, 0.0
    for chunk in range(len(w.totals)):
        most_stiffness = max(most_stiffness, w.totals[chunk, 0, 0])
        most_growth = max(most_growth, w.totals[chunk, 0, 1])
        most_transport = max(most_transport, w.totals[chunk, 0, 2])
    for diffusion in e.diffusion[len(e.mobility) * len(e.general) :]:
        spread = max(spread, 2 * len(e.strides) * diffusion)
    barrier(team)
    return max(most_stiffness, w.least_stiffness / 2) + spread, most_growth, most_transport


@inline
def _by_differences(
    e: Equations, w: PdeWorkspace, thread: int, blocks: np.ndarray
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the rates of `limiting_rates` as lanewise maxima over `blocks`, by differencing."""
    populations, (rows, size) = len(e.mobility), w.state.shape
    steepest = STEEPEST * w.hidden_growth[0]
    _differentiate(e, w, thread, blocks, np.int64(0), populations)
    for row in range(populations, rows):
        _differentiate(e, w, thread, blocks, row, row + 1)
    stiffness, growth, transport, spread = splat(0.0), splat(0.0), splat(0.0), 0.0
    # Random movement puts a tail on every box at once, though a step takes it only a few further.
    for h in range(populations):
        spread += e.diffusion[h]
    for at in blocks:
        inside = load(e.inside, at) > 0.0
        conductance, feedback, fastest = splat(0.0), splat(0.0), splat(0.0)
        for h in range(populations):
            density, leaving = load(w.state, h * size + at), splat(0.0)
            # Only the explicit stepper is limited by what crosses faces.
            for stride in e.strides[: 0 if len(w.kernel) else len(e.strides)]:
                for beside in (at - stride, at + stride):
                    conductance += e.mobility[h] * maximum(
                        density, load(w.state, h * size + beside)
                    )
                    leaving += maximum(0.0, drift(e, h, w.state, w.laws, at, beside))
            slope = density * load(w.slopes, (h + 1) * size + at)
            feedback += absolute(slope)
            fastest = maximum(fastest, where(inside & (density > 0.0), leaving, 0.0))
            rate = maximum(absolute(load(w.laws, (h + 1) * size + at)), minimum(slope, steepest))
            reached = inside & ((density > 0.0) | (splat(spread) > 0.0) & (rate < np.inf))
            growth = maximum(where(reached, rate, 0.0), growth)
        for row in range(populations, rows):
            level, slope = load(w.state, row * size + at), load(w.slopes, (row + 1) * size + at)
            feedback += absolute(slope)
            rate = minimum(slope, maximum(load(w.laws, (row + 1) * size + at) / level, steepest))
            growth = maximum(where(inside & (level > 0.0), rate, 0.0), growth)
        here = conductance * absolute(load(w.slopes, at)) + 0.5 * feedback + fastest
        stiffness, transport = (
            maximum(where(inside, here, 0.0), stiffness),
            maximum(fastest, transport),
        )
    return stiffness, growth, transport


@inline
def _by_formulas(
    e: Equations, w: PdeWorkspace, thread: int, blocks: np.ndarray
) -> tuple[Lanes, Lanes, Lanes]:
    """Return the rates of `limiting_rates` as lanewise maxima over `blocks`, from symbolic bounds.

    A formula that is out of range gives an infinite growth rate, which stops the run. The bounds
    are left in `w.slopes`, with the pressure's slope in row 0.
    """
    evaluate(e.general[0].bounds, thread, w.state, 1.0, w.slopes, blocks)
    stiffness, transport = splat(0.0), splat(0.0)
    growth = splat(np.inf if any_invalid(e, w.laws, blocks) else 0.0)
    for at in blocks:
        fastest = splat(0.0)
        for h in range(len(e.mobility)):
            leaving = splat(0.0)
            for way in range(2 * len(e.strides)):
                beside = at + e.strides[way >> 1] * (1 if way & 1 else -1)
                rate = maximum(0.0, varying_drift(e, h, w.state, w.laws, at, beside))
                leaving += where(with_metric(e, LOWER + way, at, splat(1.0)) > 0.0, rate, 0.0)
            fastest = maximum(fastest, where(load(w.state[h], at) > 0.0, leaving, 0.0))
        fastest = _finite(e, fastest * load(w.slopes[_CROWDING_FACTOR], at), at)
        store(w.slopes, at, _finite(e, load(w.slopes[_PRESSURE_SLOPE], at), at))
        stiffness = maximum(_finite(e, load(w.slopes[_STIFFNESS], at), at) + fastest, stiffness)
        growth = maximum(_finite(e, load(w.slopes[_GROWTH], at), at), growth)
        transport = maximum(fastest, transport)
    return stiffness, growth, transport


@inline
def _finite(e: Equations, value: Lanes, at: int) -> Lanes:
    """Return `value` on the block at `at`, with 0 where it is not finite or is off the grid."""
    return where((load(e.inside, at) > 0.0) & (absolute(value) < np.inf), value, 0.0)


_rates = static_dispatch(_by_differences, _by_formulas)


@inline
def _differentiate(
    e: Equations, w: PdeWorkspace, thread: int, blocks: np.ndarray, first: int, last: int
) -> None:
    """Fill `w.slopes` with forward differences of the laws of state rows `first` to `last` − 1.

    Those rows are raised together in equal shares, so each slope is with respect to their sum. If
    `first` is 0 this includes the pressure's slope. A non-finite slope becomes 0, and `w.trial`,
    `w.error` and `w.stage_laws` are overwritten as scratch.
    """
    rows, size = w.state.shape
    for at in blocks:
        total = splat(1e-12 * w.scales[first])
        for row in range(first, last):
            total += load(w.state, row * size + at)
        store(w.error, at, _RELATIVE_INCREMENT * total)
        for row in range(rows):
            share_of_rise = _RELATIVE_INCREMENT / (last - first) if first <= row < last else 0.0
            store(w.trial, row * size + at, load(w.state, row * size + at) + share_of_rise * total)
    evaluate(e.program, thread, w.trial, 1.0, w.stage_laws, blocks)
    for row in range(first + 1 if first else 0, last + 1):
        for at in blocks:
            slope = (load(w.stage_laws, row * size + at) - load(w.laws, row * size + at)) / load(
                w.error, at
            )
            store(w.slopes, row * size + at, where(absolute(slope) < np.inf, slope, 0.0))
