"""Step-size control, and the repair that keeps densities non-negative without changing mass.

Every thread takes the same decisions from the same totals.
"""

import numpy as np

from cellpop._solvers.equations import NEGLIGIBLE, Equations, drift
from cellpop._solvers.jit import entry, helper, inline
from cellpop._solvers.machine import evaluate
from cellpop._solvers.pde.legendre import MOST_STAGES, legendre_step
from cellpop._solvers.pde.rosenbrock import rosenbrock_step
from cellpop._solvers.pde.space import derivative
from cellpop._solvers.pde.work import Work
from cellpop._solvers.simd import (
    absolute,
    any_of,
    load,
    max_of,
    maximum,
    minimum,
    splat,
    store,
    sum_of,
    where,
)
from cellpop._solvers.team import CHUNK, meet, share

TIME, STEP, TRIED, EXPLICIT_LIMIT = range(4)
_NUDGE = 1e-7
_MARGIN = 1.2  # the stiffness may grow during a step


@entry
def integrate(
    team: np.ndarray, thread: int, whole: Equations, w: Work, end: float, most_tries: int
) -> bool:
    """Advance towards the time `end`. False if the step has shrunk to nothing."""
    time, step, tries = w.clock[TIME], w.clock[STEP], 0
    order = 3 if w.implicit else 2
    # The largest G × step at which a growing tail, too small to count in a norm, is still accurate.
    growth_limit = (w.tolerance * (24 if w.implicit else 6)) ** (1 / (order + 1))
    fresh, stuck, stiffness, growth, transport = True, False, 0.0, 0.0, 0.0
    while time < end and tries < most_tries and not stuck:
        e = in_use(whole, w)
        if fresh:
            derivative(team, thread, e, w.state, w.laws, w.rates)
            stiffness, growth, transport = _survey(team, thread, e, w)
        rate = growth / growth_limit
        if not w.implicit:
            rate = max(rate, transport, _MARGIN * stiffness * 4 / MOST_STAGES**2)
        step = min(step, 1 / rate)
        lands = 1.05 * step >= end - time
        dt = end - time if lands else step
        if w.implicit:
            rosenbrock_step(team, thread, e, w, dt)
        else:
            legendre_step(team, thread, e, w, dt, _MARGIN * stiffness * dt)
        error = _error(team, thread, e, w) / w.tolerance
        most, fresh, tries = 2.0 if fresh else 1.0, error <= 1, tries + 1
        if fresh:
            _accept(team, thread, e, w)
            time = end if lands else time + dt
        if not (fresh and lands):
            step = dt * (min(most, max(0.2, 0.85 / error ** (1 / 3))) if error < np.inf else 0.2)
        stuck = time + 1e-3 * step == time or step < 1e-100
        meet(team)
    if thread == 0:
        w.clock[TIME], w.clock[STEP], w.clock[EXPLICIT_LIMIT] = time, step, 1 / stiffness
        w.clock[TRIED] += tries
    return not stuck


@inline
def in_use(e: Equations, w: Work) -> Equations:
    """The equations on the occupied span, widened to keep an empty block at each end.

    Each of a step's four stages spreads cells by one box, so none can cross that block.
    """
    populations, size = w.state.shape
    for h in range(populations if w.implicit else 0):
        if w.span[0] > 0 and any_of(load(w.state, h * size + e.blocks[w.span[0]]) > 0.0):
            w.span[0] -= 1
        if w.span[1] < len(e.blocks) and any_of(
            load(w.state, h * size + e.blocks[w.span[1] - 1]) > 0.0
        ):
            w.span[1] += 1
    return Equations(e.blocks[w.span[0] : w.span[1]], *e[1:])


@helper
def _survey(team: np.ndarray, thread: int, e: Equations, w: Work) -> tuple[float, float, float]:
    """Fill the laws' slopes, and give the largest of three rates: one over the explicit step limit,
    the growth rate, and the rate at which drift empties a box."""
    populations, (rows, size) = len(e.mobility), w.state.shape
    for start in share(team, thread, len(e.blocks)):
        blocks = e.blocks[start : start + CHUNK]
        _differentiate(e, w, thread, blocks, np.int64(0), populations)
        for row in range(populations, rows):
            _differentiate(e, w, thread, blocks, row, row + 1)
        stiffness, growth, transport = splat(0.0), splat(0.0), splat(0.0)
        for at in blocks:
            inside = load(e.inside, at) > 0.0
            conductance, feedback, fastest = splat(0.0), splat(0.0), splat(0.0)
            for h in range(populations):
                density, leaving = load(w.state, h * size + at), splat(0.0)
                for stride in e.strides:
                    for beside in (at - stride, at + stride):
                        conductance += e.mobility[h] * maximum(
                            density, load(w.state, h * size + beside)
                        )
                        leaving += maximum(0.0, drift(e, h, w.state, w.laws, at, beside))
                feedback += density * absolute(load(w.slopes, (h + 1) * size + at))
                fastest = maximum(fastest, where(inside & (density > 0.0), leaving, 0.0))
                own = absolute(load(w.laws, (h + 1) * size + at))
                growth = maximum(where(inside & (density > 0.0), own, 0.0), growth)
            for row in range(populations, rows):
                feedback += absolute(load(w.slopes, (row + 1) * size + at))
            here = conductance * absolute(load(w.slopes, at)) + 0.5 * feedback + fastest
            stiffness, transport = (
                maximum(where(inside, here, 0.0), stiffness),
                maximum(fastest, transport),
            )
        totals = w.totals[start // CHUNK, 0]
        totals[0], totals[1], totals[2] = max_of(stiffness), max_of(growth), max_of(transport)
    meet(team)
    most_stiffness, most_growth, most_transport, spread = 0.0, 0.0, 0.0, 0.0
    for chunk in range(len(w.totals)):
        most_stiffness = max(most_stiffness, w.totals[chunk, 0, 0])
        most_growth = max(most_growth, w.totals[chunk, 0, 1])
        most_transport = max(most_transport, w.totals[chunk, 0, 2])
    for diffusion in e.diffusion:
        spread = max(spread, 2 * len(e.strides) * diffusion)
    meet(team)
    return most_stiffness + spread, most_growth, most_transport


@inline
def _differentiate(
    e: Equations, w: Work, thread: int, blocks: np.ndarray, first: int, last: int
) -> None:
    """The slopes of the laws of rows `first` up to `last`, when those rows rise together."""
    rows, size = w.state.shape
    for at in blocks:
        total = splat(1e-12 * w.scales[first])
        for row in range(first, last):
            total += load(w.state, row * size + at)
        store(w.error, at, _NUDGE * total)
        for row in range(rows):
            share_of_rise = _NUDGE / (last - first) if first <= row < last else 0.0
            store(w.trial, row * size + at, load(w.state, row * size + at) + share_of_rise * total)
    evaluate(e.program, thread, w.trial, 1.0, w.stage_laws, blocks)
    for row in range(first + 1 if first else 0, last + 1):
        for at in blocks:
            slope = (load(w.stage_laws, row * size + at) - load(w.laws, row * size + at)) / load(
                w.error, at
            )
            store(w.slopes, row * size + at, where(absolute(slope) < np.inf, slope, 0.0))


@helper
def _error(team: np.ndarray, thread: int, e: Equations, w: Work) -> float:
    """The largest relative L1 error of any row or of the pressure; negative values count as error."""
    populations, (rows, size) = len(e.mobility), w.state.shape
    for start in share(team, thread, len(e.blocks)):
        blocks, totals = e.blocks[start : start + CHUNK], w.totals[start // CHUNK]
        for row in range(rows):
            wrong, positive, negative = splat(0.0), splat(0.0), splat(0.0)
            for at in blocks:
                inside = load(e.inside, at) > 0.0
                value = where(inside, load(w.trial, row * size + at), 0.0)
                wrong += where(inside, absolute(load(w.error, row * size + at)), 0.0)
                positive += maximum(0.0, value)
                negative -= minimum(0.0, value)
            totals[row, 0], totals[row, 1], totals[row, 2] = (
                sum_of(wrong),
                sum_of(positive),
                sum_of(negative),
            )
        wrong, positive = splat(0.0), splat(0.0)
        for at in blocks:
            inside, error = load(e.inside, at) > 0.0, splat(0.0)
            for h in range(populations):
                error += load(w.error, h * size + at)
            # A negative pressure means that the last stage has jumped a pole of the law.
            broken = where(load(w.stage_laws, at) >= 0.0, 0.0, np.inf)
            wrong += where(inside, absolute(error * load(w.slopes, at)) + broken, 0.0)
            positive += where(inside, maximum(load(w.laws, at), load(w.stage_laws, at)), 0.0)
        totals[rows, 0], totals[rows, 1], totals[rows, 2] = sum_of(wrong), sum_of(positive), 0.0
    meet(team)
    worst = 0.0
    for row in range(rows + 1):
        error = (_sum(w, row, 0) + _sum(w, row, 2)) / (_sum(w, row, 1) + w.scales[row])
        worst = max(worst, error) if error < np.inf else np.inf
    return worst


@inline
def _sum(w: Work, row: int, column: int) -> float:
    total = 0.0
    for chunk in range(len(w.totals)):
        total += w.totals[chunk, row, column]
    return total


@inline
def _accept(team: np.ndarray, thread: int, e: Equations, w: Work) -> None:
    """Set negative values to zero, and take their mass back from the rest in proportion."""
    rows, size = w.state.shape
    for row in range(rows):
        positive = _sum(w, row, 1)
        kept = max(0.0, 1 - _sum(w, row, 2) / positive) if positive else 0.0
        for start in share(team, thread, len(e.blocks)):
            for at in e.blocks[start : start + CHUNK]:
                value = kept * load(w.trial, row * size + at) * load(e.inside, at)
                store(w.state, row * size + at, where(value > NEGLIGIBLE, value, 0.0))
