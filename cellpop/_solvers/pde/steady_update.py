"""Steady fields in the PDE: extrapolated within a step, and solved for at its end.

The step's error estimate reads the solved field, so it covers the extrapolation too.
"""

import numpy as np

from cellpop._simd.jit import if_any
from cellpop._simd.load_store import load, store
from cellpop._simd.threads import CHUNK, meet, share
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.common.general_terms import held
from cellpop._solvers.pde.workspace import Work
from cellpop._solvers.steady.newton import FAILED, TIGHT, Steady, answer, solve

_SOLVED_TO = 0.2  # of the PDE's tolerance


@if_any
def answer_request(steady: tuple[Steady], team: np.ndarray, thread: int, w: Work) -> None:
    if thread == 0:
        answer(steady[0], w.state, 1.0)
    meet(team)


@if_any
def settle_trial(
    steady: tuple[Steady], team: np.ndarray, thread: int, e: Equations, w: Work, time: float
) -> None:
    """A trial with no solution fails its error test."""
    meet(team)
    if thread == 0:
        solve(steady[0], w.trial, 1.0, held(e, time), max(_SOLVED_TO * w.tolerance, TIGHT / 10))
        if steady[0].notes[FAILED]:
            w.trial[steady[0].rows[0], e.blocks[0]] = np.nan
    meet(team)


@if_any
def note_trend(team: np.ndarray, thread: int, e: Equations, w: Work, dt: float) -> None:
    further = e.further[0]
    for start in share(team, thread, len(e.blocks)):
        for f, row in enumerate(further.steady_rows):
            for at in e.blocks[start : start + CHUNK]:
                rise = load(w.trial[row], at) - load(w.state[row], at)
                store(further.trend[f], at, rise * load(e.inside, at) / dt)
