"""Drive the lattice kernel through a model's saved times."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from cellpop._errors import CellpopError
from cellpop._model.laws import Laws
from cellpop._model.model import Model, digest
from cellpop._model.singular import can_run_out, with_bounded_traces, with_steady_demand
from cellpop._model.step import MOST_COST, StepLimits
from cellpop._solvers.equations import Equations, discretise
from cellpop._solvers.lattice import kernel
from cellpop._solvers.lattice.binomial import SLOT
from cellpop._solvers.lattice.stepper import Guard, Stepper
from cellpop._solvers.lattice.table import tabulate
from cellpop._solvers.lattice.walk import Walk
from cellpop._vector.layout import Layout, aligned_zeros
from cellpop._vector.simd import LANES
from cellpop._vector.team import CHUNK, SIZE, form_team

# Between calls Python reports progress and hears Ctrl-C, and emptied blocks fall asleep.
_SITE_STEPS_PER_CALL = 50_000_000
_FEWEST_STEPS_PER_CALL = 200
_TABLE_ENTRIES = 2**19
_WATCHES = 32


def random_key(model: Model, seed: int, realisation: int) -> np.ndarray:
    """Different models get independent streams, so that errors along a sweep are independent."""
    entropy = [int(digest(model.physics | {"step": model.step}), 16), seed]
    return np.random.SeedSequence(entropy, spawn_key=(realisation,)).generate_state(2, np.uint64)


class Lattice:
    """Set up once for a model in canonical order, then run for any number of realisations."""

    def __init__(self, model: Model, threads: int = 1) -> None:
        self.model = model
        self.layout = Layout(model.grid.shape, model.grid.periodic)
        self.team = form_team(threads, len(self.layout.blocks))
        self.laws = Laws(model)
        self.guard = Guard(StepLimits(self.laws))
        if objection := self.guard.limits.objection(model.step):
            raise CellpopError(objection)
        self.start = np.concatenate([model.initial_cells(), model.initial_fields()])
        self._can_run_out = np.array([can_run_out(self.laws, f) for f in model.fields], dtype=bool)

    @cached_property
    def equations(self) -> Equations:
        return discretise(with_steady_demand(self.laws), self.layout, 1, 1, self.team[SIZE])

    @cached_property
    def _mean_equations(self) -> Equations:
        model = with_bounded_traces(Laws(with_steady_demand(self.laws)), 1 / self.model.step)
        return discretise(model, self.layout, 1, 1, self.team[SIZE])

    @cached_property
    def table(self) -> np.ndarray:
        """The laws for each whole count, if that is all they depend on and counts are few."""
        model, rows = self.model, 1 + len(self.start)
        cells = 1.25 * self.laws.highest_density * model.grid.volume + 64
        reads = {name for one in model.populations for name in one.growth.names}
        if model.fields or not reads <= {"p", "rho"} or cells * rows > _TABLE_ENTRIES:
            return np.empty((0, 0))
        blocks = np.arange(0, int(cells), LANES)
        counts, laws = (np.zeros((n, len(blocks) * LANES)) for n in (rows - 1, rows))
        counts[0] = np.arange(counts.shape[1])
        tabulate(self.equations.program, counts, 1 / model.grid.volume, laws, blocks)
        return laws

    def run(
        self,
        key: np.ndarray | None,
        progress: Callable[[float], None] | None = None,
        watch: Callable[[float, np.ndarray], None] | None = None,
    ) -> np.ndarray:
        """Counts, then fields: (time, row, *space). With no key, the mean field.

        `watch` is shown the time and the state, at least `_WATCHES` times in the run.
        """
        model, walk = self.model, self._walk(key)
        steps = model.times[-1] / model.step + len(model.times)
        per_call = max(_FEWEST_STEPS_PER_CALL, _SITE_STEPS_PER_CALL // model.grid.size)

        def pause(time: float) -> None:
            if progress:
                progress(time / model.times[-1])
            if watch:
                watch(time, self.layout.unpad(walk.state))

        stepper = Stepper(
            team=self.team,
            equations=self.equations if walk.random else self._mean_equations,
            walk=walk,
            guard=self.guard,
            per_call=min(per_call, math.ceil(steps / _WATCHES)) if watch else per_call,
            pause=pause,
            # The mean field's step was verified on its own trajectory, and so needs no mending.
            spare_steps=MOST_COST * steps if model.chosen and walk.random else 0,
        )
        saved = np.empty((len(model.times), *self.start.shape))
        saved[0], done = self.start, 0
        for index, (start, end) in enumerate(pairwise(model.times), 1):
            stepper.time = start
            for tau, count in steps_over(end - start, model.step):
                stepper.take(tau, done, done + count)
                done += count
            saved[index] = self.layout.unpad(walk.state)
        return saved

    def _walk(self, key: np.ndarray | None) -> Walk:
        layout, populations = self.layout, len(self.model.populations)
        awake = np.tile(layout.blocks, (populations + 1, 1))
        return Walk(
            state=layout.pad(self.start),
            laws=aligned_zeros(1 + len(self.start), layout.size),
            table=np.empty((0, 0)) if key is None else self.table,
            leaving=aligned_zeros(populations, 2 * len(layout.shape), layout.size),
            spare=aligned_zeros(self.team[SIZE], CHUNK * LANES),
            queue=aligned_zeros(self.team[SIZE], kernel.QUEUED * SLOT),
            places=np.zeros((self.team[SIZE], 2, kernel.QUEUED), dtype=np.int64),
            grows=np.array([one.grows for one in self.model.populations]),
            can_run_out=self._can_run_out,
            neighbours=layout.neighbours,
            awake=awake,
            awake_count=np.array([0] * populations + [len(layout.blocks)]),
            status=np.repeat(
                np.array([[0]] * populations + [[1]], np.uint8), layout.size // LANES, axis=1
            ),
            alarms=np.zeros(4, dtype=bool),
            key=np.zeros(2, np.uint64) if key is None else key,
            random=key is not None,
            density_per_cell=1 / self.model.grid.volume,
            safe_cells=self.guard.safe_cells(self.model.step),
        )


class Cells(Lattice):
    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> np.ndarray:
        return as_densities(self.run(random_key(self.model, seed, index), progress), self.model)


class MeanField(Lattice):
    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> np.ndarray:
        return as_densities(self.run(None, progress), self.model)


def as_densities(saved: np.ndarray, model: Model) -> np.ndarray:
    """Turn the counts of a lattice's (time, row, *space) into densities, in place."""
    saved[:, : len(model.populations)] *= 1 / model.grid.volume
    return saved


def steps_over(duration: float, step: float) -> list[tuple[float, int]]:
    """Whole steps, and one shorter step if that is needed to land on the saved time."""
    whole = math.floor(duration / step + 1e-6)
    rest = duration - whole * step
    return [(step, whole), (rest, int(rest > 1e-6 * step))]
