"""How fast a state can change, as formulas of that state, worked out from the model's terms.

The step's limits evaluate them on a sample of states, and both kernels on the states of a run.
"""

from dataclasses import dataclass
from functools import cached_property

from cellpop._expressions.calculus import (
    choice,
    derivative,
    larger,
    largest,
    minus,
    plus,
    size,
    times,
    total,
)
from cellpop._expressions.formula import Node
from cellpop._model.model import Model, row_name
from cellpop._model.terms import Kind, proliferation, terms_of


def where_present(row: int, law: Node) -> Node:
    """A rate per cell means nothing where there are no cells, and need not be finite there."""
    return choice(("<", 0.0, row_name(row)), law)


@dataclass
class RateBounds:
    model: Model

    @cached_property
    def _rows(self) -> range:
        return range(len(self.model.populations))

    @cached_property
    def _rises(self) -> list[dict[str, Node]]:
        """For each row, how every variable rises with it."""
        model, found = self.model, []
        for row, name in enumerate((*model.names, *model.field_names)):
            rises: dict[str, Node] = {row_name(row): 1.0}
            if name not in (*model.grid.axes, "p", "rho"):
                rises[name] = 1.0
            if row in self._rows:
                rises["rho"] = 1.0
                rises["p"] = derivative(model.pressure.tree, rises)
            found.append(rises)
        return found

    def slope(self, law: Node, row: int) -> Node:
        return derivative(law, self._rises[row])

    def _weighted(self, row: int, law: Node) -> Node:
        return where_present(row, times(row_name(row), law))

    def value(self, row: int, key: str) -> Node:
        """Of a term with one value."""
        found = [term.law.tree for term in terms_of(self.model.populations[row]) if term.key == key]
        return found[0] if found else float(key == "room")

    def room(self, row: int) -> Node:
        return larger(self.value(row, "room"), 0.0)

    def crowding_factor(self, row: int) -> Node:
        """ψ + Σ ρ |∂ψ/∂ρ|: the factor by which room speeds up spreading."""
        room = self.value(row, "room")
        slopes = (self._weighted(other, size(self.slope(room, other))) for other in self._rows)
        return plus(self.room(row), total(slopes))

    def inflow(self, row: int) -> Node:
        """The density that a population gains in unit time, other than from its own cells."""
        model, name = self.model, self.model.names[row]
        return total(
            [self.value(row, "influx")]
            + [
                self._weighted(source, times(float(term.offspring), term.law.tree))
                for source, one in enumerate(model.populations)
                for term in terms_of(one, Kind.FATE)
                if term.partner == name
            ]
        )

    def change(self, row: int) -> Node:
        """All that a row gains on its site in unit time."""
        law = self.model.rate_laws[row].tree
        return plus(times(row_name(row), law), self.inflow(row)) if row in self._rows else law

    @cached_property
    def pressure_slope(self) -> Node:
        return largest(self._rises[row]["p"] for row in self._rows)

    @cached_property
    def compression(self) -> Node:
        """Σ μ ψ ρ ∂p/∂ρ: the diffusion coefficient of the pressure."""
        return total(
            self._weighted(h, times(times(self.value(h, "mobility"), self.room(h)), rises["p"]))
            for h, rises in zip(self._rows, self._rises, strict=False)
        )

    def stiffness(self, neighbours: float) -> Node:
        """Half the decay rate of a checkerboard in the densities; `neighbours` is 2d / χ²."""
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

    def fates(self, *, switches: bool) -> Node:
        """The highest rate at which anything happens to a cell; or anything that changes their
        number."""
        return largest(
            where_present(
                row,
                total(
                    size(term.law.tree)
                    for term in terms_of(one, Kind.PER_CELL, Kind.FATE)
                    if switches or term.offspring != 1
                ),
            )
            for row, one in enumerate(self.model.populations)
        )

    @cached_property
    def _passing_fields(self) -> list[tuple[int, Node]]:
        """The rows and reactions of the fields that are not steady."""
        fields = enumerate(self.model.fields, len(self._rows))
        return [(row, one.reaction.tree) for row, one in fields if not one.steady]

    @cached_property
    def turnover(self) -> Node:
        return total(size(self.slope(law, row)) for row, law in self._passing_fields)

    def growth(self, steepest: float) -> Node:
        """The fastest growth of anything small: a tail, or a departure from a steady state.

        A slope above `steepest` is taken for a jump in a law.
        """
        rates = []
        for row, one in enumerate(self.model.populations):
            own = times(row_name(row), self.slope(self.model.rate_laws[row].tree, row))
            slope = ("min", plus(own, self.slope(self.inflow(row), row)), steepest)
            rate = larger(size(proliferation(one).tree), slope)
            rates.append(rate if self.model.has_diffusion else where_present(row, rate))
        for row, law in self._passing_fields:
            most = ("max", ("/", law, row_name(row)), steepest)
            rates.append(where_present(row, ("min", self.slope(law, row), most)))
        return largest(rates)
