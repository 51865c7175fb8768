"""Detects pulses: changes in a rate that are too brief or sudden for a time step, such as a dose.

A solver evaluates a rate only at the ends of its steps, so comparing two step lengths cannot reveal
a pulse that both miss. Here each site's state is interpolated linearly between two states of a run,
and that path is bisected wherever interval arithmetic cannot rule out a pulse (branch and bound).
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellpop._expressions.calculus import derivative
from cellpop._expressions.formula import Formula, Node
from cellpop._expressions.interval import interval_bounds
from cellpop._model.breakpoints import TIME
from cellpop._model.model import Model, row_name
from cellpop._model.terms import Kind, terms_of

_MOST_HALVINGS = 40
_MOST_SEGMENTS = 200_000


class MissedPulse(NamedTuple):
    """A pulse that a time step could miss: how much it matters, and when it occurs."""

    effect: float  # the relative change in a population or field that one step could miss
    fraction: float  # its position between the earlier state (0) and the later (1)


class _Source(NamedTuple):
    """A formula that changes one row of the state."""

    row: int
    law: Formula
    per_cell: bool  # or else it is an amount per unit time
    donor: int | None = None  # the row whose cells it sends here, at the rate `law` for each

    @property
    def formula(self) -> Formula:
        if self.donor is None:
            return self.law
        return Formula(("*", self.law.tree, row_name(self.donor)))


class PulseDetector:
    """Searches a run for pulses in those of a model's rates whose form allows one.

    The detector is false in a Boolean test if the model has no such rate.
    """

    def __init__(self, model: Model) -> None:
        self.model = model
        self._state = frozenset(
            {*model.names, *model.field_names, "p", "rho", TIME} - {*model.grid.axes}
        )
        self.sources = [
            source
            for source in self._sources()
            if not _is_broad(source.law.rewrite(self._within_interval, {TIME}).tree, self._state)
        ]

    def is_smooth(self) -> bool:
        """Return whether the form of every rate and event rules out a jump with the state."""
        laws = (law for event in self.model.events for _, law in (*event.survival, *event.set))
        return not self and all(_is_broad(law.tree, self._state - {TIME}) for law in laws)

    def _sources(self) -> Iterator[_Source]:
        """Yield each reaction, influx, arrival from another population and time-varying movement.

        Steady fields' reactions are left out, and a coefficient of movement is divided by the
        spacing squared, to make it a rate. Arrivals that are nothing to their donor may be all the
        cells that their new population has.
        """
        model = self.model
        for row, member in enumerate(model.members):
            if not getattr(member, "is_derived", False):
                yield _Source(row, model.rate_laws[row], row < len(model.names))
            for term in terms_of(member):
                if term.kind is Kind.INFLUX:
                    yield _Source(row, term.law, False)
                elif term.kind is Kind.FATE and term.partner:
                    yield _Source(model.names.index(term.partner), term.law, False, row)
                elif term.moves and TIME in term.law.names:
                    yield _Source(row, Formula(("/", term.law.tree, model.grid.spacing**2)), True)

    def _within_interval(self, node: Node) -> Node | None:
        """Return a stand-in for a subtree that reads only the time, or None for any other subtree.

        Between breakpoints such a subtree is constant or monotonic, so 1 or t has the same
        character.
        """
        if not self.model.has_clock or Formula(node).names != {TIME}:
            return None
        return 1.0 if derivative(node, {TIME: 1.0}) == 0 else TIME

    def __bool__(self) -> bool:
        return bool(self.sources)

    def search(
        self,
        states: tuple[np.ndarray, np.ndarray],
        times: tuple[float, float],
        step: float,
        least: float,
        *,
        peaks_only: bool,
    ) -> MissedPulse | None:
        """Return the largest pulse found between two states whose effect exceeds `least`, or None.

        The states are (row, *space), at two `times` in one interval, and `step` is the solver's
        time step. With `peaks_only`, a rate must return within two steps to count, as an adaptive
        solver does notice a lasting change. That always holds of arrivals, whose lasting change
        shows in any comparison of two steps.
        """
        before, after = map(self._variables, states, times)
        duration, found = times[1] - times[0], []
        with np.errstate(all="ignore"):
            for source in self.sources:
                size = np.maximum(states[0][source.row], states[1][source.row]).ravel()
                share = size if source.per_cell else np.ones_like(size)
                weight = share * duration / (size.max() or 1e-100)
                path = _Path(source.formula, before, after, weight)
                must_return = peaks_only or source.donor is not None
                found.append(path.search(min(step / duration, 1), least, must_return))
        return max(filter(None, found), default=None)

    def _variables(self, state: np.ndarray, time: float) -> dict[str, np.ndarray]:
        values = self.model.variables(state, time)
        return {name: np.broadcast_to(v, state.shape[1:]).ravel() for name, v in values.items()}


class _Path(NamedTuple):
    """One formula along the straight path from each site's earlier variables to its later ones."""

    law: Formula
    before: dict[str, np.ndarray]
    after: dict[str, np.ndarray]
    weight: np.ndarray  # at each site, the effect of a unit change in the law all along the path

    def _at(self, sites: np.ndarray, fraction: np.ndarray) -> dict[str, np.ndarray]:
        """Return the law's variables at flat indices `sites`, a `fraction` along the path."""
        fraction, ends = fraction.clip(0, 1), (self.before, self.after)
        pairs = {name: [end[name][sites] for end in ends] for name in self.law.names}
        return {name: a + fraction * (b - a) for name, (a, b) in pairs.items()}

    def search(self, step: float, least: float, peaks_only: bool) -> MissedPulse | None:
        """Bisect the path for a pulse whose effect exceeds `least`, and return it or None.

        `step` is the time step as a fraction of the path, and `peaks_only` is as in
        `PulseDetector.search`. The search ends at the first depth that shows any pulse, and gives
        the largest effect and the earliest position found there.
        """
        sites = np.flatnonzero(self.weight)
        starts, length = np.zeros(len(sites)), 1.0
        for _ in range(_MOST_HALVINGS):
            at_start, at_end = self._at(sites, starts), self._at(sites, starts + length)
            ranges = {
                k: (np.minimum(v, at_end[k]), np.maximum(v, at_end[k])) for k, v in at_start.items()
            }
            low, high = interval_bounds(self.law.tree, ranges)
            variation = (
                _overshoot(low, high, self.law(at_start), self.law(at_end))
                if peaks_only
                else high - low
            )
            possible = variation * self.weight[sites] * min(length, step)
            candidates = np.flatnonzero(possible > least)
            candidates = candidates[
                np.argsort(-possible[candidates], kind="stable")[:_MOST_SEGMENTS]
            ]
            if not candidates.size:
                break
            length /= 2
            sites, middles = sites[candidates], starts[candidates] + length
            offset = step if peaks_only else step / 2
            left, middle, right = (
                self.law(self._at(sites, middles + shift)) for shift in (-offset, 0, offset)
            )
            change = _overshoot(middle, middle, left, right)
            change = change if peaks_only else np.maximum(change, 0) + np.abs(right - left)
            effect = np.nan_to_num(change * self.weight[sites] * step, posinf=0)
            if (effect > least).any():
                return MissedPulse(float(effect.max()), float(middles[effect > least].min()))
            sites, starts = np.tile(sites, 2), np.concatenate([middles - length, middles])
        return None


def _overshoot(
    low: np.ndarray, high: np.ndarray, first: np.ndarray, second: np.ndarray
) -> np.ndarray:
    """Return how far [low, high] extends outside the interval between `first` and `second`.

    The result is negative if it lies strictly inside.
    """
    return np.maximum(high - np.maximum(first, second), np.minimum(first, second) - low)


@lru_cache(maxsize=4096)
def _is_broad(node: Node, state: frozenset[str]) -> bool:
    """Return whether an expression's form rules out a narrow peak in the variables `state`.

    This holds for polynomials, Hill functions, exponentials, and the atan or tanh of pressure or
    density.
    """
    if not isinstance(node, tuple) or not (reads := Formula(node).names & state):
        return True
    operation, *operands = node
    if operation == "/":
        return _is_broad(operands[0], state) and _is_monotonic(operands[1], state)
    if operation in ("+", "-", "*"):
        return all(_is_broad(operand, state) for operand in operands)
    if operation in ("atan", "tanh") and reads <= {"p", "rho"}:
        return _is_monotonic(operands[0], state)
    smooth = operation in ("**", "exp", "log", "log2", "log10", "sqrt")
    return smooth and all(_is_monotonic(operand, state) for operand in operands)


def _is_monotonic(node: Node, state: frozenset[str]) -> bool:
    """Return whether an expression's form shows it to be monotonic in the variables `state`.

    It must increase with all of them, or apply only arithmetic with constants to such a part.
    """
    if not isinstance(node, tuple) or not Formula(node).names & state or _is_increasing(node):
        return True
    varying = [operand for operand in node[1:] if Formula(operand).names & state]
    return (
        node[0] in ("+", "-", "*", "/") and len(varying) == 1 and _is_monotonic(varying[0], state)
    )


@lru_cache(maxsize=4096)
def _is_increasing(node: Node) -> bool:
    """Return whether a tree has only non-negative constants, sums, products and fixed powers.

    Division by a constant is allowed too. Such an expression never decreases in a non-negative
    variable.
    """
    if not isinstance(node, tuple):
        return isinstance(node, str) or node >= 0
    by_constant = node[0] in ("/", "**") and isinstance(node[2], float)
    return (by_constant or node[0] in ("+", "*")) and all(map(_is_increasing, node[1:]))
