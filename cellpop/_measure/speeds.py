"""Front speeds, their intervals, and whether they have settled."""

from typing import Any

import numpy as np

from cellpop._measure.fronts import ABSENT, EXTINCT, SEVERAL, WALL, Fronts
from cellpop._measure.statistics import Moments

MET_A_WALL = "met a wall"  # how a speed's note starts if the wall has held the front back
# Changes between the two windows, as shares of the speed: one that counts as none, and the most
# that the IBM's noise can excuse.
_STEADY, _EXCUSABLE = 0.005, 0.02
_LEFT_BEHIND = 10  # an edge has run ahead if it has gone this many times as far as the front
_STILL = 0.05  # of a spacing: a front that moves less in the last window stands still


def slope(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the least-squares slope of `values` against `times`, along the last axis."""
    centred = times - times.mean()
    return ((values - values[..., :1]) * centred).sum(axis=-1) / (centred**2).sum()


def last_quarter(times: np.ndarray) -> slice:
    """Return the slice of `times` from that nearest 3/4 of the run; it holds two times or more."""
    return slice(int(np.abs(times[:-1] - 0.75 * times[-1]).argmin()), None)


class Speeds:
    """The running statistics of front speeds, and the test of whether they have settled.

    A realisation's speed is the slope of its front over the last quarter of the run, and is
    compared with that over the quarter before. `random` allows for noise, and `closes` says that
    the front ends by closing a gap, not at a wall.
    """

    def __init__(
        self, times: tuple[float, ...], spacing: float, random: bool, closes: bool = False
    ) -> None:
        self.end = "closed the gap" if closes else MET_A_WALL
        self.times, self.random = np.array(times), random
        self.standstill = _STEADY * spacing / times[-1]
        self.late = last_quarter(self.times)
        middle = self.late.start
        self.least = _STILL * spacing / (times[-1] - times[middle])
        self.early = None
        if middle:
            self.early = slice(
                int(np.abs(self.times[:middle] - 0.5 * times[-1]).argmin()), middle + 1
            )
        self.speed, self.change, self.lead = Moments(), Moments(), Moments()
        self.spacing = spacing
        self.realisations = 0
        self.faults: Any = 0

    def _slope(self, distance: np.ndarray, window: slice) -> np.ndarray:
        return slope(self.times[window], distance[..., window])

    def add(self, fronts: Fronts) -> np.ndarray:
        """Add the fronts of a batch, and return their speeds by realisation and population."""
        speed = self._slope(fronts.distance, self.late)
        self.speed.add(speed)
        edge, front = (track[..., -1] - track[..., 0] for track in (fronts.edge, fronts.distance))
        self.lead.add(edge - _LEFT_BEHIND * np.maximum(np.abs(front), self.spacing))
        self.change.add(
            speed - (self._slope(fronts.distance, self.early) if self.early else np.nan)
        )
        # Stray cells on the wall that a population is retreating from hold nothing up.
        retreats = speed < -self.least
        status, touching = fronts.status[..., self.late], fronts.touching & ~retreats[..., None]
        # Another population that arrives at the wall pushes back on this one.
        arrived = (touching & ~touching[..., :1]).any(axis=(1, 2))[:, None]
        wall = (
            touching[..., (self.early or self.late).start :].any(-1)
            | (status == WALL).any(-1)
            | arrived
        )
        faults = [*((status == code).any(-1) for code in (EXTINCT, ABSENT, SEVERAL)), wall]
        self.faults += np.sum(faults, axis=1)
        self.realisations += len(speed)
        return speed

    def values(self) -> dict[str, Any]:
        """Return the columns of speeds.csv, each with an entry for each population."""
        speed, margin = self.speed.mean, self.speed.margin
        notes = [self._why_unsettled(population) for population in range(len(speed))]
        hint = "; its edge has gone far ahead, so see front_level"
        notes = [
            note + hint if note and lead > 0 else note
            for note, lead in zip(notes, self.lead.mean, strict=True)
        ]
        return {
            "speed": speed,
            "speed_low": speed - margin,
            "speed_high": speed + margin,
            "settled": [not note for note in notes],
            "speed_note": notes,
        }

    def _why_unsettled(self, population: int) -> str:
        """Return why a population's speed has not settled, or "" if it has."""
        faults = ("extinct", "no front", "several separate colonies", self.end)
        for fault, count in zip(faults, self.faults[:, population], strict=True):
            if count:
                return fault + (
                    f" in {count} of {self.realisations} realisations"
                    if self.realisations > 1
                    else ""
                )
        speed, signed = abs(self.speed.mean[population]), self.change.mean[population]
        if speed < self.least:
            return "the front stands still"
        if self.early is None:
            return "too few saved times to tell"
        if self.change.count[population] < self.realisations:
            return "the front formed too late to tell"
        change = abs(signed) - self.standstill
        noise = self.change.margin[population] if self.random else 0.0
        if change > _STEADY * speed + noise:
            return f"still changing, by {signed:+.3g} between the last two quarters"
        # The noise of a single realisation is NaN, which leaves this test alone.
        return "still changing, or too noisy to tell" if change > _EXCUSABLE * speed else ""
