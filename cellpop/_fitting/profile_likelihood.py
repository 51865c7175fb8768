"""Profile-likelihood intervals, from fitting again with one unknown held at other values.

The "distance" here is the profile t statistic √(ν (S / S₀ − 1)) of Bates and Watts (1988), for the
sums of squares S and ν degrees of freedom. In a linear model it has Student's distribution, so the
interval is where it is under t. With several sources the limit is higher
(`confidence_intervals.py`).
"""

import math
from typing import Any

import numpy as np

from cellpop._fitting.optimise import descend
from cellpop._fitting.problem import Problem

_RISE, _BEYOND, _CLOSE = 0.7, 1.2, 0.02  # of the distance: at each step, past t, and to t
_MOST_STEPS, _REFINEMENTS, _LONGEST = 16, 4, 0.15


class _Profile:
    """The profile likelihood of one unknown. A `place` is its value, scaled from 0 to 1."""

    def __init__(
        self, problem: Problem, estimates: dict[str, list[float]], name: str, limit: float
    ) -> None:
        known = [other for other in problem.names if math.isfinite(estimates[other][0])]
        self.problem, self.name, self.index = problem.with_only(known), name, known.index(name)
        self.best = self.problem.unit([estimates[other][0] for other in known])
        residuals = self.problem.residuals(self.best)
        assert residuals is not None
        self.least = self.lowest = max(float(residuals @ residuals), 1e-300)
        self.limit = limit
        self.found = {float(self.best[self.index]): (0.0, self.best)}

    def value(self, place: float) -> float:
        """Return the unknown's value at a scaled `place`."""
        return float(self.problem.values(np.full(len(self.best), place))[self.name])

    def distance(self, place: float) -> float:
        """Return the profile t statistic with the unknown held at `place`; NaN if the model fails.

        The other unknowns are fitted again, from their values at the nearest place that is known.

        The result is recorded in `found`, and the least sum of squares so far in `lowest`.
        """
        nearest = self.found[min(self.found, key=lambda other: abs(other - place))][1]
        others = [name for name in self.problem.names if name != self.name]
        rest = self.problem.with_only(others, {self.name: self.value(place)})
        unit = np.delete(nearest, self.index)
        if (residuals := rest.residuals(unit)) is None:
            return math.nan
        if others:
            minimum = descend(rest, unit, 1e-5)
            unit, residuals = minimum.unit, minimum.residuals
        self.lowest = min(self.lowest, squares := float(residuals @ residuals))
        distance = math.sqrt(self.problem.freedom * max(squares / self.least - 1, 0))
        self.found[place] = distance, np.insert(unit, self.index, place)
        return distance

    def end(self, side: int, step: float) -> float:
        """Return the lower (`side` = -1) or upper (+1) end of the interval, as a parameter value.

        It steps outwards, first by `step`, and refines the crossing by regula falsi. The end is NaN
        if the distance stays under its limit up to the bound, or up to a failure of the model.
        """
        trail = [(float(self.best[self.index]), 0.0)]
        while len(trail) <= _MOST_STEPS and trail[-1][1] < _BEYOND * self.limit:
            place = float(np.clip(trail[-1][0] + side * min(step, _LONGEST), 0, 1))
            if place == trail[-1][0] or math.isnan(distance := self.distance(place)):
                break
            step *= float(np.clip(_RISE / max(distance - trail[-1][1], 1e-9), 0.5, 3))
            trail.append((place, distance))
        if trail[-1][1] < self.limit:
            return math.nan
        last = max(i for i, (_, distance) in enumerate(trail) if distance < self.limit)
        inner, outer = trail[last : last + 2]
        for _ in range(_REFINEMENTS):
            place = float(np.interp(self.limit, *np.transpose([inner, outer])[::-1]))
            if not abs((distance := self.distance(place)) - self.limit) > _CLOSE:
                break
            inner, outer = (
                ((place, distance), outer) if distance < self.limit else (inner, (place, distance))
            )
        return self.value(place)


def profile(problem: Problem, best: dict[str, Any], name: str) -> dict[str, Any]:
    """Return the profile likelihood of the unknown `name`, about the `best_fit` result `best`.

    The result has the 95% `interval`, the `curve` as pairs of value and profile t statistic, that
    statistic's `limit` at the interval's ends, and any `warnings`. An end that is not found is NaN.
    """
    if math.isnan(limit := best["limits"][name]):
        return {"interval": [math.nan] * 2, "curve": [], "limit": math.nan, "warnings": []}
    profiler, high = _Profile(problem, best["estimates"], name, limit), best["estimates"][name][2]
    reach = (
        profiler.problem.unit([high] * len(profiler.best))[profiler.index]
        - profiler.best[profiler.index]
    )
    step = max(reach / 3, 1e-6) if math.isfinite(reach) else 0.01
    interval = [float(f"{profiler.end(side, step):.6g}") for side in (-1, 1)]
    warnings = []
    if sides := [w for w, end in zip(("lower", "upper"), interval, strict=True) if math.isnan(end)]:
        cause = "within its bounds, or where the model runs"
        warnings.append(
            f"{name} is not identifiable: its profile has no {' and no '.join(sides)} limit {cause}"
        )
    if profiler.problem.freedom * (1 - profiler.lowest / profiler.least) > 0.1:
        warnings.append(
            f"the profile of {name} found a better fit than the estimates; try more starts"
        )
    curve = [[profiler.value(place), profiler.found[place][0]] for place in sorted(profiler.found)]
    return {"interval": interval, "curve": curve, "limit": profiler.limit, "warnings": warnings}
