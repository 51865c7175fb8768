"""What a grid may hide because the model's own lengths are shorter than its boxes.

A row that spreads at D and reacts at the rate r has fronts, layers and patterns that are about
√(D / r) thick. Grids that are all too coarse for those can agree with one another, and be wrong.
"""

import math

import numpy as np

from cellpop._input.formula import Formula
from cellpop._model.model import Model, Substance
from cellpop._model.terms import Kind, terms_of

_UNIFORM = 1e-9  # of a row's size: less variation than this is rounding
# A formula of the place is read at so many random points. Where enough of them show a feature, the
# boxes must have the same amount of it to within this share.
_POINTS, _ENOUGH, _ALIKE = 2**16, 30, 0.4


def hidden_error(model: Model, saved: np.ndarray) -> tuple[np.ndarray, float]:
    """A bound on each population's relative L1 error from that, in (time, row, *space), and one
    on the number of sites by which its fronts are misplaced, however large the colony behind them.

    A thin front moves at no more than 2 √(D r), which bounds what it could have swept. Coupled
    rows can also relay signals and form patterns: if most of one's variation is thin, nothing does.
    """
    grid, last = model.grid, len(model.times) - 1
    if _misses_a_feature(model):
        return np.full(len(model.names), math.inf), 0.0
    for time in sorted({0, last // 2, last} if model.coupled else {last}):
        state = saved[time]
        variation, thin, swept = np.sum(
            [_across(model, state, model.times[time], axis) for axis in range(len(grid.shape))], 0
        )
        sizes = (state * grid.volumes).reshape(len(state), -1).sum(axis=1)
        if model.coupled and (thin > np.maximum(variation / 2, _UNIFORM * sizes)).any():
            return np.full(len(model.names), math.inf), 0.0
    cells = slice(len(model.names))
    return (swept / np.maximum(sizes, 1))[cells], float(
        (swept / np.maximum(variation, 1))[cells].max()
    )


def _misses_a_feature(model: Model) -> bool:
    """Whether a stripe or a peak in some formula falls between the boxes' centres."""
    grid, axes = model.grid, set(model.grid.axes)
    parts = {Formula(part) for law in model.formulas if law.names & axes for part in law.parts()}
    if not (parts := {part for part in parts if part.names and part.names <= axes}):
        return False
    rng, half, boxes = np.random.default_rng(0), grid.spacing / 2, grid.variables(model.pde.refine)
    points = {
        axis: rng.uniform(x[0] - half, x[-1] + half, _POINTS).clip(x[0], x[-1])
        for axis, x in grid.coordinates().items()
    }
    for part in parts:
        values = part(points)
        true, seen = (np.abs(one - np.median(values)) for one in (values, part(boxes)))
        if true.sum() > _ENOUGH * true.max() and seen.mean() < (1 - _ALIKE) * true.mean():
            return True
    return False


def _across(model: Model, state: np.ndarray, time: float, axis: int) -> np.ndarray:
    """For each row, over the faces between sites: its variation, the part of that which is too thin
    for the boxes, and the amount that this part could sweep."""
    grid, sites = model.grid, model.grid.shape[axis]
    following = np.append(np.arange(1, sites), 0 if grid.periodic[axis] else sites - 1)
    ahead = state.take(following, axis + 1)
    found = []
    for row, steps in enumerate(np.abs(ahead - state) * grid.volumes):
        with np.errstate(all="ignore"):
            spread, rate = _coefficients(model, (state + ahead) / 2, time, row)
            thin = (spread > 0) & (spread < rate * (grid.spacing / model.pde.refine) ** 2)
            travel = np.where(thin, 2 * np.sqrt(spread * rate) * model.times[-1], 0)
        found.append([steps.sum(), (steps * thin).sum(), np.nansum(steps * travel) / grid.spacing])
    return np.transpose(found)


def _coefficients(
    model: Model, state: np.ndarray, time: float, row: int
) -> tuple[np.ndarray, np.ndarray]:
    """D and r. At an equilibrium the net rate is 0, so r is also read with the row halved."""
    one, halved = model.members[row], state.copy()
    halved[row] /= 2
    values, less = (model.variables(own, time) for own in (state, halved))
    spread = sum(
        term.law(values) * (np.max(values["p"]) if term.partner else 1)
        for term in terms_of(one, Kind.SPREAD, Kind.DRIFT)
        if term.key != "taxis"
    )
    rates = [model.rate_laws[row](own) for own in (values, less)]
    if isinstance(one, Substance):
        rates = [one.consumption(values) / state[row], (rates[0] - rates[1]) / halved[row]]
    return np.asarray(spread), np.fmax(*np.abs(np.broadcast_arrays(*rates)))
