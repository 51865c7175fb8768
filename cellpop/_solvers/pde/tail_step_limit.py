"""A limit on the PDE's step that resolves diffusive tails whose growth has yet to start.

An error norm cannot see a tail, and present growth rates say nothing of later ones. A part of a
tail that will grow by N e-foldings from time t on has risen at a rate of about N / t until then. It
matters only if that is below its later growth rate, or else cells that come later outgrow it.
"""

import math

import numpy as np

from cellpop._model.breakpoints import TIME, TimeInterval
from cellpop._model.model import Model
from cellpop._model.terms import Kind, proliferation, terms_of
from cellpop._solvers.common.discretisation import NEGLIGIBLE

_TRACE = 1e-3  # of a population's peak, below which it is a tail
_MOMENTS = 5  # times in each interval at which growth rates are sampled
_MOST_E_FOLDINGS = -math.log(NEGLIGIBLE)


class TailStepLimit:
    """The rate that the PDE's steps must resolve in each interval while a diffusive tail exists.

    It is min(g, N / t), where g is the largest growth rate at low density from that interval on, N
    the number of e-foldings that remain, and t the interval's end.
    """

    def __init__(self, model: Model, highest_density: float) -> None:
        self._rows = [
            row
            for row, population in enumerate(model.populations)
            if terms_of(population, Kind.SPREAD)
        ]
        self._rates: dict[TimeInterval, float] = {}
        if self._rows:
            growth = _growth_of_traces(model, _TRACE * highest_density)
            fastest = e_foldings = 0.0
            for interval, rate in zip(model.intervals[::-1], growth[::-1], strict=True):
                fastest, e_foldings = (
                    max(fastest, rate),
                    e_foldings + rate * (interval.end - interval.start),
                )
                self._rates[interval] = min(
                    fastest, min(e_foldings, _MOST_E_FOLDINGS) / interval.end
                )

    def rate(self, interval: TimeInterval, state: np.ndarray, inside: np.ndarray) -> float:
        """Return the rate to resolve in this interval, or 0 if no diffusing population has a tail.

        `state` is padded, and `inside` is positive on its boxes. A population has a tail if its
        density on some box is at most a thousandth of its peak.
        """
        rows = (state[row, inside > 0] for row in self._rows)
        thin = any(row.min() <= _TRACE * row.max() for row in rows)
        return self._rates[interval] if thin else 0.0


def _growth_of_traces(model: Model, density: float) -> list[float]:
    """Return, for each interval, the highest growth rate on any site, at a trace `density`.

    Every population is set to that low density everywhere, and the fields to their initial values.
    The result is at least 0.
    """
    traces = np.full((len(model.populations), *model.grid.shape), density)
    variables = model.variables(np.concatenate([traces, model.initial_fields()]))
    highest = np.zeros(len(model.intervals))
    for law in map(proliferation, model.populations):
        read = {name: variables[name] for name in law.names}
        if TIME in law.names and model.has_clock:
            found = [
                max(_highest(law(read | {TIME: np.array(time)})) for time in _moments(interval))
                for interval in model.intervals
            ]
        else:
            found = [_highest(law(read))]
        highest = np.maximum(highest, found)
    return highest.tolist()


def _moments(interval: TimeInterval) -> list[float]:
    return np.linspace(
        max(interval.start, interval.earliest), min(interval.end, interval.latest), _MOMENTS
    ).tolist()


def _highest(rates: np.ndarray) -> float:
    return float(rates.max(initial=0, where=np.isfinite(rates)))
