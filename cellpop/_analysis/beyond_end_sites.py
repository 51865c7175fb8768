"""Keeps a refined PDE from reading a law where it has no valid value.

The domain reaches half a site beyond its end sites, and finer boxes have centres there. On sites
from x = 0, a law such as sqrt(x), or a death rate x, is then held at its value on the end site.
"""

from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from cellpop._analysis.rate_checks import out_of_range
from cellpop._expressions.formula import Formula
from cellpop._model.model import Model, Population, ScalarField
from cellpop._model.terms import Term, terms_of, with_laws

# A law is tried at these values of all densities and fields, at so many times and places along each
# other axis, and at these distances beyond an end site, in spacings.
_LEVELS, _SAMPLES, _BEYOND = np.geomspace(1.1e-6, 1.1e9, 16), 17, np.linspace(0, 0.5, 5)
_Member = TypeVar("_Member", Population, ScalarField)


def held_where_invalid(model: Model) -> Model:
    """Return the model with each law held constant beyond an end site where it turns invalid."""
    if model.pde.refine == 1:
        return model
    held = partial(_held, model)

    def mended(member: _Member) -> _Member:
        def law_of(term: Term) -> Formula:
            return held(term.law, -np.inf if term.signed and isinstance(member, Population) else 0)

        boundary = tuple(
            tuple(held(value) if isinstance(value, Formula) else value for value in pair)
            for pair in member.boundary
        )
        return replace(with_laws(member, law_of), boundary=boundary)

    events = tuple(
        replace(
            event,
            survival=tuple((name, held(law, most=1)) for name, law in event.survival),
            set=tuple((name, held(law)) for name, law in event.set),
        )
        for event in model.events
    )
    populations, fields = tuple(map(mended, model.populations)), tuple(map(mended, model.fields))
    return replace(model, populations=populations, fields=fields, events=events)


def held_start(model: Model, start: np.ndarray) -> np.ndarray:
    """Return a start of shape (row, *boxes), held beyond the end sites where a law would fail.

    On sites up to x = 1, a field that starts as x passes 1 there, and a rate 1 − c turns negative.
    """
    outer, held = model.pde.refine // 2, start
    for axis, boxes in enumerate(start.shape[1:], 1):
        held = held.take(np.arange(boxes).clip(outer, max(outer, boxes - 1 - outer)), axis)
    if np.array_equal(held, start):
        return start
    return np.where(_is_invalid(model, start) & ~_is_invalid(model, held), held, start)


def _is_invalid(model: Model, state: np.ndarray) -> np.ndarray:
    """Return the boxes on which the pressure or a term leaves its range in `state`, at any time."""
    variables = model.variables(state)
    found = out_of_range(np.broadcast_to(variables["p"], state.shape[1:]))
    for time in np.linspace(0, model.times[-1], _SAMPLES if model.timed_laws else 1):
        now = model.variables(state, time) if time else variables
        for term in (term for member in model.members for term in terms_of(member)):
            found |= out_of_range((term.attempt or term.law)(now), -np.inf if term.signed else 0)
    return found


def _held(model: Model, law: Formula, least: float = 0, most: float = np.inf) -> Formula:
    """Return the law with a coordinate clamped at each end beyond which it leaves its range."""
    for axis, sites in model.grid.coordinates().items():
        for end, outward, clamp in ((sites[0], -1, "max"), (sites[-1], 1, "min")):
            if axis in law.names:
                line = np.round(end + outward * model.grid.spacing * _BEYOND, 14)
                is_invalid = out_of_range(law(_probes(model, axis, line)), least, most)
                if (is_invalid & ~is_invalid[0]).any():
                    law = law.substitute(axis, (clamp, axis, float(end)))
    return law


def _probes(model: Model, axis: str, line: np.ndarray) -> dict[str, np.ndarray]:
    """Return variables that broadcast to (point of `line` along `axis`, level, time, *others).

    The other axes reach to their walls, so that a law which fails only in a corner is found.
    """
    half = model.grid.spacing / 2
    others = {
        name: np.linspace(sites[0] - half, sites[-1] + half, _SAMPLES)
        for name, sites in model.grid.coordinates().items()
        if name != axis
    }
    times = np.linspace(0, model.times[-1], _SAMPLES)
    along, levels, times, *rest = np.ix_(line, _LEVELS, times, *others.values())
    state = np.broadcast_to(levels, (len(model.members), *levels.shape))
    return model.variables(state, times, {axis: along} | dict(zip(others, rest, strict=True)))
