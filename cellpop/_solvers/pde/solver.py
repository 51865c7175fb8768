"""The PDE solver, which sets up the PDE kernel and runs it through time."""

import itertools
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cellpop import _limits
from cellpop._analysis.beyond_end_sites import held_start, held_where_invalid, within_end_sites
from cellpop._analysis.pulse_detection import PulseDetector
from cellpop._analysis.ranges import ModelRanges
from cellpop._analysis.rate_bounds import RateBounds
from cellpop._analysis.regularisation import (
    cap_singular_rates,
    cap_uptake_slope,
    smooth_depletion,
)
from cellpop._analysis.sampled_step_limits import SampledStepLimits
from cellpop._errors import CellpopError
from cellpop._expressions.calculus import largest, plus, times
from cellpop._expressions.formula import Node
from cellpop._geometry.grid import subdivide
from cellpop._methods import PDE
from cellpop._model.breakpoints import TimeInterval
from cellpop._model.features import COMPACT_SUPPORT, Feature
from cellpop._model.model import Model, PdeSettings
from cellpop._model.start import initial_values
from cellpop._simd.padded_grid import aligned_zeros
from cellpop._simd.threads import CHUNK, SIZE, run_on_threads, thread_team
from cellpop._simd.vector import LANES
from cellpop._solvers.common.discretisation import Discretisation
from cellpop._solvers.common.outcomes import Stop, Stopped
from cellpop._solvers.common.solver_grid import SolverGrid
from cellpop._solvers.common.time_loop import Realisation, TimeLoop
from cellpop._solvers.pde import kernel
from cellpop._solvers.pde.active_blocks import FRONTIER, INACTIVE
from cellpop._solvers.pde.stiffness import BOUND_ROWS, STEEPEST
from cellpop._solvers.pde.tail_step_limit import TailStepLimit
from cellpop._solvers.pde.workspace import PdeWorkspace
from cellpop._solvers.steady.fields import SteadyFields, starting_fields

_BOX_STEPS_PER_CALL = 2_000_000
_MOST_STEPS_UNCHECKED = 32
_LIMIT_TOLERANCE, _MOST_CALLS = 1e-7, 3000
# Relative errors are judged down to this share of a row's start, and this much deeper under doses.
_FLOOR, _DEEPER = 1e-9, 1e-11
_MISSABLE = 30.0  # times the tolerance: the effect of the largest dose that may be stepped over
_OVERSHOOT = 30.0  # times the tolerance: how negative a rate may be, for its usual size
# The e-foldings by which a mode may grow unnoticed: from rounding error over a whole run, or from a
# small seed up to one saved time.
_E_FOLDINGS_IN_A_RUN, _E_FOLDINGS_TO_A_TIME = 30.0, 6.0


def lattice_limit(model: Model, pde: PdeSettings | None = None) -> np.ndarray:
    """Return the mean field in the limit of a zero time step, as densities (time, row, *space).

    That limit is the first-order upwind scheme in continuous time, which the PDE kernel integrates
    with the settings `pde`: by default one box to a site and a tight tolerance. Raise
    `CellpopError` on a hexagonal or Voronoi lattice, if daughters go to neighbouring sites, or if
    the default settings take too many steps.
    """
    if model.grid != model.grid.as_square or Feature.NEIGHBOUR_DAUGHTERS in model.features:
        raise CellpopError("the PDE's boxes do not follow this lattice's rules")
    solver = PdeSolver(replace(model, pde=pde or PdeSettings(1, "cells", _LIMIT_TOLERANCE)))
    solver.equations = solver.equations._replace(extrapolation=0.0)
    calls = itertools.count()

    def limit_calls(_: float) -> None:
        if next(calls) > _MOST_CALLS + len(model.intervals):
            raise CellpopError("it takes too many steps")

    return solver.run(None if pde else limit_calls)


class PdeSolver:
    """The adaptive finite-volume solver, set up once for a model in canonical order."""

    def __init__(self, model: Model, threads: int = 1) -> None:
        model = model.without_lattice()
        grid, refine = model.grid, model.pde.refine
        self.model = model = held_where_invalid(model) if refine > 1 else model
        boxes = SolverGrid(grid, refine)
        self.layout = boxes.layout
        self.implicit = bool(model.implicit_rows)
        self.team = thread_team(1 if self.implicit else threads, len(self.layout.blocks))
        # The error of space falls with refine, and that of time must follow.
        self.tolerance = max(1e-11, model.pde.tolerance / refine)
        ranges = ModelRanges(model)
        regularised, self._depletion_rate = smooth_depletion(ranges, self.tolerance)
        if model.has_steady_fields:
            regularised = cap_uptake_slope(ModelRanges(regularised), refine)
        regularised = cap_singular_rates(
            ranges if regularised is model else ModelRanges(regularised)
        )
        self.scheme = Discretisation(regularised, boxes, self.team[SIZE], counts=False)
        self.equations = self.scheme.equations()
        self._coupled = model.coupled
        if model.needs_general_kernel and not self.implicit:
            limits, slack = SampledStepLimits(ranges), _OVERSHOOT * max(self.tolerance, 1e-6)
            self._coupled &= not limits.has_only_negative_feedback
            self.equations = self.scheme.with_general(self.equations, self._bounds(), limits, slack)
        self.steady = SteadyFields(self.scheme, self.equations)
        self.pulse_detector, self.tails = (
            PulseDetector(model),
            TailStepLimit(regularised, ranges.highest_density),
        )
        if model.pde.start == "exact":
            densities = [
                initial_values(population.initial, grid, refine) for population in model.populations
            ]
        else:
            densities = [subdivide(cells / grid.volumes, refine) for cells in model.initial_cells()]
        start = np.concatenate([densities, starting_fields(ranges, boxes)])
        self.start = held_start(model, start, within_end_sites(start, refine), boxes.variables)

    def _bounds(self) -> list[Node]:
        """Return the general kernel's rate bounds, in the order that `stiffness.py` reads.

        They are the trees of the pressure's slope, the stiffness, the growth rate of small
        perturbations, and the largest `RateBounds.crowding_factor`.
        """
        model = self.scheme.model
        bounds, spacing = RateBounds(model), model.grid.spacing / model.pde.refine
        walls = largest(
            bounds.exchange(h, *rates) for h, rates in self.scheme.wall_exchanges.items()
        )
        local = plus(bounds.fates(switches=True), times(0.5, plus(bounds.turnover, walls)))
        return [
            bounds.pressure_slope,
            plus(bounds.stiffness(2 * len(model.grid.shape) / spacing**2), local),
            bounds.growth(STEEPEST * _E_FOLDINGS_IN_A_RUN / model.times[-1]),
            largest(map(bounds.crowding_factor, range(len(model.names)))),
        ]

    def _scales(self) -> list[float]:
        """Return each row's absolute floor for relative errors, as a row may start at zero.

        It is far lower for cells that general terms, such as doses, may all but wipe out.
        """
        model, populations = self.model, len(self.model.populations)
        sizes = np.array([np.abs(row).sum() for row in self.start])
        if model.needs_general_kernel:
            one_cell = model.pde.refine ** len(model.grid.shape) / model.grid.volume
            cells = sizes[:populations]
            cells[:] = np.where(cells > 0, _DEEPER * cells, cells.sum() or one_cell)
        return [_FLOOR * size or 1e-100 for size in sizes]

    def work(self) -> PdeWorkspace:
        """Allocate and return the workspace of one run, which holds the initial state."""
        rows, size, populations = len(self.start), self.layout.size, len(self.model.populations)
        linear = size if self.implicit else 0
        # The bands are dead once factorised, so the stages reuse their memory, and their cache.
        shared = aligned_zeros(6 if self.implicit else 2, rows, size)
        laws = len(self.equations.program.outputs)
        state, blocks, span = (
            self.layout.pad(self.start),
            self.layout.blocks.copy(),
            self.span(self.start),
        )
        status = np.empty(0, np.uint8)
        if not self.implicit and self.model.features <= COMPACT_SUPPORT:
            occupied = state.reshape(rows, -1, LANES).any(axis=(0, 2))
            status = np.where(occupied, FRONTIER, INACTIVE).astype(np.uint8)
            span[1] = np.count_nonzero(status)
            blocks[: span[1]] = np.flatnonzero(status) * LANES
        return PdeWorkspace(
            state=state,
            rates=aligned_zeros(rows, size),
            laws=aligned_zeros(laws, size),
            slopes=aligned_zeros(BOUND_ROWS if self.equations.general else laws, size),
            trial=aligned_zeros(rows, size),
            error=aligned_zeros(rows, size),
            stages=shared[:4],
            stage_laws=aligned_zeros(laws, size),
            totals=np.zeros((-(-len(self.layout.blocks) // CHUNK), rows + 1, 4)),
            bands=shared.reshape(-1, 2, rows, size),
            factors=aligned_zeros(linear, 3, populations, populations),
            scales=np.array([*self._scales(), 1e-100]),
            clock=np.array([0, 1e-3 * self.model.times[1], 0, 0]),
            fluxes=aligned_zeros(populations, len(self.layout.shape), size),
            blocks=blocks,
            span=span,
            status=status,
            neighbours=self.layout.neighbours if status.size else np.empty((0, 0), np.int64),
            hidden_growth=np.array([_E_FOLDINGS_IN_A_RUN / self.model.times[-1]]),
            tail_growth=np.zeros(1),
            tolerance=self.tolerance,
            kernel=(0,) * self.model.implicit_rows,
            coupled=self._coupled,
            least_stiffness=self._depletion_rate,
        )

    def span(self, state: np.ndarray) -> np.ndarray:
        """Return the initial range [first, last) of active entries in `layout.blocks`.

        For the implicit method it covers the blocks that the unpadded `state` occupies. For the
        explicit method, or an empty state, it covers all blocks.
        """
        occupied = np.flatnonzero(state.any(axis=0)) // LANES
        if self.implicit and occupied.size:
            return np.array([occupied[0], occupied[-1] + 1])
        return np.array([0, len(self.layout.blocks)])

    def run(self, progress: Callable[[float], None] | None = None) -> np.ndarray:
        """Solve the PDE, and return densities and then fields, averaged over each site.

        The shape is (time, row, *space). Afterwards `steps` holds the number of steps attempted.
        Raise `Stopped` if the run cannot go on.
        """
        return self.realise(0, 0, progress).saved

    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> Realisation:
        """Solve the PDE as `run` does, whatever the seed and index, with any saved boxes."""
        work = self.work()
        parts = self.model, self.scheme, self.equations, self.steady, work.state, np.ones(1)
        loop = _PdeLoop(*parts, self, work, progress)
        saved = loop.run()
        self.steps = int(work.clock[kernel.TRIED])
        return Realisation(saved, loop.details)


@dataclass
class _PdeLoop(TimeLoop):
    """The time loop of the PDE, which takes adaptive steps and lands on any pulse that it finds."""

    solver: PdeSolver
    work: PdeWorkspace
    progress: Callable[[float], None] | None
    tries: int = _MOST_STEPS_UNCHECKED

    def advance_interval(self, interval: TimeInterval) -> None:
        """Integrate over the interval, with steps limited by small modes, tails and pulses."""
        model, work, solver = self.model, self.work, self.solver
        next_saved = model.times[bisect_left(model.times, interval.end)]
        work.hidden_growth[0] = max(
            _E_FOLDINGS_IN_A_RUN / model.times[-1], _E_FOLDINGS_TO_A_TIME / next_saved
        )
        if interval.start in model.events_by_time:
            span = solver.span(solver.layout.unpad(work.state))
            work.span[:] = min(span[0], work.span[0]), max(span[1], work.span[1])
        while work.clock[kernel.TIME] < interval.end:
            work.tail_growth[0] = solver.tails.rate(interval, work.state, solver.layout.inside)
            if solver.pulse_detector:
                self._advance_checking_pulses(interval)
            else:
                self._advance(interval.end, max(5, _BOX_STEPS_PER_CALL // solver.start.size))
            if self.progress:
                self.progress(work.clock[kernel.TIME] / model.times[-1])

    def detail(self) -> np.ndarray | None:
        """Return the state on the boxes, if the model saves that."""
        return self.densities() if self.model.pde.saves_boxes else None

    def call_kernel(self) -> None:
        """Call the kernel for no steps, so that it only solves any requested steady fields."""
        self._call(0.0, 0)

    def _call(self, end: float, tries: int) -> bool:
        """Attempt up to `tries` steps towards `end`; return False if the step size underflows."""
        integrate = kernel.INTEGRATE[self.model.kernel(PDE)]
        arguments = self.equations, self.work, self.steady.data, end, tries
        return bool(run_on_threads(self.solver.team, integrate, *arguments))

    def _advance(self, end: float, tries: int) -> None:
        """Attempt up to `tries` steps towards `end`, and raise `Stopped` on blow-up or stalling."""
        model, work, moving = self.model, self.work, self._call(end, tries)
        time, peak = work.clock[kernel.TIME], work.state[: len(model.populations)].max()
        if peak * model.grid.volume > 1e15 * _limits.CELLS_PER_SITE:
            raise Stopped(time, Stop.BLOW_UP, density=peak)
        if not moving or work.clock[kernel.TRIED] > 1e5 + 1e9 * time / model.times[-1]:
            for general in self.equations.general:
                for laws in (work.laws, work.stage_laws):
                    self.scheme.stop_if_invalid(time, laws, general.floors)
            if failure := self.steady.failure():
                raise Stopped(time, Stop.UNSOLVED_FIELD, fault=failure)
            raise Stopped(time, Stop.NO_STEP, density=peak)

    def _advance_checking_pulses(self, interval: TimeInterval) -> None:
        """Take a few steps. If they stepped over a pulse, undo them and land on its peak.

        A pulse is a rise and fall in a rate that is too brief for the steps to have noticed.
        """
        work, layout, end = self.work, self.solver.layout, interval.end
        state, clock, tries = work.state.copy(), work.clock.copy(), self.tries
        self.tries, start = min(2 * tries, _MOST_STEPS_UNCHECKED), clock[kernel.TIME]
        while True:
            self._advance(end, tries)
            duration = work.clock[kernel.TIME] - start
            if duration <= 1e-9 * end:
                return
            peak = self.solver.pulse_detector.search(
                (layout.unpad(state), layout.unpad(work.state)),
                (max(start, interval.earliest), min(start + duration, interval.latest)),
                work.clock[kernel.LONGEST],
                _MISSABLE * max(work.tolerance, 1e-6),
                peaks_only=True,
            )
            if not peak:
                return
            clock[kernel.TRIED] = work.clock[kernel.TRIED]
            work.state[:], work.clock[:] = state, clock
            end, self.tries = start + max(peak.fraction, 1e-3) * duration, 4
