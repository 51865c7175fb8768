"""What a model gives for each observation, and how far that is from what was observed."""

import itertools
from functools import cached_property

import numpy as np

from cellpop._data.observations import Observations
from cellpop._measure.fronts import SEVERAL, Fronts, find_fronts
from cellpop._measure.transects import Transects, choose_transects
from cellpop._model.model import Model
from cellpop._study.study import Study

Rows = tuple[np.ndarray, np.ndarray]  # for each observation, the index of its time and population


class ObservationOperator:
    """Of all the sources, one after another."""

    def __init__(
        self, model: Model, sources: list[Observations], study: Study, first: int = 0
    ) -> None:
        """`first` is the number of the first observation, among those of all conditions."""
        self.first = first
        self.model, self.sources, self.spec, self.classes = (
            model,
            sources,
            study.spec,
            study.classes,
        )
        self.observed, self.compared = (
            np.concatenate([getattr(seen, name) for seen in sources])
            for name in ("density", "compared")
        )

    @cached_property
    def _lines(self) -> Transects:
        return choose_transects(self.model, self.spec.front, self.spec.front_level)

    def __call__(self, density: np.ndarray) -> np.ndarray:
        """(realisation, time, populations then total, *space) to (realisation, observation)"""
        return np.hstack([self._of(seen, density) for seen in self.sources])

    def _of(self, seen: Observations, density: np.ndarray) -> np.ndarray:
        model, grid, quantity = self.model, self.model.grid, seen.data.quantity
        labels, rows = np.unique(seen.population, return_inverse=True)
        at = np.searchsorted(model.times, seen.time), rows
        if quantity in ("front", "gap"):
            fronts = [self._front(density, name, quantity) for name in labels.tolist()]
            return np.stack(fronts, axis=2)[:, *at]
        density = np.stack([self._density(density, name) for name in labels.tolist()], axis=2)
        if quantity == "cells":
            return (density * grid.volumes).reshape(*density.shape[:3], -1).sum(axis=-1)[:, *at]
        sites = [
            (seen.places[axis] - own[0]) / grid.spacing for axis, own in grid.coordinates().items()
        ]
        if not seen.data.widths:
            return _interpolated(density, at, sites)
        halves = [width[seen.rows] / (2 * grid.spacing) for width in seen.data.widths.values()]
        cells = self._in_bins(density, at, sites, halves)
        if quantity == "count":
            return cells
        return cells / self._in_bins(np.ones_like(density[:1]), at, sites, halves)

    def _members(self, name: str) -> list[int]:
        """The rows whose sum a name stands for."""
        own = self.classes[name].values if name in self.classes else [name]
        return [[*self.model.names, "total"].index(one) for one in own]

    def _density(self, density: np.ndarray, name: str) -> np.ndarray:
        return np.asarray(density[:, :, self._members(name)].sum(axis=2))

    def _in_bins(
        self, density: np.ndarray, at: Rows, sites: list[np.ndarray], halves: list[np.ndarray]
    ) -> np.ndarray:
        """From the cells below and to the left of each corner."""
        grid = self.model.grid
        below = np.pad(density * grid.volumes, [(0, 0)] * 3 + [(1, 0)] * len(sites))
        for axis in range(3, below.ndim):
            below = below.cumsum(axis)
        cells = np.zeros((len(density), len(at[0])))
        for sides in itertools.product((-1, 1), repeat=len(sites)):
            corner = (np.array(sites) + 0.5 + np.array(sides)[:, None] * halves).clip(0)
            if d := grid.radial_dimension:
                inner = np.floor(corner)
                corner = inner + (corner**d - inner**d) / ((inner + 1) ** d - inner**d)
            cells += np.prod(sides) * _interpolated(below, at, list(corner))
        return np.maximum(cells, 0)

    def _front(self, density: np.ndarray, name: str, quantity: str) -> np.ndarray:
        """A front that has met the wall is there, and one with no cells is where it would start."""
        lines, count = self._lines, len(self.model.names)
        # The lines know each population's direction by its row. The total takes the first.
        row = self._members(name)[0] % count
        alone = np.repeat(self._density(density, name)[:, :, None], count, axis=2)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = find_fronts(alone, lines, whole=False)
        own = Fronts(*(values[:, row] for values in found))
        if quantity == "gap":
            return own.gap
        ends = np.where(own.cells > 0, lines.distance[-1], lines.distance[0])
        ends = np.where(own.status == SEVERAL, np.nan, ends)
        sign = lines.sign if name == "total" else lines.signs[row]
        return np.asarray(sign * np.where(np.isnan(own.distance), ends, own.distance))

    def misfit(self, predicted: np.ndarray) -> dict[str, float]:
        """Of several sources, `relative_misfit` is the root mean square of theirs."""
        residuals = np.where(self.compared, predicted - self.observed, 0)
        cuts = np.cumsum([len(seen.time) for seen in self.sources])[:-1]
        sizes = (np.split(one, cuts) for one in (residuals, self.observed * self.compared))
        shares = [np.linalg.norm(a) / np.linalg.norm(b) for a, b in zip(*sizes, strict=True)]
        alike = len({seen.data.quantity for seen in self.sources}) == 1
        return {
            "rmse": float(np.sqrt(np.mean(residuals[self.compared] ** 2))) if alike else np.nan,
            "relative_misfit": float(np.sqrt(np.mean(np.square(shares)))),
            "observations": int(self.compared.sum()),
        }


def _interpolated(values: np.ndarray, at: Rows, places: list[np.ndarray]) -> np.ndarray:
    """Linearly, at places that are counted in sites."""
    result, shape = np.zeros((len(values), len(at[0]))), values.shape[3:]
    places = [along.clip(0, n - 1) for along, n in zip(places, shape, strict=True)]
    lows = [np.minimum(s.astype(int), n - 2) for s, n in zip(places, shape, strict=True)]
    for corner in itertools.product((0, 1), repeat=len(lows)):
        index = np.add(lows, np.array(corner)[:, None])
        weight = np.prod(1 - np.abs(index - places), axis=0)
        result += weight * np.moveaxis(values, 0, -1)[*at, *index].T
    return result


def with_total(density: np.ndarray) -> np.ndarray:
    """Append the sum of the populations to (realisation, time, population, *space)."""
    return np.concatenate([density, density.sum(axis=2, keepdims=True)], axis=2)
