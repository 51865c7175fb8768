"""Front speeds, their intervals, and whether they have settled."""

from typing import Any

import numpy as np

from cellpop._measure.fronts import ABSENT, EXTINCT, SEVERAL, WALL, Fronts
from cellpop._measure.statistics import Moments

# Changes between the two windows, as shares of the speed: one that counts as none, and the most
# that the IBM's noise can excuse.
_STEADY, _EXCUSABLE = 0.005, 0.02
_LEFT_BEHIND = 10  # times as far as the front, or a spacing, if the edge has gone that far
_STILL = 0.05  # of a spacing: a front that moves less in the last window stands still


def slope(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By least squares, along the last axis."""
    centred = times - times.mean()
    return ((values - values[..., :1]) * centred).sum(axis=-1) / (centred**2).sum()


def last_quarter(times: np.ndarray) -> slice:
    """From the saved time nearest three quarters of the run, so that it holds at least two."""
    return slice(int(np.abs(times[:-1] - 0.75 * times[-1]).argmin()), None)


class Speeds:
    """Each realisation's slope over the last quarter of the run, and over the quarter before."""

    def __init__(
        self, times: tuple[float, ...], spacing: float, random: bool, closes: bool = False
    ) -> None:
        self.end = "closed the gap" if closes else "met a wall"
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

    def add(self, fronts: Fronts) -> None:
        speed = self._slope(fronts.distance, self.late)
        self.speed.add(speed)
        edge, front = (one[..., -1] - one[..., 0] for one in (fronts.edge, fronts.distance))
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
        faults = [*((status == one).any(-1) for one in (EXTINCT, ABSENT, SEVERAL)), wall]
        self.faults += np.sum(faults, axis=1)
        self.realisations += len(speed)

    def values(self) -> dict[str, Any]:
        speed, margin = self.speed.mean, self.speed.margin
        notes = [self._violation(population) for population in range(len(speed))]
        hint = "; its edge has gone far ahead, so see front_level"
        notes = [
            note + hint * bool(note and lead > 0)
            for note, lead in zip(notes, self.lead.mean, strict=True)
        ]
        return {
            "speed": speed,
            "speed_low": speed - margin,
            "speed_high": speed + margin,
            "settled": [not note for note in notes],
            "speed_note": notes,
        }

    def _violation(self, population: int) -> str:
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
