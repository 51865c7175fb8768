"""Choosing each replicate's initial profile, when the replicates were not imaged at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellpop._formatting import listed

# How far from the start a profile may be, as a part of the whole experiment. A well that is
# imaged only once may have been harvested early on purpose, so it must be much nearer.
_NEAR, _NEAR_IF_ONCE, _SUSPECT_IF_ONCE = 1 / 6, 1 / 40, 1 / 10
_SAME_ROUND = 0.9
_APART = 10


@dataclass(frozen=True)
class ReplicateAlignment:
    """Decides which replicates were imaged near enough to the time `start` to form the start."""

    images: dict[str, np.ndarray]  # each replicate's times, in order
    start: float
    duration: float  # of the study, for data that have no later profile to go by

    @cached_property
    def origins(self) -> dict[str, float]:
        """The time of the initial profile, for each replicate that has one near the start.

        It is empty unless some replicate was imaged at exactly that time.
        """
        lags = {well: abs(time - self.start) for well, time in self._nearest.items()}
        if min(lags.values(), default=1) > 0:
            return {}
        followed = any(len(self.images[well]) > 1 for well, lag in lags.items() if not lag)
        joined = {well for well, lag in lags.items() if not lag}
        once = set()
        for well, lag in lags.items():
            if lag >= _SAME_ROUND * self._interval:
                continue
            if followed and len(self.images[well]) > 1:
                joined |= {well} if lag < _NEAR * self._span else set()
            elif lag < _NEAR_IF_ONCE * self._span:
                once.add(well)
        later = min((lags[well] for well in lags.keys() - joined - once), default=np.inf)
        if _APART * max((lags[well] for well in once), default=0) < later:
            joined |= once
        return {well: time for well, time in self._nearest.items() if well in joined}

    def warnings(self) -> Iterator[str]:
        """Yield warnings of replicates that start at different times, or are left out of the start.

        Another is of times that come in bunches, which suggests replicates with no labels.
        """
        if len(set(self.origins.values())) > 1:
            yield (
                f"the replicates were imaged at different times ({_when(self.origins)}); the start "
                "is the mean of these profiles, and each replicate is timed from its own"
            )
        left_out = {well: t for well, t in self._nearest.items() if well not in self.origins}
        # Where no well is imaged twice, later wells are the design and no accident.
        if self._interval == np.inf:
            reach = _SUSPECT_IF_ONCE * self._span
            left_out = {well: t for well, t in left_out.items() if abs(t - self.start) < reach}
        if left_out:
            yield (
                f"the start leaves out replicates that have no profile near time {self.start:g} "
                f"(nearest: {_when(left_out)}); as observations they are timed from {self.start:g}"
            )
        if list(self.images) == [""] and (wells := _bunched(self.images[""])):
            yield (
                f"the times come in bunches of {wells}, and only the profile at {self.start:g} "
                "forms the start; if they are different wells, add a 'replicate' column"
            )

    @cached_property
    def _nearest(self) -> dict[str, float]:
        return {w: float(t[np.abs(t - self.start).argmin()]) for w, t in self.images.items()}

    @cached_property
    def _interval(self) -> float:
        """The shortest time from a replicate's nearest profile to another of its own."""
        gaps = [np.abs(times - self._nearest[well]) for well, times in self.images.items()]
        return float(min(gap[gap > 0].min(initial=np.inf) for gap in gaps))

    @cached_property
    def _span(self) -> float:
        span = float(np.ptp(np.concatenate(list(self.images.values()))))
        return span if self._interval < np.inf else max(span, self.duration)


def _when(times: dict[str, float]) -> str:
    return listed([f"{well} at {time:g}" for well, time in times.items()])


def _bunched(times: np.ndarray) -> int:
    """Return the number of times in each cluster, if they come in equal tight clusters; else 0."""
    gaps = np.diff(times)
    ends = np.flatnonzero(gaps > gaps.max(initial=0) / (2 * _APART))
    sizes = set(np.diff([-1, *ends, len(gaps)]).tolist())
    return size if len(sizes) == 1 and (size := sizes.pop()) > 1 else 0
