"""Rough costs of runs, from the model alone: for batching, resources and `cellpop check`.

The constants are seconds on the machine of docs/performance.md.
"""

import math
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
from cellpop._fingerprint import kernel_folder
from cellpop._methods import PARTICLES, Method
from cellpop._model.model import Model
from cellpop._model.terms import Kind, fed, terms_of

JOB_SECONDS = 1.2  # starting Python and loading the kernels
FILE_SECONDS = 0.03  # writing one run file, or measuring one
VALUE_SECONDS = 4e-8  # writing one saved value, or measuring one
FILE_BYTES = 18_000
BASE_MEGABYTES = 500
_STOP_SECONDS = 2e-4  # landing on an event or a switch
_PARTICLE_SECONDS = {1: 4e-9, 2: 1e-8, 3: 3e-8}  # for one step, by the dimensions
_MESH_MEGABYTES = 4e-3  # for each cell, while the mesh is built
_SITES_PER_THREAD = 16_384
_MOST_THREADS = 16


class Cost(NamedTuple):
    seconds: float  # of one realisation, on one core
    values: int  # that it saves
    stored_bytes: float
    megabytes: float  # of workspace
    threads: int
    details: int  # further values, of a mesh's own cells or the particles' positions


@dataclass
class CostEstimator:
    ranges: ModelRanges

    @cached_property
    def limits(self) -> StepLimits:
        return limits_of(self.ranges)

    @cached_property
    def growth(self) -> float:
        return max(0.0, *(float(rates.max()) for rates in self.ranges.growth_rates))

    @cached_property
    def amplification(self) -> float:
        """The highest rate at which a perturbation grows or a few cells die, which the explicit PDE
        must follow. With an Allee effect it is far above the cells' own growth."""
        nodes = self.ranges.nodes
        slopes = (np.diff(nodes * rates) / np.diff(nodes) for rates in self.ranges.growth_rates)
        deaths = (-float(rates[..., 0].min()) for rates in self.ranges.growth_rates)
        return max(
            self.growth, *deaths, *(float(np.nan_to_num(one, posinf=0).max()) for one in slopes)
        )

    @cached_property
    def travel(self) -> float:
        """How many sites a front crosses in the whole run."""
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
        """The share of the sites that hold cells, on average over the run."""
        model = self.ranges.model
        if any(any(terms_of(one, Kind.INFLUX)) for one in model.populations):
            return 1.0
        return math.prod(
            min(1, (e + self.travel / 2 + 16) / n)
            for e, n in zip(model.initial_summary.extents, model.grid.shape, strict=True)
        )

    def cost(self, method: Method, model: Model) -> Cost:
        """`model` may differ from that of the laws in its step and its PDE settings."""
        refine = model.pde.refine
        dimensions, rows = len(model.grid.shape), len(model.populations) + len(model.fields)
        boxes = model.grid.size * (1 if method.fixed_step else refine**dimensions)
        values = len(model.times) * rows * model.grid.size
        filled = self.occupied * model.grid.size * len(model.times)
        stored = filled * (1.1 if method.random else 5.5 * math.sqrt(len(model.populations)))
        stored += 5.5 * len(model.fields) * model.grid.size * len(model.times)
        megabytes = 8e-6 * boxes * (14 + 22 * rows + 3 * rows**2 * (dimensions == 1))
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
        seconds = getattr(self, method.cost)(model)
        return Cost(seconds, values, stored + 0.02 * values, megabytes, threads, details)

    @cached_property
    def particles(self) -> float:
        """Their number, on average over the run."""
        ranges, model = self.ranges, self.ranges.model
        start = model.initial_cells().sum() / ranges.cells_per_particle
        if ranges.homeostasis or model.coupled:
            full = self.occupied * model.grid.size * model.particles.per_site
            return float(max(start, (start + full) / 2 * any(model.grows)))
        # Nothing limits the cells, so their number grows or falls exponentially.
        folds = min(30.0, max(rates.max() for rates in ranges.growth_rates) * model.times[-1])
        supplied = math.prod(ranges.supplied) * model.grid.volume / ranges.cells_per_particle
        growth = math.expm1(folds) / folds if folds else 1
        return float(min(start * growth + supplied * max(1, growth), _limits.PARTICLES))

    def particle_seconds(self, model: Model) -> float:
        each = _PARTICLE_SECONDS[len(model.grid.shape)] * (1 + 0.5 * len(model.fields))
        return self._sites(model.without_lattice()) + self._steps(model) * self.particles * each

    def _steps(self, model: Model) -> float:
        intervals = model.intervals if model.short_interval else []
        paced = sum(
            (interval.end - interval.start) / model.step_factor(interval) for interval in intervals
        )
        return (paced or model.times[-1]) / model.step

    def ibm_seconds(self, model: Model) -> float:
        """Draws with large means take the slower sampler."""
        rate = (
            self.growth
            + 2 * float(self.limits.transport.cell_diffusion.max()) / model.grid.spacing**2
        )
        mean = self.ranges.highest_density * model.grid.volume * rate * model.step
        return self._sites(model, 1 + 3 * mean / (mean + 20))

    def mean_field_seconds(self, model: Model) -> float:
        """The mean field evaluates its laws on every site, where the IBM mostly looks them up."""
        return self._sites(model, 1.4)

    def _sites(self, model: Model, slower: float = 1.0) -> float:
        per_site = 4.3e-9 * (0.4 + 0.6 * len(model.grid.shape)) * slower
        per_site *= 1 if model.grid.regular else 1.5 * len(model.grid.shape)
        if model.needs_general_kernel:
            per_site *= len(model.names) if fed(model.by_name) else 1
            per_site += 1.5e-9 * slower * sum(1 for _ in model.laws())
        per_step = 1e-7 + model.grid.size * (per_site * self.occupied + 3e-9 * len(model.fields))
        stops = _STOP_SECONDS * (len(model.switches) + len(model.events_by_time))
        return self._steps(model) * per_step + stops

    @cached_property
    def _steps_per_box(self) -> float:
        """A front takes more to cross one if it is stiff, or pushes more mobile cells."""
        ranges, mobility = self.ranges, self.limits.transport.mobility
        half, full = (
            float(ranges.pressure(np.array(ranges.highest_density / 2))),
            ranges.highest_pressure,
        )
        exponent = math.log2(full / half) if 0 < half < full else 1
        pushes = mobility.max() > max(compress(mobility, ranges.model.grows), default=math.inf)
        return (8 if pushes else 1.2) * (1 + exponent / 10)

    def pde_seconds(self, model: Model) -> float:
        boxes = model.grid.size * model.pde.refine ** len(model.grid.shape)
        refine = model.pde.refine
        care = (TOLERANCE / model.pde.tolerance) ** (1 / 3)
        populations, duration = len(model.populations), model.times[-1]
        steps = (
            60
            + len(model.times)
            + 10 * (len(model.switches) + len(model.events_by_time))
            + self.travel * refine * self._steps_per_box
        )
        if model.implicit_rows:
            return care * steps * boxes * self.occupied * 4.5e-8 * populations
        steps = care * max(steps + 20 * self.amplification * duration, 500 * model.coupled)
        rate = self.limits.highest_stiffness
        stages = 3 + 2 * math.sqrt(rate * refine**2 * duration / steps)
        return (
            (1 + 1.5 * model.needs_general_kernel + 3 * model.has_steady_fields)
            * steps
            * stages
            * boxes
            * (2.5e-9 + 1.2e-9 * len(model.grid.shape) * (populations + len(model.fields)))
        )


def pace() -> float:
    """Seconds here for each second estimated; 1 until the workflow has run once."""
    try:
        return float((kernel_folder() / "pace").read_text())
    except (OSError, ValueError):
        return 1.0
