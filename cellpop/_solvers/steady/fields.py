"""A model's steady fields: what the kernels need to solve for them, and what they report."""

import numpy as np

from cellpop._analysis.ranges import ModelRanges
from cellpop._expressions.calculus import derivative, minus, plus
from cellpop._expressions.formula import Formula, Node
from cellpop._simd.padded_grid import aligned_zeros
from cellpop._solvers.common.discretisation import Discretisation, Equations
from cellpop._solvers.common.solver_grid import SolverGrid
from cellpop._solvers.steady import multigrid_levels
from cellpop._solvers.steady.newton import ASKED, FAILED, INTERVAL, SOLVED_AT, SteadyWorkspace

_LEAK = 1e-12  # of the rate at which a field spreads over the whole domain


def starting_fields(ranges: ModelRanges, boxes: SolverGrid) -> np.ndarray:
    """With a first guess at each steady field that the study gives none for."""
    model = ranges.model
    values = np.reshape([boxes.sample(one.initial) for one in model.fields], (-1, *boxes.shape))
    for row, one in enumerate(model.fields):
        if one.steady and one.initial.tree == 0:
            values[row] = ranges.samples.sites[len(model.names) + row].max()
    return values


class SteadyFields:
    """`data` goes to a kernel. If there are none it is empty, and the methods do nothing."""

    def __init__(self, scheme: Discretisation, equations: Equations) -> None:
        self.fields = [one for one in scheme.model.fields if one.steady]
        self.data: tuple[SteadyWorkspace, ...] = ()
        self.memory: list[np.ndarray] = []  # all that one solution passes on to the next
        if self.fields:
            (general,) = equations.general
            steady = self._set_up(scheme, general.steady_rows)
            self.data = (steady,)
            self.memory = [general.trend, steady.solved, steady.peak, steady.level, steady.notes]

    def _set_up(self, scheme: Discretisation, rows: np.ndarray) -> SteadyWorkspace:
        model, boxes, layout, count = scheme.model, scheme.boxes, scheme.layout, len(rows)
        formulas: list[Node] = []
        walls = np.zeros((count, *layout.shape))
        for one, beside in zip(self.fields, walls, strict=True):
            slope = derivative(one.reaction.tree, {one.name: 1.0})
            formulas += [plus(one.reaction.tree, scheme.wall_supply(one)), minus(0.0, slope)]
            for axis, side, _ in one.walls:
                beside += boxes.wall(axis, side) * boxes.sizes
        reads_pressure = any("p" in Formula(node).names for node in formulas)
        diffusion = np.array([one.diffusion for one in self.fields]) / boxes.area
        levels, all_walls = multigrid_levels.build(boxes, walls)
        return SteadyWorkspace(
            rows=rows,
            program=scheme.program([model.pressure.tree if reads_pressure else 0.0, *formulas], 1),
            laws=aligned_zeros(1 + 2 * count, layout.size),
            diffusion=diffusion,
            leak=_LEAK * diffusion / max(layout.shape) ** 2 + 1e-100,
            walls=all_walls,
            grids=levels,
            previous=aligned_zeros(count, layout.size),
            damping=np.ones(count),
            # The edge of a region in which a field has run out moves by one box in each sweep.
            most_sweeps=200 + 3 * max(layout.shape),
            level=np.zeros(count),
            peak=np.zeros(count),
            solved=aligned_zeros(len(model.members), layout.size),
            notes=np.zeros(8),
        )

    def forget(self) -> None:
        for array in self.memory:
            array[:] = 0

    def ask(self, time: float) -> bool:
        """Have the kernel's next call begin with a tight solution. False if there is no need."""
        for steady in self.data:
            steady.notes[ASKED] = time
        return bool(self.data)

    def start_from(self, state: np.ndarray, time: float) -> None:
        """After a sudden change, earlier solutions say nothing of the next."""
        for steady in self.data:
            self.memory[0][:] = steady.notes[:] = 0
            steady.solved[:] = state
            steady.notes[[SOLVED_AT, INTERVAL]] = time, 1

    def failure(self) -> str:
        failed = [int(steady.notes[FAILED]) for steady in self.data if steady.notes[FAILED]]
        if not failed:
            return ""
        cause = "its consumption cannot balance its supply, or one of its laws is not finite"
        return (
            f"no solution was found for the steady field {self.fields[failed[0] - 1].name}; {cause}"
        )
