"""Measurements prepared for comparison with a model: on its clock, and named as it names them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cellpop._data.initial_profile import Start
from cellpop._data.label_matching import match_label
from cellpop._data.measurements import whole_columns
from cellpop._data.read import Measurements
from cellpop._errors import CellpopError, suggestion
from cellpop._expressions.formula import tidy
from cellpop._geometry.grid import Grid


@dataclass(frozen=True)
class Observations:
    """The values of one source that are not missing, timed from the model's start.

    Each array has one entry for each value, in a fixed order. `rows` indexes `data`.
    """

    data: Measurements
    rows: np.ndarray
    time: np.ndarray
    population: np.ndarray  # names, also of populations with classes, or "total"
    compared: np.ndarray  # false for the profile that the model starts from
    noise: str | None = None

    @property
    def density(self) -> np.ndarray:
        return self.data.density[self.rows]

    @property
    def places(self) -> dict[str, np.ndarray]:
        return {axis: values[self.rows] for axis, values in self.data.places.items()}

    def informative(self, noise: str) -> int:
        """Return how many values count towards the degrees of freedom of a fit.

        The initial profile does not count, and under counting noise neither do zeros. `noise` is
        the kind to assume if the source has none of its own.
        """
        values = self.density[self.compared]
        return int((values > 0).sum()) if (self.noise or noise) == "counting" else len(values)

    def check_inside(self, grid: Grid) -> None:
        """Raise an error at the first observation whose place is outside the domain."""
        if not self.data.places:
            return
        self.data.require_axes(grid.axes)
        for axis, sites in grid.coordinates().items():
            reach, places = grid.spacing * (0.5 + 1e-9), self.places[axis]
            if (outside := (places < sites[0] - reach) | (places > sites[-1] + reach)).any():
                row = self.rows[outside.argmax()]
                where = f"{axis} = {self.data.places[axis][row]:g}"
                raise self.data.error(
                    row, f"{where} is outside the domain, {sites[0]:g} to {sites[-1]:g}"
                )

    def check_bins(self, grid: Grid, bins: tuple[int, ...]) -> None:
        """Raise an error where it is in doubt what a value is an average over, as a fit needs that.

        `bins` has the sites of `compare`'s bins along each axis. A value with no bin of its own
        stands for one of those, and so must lie at its centre.
        """
        axes = zip(grid.axes, grid.origin, grid.shape, bins, strict=False)
        for axis, first, sites, width in axes if self.data.places else ():
            places = self.places[axis]
            at = (places - first) / grid.spacing + 0.5
            whole = whole_columns(axis) if width == sites else ""
            if self.data.widths:
                reach = self.data.widths[axis][self.rows] / (2 * grid.spacing)
                astray = np.maximum(at - reach, sites - at - reach) > 0.01
                astray &= width == sites and not np.ptp(places)
                cause, remedy = "is the only bin, and covers part of", "for a strip, do not average"
                cause += " an axis that compare.average takes whole"
            else:
                start = np.minimum(at, sites - 0.5) // width * width
                # A short last bin may be given by its own centre, or by that of a full one.
                centres = start + np.minimum(width, [[np.inf], [sites]] - start) / 2
                astray = (abs(at - centres).min(axis=0) > 0.05 * width) & (width > 1)
                nearest = first + (centres[1, astray.argmax()] - 0.5) * grid.spacing
                cause = f"is not the centre of a bin of 'compare', as {nearest:g} is"
                remedy = "state with 'bin' the width that the data are averaged over"
            if astray.any():
                cause = f"{axis} = {places[astray.argmax()]:g} {cause}; {remedy}"
                raise self.data.error(
                    self.rows[astray.argmax()], "; ".join(filter(None, [cause, whole]))
                )


def series_of(sources: Iterable[tuple[str, Observations]]) -> list[tuple[str, str, str]]:
    """Return each (condition, quantity, population) that is observed, once.

    `sources` are (condition, observations). The result is in their order, and then by population's
    name.
    """
    return list(
        dict.fromkeys(
            (condition, seen.data.quantity, name)
            for condition, seen in sources
            for name in np.unique(seen.population).tolist()
        )
    )


def observe(
    data: Measurements, names: list[str], starts: Mapping[str, Start], noise: str | None
) -> Observations:
    """Return measurements as observations of the populations `names`, or of their total.

    Times are counted from those of the `starts`, the populations that start from data. Missing
    values and those before the start are dropped. `noise` is the source's own kind of noise, if
    any. Raises `CellpopError` for an unknown population, a negative time with no `starts`, or if
    nothing is later than the start.
    """
    labels = np.full(data.density.size, "total") if data.population is None else data.population
    spelling = {}
    for label in np.unique(labels).tolist():
        if not (found := match_label(label, [*names, "total"])):
            cause = f"unknown population '{label}'{suggestion(label, names)}"
            raise data.error(int((labels == label).argmax()), cause)
        spelling[label] = found[-1]
    population = np.array([spelling[label] for label in labels.tolist()])
    if not starts and (data.time < 0).any():
        raise data.error(int(data.time.argmin()), "the time is before the start, 0")
    time = np.array([tidy(round(t, 10)) for t in data.time - _origins(data, population, starts)])
    order = np.lexsort((data.density, *reversed(data.places.values()), time, population))
    rows = order[(time[order] >= 0) & ~np.isnan(data.density[order])]
    if not (time[rows] > 0).any():
        raise CellpopError(f"{data.path}: no observation is later than the start; see its 'time'")
    compared = (time[rows] > 0) | (not starts)
    return Observations(data, rows, time[rows], population[rows], compared, noise)


def _origins(data: Measurements, population: np.ndarray, starts: Mapping[str, Start]) -> np.ndarray:
    """Return the time that each value is counted from: that of its replicate's initial profile."""
    common = min((start.time for start in starts.values()), default=0.0)

    def origin(name: str, well: str) -> float:
        own = [starts[name]] if name in starts else starts.values()
        return max((start.origins[well] for start in own if well in start.origins), default=common)

    keys = list(zip(population.tolist(), data.wells.tolist(), strict=True))
    origins = {key: origin(*key) for key in set(keys)}
    return np.array([origins[key] for key in keys])
