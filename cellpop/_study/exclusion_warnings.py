"""Warnings about exclusion that would not hold, and walls that would not act as expected."""

from collections.abc import Iterator

import numpy as np

from cellpop._config.schema import StudyFile
from cellpop._errors import Key
from cellpop._methods import IBM
from cellpop._model.model import HasWalls, Model, Population
from cellpop._model.terms import Kind, terms_of

FEW_CELLS = 10  # a full site with fewer is taken to be exclusion, or else is warned of
_ZOOMS, _POINTS = 4, 161  # of the search for the number of cells at which room runs out


def cells_that_fit(model: Model) -> Iterator[tuple[Population, float]]:
    """Yield each population whose room runs out at a few cells on a site, with that number."""
    for population in model.populations:
        law, names = population.room, ("rho", population.name)
        if not (model.grid.regular and law.names and law.names <= set(names)):
            continue
        counts = np.array([0.0, FEW_CELLS - 1 / 16])
        if (law(dict.fromkeys(names, counts / model.grid.volume)) < 1e-9).tolist() == [False, True]:
            for _ in range(_ZOOMS):
                counts = np.linspace(counts[0], counts[1], _POINTS)
                first = (law(dict.fromkeys(names, counts / model.grid.volume)) < 1e-9).argmax()
                counts = counts[first - 1 : first + 1]
            yield population, round(float(counts[1]), 4)


def broken_exclusion(
    model: Model, excluding: list[tuple[Population, float]]
) -> Iterator[tuple[Key, str]]:
    """Yield a warning for each way in which a site can hold more cells than its room allows.

    Also warn of a birth rate that repeats the room, and of a wall that cannot hold its density.
    """
    if not excluding:
        return
    start = model.initial_cells()
    total = start.sum(axis=0)
    for population, fit in excluding:
        key, full = ("populations", population.name), f"a site is full at {fit:g} cell(s)"
        divisions = [t for t in terms_of(population) if t.kind is Kind.PER_CELL or t.offspring == 2]
        if fit != round(fit):
            rule = "a site holds density × spacing^d × cross_section cells"
            yield (*key, "room"), f"{full}, so whole cells will overfill it; {rule}"
        elif not model.is_event_driven(IBM):
            cause = "several cells can take the last place in one synchronous step"
            yield (*key, "room"), f"{full}, but {cause}; use ibm: {{algorithm: gillespie}}"
        if any(not term.attempt for term in divisions):
            cause = "a daughter stays on her mother's site whatever its room"
            yield key, f"{full}, but {cause}; see daughter: neighbour"
        for term in divisions:
            if term.attempt and term.attempt.names & population.room.names:
                cause = "a dividing cell is on its own site, and the room already limits daughters"
                yield (*key, *term.place), f"{cause}; this rate need not fall with the density"
        is_shared = "rho" in population.room.names
        most = (total if is_shared else start[model.names.index(population.name)]).max()
        if most > fit + 1e-3:
            yield (*key, "room"), f"{full}, but one starts with {most:.4g}"
        counted = model.populations if is_shared else (population,)
        yield from _at_walls(population, counted, fit / model.grid.volume)


def _at_walls(
    population: Population, counted: tuple[Population, ...], full: float
) -> Iterator[tuple[Key, str]]:
    """Warn where the `counted` populations overfill a wall, or some of them have no value on it."""
    key = ("populations", population.name, "boundary")
    for axis, side, value in population.walls:
        values = [one.boundary[axis][side] if one.boundary else None for one in counted]
        if (total := sum(own for own in values if isinstance(own, float))) > full * 1.001:
            yield key, f"a site is full at a density of {full:g}, but a wall has {total:g} in all"
        if value.tree != 0 and None in values:
            closed = counted[values.index(None)].name
            cause = f"{closed} takes up room but does not cross this wall"
            yield key, f"{cause}, so the IBM will stay below its density; give {closed} one too"


def _open(member: HasWalls) -> set[tuple[int, int]]:
    return {(axis, side) for axis, side, _ in member.walls}


def wall_warnings(model: Model, spec: StudyFile) -> Iterator[tuple[Key, str]]:
    """Yield a warning for each population that cannot cross its walls, or not by its taxis."""
    grid, fields = model.grid, {field.name: field for field in model.fields}
    for cells in model.populations:
        if not spec.populations[cells.name].wall_values:
            continue
        key = ("populations", cells.name, "boundary")
        walls = {wall for wall in _open(cells) if not grid.inside or grid.faces_on(*wall).any()}
        if not walls:
            yield key, "no site lies beside such a wall, so no cell crosses one"
        for name in (name for name, sensitivity in cells.taxis if sensitivity):
            field = fields.get(name)
            if field and not (field.diffusion or field.is_derived) and walls - _open(field):
                cause = f"{name} has no value on this wall, so it has no slope up to it"
                yield key, f"{cause}, and no cell crosses by taxis; state its 'boundary'"
