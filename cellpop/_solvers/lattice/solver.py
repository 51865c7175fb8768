"""Drive the lattice kernel through a model's saved times."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cellpop._analysis.ranges import ModelRanges
from cellpop._analysis.rate_bounds import RateBounds
from cellpop._analysis.regularisation import (
    can_run_out,
    cap_singular_rates,
    cap_uptake_slope,
    clamp_uptake,
)
from cellpop._analysis.sampled_step_limits import SampledStepLimits, limits_of
from cellpop._analysis.step_limits import MOST_COST
from cellpop._errors import CellpopError
from cellpop._geometry.mesh import exchange_rate
from cellpop._methods import IBM
from cellpop._model.breakpoints import TimeInterval
from cellpop._model.features import RATE_TABLE
from cellpop._model.identity import stream_number
from cellpop._model.model import Model
from cellpop._model.terms import Kind, fed, terms_of
from cellpop._simd.neighbour_tables import blocks_around
from cellpop._simd.padded_grid import aligned_zeros
from cellpop._simd.threads import SIZE, thread_team
from cellpop._simd.vector import LANES
from cellpop._solvers.common.discretisation import Discretisation, Equations
from cellpop._solvers.common.solver_grid import SolverGrid
from cellpop._solvers.common.time_loop import Realisation, TimeLoop
from cellpop._solvers.lattice import kernel
from cellpop._solvers.lattice.rate_table import tabulate
from cellpop._solvers.lattice.steady_update import extrapolation_floor, longest_interval
from cellpop._solvers.lattice.stepper import StabilityGuard, Stepper
from cellpop._solvers.lattice.workspace import ALARMS, LatticeWorkspace
from cellpop._solvers.sampling.workspace import QUEUED, queues
from cellpop._solvers.steady.fields import SteadyFields, starting_fields

# Between calls Python reports progress and hears Ctrl-C, and emptied blocks fall asleep.
_SITE_STEPS_PER_CALL = 50_000_000
_FEWEST_STEPS_PER_CALL = 200
_TABLE_ENTRIES = 2**19
_WATCHES = 32
_ROUNDING = 1e-9  # of a rate's usual size, by which it may be negative
_FOR_EVENTS = np.array([0xA0761D6478BD642F, 0xE7037ED1A0B428DB], np.uint64)


class Watch(Protocol):
    def __call__(self, time: float, state: np.ndarray, *, afresh: bool) -> None: ...


class Compiled(NamedTuple):
    scheme: Discretisation
    equations: Equations
    steady: SteadyFields


def random_key(model: Model, seed: int, realisation: int) -> np.ndarray:
    """Different models get independent streams, so that errors along a sweep are independent."""
    entropy = [stream_number(model), seed]
    return np.random.SeedSequence(entropy, spawn_key=(realisation,)).generate_state(2, np.uint64)


class LatticeSolver:
    """Set up once for a model in canonical order, then run for any number of realisations."""

    def __init__(self, model: Model, threads: int = 1) -> None:
        self.model, self.boxes = model, SolverGrid(model.grid)
        self.layout = self.boxes.layout
        self.team = thread_team(threads, len(self.layout.blocks))
        self.ranges = ModelRanges(model)
        self.guard = StabilityGuard(limits_of(self.ranges))
        self._check_step()
        cells = [self.boxes.distribute(row) for row in model.initial_cells()]
        self.start = np.concatenate([cells, starting_fields(self.ranges, self.boxes)])
        self._can_run_out = np.array(
            [can_run_out(self.ranges, f) for f in model.fields], dtype=bool
        )

    def _check_step(self) -> None:
        if violation := self.guard.limits.violation(self.model.step):
            raise CellpopError(violation)

    @property
    def _neighbours(self) -> float:
        """How stiff a unit of diffusion makes it."""
        return exchange_rate(self.model.grid)

    @property
    def _work(self) -> float:
        """Of one step, in sites."""
        return self.model.grid.size

    @cached_property
    def _regular(self) -> Model:
        if not self._can_run_out.any():
            return self.model
        return cap_uptake_slope(ModelRanges(clamp_uptake(self.ranges)), 1)

    def _compile(self, model: Model) -> Compiled:
        scheme = Discretisation(model, self.boxes, self.team[SIZE], counts=True)
        equations, limits = scheme.equations(), self.guard.limits
        if isinstance(limits, SampledStepLimits):
            bounds = RateBounds(model)
            rows = [bounds.stiffness(self._neighbours), bounds.compression]
            equations = equations._replace(general=(scheme.general(rows, limits, _ROUNDING),))
        return Compiled(scheme, equations, SteadyFields(scheme, equations))

    @cached_property
    def _for_cells(self) -> Compiled:
        return self._compile(self._regular)

    @cached_property
    def _for_means(self) -> Compiled:
        ranges = self.ranges if self._regular is self.model else ModelRanges(self._regular)
        return self._compile(cap_singular_rates(ranges, 1 / self.model.step))

    @cached_property
    def table(self) -> np.ndarray:
        """The laws for each whole count, if that is all they depend on and counts are few."""
        model, rows = self.model, 1 + len(self.start)
        cells = 1.25 * self.ranges.highest_density * model.grid.volume + 64
        if not model.features <= RATE_TABLE or cells * rows > _TABLE_ENTRIES:
            return np.empty((0, 0, 2))
        blocks = np.arange(0, int(cells), LANES)
        counts, laws = (np.zeros((n, len(blocks) * LANES)) for n in (rows - 1, rows))
        counts[0] = np.arange(counts.shape[1])
        tabulate(self._for_cells.equations.program, counts, 1 / model.grid.volume, laws, blocks)
        pairs = laws[self._tabulated].transpose(0, 2, 1)
        table = aligned_zeros(*pairs.shape)
        table[:] = pairs
        return table

    @cached_property
    def _tabulated(self) -> np.ndarray:
        rows = np.flatnonzero([True, *self.model.grows])
        return np.resize(rows, (-(-len(rows) // 2), 2))

    def run(
        self,
        key: np.ndarray | None,
        progress: Callable[[float], None] | None = None,
        watch: Watch | None = None,
    ) -> np.ndarray:
        """Counts, then fields: (time, row, *space). With no key, the mean field.

        `watch` is shown the time and the state, at least `_WATCHES` times in the run.
        """
        return self._time_loop(key, progress, watch).run()

    def _time_loop(
        self, key: np.ndarray | None, progress: Callable[[float], None] | None, watch: Watch | None
    ) -> "LatticeLoop":
        model, compiled = self.model, self._for_means if key is None else self._for_cells
        walk = self._walk(key, compiled.equations)
        steps = model.times[-1] / model.step + len(model.times)
        per_call = max(_FEWEST_STEPS_PER_CALL, int(_SITE_STEPS_PER_CALL // self._work))

        def pause(time: float, afresh: bool = False) -> None:
            if progress and not afresh:
                progress(time / model.times[-1])
            if watch:
                for general in compiled.equations.general:
                    time = float(np.clip(time, *general.window))
                watch(time, self.boxes.on_sites(walk.state, len(model.names)), afresh=afresh)

        stepper = Stepper(
            # On a mesh, fractions of cells would be rounded in an order that depends on threads.
            self.team if walk.random or not self.boxes.mesh else thread_team(1, 1),
            *compiled,
            walk=walk,
            guard=self.guard,
            per_call=min(per_call, math.ceil(steps / _WATCHES)) if watch else per_call,
            pause=pause,
            # The mean field's step was verified on its own trajectory, and so needs no mending.
            spare_steps=MOST_COST * steps if model.auto_step and walk.random else 0,
        )
        unit = walk.density_per_cell / self.boxes.sizes
        return LatticeLoop(model, *compiled, walk.state, unit, stepper, pause)

    def _realise(
        self, key: np.ndarray | None, progress: Callable[[float], None] | None
    ) -> Realisation:
        loop = self._time_loop(key, progress, None)
        return Realisation(as_densities(loop.run(), self.model), loop.details)

    @cached_property
    def _is_site(self) -> np.ndarray:
        return self.layout.inside.astype(np.uint8)

    @cached_property
    def _blocks_around(self) -> np.ndarray:
        return blocks_around(self.boxes.links) if self.boxes.mesh else self.layout.neighbours

    def _walk(self, key: np.ndarray | None, equations: Equations) -> LatticeWorkspace:
        model, layout, populations = self.model, self.layout, len(self.model.populations)
        full = self.ranges.highest_density * model.grid.volume
        active = np.tile(layout.blocks, (populations + 1, 1))
        directions = self.team[SIZE] if equations.links else 2 * len(layout.shape)
        outcomes = [2 * len(layout.shape), *(len(one.rates) for one in equations.links)]
        outcomes += [np.bincount(one.fates[:, 0], minlength=1).max() for one in equations.general]
        packed = key is not None and not equations.links
        return LatticeWorkspace(
            state=layout.pad(self.start),
            laws=aligned_zeros(len(equations.program.outputs), layout.size),
            bounds=aligned_zeros(3 * model.needs_general_kernel, layout.size),
            table=np.empty((0, 0, 2)) if key is None else self.table,
            tabulated=self._tabulated,
            outgoing=aligned_zeros(populations, directions * packed, layout.size, dtype=np.uint8),
            overflow=np.array([not packed]),
            is_site=self._is_site,
            needs_activation=np.zeros(1, bool),
            leaving=aligned_zeros(populations, directions, layout.size),
            spare=aligned_zeros(self.team[SIZE], LANES),
            born=aligned_zeros(self.team[SIZE], populations, QUEUED * LANES),
            indices=aligned_zeros(self.team[SIZE], QUEUED * LANES, dtype=np.int32),
            queues=queues(self.team[SIZE], max(outcomes)),
            grows=np.array(model.grows) & (not model.needs_general_kernel),
            can_run_out=self._can_run_out,
            neighbours=self._blocks_around,
            active=active,
            active_count=np.array([0] * populations + [len(layout.blocks)]),
            status=np.repeat(
                np.array([[0]] * populations + [[1]], np.uint8), layout.size // LANES, axis=1
            ),
            alarms=np.zeros(ALARMS, dtype=bool),
            key=np.zeros(0, np.uint64) if key is None else key,
            random=key is not None,
            density_per_cell=1 / self.model.grid.volume,
            safe_cells=self.guard.safe_cells(self.model.step),
            activate_together=bool(fed(model.by_name)),
            everywhere=any(any(terms_of(one, Kind.INFLUX)) for one in model.populations),
            fields_evolve=not all(one.steady for one in model.fields),
            longest_interval=longest_interval(model.times[-1] / model.step),
            extrapolation_floor=extrapolation_floor(np.inf if key is None else full),
        )


@dataclass
class LatticeLoop(TimeLoop):
    stepper: Stepper
    pause: Callable[[float, bool], None]
    steps: int = 0  # taken so far
    shares: int = 0  # drawn so far, for events

    def advance_interval(self, interval: TimeInterval) -> None:
        self.stepper.time = interval.start
        self.pause(interval.start, True)
        for tau, count in steps_over(self.model, interval, self.model.step):
            self.stepper.advance_interval(
                tau, self.model.step_factor(interval), self.steps, self.steps + count
            )
            self.steps += count

    def call_kernel(self) -> None:
        self.stepper.advance(self.stepper.walk, 0.0, 0, 0)

    def share(self, cells: np.ndarray, chances: np.ndarray) -> np.ndarray:
        walk, layout = self.stepper.walk, self.scheme.layout
        if not walk.random:
            return super().share(cells, chances)
        both, self.shares = layout.pad(np.array([cells, chances])), self.shares + 1
        draw_all = kernel.DRAW_ALL[self.model.kernel(IBM)]
        draw_all(walk._replace(key=walk.key + _FOR_EVENTS), *both, self.shares * layout.size)
        return layout.unpad(both)[0]


class IbmSolver(LatticeSolver):
    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> Realisation:
        return self._realise(random_key(self.model, seed, index), progress)


class MeanFieldSolver(LatticeSolver):
    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> Realisation:
        return self._realise(None, progress)


def as_densities(saved: np.ndarray, model: Model) -> np.ndarray:
    """Turn the counts of a lattice's (time, row, *space) into densities, in place."""
    saved[:, : len(model.populations)] *= 1 / model.grid.volumes
    return saved


def steps_over(model: Model, interval: TimeInterval, step: float) -> list[tuple[float, int]]:
    """Whole steps, and one shorter step if that is needed to land on the leg's end."""
    duration, step = interval.end - interval.start, step * model.step_factor(interval)
    whole = math.floor(duration / step + 1e-6)
    rest = duration - whole * step
    return [(step, whole), (rest, int(rest > 1e-6 * step))]
