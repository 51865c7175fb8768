"""Damped Newton iteration for the steady fields, with multigrid-preconditioned conjugate gradients.

Several fields are solved for in turn (nonlinear Gauss–Seidel) until all have converged.
"""

from typing import NamedTuple

import numpy as np

from cellpop._simd.bytecode import Program
from cellpop._simd.interpreter import evaluate, set_last_input
from cellpop._simd.jit import helper, inline
from cellpop._simd.load_store import load, store
from cellpop._simd.vector import absolute, fma, max_of, maximum, splat, sum_of, where
from cellpop._solvers.common.discretisation import NEGLIGIBLE
from cellpop._solvers.steady.compartments import any_total_positive, balance
from cellpop._solvers.steady.coupling import Coupling, amplification
from cellpop._solvers.steady.multigrid import (
    apply_matrix,
    exact_outflow,
    on_level,
    prepare,
    v_cycle,
    wrap,
)
from cellpop._solvers.steady.multigrid_levels import (
    CHANGE,
    GUESS,
    PRODUCT,
    RESIDUAL,
    SEARCH,
    UPTAKE,
    Grids,
)

# Indices into `SteadyWorkspace.control`. REQUESTED_TIME is the time for which a tight solution is
# wanted, or 0. FAILED is the number, from 1, of a field with no solution, or 0. The rest are the
# lattice's: the time of the last solution, the steps since, the steps between solutions, the
# accurate extrapolations in a row, and the extrapolation error that is allowed.
REQUESTED_TIME, FAILED, SOLVED_AT, STEPS, INTERVAL, GOOD, ALLOWED = range(7)
TIGHT = 3e-11
# An error is relative to the field where it is, plus this share of the field's highest value.
BACKGROUND = 0.05
FADED = 1e-9  # a field below this fraction of its highest value so far counts as gone
_TRUSTED = 30  # times the tolerance: a Newton step this small leaves too little to check for
# Conjugate gradients cut the error by at least the first share, so that a mode too small to count
# is followed all the same, and by at most the second.
_LEAST_GAIN, _MOST_GAIN = 0.3, 0.01
_MOST_GRADIENTS, _ROUNDING = 50, 1e-14
# Where neither uptake nor diffusion bounds a step, it is this multiple of the field's highest
# value. Coming back from a far longer one, rounding would lose the branch of a bistable field.
_LONGEST_STEP = 1000
# Coupled fields get the sweeps that cut an error by so many powers of e, up to a limit.
_E_FOLDINGS, _MOST_AMPLIFICATION = 60, 1000


class SteadyWorkspace(NamedTuple):
    """The arrays of the steady-field solver, including what it remembers between solutions."""

    rows: np.ndarray  # (field): its row in the state
    program: Program  # the pressure, each field's reaction and minus its slope, then `coupling`'s
    laws: np.ndarray  # (formula, box): the values of `program`
    diffusion: np.ndarray  # (field), over spacing²
    leak: np.ndarray  # (field): a trace of uptake, so that every linear system has a solution
    walls: np.ndarray  # (field, box of any level): the conductance to Dirichlet values
    grids: Grids
    coupling: Coupling
    previous: np.ndarray  # (field, box): Newton's last step
    damping: np.ndarray  # (field)
    most_sweeps: int  # if no feedback between the fields slows them
    level: np.ndarray  # (field): its highest value
    peak: np.ndarray  # (field): the highest so far
    solved: np.ndarray  # the state at the last solution
    control: np.ndarray  # scalars, indexed by the constants above


@helper
def solve(
    s: SteadyWorkspace, state: np.ndarray, scale: float, time: float, tolerance: float
) -> None:
    """Solve for the steady fields in `state`, in place, starting from their present values.

    `scale` converts the populations' rows to densities, formulas read `time`, and `tolerance` is
    relative. A failure is recorded in `s.control[FAILED]`.
    """
    blocks = s.grids.blocks[on_level(s.grids, 0)]
    set_last_input(s.program, 0, time)
    sweep, slowness, aim = 0, 1.0, tolerance
    while sweep < s.most_sweeps + _E_FOLDINGS * (min(slowness, _MOST_AMPLIFICATION) - 1):
        s.control[FAILED] = 0
        for f in range(len(s.rows)):
            c = state[s.rows[f]]
            evaluate(s.program, np.int64(0), state, scale, s.laws, blocks)
            if not f:
                slowness = amplification(s.coupling, s.grids, s.laws)
                # The error that is left after a sweep is its step times (slowness − 1).
                aim = max(tolerance / max(1, _TRUSTED * (slowness - 1)), 10 * _ROUNDING)
            unbounded = _linearise(s, f, c)
            prepare(s.grids, s.diffusion[f], s.walls[f])
            error = _newton_step(s.grids, s.diffusion[f], c, BACKGROUND * s.level[f], aim)
            if unbounded or not error <= _TRUSTED * aim:
                s.control[FAILED] = f + 1
            if not error < np.inf:
                return
            _apply_step(s, f, c, sweep)
        if not s.control[FAILED]:
            for f in range(len(s.rows)):
                s.peak[f] = max(s.peak[f], s.level[f])
            return
        sweep += 1


@inline
def solve_on_request(s: SteadyWorkspace, state: np.ndarray, scale: float) -> None:
    """Solve the steady fields to the tolerance TIGHT if requested, and clear the request."""
    if s.control[REQUESTED_TIME]:
        solve(s, state, scale, s.control[REQUESTED_TIME], TIGHT)
        s.control[REQUESTED_TIME] = 0


@inline
def _linearise(s: SteadyWorkspace, f: int, c: np.ndarray) -> bool:
    """Fill the rows RESIDUAL and UPTAKE for a Newton step of field `f`, whose values are `c`.

    `c` is clamped at 0 in place, and its maximum goes into `s.level`. Return True if uptake and
    walls could not absorb the net production of some compartment, so that only the artificial
    uptake `s.leak` bounds the field. A reaction that rises with the field is left out of the
    matrix, to keep that positive definite.
    """
    g, top = s.grids, splat(max(FADED * s.peak[f], 1e-100))
    x = g.work[SEARCH]
    for at in g.blocks[on_level(g, 0)]:
        store(x, at, where(load(g.inside, at) > 0.0, maximum(0.0, load(c, at)), 0.0))
        store(c, at, load(x, at))
        top = maximum(load(x, at), top)
    s.level[f] = max_of(top)
    wrap(g, 0, x)
    surplus, total = g.work[PRODUCT], splat(0.0)
    for at in g.blocks[on_level(g, 0)]:
        inside, size = load(g.inside, at) > 0.0, load(g.sizes, at)
        slope = size * load(s.laws[2 * f + 2], at)
        slope = where(inside & (slope > 0.0) & (slope < np.inf), slope, 0.0)
        walls = s.diffusion[f] * load(s.walls[f], at)
        gain = where(inside, size * load(s.laws[2 * f + 1], at) - walls * load(x, at), 0.0)
        residual = fma(-s.diffusion[f], exact_outflow(g, x, at), gain)
        store(g.work[RESIDUAL], at, where(inside, residual, 0.0))
        uptake = slope + s.leak[f]
        if not s.diffusion[f]:
            uptake += where(slope > 0.0, 0.0, absolute(gain) / (_LONGEST_STEP * s.level[f]))
        store(g.work[UPTAKE], at, where(inside, uptake, 0.0))
        store(surplus, at, fma(-2 * s.level[f], slope + walls, gain))
        total += load(surplus, at)
    return sum_of(total) > 0 or any_total_positive(g, surplus)


@helper
def _newton_step(
    g: Grids, diffusion: float, c: np.ndarray, background: float, tolerance: float
) -> float:
    """Solve for the Newton step by preconditioned conjugate gradients, into the row CHANGE.

    Return an estimate of the largest relative error of `c` before that step; infinite on failure.
    Errors are relative to `c` + `background`. `c` is not changed, and the row RESIDUAL is.
    """
    residual, guess, change = g.work[RESIDUAL], g.work[GUESS], g.work[CHANGE]
    search, matrix_search, blocks = g.work[SEARCH], g.work[PRODUCT], g.blocks[on_level(g, 0)]
    first, earlier = 0.0, np.inf
    for at in blocks:
        store(change, at, 0.0)
    balance(g, change, np.bool_(True))
    for count in range(_MOST_GRADIENTS):
        v_cycle(g, diffusion)
        balance(g, guess, np.bool_(False))
        worst, total = splat(0.0), splat(0.0)
        for at in blocks:
            step = load(guess, at) if count else load(guess, at) + load(change, at)
            worst = maximum(absolute(step) / (load(c, at) + background), worst)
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
            store(
                matrix_search,
                at,
                apply_matrix(g, diffusion, exact_outflow(g, search, at), search, at),
            )
            total = fma(load(matrix_search, at), load(search, at), total)
        length = energy / sum_of(total)
        for at in blocks:
            store(change, at, fma(length, load(search, at), load(change, at)))
            store(residual, at, fma(-length, load(matrix_search, at), load(residual, at)))
    for at in blocks:
        store(change, at, (load(change, at) + load(guess, at)) * load(g.inside, at))
    return first


@inline
def _apply_step(s: SteadyWorkspace, f: int, c: np.ndarray, sweep: int) -> None:
    """Add the Newton step to field `f`, damping steps that oscillate, as under sigmoidal uptake.

    The step is the row CHANGE, and `c` is the field's values, updated in place and clamped at 0.
    `sweep` numbers the iteration, and the first, 0, is undamped.
    """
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
