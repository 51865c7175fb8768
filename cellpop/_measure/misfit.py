"""Predict each observation from a model's densities, and measure the misfit to the data."""

import itertools
from functools import cached_property

import numpy as np

from cellpop._config.schema import MEASURE
from cellpop._data.observations import Observations
from cellpop._geometry.grid import Grid
from cellpop._measure.fronts import SEVERAL, Fronts, find_fronts
from cellpop._measure.own_measures import evaluate_measures
from cellpop._measure.transects import Transects, choose_transects
from cellpop._model.model import Model
from cellpop._study.domain import grid_for_data
from cellpop._study.study import Study

Rows = tuple[np.ndarray, np.ndarray]  # for each observation, the index of its time and population


class ObservationOperator:
    """The map from a model's densities to its predictions of one condition's observations.

    The observations of all `sources` are concatenated in order. `first` is the number of the first,
    among those of all conditions.
    """

    def __init__(
        self, model: Model, sources: list[Observations], study: Study, first: int = 0
    ) -> None:
        self.first, self.measures = first, study.measures
        self.model, self.sources, self.spec, self.classes = (
            model,
            sources,
            study.spec,
            study.classes,
        )
        self.observed, self.compared = (
            np.concatenate([getattr(source, name) for source in sources])
            for name in ("density", "compared")
        )

    @cached_property
    def _transects(self) -> Transects:
        return choose_transects(self.model, self.spec.front, self.spec.front_level)

    def __call__(self, state: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Return the predictions, with shape (realisation, observation).

        `state` has shape (realisation, time, populations then fields, *space). `boxes` is the same
        on a refined PDE's boxes, which measures read, or else `state` itself.
        """
        return np.hstack([self._predict(source, state, boxes) for source in self.sources])

    def _predict(self, source: Observations, state: np.ndarray, boxes: np.ndarray) -> np.ndarray:
        """Return the predictions for one source, with shape (realisation, observation)."""
        model, grid, quantity = self.model, self.model.grid, source.data.quantity
        labels, rows = np.unique(source.population, return_inverse=True)
        at = np.searchsorted(model.times, source.time), rows
        if quantity == MEASURE:
            return evaluate_measures(self.measures, labels.tolist(), model, state, boxes)[:, *at]
        density = with_total(state[:, :, : len(model.names)])
        if quantity in ("front", "gap"):
            fronts = [self._front(density, name, quantity) for name in labels.tolist()]
            return np.stack(fronts, axis=2)[:, *at]
        density = np.stack([self._density(density, name) for name in labels.tolist()], axis=2)
        if quantity == "cells":
            return (density * grid.volumes).reshape(*density.shape[:3], -1).sum(axis=-1)[:, *at]
        grid, averages = grid_for_data(source.places, grid, self.spec), model.averages
        density = density if source.data.widths else averages.binned(density)
        density = density.reshape(*density.shape[: 3 + len(grid.shape)], -1).mean(axis=-1)
        sites = [
            (source.places[axis] - centres[0]) / grid.spacing
            for axis, centres in grid.coordinates().items()
        ]
        if not source.data.widths:
            return _interpolated(
                density, at, [*itertools.starmap(averages.among_bins, enumerate(sites))]
            )
        halves = [width[source.rows] / (2 * grid.spacing) for width in source.data.widths.values()]
        cells = _in_bins(grid, density, at, sites, halves)
        if quantity == "count":
            return cells
        return cells / _in_bins(grid, grid.masked(np.ones_like(density[:1])), at, sites, halves)

    def _members(self, name: str) -> list[int]:
        """Return the density's rows that add up to `name`: a population, its classes or "total"."""
        names = self.classes[name].values if name in self.classes else [name]
        return [[*self.model.names, "total"].index(member) for member in names]

    def _density(self, density: np.ndarray, name: str) -> np.ndarray:
        return np.asarray(density[:, :, self._members(name)].sum(axis=2))

    def _front(self, density: np.ndarray, name: str, quantity: str) -> np.ndarray:
        """Return a population's front position or gap size, with shape (realisation, time).

        `quantity` is "front" or "gap". Where there are cells but no front, the position is the far
        end of the transects; with no cells it is the near end, and with several colonies NaN.
        """
        transects, count = self._transects, len(self.model.names)
        # A population's direction goes by its row. The total takes the first.
        row = self._members(name)[0] % count
        alone = np.repeat(self._density(density, name)[:, :, None], count, axis=2)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = find_fronts(alone, transects, whole=False)
        front = Fronts(*(values[:, row] for values in found))
        if quantity == "gap":
            return front.gap
        ends = np.where(front.cells > 0, transects.distance[-1], transects.distance[0])
        ends = np.where(front.status == SEVERAL, np.nan, ends)
        sign = transects.sign if name == "total" else transects.signs[row]
        return np.asarray(sign * np.where(np.isnan(front.distance), ends, front.distance))

    def misfit(self, predicted: np.ndarray) -> dict[str, float]:
        """Return the RMSE, the relative L2 misfit and the number of observations compared.

        With several sources, `relative_misfit` is the root mean square of theirs, and `rmse` is NaN
        if their quantities differ.
        """
        residuals = np.where(self.compared, predicted - self.observed, 0)
        cuts = np.cumsum([len(source.time) for source in self.sources])[:-1]
        sizes = (np.split(array, cuts) for array in (residuals, self.observed * self.compared))
        shares = [np.linalg.norm(a) / np.linalg.norm(b) for a, b in zip(*sizes, strict=True)]
        alike = len({source.data.quantity for source in self.sources}) == 1
        return {
            "rmse": float(np.sqrt(np.mean(residuals[self.compared] ** 2))) if alike else np.nan,
            "relative_misfit": float(np.sqrt(np.mean(np.square(shares)))),
            "observations": int(self.compared.sum()),
        }


def _in_bins(
    grid: Grid, density: np.ndarray, at: Rows, sites: list[np.ndarray], halves: list[np.ndarray]
) -> np.ndarray:
    """Return the number of cells in each observation's bin, by a summed-area table.

    `sites` and `halves` are the bins' centres and half-widths along each axis, in spacings.

    `at` holds each observation's index of time and of population. The result has shape
    (realisation, observation).
    """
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


def _interpolated(values: np.ndarray, at: Rows, places: list[np.ndarray]) -> np.ndarray:
    """Interpolate (realisation, time, population, *space) values multilinearly at observations.

    `at` has their indices of time and population, and `places` their coordinates along each axis,
    in spacings from the first site and clipped to the grid. The result is (realisation,
    observation).
    """
    result, shape = np.zeros((len(values), len(at[0]))), values.shape[3:]
    places = [along.clip(0, n - 1) for along, n in zip(places, shape, strict=True)]
    lows = [np.minimum(s.astype(int), n - 2) for s, n in zip(places, shape, strict=True)]
    for corner in itertools.product((0, 1), repeat=len(lows)):
        index = np.add(lows, np.array(corner)[:, None])
        weight = np.prod(1 - np.abs(index - places), axis=0)
        result += weight * np.moveaxis(values, 0, -1)[*at, *index].T
    return result


def with_total(density: np.ndarray) -> np.ndarray:
    """Return (realisation, time, population, *space) densities with their total as a last row."""
    return np.concatenate([density, density.sum(axis=2, keepdims=True)], axis=2)
