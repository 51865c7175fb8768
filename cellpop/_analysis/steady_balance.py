"""Checks before a run that a steady field has one solution in each compartment of the domain."""

from collections.abc import Iterator

import numpy as np

from cellpop._errors import EntryError, Key
from cellpop._model.model import Model, ScalarField

_TRIAL_LEVELS = (1e-10, 1e-5, 1.0, 1e5, 1e10, 1e30)


def check_steady_fields(model: Model) -> None:
    """Raise `EntryError` for a steady field that can have no one solution, or has none at first."""
    for field, closed in _closed_compartments(model):
        key, remedy = ("fields", field.name), _remedy(field)
        if field.name not in field.reaction.names:
            cause = f"nothing sets its level{_where(model, closed)}"
            raise EntryError(key, f"the steady field has no one solution, as {cause}; {remedy}")
        if (sites := closed & (_gains(model, field) > 0).all(axis=0)).any():
            cause = "at the start more is produced than can be consumed, at any level"
            claim = f"the steady field has no solution{_where(model, sites)}"
            raise EntryError(key, f"{claim}: {cause}; {remedy}")


def undetermined_fields(model: Model) -> Iterator[tuple[Key, str]]:
    """Yield a warning for each diffusing steady field that any level balances at the start."""
    for field, closed in _closed_compartments(model):
        if field.diffusion and (sites := closed & (_gains(model, field) == 0).all(axis=0)).any():
            cause = f"at the start nothing sets the steady field's level{_where(model, sites)}"
            effect = "so its values are arbitrary until something does"
            yield ("fields", field.name), f"{cause}, {effect}; {_remedy(field)}"


def _closed_compartments(model: Model) -> Iterator[tuple[ScalarField, np.ndarray]]:
    """Yield each steady field with the sites, if any, that none of its fixed wall values reach."""
    grid = model.grid
    for field in (one for one in model.fields if one.steady):
        numbers, closed = grid.compartments(), grid.mask()
        for axis, side, _ in field.walls if field.diffusion else ():
            closed = closed & ~np.isin(numbers, numbers[grid.faces_on(axis, side) > 0])
        if closed.any():
            yield field, closed


def _gains(model: Model, field: ScalarField) -> np.ndarray:
    """Return the net production at the start in each site's compartment, as (level, *space).

    The field is uniform at each of the trial levels. With no diffusion, each site must balance by
    itself. The result is NaN if it depends on another steady field, which is not known yet.
    """
    grid, start = model.grid, model.variables(model.initial_state())
    if any(one.steady and one.name in field.reaction.names - {field.name} for one in model.fields):
        return np.full((1, *grid.shape), np.nan)
    gains = [field.reaction(start | {field.name: np.array(c)}) for c in _TRIAL_LEVELS]
    gains = [np.broadcast_to(gain * grid.sizes(), grid.shape) for gain in gains]
    if field.diffusion:
        numbers = grid.compartments()
        gains = [np.bincount(numbers.ravel(), gain.ravel())[numbers] for gain in gains]
    return np.array(gains)


def _where(model: Model, sites: np.ndarray) -> str:
    """Return words that name the compartment of the first of the `sites`, if there are several."""
    if model.grid.compartments().max() == 1:
        return ""
    return f" in the part that domain.inside cuts off at {model.grid.place(int(sites.argmax()))}"


def _remedy(field: ScalarField) -> str:
    remedy = f"give it a consumption such as k * {field.name}"
    return remedy + (", or a fixed value under 'boundary'" if field.diffusion else "")
