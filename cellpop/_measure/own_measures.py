"""Evaluate the study's own measures on the saved states of some realisations."""

from collections.abc import Iterable

import numpy as np

from cellpop._model.model import Model
from cellpop._study.measures import Measure, needed_for


def evaluate_measures(
    measures: dict[str, Measure],
    wanted: Iterable[str],
    model: Model,
    state: np.ndarray,
) -> np.ndarray:
    """Return the `wanted` measures, with shape (realisation, time, measure).

    `state` has shape (realisation, time, populations then fields, *space), in the model's order.
    A measure that is not finite, such as a share of no cells, is NaN.
    """
    wanted, grid = list(wanted), model.grid
    space = tuple(range(2, state.ndim - 1))
    # A solver may leave values a rounding error below 0, which a root or logarithm would not take.
    rows, signed = np.maximum(np.moveaxis(state, 2, 0), 0), list(model.nonlocal_fields)
    rows[signed] = np.moveaxis(state[:, :, signed], 2, 0)
    time = np.expand_dims([model.times], space)
    known = model.variables(rows, time, grid.variables())
    volumes = grid.masked(grid.volumes / grid.cross_section)
    for name in needed_for(measures, wanted):
        reduction, formula = measures[name]
        law = formula.bind(model.parameters)
        values = law({read: known[read] for read in law.names})
        sites = grid.shape if reduction else (1,) * len(space)
        values = np.broadcast_to(values, (*state.shape[:2], *sites))
        with np.errstate(all="ignore"):
            if reduction in ("integral", "mean"):
                values = (grid.masked(values) * volumes).sum(axis=space, keepdims=True)
                values /= np.broadcast_to(volumes, grid.shape).sum() if reduction == "mean" else 1
            elif reduction:
                values = grid.masked(values, outside=np.inf if reduction == "min" else -np.inf)
                values = getattr(values, reduction)(axis=space, keepdims=True)
        known[name] = np.where(np.isfinite(values), values, np.nan)
    return np.stack([known[name].reshape(state.shape[:2]) for name in wanted], axis=-1)
