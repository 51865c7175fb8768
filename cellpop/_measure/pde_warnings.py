"""Warnings that the PDE of the tables owes much to its steps, its start or its grid."""

from collections.abc import Iterator

import numpy as np

from cellpop._analysis.numerical_error import pde_error, pde_time_error, relative_errors
from cellpop._formatting import percent
from cellpop._measure.ensemble import Ensemble
from cellpop._measure.fronts import front_distances
from cellpop._measure.speeds import last_quarter, slope
from cellpop._refinement.convergence import Convergence
from cellpop._refinement.resolution import REFERENCE_ADVICE
from cellpop._storage.result_chunks import ResultChunk

START_ADVICE = "set pde.start to exact, with a larger pde.refine for an edge, or state it as cells"
_UNSURE = 0.02  # an error of the finest grid at which it cannot vouch for the study's own
_SPEED_ERROR = 0.02  # a large colony dilutes the L1 error at its front, so speeds are judged too


def pde_warnings(
    pde: Ensemble, means: dict[str, np.ndarray], found: Convergence | None, tolerance: float
) -> Iterator[ResultChunk]:
    """Yield the warnings that the checks of the study's own PDE give.

    `means` are by the runs' roles, each (time, population then total, *space), and `found` has the
    error estimates of the converged PDE. A chunk holds the `pde_warning`, the `pde_fault` that it
    is about, and a `pde_excess` by which to compare it with those of other points.
    """
    warnings, of_steps = {}, 0.0
    if "pde_check" in means:
        own, tight = (means[role][:, :-1] for role in ("pde", "pde_check"))
        of_steps, _ = warnings["steps"] = pde_time_error(pde.model, own, tight)
    if "start_check" in means:
        warnings["start"] = _start_error(pde, means["start_check"], tolerance)
    if found:
        warnings["grid"] = _grid_error(pde, means["pde_limit"], found, of_steps)
    for fault, (excess, text) in warnings.items():
        values = {"pde_warning": text, "pde_fault": fault, "pde_excess": excess}
        yield from [ResultChunk(None, {}, values)] if text else ()


def _grid_error(
    pde: Ensemble, limit: np.ndarray, found: Convergence, of_steps: float
) -> tuple[float, str]:
    """Return the PDE's error against the converged `limit` over its threshold, and any warning.

    There is one too if no grid converged. There is none if `of_steps`, the same ratio for the
    PDE's time error, explains the difference.
    """
    model = pde.model
    coarse, finest = pde.moments["density"].mean[:, :-1], found.refines[-1]
    excess, size = pde_error(model, coarse, limit[:, :-1])
    if excess > 1 and of_steps > max(1, excess / 2):
        return excess, ""  # the warning of the time error covers this
    speed = _wrong_speed(pde, limit)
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
    else:
        warning = unsure if max(found.errors.values()) > _UNSURE else ""
    return excess, warning


def _start_error(pde: Ensemble, exact: np.ndarray, tolerance: float) -> tuple[float, str]:
    """Return the PDE's distance from its run from the `exact` formula, and any warning.

    Whole cells cut off a tail, which can set a pulled front's speed, and sites move an edge.
    """
    model, volumes = pde.model, pde.model.grid.volumes
    own, meant = (density[1:, :-1] * volumes for density in (pde.moments["density"].mean, exact))
    errors = relative_errors(model, own - meant, meant)
    time, row = np.unravel_index(errors.argmax(), errors.shape)
    size = float(errors[time, row])
    change = f"a change of {percent(size)} in {model.names[row]} at t = {model.times[time + 1]:g}"
    faults = " and ".join(filter(None, [change * (size > tolerance), _wrong_speed(pde, exact)]))
    cause = "starting from whole cells on the sites, and not the formula,"
    return size, f"{cause} gives {faults}; {START_ADVICE}" if faults else ""


def _wrong_speed(pde: Ensemble, better: np.ndarray) -> str:
    """Describe the worst error in the front speeds of the study's PDE; return "" if under 2%.

    `better` has the densities of a more accurate run, (time, population then total, *space).
    Speeds are taken over the last quarter of the run. An advance of under a site is known too
    roughly, so slower fronts are judged over the whole run.
    """
    times, spacing = np.array(pde.model.times), pde.model.grid.spacing
    fronts, by_error = (pde.moments["distance"].mean, front_distances(better, pde.transects)), {}
    for row, name in enumerate(pde.transects.names):
        for kind, window in [("speed", last_quarter(times)), ("mean speed", slice(None))]:
            coarse, true = (slope(times[window], front[row, window]) for front in fronts)
            if max(abs(coarse), abs(true)) * np.ptp(times[window]) > spacing:
                error = abs(coarse / true - 1) if true else 1.0
                by_error[error] = f"a {kind} of {coarse:.4g} in place of {true:.4g} for {name}"
                break
    worst = max(filter(np.isfinite, by_error), default=0)
    return by_error[worst] if worst > _SPEED_ERROR else ""
