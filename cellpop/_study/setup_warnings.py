"""Warnings about set-ups that are valid, but probably not what was meant."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby

import numpy as np

from cellpop._analysis.ranges import ModelRanges
from cellpop._analysis.sampled_step_limits import SampledStepLimits, limits_of
from cellpop._analysis.steady_balance import undetermined_fields
from cellpop._config.schema import NEIGHBOUR, RANDOM, SQUARE, StudyFile
from cellpop._errors import Key
from cellpop._expressions.formula import Formula
from cellpop._geometry.grid import Grid
from cellpop._methods import IBM, METHODS, PARTICLES, has_own_lattice
from cellpop._model.breakpoints import lost_span
from cellpop._model.model import Model
from cellpop._model.start import Sampled, initial_values, starting_cells
from cellpop._model.terms import Kind, fed, proliferation, terms_of
from cellpop._study.exclusion_warnings import (
    FEW_CELLS,
    broken_exclusion,
    cells_that_fit,
    wall_warnings,
)
from cellpop._study.measures import measure_warnings
from cellpop._study.mesh_warnings import laws_on_mesh, rounding_on_mesh
from cellpop._study.trait_classes import Classes

_FAR_ABOVE = 3
_MASS, _PATTERN = 0.05, 1 / 3  # relative changes by rounding that need no warning
_MANY_CELLS = 1000
_FEW_PARTICLES, _FEWEST_ON_A_SITE = 20, 4


def setup_warnings(
    ranges: ModelRanges, spec: StudyFile, classes: dict[str, Classes]
) -> Iterator[tuple[Key, str]]:
    """Yield the key and the text of each warning about a valid but suspect model.

    Of a population's `classes`, only the first that earns a warning at some key gets it. The
    rounding of their starts counts only if it changes their total.
    """
    model, whole = ranges.model, {k: name for name, group in classes.items() for k in group.values}
    said: set[Key] = set()
    for name, group in classes.items():
        starts = [one.initial for one in model.populations if one.name in group.values]
        rounded, exact = (
            sum(starting_cells(start, model.grid, way).sum() for start in starts)
            for way in (True, False)
        )
        if abs(rounded - exact) < _MASS * exact:
            said.add(("populations", name, "initial"))
    for key, text in _warnings(ranges, spec, whole):
        of_class = key[:3] if key[0] == "populations" else key
        if (shared := tuple(whole.get(str(part), part) for part in of_class)) != of_class:
            if shared in said:
                continue
            said.add(shared)
        yield key, text


def _warnings(
    ranges: ModelRanges, spec: StudyFile, whole: dict[str, str]
) -> Iterator[tuple[Key, str]]:
    model, on_lattice = ranges.model, any(map(has_own_lattice, spec.methods))
    # Homeostasis is found for equal populations, which says nothing of predators and prey.
    apart = len(model.names) > 1 and any(law.names & set(model.names) for law in model.rate_laws)
    apart |= model.has_weighted_pressure
    if ranges.homeostasis and ranges.initial_peak > ranges.homeostasis and not apart:
        start, steady = ranges.pressure(np.array([ranges.initial_peak, ranges.homeostasis]))
        if start > _FAR_ABOVE * steady > 0:
            ratio = f"{start / steady:.3g} times the homeostatic pressure"
            yield (
                ("populations",),
                f"the start is at {ratio}, so cells will first die back and spread",
            )
    later = fed(model.by_name).union(name for event in model.events for name, _ in event.set)
    is_rounded = (on_lattice or spec.pde.start == "cells") and spec.ibm.start != RANDOM
    for population in model.populations if is_rounded else ():
        if warning := _rounding_warning(population.initial, model.grid, population.name in later):
            yield ("populations", population.name, "initial"), warning
    if on_lattice and model.grid.lattice != SQUARE:
        yield from rounding_on_mesh(model) if is_rounded else ()
        yield from laws_on_mesh(model)
    yield from measure_warnings(spec, model) if spec.measures else ()
    if PARTICLES.name in spec.methods:
        yield from _few_particles(ranges)
    excluding = list(cells_that_fit(model)) if IBM.name in spec.methods else []
    yield from broken_exclusion(model, excluding)
    yield from wall_warnings(model, spec)
    if IBM.name in spec.methods and ranges.homeostasis and not excluding:
        full = max(ranges.homeostasis, ranges.supplied[0])
        cells = full * model.grid.volume
        if cells < FEW_CELLS * (1 - 1e-6):
            effect = "the IBM may hardly grow or move, and so be far from the PDE"
            remedy = _more_cells(model.grid, full, "on a full site")
            site = "a full site"
            if model.grid.radial_dimension:
                site, effect = "when full, the central shell", "the IBM is noisy near the centre"
            if any(proliferation(one).names & set(model.field_names) for one in model.populations):
                site = f"judging by the fields at the start, {site}"
            yield ("domain",), f"{site} holds {cells:.3g} cell(s), so {effect}; {remedy}"
        if cells > 1 and limits_of(ranges).one_division_passes_pole:
            cause = "one division on a full site passes the pole of the pressure law"
            remedy = "raise domain.cross_section"
            yield ("domain",), f"{cause}, which will stop the IBM; {remedy}"
    if model.needs_general_kernel:
        yield from _without_effect(model, spec, whole)
        yield from undetermined_fields(model)
        is_stepped = any(model.takes_step(METHODS[name]) for name in spec.methods)
        if is_stepped and not model.auto_step and len(model.names) > 1:
            yield from _doubtful_step(ranges)
        is_exclusive = len(excluding) == len(model.names) and model.is_event_driven(IBM)
        if (IBM.name in spec.methods and not is_exclusive) or PARTICLES.name in spec.methods:
            yield from _negative_when_crowded(SampledStepLimits(ranges))


def _doubtful_step(ranges: ModelRanges) -> Iterator[tuple[Key, str]]:
    """Warn of a stated step that is too long only if the mixture of populations changes."""
    if violation := limits_of(ranges).violation(ranges.model.step):
        yield (
            ("time", "step"),
            f"if one population comes to fill a site, {violation}; a run stops if so",
        )


def _few_particles(ranges: ModelRanges) -> Iterator[tuple[Key, str]]:
    """Yield warnings about too few particles, at the start or on a full site.

    A few cells may be meant, but not a few particles that stand for many.
    """
    model, key = ranges.model, ("particles", "per_site")
    weight, per_site = ranges.cells_per_particle, model.particles.per_site
    for population in model.populations if weight > 1 else ():
        count = initial_values(population.initial, model.grid).sum() * model.grid.volume / weight
        if 0 < count < _FEW_PARTICLES:
            enough = float(f"{per_site * min(2 * _FEW_PARTICLES / count, weight):.2g}")
            cause = (
                f"{population.name} starts as {count:.2g} particle(s), "
                "so many runs will lose it by chance"
            )
            yield key, f"{cause}; raise it to {enough:g}"
    if (
        per_site < _FEWEST_ON_A_SITE
        and weight > 1
        and any(member.mobility for member in model.populations)
    ):
        yield key, f"with {per_site:g} particle(s) on a full site, the pressure is mostly noise"


def _without_effect(
    model: Model, spec: StudyFile, whole: dict[str, str]
) -> Iterator[tuple[Key, str]]:
    """Yield (key, warning) for each part of the model that may have no effect.

    Those are events after the last saved time, pulses too short to resolve, volume filling and
    walls for cells that never move, and steady fields that are 0 everywhere. `whole` names the
    population of each class, whose keys have an effect if they have one in any class.
    """
    for number, event in enumerate(model.events):
        if late := sum(time > model.times[-1] for time in event.times):
            end = f"the last saved time, {model.times[-1]:g}"
            yield ("events", number, "at"), f"{late} of its times come after {end}, and do nothing"
    for key, law in model.laws() if model.timed_laws else ():
        if time := lost_span(law, model.times[-1]):
            cause = f"its span at t = {time:.6g} is under 1e-10 of that time, and may be lost"
            yield key, f"{cause}; use an event"
    for name, members in groupby(model.populations, lambda one: whole.get(one.name) or one.name):
        classes = list(members)
        moves = any(terms_of(one, Kind.DRIFT, Kind.SPREAD) for one in classes)
        divides = any(term.attempt for one in classes for term in terms_of(one))
        if classes[0].daughter == NEIGHBOUR and not divides:
            yield ("populations", name, "daughter"), "these cells never divide"
        if any(one.room.tree != 1 for one in classes) and not (moves or divides):
            yield ("populations", name, "room"), "it limits jumps, but these cells never move"
        if spec.populations[classes[0].name].wall_values and not moves:
            yield ("populations", name, "boundary"), "these cells never move, so none crosses"
    for field in model.fields:
        if field.steady and not field.walls and field.production.tree == 0:
            cause = "the steady field has no production and no fixed value under 'boundary'"
            yield ("fields", field.name), f"{cause}, so it is 0 everywhere"


def _negative_when_crowded(limits: SampledStepLimits) -> Iterator[tuple[Key, str]]:
    """Yield warnings about rates such as 1 - rho, which turn negative on an overfull site."""
    model = limits.ranges.model
    for population in model.populations:
        for term in (term for term in terms_of(population) if not term.signed and term.law.names):
            crowded_states = limits.crowded_states
            present = crowded_states[population.name] > 0 if term.kind is Kind.FATE else True
            if (((term.attempt or term.law)(crowded_states) < 0) & present).any():
                cause = "it turns negative on a crowded site, which would stop the IBM"
                yield ("populations", population.name, *term.place), f"{cause}; write max(..., 0)"


def _more_cells(grid: Grid, density: float, where: str) -> str:
    """Return advice on the `cross_section` that puts about 1,000 cells on a site at `density`.

    `where` ends the sentence, as "at its peak" does. A well-mixed study has no cross-section, and
    gets a reminder that its densities are numbers of cells.
    """
    if grid.size == 1:
        return "with no domain, densities are numbers of cells, and the lattice methods count them"
    section = float(f"{grid.cross_section * _MANY_CELLS / (density * grid.volume):.2g}")
    return f"domain.cross_section: {section:g} would put about {_MANY_CELLS:,} cells {where}"


@lru_cache(maxsize=16)
def _rounding_warning(initial: Formula | Sampled, grid: Grid, arrives_later: bool) -> str | None:
    """Return a warning if rounding `initial` to whole cells empties or distorts it, or else None.

    A density of 0 everywhere gets one too, unless the population `arrives_later`, from another
    population or by an event.
    """
    cells, exact = (starting_cells(initial, grid, rounded) for rounded in (True, False))
    if not exact.any():
        return None if arrives_later else "the start is 0 everywhere, so it rounds to no cells"
    if abs(cells.sum() - exact.sum()) > _MASS * exact.sum():
        change = f"changes the start's mass by {cells.sum() / exact.sum() - 1:+.0%}"
        loss = (
            f"rounding to whole cells {change}" if cells.any() else "the start rounds to no cells"
        )
        rule = (
            "a site holds density × spacing^d × cross_section cells, and " if grid.size > 1 else ""
        )
        peak = float((exact / grid.volumes).max())
        drawn = ", and ibm: {start: random} keeps the mean" if grid.size > 1 else ""
        return f"{loss}; {rule}{_more_cells(grid, peak, 'at its peak')}{drawn}"
    if grid.radial_dimension:
        return None
    occupied = cells > 0
    pattern = exact[occupied] - exact[occupied].mean()
    size = np.abs(pattern).max()
    if size > 1e-12 * exact.max() and size < 2 and cells.max() >= FEW_CELLS:
        kept = (cells[occupied] - cells.max()) @ pattern / (pattern @ pattern)
        if abs(kept - 1) > _PATTERN:
            effect = "erases" if np.ptp(cells[occupied]) == 0 else "distorts"
            return (
                f"rounding to whole cells {effect} the start's variation, which is only {size:.2g} "
                f"of a cell on a site; raise domain.cross_section to "
                f"{float(f'{grid.cross_section * 10 / size:.1g}'):g} or more, enlarge the "
                "variation, or keep it for the PDE with pde: {start: exact}"
            )
    return None
