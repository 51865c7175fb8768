"""The warning that the study's own PDE, which the tables report, is on too coarse a grid."""

from collections.abc import Iterator

import numpy as np

from cellpop._analysis.numerical_error import pde_error
from cellpop._measure.ensemble import Ensemble
from cellpop._measure.speeds import last_quarter, slope
from cellpop._refinement.convergence import Convergence
from cellpop._refinement.resolution import REFERENCE_ADVICE
from cellpop._storage.result_chunks import ResultChunk

_UNSURE = 0.02  # an error of the finest grid at which it cannot vouch for the study's own
_SPEED_ERROR = 0.02  # a large colony dilutes the L1 error at its front, so speeds are judged too


def grid_warning(
    pde: Ensemble, means: dict[str, np.ndarray], found: Convergence, fronts: np.ndarray
) -> Iterator[ResultChunk]:
    """Yield a warning if the study's own PDE differs from the converged one, or none converged.

    `means` are by the runs' roles, each (time, population then total, *space). `found` and `fronts`
    are the error estimates and the front distances of the converged PDE. The one chunk holds
    `grid_warning` and `grid_excess`, the error over its warning threshold. Nothing is yielded if
    the PDE's time steps explain the difference.
    """
    model = pde.model
    coarse, finest = means["pde"][:, :-1], found.refines[-1]
    excess, size = pde_error(model, coarse, means["pde_limit"][:, :-1])
    of_steps = (
        pde_error(model, coarse, means["pde_check"][:, :-1])[0] if "pde_check" in means else 0
    )
    if excess > 1 and of_steps > max(1, excess / 2):
        return  # the warning of the time error covers this
    speed = _wrong_speed(
        np.array(model.times),
        model.grid.spacing,
        pde.transects.names,
        pde.moments["distance"].mean,
        fronts,
    )
    unsure = "the PDE's grid may not resolve its solution, as no convergence is shown up to "
    unsure += f"refine {finest}; {found.reason or REFERENCE_ADVICE}"
    if found.front_warning or found.reason:
        warning = unsure if found.reason else f"the PDE's {found.front_warning}; {REFERENCE_ADVICE}"
        warning += (
            f"; against that refine, its own grid leaves an error of {size}" if excess > 1 else ""
        )
    elif excess > 1 or speed:
        faults = " and ".join(filter(None, [f"an error of {size}" if excess > 1 else "", speed]))
        enough = finest if speed else max(found.refine_for(1), 2 * model.pde.refine)
        warning = f"the PDE's grid leaves {faults}, judged by refine {finest}; "
        warning += f"set pde.refine to {enough}{' or more' if enough == finest else ''}"
    elif max(found.errors.values()) > _UNSURE:
        warning = unsure
    else:
        return
    yield ResultChunk(None, {}, {"grid_warning": warning, "grid_excess": excess})


def _wrong_speed(times: np.ndarray, spacing: float, names: list[str], *fronts: np.ndarray) -> str:
    """Describe the worst error in front speed on the study's grid; return "" if under 2%.

    `fronts` are the distances on the study's grid and then the finest, each (population, time).
    Speeds are taken over the last quarter of the run. An advance of under a site is known too
    roughly, so slower fronts are judged over the whole run.
    """
    by_error = {}
    for row, name in enumerate(names):
        for kind, window in [("speed", last_quarter(times)), ("mean speed", slice(None))]:
            coarse, true = (slope(times[window], front[row, window]) for front in fronts)
            if max(abs(coarse), abs(true)) * np.ptp(times[window]) > spacing:
                error = abs(coarse / true - 1) if true else 1.0
                by_error[error] = f"a {kind} of {coarse:.4g} in place of {true:.4g} for {name}"
                break
    worst = max(filter(np.isfinite, by_error), default=0)
    return by_error[worst] if worst > _SPEED_ERROR else ""
