"""Newton's method for the steady fields, one after another until all have settled."""

from typing import NamedTuple

import numpy as np

from cellpop._simd.bytecode import Program
from cellpop._simd.interpreter import evaluate, set_last_input
from cellpop._simd.jit import helper, inline
from cellpop._simd.load_store import load, store
from cellpop._simd.vector import absolute, fma, max_of, maximum, splat, sum_of, where
from cellpop._solvers.common.discretisation import NEGLIGIBLE
from cellpop._solvers.steady.multigrid import cycle, on_level, prepare, product, true_outflow, wrap
from cellpop._solvers.steady.multigrid_levels import (
    CHANGE,
    GUESS,
    PRODUCT,
    RESIDUAL,
    SEARCH,
    UPTAKE,
    Grids,
)

# Places in `SteadyWorkspace.notes`. ASKED is the time for which a tight solution is wanted, or 0, and
# FAILED the number of a field that has none, from 1. The rest are the lattice's.
ASKED, FAILED, SOLVED_AT, STEPS, INTERVAL, GOOD, ALLOWED = range(7)
TIGHT = 3e-11
# An error is relative to the field where it is, plus this share of the field's highest value.
BACKGROUND = 0.05
_FADED = 1e-9  # of the most that there has been of a field, and below which it counts as gone
_TRUSTED = 30  # times the tolerance: a Newton step this small leaves too little to check for
# Conjugate gradients cut the error by at least the first share, so that a mode too small to count
# is followed all the same, and by at most the second.
_LEAST_GAIN, _MOST_GAIN = 0.3, 0.01
_MOST_GRADIENTS, _ROUNDING = 50, 1e-14


class SteadyWorkspace(NamedTuple):
    rows: np.ndarray  # of the state
    program: Program  # the pressure, then each field's reaction and minus its slope
    laws: np.ndarray
    diffusion: np.ndarray  # (field), over spacing²
    leak: np.ndarray  # (field): a trace of uptake, so that every linear system has a solution
    walls: np.ndarray  # (field, box of any level)
    grids: Grids
    previous: np.ndarray  # (field, box): Newton's last step
    damping: np.ndarray  # (field)
    most_sweeps: int
    level: np.ndarray  # (field): its highest value
    peak: np.ndarray  # (field): the highest so far
    solved: np.ndarray  # the state at the last solution
    notes: np.ndarray


@helper
def solve(
    s: SteadyWorkspace, state: np.ndarray, scale: float, time: float, tolerance: float
) -> None:
    """From the fields in `state`, in place. A failure is noted in FAILED."""
    blocks = s.grids.blocks[on_level(s.grids, 0)]
    set_last_input(s.program, 0, time)
    for sweep in range(s.most_sweeps):
        s.notes[FAILED] = 0
        for f in range(len(s.rows)):
            c = state[s.rows[f]]
            evaluate(s.program, np.int64(0), state, scale, s.laws, blocks)
            adrift = _linearise(s, f, c)
            prepare(s.grids, s.diffusion[f], s.walls[f])
            error = _correction(s.grids, s.diffusion[f], c, BACKGROUND * s.level[f], tolerance)
            if adrift or not error <= _TRUSTED * tolerance:
                s.notes[FAILED] = f + 1
            if not error < np.inf:
                return
            _move(s, f, c, sweep)
        if not s.notes[FAILED]:
            for f in range(len(s.rows)):
                s.peak[f] = max(s.peak[f], s.level[f])
            return


@inline
def answer(s: SteadyWorkspace, state: np.ndarray, scale: float) -> None:
    """Solve tightly, if that has been asked for."""
    if s.notes[ASKED]:
        solve(s, state, scale, s.notes[ASKED], TIGHT)
        s.notes[ASKED] = 0


@inline
def _linearise(s: SteadyWorkspace, f: int, c: np.ndarray) -> bool:
    """A reaction that rises with the field stays out of the matrix, which so stays definite.

    True if uptake and walls could not take up the surplus, so that only the leak limits the field.
    """
    g, top = s.grids, splat(max(_FADED * s.peak[f], 1e-100))
    x = g.work[SEARCH]
    for at in g.blocks[on_level(g, 0)]:
        store(x, at, where(load(g.inside, at) > 0.0, maximum(0.0, load(c, at)), 0.0))
        store(c, at, load(x, at))
        top = maximum(load(x, at), top)
    s.level[f] = max_of(top)
    wrap(g, 0, x)
    surplus, drain = splat(0.0), splat(0.0)
    for at in g.blocks[on_level(g, 0)]:
        inside, size = load(g.inside, at) > 0.0, load(g.sizes, at)
        slope = size * load(s.laws[2 * f + 2], at)
        slope = where(inside & (slope > 0.0) & (slope < np.inf), slope, 0.0)
        walls = s.diffusion[f] * load(s.walls[f], at)
        gain = where(inside, size * load(s.laws[2 * f + 1], at) - walls * load(x, at), 0.0)
        residual = fma(-s.diffusion[f], true_outflow(g, x, at), gain)
        store(g.work[RESIDUAL], at, where(inside, residual, 0.0))
        store(g.work[UPTAKE], at, where(inside, slope + s.leak[f], 0.0))
        surplus, drain = surplus + gain, drain + slope + walls
    return sum_of(surplus) > 2 * s.level[f] * sum_of(drain)


@helper
def _correction(
    g: Grids, diffusion: float, c: np.ndarray, background: float, tolerance: float
) -> float:
    """Fill the row CHANGE by conjugate gradients. Gives the error of `c` that this will mend."""
    residual, guess, change = g.work[RESIDUAL], g.work[GUESS], g.work[CHANGE]
    search, pushed, blocks = g.work[SEARCH], g.work[PRODUCT], g.blocks[on_level(g, 0)]
    first, earlier = 0.0, np.inf
    for at in blocks:
        store(change, at, 0.0)
    for count in range(_MOST_GRADIENTS):
        cycle(g, diffusion)
        worst, total = splat(0.0), splat(0.0)
        for at in blocks:
            worst = maximum(absolute(load(guess, at)) / (load(c, at) + background), worst)
            total = fma(load(guess, at), load(residual, at), total)
        error, energy = max_of(worst), sum_of(total)
        if not abs(energy) < np.inf:
            return np.inf
        first = first if count else error
        goal = max(_MOST_GAIN * first, min(tolerance, _LEAST_GAIN * first), _ROUNDING)
        if error <= goal or not energy > 0:
            break
        for at in blocks:
            store(search, at, fma(energy / earlier, load(search, at), load(guess, at)))
        wrap(g, 0, search)
        total, earlier = splat(0.0), energy
        for at in blocks:
            store(pushed, at, product(g, diffusion, true_outflow(g, search, at), search, at))
            total = fma(load(pushed, at), load(search, at), total)
        length = energy / sum_of(total)
        for at in blocks:
            store(change, at, fma(length, load(search, at), load(change, at)))
            store(residual, at, fma(-length, load(pushed, at), load(residual, at)))
    for at in blocks:
        store(change, at, (load(change, at) + load(guess, at)) * load(g.inside, at))
    return first


@inline
def _move(s: SteadyWorkspace, f: int, c: np.ndarray, sweep: int) -> None:
    """Steps that undo one another, as under an S-shaped uptake, are damped."""
    change, previous, blocks = (
        s.grids.work[CHANGE],
        s.previous[f],
        s.grids.blocks[on_level(s.grids, 0)],
    )
    along, square = splat(0.0), splat(0.0)
    for at in blocks:
        along = fma(load(change, at), load(previous, at), along)
        square = fma(load(previous, at), load(previous, at), square)
    undoes = s.damping[f] * sum_of(along) < -0.5 * sum_of(square)
    s.damping[f] = min(1.0, s.damping[f] * (0.5 if undoes else 1.3)) if sweep else 1.0
    for at in blocks:
        new = fma(s.damping[f], load(change, at), load(c, at))
        new = where(new < NEGLIGIBLE, 0.0, new)
        store(previous, at, new - load(c, at))
        store(c, at, new)
