"""Steady fields on the lattice: solved every few steps, and extrapolated in between.

The interval is kept so short that the extrapolation misses by no more than the field changes in
two steps. Its error is then like that of the Euler step, and shrinks with it.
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
    answer,
    solve,
)

_GOOD_IN_A_ROW = 4
ROUNDING = 1e-7  # a miss that is always allowed
_SOLVED_TO = 0.03  # of the miss that is allowed
_UPHEAVAL = 0.1  # the share of a population that may move, divide or die between two solutions


def longest_interval(steps: float) -> int:
    """In a run of this many steps."""
    return int(np.clip(steps / 100, 1, 32))


def extrapolation_floor(cells: float) -> float:
    """A miss that is no more than noise, with this many cells on a full site."""
    return float(np.clip(0.1 / np.sqrt(cells), ROUNDING, 1e-3))


@if_nonempty
def solve_if_requested(steady: tuple[SteadyWorkspace], w: LatticeWorkspace) -> None:
    answer(steady[0], w.state, w.density_per_cell)


@if_nonempty
def update_steady_fields(
    steady: tuple[SteadyWorkspace],
    team: np.ndarray,
    thread: int,
    e: Equations,
    w: LatticeWorkspace,
    time: float,
) -> None:
    """Bring the fields up to `time`, on this thread's share of the blocks that are awake."""
    s, populations = steady[0], len(e.mobility)
    occupied = w.active[populations, : w.active_count[populations]]
    if thread == 0:
        steps = s.notes[STEPS]
        if steps >= s.notes[INTERVAL] or (steps > 0 and w.random and _upheaval(s, w, occupied)):
            _renew(s, e, w, time)
        s.notes[STEPS] += 1
    barrier(team)
    for start in share(team, thread, len(occupied)):
        _extrapolate(s, e, w, time, occupied[start : start + CHUNK])


@inline
def _upheaval(s: SteadyWorkspace, w: LatticeWorkspace, blocks: np.ndarray) -> bool:
    """Among few cells, one event can change a field at once."""
    for h in range(len(w.leaving)):
        moved, cells = splat(0.0), splat(0.0)
        for at in blocks:
            moved += absolute(load(w.state[h], at) - load(s.solved[h], at))
            cells += load(w.state[h], at)
        if sum_of(moved) > _UPHEAVAL * sum_of(cells):
            return True
    return False


@inline
def _expected(s: SteadyWorkspace, e: Equations, f: int, time: float, at: int) -> Lanes:
    trend, last = load(e.general[0].trend[f], at), load(s.solved[s.rows[f]], at)
    return maximum(0.0, fma(time - s.notes[SOLVED_AT], trend, last))


@inline
def _extrapolate(
    s: SteadyWorkspace, e: Equations, w: LatticeWorkspace, time: float, blocks: np.ndarray
) -> None:
    for f in range(len(s.rows)):
        for at in blocks:
            store(w.state[s.rows[f]], at, _expected(s, e, f, time, at))


@helper
def _renew(s: SteadyWorkspace, e: Equations, w: LatticeWorkspace, time: float) -> None:
    notes, floor = s.notes, w.extrapolation_floor
    _extrapolate(s, e, w, time, e.blocks)
    solve(
        s,
        w.state,
        w.density_per_cell,
        clamped_time(e, time),
        _SOLVED_TO * max(notes[ALLOWED], ROUNDING),
    )
    w.alarms[UNSOLVED] |= notes[FAILED] > 0
    worst, notes[ALLOWED] = 0.0, np.inf
    for f in range(len(s.rows)):
        miss, change, c = splat(0.0), splat(0.0), w.state[s.rows[f]]
        for at in e.blocks:
            weight = load(e.inside, at) / (load(c, at) + BACKGROUND * s.level[f])
            rise = load(c, at) - load(s.solved[s.rows[f]], at)
            miss = maximum(weight * absolute(load(c, at) - _expected(s, e, f, time, at)), miss)
            change = maximum(weight * absolute(rise), change)
            store(e.general[0].trend[f], at, rise / (time - notes[SOLVED_AT]))
        allowed = max(2 * max_of(change) / notes[STEPS], floor)
        worst, notes[ALLOWED] = max(worst, max_of(miss) / allowed), min(notes[ALLOWED], allowed)
    for row in range(len(w.state)):
        for at in e.blocks:
            store(s.solved[row], at, load(w.state[row], at))
    notes[GOOD] = notes[GOOD] + 1 if worst < 0.4 else 0
    if notes[STEPS] < notes[INTERVAL] or worst > 8:
        notes[INTERVAL], notes[GOOD] = 1, 0
    elif worst > 1:
        notes[INTERVAL] = max(1, notes[INTERVAL] // 2)
    elif notes[GOOD] >= _GOOD_IN_A_ROW:
        notes[INTERVAL], notes[GOOD] = min(2 * notes[INTERVAL], w.longest_interval), 0
    notes[SOLVED_AT], notes[STEPS] = time, 0
