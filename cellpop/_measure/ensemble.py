"""Measure one method's realisations at one point, a batch at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from cellpop._analysis.ranges import ModelRanges
from cellpop._measure.discrepancy import GROUPS
from cellpop._measure.fronts import EXTINCT, Fronts, find_fronts
from cellpop._measure.interfaces import measure_interfaces
from cellpop._measure.misfit import ObservationOperator, with_total
from cellpop._measure.modes import ModeAmplitude
from cellpop._measure.own_measures import evaluate_measures
from cellpop._measure.speeds import Speeds
from cellpop._measure.statistics import Moments, student, wilson
from cellpop._measure.transects import Transects
from cellpop._methods import IBM, METHODS, PARTICLES
from cellpop._model.model import Model
from cellpop._model.terms import fed
from cellpop._storage.netcdf_writer import REALISATIONS_PER_CHUNK
from cellpop._storage.result_chunks import ResultChunk
from cellpop._study.measures import Measure

_MOST_FRAMES, _FRAME_VALUES = 1024, 4_000_000


def _seeded_cells(model: Model) -> np.ndarray:
    """Return a marker that is positive once the start or an event has given a population cells.

    The shape is (population then total, time). It is the initial number, plus a tiny amount once an
    event has set the population, so that cells that die before any saved time count as extinct.
    With no events it is 0 throughout.
    """
    start = model.initial_cells().reshape(len(model.names), -1).sum(axis=1)
    seeded_cells = np.outer(start * bool(model.events), np.ones(len(model.times)))
    for event in model.events:
        for name, law in event.set:
            if name in model.names and law.tree != 0:
                seeded_cells[model.names.index(name), np.array(model.times) >= event.times[0]] += (
                    1e-100
                )
    return np.vstack([seeded_cells, seeded_cells.sum(axis=0)])


def _may_have_had_cells(model: Model) -> np.ndarray:
    """Return whether the start, an event or any arrivals can have given a population cells.

    The shape is (population, time). From then on a realisation with none counts as extinct, as the
    saved times cannot tell whether it ever had any.
    """
    starts = model.initial_cells().reshape(len(model.names), -1).sum(axis=1) > 0
    arrivals = np.outer(np.isin(model.names, list(fed(model.by_name))), np.array(model.times) > 0)
    return np.asarray(starts[:, None] | arrivals | (_seeded_cells(model)[:-1] > 0))


class Ensemble:
    """The running statistics of one method's realisations at one sweep point.

    Pass the runs to `absorb`, then take the results from `chunks`. `moments` has the mean and
    spread of each measured quantity, and `weight` is the number of cells that a particle stands
    for.
    """

    def __init__(
        self,
        model: Model,
        method: str,
        transects: Transects,
        observation_operator: ObservationOperator | None,
        mode_tracker: ModeAmplitude | None,
        measures: dict[str, Measure] | None = None,
    ) -> None:
        self.measures = measures or {}
        # For each batch: the speeds, the last numbers of cells, and the last measures.
        self.endings: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self.model, self.method, self.transects, self.observation_operator = (
            model,
            method,
            transects,
            observation_operator,
        )
        self.random = METHODS[method].random
        self.mode_tracker, self.realisations = mode_tracker, 0
        self.weight = ModelRanges(model).cells_per_particle if method == PARTICLES.name else 1.0
        self.moments: dict[str, Moments] = defaultdict(Moments)
        self.speeds = Speeds(
            model.times, model.grid.spacing, self.random, transects.gap is not None
        )
        self.group_sums: list[np.ndarray] = []
        self.last_frames: list[np.ndarray] = []  # final densities of the IBM's first realisations
        self.seeded_cells = _seeded_cells(model)[: len(transects.names)]
        self.may_have_had_cells = _may_have_had_cells(model)
        self.labels = {"method": method, "population": transects.names, "time": model.times}

    def absorb(
        self, runs: Iterable[np.ndarray], boxes: np.ndarray | None = None
    ) -> Iterator[ResultChunk]:
        """Add every realisation to the statistics, yielding the results of each on the way.

        Each of `runs` is a batch from `stream`. `boxes` may hold a PDE's one run on its boxes, for
        the measures. Nothing is added until the result is iterated.
        """
        waiting: list[tuple[Fronts, np.ndarray]] = []
        for run in runs:
            waiting.append(self._add(run, run if boxes is None else boxes))
            if sum(len(fronts.cells) for fronts, _ in waiting) >= REALISATIONS_PER_CHUNK:
                yield from self._single_rows(waiting)
                waiting = []
        if waiting:
            yield from self._single_rows(waiting)

    def _add(self, run: np.ndarray, boxes: np.ndarray) -> tuple[Fronts, np.ndarray]:
        """Add a batch of realisations to the statistics, and return their fronts and measures."""
        model = self.model
        populations, averaged = slice(len(model.names)), model.averages
        with_sum = with_total(run[:, :, populations])
        pressure = averaged(model.pressure_of(np.moveaxis(run[:, :, populations], 2, 0)))
        followed, with_sum = with_sum[:, :, : len(self.transects.names)], averaged(with_sum)
        density, fields = with_sum[:, :, populations], averaged(run[:, :, len(model.names) :])
        whole = self.method == IBM.name
        fronts = find_fronts(
            followed, self.transects, whole, self.seeded_cells, self.weight * self.random
        )
        cells, extinct = fronts.cells[:, populations], fronts.status[:, populations] == EXTINCT
        extinct |= (cells == 0) & self.may_have_had_cells
        cured = extinct.any(axis=1) & (extinct | (cells == 0)).all(axis=1)
        values = {
            "density": with_sum,
            "pressure": pressure,
            "distance": fronts.distance,
            "roughness": fronts.roughness,
            "gap": fronts.gap,
            "cells": np.hstack([cells, cells.sum(axis=1, keepdims=True)]),
            "extinct": np.hstack([extinct, cured[:, None]]).astype(float),
        }
        if model.fields:
            values["concentration"] = fields
        if len(model.names) > 1:
            values |= measure_interfaces(
                density,
                averaged.continuous(pressure),
                fronts.distance[:, populations],
                self.transects,
            )
        if self.observation_operator:
            values["predicted"] = self.observation_operator(run, boxes)
        measured = np.empty((*density.shape[:2], 0))
        if self.measures:
            measured = evaluate_measures(self.measures, self.measures, model, run, boxes)
            values["measures"] = measured
        if self.mode_tracker:
            values |= self.mode_tracker.measure(density, fronts)
        for name, array in values.items():
            self.moments[name].add(array)
        last = values["cells"][:, -1, -1].copy(), measured[:, -1].copy()
        self.endings.append((self.speeds.add(fronts), *last))
        if whole:
            kept = max(GROUPS, min(_MOST_FRAMES, _FRAME_VALUES // density[0, -1].size))
            self.last_frames += list(density[: max(0, kept - self.realisations), -1].copy())
        for profiles in with_sum.reshape(*with_sum.shape[:3], -1):
            if self.realisations < GROUPS:
                self.group_sums.append(profiles.copy())
            else:
                self.group_sums[self.realisations % GROUPS] += profiles
            self.realisations += 1
        return fronts, measured

    def _single_rows(self, waiting: list[tuple[Fronts, np.ndarray]]) -> Iterator[ResultChunk]:
        """Yield the rows of fronts.csv and the measures of `waiting`, the latest batches added."""
        batches, measured = zip(*waiting, strict=True)
        fronts = Fronts(*map(np.concatenate, zip(*batches, strict=True)))
        sign = self.transects.signs
        first = self.realisations - len(fronts.cells)
        labels: dict[str, Any] = {
            "method": self.method,
            "realisation": np.arange(first, self.realisations),
        }
        values = {
            "position": sign * fronts.distance,
            "edge": sign * fronts.edge,
            "cells": fronts.cells,
        }
        if self.measures:
            each = labels | {"time": self.model.times, "measure": list(self.measures)}
            yield ResultChunk(None, each, {"single_value": np.concatenate(measured)})
        yield ResultChunk(
            "fronts",
            labels | self.labels,
            values
            | {"roughness": fronts.roughness, "front_status": fronts.status, "gap": fronts.gap},
        )

    def numbers(self) -> dict[str, np.ndarray]:
        """Return the mean number of cells and the share of extinct runs, with 95% intervals.

        These are the columns of numbers.csv, each of shape (population then total, time).
        """
        cells, share = self.moments["cells"], self.moments["extinct"].mean
        if self.weight != 1:  # the chance of losing the last particle is not that of the last cell
            share = share * np.nan
        low, high = wilson(share, self.realisations if self.realisations > 1 else np.nan)
        return {
            "mean_cells": cells.mean,
            "cells_low": np.maximum(cells.mean - cells.margin, 0),
            "cells_high": cells.mean + cells.margin,
            "extinct_share": share,
            "extinct_low": low,
            "extinct_high": high,
        }

    def measured(self) -> dict[str, np.ndarray]:
        """Return the columns of measures.csv, each of shape (time, measure)."""
        own = self.moments["measures"]
        is_share = [measure.is_indicator for measure in self.measures.values()]
        shares = wilson(own.mean.clip(0, 1), np.where(own.count > 1, own.count, np.nan))
        low, high = np.where(is_share, shares, (own.mean - own.margin, own.mean + own.margin))
        counts = own.count.astype(int)
        return {"value": own.mean, "value_low": low, "value_high": high, "value_count": counts}

    def chunks(self, kink_theory: np.ndarray) -> Iterator[ResultChunk]:
        """Yield the results that need only this method, once every realisation is absorbed.

        `kink_theory` is the theoretical jump in the pressure gradient at each population's front.
        """
        model, moments, sign = self.model, self.moments, self.transects.signs
        when: dict[str, Any] = {"method": self.method, "time": model.times}
        space, density = model.grid.coordinates(), moments["density"]
        mean = np.maximum(density.mean[:, :-1], 0)
        spread = density.deviation[:, :-1] if self.random else np.zeros_like(mean)
        yield ResultChunk(
            None,
            when | {"population": model.names} | space,
            {"density": mean, "density_sd": spread},
        )
        yield ResultChunk(None, when | space, {"pressure": np.maximum(moments["pressure"].mean, 0)})
        if model.fields:
            yield ResultChunk(
                None,
                when | {"field": model.field_names} | space,
                {"concentration": moments["concentration"].mean},
            )
        yield ResultChunk(
            "speeds",
            {"method": self.method, "population": self.transects.names},
            self.speeds.values(),
        )
        position, margin = sign * moments["distance"].mean, moments["distance"].margin
        track = {
            "mean_position": position,
            "position_low": position - margin,
            "position_high": position + margin,
        }
        yield ResultChunk(
            None,
            self.labels,
            track | {f"mean_{name}": moments[name].mean for name in ("roughness", "gap")},
        )
        yield ResultChunk(
            "numbers", self.labels | {"population": [*model.names, "total"]}, self.numbers()
        )
        if len(model.names) > 1:
            names = ("segregation", "overtaken", "slope_behind", "slope_ahead", "kink")
            values = {name: moments[name].mean for name in names}
            yield ResultChunk(
                "interfaces",
                self.labels | {"population": model.names},
                values | {"kink_theory": kink_theory.repeat(len(model.times))},
            )
        if self.measures:
            yield ResultChunk("measures", when | {"measure": list(self.measures)}, self.measured())
        if self.mode_tracker:
            yield from self.mode_tracker.chunks(self.method, moments)
        if self.observation_operator:
            mean, count = moments["predicted"].mean, self.realisations
            margin = student(count - 1) * moments["predicted"].deviation * np.sqrt(1 + 1 / count)
            band = {
                "predicted": mean,
                "predicted_low": np.where(mean < 0, mean - margin, np.maximum(mean - margin, 0)),
                "predicted_high": mean + margin,
            }
            yield ResultChunk(
                None,
                {
                    "method": self.method,
                    "observation": self.observation_operator.first + np.arange(len(mean)),
                },
                band,
            )
            yield ResultChunk(
                "misfits", {"method": self.method}, self.observation_operator.misfit(mean)
            )
