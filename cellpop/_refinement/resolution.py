"""Bounds on the error from length scales of the model that are shorter than the PDE's boxes.

A population or field that diffuses at D and reacts at the rate r has fronts, layers and patterns
about √(D / r) thick. Grids that are all too coarse for those can agree with one another, and be
wrong.
"""

import math
from typing import NamedTuple

import numpy as np

from cellpop._expressions.formula import Formula
from cellpop._geometry.averages import Averages
from cellpop._model.model import Model, ScalarField
from cellpop._model.terms import Kind, terms_of

REFERENCE_ADVICE = "a larger pde.reference would check further"
_UNIFORM = 1e-9  # of a row's size: less variation than this is rounding
_STEEP = 0.05  # of the density: a thin front changes by more than this from one site to the next
# A formula of the place is read at so many random points. Where enough of them show a feature, the
# boxes must have the same amount of it to within this share.
_POINTS, _ENOUGH, _ALIKE = 2**16, 30, 0.4


class ErrorBounds(NamedTuple):
    """Bounds on the error due to features that a grid does not resolve."""

    errors: np.ndarray  # a bound on each population's relative L1 error
    misplaced: float = 0.0  # a bound on the sites by which a front is off, however large its colony
    reason: str = ""  # why nothing bounds the errors, and the remedy


def unresolved_error(model: Model, saved: np.ndarray) -> ErrorBounds:
    """Bound the error due to unresolved features, from a solution of shape (time, row, *space).

    A thin front's speed is bounded, in the equation and on the grid, and so is what it could have
    swept. Coupled rows can also relay signals and form patterns: if most of one's variation is
    thin, nothing bounds the error. Here "thin" means that √(D / r) is less than a box. An unbounded
    error is returned as infinite, with a `reason`.
    """
    grid, cells, last = model.grid, slice(len(model.names)), len(model.times) - 1
    unbounded, saved = np.full(len(model.names), math.inf), Averages(grid).continuous(saved)
    if _misses_a_feature(model):
        cause = "a stripe or a peak in a formula falls between its boxes"
        return ErrorBounds(unbounded, reason=f"{cause}; {REFERENCE_ADVICE}")
    if _has_pinned_jump(model, saved[last]):
        cause = "cells cannot cross a step with no movement on either side; make that a ramp"
        return ErrorBounds(unbounded, reason=cause)
    if _has_degenerate_wall(model):
        cause = "cells cross a wall on which their diffusion is 0, and grids converge slowly there"
        return ErrorBounds(unbounded, reason=cause)

    def face_sums(state: np.ndarray, index: int) -> np.ndarray:
        axes = range(len(grid.shape))
        return np.sum([_face_sums(model, state, model.times[index], axis) for axis in axes], 0)

    sizes = (saved * grid.volumes).reshape(*saved.shape[:2], -1).sum(axis=2)
    for index in sorted({0, last // 2, last}) if model.coupled else ():
        variation, thin, _ = face_sums(saved[index], index)
        if (thin > np.maximum(variation / 2, _UNIFORM * sizes[index])).any():
            cause = "its boxes are larger than the model's length √(D / r)"
            return ErrorBounds(unbounded, reason=f"{cause}; {REFERENCE_ADVICE}")
    ends = [saved[last]]
    if _may_have_fronts(model, saved[0]) and _can_invade(model, saved[last]):
        ends.append(_half_cleared(model, saved[last]))
    variation, _, swept = np.transpose([face_sums(state, last) for state in ends], (1, 0, 2))
    misplaced = swept / np.maximum(variation, 1) * (variation > _UNIFORM * sizes[last])
    errors = swept.max(axis=0) / np.maximum(sizes[last], 1)
    return ErrorBounds(errors[cells], float(min(misplaced[:, cells].max(), max(grid.shape))))


def _has_pinned_jump(model: Model, state: np.ndarray) -> bool:
    """Return whether a density has a jump at which D, such as ρ (1 − ρ), vanishes on both sides.

    A face takes the mean of its sides, so nothing crosses on any grid, though the equation's flux
    is not zero. The jump may lie within a site, so the sides are two sites apart.
    """
    for axis, sites in enumerate(model.grid.shape, 1):
        ahead = state.take(np.minimum(np.arange(sites) + 2, sites - 1), axis)
        for row in range(len(model.names)):
            with np.errstate(all="ignore"):
                left, right, between = (
                    _coefficients(model, sample, model.times[-1], row)[0]
                    for sample in (state, ahead, (state + ahead) / 2)
                )
            is_a_step = np.abs(ahead - state)[row] > state[row].max() / 10
            if (is_a_step & (left + right < _UNIFORM * between)).any():
                return True
    return False


def _has_degenerate_wall(model: Model) -> bool:
    """Return whether a diffusion of the place alone is 0 on a wall that has a fixed density.

    The grids may then converge only logarithmically, which Richardson's estimate does not show.
    """
    grid, places = model.grid, model.grid.variables()
    for cells in model.populations:
        law = cells.diffusion
        if not (isinstance(law, Formula) and law.names <= set(places)):
            continue
        for axis, side, _ in (wall for wall in cells.walls if wall[0] < len(grid.axes)):
            end = places[grid.axes[axis]].take([-side], axis)
            on_wall = law(places | {grid.axes[axis]: end + (side - 0.5) * grid.spacing})
            beside = law(places | {grid.axes[axis]: end})
            if np.abs(on_wall).max() < _UNIFORM * beside.max():
                return True
    return False


def _may_have_fronts(model: Model, start: np.ndarray) -> bool:
    """Return whether an uneven start, or a position-dependent event or influx, makes fronts."""
    laws = [law for event in model.events for _, law in (*event.survival, *event.set)]
    laws += [
        term.law for population in model.populations for term in terms_of(population, Kind.INFLUX)
    ]
    is_uneven = any(np.ptp(row) > row.max() / 2 for row in start[: len(model.names)])
    return is_uneven or any(law.names & set(model.grid.axes) for law in laws)


def _can_invade(model: Model, state: np.ndarray) -> bool:
    """Return whether sparse cells multiply, as in a pulled front, at the first or last time."""
    sparse, count = state.copy(), len(model.names)
    sparse[:count] *= 1e-3
    with np.errstate(all="ignore"):
        values = [model.variables(sparse, time) for time in model.times[:: len(model.times) - 1]]
        return any(
            (law(variables) > 0).any() for law in model.rate_laws[:count] for variables in values
        )


def _half_cleared(model: Model, state: np.ndarray) -> np.ndarray:
    """Return a copy of the state with no cells in the lower half of the first axis.

    The new edge stands in for fronts that are gone by the end, which on coarse grids may be far too
    soon.
    """
    cleared = state.copy()
    cleared[: len(model.names), : model.grid.shape[0] // 2] = 0
    return cleared


def _misses_a_feature(model: Model) -> bool:
    """Return whether a stripe or a peak in some formula seems to fall between the boxes' centres.

    The parts of formulas that read only the place are compared there and at seeded random points.
    """
    grid, axes = model.grid, set(model.grid.axes)
    parts = {Formula(part) for law in model.formulas if law.names & axes for part in law.parts()}
    if not (parts := {part for part in parts if part.names and part.names <= axes}):
        return False
    rng, half, boxes = np.random.default_rng(0), grid.spacing / 2, grid.variables(model.pde.refine)
    points = {
        axis: rng.uniform(x[0] - half, x[-1] + half, _POINTS)
        for axis, x in grid.coordinates().items()
    }
    for part in parts:
        # Beyond the end sites a formula may have no value.
        values, on_boxes = (found[np.isfinite(found)] for found in (part(points), part(boxes)))
        if not (values.size and on_boxes.size):
            continue
        true, seen = (np.abs(sampled - np.median(values)) for sampled in (values, on_boxes))
        if true.sum() > _ENOUGH * true.max() and seen.mean() < (1 - _ALIKE) * true.mean():
            return True
    return False


def _face_sums(model: Model, state: np.ndarray, time: float, axis: int) -> np.ndarray:
    """Return three sums over the faces along `axis`, with shape (3, row).

    They are each row's total variation, the part of it where √(D / r) is less than a box, and the
    amount that such unresolved fronts could sweep over in the run.
    """
    grid, sites = model.grid, model.grid.shape[axis]
    following = np.append(np.arange(1, sites), 0 if grid.periodic[axis] else sites - 1)
    ahead = state.take(following, axis + 1)
    found = []
    for row, steps in enumerate(np.abs(ahead - state) * grid.volumes):
        with np.errstate(all="ignore"):
            spread, rate = _coefficients(model, (state + ahead) / 2, time, row)
            box = grid.spacing / model.pde.refine
            thin = (spread > 0) & (spread < rate * box**2)
            # The lattice's Fisher speed is below this, and the equation's 2 √(D r) is below that.
            speed = 2 * rate * box / np.maximum(np.log(rate * box**2 / spread), 1)
            is_a_front = np.abs(ahead - state)[row] > _STEEP * np.maximum(state, ahead)[row]
            travel = np.where(thin & is_a_front, speed * model.times[-1], 0)
        found.append([steps.sum(), (steps * thin).sum(), np.nansum(steps * travel) / grid.spacing])
    return np.transpose(found)


def _coefficients(
    model: Model, state: np.ndarray, time: float, row: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a row's effective diffusion coefficient D and reaction rate r on each site.

    At an equilibrium the net rate is 0, so r is also evaluated with the row halved. For a
    population, D is its diffusion coefficient plus its mobility times the highest pressure. r is an
    absolute value.
    """
    member, halved = model.members[row], state.copy()
    halved[row] /= 2
    values, halved_values = (model.variables(sample, time) for sample in (state, halved))
    spread = sum(
        term.law(values) * (np.max(values["p"]) if term.partner else 1)
        for term in terms_of(member, Kind.SPREAD, Kind.DRIFT)
        if term.key != "taxis"
    )
    rates = [model.rate_laws[row](sample) for sample in (values, halved_values)]
    if isinstance(member, ScalarField):
        rates = [member.consumption(values) / state[row], (rates[0] - rates[1]) / halved[row]]
    return np.asarray(spread), np.fmax(*np.abs(np.broadcast_arrays(*rates)))
