"""The error norms by which the lattice's step, and the PDE's steps and grid, are judged."""

import numpy as np

from cellpop._formatting import percent
from cellpop._model.model import Model
from cellpop._model.terms import fed

NO_CELLS = 1e-12  # a population below this has no relative error to speak of
# The first traces of a population that others feed have a large relative error at any step. They
# are judged against this share of all cells, or this many cells if that is less.
_TRACE_SHARE, _TRACE_CELLS = 1e-3, 100
_PDE_STEP_TRACE = 1e-4  # of those: the PDE's adaptive steps follow far smaller traces
# The errors that are warned of: as a share of a population, and of its variation in space or time.
_PDE_ERROR, _AMPLITUDE_ERROR = 0.01, 0.1
_FLAT = 1e-5  # of a population: a variation below this is not judged


def relative_errors(
    model: Model, difference: np.ndarray, values: np.ndarray, trace_factor: float = 1.0
) -> np.ndarray:
    """Return the L1 norm of `difference` relative to that of `values`, with shape (time, row).

    Both are (time, row, *space), with cell counts and then any fields. A field is judged against
    its largest norm so far, as it may fade. A population that gains cells from outside itself is
    judged against at least a thousandth of all cells, or 100 cells if that is less, times
    `trace_factor`.
    """
    error, size = (np.abs(a).reshape(*a.shape[:2], -1).sum(axis=2) for a in (difference, values))
    cells, fields = np.split(size, [len(model.names)], axis=1)
    trace = np.minimum(_TRACE_SHARE * cells.sum(axis=1, keepdims=True), _TRACE_CELLS)
    is_fed = np.isin(model.names, list(fed(model.by_name)))
    cells = np.maximum(cells, np.maximum(trace_factor * trace * is_fed, NO_CELLS))
    return error / np.hstack([cells, np.maximum.accumulate(fields).clip(1e-100)])


def pde_error(
    model: Model, density: np.ndarray, better: np.ndarray, trace_factor: float = 1.0
) -> tuple[float, str]:
    """Return the worst error of `density` as a multiple of its warning threshold, and in words.

    `better` is a more accurate solution; both are (time, population, *space). The relative L1 error
    is judged against 1%. The error in the variation over space or time is judged against 10% of its
    amplitude, so that a small ripple or oscillation counts. The words give the error itself and
    where it is, as in "about 2% in A at t = 5". `trace_factor` is as in `relative_errors`.
    """
    volume, space = model.grid.volumes, tuple(range(2, better.ndim))
    difference = density - better

    def amount(values: np.ndarray) -> np.ndarray:
        """Return the L1 norm over space, in cells."""
        return np.abs(values * volume).sum(axis=space)

    in_size = relative_errors(model, difference * volume, better * volume, trace_factor)
    candidates = [(in_size, _PDE_ERROR, "")]
    for axes in (space, (0,)):
        error, amplitude = (amount(a - a.mean(axes, keepdims=True)) for a in (difference, better))
        error = np.minimum(error, amount(difference))
        least = _FLAT * amount(better).max(axis=0) + NO_CELLS
        candidates.append(
            (
                error / np.maximum(amplitude.max(axis=0), least),
                _AMPLITUDE_ERROR,
                " of the amplitude",
            )
        )
    errors, allowed, qualifier = max(
        candidates, key=lambda candidate: candidate[0].max() / candidate[1]
    )
    time, row = np.unravel_index(errors.argmax(), errors.shape)
    where = f"in {model.names[row]} at t = {model.times[time]:g}"
    return float(errors.max() / allowed), f"about {percent(errors.max())}{qualifier} {where}"


def pde_time_error(model: Model, density: np.ndarray, tight: np.ndarray) -> tuple[float, str]:
    """Return the `pde_error` of `density` against `tight`, its run at a tighter tolerance.

    The text is a warning, which is empty if the two agree.
    """
    excess, size = pde_error(model, density, tight, _PDE_STEP_TRACE)
    remedy = "unless the dynamics are unstable, a smaller pde.tolerance will reduce it"
    return excess, f"the PDE's steps leave a time error of {size}; {remedy}" if excess > 1 else ""
