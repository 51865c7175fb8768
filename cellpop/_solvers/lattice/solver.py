"""The IBM and mean-field solvers, which set up the lattice kernel and run it through time."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from cellpop._analysis.beyond_end_sites import held_start, held_where_invalid
from cellpop._analysis.ranges import ModelRanges
from cellpop._analysis.rate_bounds import RateBounds
from cellpop._analysis.regularisation import (
    can_run_out,
    cap_singular_rates,
    cap_uptake_slope,
    clamp_uptake,
)
from cellpop._analysis.sampled_step_limits import SampledStepLimits, limits_of
from cellpop._analysis.step_limits import MAX_COST_FACTOR
from cellpop._errors import CellpopError
from cellpop._geometry.mesh import exchange_rate
from cellpop._geometry.spatial_noise import uniform
from cellpop._methods import IBM
from cellpop._model.breakpoints import TimeInterval
from cellpop._model.features import RATE_TABLE
from cellpop._model.identity import stream_number
from cellpop._model.model import Event, Model
from cellpop._model.start import drawn_cells
from cellpop._model.terms import fed, is_supplied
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

# Between kernel calls Python reports progress and handles Ctrl-C, and empty blocks are deactivated.
_SITE_STEPS_PER_CALL = 50_000_000
_FEWEST_STEPS_PER_CALL = 200
_TABLE_ENTRIES = 2**19
_WATCHES = 32
_ROUNDING = 1e-9  # of a rate's usual size, by which it may be negative
_EVENT_KEY_OFFSET = np.array([0xA0761D6478BD642F, 0xE7037ED1A0B428DB], np.uint64)


def with_general_tables(model: Model) -> Model:
    """Return the model with an event that never occurs, so that it takes the general tables."""
    return replace(model, events=model.events or (Event((), (), ()),))


class Watch(Protocol):
    """A callback that is shown the time and the state on the sites, as counts, during a run.

    `new_interval` is true at the start of an interval, where an event may have changed the state.
    """

    def __call__(self, time: float, state: np.ndarray, *, new_interval: bool) -> None: ...


class Compiled(NamedTuple):
    """The tables that the kernel needs for one regularised form of a model."""

    scheme: Discretisation
    equations: Equations
    steady: SteadyFields


def random_key(model: Model, seed: int, realisation: int) -> np.ndarray:
    """Return the 128-bit key of a realisation's random numbers, as two uint64.

    Different models get independent streams, so that errors along a sweep are independent.
    """
    entropy = [stream_number(model), seed]
    return np.random.SeedSequence(entropy, spawn_key=(realisation,)).generate_state(2, np.uint64)


class LatticeSolver:
    """The lattice solver, set up once for a model in canonical order and then run many times.

    Canonical order is that of `Model.canonical`, with populations and fields sorted by name. The
    constructor raises `CellpopError` if the model's step breaks a step limit.
    """

    def __init__(self, model: Model, threads: int = 1) -> None:
        self.model, self.boxes = model, SolverGrid(model.grid)
        self.layout = self.boxes.layout
        self.team = thread_team(threads, len(self.layout.blocks))
        self.ranges = ModelRanges(model if self.boxes.nested else held_where_invalid(model))
        self.guard = StabilityGuard(limits_of(self.ranges))
        self._check_step()
        cells = [
            self.boxes.distribute(row, model.ibm.rounds_start) for row in model.initial_cells()
        ]
        self.start = np.concatenate([cells, self._starting_fields(np.array(cells))])
        self._can_run_out = np.array(
            [can_run_out(self.ranges, f) for f in model.fields], dtype=bool
        )

    def _starting_fields(self, cells: np.ndarray) -> np.ndarray:
        """Return the fields' start, held beyond the end sites where a law would fail on a mesh."""
        ranges, boxes = self.ranges, self.boxes
        if boxes.nested:
            return starting_fields(ranges, boxes)
        densities = cells / (self.model.grid.volume * boxes.sizes)
        start, held = (
            np.concatenate([densities, starting_fields(ranges, boxes, is_held)])
            for is_held in (False, True)
        )
        return held_start(ranges.model, start, held, boxes.variables)[len(cells) :]

    def _check_step(self) -> None:
        if violation := self.guard.limits.refusal(self.model.step):
            raise CellpopError(violation)

    @property
    def _linked(self) -> bool:
        """Whether the kernel finds neighbours in tables, and not by strides."""
        return bool(self.boxes.mesh)

    @property
    def _diffusion_stiffness(self) -> float:
        """The stiffness that a unit diffusion coefficient causes: 2d / χ² on a square lattice."""
        return exchange_rate(self.model.grid)

    @property
    def _work_per_step(self) -> float:
        """The cost of one step, in site updates."""
        return self.model.grid.size

    @cached_property
    def _regularised(self) -> Model:
        """The model with the consumption of any field that can run out made well behaved at 0."""
        if not self._can_run_out.any():
            return self.ranges.model
        return cap_uptake_slope(ModelRanges(clamp_uptake(self.ranges)), 1)

    def _compile(self, model: Model) -> Compiled:
        scheme = Discretisation(model, self.boxes, self.team[SIZE], True, self._linked)
        equations, limits = scheme.equations(), self.guard.limits
        if isinstance(limits, SampledStepLimits):
            bounds = RateBounds(model)
            rows = [bounds.stiffness(self._diffusion_stiffness), bounds.compression]
            equations = scheme.with_general(equations, rows, limits, _ROUNDING)
        return Compiled(scheme, equations, SteadyFields(scheme, equations))

    @cached_property
    def _for_ibm(self) -> Compiled:
        return self._compile(self._regularised)

    @cached_property
    def _for_mean_field(self) -> Compiled:
        ranges = ModelRanges(self._regularised) if self._can_run_out.any() else self.ranges
        return self._compile(cap_singular_rates(ranges, 1 / self.model.step))

    @cached_property
    def table(self) -> np.ndarray:
        """The pressure and growth rates for each whole count on a site, of shape (pair, count, 2).

        They are stored two to an entry, as `_tabulated` lists them. The table is empty if they
        depend on anything but the total count, or if the counts are too large to tabulate.
        """
        model, rows = self.model, 1 + len(self.start)
        cells = 1.25 * self.ranges.highest_density * model.grid.volume + 64
        if not model.features <= RATE_TABLE or cells * rows > _TABLE_ENTRIES:
            return np.empty((0, 0, 2))
        blocks = np.arange(0, int(cells), LANES)
        counts, laws = (np.zeros((n, len(blocks) * LANES)) for n in (rows - 1, rows))
        counts[0] = np.arange(counts.shape[1])
        tabulate(self._for_ibm.equations.program, counts, 1 / model.grid.volume, laws, blocks)
        pairs = laws[self._tabulated].transpose(0, 2, 1)
        table = aligned_zeros(*pairs.shape)
        table[:] = pairs
        return table

    @cached_property
    def _tabulated(self) -> np.ndarray:
        """The rows of `laws` that the table holds, in pairs: the pressure and the growth rates.

        The shape is (pair, 2). Populations whose numbers cannot change are left out, and the
        pressure is repeated to fill an odd pair.
        """
        rows = np.flatnonzero([True, *self.model.grows])
        return np.resize(rows, (-(-len(rows) // 2), 2))

    def run(
        self,
        key: np.ndarray | None,
        progress: Callable[[float], None] | None = None,
        watch: Watch | None = None,
        every: float = 0,
    ) -> np.ndarray:
        """Run the IBM with a `random_key`, or the mean field if `key` is None.

        Return cell counts and then fields, with shape (time, row, *space). `progress` is given the
        fraction done, and `watch` is shown the time and the state at least `_WATCHES` times. With
        `every`, it is instead shown them after each 2ⁿ steps of at most that many, so that a run at
        half the step is seen at the same times. Raise `Stopped` if the run cannot go on.
        """
        loop = self._time_loop(key, progress, watch)
        if every:
            loop.stepper.per_call = 2 ** int(math.log2(min(every, self._steps_per_call)))
        return loop.run()

    @property
    def _steps_per_call(self) -> int:
        return max(_FEWEST_STEPS_PER_CALL, int(_SITE_STEPS_PER_CALL // self._work_per_step))

    def _time_loop(
        self, key: np.ndarray | None, progress: Callable[[float], None] | None, watch: Watch | None
    ) -> "LatticeLoop":
        """Return a loop that is ready to run on a new workspace; the arguments are as for `run`."""
        model, compiled = self.model, self._for_mean_field if key is None else self._for_ibm
        workspace = self._workspace(key, compiled.equations)
        steps = model.times[-1] / model.step + len(model.times)
        per_call = self._steps_per_call

        def report(time: float, new_interval: bool = False) -> None:
            if progress and not new_interval:
                progress(time / model.times[-1])
            if watch:
                for general in compiled.equations.general:
                    time = float(np.clip(time, *general.window))
                watch(
                    time,
                    self.boxes.on_sites(workspace.state, len(model.names)),
                    new_interval=new_interval,
                )

        stepper = Stepper(
            # On a mesh, fractions of cells would be rounded in an order that depends on threads.
            self.team if workspace.random or not self.boxes.mesh else thread_team(1, 1),
            *compiled,
            workspace=workspace,
            guard=self.guard,
            per_call=min(per_call, math.ceil(steps / _WATCHES)) if watch else per_call,
            report=report,
            # The mean field's step was verified on its own trajectory, so it never needs halving.
            spare_steps=MAX_COST_FACTOR * steps if model.auto_step and workspace.random else 0,
        )
        unit = workspace.density_per_cell / self.boxes.sizes
        return LatticeLoop(model, *compiled, workspace.state, unit, stepper, report)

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

    def _start(self, key: np.ndarray | None) -> np.ndarray:
        """Return the initial state of the realisation with this key, or of the mean field."""
        if key is None or self.model.ibm.rounds_start:
            return self.start
        cells, fields = np.split(self.start, [len(self.model.names)])
        uniforms = uniform(np.random.PCG64(key.tolist()), cells[0].size).reshape(cells.shape[1:])
        return np.concatenate([drawn_cells(cells, uniforms), fields])

    def _workspace(self, key: np.ndarray | None, equations: Equations) -> LatticeWorkspace:
        """Allocate and initialise the arrays of one run; of the mean field if `key` is None."""
        model, layout, populations = self.model, self.layout, len(self.model.populations)
        full = self.ranges.highest_density * model.grid.volume
        active = np.tile(layout.blocks, (populations + 1, 1))
        directions = self.team[SIZE] if equations.links else 2 * len(layout.shape)
        outcomes = [2 * len(layout.shape), *(len(links.rates) for links in equations.links)]
        outcomes += [
            np.bincount(terms.fates[:, 0], minlength=1).max() for terms in equations.general
        ]
        divisions = sum(len(daughters.divisions) for daughters in equations.daughters)
        packed = key is not None and not equations.links
        return LatticeWorkspace(
            state=layout.pad(self._start(key)),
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
            born=aligned_zeros(self.team[SIZE], populations + divisions, QUEUED * LANES),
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
            everywhere=bool(divisions) or any(map(is_supplied, model.populations)),
            fields_evolve=not all(field.is_derived for field in model.fields),
            longest_interval=longest_interval(model.times[-1] / model.step),
            extrapolation_floor=extrapolation_floor(np.inf if key is None else full),
        )


@dataclass
class LatticeLoop(TimeLoop):
    """The time loop of the lattice, which takes fixed steps and draws the outcomes of events."""

    stepper: Stepper
    # reports the time, and whether an interval starts there
    report: Callable[[float, bool], None]
    steps: int = 0  # the number of steps taken so far
    event_draws: int = (
        0  # the number of binomial draws for events so far, which sets their counters
    )

    def advance_interval(self, interval: TimeInterval) -> None:
        """Cross the interval in whole steps, and one shorter step if needed to land on its end."""
        self.stepper.time = interval.start
        self.report(interval.start, True)
        for tau, count in steps_over(self.model, interval, self.model.step):
            self.stepper.advance_interval(
                tau, self.model.step_factor(interval), self.steps, self.steps + count
            )
            self.steps += count

    def call_kernel(self) -> None:
        """Call the kernel for no steps, so that it only solves any requested steady fields."""
        self.stepper.advance(self.stepper.workspace, 0.0, 0, 0)

    def successes(self, cells: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Return a Binomial(cells, chances) draw on each box, or for the mean field its mean."""
        workspace, layout = self.stepper.workspace, self.scheme.layout
        if not workspace.random:
            return super().successes(cells, chances)
        both, self.event_draws = layout.pad(np.array([cells, chances])), self.event_draws + 1
        draw_all = kernel.DRAW_ALL[self.model.kernel(IBM)]
        draw_all(
            workspace._replace(key=workspace.key + _EVENT_KEY_OFFSET),
            *both,
            self.event_draws * layout.size,
        )
        return layout.unpad(both)[0]


class IbmSolver(LatticeSolver):
    """The stochastic individual-based model on the lattice."""

    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> Realisation:
        """Run realisation number `index` of this seed, and return its densities and fields."""
        return self._realise(random_key(self.model, seed, index), progress)


class MeanFieldSolver(LatticeSolver):
    """The lattice model with every random draw replaced by its mean."""

    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> Realisation:
        """Run the mean field, and return its densities and fields, whatever the seed and index."""
        return self._realise(None, progress)


def as_densities(saved: np.ndarray, model: Model) -> np.ndarray:
    """Return `saved` (time, row, *space) with its cell counts converted to densities in place."""
    saved[:, : len(model.populations)] *= 1 / model.grid.volumes
    return saved


def steps_over(model: Model, interval: TimeInterval, step: float) -> list[tuple[float, int]]:
    """Return the steps that cross an interval, as two pairs of (length, how many).

    The first are whole steps of `step` times the interval's step factor. The second is one shorter
    step to land on the end, or none.
    """
    duration, step = interval.end - interval.start, step * model.step_factor(interval)
    whole = math.floor(duration / step + 1e-6)
    rest = duration - whole * step
    return [(step, whole), (rest, int(rest > 1e-6 * step))]
