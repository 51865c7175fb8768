"""Steady fields on the lattice: solved every few steps, and extrapolated linearly in between.

The steps between solutions are kept so few that the extrapolation error is at most the field's
change in two steps. That error is then like that of the Euler step, and shrinks with it.
"""

import numpy as np

from cellpop._simd.jit import helper, if_nonempty, inline
from cellpop._simd.load_store import load, store
from cellpop._simd.threads import CHUNK, barrier, share
from cellpop._simd.vector import Lanes, absolute, fma, max_of, maximum, splat, sum_of
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.common.general_terms import clamped_time
from cellpop._solvers.lattice.workspace import UNSOLVED, LatticeWorkspace
from cellpop._solvers.steady.newton import (
    ALLOWED,
    BACKGROUND,
    FAILED,
    GOOD,
    INTERVAL,
    SOLVED_AT,
    STEPS,
    SteadyWorkspace,
    solve,
    solve_on_request,
)

_GOOD_IN_A_ROW = 4
ROUNDING = 1e-7  # a relative extrapolation error that is always allowed
_TOLERANCE_SHARE = 0.03  # the solver's tolerance, as a fraction of the allowed extrapolation error
_LARGE_CHANGE = 0.1  # the share of a population that may move, divide or die between two solutions


def longest_interval(steps: float) -> int:
    """Return the most steps allowed between solutions of the steady fields, in a run of `steps`."""
    return int(np.clip(steps / 100, 1, 32))


def extrapolation_floor(cells: float) -> float:
    """Return the relative extrapolation error that counts as noise, with `cells` on a full site.

    It is a tenth of the relative fluctuation 1 / √cells, kept between ROUNDING and 10⁻³.
    """
    return float(np.clip(0.1 / np.sqrt(cells), ROUNDING, 1e-3))


@if_nonempty
def solve_if_requested(steady: tuple[SteadyWorkspace], w: LatticeWorkspace) -> None:
    """Solve the steady fields in `w.state` to the tolerance TIGHT, if that has been requested.

    `SteadyFields.request_solution` makes the request. Only one thread may call this.
    """
    solve_on_request(steady[0], w.state, w.density_per_cell)


@if_nonempty
def update_steady_fields(
    steady: tuple[SteadyWorkspace],
    team: np.ndarray,
    thread: int,
    e: Equations,
    w: LatticeWorkspace,
    time: float,
) -> None:
    """Bring the steady fields up to `time` on the active blocks; all threads must call this.

    The fields are solved afresh if that is due, and otherwise extrapolated.
    """
    s, populations = steady[0], len(e.mobility)
    occupied = w.active[populations, : w.active_count[populations]]
    if thread == 0:
        steps = s.control[STEPS]
        if steps >= s.control[INTERVAL] or (
            steps > 0 and w.random and _cells_changed_much(s, w, occupied)
        ):
            _solve_and_adapt(s, e, w, time)
        s.control[STEPS] += 1
    barrier(team)
    for start in share(team, thread, len(occupied)):
        _extrapolate(s, e, w, time, occupied[start : start + CHUNK])


@inline
def _cells_changed_much(s: SteadyWorkspace, w: LatticeWorkspace, blocks: np.ndarray) -> bool:
    """Return whether any population has changed by over a tenth, in L1, since the last solution.

    Among few cells, a single event can change a field at once.
    """
    for h in range(len(w.leaving)):
        moved, cells = splat(0.0), splat(0.0)
        for at in blocks:
            moved += absolute(load(w.state[h], at) - load(s.solved[h], at))
            cells += load(w.state[h], at)
        if sum_of(moved) > _LARGE_CHANGE * sum_of(cells):
            return True
    return False


@inline
def _extrapolated(s: SteadyWorkspace, e: Equations, f: int, time: float, at: int) -> Lanes:
    """Return steady field `f` on a block, extrapolated linearly to `time` from the last solve."""
    trend, last = load(e.general[0].trend[f], at), load(s.solved[s.rows[f]], at)
    return maximum(0.0, fma(time - s.control[SOLVED_AT], trend, last))


@inline
def _extrapolate(
    s: SteadyWorkspace, e: Equations, w: LatticeWorkspace, time: float, blocks: np.ndarray
) -> None:
    for f in range(len(s.rows)):
        for at in blocks:
            store(w.state[s.rows[f]], at, _extrapolated(s, e, f, time, at))


@helper
def _solve_and_adapt(s: SteadyWorkspace, e: Equations, w: LatticeWorkspace, time: float) -> None:
    """Solve the steady fields in `w.state` at `time`, and choose when to solve them next.

    Each field's trend, the slope for extrapolating it, becomes its rate of change since the last
    solution. The number of steps between solutions, in `s.control`, shrinks if the last
    extrapolation was poor and doubles after several good ones. A failure sets the UNSOLVED alarm.
    """
    control, floor = s.control, w.extrapolation_floor
    _extrapolate(s, e, w, time, e.blocks)
    solve(
        s,
        w.state,
        w.density_per_cell,
        clamped_time(e, time),
        _TOLERANCE_SHARE * max(control[ALLOWED], ROUNDING),
    )
    w.alarms[UNSOLVED] |= control[FAILED] > 0
    worst, control[ALLOWED] = 0.0, np.inf
    for f in range(len(s.rows)):
        error, change, c = splat(0.0), splat(0.0), w.state[s.rows[f]]
        for at in e.blocks:
            weight = load(e.inside, at) / (load(c, at) + BACKGROUND * s.level[f])
            rise = load(c, at) - load(s.solved[s.rows[f]], at)
            error = maximum(
                weight * absolute(load(c, at) - _extrapolated(s, e, f, time, at)), error
            )
            change = maximum(weight * absolute(rise), change)
            store(e.general[0].trend[f], at, rise / (time - control[SOLVED_AT]))
        allowed = max(2 * max_of(change) / control[STEPS], floor)
        worst, control[ALLOWED] = (
            max(worst, max_of(error) / allowed),
            min(control[ALLOWED], allowed),
        )
    for row in range(len(w.state)):
        for at in e.blocks:
            store(s.solved[row], at, load(w.state[row], at))
    control[GOOD] = control[GOOD] + 1 if worst < 0.4 else 0
    if control[STEPS] < control[INTERVAL] or worst > 8:
        control[INTERVAL], control[GOOD] = 1, 0
    elif worst > 1:
        control[INTERVAL] = max(1, control[INTERVAL] // 2)
    elif control[GOOD] >= _GOOD_IN_A_ROW:
        control[INTERVAL], control[GOOD] = min(2 * control[INTERVAL], w.longest_interval), 0
    control[SOLVED_AT], control[STEPS] = time, 0
