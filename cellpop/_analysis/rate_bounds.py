"""Symbolic bounds on how fast a state can change, derived from the model's terms.

The step limits evaluate them on a sample of states, and the general kernels on the states of a run.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

from cellpop._expressions.calculus import (
    choice,
    derivative,
    larger,
    largest,
    minus,
    plus,
    shared_total,
    size,
    times,
    total,
)
from cellpop._expressions.formula import Node
from cellpop._model.model import Model, row_name
from cellpop._model.terms import Kind, proliferation, terms_of


def where_present(row: int, law: Node) -> Node:
    """Return a tree that equals `law` where the state's `row` is positive, and 0 elsewhere.

    A rate per cell means nothing where there are no cells, and need not be finite there.
    """
    return choice(("<", 0.0, row_name(row)), law)


@dataclass
class RateBounds:
    """Builds expression trees for a model's local rates, their derivatives and its stiffness.

    A `row` indexes the state: the populations, then the fields. ψ is the volume-filling factor
    `room`.
    """

    model: Model

    @cached_property
    def _rows(self) -> range:
        return range(len(self.model.populations))

    @cached_property
    def _derivatives(self) -> list[dict[str, Node]]:
        """For each state row, the derivatives of the formula variables with respect to it."""
        model, found = self.model, []
        for row, name in enumerate((*model.names, *model.field_names)):
            derivatives: dict[str, Node] = {row_name(row): 1.0}
            if name not in (*model.grid.axes, "p", "rho"):
                derivatives[name] = 1.0
            if row in self._rows:
                derivatives["rho"] = 1.0
                derivatives["p"] = derivative(model.pressure.tree, derivatives)
            found.append(derivatives)
        return found

    def slope(self, law: Node, row: int) -> Node:
        """Return the derivative of `law` with respect to a state row, also through rho and p."""
        return derivative(law, self._derivatives[row])

    def _weighted(self, row: int, law: Node) -> Node:
        """Return the tree of `law` times a population's density, or 0 where it has no cells."""
        return where_present(row, times(row_name(row), law))

    def value(self, row: int, key: str) -> Node:
        """Return the tree of a population's term with this study-file key, such as "mobility".

        An absent term is 0, except that an absent room is 1. The key must be one that takes a
        single value.
        """
        found = [term.law.tree for term in terms_of(self.model.populations[row]) if term.key == key]
        return found[0] if found else float(key == "room")

    def room(self, row: int) -> Node:
        """Return the tree of max(ψ, 0) for a population."""
        return larger(self.value(row, "room"), 0.0)

    def crowding_factor(self, row: int) -> Node:
        """Return the tree of ψ₊ + Σ ρ |∂ψ/∂ρ|, a bound on room's factor on a row's diffusion."""
        return plus(self.room(row), self._crowding(self.value(row, "room")))

    @cached_property
    def _crowding(self) -> Callable[[Node], Node]:
        """A function for the tree of Σ ρ |∂ψ/∂ρ|, which populations with the same ψ share."""

        def crowding(room: Node) -> Node:
            return shared_total(*(self._weighted(h, size(self.slope(room, h))) for h in self._rows))

        return cache(crowding)

    def inflow(self, row: int) -> Node:
        """Return the tree of a population's rate of gain of density by influx and conversion.

        A conversion is a `switch` or `divide_into` that has this population as its target.
        """
        return total([self.value(row, "influx"), *self._conversions[self.model.names[row]]])

    @cached_property
    def _conversions(self) -> dict[str, list[Node]]:
        """The trees of the density that each population gains by each conversion, by its name."""
        found: dict[str, list[Node]] = defaultdict(list)
        for source, population in enumerate(self.model.populations):
            for term in terms_of(population, Kind.FATE):
                gain = times(float(term.offspring), term.law.tree)
                found[term.partner].append(self._weighted(source, gain))
        return found

    def change(self, row: int) -> Node:
        """Return the tree of a row's time derivative without transport: reactions and inflow."""
        law = self.model.rate_laws[row].tree
        return plus(times(row_name(row), law), self.inflow(row)) if row in self._rows else law

    @cached_property
    def pressure_slope(self) -> Node:
        """The tree of the largest ∂p/∂ρ of any population."""
        return largest(self._derivatives[row]["p"] for row in self._rows)

    @cached_property
    def compression(self) -> Node:
        """The tree of Σ μ ψ ρ ∂p/∂ρ over the populations: the pressure's diffusion coefficient."""
        return total(
            self._weighted(
                h, times(times(self.value(h, "mobility"), self.room(h)), derivatives["p"])
            )
            for h, derivatives in zip(self._rows, self._derivatives, strict=False)
        )

    def stiffness(self, neighbours: float) -> Node:
        """Return the tree of half the decay rate of a checkerboard mode in the densities.

        An Euler step is stable up to its inverse. `neighbours` is 2d / χ² on a square lattice.
        """
        cell_diffusion = largest(
            times(self.value(h, "diffusion"), self.crowding_factor(h)) for h in self._rows
        )
        feedback = total(
            plus(
                self._weighted(h, size(self.slope(self.model.rate_laws[h].tree, h))),
                larger(minus(0.0, self.slope(self.inflow(h), h)), 0.0),
            )
            for h in self._rows
        )
        return plus(times(neighbours, plus(self.compression, cell_diffusion)), times(0.5, feedback))

    def exchange(self, row: int, leaving: Node, arriving: Node) -> Node:
        """Return the tree of the rate at which a wall draws a population to its own density."""
        return size(self.slope(minus(arriving, times(row_name(row), leaving)), row))

    def fates(self, *, switches: bool) -> Node:
        """Return the tree of the highest rate per cell of division plus death, in any population.

        With `switches`, the rates of switching to another population count too.
        """
        return largest(
            where_present(
                row,
                total(
                    size(term.law.tree)
                    for term in terms_of(population, Kind.PER_CELL, Kind.FATE)
                    if switches or term.offspring != 1
                ),
            )
            for row, population in enumerate(self.model.populations)
        )

    @cached_property
    def _evolving_fields(self) -> list[tuple[int, Node]]:
        """The row and the reaction of each field that is not derived."""
        fields = enumerate(self.model.fields, len(self._rows))
        return [(row, field.reaction.tree) for row, field in fields if not field.is_derived]

    @cached_property
    def turnover(self) -> Node:
        """The tree of Σ |∂(production − consumption)/∂c| over the fields c that are not steady."""
        return total(size(self.slope(law, row)) for row, law in self._evolving_fields)

    def growth(self, steepest: float) -> Node:
        """Return the tree of the fastest growth rate of a small tail or a small perturbation.

        A derivative above `steepest` is attributed to a discontinuity in a formula, and is capped.
        """
        rates = []
        for row, population in enumerate(self.model.populations):
            feedback = times(row_name(row), self.slope(self.model.rate_laws[row].tree, row))
            slope = ("min", plus(feedback, self.slope(self.inflow(row), row)), steepest)
            rate = larger(size(proliferation(population).tree), slope)
            rates.append(rate if self.model.has_diffusion else where_present(row, rate))
        for row, law in self._evolving_fields:
            cap = ("max", ("/", law, row_name(row)), steepest)
            rates.append(where_present(row, ("min", self.slope(law, row), cap)))
        return largest(rates)
