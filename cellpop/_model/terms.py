"""The terms of the equations, each described once.

The general kernels, their step limits, the cost estimates and the report's equations all read a
model through `terms_of`. docs/how-to/extending.md says how to add a term.

For a row u of the state, a term with value a and sign ± adds to ∂u/∂t:

| kind     | on the lattice, in a step τ                                | in the limit            |
|----------|------------------------------------------------------------|-------------------------|
| PER_CELL | a cell divides with chance τ a₊, or dies with chance τ a₋  | a u                     |
| FATE     | with chance τ a, a cell becomes n cells of the partner     | −a u; n a u for partner |
| INFLUX   | a Poisson number of cells arrives, τ a per unit volume     | a                       |
| AMOUNT   | a field gains ± τ a                                        | ± a                     |
| DRIFT    | a cell jumps with chance τ (Σ ± a Δφ)₊ / χ², φ the partner | ∓ div(a u ∇φ)           |
| SPREAD   | a cell jumps to each side with chance τ a / χ²             | div(a ∇u)               |
| ROOM     | each of those chances is multiplied by a₊ where it leads   | a factor on the flux    |
| NONLOCAL | a field is the integral of a, or its convolution           | the same                |

Where daughters go to a neighbouring site, the value of a division is its limit, which includes the
chance of success. The rate at which the lattice tries it is then `Term.attempt`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cellpop._config.schema import NEIGHBOUR
from cellpop._errors import Key
from cellpop._expressions.calculus import choice, times
from cellpop._expressions.formula import Formula

Member = TypeVar("Member")
_ZERO = Formula(0.0)


class Kind(Enum):
    """How a term acts on the state. The module's table gives the rule and the limit of each."""

    PER_CELL, FATE, INFLUX, AMOUNT = auto(), auto(), auto(), auto()
    DRIFT, SPREAD, ROOM, NONLOCAL = auto(), auto(), auto(), auto()


class Term(NamedTuple):
    """One term of an equation: a row of the tables below, or with a `value`, a model's own term."""

    key: str  # in a study file, and the attribute of a population or field
    kind: Kind
    sign: int = 1
    partner: str = ""  # the potential of a drift, or the population that a fate leads to
    several: bool = False  # the key gives a value for each of some partners
    offspring: int = 0  # the cells that a fate leaves; with no partner, of the same population
    signed: bool = False  # its value may be negative
    value: Any = None  # a number or a formula
    attempt: Formula | None = None  # of a division into a neighbouring site: the stated rate

    @property
    def law(self) -> Formula:
        """The term's value as a formula, even if it is a number."""
        return self.value if isinstance(self.value, Formula) else Formula(float(self.value))

    @property
    def place(self) -> Key:
        """The term's key path within its population or field, such as ("switch", "green")."""
        return (self.key, self.partner) if self.several else (self.key,)

    @property
    def moves(self) -> bool:
        """Whether it is a term of transport, and not of local reaction."""
        return self.kind in (Kind.DRIFT, Kind.SPREAD, Kind.ROOM)

    @property
    def is_coefficient(self) -> bool:
        """Whether a value that reads nothing is kept as a number, which kernels take directly."""
        return self.kind in (Kind.DRIFT, Kind.SPREAD)


POPULATION_TERMS = (
    Term("mobility", Kind.DRIFT, -1, "p"),
    Term("taxis", Kind.DRIFT, several=True, signed=True),
    Term("diffusion", Kind.SPREAD),
    Term("room", Kind.ROOM, signed=True),
    Term("growth", Kind.PER_CELL, signed=True),
    Term("birth", Kind.FATE, offspring=2),
    Term("death", Kind.FATE),
    Term("switch", Kind.FATE, several=True, offspring=1),
    Term("divide_into", Kind.FATE, several=True, offspring=2),
    Term("influx", Kind.INFLUX),
)
FIELD_TERMS = (
    Term("diffusion", Kind.SPREAD),
    Term("production", Kind.AMOUNT, signed=True),
    Term("consumption", Kind.AMOUNT, -1, signed=True),
    Term("integral", Kind.NONLOCAL, signed=True),
    Term("convolve", Kind.NONLOCAL, signed=True),
)
TERMS = (*POPULATION_TERMS, *FIELD_TERMS)
# The fates that turn a cell into cells of another population.
CONVERSIONS = [term for term in TERMS if term.kind is Kind.FATE and term.several]


class HasTerms:
    """A base for immutable populations and fields, which caches the list of their terms."""

    @cached_property
    def terms(self) -> list[Term]:
        return _listed(self)


def _listed(member: Any) -> list[Term]:
    """Return a member's terms with their values, less those that are 0, or 1 for `room`."""
    terms = [
        term._replace(partner=partner, value=value)
        for term in (FIELD_TERMS if hasattr(member, "steady") else POPULATION_TERMS)
        if (given := getattr(member, term.key)) is not None
        for partner, value in (dict(given).items() if term.several else [(term.partner, given)])
        if getattr(value, "tree", value) != (term.kind is Kind.ROOM)
    ]
    if getattr(member, "daughter", "") != NEIGHBOUR:
        return terms
    return [_in_the_limit(term, member.room) for term in terms]


def _in_the_limit(term: Term, room: Formula) -> Term:
    """Return a term with any division in it multiplied by its chance of finding room."""
    if term.kind is not Kind.PER_CELL and term.offspring != 2:
        return term
    rate, chance = term.law.tree, Formula(("min", ("max", room.tree, 0.0), 1.0))
    placed = times(rate, chance.tree if chance.names else float(chance({})))
    if term.signed:
        placed = choice(("<", 0.0, rate), placed, rate)
    return term._replace(value=Formula(placed).folded(), attempt=term.law)


def terms_of(member: Any, *kinds: Kind) -> list[Term]:
    """Return the terms of a population or field that have an effect, optionally of some kinds only.

    `member` may be a model's or a study file's.
    """
    terms = member.terms if isinstance(member, HasTerms) else _listed(member)
    return [term for term in terms if term.kind in kinds] if kinds else terms


def with_laws(member: Member, change: Callable[[Term], Formula]) -> Member:
    """Return a copy of a population or field, with `change(term)` for each term's formula.

    Terms that are plain numbers stay as they are, and a division is given as it was stated.
    """
    changes: dict[str, Any] = {}
    for listed in terms_of(member):
        term = listed._replace(value=listed.attempt or listed.value)
        value = change(term) if isinstance(term.value, Formula) else term.value
        several = (*changes.get(term.key, ()), (term.partner, value))
        changes[term.key] = several if term.several else value
    return replace(member, **changes)  # type: ignore[type-var]


def _summed(parts: Iterator[tuple[int, Formula]]) -> Formula:
    """Return the sum of formulas given as (sign, formula); a sign of 0 leaves its formula out."""
    total = _ZERO
    for sign, law in parts:
        if sign > 0 and total.tree == 0:
            total = law
        elif sign:
            total = Formula(("+" if sign > 0 else "-", total.tree, law.tree))
    return total


def local_rate(member: Any) -> Formula:
    """Return the net local rate of a population, per cell, or the net reaction of a field.

    Cells that leave for another population count as lost. Cells that arrive are not included.
    """
    return _summed(
        (term.sign if term.kind is not Kind.FATE else -1 if term.partner else term.offspring - 1,
         term.law)
        for term in terms_of(member, Kind.PER_CELL, Kind.FATE, Kind.AMOUNT)
    )  # fmt: skip


def proliferation(population: Any) -> Formula:
    """Return the net rate at which one cell of a population adds to the number of all cells."""
    return _summed(
        (term.offspring - 1 if term.kind is Kind.FATE else 1, term.law)
        for term in terms_of(population, Kind.PER_CELL, Kind.FATE)
    )


def cancelling_fates(population: Any) -> Formula:
    """Return the rate per cell of the divisions and deaths that make up for each other."""
    fates = terms_of(population, Kind.FATE)
    births, deaths = (
        _summed((1, term.law) for term in fates if term.offspring == n) for n in (2, 0)
    )
    if 0 in (births.tree, deaths.tree):
        return _ZERO
    return Formula(("*", 2.0, ("min", births.tree, deaths.tree)))


def fates_in_words(populations: Sequence[Any]) -> str:
    """Return "division or death", or "division, death or switch" if any cell can switch."""
    switches = any(
        term.offspring == 1
        for population in populations
        for term in terms_of(population, Kind.FATE)
    )
    return "division, death or switch" if switches else "division or death"


def changing(populations: dict[str, Any]) -> list[str]:
    """Return the names of the populations whose cells divide, die, switch, arrive or leave."""
    local, gaining = (Kind.PER_CELL, Kind.FATE), fed(populations)
    return [
        name
        for name, population in populations.items()
        if name in gaining or terms_of(population, *local) or population.wall_values
    ]


def has_cells_on_a_wall(population: Any) -> bool:
    """Return whether some wall holds the population at a density other than 0."""
    return any(value.tree != 0 for value in population.wall_values)


def is_supplied(population: Any) -> bool:
    """Return whether cells arrive from outside, by an influx or through a wall."""
    enters = has_cells_on_a_wall(population) and terms_of(population, Kind.DRIFT, Kind.SPREAD)
    return bool(enters or terms_of(population, Kind.INFLUX))


def fed(populations: dict[str, Any]) -> set[str]:
    """Return the names of the populations that can gain cells while they have none."""
    fates = (term for one in populations.values() for term in terms_of(one, Kind.FATE))
    supplied = {name for name, population in populations.items() if is_supplied(population)}
    return supplied | {term.partner for term in fates if term.partner}


def exchange_cells(populations: dict[str, Any]) -> bool:
    """Return whether any cell can switch or divide into another population."""
    return any(
        term.partner not in ("", name)
        for name, population in populations.items()
        for term in terms_of(population, Kind.FATE)
    )


def are_coupled(populations: dict[str, Any], fields: Sequence[Any]) -> bool:
    """Return whether there are fields, or populations exchange cells or read one by its name."""
    read = {
        name
        for population in populations.values()
        for t in terms_of(population)
        for name in t.law.names
    }
    return bool(fields) or exchange_cells(populations) or not read.isdisjoint(populations)


class Transport(NamedTuple):
    """The coefficients of pressure-driven movement, taxis and diffusion, as arrays."""

    mobility: np.ndarray  # (population): down the pressure
    taxis: np.ndarray  # (population, field): up each field
    diffusion: np.ndarray  # (populations then fields)

    @classmethod
    def of(
        cls, populations: Sequence[Any], fields: Sequence[Any], size: Callable[[Formula], float]
    ) -> "Transport":
        """Collect the coefficients of populations and fields.

        `size` gives the number that stands for a coefficient which is a formula. A steady field's
        diffusion counts as 0.
        """
        potentials = ["p", *(field.name for field in fields)]
        pulls = np.zeros((len(populations), len(potentials)))
        diffusion = np.zeros(len(populations) + len(fields))
        for row, member in enumerate((*populations, *fields)):
            for term in terms_of(member, Kind.DRIFT, Kind.SPREAD):
                value = size(term.value) if isinstance(term.value, Formula) else term.value
                if term.kind is Kind.DRIFT:
                    pulls[row, potentials.index(term.partner)] += term.sign * value
                elif not getattr(member, "steady", False):
                    diffusion[row] += value
        return cls(0.0 - pulls[:, 0], pulls[:, 1:].copy(), diffusion)

    @property
    def cell_diffusion(self) -> np.ndarray:
        """The diffusion coefficients of the populations."""
        return self.diffusion[: len(self.mobility)]
