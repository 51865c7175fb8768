"""The limits on the lattice's time step for a model that needs the general kernel.

The basic limits follow from the total density alone. These evaluate the trees of `rate_bounds.py`
on a sample of states: the start, and each population alone or in an even mixture, up to its highest
density.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from cellpop import _limits
from cellpop._analysis.ranges import ModelRanges
from cellpop._analysis.rate_bounds import RateBounds
from cellpop._analysis.state_samples import STEP_FACTOR
from cellpop._analysis.step_limits import MAX_COST_FACTOR, StepLimits
from cellpop._expressions.formula import Formula, Node, Variables
from cellpop._model.breakpoints import TIME
from cellpop._model.model import Model, Population
from cellpop._model.terms import Transport, terms_of

_NODES, _MOST_STATES = 16, 40_000
State = dict[str, np.ndarray]


def limits_of(ranges: ModelRanges) -> StepLimits:
    """Return the step limits that suit the model: sampled ones if it needs the general kernel."""
    return SampledStepLimits(ranges) if ranges.model.needs_general_kernel else StepLimits(ranges)


class SampledStepLimits(StepLimits):
    """Step limits from the maxima of symbolic rate bounds over a sample of states."""

    @cached_property
    def bounds(self) -> RateBounds:
        return RateBounds(self.ranges.model)

    def _mixtures(self, tops: np.ndarray) -> np.ndarray:
        """Return full sites as columns, given the density at which each population fills one."""
        return np.column_stack([np.diag(tops)[:, self.ranges.tried_alone], tops / len(tops)])

    def refusal(self, step: float) -> str | None:
        """Return the `violation`, unless only another mixture than the start's would cause it.

        A run may never see its fastest population alone on a full site, and checks for itself.
        """
        violation = self.violation(step)
        is_uncertain = violation and len(self.ranges.model.names) > 1
        return (
            None if is_uncertain and not _AsAtTheStart(self.ranges).violation(step) else violation
        )

    def _columns(self, fractions: np.ndarray, more_cells: float) -> np.ndarray:
        """Return states with each population alone or evenly mixed, at `fractions` of full density.

        `more_cells` are added to a full site. Rows are densities, fields, coordinates, the time and
        the step factor, and each column is one sample.
        """
        ranges, model = self.ranges, self.ranges.model
        tops = np.interp(range(len(model.names)), ranges.tried_alone, ranges.highest_alone)
        mixtures = self._mixtures(tops + more_cells / model.grid.volume)
        cells = (mixtures[:, :, None] * fractions).reshape(len(tops), -1)
        around = ranges.surroundings
        names = [
            *model.field_names,
            *model.grid.axes,
            TIME if model.has_clock else STEP_FACTOR,
            STEP_FACTOR,
        ]
        rest = np.hstack([around[name] for name in names]).T
        columns = np.vstack([cells.repeat(rest.shape[1], axis=1), np.tile(rest, cells.shape[1])])
        if model.nonlocal_fields:
            estimates = ranges.samples.nonlocal_estimates(self._named(columns))
            columns[list(model.nonlocal_fields)] = list(estimates.values())
        return columns

    def _named(self, columns: np.ndarray) -> State:
        """Return the formula variables and the step factor, by name, for a result of `_columns`."""
        named = self.ranges.samples.variables(columns[:-2], columns[-2])
        return Variables(named | {STEP_FACTOR: columns[-1]})

    @cached_property
    def states(self) -> State:
        """The formula variables on the whole sample of states, by name."""
        ranges, samples = self.ranges, self.ranges.samples
        width = len(ranges.surroundings[STEP_FACTOR]) * (len(ranges.tried_alone) + 1)
        fractions = np.linspace(0, 1, 1 + max(2, min(_NODES, _MOST_STATES // width)))[1:]
        return self._named(
            np.hstack([self._columns(fractions, 0), samples.at_all_moments(samples.states)])
        )

    @cached_property
    def crowded_states(self) -> State:
        """The formula variables on full sites that also hold the cells which chance can add."""
        return self._named(self._columns(np.ones(1), self._overshoot))

    def _largest(self, law: Node, states: State | None = None, *, scaled: bool = True) -> float:
        """Return the largest finite |law| of any state, times its step factor if `scaled`.

        `states` defaults to `self.states`. The step factor is `Model.step_factor` at the state's
        time. With no finite value the result is 0.
        """
        states = states or self.states
        values = np.abs(Formula(law)(states)) * (states[STEP_FACTOR] if scaled else 1)
        return float(values[np.isfinite(values)].max(initial=0))

    def typical(self, law: Formula) -> float:
        """Return the median of |law| over the samples where it is finite and non-zero, or 0."""
        values = np.abs(law(self.states))
        values = values[np.isfinite(values) & (values > 0)]
        return float(np.median(values)) if values.size else 0.0

    @cached_property
    def transport(self) -> Transport:
        """The largest sampled coefficients of movement, times each population's largest room."""
        model = self.ranges.model
        moves = Transport.of(model.populations, model.fields, lambda law: self._largest(law.tree))
        rooms = [self._largest(self.bounds.room(h), scaled=False) for h in range(len(model.names))]
        all_rooms = np.append(rooms, np.ones(len(model.fields)))
        return Transport(
            moves.mobility * rooms, (moves.taxis.T * rooms).T, moves.diffusion * all_rooms
        )

    @cached_property
    def _stiffness(self) -> Node:
        return self.bounds.stiffness(self._neighbours)

    @cached_property
    def _growth(self) -> float:
        return self._largest(self.bounds.fates(switches=False))

    @cached_property
    def fate_rate(self) -> float:
        return self._largest(self.bounds.fates(switches=True))

    def _instability(self) -> float:
        return self._largest(self._stiffness)

    def _crowded_instability(self) -> float:
        return self._largest(self._stiffness, self.crowded_states)

    def _accuracy(self) -> float:
        model = self.ranges.model
        between_breakpoints = 4 * (len(model.formula_breakpoints) + 1) / model.times[-1]
        return max(super()._accuracy(), 20 * self.fate_rate, between_breakpoints)

    @cached_property
    def has_only_negative_feedback(self) -> bool:
        """Whether the model is one population and one steady field in a negative feedback loop.

        The cells consume a field that helps them, or produce one that harms them, and it does not
        affect their movement. Such a loop damps every mode, so none can grow unnoticed.
        """
        model, bounds = self.ranges.model, self.bounds
        if len(model.names) > 1 or len(model.fields) != 1 or not model.has_steady_fields:
            return False
        name = model.fields[0].name
        moves = (term for term in terms_of(model.populations[0]) if term.moves)
        if any(name in {term.partner, *term.law.names} for term in moves):
            return False
        states = self.states | {name: self.states[name] * np.geomspace(1e-3, 2, 12)[:, None]}
        need, supply = (Formula(bounds.slope(bounds.change(i), 1 - i))(states) for i in (0, 1))
        return any(((sign * need >= 0) & (sign * supply <= 0)).all() for sign in (1, -1))

    def refined_from_start(self) -> float:
        """Return the model's step unchanged, as the sample includes the initial state already."""
        return self.ranges.model.step

    def safe_cells(self, step: float) -> float:
        """Return the hard limit on cells per site; the general kernel checks stability itself."""
        return _limits.CELLS_PER_SITE

    @cached_property
    def one_cell_can_pass_pole(self) -> bool:
        """Whether a single jump or division can take a site past a pole of the pressure law."""
        return self._has_diffusion_or_taxis or self.one_division_passes_pole

    @property
    def one_division_passes_pole(self) -> bool:
        """Whether one more cell on a full site makes the pressure negative or undefined."""
        return not (self._named(self._columns(np.ones(1), 1))["p"] >= 0).all()


class _AsAtTheStart(SampledStepLimits):
    """The limits for populations that keep their initial proportions, with a trace of each."""

    @cached_property
    def _shares(self) -> np.ndarray:
        cells = self.ranges.model.initial_cells()
        numbers = cells.reshape(len(cells), -1).sum(axis=1) + 1e-9
        return np.asarray(numbers / numbers.sum())

    def _mixtures(self, tops: np.ndarray) -> np.ndarray:
        return np.asarray((tops * self._shares)[:, None])

    @cached_property
    def transport(self) -> Transport:
        moves = super().transport
        return moves._replace(mobility=np.full_like(self._shares, moves.mobility @ self._shares))


def _without_walk(population: Population) -> Population:
    """Return a population without its random movement, if no other cell has a part in that."""
    keys = {term.key for term in terms_of(population)}
    is_free = "room" not in keys and not isinstance(population.diffusion, Formula)
    return replace(population, diffusion=0.0) if is_free else population


def _has_positive_feedback(ranges: ModelRanges) -> bool:
    """Return whether a growth rate or an influx rises with the density anywhere."""
    model = ranges.model
    densities = np.geomspace(1e-3, _limits.CELLS_PER_SITE, 1024) / model.grid.volume
    variables = ranges.variables(densities)
    for law in (*model.rate_laws, *(population.influx for population in model.populations)):
        with np.errstate(all="ignore"):
            rates = law(variables).reshape(-1, densities.size)
            if (np.diff(rates) > 1e-9 * np.abs(rates[:, 1:])).any():
                return True
    return False


def longer_steps(model: Model, peak: float = 0.0) -> Iterator[float]:
    """Yield the steps that a check may try before a chosen one, longest first.

    There are none where noise can lead to states that the mean field does not show: between coupled
    rows it can drive oscillations and patterns, and positive feedback can amplify it. `peak` is
    a density that a run has reached, which counts if it is clearly beyond the expected range.
    """
    ranges = ModelRanges(model, reached=(reached := peak / 1.1))
    if model.coupled or model.has_weighted_pressure or _has_positive_feedback(ranges):
        return
    still = replace(model, populations=tuple(map(_without_walk, model.populations)))
    step = limits_of(ranges).longest(limits_of(ModelRanges(still, reached=reached)))
    while step > 1.2 * model.step:
        yield step
        step /= 2


def shorter_steps(model: Model) -> Iterator[float]:
    """Yield the steps that a check may try after a chosen one, down to 1/MAX_COST_FACTOR of it."""
    shortest = float(f"{model.step / MAX_COST_FACTOR:.12g}")
    step = min(limits_of(ModelRanges(model)).refined_from_start(), model.step / 2)
    while step > shortest:
        yield step
        step /= 2
    yield shortest
