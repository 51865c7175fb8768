"""Means of independent realisations, with Student's intervals: of 95%, unless set otherwise."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

import numpy as np
from scipy.special import ndtri, stdtrit

_USUAL_RISK = 0.05
_risk = ContextVar("risk", default=_USUAL_RISK)


@contextmanager
def at_risk(chance: float) -> Iterator[None]:
    """Make every interval that is worked out inside have this chance of missing the truth."""
    token = _risk.set(chance)
    try:
        yield
    finally:
        _risk.reset(token)


def shared_risk(populations: int) -> AbstractContextManager[None]:
    """Widen the intervals inside, so that no lower limit among the `populations` is likely to miss.

    A lower limit has half the risk, so only more than two need to share it (Bonferroni).
    """
    return at_risk(_risk.get() * 2 / max(2, populations))


def risk_of_look(sizes: list[int], realisations: int) -> float:
    """Return the chance that an interval may miss, at one of several looks at a growing sample.

    The chances at all the `sizes` add up to 5% (Bonferroni), so the interval at which a point
    stops covers 95% whatever made it stop. The last look has half, as close cases end there.
    """
    earlier = len(sizes) - 1
    if not earlier:
        return _USUAL_RISK
    return _USUAL_RISK / 2 / (1 if realisations == sizes[-1] else earlier)


def unseen_chance(realisations: int) -> float:
    """Return a bound on the chance of an outcome that none of the realisations showed."""
    return float(-np.log(_risk.get() / 2) / realisations)


def student(freedom: np.ndarray | float) -> np.ndarray:
    """Return an interval's half-width in standard errors, or NaN with no degrees of freedom."""
    return np.where(freedom > 0, stdtrit(np.maximum(freedom, 1), 1 - _risk.get() / 2), np.nan)


class Moments:
    """The running mean and standard deviation of arrays, element by element and skipping NaN.

    Realisations are added one by one, so the sums do not depend on how they were batched.
    """

    def __init__(self) -> None:
        self._origin: np.ndarray | None = None

    def add(self, realisations: np.ndarray) -> None:
        """Add the samples that lie along the first axis."""
        if self._origin is None:
            # Sums of differences from the first value lose no digits to a large mean.
            self._origin = np.nan_to_num(realisations[0])
            self.count, self._sum, self._squares = np.zeros((3, *self._origin.shape))
        for values in realisations:
            difference = np.asarray(values - self._origin)
            if np.isnan(difference.sum()):
                self.count -= np.isnan(difference)
                np.nan_to_num(difference, copy=False)
            self.count += 1
            self._sum += difference
            self._squares += np.square(difference, out=difference)

    @property
    def mean(self) -> np.ndarray:
        return self._origin + self._sum / self.count

    @property
    def deviation(self) -> np.ndarray:
        """The sample standard deviation, which is NaN with under two samples."""
        variance = np.maximum(self._squares - self._sum**2 / self.count, 0) / (self.count - 1)
        return np.where(self.count > 1, np.sqrt(np.abs(variance)), np.nan)

    @property
    def margin(self) -> np.ndarray:
        """The half-width of Student's confidence interval for the mean."""
        return student(self.count - 1) * self.deviation / np.sqrt(self.count)


def wilson(share: np.ndarray, count: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Return the Wilson score interval (Wilson, 1927) for a proportion of `count` trials.

    It keeps a width when all trials end alike.
    """
    weight = ndtri(1 - _risk.get() / 2) ** 2 / count
    centre = (share + weight / 2) / (1 + weight)
    margin = np.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    return np.clip(centre - margin, 0, share), np.clip(centre + margin, share, 1)
