"""Steady fields in the PDE: extrapolated within a step, and solved for at its end.

The step's error estimate reads the solved field, so it covers the extrapolation too.
"""

import numpy as np

from cellpop._simd.jit import if_nonempty
from cellpop._simd.load_store import load, store
from cellpop._simd.threads import CHUNK, barrier, share
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.common.general_terms import clamped_time
from cellpop._solvers.pde.active_blocks import active
from cellpop._solvers.pde.workspace import PdeWorkspace
from cellpop._solvers.steady.newton import (
    FADED,
    FAILED,
    TIGHT,
    SteadyWorkspace,
    solve,
    solve_on_request,
)

_TOLERANCE_SHARE = 0.2  # the steady solver's tolerance, as a fraction of the PDE's


@if_nonempty
def solve_if_requested(
    steady: tuple[SteadyWorkspace], team: np.ndarray, thread: int, w: PdeWorkspace
) -> None:
    """Solve the steady fields in `w.state` to the tolerance TIGHT, if that has been requested.

    `SteadyFields.request_solution` makes the request. All threads must call this.
    """
    if thread == 0:
        solve_on_request(steady[0], w.state, 1.0)
    barrier(team)


@if_nonempty
def solve_trial_fields(
    steady: tuple[SteadyWorkspace],
    team: np.ndarray,
    thread: int,
    e: Equations,
    w: PdeWorkspace,
    time: float,
) -> None:
    """Solve for the steady fields in the trial state, at `time`.

    If there is no solution, put a NaN into the trial so that it fails its error test. What
    is left of a field that has faded away is the solver's rounding, so its error is not to count.
    """
    barrier(team)
    if thread == 0:
        solve(
            steady[0],
            w.trial,
            1.0,
            clamped_time(e, time),
            max(_TOLERANCE_SHARE * w.tolerance, TIGHT / 10),
        )
        if steady[0].control[FAILED]:
            w.trial[steady[0].rows[0], active(w)[0]] = np.nan
        for f, row in enumerate(steady[0].rows):
            w.scales[row] = max(w.scales[row], FADED * steady[0].peak[f] * w.state.shape[1])
    barrier(team)


@if_nonempty
def update_trend(team: np.ndarray, thread: int, e: Equations, w: PdeWorkspace, dt: float) -> None:
    """Set each steady field's trend to its mean rate of change over the accepted step `dt`.

    The trend, `GeneralTerms.trend`, extrapolates the field during the next step. Call this before
    `w.trial` replaces `w.state`.
    """
    general = e.general[0]
    for start in share(team, thread, len(active(w))):
        for f, row in enumerate(general.steady_rows):
            for at in active(w)[start : start + CHUNK]:
                rise = load(w.trial[row], at) - load(w.state[row], at)
                store(general.trend[f], at, rise * load(e.inside, at) / dt)
