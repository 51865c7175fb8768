"""Evaluate the study's own measures on the saved states of some realisations."""

from collections.abc import Iterable

import numpy as np

from cellpop._geometry.grid import Grid
from cellpop._model.model import Model
from cellpop._study.measures import Measure, needed_for


def evaluate_measures(
    measures: dict[str, Measure],
    wanted: Iterable[str],
    model: Model,
    state: np.ndarray,
) -> np.ndarray:
    """Return the `wanted` measures, with shape (realisation, time, measure).

    `state` has shape (realisation, time, populations then fields, *space), in the model's order. It
    is on the sites, or on a refined PDE's boxes, so that a region has the edges that its laws saw.
    A measure that is not finite, such as a share of no cells, is NaN.
    """
    wanted, grid = list(wanted), model.grid
    space = tuple(range(2, state.ndim - 1))
    # A solver may leave values a rounding error below 0, which a root or logarithm would not take.
    rows, signed = np.maximum(np.moveaxis(state, 2, 0), 0), list(model.nonlocal_fields)
    rows[signed] = np.moveaxis(state[:, :, signed], 2, 0)
    time = np.expand_dims([model.times], space)
    refine = state.shape[3] // grid.shape[0]
    known = model.variables(rows, time, grid.variables(refine))
    volumes = grid.masked(grid.sizes(refine) * grid.box_volume(refine), refine)
    for name in needed_for(measures, wanted):
        reduction, formula = measures[name]
        law = formula.bind(model.parameters)
        values = law({read: known[read] for read in law.names})
        if refine > 1 and law.names & set(grid.axes) and not np.isfinite(values).all():
            # Beyond an end site or the edge of a shape, a formula like sqrt(x) may have no value.
            at_sites = known | _sites_of_boxes(grid, refine)
            held = law({read: at_sites[read] for read in law.names})
            values = np.where(np.isfinite(values), values, held)
        boxes = state.shape[3:] if reduction else (1,) * len(space)
        values = np.broadcast_to(values, (*state.shape[:2], *boxes))
        with np.errstate(all="ignore"):
            if reduction in ("integral", "mean"):
                values = (grid.masked(values, refine) * volumes).sum(axis=space, keepdims=True)
                values /= np.broadcast_to(volumes, boxes).sum() if reduction == "mean" else 1
            elif reduction:
                values = grid.masked(values, refine, np.inf if reduction == "min" else -np.inf)
                values = getattr(values, reduction)(axis=space, keepdims=True)
        known[name] = np.where(np.isfinite(values), values, np.nan)
    return np.stack([known[name].reshape(state.shape[:2]) for name in wanted], axis=-1)


def _sites_of_boxes(grid: Grid, refine: int) -> dict[str, np.ndarray]:
    """Return the coordinates of each box's site, by axis name, as broadcastable arrays."""
    sites = enumerate(grid.variables().items())
    return {axis: centres.repeat(refine, along) for along, (axis, centres) in sites}
