"""Finds where a law changes too briefly or suddenly for a time step to follow, as a dose does.

A solver sees a law only at the ends of its steps, so no comparison of steps can show what they all
missed. Here each site goes in a straight line from one state of a run to a later one, and that
line is halved wherever interval arithmetic cannot rule out a surprise.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cellpop._expressions.calculus import derivative
from cellpop._expressions.formula import Formula, Node
from cellpop._expressions.interval import interval_bounds
from cellpop._model.breakpoints import TIME
from cellpop._model.model import Model
from cellpop._model.terms import Kind, terms_of

_MOST_HALVINGS = 40
_MOST_PIECES = 200_000


class MissedPulse(NamedTuple):
    effect: float  # the relative change in a population or field that one step could miss
    fraction: float  # of the way from the earlier state to the later


class PulseDetector:
    """Watches those of a model's laws that could hold a surprise. False if there are none."""

    def __init__(self, model: Model) -> None:
        self.model = model
        state = {*model.names, *model.field_names, "p", "rho", TIME} - set(model.grid.axes)
        # Each is its row, the law, and whether that is a rate per cell or else an amount.
        self.laws = [
            (row, law, per_cell)
            for row, law, per_cell in self._laws()
            if not _gentle(law.rewrite(self._on_a_leg).tree, state)
        ]

    def _laws(self) -> Iterator[tuple[int, Formula, bool]]:
        model = self.model
        for row, one in enumerate(model.members):
            if not getattr(one, "steady", False):
                yield row, model.rate_laws[row], row < len(model.names)
            for term in terms_of(one):
                if term.kind is Kind.INFLUX:
                    yield row, term.law, False
                elif term.moves and TIME in term.law.names:
                    yield row, Formula(("/", term.law.tree, model.grid.spacing**2)), True

    def _on_a_leg(self, node: Node) -> Node | None:
        """Between switches, a part that reads the time alone is constant or goes one way."""
        if not self.model.has_clock or Formula(node).names != {TIME}:
            return None
        return 1.0 if derivative(node, {TIME: 1.0}) == 0 else TIME

    def __bool__(self) -> bool:
        return bool(self.laws)

    def search(
        self,
        states: tuple[np.ndarray, np.ndarray],
        times: tuple[float, float],
        step: float,
        least: float,
        *,
        peaks_only: bool,
    ) -> MissedPulse | None:
        """A surprise with an effect above `least`, between two states of (row, *space) on a leg.

        With `peaks_only`, a law must come back within two steps: an adaptive solver does see a
        change that lasts.
        """
        before, after = map(self._variables, states, times)
        duration, found = times[1] - times[0], []
        with np.errstate(all="ignore"):
            for row, law, per_cell in self.laws:
                size = np.maximum(states[0][row], states[1][row]).ravel()
                share = size if per_cell else np.ones_like(size)
                path = _Path(law, before, after, share * duration / (size.max() or 1e-100))
                found.append(path.search(min(step / duration, 1), least, peaks_only))
        return max(filter(None, found), default=None)

    def _variables(self, state: np.ndarray, time: float) -> dict[str, np.ndarray]:
        values = self.model.variables(state, time)
        return {name: np.broadcast_to(v, state.shape[1:]).ravel() for name, v in values.items()}


class _Path(NamedTuple):
    law: Formula
    before: dict[str, np.ndarray]
    after: dict[str, np.ndarray]
    weight: np.ndarray  # at each site, the effect of a unit change in the law all along the path

    def _at(self, sites: np.ndarray, fraction: np.ndarray) -> dict[str, np.ndarray]:
        fraction, ends = fraction.clip(0, 1), (self.before, self.after)
        pairs = {name: [end[name][sites] for end in ends] for name in self.law.names}
        return {name: a + fraction * (b - a) for name, (a, b) in pairs.items()}

    def search(self, step: float, least: float, peaks_only: bool) -> MissedPulse | None:
        sites = np.flatnonzero(self.weight)
        starts, length = np.zeros(len(sites)), 1.0
        for _ in range(_MOST_HALVINGS):
            one, other = self._at(sites, starts), self._at(sites, starts + length)
            ranges = {k: (np.minimum(v, other[k]), np.maximum(v, other[k])) for k, v in one.items()}
            low, high = interval_bounds(self.law.tree, ranges)
            room = _beyond(low, high, self.law(one), self.law(other)) if peaks_only else high - low
            possible = room * self.weight[sites] * min(length, step)
            doubtful = np.flatnonzero(possible > least)
            doubtful = doubtful[np.argsort(-possible[doubtful], kind="stable")[:_MOST_PIECES]]
            if not doubtful.size:
                break
            length /= 2
            sites, middles = sites[doubtful], starts[doubtful] + length
            reach = step if peaks_only else step / 2
            left, middle, right = (
                self.law(self._at(sites, middles + shift)) for shift in (-reach, 0, reach)
            )
            change = _beyond(middle, middle, left, right)
            change = change if peaks_only else np.maximum(change, 0) + np.abs(right - left)
            effect = np.nan_to_num(change * self.weight[sites] * step, posinf=0)
            if (effect > least).any():
                return MissedPulse(float(effect.max()), float(middles[effect > least].min()))
            sites, starts = np.tile(sites, 2), np.concatenate([middles - length, middles])
        return None


def _beyond(low: np.ndarray, high: np.ndarray, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """How far a range sticks out of that between two values."""
    return np.maximum(high - np.maximum(one, other), np.minimum(one, other) - low)


def _gentle(node: Node, state: set[str]) -> bool:
    """True of polynomials, Hill functions, exponentials and the paper's law: all are broad."""
    if not isinstance(node, tuple) or not (reads := Formula(node).names & state):
        return True
    operation, *operands = node
    if operation == "/":
        return _gentle(operands[0], state) and _one_way(operands[1], state)
    if operation in ("+", "-", "*"):
        return all(_gentle(operand, state) for operand in operands)
    if operation in ("atan", "tanh") and reads <= {"p", "rho"}:
        return _one_way(operands[0], state)
    smooth = operation in ("**", "exp", "log", "log2", "log10", "sqrt")
    return smooth and all(_one_way(operand, state) for operand in operands)


def _one_way(node: Node, state: set[str]) -> bool:
    """Whether it is linear in one variable, or only ever rises with the state."""
    if not isinstance(node, tuple) or not Formula(node).names & state or _rises(node):
        return True
    varying = [operand for operand in node[1:] if Formula(operand).names & state]
    return node[0] in ("+", "-", "*", "/") and len(varying) == 1 and _one_way(varying[0], state)


def _rises(node: Node) -> bool:
    if not isinstance(node, tuple):
        return isinstance(node, str) or node >= 0
    by_constant = node[0] in ("/", "**") and isinstance(node[2], float)
    return (by_constant or node[0] in ("+", "*")) and all(map(_rises, node[1:]))
