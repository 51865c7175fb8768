"""The misfit of a model to the observations, as a function of the fitted parameters."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellpop._config.schema import Fitting
from cellpop._errors import CellpopError
from cellpop._fitting import noise_models
from cellpop._measure.misfit import ObservationOperator
from cellpop._methods import PDE
from cellpop._model.model import Model
from cellpop._model.start import initial_values
from cellpop._solvers.pde.solver import lattice_limit
from cellpop._solvers.simulate import Solver
from cellpop._study.fit_setup import FIT_TOLERANCE, unknowns
from cellpop._study.stated_start import with_stated_start
from cellpop._study.study import Study, describe
from cellpop._study.sweep import Point

_DIFFERENCE = 1e-3


class Variant(NamedTuple):
    """Another way to solve the model, which shows what an estimate owes to the usual one."""

    finer: int = 1  # times the study's `pde.refine`
    # From whole cells if the fit is unrounded, and otherwise from the start as it is stated.
    other_start: bool = False
    sharp: bool = False  # with the value at each site's centre in place of the mean over its box


_USUAL = Variant()


class Problem:
    """The least-squares problem of fitting one method to a group of points together.

    Methods take the unknowns as `unit`, in which each runs from 0 to 1 between its bounds, in its
    logarithm if both are positive. Of the unknowns that are not among `names`, some may be `held`
    at a value, and the others keep the study's. If `even`, sources are weighted by their scales
    alone, and not by their estimated noise.
    """

    def __init__(
        self,
        study: Study,
        points: list[Point],
        method: str,
        progress: Callable[[str], None],
        names: list[str] | None = None,
        held: Point | None = None,
        even: bool = False,
    ) -> None:
        self.study, self.points, self.method, self.progress = study, points, method, progress
        self.unknowns, self.held = unknowns(study.spec, list(study.bounds), points), held or {}
        self.names = list(self.unknowns) if names is None else names
        self.sources = [study.condition_data(point).observations for point in points]
        every, kind = (
            [s for sources in self.sources for s in sources],
            (study.spec.fitting or Fitting()).noise,
        )
        self.noises = [noise_models.Noise(source, kind) for source in every]
        self.count = sum(len(noise.observed) for noise in self.noises)
        self.freedom = sum(noise.count for noise in self.noises) - len(self.names) - len(self.held)
        self.series = np.concatenate(
            [
                [f"{i} {name}" for name in source.population[source.compared]]
                for i, source in enumerate(every)
            ]
        )
        self._solved: dict[str, np.ndarray] = {}
        free = [self.unknowns[label] for label in self.names]
        bounds = np.reshape([study.bounds[unknown.name] for unknown in free], (-1, 2))
        self.logarithmic = bounds[:, 0] > 0
        self.low, self.high = (self._warp(ends) for ends in bounds.T)
        self.start = self.unit(
            [study.values(points[unknown.points[0]])[unknown.name] for unknown in free]
        )
        # Whole cells would make the misfit a staircase in any parameter that shapes the start.
        varied = [self.unknowns[label].name for label in (*self.names, *self.held)]
        self.unrounded = study.spec.pde.start == "cells" and study.starts_depend_on(varied)
        self.failure, self.even = "", even

    def with_only(self, names: list[str], held: Point | None = None) -> "Problem":
        """Return the same problem with only the unknowns `names` free, and any `held` fixed.

        The other unknowns keep the study's values. This problem's `held` and `even` are not kept.
        """
        return Problem(self.study, self.points, self.method, self.progress, names, held)

    def evenly(self) -> "Problem":
        """Return the same problem with the sources weighted by their scales alone."""
        return Problem(
            self.study, self.points, self.method, self.progress, self.names, self.held, even=True
        )

    def unit(self, values: list[float]) -> np.ndarray:
        """Return parameter values scaled to the range from 0 to 1 between their bounds.

        `values` are in the order of `names`, and any beyond a bound is clipped to it.
        """
        return np.clip((self._warp(np.array(values)) - self.low) / (self.high - self.low), 0, 1)

    def _warp(self, values: np.ndarray) -> np.ndarray:
        """Return the values, with the logarithm taken of those whose bounds are positive."""
        return np.where(self.logarithmic, np.log(np.maximum(values, 1e-300)), values)

    def values(self, unit: np.ndarray) -> Point:
        """Return the unknowns' values by name, from their scaled form `unit`."""
        warped = self.low + unit * (self.high - self.low)
        with np.errstate(over="ignore"):
            values = np.where(self.logarithmic, np.exp(warped), warped)
        return dict(zip(self.names, values.tolist(), strict=True))

    def _point(self, unit: np.ndarray, index: int) -> Point:
        """Return the group's point `index`, with the unknowns that apply to it filled in."""
        given = ((self.unknowns[k], value) for k, value in (self.values(unit) | self.held).items())
        return self.points[index] | {
            unknown.name: value for unknown, value in given if index in unknown.points
        }

    def model(self, unit: np.ndarray, index: int = 0) -> Model:
        """Return the model of the group's point `index` at these values of the unknowns."""
        stepped = self.method != PDE.name and self.study.spec.time.step is not None
        return self.study.ranges(self._point(unit, index), fixed_step=stepped).model

    def _predicted(self, unit: np.ndarray, index: int, variant: Variant) -> np.ndarray:
        """Solve the model of point `index`, and return its prediction of each observation.

        Raises `CellpopError` if the model fails, or a prediction is not finite.
        """
        model, exact = self.model(unit, index).canonical(), self.unrounded != variant.other_start
        if variant.other_start and exact:
            refine = model.pde.refine if self.method == PDE.name else 1
            model = with_stated_start(model.with_numerics(pde=replace(model.pde, refine=refine)))
        pde = replace(
            model.pde,
            start="exact" if exact else model.pde.start,
            refine=model.pde.refine * variant.finer,
            tolerance=min(model.pde.tolerance, FIT_TOLERANCE),
        )
        if self.method != PDE.name and model.auto_step:
            # A step that is chosen anew for each trial would make the misfit jump.
            start = "exact" if exact else "cells"
            saved = boxes = lattice_limit(model, replace(pde, refine=1, start=start))
        else:
            own = replace(model, pde=pde)
            own = own.saving_boxes() if self.study.observed_measures else own
            solved = Solver(own, self.method).realise(0, 0)
            saved, boxes = (
                solved.saved,
                solved.on_boxes if self.method == PDE.name else solved.saved,
            )
        state = saved[None]
        for axis in range(3, state.ndim) if variant.sharp else ():
            state = state - np.gradient(np.gradient(state, axis=axis), axis=axis) / 24
        if not np.isfinite(state[:, :, : len(model.names)]).all():
            raise CellpopError("the density is not finite")
        (predicted,) = ObservationOperator(model, self.sources[index], self.study)(
            state, boxes[None]
        )
        if not np.isfinite(predicted).all():
            lacking = "gap or measure" if self.study.observed_measures else "gap"
            raise CellpopError(f"it has no {lacking} to compare with the observed one")
        return predicted

    def by_source(self, unit: np.ndarray, variant: Variant = _USUAL) -> list[np.ndarray]:
        """Return each data source's residuals, before the sources are weighted.

        A condition is solved again only if its own values have changed. Raises `CellpopError` if
        the model fails.
        """
        predicted: list[np.ndarray] = []
        for index, sources in enumerate(self.sources):
            key = repr((self._point(unit, index), variant))
            cached = self._solved.pop(key, None)
            self._solved[key] = self._predicted(unit, index, variant) if cached is None else cached
            predicted += np.split(self._solved[key], np.cumsum([len(s.time) for s in sources])[:-1])
        for old in list(self._solved)[: -4 * len(self.sources)]:
            del self._solved[old]
        return [
            noise.residuals(values) for noise, values in zip(self.noises, predicted, strict=True)
        ]

    def residuals(self, unit: np.ndarray, variant: Variant = _USUAL) -> np.ndarray | None:
        """Return all weighted residuals, or None if the model fails, when `failure` says why."""
        at = describe(self.values(unit))
        self.progress(f"fitting, now at {at}")
        try:
            parts = self.by_source(unit, variant)
        except CellpopError as error:
            self.failure = str(error) if at in str(error) else f"{error} (at {at})"
            return None
        return np.concatenate(parts) * self._weights(parts)

    def _weights(self, parts: list[np.ndarray]) -> np.ndarray:
        weights = np.ones(len(parts)) if self.even else noise_models.weights(self.noises, parts)
        return np.repeat(weights, list(map(len, parts)))

    def jacobian(self, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the residuals' Jacobian in `unit`, by central differences where possible.

        The second result says, for each unknown, whether the model fails just beside `unit`.
        """
        span = self.high - self.low
        size = np.where(
            self.logarithmic, 1, np.maximum(np.abs(self.low + unit * span), 0.01 * span)
        )
        columns, blocked = [], []
        for step in np.diag(np.minimum(_DIFFERENCE * size / span, 0.1)):
            ends = [np.minimum(unit + step, 1), np.maximum(unit - step, 0)]
            solved = [(end, r) for end in ends if (r := self.residuals(end)) is not None]
            blocked.append(len(solved) < 2)
            if len(solved) == 1 and (centre := self.residuals(unit)) is not None:
                solved.append((unit, centre))
            if len(solved) == 2 and (distance := (solved[0][0] - solved[1][0]).sum()):
                columns.append((solved[0][1] - solved[1][1]) / distance)
            else:
                columns.append(np.zeros(self.count))
        return np.column_stack(columns), np.array(blocked)

    def relative(self, change: np.ndarray, unit: np.ndarray) -> float:
        """Return the size of a `change` in the weighted residuals, relative to the prediction.

        It is the largest entry over the peak that is predicted at `unit` for its series, which is
        one population in one data source.
        """
        parts = self.by_source(unit)
        levels = np.concatenate([noise.levels for noise in self.noises])
        predicted, names = (
            np.abs(np.concatenate(parts) + levels) * self._weights(parts),
            self.series,
        )
        return max(
            float(np.abs(change[rows]).max() / max(predicted[rows].max(), 1e-12))
            for rows in (names == name for name in np.unique(names))
        )


def lost_to_rounding(model: Model) -> tuple[list[str], str]:
    """Return the populations whose start rounds to no cells, and a message with the remedy.

    Both are empty if none is lost, or if the PDE does not start from whole cells.
    """
    grid = model.grid
    peaks = {
        population.name: float((initial_values(population.initial, grid) * grid.volumes).max())
        for population, cells in zip(model.populations, model.initial_cells(), strict=True)
        if model.pde.start == "cells" and not cells.any()
    }
    if not (peaks := {name: peak for name, peak in peaks.items() if peak > 0}):
        return [], ""
    enough = 10 ** np.ceil(np.log10(100 * grid.cross_section / min(peaks.values())))
    return list(peaks), (
        f"the start of {', '.join(peaks)} rounds to no cells, as the fullest site holds "
        f"{max(peaks.values()):.2g}; set domain.cross_section to the assay's size in the axes that "
        f"are not modelled ({enough:g} would put 100 cells or more on that site), "
        "or set pde: {start: exact}"
    )
