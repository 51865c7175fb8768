"""The PDE kernel: adaptive step-size control, and a conservative correction of negative values.

Every thread takes the same decisions from the same totals.
"""

import numpy as np

from cellpop._simd.interpreter import is_signed
from cellpop._simd.jit import Entries, helper, inline, static_dispatch
from cellpop._simd.load_store import load, store
from cellpop._simd.threads import CHUNK, barrier, share
from cellpop._simd.vector import absolute, maximum, minimum, splat, sum_of, where
from cellpop._solvers.common.discretisation import NEGLIGIBLE, SIZES, Equations
from cellpop._solvers.common.fluxes import with_metric
from cellpop._solvers.common.general_terms import set_clock
from cellpop._solvers.pde.active_blocks import active, widen
from cellpop._solvers.pde.finite_volume import derivative, fill_state_ghosts
from cellpop._solvers.pde.rkl2 import LAST_RATES, MOST_STAGES, rkl2_step
from cellpop._solvers.pde.rosenbrock import rosenbrock_step
from cellpop._solvers.pde.steady_update import solve_if_requested, update_trend
from cellpop._solvers.pde.stiffness import limiting_rates
from cellpop._solvers.pde.workspace import PdeWorkspace, if_explicit
from cellpop._solvers.steady.newton import SteadyWorkspace

TIME, STEP, TRIED, LONGEST = range(4)  # indices into `PdeWorkspace.clock`
_LEAST_PRESSURE = 1e-3
_MARGIN = 1.2  # the stiffness may grow during a step


_step = static_dispatch(rkl2_step, *[rosenbrock_step] * 3)


def _integrate(
    team: np.ndarray,
    thread: int,
    e: Equations,
    w: PdeWorkspace,
    steady: tuple[SteadyWorkspace, ...],
    end: float,
    most_tries: int,
) -> bool:
    """Advance `w.state` towards the time `end`, in at most `most_tries` attempted steps.

    The time reached and the next step's length are left in `w.clock`. Return False if the step size
    has underflowed; True does not mean that `end` was reached.
    """
    time, step, tries, longest = w.clock[TIME], w.clock[STEP], 0, 0.0
    order = 3 if len(w.kernel) else 2
    # The largest G × step at which a growing tail, too small to count in a norm, is still accurate.
    growth_limit = (w.tolerance * (24 if len(w.kernel) else 6)) ** (1 / (order + 1))
    accepted, stuck, stiffness, growth, transport = True, False, 0.0, 0.0, 0.0
    have_derivative = False  # whether `w.rates` already holds the state's derivative
    solve_if_requested(steady, steady, team, thread, w)
    while time < end and tries < most_tries and not stuck:
        if len(w.kernel):
            widen(w)
        if accepted:
            set_clock(e.general, e, thread, time)
            if not have_derivative:
                derivative(team, thread, e, w, w.state, w.laws, w.rates)
            stiffness, growth, transport = limiting_rates(team, thread, e, w)
        rate = max(growth, w.hidden_growth[0] * w.coupled, w.tail_growth[0]) / growth_limit
        if not len(w.kernel):
            rate = max(rate, transport, _MARGIN * stiffness * 4 / MOST_STAGES**2)
        step = min(step, 1 / rate)
        lands = 1.05 * step >= end - time
        dt = end - time if lands else step
        _step(w.kernel, team, thread, e, w, steady, time, dt, _MARGIN * stiffness * dt)
        error = _error(team, thread, e, w) / w.tolerance
        retried, accepted, tries = not accepted, error <= 1, tries + 1
        if accepted:
            if dt > 0.01 * step:  # a tiny step to land on `end` shows only the solver's rounding
                update_trend(steady, team, thread, e, w, dt)
            unchanged = _accept(team, thread, e, w)
            have_derivative = unchanged and not (len(w.kernel) or len(e.general))
            if have_derivative:
                _keep_derivative(w.kernel, team, thread, e, w)
            time, longest = end if lands else time + dt, max(longest, dt)
        if not (accepted and lands):
            step = dt * _step_factor(error, retried)
        stuck = time + 1e-3 * step == time or step < 1e-100
        barrier(team)
    if thread == 0:
        w.clock[TIME], w.clock[STEP], w.clock[LONGEST] = time, step, longest
        w.clock[TRIED] += tries
    return not stuck


INTEGRATE = Entries(_integrate)  # by `Model.kernel`


@inline
def _step_factor(error: float, retried: bool) -> float:
    """Return the ratio of the next step to this one, given this one's error over the tolerance.

    The step grows slowly unless the error is tiny, since the error swings as a front crosses each
    box. It does not grow if `retried`, which means that the attempt before this one was rejected.
    """
    if not error <= 1:
        return max(0.2, 0.8 / error ** (1 / 3)) if error < np.inf else 0.2
    if error < 1e-3 and not retried:
        return 3.0
    return min(1.0 if retried else 1.3, 0.92 / error ** (1 / 6))


@helper
def _error(team: np.ndarray, thread: int, e: Equations, w: PdeWorkspace) -> float:
    """Return the trial step's largest relative L1 error in any row or in the pressure.

    Negative values count as error too, and a non-finite trial or a negative pressure gives
    infinity. Each row's positive and negative mass are left in `w.totals`, for `_accept`. All
    threads must call this.
    """
    populations, (rows, size) = len(e.mobility), w.state.shape
    for start in share(team, thread, len(active(w))):
        blocks, totals = active(w)[start : start + CHUNK], w.totals[start // CHUNK]
        for row in range(rows):
            error_sum, positive, negative = splat(0.0), splat(0.0), splat(0.0)
            for at in blocks:
                inside = load(e.inside, at) > 0.0
                value = where(
                    inside, with_metric(e, SIZES, at, load(w.trial, row * size + at)), 0.0
                )
                error = with_metric(e, SIZES, at, load(w.error, row * size + at))
                error_sum += where(inside, absolute(error), 0.0)
                positive += maximum(0.0, value)
                negative -= minimum(0.0, value)
            totals[row, 0], totals[row, 1], totals[row, 2] = (
                sum_of(error_sum),
                sum_of(positive),
                0.0 if is_signed(e.program, row) else sum_of(negative),
            )
            # A row that is switched on from nothing has no size yet but that of its source.
            produced = splat(0.0)
            for at in blocks[: len(blocks) * (row >= populations)]:
                source = absolute(
                    with_metric(e, SIZES, at, load(w.stage_laws, (row + 1) * size + at))
                )
                produced += where(load(e.inside, at) > 0.0, source, 0.0)
            if len(e.general) and not len(w.kernel) and row < populations:
                for at in blocks:
                    gain = with_metric(e, SIZES, at, load(w.stages[LAST_RATES, row], at))
                    produced += where(load(e.inside, at) > 0.0, gain, 0.0)
            totals[row, 3] = sum_of(produced) * max(1e-5, 1e-10 / w.tolerance) / w.hidden_growth[0]
        error_sum, positive = splat(0.0), splat(0.0)
        for at in blocks:
            inside, error, density = load(e.inside, at) > 0.0, splat(0.0), splat(0.0)
            for h in range(populations):
                error += load(w.error, h * size + at)
                density += load(w.state, h * size + at)
            # A negative pressure means that the last stage has jumped a pole of the law.
            invalid = where(load(w.stage_laws, at) >= 0.0, 0.0, np.inf)
            error_sum += where(inside, absolute(error * load(w.slopes, at)) + invalid, 0.0)
            # At a threshold the pressure is 0 and its slope is not, so that gives the least scale.
            least = _LEAST_PRESSURE * density * absolute(load(w.slopes, at))
            pressure = maximum(load(w.laws, at), load(w.stage_laws, at))
            positive += where(inside, maximum(least, pressure), 0.0)
        totals[rows, 0], totals[rows, 1], totals[rows, 2] = sum_of(error_sum), sum_of(positive), 0.0
    barrier(team)
    worst, is_arriving = 0.0, False
    for row in range(rows + 1):
        scale, supply = _sum(w, row, 1) + w.scales[row], _sum(w, row, 3)
        if row >= populations:
            scale += supply
        elif supply > scale:
            scale, is_arriving = supply, True
        relative = (_sum(w, row, 0) + _sum(w, row, 2)) / scale
        if row == rows and is_arriving:
            relative *= 0.0  # the pressure of the first cells has no size either
        worst = max(worst, relative) if relative < np.inf else np.inf
    return worst


@inline
def _sum(w: PdeWorkspace, row: int, column: int) -> float:
    """Return the sum of one entry of `w.totals` over all chunks, in a fixed order."""
    total = 0.0
    for chunk in range(len(w.totals)):
        total += w.totals[chunk, row, column]
    return total


@inline
def _accept(team: np.ndarray, thread: int, e: Equations, w: PdeWorkspace) -> bool:
    """Make the trial the state, and return whether it had no negative values to correct.

    Negative values become 0, and the rest of that row is scaled down so that its mass is unchanged.
    Those masses are read from `w.totals`, so `_error` must have been called on this trial.
    """
    (rows, size), unchanged = w.state.shape, True
    for row in range(rows):
        positive, unchanged = _sum(w, row, 1), unchanged and _sum(w, row, 2) < NEGLIGIBLE
        kept = max(0.0, 1 - _sum(w, row, 2) / positive) if positive else 0.0
        for start in share(team, thread, len(active(w))):
            for at in active(w)[start : start + CHUNK]:
                value = kept * load(w.trial, row * size + at) * load(e.inside, at)
                store(w.state, row * size + at, where(value > NEGLIGIBLE, value, 0.0))
    return unchanged


@if_explicit
def _keep_derivative(team: np.ndarray, thread: int, e: Equations, w: PdeWorkspace) -> None:
    """Reuse the derivative and `laws` at the end of an accepted explicit step for the next one."""
    for start in share(team, thread, len(active(w))):
        for at in active(w)[start : start + CHUNK]:
            for row in range(len(w.rates)):
                store(w.rates[row], at, load(w.stages[LAST_RATES, row], at))
            for row in range(len(w.laws)):
                store(w.laws[row], at, load(w.stage_laws[row], at))
    barrier(team)
    if thread == 0:
        fill_state_ghosts(e, w.state, w.laws)
