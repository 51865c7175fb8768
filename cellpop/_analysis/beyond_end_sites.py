"""Keeps a refined PDE or a mesh from reading a law where it has no valid value.

The domain reaches half a site beyond its end sites, and finer boxes and mesh cells have centres
there. On sites from x = 0, a law such as sqrt(x), or a death rate x, is then held at its value on
the end site.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from cellpop._analysis.rate_checks import out_of_range
from cellpop._expressions.formula import Formula, Node
from cellpop._geometry.grid import Grid
from cellpop._model.model import Model
from cellpop._model.terms import terms_of, with_laws

Places = dict[str, np.ndarray]  # coordinates, by axis name

# A law is tried at these values of all densities and fields, at so many times and places along each
# other axis, and at these distances beyond an end site, in spacings. The last stops short of the
# wall, where no box has its centre: a pole there, as of 1 / radius, may well be integrable.
_LEVELS, _SAMPLES, _BEYOND = np.geomspace(1.1e-6, 1.1e9, 16), 17, np.linspace(0, 0.5 - 1e-6, 5)


def held_where_invalid(model: Model) -> Model:
    """Return the model with each law held constant beyond an end site where it turns invalid."""
    held = partial(_held, model)
    populations = tuple(
        with_laws(cells, lambda term: held(term.law, -np.inf if term.signed else 0))
        for cells in model.populations
    )
    fields = tuple(with_laws(field, lambda term: held(term.law)) for field in model.fields)
    events = tuple(
        replace(
            event,
            survival=tuple((name, held(law, most=1)) for name, law in event.survival),
            set=tuple((name, held(law)) for name, law in event.set),
        )
        for event in model.events
    )
    return replace(model, populations=populations, fields=fields, events=events)


def within_end_sites(start: np.ndarray, refine: int) -> np.ndarray:
    """Return a start of shape (row, *boxes), made constant beyond the centres of the end sites."""
    outer = refine // 2
    for axis, boxes in enumerate(start.shape[1:], 1):
        start = start.take(np.arange(boxes).clip(outer, max(outer, boxes - 1 - outer)), axis)
    return start


def held_start(model: Model, start: np.ndarray, held: np.ndarray, places: Places) -> np.ndarray:
    """Return `start` on the boxes at `places`, but `held` where only that keeps the laws valid.

    On sites up to x = 1, a field that starts as x passes 1 there, and a rate 1 − c turns negative.
    """
    if np.array_equal(held, start):
        return start
    is_mended = _is_invalid(model, start, places) & ~_is_invalid(model, held, places)
    return np.where(is_mended, held, start)


def _is_invalid(model: Model, state: np.ndarray, places: Places) -> np.ndarray:
    """Return the boxes on which the pressure or a term leaves its range in `state`, at any time."""
    variables = model.variables(state, 0.0, places)
    found = out_of_range(np.broadcast_to(variables["p"], state.shape[1:]))
    for time in np.linspace(0, model.times[-1], _SAMPLES if model.timed_laws else 1):
        now = model.variables(state, time, places) if time else variables
        for term in (term for member in model.members for term in terms_of(member)):
            found |= out_of_range((term.attempt or term.law)(now), -np.inf if term.signed else 0)
    return found


def _held(model: Model, law: Formula, least: float = 0, most: float = np.inf) -> Formula:
    """Return the law with a coordinate clamped at each end beyond which it leaves its range.

    If it does so outside the curve that bounds a shaped domain, it is read there at the site.
    """
    grid, half = model.grid, model.grid.spacing / 2

    def fails(places: Places) -> bool:
        """Return whether the law turns invalid, or passes a pole, along the first dimension."""
        values = _probes(model, places)
        is_invalid = out_of_range(law(values), least, most)
        signs = (np.sign(divisor(values)) for divisor in _divisors(law))
        changes = [is_invalid, *(sign * sign[0] < 0 for sign in signs)]
        return any((change & ~is_invalid[0]).any() for change in changes)

    centres = grid.coordinates()
    for axis in (axis for axis in grid.axes if axis in law.names):
        # The other axes reach to their walls, so that a law which fails only in a corner is found.
        spans = {k: np.linspace(x[0] - half, x[-1] + half, _SAMPLES) for k, x in centres.items()}
        del spans[axis]
        for end, outward, clamp in ((centres[axis][0], -1, "max"), (centres[axis][-1], 1, "min")):
            line = np.round(end + outward * grid.spacing * _BEYOND, 14)
            if fails(dict(zip([axis, *spans], np.ix_(line, *spans.values()), strict=True))):
                law = law.substitute(axis, (clamp, axis, float(end)))
    if grid.inside and not law.names.isdisjoint(grid.axes) and fails(_rim(grid, model.pde.refine)):
        read = {
            axis: ("where", grid.inside.tree, axis, _site_of(axis, origin, grid.spacing))
            for axis, origin in zip(grid.axes, grid.origin, strict=True)
        }
        law = law.rewrite(lambda node: read.get(node) if isinstance(node, str) else None)
    return law


def _divisors(law: Formula) -> Iterator[Formula]:
    """Yield the denominators in a law, and the bases of its negative powers."""
    for operation, *operands in law.parts():
        if operation == "/":
            yield Formula(operands[1])
        elif operation == "**" and isinstance(operands[1], float) and operands[1] < 0:
            yield Formula(operands[0])


def _site_of(axis: str, origin: float, spacing: float) -> Node:
    """Return the tree of the coordinate of the site in which a point lies."""
    number = ("floor", ("+", ("/", ("-", axis, float(origin)), float(spacing)), 0.5))
    return ("+", float(origin), ("*", float(spacing), number))


def _rim(grid: Grid, refine: int) -> Places:
    """Return the coordinates of boxes in the domain at which `inside` is false, as (2, box).

    The first row has those of their sites, and the second their own.
    """
    assert grid.inside
    boxes = np.nonzero(grid.mask(refine) & (grid.inside(grid.variables(refine)) == 0))
    sites, fine = grid.coordinates(), grid.coordinates(refine)
    return {
        axis: np.array([sites[axis][index // refine], fine[axis][index]])
        for axis, index in zip(grid.axes, boxes, strict=True)
    }


def _probes(model: Model, places: Places) -> dict[str, np.ndarray]:
    """Return the variables at `places`, with two more dimensions for trial levels and times."""
    spread = {axis: values[..., None, None] for axis, values in places.items()}
    state = np.broadcast_to(_LEVELS[:, None], (len(model.members), len(_LEVELS), 1))
    return model.variables(state, np.linspace(0, model.times[-1], _SAMPLES), spread)
