"""The terms of the equations, each described once.

The solvers, the step's limits, the cost estimates and the report's equations all read a model
through `terms_of`. For a row u of the state, a term with value a and sign ± adds to ∂u/∂t:

| kind     | on the lattice, in a step τ                                | in the limit     |
|----------|------------------------------------------------------------|------------------|
| PER_CELL | a cell divides with chance τ a₊, or dies with chance τ a₋  | ± a u            |
| AMOUNT   | the site gains ± τ a                                       | ± a              |
| DRIFT    | a cell jumps with chance τ (Σ ± a Δφ)₊ / χ², φ a potential | ∓ div(a u ∇φ)    |
| SPREAD   | a cell jumps to each side with chance τ a / χ²             | div(a ∇u)        |
"""

from collections.abc import Iterator, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from cellpop._input.formula import Formula, Node


class Kind(Enum):
    PER_CELL, AMOUNT, DRIFT, SPREAD = auto(), auto(), auto(), auto()


class Term(NamedTuple):
    key: str  # in a study file, and the attribute of a population or field
    kind: Kind
    sign: int = 1
    potential: str = ""  # of a drift; if empty, the key gives a value for each of some fields
    value: Any = None  # a number or a formula


TERMS = (
    Term("mobility", Kind.DRIFT, -1, "p"),
    Term("taxis", Kind.DRIFT),
    Term("diffusion", Kind.SPREAD),
    Term("growth", Kind.PER_CELL),
    Term("production", Kind.AMOUNT),
    Term("consumption", Kind.AMOUNT, -1),
)
# Their values may read the state, and not only parameters.
LOCAL_KEYS = tuple(term.key for term in TERMS if term.kind in (Kind.PER_CELL, Kind.AMOUNT))


def terms_of(member: Any) -> Iterator[Term]:
    """Of a population or a field, be it a model's or a study file's. Some may be zero."""
    for term in TERMS:
        if (value := getattr(member, term.key, None)) is None:
            continue
        if term.kind is Kind.DRIFT and not term.potential:
            yield from (term._replace(potential=k, value=v) for k, v in dict(value).items())
        else:
            yield term._replace(value=value)


def local_rate(member: Any) -> Formula:
    """The sum of what happens on a site: per cell for a population, and an amount for a field."""
    first, *others = (term for term in terms_of(member) if term.key in LOCAL_KEYS)
    total: Node = first.value.tree
    for term in others:
        total = ("+" if term.sign > 0 else "-", total, term.value.tree)
    return Formula(total) if others else first.value


class Transport(NamedTuple):
    """The coefficients of all that crosses a face between two sites."""

    mobility: np.ndarray  # (population): down the pressure
    taxis: np.ndarray  # (population, field): up each field
    diffusion: np.ndarray  # (populations then fields)

    @classmethod
    def of(cls, populations: Sequence[Any], fields: Sequence[Any]) -> "Transport":
        potentials = ["p", *(one.name for one in fields)]
        pulls = np.zeros((len(populations), len(potentials)))
        diffusion = np.zeros(len(populations) + len(fields))
        for row, member in enumerate((*populations, *fields)):
            for term in terms_of(member):
                if term.kind is Kind.DRIFT:
                    pulls[row, potentials.index(term.potential)] += term.sign * term.value
                elif term.kind is Kind.SPREAD:
                    diffusion[row] += term.value
        return cls(0.0 - pulls[:, 0], pulls[:, 1:].copy(), diffusion)

    @property
    def wandering(self) -> np.ndarray:
        """The diffusion coefficients of the populations."""
        return self.diffusion[: len(self.mobility)]
