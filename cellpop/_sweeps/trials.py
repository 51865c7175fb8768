"""A trial is a point with a number of realisations. Its outcome may call for further trials."""

import json
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from cellpop._columns import FAILED_NOTE, NO, YES
from cellpop._config.schema import StudyFile
from cellpop._measure.outputs import Estimate
from cellpop._methods import METHODS
from cellpop._study.measures import DISCREPANCY, EXTINCT_SHARE
from cellpop._study.sweep import Point

Trial = tuple[Point, int]


class Outcome(NamedTuple):
    """What was measured in one trial."""

    point: Point
    realisations: int
    answer: str
    may_hide_outcome: bool  # so that Student's intervals cannot yet be trusted
    estimates: dict[str, dict[str, Estimate]]  # by method and output
    runs: dict[str, str]  # each method's run folder; points that share one share their noise

    @classmethod
    def restored(cls, stored: list[Any]) -> "Outcome":
        """Return the outcome whose JSON form is `stored`."""
        plain = cls(*stored)
        estimates = {
            method: {name: Estimate(*row) for name, row in own.items()}
            for method, own in plain.estimates.items()
        }
        return plain._replace(estimates=estimates)

    def has_failed(self, method: str) -> bool:
        """Return whether one of the method's runs has failed."""
        return all(one.note.startswith(FAILED_NOTE) for one in self.estimates[method].values())


class Pending(Exception):
    """Raised where a decision needs trials that have not been made."""

    def __init__(self, trials: list[Trial]) -> None:
        self.trials = trials


def label_of(point: Point) -> str:
    """Return text that is the same for equal points."""
    return json.dumps(point, sort_keys=True)


class History:
    """The outcomes so far, against which a study's decisions are replayed from the start.

    So they depend only on the study, and not on what was stored or on the order of its jobs.
    `used` has the largest trial that was looked at for each point, by the point's label.
    """

    def __init__(self, spec: StudyFile, outcomes: Iterable[Outcome]) -> None:
        self.spec = spec
        self._known = {(label_of(one.point), one.realisations): one for one in outcomes}
        self.used: dict[str, Outcome] = {}

    def look(
        self,
        points: list[Point],
        is_enough: Callable[[Outcome], bool] = lambda _: True,
        sizes: list[int] | None = None,
    ) -> list[Outcome]:
        """Return each point's outcome at the first of the sample `sizes` that `is_enough`.

        A point also stops at the last size, or if a run has failed. Raises `Pending` if any
        needs a further trial.
        """
        found, missing, sizes = [], [], sizes or self.spec.sample_sizes
        for point in points:
            label = label_of(point)
            for size in sizes:
                if (outcome := self._known.get((label, size))) is None:
                    missing.append((point, size))
                    break
                if size >= self.used.get(label, outcome).realisations:
                    self.used[label] = outcome
                has_failed = any(map(outcome.has_failed, outcome.estimates))
                if size == sizes[-1] or has_failed or is_enough(outcome):
                    found.append(outcome)
                    break
        if missing:
            raise Pending(missing)
        return found


def has_clear_answer(outcome: Outcome) -> bool:
    """Return whether the answer is no, or a yes that more realisations are unlikely to overturn."""
    return outcome.answer == NO or (outcome.answer == YES and not outcome.may_hide_outcome)


def imprecise(outcome: Outcome, precision: dict[str, float]) -> list[str]:
    """Return the outputs whose interval, in any random method, is wider than `precision` asks."""

    def is_narrow(name: str, estimate: Estimate) -> bool:
        scale = 1 if name in (DISCREPANCY, EXTINCT_SHARE) else abs(estimate.value)
        # Realisations that all agree give Student's interval no width, whatever the next may do.
        return 0 < (estimate.high - estimate.low) / 2 <= precision[name] * scale

    random = [own for method, own in outcome.estimates.items() if METHODS[method].random]
    return [
        name
        for name in precision
        if not all(is_narrow(name, own[name]) for own in random if name in own)
    ]


def is_precise(outcome: Outcome, precision: dict[str, float]) -> bool:
    """Return whether every interval is as narrow as asked, and can be trusted."""
    is_doubtful = outcome.may_hide_outcome and precision.keys() - {EXTINCT_SHARE}
    return not (is_doubtful or imprecise(outcome, precision))
