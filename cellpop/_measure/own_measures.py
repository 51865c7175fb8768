"""Evaluate the study's own measures on the saved states of some realisations."""

from collections.abc import Iterable
from functools import cache, lru_cache

import numpy as np

from cellpop._expressions.formula import Formula
from cellpop._geometry.grid import Grid
from cellpop._model.model import Model
from cellpop._study.measures import Measure, needed_for, tests_of_place


def evaluate_measures(
    measures: dict[str, Measure],
    wanted: Iterable[str],
    model: Model,
    state: np.ndarray,
    boxes: np.ndarray,
) -> np.ndarray:
    """Return the `wanted` measures, with shape (realisation, time, measure).

    `state` has shape (realisation, time, populations then fields, *sites), in the model's order.
    `boxes` is the same on a refined PDE's boxes, or else `state` itself. Measures read the boxes,
    so that a region has the edges that the laws saw, unless they pick out sites. One that is not
    finite, such as a share of no cells, or that names a place with no site, is NaN.
    """
    wanted, grid = list(wanted), model.grid
    finest = boxes.shape[3] // grid.shape[0]
    variables = cache(lambda refine: _variables(model, boxes if refine > 1 else state, refine))
    found: dict[str, np.ndarray] = {}
    for name in needed_for(measures, wanted):
        reduction, formula = measures[name]
        law = formula.bind(model.parameters)
        refine = 1 if finest > 1 and _picks_sites(law, grid, finest) else finest
        known = variables(refine) | found
        values = law({read: known[read] for read in law.names})
        if refine > 1 and law.names & set(grid.axes) and not np.isfinite(values).all():
            # Beyond an end site or the edge of a shape, a formula like sqrt(x) may have no value.
            known |= _sites_of_boxes(grid, refine)
            held = law({read: known[read] for read in law.names})
            values = np.where(np.isfinite(values), values, held)
        if not all(test(grid.variables()).any() for test in _named_places(law, grid)):
            values = values * np.nan
        shape = [sites * refine if reduction else 1 for sites in grid.shape]
        values = np.broadcast_to(values, (*state.shape[:2], *shape))
        with np.errstate(all="ignore"):
            values = _reduced(values, reduction, grid, refine) if reduction else values
        found[name] = np.where(np.isfinite(values), values, np.nan)
    return np.stack([found[name].reshape(state.shape[:2]) for name in wanted], axis=-1)


def _variables(model: Model, state: np.ndarray, refine: int) -> dict[str, np.ndarray]:
    """Return all that a formula may read, broadcastable to (realisation, time, *boxes)."""
    # A solver may leave values a rounding error below 0, which a root or logarithm would not take.
    rows, signed = np.maximum(np.moveaxis(state, 2, 0), 0), list(model.nonlocal_fields)
    rows[signed] = np.moveaxis(state[:, :, signed], 2, 0)
    time = np.expand_dims([model.times], tuple(range(2, state.ndim - 1)))
    return model.variables(rows, time, model.grid.variables(refine))


def _reduced(values: np.ndarray, reduction: str, grid: Grid, refine: int) -> np.ndarray:
    """Reduce (realisation, time, *boxes) values over the domain, whose axes keep a length of 1."""
    space = tuple(range(2, values.ndim))
    if reduction in ("max", "min"):
        values = grid.masked(values, refine, np.inf if reduction == "min" else -np.inf)
        return np.asarray(getattr(values, reduction)(axis=space, keepdims=True))
    volumes = grid.masked(grid.sizes(refine) * grid.box_volume(refine), refine)
    integral = (grid.masked(values, refine) * volumes).sum(axis=space, keepdims=True)
    whole = np.broadcast_to(volumes, values.shape[2:]).sum()
    return np.asarray(integral / whole if reduction == "mean" else integral)


def _named_places(law: Formula, grid: Grid) -> list[Formula]:
    """Return the parts of a formula that name a place, such as x == 1."""
    return [test for test in tests_of_place(law, grid.axes) if next(test.parts())[0] == "=="]


@lru_cache(maxsize=256)
def _picks_sites(law: Formula, grid: Grid, refine: int) -> bool:
    """Return whether a formula names a place, as x == 1 does, or a region with a site but no box.

    A region is where each of its comparisons of the place has one outcome.
    """
    if not (tests := tests_of_place(law, grid.axes)):
        return False
    if _named_places(law, grid):
        return True

    def regions(refine: int) -> set[bytes]:
        outcomes = np.stack([test(grid.variables(refine)) != 0 for test in tests], axis=-1)
        return set(map(bytes, np.unique(outcomes[grid.mask(refine)], axis=0)))

    return not regions(1) <= regions(refine)


def _sites_of_boxes(grid: Grid, refine: int) -> dict[str, np.ndarray]:
    """Return the coordinates of each box's site, by axis name, as broadcastable arrays."""
    sites = enumerate(grid.variables().items())
    return {axis: centres.repeat(refine, along) for along, (axis, centres) in sites}
