"""The exchange of cells with a wall that has a fixed density.

The wall is a neighbour half a site away, whose state never changes. There, each population or field
with a fixed value has that value, and any other has the site's own. Cells then leave and arrive by
the rule for every jump.
"""

from typing import NamedTuple

from cellpop._expressions.calculus import larger, minus, plus, times, total
from cellpop._expressions.formula import Formula, Node
from cellpop._model.model import Model, Population, row_name
from cellpop._model.terms import Kind, terms_of


class Exchange(NamedTuple):
    """The rates at which cells cross a wall, for a coupling T / V of 1."""

    leaving: Node  # per cell
    arriving: Node  # as a density


def state_on_wall(model: Model, axis: int, side: int) -> dict[str, Node]:
    """Return the trees of those variables that have another value on a wall than beside it."""
    fixed = [
        next((value.tree for *wall, value in member.walls if wall == [axis, side]), None)
        for member in model.members
    ]
    names = zip((*model.names, *model.field_names), fixed, strict=True)
    hidden = ("p", "rho", *model.grid.axes)
    state = {name: value for name, value in names if value is not None and name not in hidden}
    densities = enumerate(fixed[: len(model.names)])
    state["rho"] = total(row_name(row) if value is None else value for row, value in densities)
    return state | {"p": _at(model.pressure.tree, state)}


def _at(node: Node, state: dict[str, Node]) -> Node:
    on_wall = Formula(node).rewrite(lambda part: state.get(part) if isinstance(part, str) else None)
    return on_wall.folded().tree


def exchange(population: Population, density: Node, state: dict[str, Node]) -> Exchange:
    """Return a population's exchange with a wall that has this `density`, and `state_on_wall`."""
    spread: Node = 0.0
    outwards: Node = 0.0
    for term in terms_of(population, Kind.SPREAD, Kind.DRIFT):
        on_face = times(0.5, plus(term.law.tree, _at(term.law.tree, state)))
        if term.kind is Kind.SPREAD:
            spread = larger(on_face, 0.0)
        elif term.partner in state:
            rise = minus(state[term.partner], term.partner)
            outwards = plus(outwards, times(times(float(term.sign), on_face), rise))
    room_here, room_there = (larger(_at(population.room.tree, at), 0.0) for at in ({}, state))
    return Exchange(
        times(room_there, plus(spread, larger(outwards, 0.0))),
        times(times(density, room_here), plus(spread, larger(minus(0.0, outwards), 0.0))),
    )
