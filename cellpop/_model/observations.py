"""Measured densities to compare a model with."""

from dataclasses import dataclass

import numpy as np

from cellpop._errors import CellpopError, suggestion
from cellpop._input.densities import Densities
from cellpop._input.formula import tidy
from cellpop._model.grid import Grid


@dataclass(frozen=True)
class Observations:
    """One entry for each measured value, in a fixed order, on the model's clock."""

    data: Densities
    rows: np.ndarray
    time: np.ndarray
    population: np.ndarray  # names, or "total"
    compared: np.ndarray  # false for the profile that the model starts from

    @property
    def density(self) -> np.ndarray:
        return self.data.density[self.rows]

    @property
    def places(self) -> dict[str, np.ndarray]:
        return {axis: values[self.rows] for axis, values in self.data.places.items()}

    def check_inside(self, grid: Grid) -> None:
        self.data.require_axes(grid.axes)
        for axis, sites in grid.coordinates().items():
            reach, places = grid.spacing * (0.5 + 1e-9), self.places[axis]
            if (outside := (places < sites[0] - reach) | (places > sites[-1] + reach)).any():
                row = self.rows[outside.argmax()]
                where = f"{axis} = {self.data.places[axis][row]:g}"
                raise self.data.error(
                    row, f"{where} is outside the domain, {sites[0]:g} to {sites[-1]:g}"
                )


def observe(data: Densities, names: list[str], start: float | None) -> Observations:
    """`start` is the time of the data that the model starts from, if it starts from data."""
    labels = np.full(data.density.size, "total") if data.population is None else data.population
    known = {name.lower(): name for name in (*names, "total")} | {name: name for name in names}
    spelling = {}
    for label in np.unique(labels).tolist():
        spelling[label] = known.get(label) or known.get(label.lower())
        if not spelling[label]:
            cause = f"unknown population '{label}'{suggestion(label, names)}"
            raise data.error(int((labels == label).argmax()), cause)
    population = np.array([spelling[label] for label in labels.tolist()])
    if start is None and (data.time < 0).any():
        raise data.error(int(data.time.argmin()), "the time is before the start, 0")
    time = np.array([tidy(round(t, 10)) for t in data.time - (start or 0)])
    order = np.lexsort((data.density, *reversed(data.places.values()), time, population))
    rows = order[(time[order] >= 0) & ~np.isnan(data.density[order])]
    if not (time[rows] > 0).any():
        raise CellpopError(
            f"{data.path}: no observation is later than the start; see its 'time' column"
        )
    compared = (time[rows] > 0) | (start is None)
    return Observations(data, rows, time[rows], population[rows], compared)
