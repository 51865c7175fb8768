"""The lattice's time step: its limits, and the choice of one (docs/step.md)."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from cellpop import _limits
from cellpop._analysis.ranges import ModelRanges, first_where
from cellpop._analysis.state_samples import STEP_FACTOR
from cellpop._geometry.mesh import exchange_rate
from cellpop._model.terms import Transport, fates_in_words

_NUDGE = 1e-6
_AROUND = np.array([[1 - _NUDGE], [1], [1 + _NUDGE]])
_ROUND_STEPS = (1, 1.25, 2, 2.5, 4, 5, 8)
# A step may sit on its limit, as ν = 1 does, whatever rounding does to either.
SLACK = 1 + 1e-5
# How many times its first guess a chosen step may come to cost.
MOST_COST = 100


def round_down(value: float) -> float:
    """Three significant digits, so that a step named in a message is itself accepted."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value * (1 + 1e-6) / unit) * unit:.3g}")


def _round_step(rate: float) -> float:
    """The longest round step that is at most 1 / rate."""
    decade = 10.0 ** math.floor(math.log10(SLACK / rate))
    fits = [step for step in _ROUND_STEPS if step * decade * rate <= SLACK]
    return float(f"{max(fits, default=1) * decade:.3g}")


class Limit(Enum):
    """What goes wrong with a time step that is too long, in the words of the message."""

    STABILITY = "is unstable"
    FIELD_STABILITY = "is unstable for the field {}"
    JUMP_PROBABILITY = "can make a jump probability exceed 1"
    FATE_PROBABILITY = "makes a {} probability exceed 1"


class StepLimit(NamedTuple):
    """The condition step × `rate` ≤ 1. The `subject` completes the message of its `reason`."""

    reason: Limit
    rate: float
    subject: str = ""


@dataclass
class StepLimits:
    """Each limit is a rate that the step, multiplied by it, must keep at or below 1."""

    ranges: ModelRanges

    @property
    def transport(self) -> Transport:
        """The largest coefficients."""
        return self.ranges.model.transport

    def stiffness(self, density: np.ndarray, mobility: np.ndarray | float) -> np.ndarray:
        """Half the decay rate of a checkerboard on a plateau of this density."""
        ranges, model = self.ranges, self.ranges.model
        variables = ranges.variables((_AROUND * density).ravel())

        def log_slope(values: np.ndarray) -> np.ndarray:
            # The gentler side, so that a jump in a law does not count as an infinite slope.
            around = values.reshape(-1, 3, density.size)
            sides = np.abs(around[:, 1:] - around[:, :-1])
            return reduce(np.maximum, np.minimum(sides[:, 0], sides[:, 1])) / _NUDGE

        with np.errstate(all="ignore"):
            spread = mobility * log_slope(variables["p"])
            spread += self.transport.cell_diffusion.max()
            feedback = [log_slope(one.growth(variables)) for one in model.populations]
            return self._neighbours * spread + reduce(np.maximum, feedback) / 2

    @cached_property
    def _neighbours(self) -> float:
        return exchange_rate(self.ranges.model.grid)

    @cached_property
    def _fastest(self) -> float:
        return float(self.transport.mobility.max())

    @cached_property
    def _growth(self) -> float:
        return max(float(np.abs(rates).max()) for rates in self.ranges.growth_rates)

    @property
    def _fates(self) -> float:
        return self._growth

    @cached_property
    def _taxis(self) -> float:
        """The highest rate of jumps up the fields' initial gradients."""
        model = self.ranges.model
        if not self.transport.taxis.any():
            return 0.0
        steepest = [
            max(
                np.abs(
                    np.diff(values, axis=axis, append=values.take([0 if wraps else -1], axis))
                ).max()
                for axis, wraps in enumerate(model.grid.periodic)
            )
            for values in model.initial_fields()
        ]
        return self._neighbours * float((np.abs(self.transport.taxis) * steepest).sum(axis=1).max())

    @cached_property
    def _reaction_slopes(self) -> list[np.ndarray]:
        """Of each field's reaction in the field itself, between 0 and its start."""
        found = []
        for one in self.ranges.model.fields:
            variables = self.ranges.variables(self.ranges.nodes[::16])
            name, start = one.name, variables[one.name]
            nudge = _NUDGE * (float(start.max()) or 1.0)
            rises = [
                one.reaction(variables | {name: level + 2 * nudge})
                - one.reaction(variables | {name: level + nudge})
                for level in (start, start / 8, 0 * start)
            ]
            found.append(np.array(rises) / nudge * variables.get(STEP_FACTOR, 1) * (not one.steady))
        return found

    @cached_property
    def _turnovers(self) -> list[float]:
        return [float(np.nanmax(np.abs(slopes))) for slopes in self._reaction_slopes]

    @cached_property
    def all(self) -> list[StepLimit]:
        """Every limit on the step: those of the cells, and then one for each field."""
        ranges, model, moves = self.ranges, self.ranges.model, self.transport
        jumps = float((moves.mobility * ranges.highest_pressure + moves.cell_diffusion).max())
        limits = [
            StepLimit(Limit.STABILITY, self._instability()),
            StepLimit(Limit.JUMP_PROBABILITY, self._neighbours * jumps + self._taxis),
            StepLimit(Limit.FATE_PROBABILITY, self._fates, fates_in_words(model.populations)),
        ]
        spreads = moves.diffusion[len(model.names) :].tolist()
        for one, diffusion, turnover in zip(model.fields, spreads, self._turnovers, strict=True):
            spread = diffusion * exchange_rate(model.grid, tuple(wall[:2] for wall in one.walls))
            limits.append(StepLimit(Limit.FIELD_STABILITY, spread + turnover, one.name))
        return limits

    @property
    def strictest(self) -> StepLimit:
        return max(self.all, key=lambda limit: limit.rate)

    @property
    def highest_stiffness(self) -> float:
        """The highest rate among the limits of stability, which bind the explicit PDE too."""
        stability = (Limit.STABILITY, Limit.FIELD_STABILITY)
        return max(limit.rate for limit in self.all if limit.reason in stability)

    def violation(self, step: float) -> str | None:
        """Return a message that says which limit the step breaks, or None if it keeps them all."""
        reason, rate, subject = self.strictest
        if step * rate <= SLACK:
            return None
        safe = f"the largest safe step is {round_down(1 / rate):g}"
        return f"the step {step:g} {reason.value.format(subject)}; {safe}"

    def _instability(self) -> float:
        return float(self.stiffness(self.ranges.nodes[1:], self._fastest).max())

    @cached_property
    def _wanders(self) -> bool:
        taxis = any(one.taxis for one in self.ranges.model.populations)
        return taxis or bool(self.transport.cell_diffusion.any())

    @property
    def _overshoot(self) -> float:
        """The cells that chance can add to a full site."""
        cells = self.ranges.highest_density * self.ranges.model.grid.volume
        return 6 + 6 * self._wanders * math.sqrt(cells)

    def _crowded_instability(self) -> float:
        volume = self.ranges.model.grid.volume
        crowded = np.array([self.ranges.highest_density * volume + self._overshoot]) / volume
        return float(self.stiffness(crowded, self._fastest)[0])

    def _accuracy(self) -> float:
        return max(
            1000 * self._growth,
            1000 / self.ranges.model.times[-1],
            10 * self._taxis,
            20 * max(self._turnovers, default=0),
        )

    def automatic(self) -> float:
        """A round step with room for fluctuations, from the laws alone. Runs verify it."""
        limit = self.strictest.rate
        # Capped, since with a stiff law and few cells no affordable step is safe from crowds.
        crowded = float(np.fmin(self._crowded_instability(), 50 * limit))
        return _round_step(max(2 * limit, crowded, self._accuracy()))

    def refined_from_start(self) -> float:
        """The model's step, or a shorter one if its real start holds faster growth than the laws
        alone showed: that of unequal populations, or of a field that multiplies itself."""
        model = self.ranges.model
        start = model.initial_state()
        variables = model.variables(start)
        rates = [
            np.abs(one.growth(variables)[own > 0])
            for one, own in zip(model.populations, start, strict=False)
        ]
        rates += self._reaction_slopes
        fastest = max(float(rate[np.isfinite(rate)].max(initial=0)) for rate in rates)
        return min(model.step, _round_step(1000 * fastest)) if fastest else model.step

    def safe_cells(self, step: float) -> float:
        """The count on a site up to which `step` is stable for any mixture of populations."""
        volume, known = self.ranges.model.grid.volume, self.ranges.highest_density

        def unsafe(density: np.ndarray) -> np.ndarray:
            stable = step * self.stiffness(density, self._fastest) <= SLACK
            return (density > known) & ~(stable & self.rising(density))

        found = first_where(unsafe, _limits.CELLS_PER_SITE / volume)
        return found * volume if found else _limits.CELLS_PER_SITE

    def rising(self, density: np.ndarray) -> np.ndarray:
        """Where the pressure law is still valid."""
        pressure, above = self.ranges.pressure(_AROUND[1:] * density)
        return (pressure >= 0) & (above >= pressure)

    @cached_property
    def one_cell_can_break_law(self) -> bool:
        """Whether single events, however short the step, can take a site past a pressure's pole."""
        if self._wanders:
            return True
        if self.ranges.homeostasis is None:
            return any(rates.max() > 0 for rates in self.ranges.growth_rates)
        return self.one_division_breaks_law

    @property
    def one_division_breaks_law(self) -> bool:
        """On a site that is at homeostasis."""
        volume, full = self.ranges.model.grid.volume, self.ranges.homeostasis or 0
        return not self.rising(np.array([math.ceil(full * volume) / volume]))[0]
