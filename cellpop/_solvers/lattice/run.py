"""Drive the lattice kernel through a model's saved times."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError
from cellpop._model.laws import Laws
from cellpop._model.model import Model, digest
from cellpop._model.step import SLACK, StepLimits, round_down
from cellpop._solvers.equations import discretise
from cellpop._solvers.lattice import kernel
from cellpop._solvers.lattice.binomial import SLOT
from cellpop._solvers.lattice.table import tabulate
from cellpop._solvers.lattice.walk import FIELD, GROWTH, JUMP, Walk
from cellpop._solvers.layout import Layout, aligned_zeros
from cellpop._solvers.simd import LANES
from cellpop._solvers.team import CHUNK, SIZE, form_team, run_together

# Between calls Python reports progress and hears Ctrl-C, and emptied blocks fall asleep.
_SITE_STEPS_PER_CALL = 50_000_000
_FEWEST_STEPS_PER_CALL = 200
_TABLE_ENTRIES = 2**19
_FAULTS = {
    GROWTH: "a division or death probability exceeded 1 or was not a number",
    JUMP: "a jump probability exceeded 1 or was not a number",
    FIELD: "a field became negative or not finite",
}


def random_key(model: Model, seed: int, realisation: int) -> np.ndarray:
    """Different models get independent streams, so that errors along a sweep are independent."""
    entropy = [int(digest(model.physics | {"step": model.step}), 16), seed]
    return np.random.SeedSequence(entropy, spawn_key=(realisation,)).generate_state(2, np.uint64)


class Lattice:
    """Set up once for a model in canonical order, then run for any number of realisations."""

    def __init__(self, model: Model, threads: int = 1) -> None:
        self.model = model
        self.layout = layout = Layout(model.grid.shape, model.grid.periodic)
        self.team = form_team(threads, len(layout.blocks))
        self.equations = discretise(model, layout, 1, 1, self.team[SIZE])
        self.limits = StepLimits(Laws(model))
        if objection := self.limits.objection(model.step):
            raise CellpopError(objection)
        self.safe_cells = float(self.limits.safe_cells(model.step))
        self.start = np.concatenate([model.initial_cells(), model.initial_fields()])

    @cached_property
    def table(self) -> np.ndarray:
        """The laws for each whole count, if that is all they depend on and counts are few."""
        model, rows = self.model, 1 + len(self.start)
        cells = 1.25 * self.limits.laws.highest_density * model.grid.volume + 64
        reads = {name for one in model.populations for name in one.growth.names}
        if model.fields or not reads <= {"p", "rho"} or cells * rows > _TABLE_ENTRIES:
            return np.empty((0, 0))
        blocks = np.arange(0, int(cells), LANES)
        counts, laws = (np.zeros((n, len(blocks) * LANES)) for n in (rows - 1, rows))
        counts[0] = np.arange(counts.shape[1])
        tabulate(self.equations.program, counts, 1 / model.grid.volume, laws, blocks)
        return laws

    def run(
        self, key: np.ndarray | None, progress: Callable[[float], None] | None = None
    ) -> np.ndarray:
        """Counts, then fields: (time, row, *space). With no key, the mean field."""
        model, walk = self.model, self._walk(key)
        saved = np.empty((len(model.times), *self.start.shape))
        saved[0] = self.start
        per_call = max(_FEWEST_STEPS_PER_CALL, _SITE_STEPS_PER_CALL // model.grid.size)
        step = 0
        for index, end in enumerate(model.times[1:], 1):
            time = model.times[index - 1]
            for tau, count in _steps(end - time, model.step):
                last = step + count
                while step < last:
                    until = min(last, step + per_call)
                    reached = run_together(
                        self.team, kernel.advance, self.equations, walk, tau, step, until
                    )
                    time += (reached - step) * tau
                    step = reached
                    if walk.alarms.any():
                        self._investigate(walk, time)
                    if progress:
                        progress(time / model.times[-1])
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
            safe_cells=self.safe_cells,
        )

    def _investigate(self, walk: Walk, time: float) -> None:
        """Stop the run, unless the alarm was a crowd that is stable with its real mixture."""
        model = self.model
        stopped = f"the run stopped at t = {time:.6g}"
        for alarm, fault in _FAULTS.items():
            if walk.alarms[alarm]:
                raise CellpopError(
                    f"{stopped}: {fault}; check the laws, or use a time.step below {model.step:g}"
                )
        counts = walk.state[: len(model.populations)]
        counts = counts[:, counts.sum(axis=0) > walk.safe_cells]
        cells = counts.sum(axis=0)
        density = cells / model.grid.volume
        if cells.max() > _limits.CELLS_PER_SITE:
            raise CellpopError(f"{stopped}: a site holds over {_limits.CELLS_PER_SITE:.0e} cells")
        if not self.limits.rising(density).all():
            raise CellpopError(
                f"{stopped}: the pressure law falls or fails at rho = {density.max():.6g}"
            )
        mobility = np.array([one.mobility for one in model.populations]) @ counts / cells
        rate = self.limits.stiffness(density, mobility).max()
        if not model.step * rate <= SLACK:
            advice = (
                f"; there the largest safe step is {round_down(1 / rate):g}"
                if rate < np.inf
                else ""
            )
            cause = f"the step {model.step:g} became unstable as rho reached {density.max():.6g}"
            raise CellpopError(f"{stopped}: {cause}{advice}")
        walk.alarms[:] = False


def _steps(duration: float, step: float) -> list[tuple[float, int]]:
    """Whole steps, and one shorter step if that is needed to land on the saved time."""
    whole = math.floor(duration / step + 1e-6)
    rest = duration - whole * step
    return [(step, whole), (rest, int(rest > 1e-6 * step))]
