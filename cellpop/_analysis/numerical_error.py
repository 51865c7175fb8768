"""The size of a numerical error, alike for the lattice's step and the PDE's steps and grid."""

import numpy as np

from cellpop._formatting import percent
from cellpop._model.model import Model
from cellpop._model.terms import fed

_NO_CELLS = 1e-12  # a population below this has no relative error to speak of
# The first traces of a population that others feed have a large relative error at any step. They
# are judged against this share of all cells, or this many cells if that is less.
_TRACE_SHARE, _TRACE_CELLS = 1e-3, 100
# The errors that are warned of: as a share of a population, and of its variation in space or time.
_PDE_ERROR, _AMPLITUDE_ERROR = 0.01, 0.1
_FLAT = 1e-5  # of a population: a variation below this is not judged


def relative_errors(model: Model, difference: np.ndarray, values: np.ndarray) -> np.ndarray:
    """L1 errors of counts, then fields: (time, row, *space) to (time, row).

    A field that fades is judged against the most that there has been of it.
    """
    wrong, size = (np.abs(a).reshape(*a.shape[:2], -1).sum(axis=2) for a in (difference, values))
    cells, fields = np.split(size, [len(model.names)], axis=1)
    trace = np.minimum(_TRACE_SHARE * cells.sum(axis=1, keepdims=True), _TRACE_CELLS)
    is_fed = np.isin(model.names, list(fed(model.by_name)))
    cells = np.maximum(cells, np.maximum(trace * is_fed, _NO_CELLS))
    return wrong / np.hstack([cells, np.maximum.accumulate(fields).clip(1e-100)])


def pde_error(model: Model, density: np.ndarray, better: np.ndarray) -> tuple[float, str]:
    """The largest error over that which is warned of, and the same in words.

    Both solutions are (time, population, *space). An oscillation or a ripple that is small beside
    the level is judged against its own amplitude.
    """
    volume, space = model.grid.volumes, tuple(range(2, better.ndim))
    difference = density - better

    def amount(values: np.ndarray) -> np.ndarray:
        return np.abs(values * volume).sum(axis=space)

    found = [(relative_errors(model, difference * volume, better * volume), _PDE_ERROR, "")]
    for axes in (space, (0,)):
        wrong, whole = (amount(a - a.mean(axes, keepdims=True)) for a in (difference, better))
        wrong = np.minimum(wrong, amount(difference))
        least = _FLAT * amount(better).max(axis=0) + _NO_CELLS
        found.append(
            (wrong / np.maximum(whole.max(axis=0), least), _AMPLITUDE_ERROR, " of the amplitude")
        )
    errors, allowed, whose = max(found, key=lambda one: one[0].max() / one[1])
    time, row = np.unravel_index(errors.argmax(), errors.shape)
    where = f"in {model.names[row]} at t = {model.times[time]:g}"
    return float(errors.max() / allowed), f"about {percent(errors.max())}{whose} {where}"


def pde_time_warning(model: Model, density: np.ndarray, tight: np.ndarray) -> str:
    """Empty if the PDE is near enough to its run with short steps."""
    excess, size = pde_error(model, density, tight)
    remedy = "unless the dynamics are unstable, a smaller pde.tolerance will reduce it"
    return f"the PDE's steps leave a time error of {size}; {remedy}" * (excess > 1)
