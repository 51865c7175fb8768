"""The search for the value of a parameter at which the answer turns, or an output crosses a level.

Each value lies on one side, or on neither if noise leaves that open. Equally spaced values are
tried first. If the side changes once among them, the bracket around the change is narrowed. A
random output's threshold is then estimated from fresh values within the bracket.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cellpop._columns import NO, UNCLEAR, YES
from cellpop._formatting import counted, listed
from cellpop._measure.outputs import Estimate
from cellpop._measure.statistics import at_risk, risk_of_look, student, wilson
from cellpop._methods import METHODS
from cellpop._study.measures import DISCREPANCY
from cellpop._study.sweep import Point, number, spread
from cellpop._study.sweep_checks import FITTED_VALUES, STEP_VALUES, STEPS
from cellpop._sweeps.calibration import inverse_regression
from cellpop._sweeps.trials import History, Outcome, has_clear_answer, is_precise
from cellpop._text import plain_name

ONE, NONE, SEVERAL = "one", "none", "several"
BRACKETED = "The interval is from the last clear value on one side to the first on the other."
DOUBTFUL = "The output is doubtful near a crossing"
_PRECISION = 0.01  # of the parameter's value
_STRICTER = 5  # a side's risk is so many times under an interval's, as a search tests many values
_EDGE = 0.25  # of the stretch of open values: a gap beside it that is not worth halving


class Crossing(NamedTuple):
    """The columns of thresholds.csv after `method`."""

    threshold: float = np.nan
    threshold_low: float = np.nan
    threshold_high: float = np.nan
    crossings: str = UNCLEAR
    threshold_note: str = ""


class Search:
    """The search for one method's threshold, at the point `others` of any other sweep.

    Places are fractions of the searched range, on its own scale. `tried` has the outcome at each.
    An output that `is_share` is 0 or 1 in each realisation.
    """

    def __init__(self, history: History, others: Point, method: str, is_share: bool) -> None:
        assert history.spec.threshold
        self.history, self.others, self.method = history, others, method
        self.is_share, self.is_random = is_share, METHODS[method].random
        self.asked = history.spec.threshold
        self.name, self.output = (
            plain_name(self.asked.parameter),
            plain_name(self.asked.output or ""),
        )
        self.level = number(self.asked.value, ("threshold", "value")) if self.asked.value else 0.0
        self.tried: dict[float, Outcome] = {}

    def run(self) -> Crossing:
        """Return the crossing, or raise `Pending` if it needs further trials."""
        self._try(np.linspace(0, 1, self.asked.count).tolist())
        for _ in range(STEPS):
            if len(self._brackets()) > 1:
                self._confirm()
            if len(brackets := self._brackets()) != 1 or not (places := self._inside(*brackets[0])):
                break
            self._try(places)
        self._confirm()
        if not (brackets := self._brackets()):
            return self._no_crossing()
        if len(brackets) > 1:
            where = listed([f"between {self._span(*ends, 'and')}" for ends in brackets])
            note = (
                f"It crosses at least {len(brackets)} times: {where}. Search one range at a time."
            )
            note = " ".join([note, *self._doubts(brackets)])
            return Crossing(crossings=SEVERAL, threshold_note=note)
        return self._estimate(*brackets[0])

    def _value(self, place: float) -> float:
        return spread(self.asked, np.array([place]), ("threshold",))[0]

    def _span(self, low: float, high: float, word: str = "to") -> str:
        ends = dict.fromkeys(f"{self._value(place):.4g}" for place in (low, high))
        return f" {word} ".join(ends)

    def _points(self, places: list[float]) -> list[Point]:
        return [{self.name: self._value(place)} | self.others for place in places]

    def _confirm(self) -> None:
        """Take the ends of all brackets to the cap, as a side that is told early may be wrong."""
        cap = self.history.spec.sample_sizes[-1]
        while self.is_random:
            ends = sorted({place for bracket in self._brackets() for place in bracket})
            if not (early := [place for place in ends if self.tried[place].realisations < cap]):
                return
            self._try(early, [cap])

    def _try(self, places: list[float], sizes: list[int] | None = None) -> None:
        outcomes = self.history.look(self._points(places), self._is_enough, sizes)
        self.tried = dict(sorted((self.tried | dict(zip(places, outcomes, strict=True))).items()))

    def _is_enough(self, outcome: Outcome) -> bool:
        if (precision := self.history.spec.precision) and not is_precise(outcome, precision):
            return False
        if not self.output:
            return has_clear_answer(outcome)
        is_doubtful = outcome.may_hide_outcome or not self._of(outcome).error > 0
        is_clear = bool(self._side(outcome)) and (self.is_share or not is_doubtful)
        return is_clear or not self.is_random

    def _of(self, outcome: Outcome) -> Estimate:
        return outcome.estimates[self.method][self.output or DISCREPANCY]

    def _side(self, outcome: Outcome) -> int:
        """Return 1 for a yes or an output above the level, -1 for the opposite, and else 0."""
        if not self.output:
            return {YES: 1, NO: -1}.get(outcome.answer, 0)
        value, low, high, error, count, _ = self._of(outcome)
        risk = risk_of_look(self.history.spec.sample_sizes, outcome.realisations)
        with at_risk(risk / _STRICTER):
            if not self.is_random:
                low = high = value
            elif self.is_share:
                low, high = map(float, wilson(np.array(value), max(count, 1)))
            elif error == 0 and self.output != DISCREPANCY:
                # All realisations agree, but the next may be as far off as any other value's mean.
                means = [value, *(self._of(one).value for one in self.tried.values())]
                unseen = wilson(np.zeros(()), count)[1]
                low, high = value + unseen * (
                    np.array([np.nanmin(means), np.nanmax(means)]) - value
                )
            elif self.output != DISCREPANCY:  # whose interval allows for more than noise
                low, high = value + np.array([-1, 1]) * student(count - 1) * error
        return int(low > self.level) - int(high < self.level)

    def _brackets(self) -> list[tuple[float, float]]:
        """Return the pairs of places that are on opposite sides, with only open ones between."""
        sides = [(place, side) for place, one in self.tried.items() if (side := self._side(one))]
        return [(a, b) for (a, first), (b, second) in pairwise(sides) if first != second]

    def _inside(self, low: float, high: float) -> list[float]:
        """Return the places that would narrow a bracket; none once it is as narrow as it gets."""

        def is_wide(a: float, b: float) -> bool:
            first, second = self._value(a), self._value(b)
            return second - first > _PRECISION * min(abs(first), abs(second))

        between = [place for place in self.tried if low < place < high]
        if not between:
            return np.linspace(low, high, STEP_VALUES + 2)[1:-1].tolist() * is_wide(low, high)
        least = _EDGE * (between[-1] - between[0])
        gaps = (low, between[0]), (between[-1], high)
        return [(a + b) / 2 for a, b in gaps if b - a > least and is_wide(a, b)]

    def _state(self, side: int) -> str:
        """Return a clause that says what holds on a side."""
        if not self.output:
            return f"the answer is {({1: YES, -1: NO}).get(side, UNCLEAR)}"
        where = {1: "above", -1: "below"}.get(side, "not told apart from")
        return f"{self.output} is {where} {self.level:g}"

    def _no_crossing(self) -> Crossing:
        sides = {place: self._side(outcome) for place, outcome in self.tried.items()}
        side = next((side for side in sides.values() if side), 0)
        if all(sides.values()):
            note = f"At all {len(sides)} values from {self._span(0, 1)}, {self._state(side)}."
            return Crossing(crossings=NONE, threshold_note=note)
        absent = [place for place, one in self.tried.items() if np.isnan(self._of(one).value)]
        groups = {
            self._state(side): [place for place in sides if sides[place]],
            "there is no result": absent,
        }
        groups[self._state(0)] = [p for p in sides if not sides[p] and p not in absent]
        clauses = [
            f"{state} at {counted(len(places), 'value')} ({self._span(places[0], places[-1])})"
            for state, places in groups.items()
            if places
        ]
        remedy = (
            "Allow more realisations, or widen the range" if self.is_random else "Try another range"
        )
        return Crossing(threshold_note=f"No crossing is shown: {listed(clauses)}. {remedy}.")

    def _estimate(self, low: float, high: float) -> Crossing:
        """Return the crossing within the one bracket."""
        within = [self._of(one) for place, one in self.tried.items() if low <= place <= high]
        if absent := [one for one in within if np.isnan(one.value)]:
            note = f"It changes side across values with no result ({absent[0].note})."
            return Crossing(np.nan, self._value(low), self._value(high), UNCLEAR, note)
        before, after = (self._side(self.tried[place]) for place in (low, high))
        notes = [f"At lower values {self._state(before)}, and at higher ones {self._state(after)}."]
        shares = 0.5, 0.0, 1.0
        if self.output and not self.is_random and len(within) > 3:
            notes += [f"It equals {self.level:g} over a stretch.", BRACKETED]
        elif self.output and not self.is_random:
            first, last = (one.value - self.level for one in (within[0], within[-1]))
            shares = first / (first - last), 0.0, 1.0
            notes += self._jump(low, high)
        elif self.output not in ("", DISCREPANCY) and (fitted := self._fitted(low, high)):
            shares = fitted
        else:
            cause = "Further values in it follow no smooth curve, or share their runs."
            notes += [BRACKETED] + [cause] * (self.output not in ("", DISCREPANCY))
        if outside := [
            place
            for place, one in self.tried.items()
            if not (low < place < high or self._side(one))
        ]:
            where = (
                f"{counted(len(outside), 'other value')} ({self._span(outside[0], outside[-1])})"
            )
            notes.append(f"The side is open at {where}, where it may cross again.")
        notes += self._doubts([(low, high)])
        threshold, least, most = (self._value(low + share * (high - low)) for share in shares)
        return Crossing(threshold, least, most, ONE, " ".join(notes))

    def _doubts(self, brackets: list[tuple[float, float]]) -> list[str]:
        """Return a sentence if a value in the brackets has a note, as an unsettled speed has."""
        near = (one for at, one in self.tried.items() if any(a <= at <= b for a, b in brackets))
        return [f"{DOUBTFUL} ({note})." for one in near if (note := self._of(one).note)][:1]

    def _jump(self, low: float, high: float) -> list[str]:
        """Return a sentence if a narrow bracket holds most of the change over the first one."""
        first = list(np.linspace(0, 1, self.asked.count))
        outer = max(p for p in first if p <= low), min(p for p in first if p >= high)
        a, b, c, d = (self._of(self.tried[place]).value for place in (low, high, *outer))
        is_jump = high - low < (outer[1] - outer[0]) / 10 and abs(b - a) > abs(d - c) / 2
        return [f"It jumps there, from {a:.4g} to {b:.4g}."] if is_jump else []

    def _fitted(self, low: float, high: float) -> tuple[float, float, float] | None:
        """Return a random output's crossing and its interval, as shares of the bracket, or None.

        The values are fresh, as those that set the bracket were chosen for their noise.
        """
        shares = np.linspace(0, 1, FITTED_VALUES + 2)[1:-1]
        points = self._points((low + shares * (high - low)).tolist())
        outcomes = self.history.look(points, sizes=self.history.spec.sample_sizes[-1:])
        value, _, _, error, count = np.array([self._of(one)[:5] for one in outcomes]).T
        are_independent = len({one.runs[self.method] for one in outcomes}) == len(outcomes)
        if not (are_independent and np.isfinite([value, error]).all()):
            return None
        return inverse_regression(shares, value - self.level, error, count)
