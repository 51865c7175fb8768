"""Sets up the solver of a model's steady fields, and controls it between kernel calls."""

from itertools import permutations

import numpy as np

from cellpop._analysis.ranges import ModelRanges
from cellpop._expressions.calculus import derivative, minus, plus
from cellpop._expressions.formula import Formula, Node
from cellpop._simd.padded_grid import aligned_zeros
from cellpop._solvers.common.discretisation import Discretisation, Equations
from cellpop._solvers.common.solver_grid import SolverGrid
from cellpop._solvers.steady import multigrid_levels
from cellpop._solvers.steady.coupling import Coupling
from cellpop._solvers.steady.newton import (
    FAILED,
    INTERVAL,
    REQUESTED_TIME,
    SOLVED_AT,
    SteadyWorkspace,
)

_LEAK = 1e-12  # of the rate at which a field spreads over the whole domain


def starting_fields(ranges: ModelRanges, boxes: SolverGrid, held: bool = False) -> np.ndarray:
    """Return the initial values of all fields on the solver's grid, with shape (field, *space).

    A steady field with no stated start gets a uniform first guess. `held` is as in `boxes.sample`.
    """
    model = ranges.model
    starts = [boxes.sample(field.initial, held) for field in model.fields]
    values = np.reshape(starts, (-1, *boxes.shape))
    for row, field in enumerate(model.fields):
        if field.steady and field.initial.tree == 0:
            values[row] = ranges.samples.sites[len(model.names) + row].max()
    return model.grid.masked(values, boxes.refine)


class SteadyFields:
    """The Python side of the steady-field solver, whose workspace `data` is passed to a kernel.

    If the model has no steady fields, `data` is empty and the methods do nothing. A steady field
    has no time derivative: its diffusion and reaction balance at every instant.
    """

    def __init__(self, scheme: Discretisation, equations: Equations) -> None:
        self.fields = [field for field in scheme.model.fields if field.steady]
        self.data: tuple[SteadyWorkspace, ...] = ()
        self.memory: list[np.ndarray] = []  # all that one solution passes on to the next
        if self.fields:
            (general,) = equations.general
            steady = self._set_up(scheme, general.steady_rows)
            self.data = (steady,)
            self.memory = [general.trend, steady.solved, steady.peak, steady.level, steady.control]

    def _set_up(self, scheme: Discretisation, rows: np.ndarray) -> SteadyWorkspace:
        model, boxes, layout, count = scheme.model, scheme.boxes, scheme.layout, len(rows)
        formulas: list[Node] = []
        walls = np.zeros((count, *layout.shape))
        for field, beside in zip(self.fields, walls, strict=True):
            slope = derivative(field.reaction.tree, {field.name: 1.0})
            formulas += [plus(field.reaction.tree, scheme.wall_supply(field)), minus(0.0, slope)]
            for axis, side, _ in field.walls:
                beside += boxes.wall(axis, side) * boxes.sizes
        entries = []
        for (i, field), (j, other) in permutations(enumerate(self.fields), 2):
            if (slope := derivative(field.reaction.tree, {other.name: 1.0})) != 0:
                formulas.append(minus(0.0, slope))
                entries.append((i, j, len(formulas)))
        entries += [(i, i, 2 * i + 2) for i in range(count) if entries]
        reads_pressure = any("p" in Formula(node).names for node in formulas)
        diffusion = np.array([field.diffusion for field in self.fields]) / boxes.area
        spreading = diffusion / max(layout.shape) ** 2
        leak = _LEAK * spreading + 1e-100
        levels, all_walls = multigrid_levels.build(boxes, walls)
        has_walls = walls.reshape(count, -1).any(axis=1)
        escape = (leak + spreading * has_walls) * (levels.sizes * layout.inside).sum()
        return SteadyWorkspace(
            rows=rows,
            program=scheme.program([model.pressure.tree if reads_pressure else 0.0, *formulas], 1),
            laws=aligned_zeros(1 + len(formulas), layout.size),
            diffusion=diffusion,
            leak=leak,
            walls=all_walls,
            grids=levels,
            coupling=Coupling(np.array(entries, np.int64).reshape(-1, 3), escape, np.eye(count)),
            previous=aligned_zeros(count, layout.size),
            damping=np.ones(count),
            # The edge of a region in which a field has run out moves by one box in each sweep.
            most_sweeps=200 + 3 * max(layout.shape),
            level=np.zeros(count),
            peak=np.zeros(count),
            solved=aligned_zeros(len(model.members), layout.size),
            control=np.zeros(8),
        )

    def reset(self) -> None:
        """Clear the memory of earlier solutions, so that runs do not depend on one another."""
        for array in self.memory:
            array[:] = 0

    def request_solution(self, time: float) -> bool:
        """Make the kernel's next call first solve the steady fields to the tolerance TIGHT.

        Formulas will read `time`, which must be positive, as 0 means no request. Return False if
        there are no steady fields.
        """
        for steady in self.data:
            steady.control[REQUESTED_TIME] = time
        return bool(self.data)

    def start_from(self, state: np.ndarray, time: float) -> None:
        """Restart the extrapolation from the solved, padded `state` at `time`, with a slope of 0.

        After an event or a breakpoint, earlier solutions say nothing of the next.
        """
        for steady in self.data:
            self.memory[0][:] = steady.control[:] = 0
            steady.solved[:] = state
            steady.control[[SOLVED_AT, INTERVAL]] = time, 1

    def failure(self) -> str:
        """Return a message naming a field for which the last solve failed, or an empty string."""
        failed = [int(steady.control[FAILED]) for steady in self.data if steady.control[FAILED]]
        if not failed:
            return ""
        causes = (
            "its consumption cannot balance its supply, a law is not finite, or it is at a fold"
        )
        if len(self.data[0].coupling.entries):
            causes += ", or it is coupled too tightly to another steady field"
        return (
            f"no solution was found for the steady field {self.fields[failed[0] - 1].name}; it may "
            f"be that {causes}; a fast field that is not steady needs no such solution"
        )
