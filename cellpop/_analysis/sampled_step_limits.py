"""The step's limits for a model with further terms or events.

The paper's limits follow from the total density. These take the formulas of `strain.py` on a sample
of states: the start, and each population alone or in an even mixture, up to its highest density.
"""

from functools import cached_property

import numpy as np

from cellpop import _limits
from cellpop._analysis.ranges import Laws
from cellpop._analysis.rate_bounds import Strain
from cellpop._analysis.state_samples import PACE
from cellpop._analysis.step_limits import StepLimits
from cellpop._expressions.formula import Formula, Node
from cellpop._model.breakpoints import TIME
from cellpop._model.terms import Transport, terms_of

_NODES, _MOST_STATES = 16, 40_000
State = dict[str, np.ndarray]


def limits_of(laws: Laws) -> StepLimits:
    return SampledLimits(laws) if laws.model.extended else StepLimits(laws)


class SampledLimits(StepLimits):
    @cached_property
    def strain(self) -> Strain:
        return Strain(self.laws.model)

    def _columns(self, fractions: np.ndarray, more_cells: float) -> np.ndarray:
        """Laid out as by `Reach.at_all_moments`."""
        laws, model = self.laws, self.laws.model
        alone = np.diag([top + more_cells / model.grid.volume for top in laws.highest_alone])
        mixtures = np.column_stack([alone, alone.mean(axis=1)])
        cells = (mixtures[:, :, None] * fractions).reshape(len(alone), -1)
        around = laws.surroundings
        names = [*model.field_names, *model.grid.axes, TIME if model.has_clock else PACE, PACE]
        rest = np.hstack([around[name] for name in names]).T
        return np.vstack([cells.repeat(rest.shape[1], axis=1), np.tile(rest, cells.shape[1])])

    def _named(self, columns: np.ndarray) -> State:
        return self.laws.reach.variables(columns[:-2], columns[-2]) | {PACE: columns[-1]}

    @cached_property
    def states(self) -> State:
        laws, reach = self.laws, self.laws.reach
        width = len(laws.surroundings[PACE]) * (len(laws.model.names) + 1)
        fractions = np.linspace(0, 1, 1 + max(2, min(_NODES, _MOST_STATES // width)))[1:]
        return self._named(
            np.hstack([self._columns(fractions, 0), reach.at_all_moments(reach.states)])
        )

    @cached_property
    def crowds(self) -> State:
        """Full sites, with the cells that chance can add."""
        return self._named(self._columns(np.ones(1), self._overshoot))

    def _most(self, law: Node, states: State | None = None, *, paced: bool = True) -> float:
        states = states or self.states
        values = np.abs(Formula(law)(states)) * (states[PACE] if paced else 1)
        return float(values[np.isfinite(values)].max(initial=0))

    def typical(self, law: Formula) -> float:
        """The size of a law where it is not 0."""
        values = np.abs(law(self.states))
        values = values[np.isfinite(values) & (values > 0)]
        return float(np.median(values)) if values.size else 0.0

    @cached_property
    def transport(self) -> Transport:
        model = self.laws.model
        moves = Transport.of(model.populations, model.fields, lambda law: self._most(law.tree))
        rooms = [self._most(self.strain.room(h), paced=False) for h in range(len(model.names))]
        all_rooms = np.append(rooms, np.ones(len(model.fields)))
        return Transport(
            moves.mobility * rooms, (moves.taxis.T * rooms).T, moves.diffusion * all_rooms
        )

    @cached_property
    def _stiffness(self) -> Node:
        return self.strain.stiffness(self._neighbours)

    @cached_property
    def _growth(self) -> float:
        return self._most(self.strain.fates(switches=False))

    @cached_property
    def _fates(self) -> float:
        return self._most(self.strain.fates(switches=True))

    def _instability(self) -> float:
        return self._most(self._stiffness)

    def _crowded_instability(self) -> float:
        return self._most(self._stiffness, self.crowds)

    def _accuracy(self) -> float:
        model = self.laws.model
        between_switches = 4 * (len(model.switches) + 1) / model.times[-1]
        return max(super()._accuracy(), 20 * self._fates, between_switches)

    @cached_property
    def only_restrained(self) -> bool:
        """Whether one population's only tie is to a steady field that it needs and uses up, or
        makes and suffers from. That loop damps every mode, so none can grow unseen."""
        model, strain = self.laws.model, self.strain
        if len(model.names) > 1 or len(model.fields) != 1 or not model.has_steady_fields:
            return False
        name = model.fields[0].name
        moves = (term for term in terms_of(model.populations[0]) if term.moves)
        if any(name in {term.partner, *term.law.names} for term in moves):
            return False
        states = self.states | {name: self.states[name] * np.geomspace(1e-3, 2, 12)[:, None]}
        need, supply = (Formula(strain.slope(strain.change(i), 1 - i))(states) for i in (0, 1))
        return any(((sign * need >= 0) & (sign * supply <= 0)).all() for sign in (1, -1))

    def informed(self) -> float:
        """The sample holds the real start already."""
        return self.laws.model.step

    def safe_cells(self, step: float) -> float:
        """The kernel watches the stability of these models itself."""
        return _limits.CELLS_PER_SITE

    @cached_property
    def one_cell_can_break_law(self) -> bool:
        return self._wanders or self.one_division_breaks_law

    @property
    def one_division_breaks_law(self) -> bool:
        return not (self._named(self._columns(np.ones(1), 1))["p"] >= 0).all()
