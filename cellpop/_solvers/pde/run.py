"""Drive the PDE kernel through a model's saved times."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError
from cellpop._model.laws import Laws
from cellpop._model.model import Model, PdeSettings, initial_values, subdivide
from cellpop._model.singular import with_bounded_traces, with_fading_uptake
from cellpop._model.surprises import Lookout
from cellpop._solvers.equations import discretise
from cellpop._solvers.pde import control
from cellpop._solvers.pde.work import Work
from cellpop._vector.layout import Layout, aligned_zeros
from cellpop._vector.simd import LANES
from cellpop._vector.team import CHUNK, SIZE, form_team, run_together

_BOX_STEPS_PER_CALL = 2_000_000
_MOST_STEPS_UNWATCHED = 32
_LIMIT_TOLERANCE, _MOST_CALLS = 1e-7, 3000
_MISSABLE = 30.0  # times the tolerance: the effect of the largest dose that may be stepped over
# A mode that grows from rounding error all through a run, or from a small seed up to one saved
# time, does so by about this many factors of e.
_FOLDS_IN_A_RUN, _FOLDS_TO_A_TIME = 30.0, 6.0


def lattice_limit(model: Model) -> np.ndarray:
    """The mean field as its step tends to 0, which is a first-order scheme in continuous time."""
    solver = Continuum(replace(model, pde=PdeSettings(1, "cells", _LIMIT_TOLERANCE)))
    solver.equations = solver.equations._replace(extrapolation=0.0)
    calls = itertools.count()

    def give_up_late(_: float) -> None:
        if next(calls) > _MOST_CALLS + len(model.times):
            raise CellpopError("it takes too many steps")

    return solver.run(give_up_late)


class Continuum:
    """Set up once for a model in canonical order."""

    def __init__(self, model: Model, threads: int = 1) -> None:
        self.model = model
        grid, refine = model.grid, model.pde.refine
        self.layout = Layout(tuple(n * refine for n in grid.shape), grid.periodic)
        self.implicit = bool(model.implicit_rows)
        self.team = form_team(1 if self.implicit else threads, len(self.layout.blocks))
        # The error of space falls with refine, and that of time must follow.
        self.tolerance = max(1e-11, model.pde.tolerance / refine)
        regular, self._fading = with_fading_uptake(Laws(model), self.tolerance)
        regular = with_bounded_traces(Laws(regular))
        self.equations = discretise(regular, self.layout, refine, 2, self.team[SIZE])
        self._lookout = Lookout(model)
        if model.pde.start == "exact":
            densities = [initial_values(one.initial, grid, refine) for one in model.populations]
        else:
            densities = [subdivide(cells / grid.volume, refine) for cells in model.initial_cells()]
        self.start = np.concatenate([densities, model.initial_fields(refine)])

    def work(self) -> Work:
        rows, size, populations = len(self.start), self.layout.size, len(self.model.populations)
        linear = size if self.implicit else 0
        # The bands are dead once factorised, so the stages reuse their memory, and their cache.
        shared = aligned_zeros(6 if self.implicit else 2, rows, size)
        # A field may start at zero, where no error is small relative to the field itself.
        scales = [1e-9 * row.sum() or 1e-100 for row in self.start]
        return Work(
            state=self.layout.pad(self.start),
            rates=aligned_zeros(rows, size),
            laws=aligned_zeros(rows + 1, size),
            slopes=aligned_zeros(rows + 1, size),
            trial=aligned_zeros(rows, size),
            error=aligned_zeros(rows, size),
            stages=shared[:4],
            stage_laws=aligned_zeros(rows + 1, size),
            totals=np.zeros((-(-len(self.layout.blocks) // CHUNK), rows + 1, 4)),
            bands=shared.reshape(-1, 2, rows, size),
            factors=aligned_zeros(linear, 3, populations, populations),
            scales=np.array([*scales, 1e-100]),
            clock=np.array([0, 1e-3 * self.model.times[1], 0, 0]),
            span=self._span(),
            unseen=np.array([_FOLDS_IN_A_RUN / self.model.times[-1]]),
            tolerance=self.tolerance,
            implicit=self.implicit,
            kernel=(0,) * (self.model.implicit_rows * self.implicit),
            coupled=self.model.coupled,
            least_stiffness=self._fading,
        )

    def _span(self) -> np.ndarray:
        occupied = np.flatnonzero(self.start.any(axis=0)) // LANES
        if self.implicit and occupied.size:
            return np.array([occupied[0], occupied[-1] + 1])
        return np.array([0, len(self.layout.blocks)])

    def run(self, progress: Callable[[float], None] | None = None) -> np.ndarray:
        """Densities, then fields, averaged over each site: (time, row, *space)."""
        model, work = self.model, self.work()
        saved = np.empty((len(model.times), len(self.start), *model.grid.shape))
        self._tries = _MOST_STEPS_UNWATCHED
        for index, end in enumerate(model.times):
            while work.clock[control.TIME] < end:
                work.unseen[0] = max(_FOLDS_IN_A_RUN / model.times[-1], _FOLDS_TO_A_TIME / end)
                if self._lookout:
                    self._advance_watchfully(work, end)
                else:
                    self._advance(work, end, max(5, _BOX_STEPS_PER_CALL // self.start.size))
                if progress:
                    progress(work.clock[control.TIME] / model.times[-1])
            saved[index] = self.on_sites(work.state)
        self.steps = int(work.clock[control.TRIED])
        return saved

    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> np.ndarray:
        return self.run(progress)

    def _advance(self, work: Work, end: float, tries: int) -> None:
        moving = run_together(
            self.team, control.INTEGRATE[len(work.kernel)], self.equations, work, end, tries
        )
        self._check(work, moving)

    def _advance_watchfully(self, work: Work, end: float) -> None:
        """A few steps. If a law peaked between two of them, go back and land on the peak."""
        state, clock, tries = work.state.copy(), work.clock.copy(), self._tries
        self._tries, start = min(2 * tries, _MOST_STEPS_UNWATCHED), clock[control.TIME]
        while True:
            self._advance(work, end, tries)
            duration = work.clock[control.TIME] - start
            if duration <= 1e-9 * end:
                return
            peak = self._lookout.search(
                (self.layout.unpad(state), self.layout.unpad(work.state)),
                duration,
                work.clock[control.LONGEST],
                _MISSABLE * max(self.tolerance, 1e-6),
                peaks_only=True,
            )
            if not peak:
                return
            clock[control.TRIED] = work.clock[control.TRIED]
            work.state[:], work.clock[:] = state, clock
            end, self._tries = start + max(peak.fraction, 1e-3) * duration, 4

    def on_sites(self, state: np.ndarray) -> np.ndarray:
        split = [n for sites in self.model.grid.shape for n in (sites, self.model.pde.refine)]
        boxes = self.layout.unpad(state).reshape(len(state), *split)
        return boxes.mean(axis=tuple(range(2, boxes.ndim, 2)))

    def _check(self, work: Work, moving: bool) -> None:
        model, time = self.model, work.clock[control.TIME]
        stopped = f"the run stopped at t = {time:.6g}"
        peak = work.state[: len(model.populations)].max()
        if peak * model.grid.volume > 1e15 * _limits.CELLS_PER_SITE:
            raise CellpopError(f"{stopped}: the density grows without bound, and is {peak:.3g}")
        hopeless = work.clock[control.TRIED] > 1e5 + 1e9 * time / model.times[-1]
        if not moving or hopeless:
            cause = "a law is not finite, falls or blows up"
            raise CellpopError(
                f"{stopped}: no step meets the tolerance; {cause} near rho = {peak:.6g}"
            )
