"""Estimates of a run's time, memory and storage, for batching, resources and `cellpop check`.

The constants are seconds on the machine of docs/explanation/performance.md.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import NamedTuple

import numpy as np

from cellpop import _limits
from cellpop._analysis.ranges import ModelRanges
from cellpop._analysis.sampled_step_limits import limits_of
from cellpop._analysis.step_limits import StepLimits
from cellpop._config.schema import SQUARE, TOLERANCE
from cellpop._fingerprint import kernel_folders
from cellpop._geometry.mesh import exchange_rate
from cellpop._methods import PARTICLES, Method
from cellpop._model.features import Feature
from cellpop._model.model import Model
from cellpop._model.terms import Kind, fed, is_supplied, terms_of

JOB_SECONDS = 1.2  # starting Python and loading the kernels
FILE_SECONDS = 0.03  # writing one run file, or measuring one
VALUE_SECONDS = 4e-8  # writing one saved value, or measuring one
FILE_BYTES = 18_000
BASE_MEGABYTES = 500
_STOP_SECONDS = 2e-4  # landing on an event or a breakpoint
_SET_UP_SECONDS = 3e-4  # of one realisation in continuous time
_PARTICLE_SECONDS = {1: 4e-9, 2: 1e-8, 3: 3e-8}  # for one step, by the dimensions
_MESH_MEGABYTES = 4e-3  # for each mesh cell, while the mesh is built
_SITES_PER_THREAD = 16_384
_MOST_THREADS = 16


class Cost(NamedTuple):
    """The estimated resources of one realisation."""

    seconds: float  # its run time on one core
    values: int  # how many values it saves on the sites
    stored_bytes: float  # their size on disk
    megabytes: float  # the solver's working memory
    threads: int  # how many threads it can use well
    details: int  # how many other values it saves: on mesh cells or boxes, or particle positions


@dataclass
class CostEstimator:
    """An empirical model of what each method costs on one model, which needs no simulation."""

    ranges: ModelRanges

    @cached_property
    def limits(self) -> StepLimits:
        return limits_of(self.ranges)

    @cached_property
    def growth(self) -> float:
        """The highest net growth rate per cell of any population, or 0 if none grows."""
        return max(0.0, *(float(rates.max()) for rates in self.ranges.growth_rates))

    @cached_property
    def amplification(self) -> float:
        """The highest rate at which a small perturbation grows or a sparse population dies.

        The explicit PDE must resolve it. With an Allee effect it is far above the cells' own growth
        rate.
        """
        nodes = self.ranges.nodes
        slopes = (np.diff(nodes * rates) / np.diff(nodes) for rates in self.ranges.growth_rates)
        deaths = (-float(rates[..., 0].min()) for rates in self.ranges.growth_rates)
        return max(
            self.growth, *deaths, *(float(np.nan_to_num(slope, posinf=0).max()) for slope in slopes)
        )

    @cached_property
    def travel(self) -> float:
        """The estimated number of sites that a front crosses in the whole run."""
        model, pressure, duration = (
            self.ranges.model,
            self.ranges.highest_pressure,
            self.ranges.model.times[-1],
        )
        moves = self.limits.transport
        spread = (0.5 * moves.mobility * pressure + 4 * moves.cell_diffusion).tolist()
        growing = list(compress(spread, model.grows))
        distance = max(
            math.sqrt(max(growing, default=0) * self.growth) * duration,
            math.sqrt(max(spread) * duration),
        )
        return min(distance / model.grid.spacing, max(model.grid.shape))

    @cached_property
    def occupied(self) -> float:
        """The estimated fraction of the sites that hold cells, on average over the run."""
        model = self.ranges.model
        if any(map(is_supplied, model.populations)):
            return 1.0
        return math.prod(
            min(1, (e + self.travel / 2 + 16) / n)
            for e, n in zip(model.initial_summary.extents, model.grid.shape, strict=True)
        )

    def cost(self, method: Method, model: Model) -> Cost:
        """Estimate the resources of one realisation of `model` by `method`.

        `model` may differ from this estimator's own only in its step and its PDE settings.
        """
        refine = model.pde.refine
        dimensions, rows = len(model.grid.shape), len(model.populations) + len(model.fields)
        boxes = model.grid.size * (1 if method.fixed_step else refine**dimensions)
        values = len(model.times) * rows * model.grid.size
        filled = self.occupied * model.grid.size * len(model.times)
        stored = filled * (1.1 if method.random else 5.5 * math.sqrt(len(model.populations)))
        stored += 5.5 * len(model.fields) * model.grid.size * len(model.times)
        megabytes = 8e-6 * boxes * (14 + 22 * rows + 3 * rows**2 * bool(model.implicit_rows))
        threads = min(_MOST_THREADS, max(1, boxes // _SITES_PER_THREAD)) if dimensions > 1 else 1
        details = 0
        if method is PARTICLES:
            numbers = 2 * self.particles * dimensions * len(model.names)
            details = int(numbers * len(model.times) / 2) * model.particles.positions
            stored, threads = 5 * stored, 1
            megabytes += 8e-6 * 4 * numbers
        elif method.fixed_step and model.grid.lattice != SQUARE:
            details, stored = values, stored * (5 if method.random else 1)
            threads = threads if method.random else 1
            megabytes += _MESH_MEGABYTES * boxes
        elif not method.fixed_step and model.pde.saves_boxes:
            details, stored = model.box_values, stored * (1 + refine**dimensions)
        seconds = getattr(self, method.cost)(model)
        if model.is_event_driven(method):
            seconds, threads = self.gillespie_seconds(model), 1
        megabytes += 8e-6 * 8 * self._transform_size(model, 1 if method.fixed_step else refine)
        return Cost(seconds, values, stored + 0.02 * values, megabytes, threads, details)

    def _mean_number(self, weight: float, on_a_full_site: float, most: float) -> float:
        """Estimate the number of particles of `weight` cells, on average over the run."""
        ranges, model = self.ranges, self.ranges.model
        start = model.initial_cells().sum() / weight
        if ranges.homeostasis or model.coupled or Feature.CELL_WALLS in model.features:
            full = self.occupied * model.grid.size * on_a_full_site
            return float(max(start, (start + full) / 2 * any(model.grows)))
        # Nothing limits the cells, so their number grows or falls exponentially.
        e_foldings = min(30.0, max(rates.max() for rates in ranges.growth_rates) * model.times[-1])
        supplied = math.prod(ranges.supplied) * model.grid.volume / weight
        growth = math.expm1(e_foldings) / e_foldings if e_foldings else 1
        return float(min(start * growth + supplied * max(1, growth), most))

    @cached_property
    def particles(self) -> float:
        """The estimated number of particles, on average over the run."""
        per_site = self.ranges.model.particles.per_site
        return self._mean_number(self.ranges.cells_per_particle, per_site, _limits.PARTICLES)

    @cached_property
    def events(self) -> float:
        """The estimated number of events that Gillespie's algorithm tries in a run."""
        ranges, model, moves = self.ranges, self.ranges.model, self.limits.transport
        full = ranges.highest_density * model.grid.volume * model.grid.sizes().mean()
        # Neighbouring pressures differ by chance, and by more at a front.
        drop = ranges.highest_pressure * min(0.5, 0.01 + 0.5 / math.sqrt(full))
        jumps = exchange_rate(model.grid) * float(
            (moves.cell_diffusion + moves.mobility * drop).max()
        )
        rate = jumps + self.limits.taxis_rate / 4 + self.limits.fate_rate / 2
        return self._mean_number(1.0, full, math.inf) * rate * model.times[-1]

    def gillespie_seconds(self, model: Model) -> float:
        """Estimate the run time of one realisation by Gillespie's algorithm."""
        is_steered = any(terms_of(population, Kind.DRIFT) for population in model.populations)
        each = 4e-8 + 1e-8 * sum(1 for _ in model.laws())
        each *= 1 + 2 * len(model.grid.shape) * is_steered
        steps = self._steps(model) if model.rates_vary_between_events else len(model.intervals)
        afresh = 2e-8 * model.grid.size * len(model.members) + self._transform_seconds(model)
        return _SET_UP_SECONDS + self.events * each + steps * afresh

    def _transform_size(self, model: Model, refine: int) -> int:
        """Return about how many entries the transform of a convolution has; 0 if there is none."""
        factor = (2 * refine) ** len(model.grid.shape)
        return model.grid.size * factor * bool(model.convolution_kernels)

    def _transform_seconds(self, model: Model, refine: int = 1) -> float:
        """Estimate the time that it takes to work out the convolutions once."""
        return 1.5e-8 * self._transform_size(model, refine) * len(model.convolution_kernels)

    def particle_seconds(self, model: Model) -> float:
        """Estimate the run time of one realisation of the particle method."""
        each = _PARTICLE_SECONDS[len(model.grid.shape)] * (1 + 0.5 * len(model.fields))
        return (
            self._lattice_seconds(model.without_lattice())
            + self._steps(model) * self.particles * each
        )

    def _steps(self, model: Model) -> float:
        """Return the number of lattice steps in a run, allowing for each interval's step factor.

        The step factor is `Model.step_factor`, which multiplies the step in that interval. The
        result is an estimate, and need not be whole.
        """
        intervals = model.intervals if model.short_interval else []
        scaled_duration = sum(
            (interval.end - interval.start) / model.step_factor(interval) for interval in intervals
        )
        return (scaled_duration or model.times[-1]) / model.step

    def ibm_seconds(self, model: Model) -> float:
        """Estimate the run time of one IBM realisation; draws with large means are slower."""
        rate = (
            self.growth
            + 2 * float(self.limits.transport.cell_diffusion.max()) / model.grid.spacing**2
        )
        mean = self.ranges.highest_density * model.grid.volume * rate * model.step
        return self._lattice_seconds(model, 1 + 3 * mean / (mean + 20))

    def mean_field_seconds(self, model: Model) -> float:
        """Estimate the mean field's run time, which evaluates the rates that the IBM looks up."""
        return self._lattice_seconds(model, 1.4)

    def _lattice_seconds(self, model: Model, slower: float = 1.0) -> float:
        """Estimate the seconds of a lattice run whose work per site is multiplied by `slower`."""
        per_site = 4.3e-9 * (0.4 + 0.6 * len(model.grid.shape)) * slower
        per_site *= 1 if model.grid.regular else 1.5 * len(model.grid.shape)
        if model.needs_general_kernel:
            per_site *= len(model.names) if fed(model.by_name) else 1
            per_site += 1.5e-9 * slower * sum(1 for _ in model.laws())
        per_step = 1e-7 + model.grid.size * (per_site * self.occupied + 3e-9 * len(model.fields))
        per_step += self._transform_seconds(model)
        stops = _STOP_SECONDS * (len(model.formula_breakpoints) + len(model.events_by_time))
        return self._steps(model) * per_step + stops

    @cached_property
    def _steps_per_box(self) -> float:
        """The PDE steps for a front to cross a box: more if stiff, or pushing faster cells."""
        ranges, mobility = self.ranges, self.limits.transport.mobility
        half, full = (
            float(ranges.pressure(np.array(ranges.highest_density / 2))),
            ranges.highest_pressure,
        )
        exponent = math.log2(full / half) if 0 < half < full else 1
        pushes = mobility.max() > max(compress(mobility, ranges.model.grows), default=math.inf)
        return (8 if pushes else 1.2) * (1 + exponent / 10)

    def pde_seconds(self, model: Model) -> float:
        """Estimate the run time of the PDE, from its likely numbers of steps and stages."""
        boxes = model.grid.size * model.pde.refine ** len(model.grid.shape)
        refine = model.pde.refine
        tolerance_factor = (TOLERANCE / model.pde.tolerance) ** (1 / 3)
        populations, duration = len(model.populations), model.times[-1]
        steps = (
            60
            + len(model.times)
            + 10 * (len(model.formula_breakpoints) + len(model.events_by_time))
            + self.travel * refine * self._steps_per_box
        )
        if model.implicit_rows:
            return tolerance_factor * steps * boxes * self.occupied * 4.5e-8 * populations
        steps = tolerance_factor * max(
            steps + 20 * self.amplification * duration, 500 * model.coupled
        )
        rate = self.limits.highest_stiffness
        stages = 3 + 2 * math.sqrt(rate * refine**2 * duration / steps)
        return steps * stages * self._transform_seconds(model, refine) + (
            (1 + 1.5 * model.needs_general_kernel + 3 * model.has_steady_fields)
            * steps
            * stages
            * boxes
            * (2.5e-9 + 1.2e-9 * len(model.grid.shape) * (populations + len(model.fields)))
        )


def machine_speed_factor() -> float:
    """Return this machine's measured seconds per estimated second; 1 until a workflow has run."""
    for folder in kernel_folders():
        with suppress(OSError, ValueError):
            return float((folder / "pace").read_text())
    return 1.0
