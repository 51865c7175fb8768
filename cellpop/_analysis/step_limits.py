"""The lattice's time step: its limits, and the choice of one (docs/explanation/step.md)."""

import math
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from cellpop import _limits
from cellpop._analysis.ranges import ModelRanges, first_where
from cellpop._analysis.state_samples import STEP_FACTOR
from cellpop._geometry.mesh import exchange_rate, wall_coupling
from cellpop._model.terms import Transport, fates_in_words

_RELATIVE_INCREMENT = 1e-6
_AROUND = np.array([[1 - _RELATIVE_INCREMENT], [1], [1 + _RELATIVE_INCREMENT]])
_ROUND_STEPS = (1, 1.25, 2, 2.5, 4, 5, 8)
# A step may sit on its limit, as ν = 1 does, whatever rounding does to either.
SLACK = 1 + 1e-5
# Verification may shorten an automatic step until a run costs this many times the first guess.
MAX_COST_FACTOR = 100
# It may lengthen one by this factor at most, and only while any variance is within this share.
_MOST_LENGTHENED, _VARIANCE_ERROR = 8, 0.05


def round_down(value: float) -> float:
    """Round down to three significant digits, so that a step named in a message is accepted."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value * (1 + 1e-6) / unit) * unit:.3g}")


def _round_step(rate: float) -> float:
    """Return the longest round step (1, 1.25, 2, 2.5, 4, 5 or 8 × 10ⁿ) that is at most 1 / rate."""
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
    """The limits on the lattice's time step for a model that the basic kernel can solve.

    Each limit is a rate r, and the step τ must satisfy τ r ≤ 1.
    """

    ranges: ModelRanges

    @property
    def transport(self) -> Transport:
        """The largest coefficients of movement, which for the basic kernel are constants."""
        return self.ranges.model.transport

    def stiffness(self, density: np.ndarray, mobility: np.ndarray | float) -> np.ndarray:
        """Return half the decay rate of a checkerboard mode on a plateau of each `density`.

        It is 2d (μ ρ Π′ + D) / χ² + ρ |dG/dρ| / 2, and an Euler step is stable up to its inverse. Π
        is the pressure law, G the growth rate, d the dimension and χ the spacing; D and |dG/dρ| are
        the largest of any population.
        """
        ranges, model = self.ranges, self.ranges.model
        variables = ranges.variables((_AROUND * density).ravel())

        def log_slope(values: np.ndarray) -> np.ndarray:
            """Return |ρ df/dρ| by one-sided differences, at its largest over the samples."""
            # Take the smaller side, so that a discontinuity does not count as an infinite slope.
            around = values.reshape(-1, 3, density.size)
            sides = np.abs(around[:, 1:] - around[:, :-1])
            return reduce(np.maximum, np.minimum(sides[:, 0], sides[:, 1])) / _RELATIVE_INCREMENT

        with np.errstate(all="ignore"):
            spread = mobility * log_slope(variables["p"])
            spread += self.transport.cell_diffusion.max()
            feedback = [log_slope(population.growth(variables)) for population in model.populations]
            return self._neighbours * spread + reduce(np.maximum, feedback) / 2

    @cached_property
    def _neighbours(self) -> float:
        return exchange_rate(self.ranges.model.grid)

    @cached_property
    def _highest_mobility(self) -> float:
        return float(self.transport.mobility.max())

    @cached_property
    def _growth(self) -> float:
        return max(float(np.abs(rates).max()) for rates in self.ranges.growth_rates)

    @property
    def fate_rate(self) -> float:
        """The highest total rate at which a cell divides, dies or switches."""
        return self._growth

    @cached_property
    def taxis_rate(self) -> float:
        """The highest rate of jumps up the fields' initial gradients."""
        model = self.ranges.model
        if not self.transport.taxis.any():
            return 0.0
        faces = [model.grid.is_open(axis, 1) for axis in range(len(model.grid.shape))]
        steepest = [
            max(
                np.abs(np.roll(values, -1, axis) - values).max(initial=0, where=is_open)
                for axis, is_open in enumerate(faces)
            )
            for values in model.initial_fields()
        ]
        return self._neighbours * float((np.abs(self.transport.taxis) * steepest).sum(axis=1).max())

    @cached_property
    def _reaction_slopes(self) -> list[np.ndarray]:
        """For each field c, samples of ∂(production − consumption)/∂c between 0 and its start."""
        found = []
        for field in self.ranges.model.fields:
            variables = self.ranges.variables(self.ranges.nodes[::16])
            name, start = field.name, variables[field.name]
            increment = _RELATIVE_INCREMENT * (float(start.max()) or 1.0)
            rises = [
                field.reaction(variables | {name: level + 2 * increment})
                - field.reaction(variables | {name: level + increment})
                for level in (start, start / 8, 0 * start)
            ]
            found.append(
                np.array(rises) / increment * variables.get(STEP_FACTOR, 1) * (not field.is_derived)
            )
        return found

    @cached_property
    def _turnovers(self) -> list[float]:
        """For each field c, the largest sampled |∂(production − consumption)/∂c|; 0 if steady."""
        return [float(np.nanmax(np.abs(slopes))) for slopes in self._reaction_slopes]

    @cached_property
    def all(self) -> list[StepLimit]:
        """Every limit on the step: those of the cells, and then one for each field."""
        ranges, model, moves = self.ranges, self.ranges.model, self.transport
        jumps = float((moves.mobility * ranges.highest_pressure + moves.cell_diffusion).max())
        limits = [
            StepLimit(Limit.STABILITY, self._instability()),
            StepLimit(Limit.JUMP_PROBABILITY, self._neighbours * jumps + self.taxis_rate),
            StepLimit(Limit.FATE_PROBABILITY, self.fate_rate, fates_in_words(model.populations)),
        ]
        # To leave through a wall is one of a cell's fates, but is as fast as a jump.
        if walls := {wall[:2] for population in model.populations for wall in population.walls}:
            couplings = sum(wall_coupling(model.grid, *wall) for wall in sorted(walls))
            share = float(f"{np.max(couplings):.9g}") / model.grid.spacing**2 / self._neighbours
            limits.append(
                StepLimit(Limit.JUMP_PROBABILITY, share * limits[1].rate + self.fate_rate)
            )
        spreads = moves.diffusion[len(model.names) :].tolist()
        for field, diffusion, turnover in zip(model.fields, spreads, self._turnovers, strict=True):
            spread = diffusion * exchange_rate(model.grid, tuple(wall[:2] for wall in field.walls))
            limits.append(StepLimit(Limit.FIELD_STABILITY, spread + turnover, field.name))
        return limits

    @property
    def strictest(self) -> StepLimit:
        """The limit with the highest rate, which allows the shortest step."""
        return max(self.all, key=lambda limit: limit.rate)

    @property
    def highest_stiffness(self) -> float:
        """The highest rate among the limits of stability, which bind the explicit PDE too."""
        stability = (Limit.STABILITY, Limit.FIELD_STABILITY)
        return max(limit.rate for limit in self.all if limit.reason in stability)

    def violation(self, step: float) -> str | None:
        """Return a message if `step` is too long, or None if it keeps every limit.

        The message names the strictest limit only, and the largest safe step, rounded down to three
        significant digits.
        """
        reason, rate, subject = self.strictest
        if step * rate <= SLACK:
            return None
        safe = f"the largest safe step is {round_down(1 / rate):g}"
        return f"the step {step:g} {reason.value.format(subject)}; {safe}"

    def refusal(self, step: float) -> str | None:
        """Return the message of a `violation` for which a run is not even tried, or else None."""
        return self.violation(step)

    def _instability(self) -> float:
        """Return the highest `stiffness` at any density up to the highest expected."""
        return float(self.stiffness(self.ranges.nodes[1:], self._highest_mobility).max())

    @cached_property
    def _has_diffusion_or_taxis(self) -> bool:
        """Whether cells move by diffusion or taxis, and so can enter a site that is full."""
        taxis = any(population.taxis for population in self.ranges.model.populations)
        return taxis or bool(self.transport.cell_diffusion.any())

    @property
    def _overshoot(self) -> float:
        """The number of cells that random fluctuations can add to a full site."""
        cells = self.ranges.highest_density * self.ranges.model.grid.volume
        return 6 + 6 * self._has_diffusion_or_taxis * math.sqrt(cells)

    def _crowded_instability(self) -> float:
        """Return the `stiffness` on a full site that also holds the cells which chance can add."""
        volume = self.ranges.model.grid.volume
        crowded = np.array([self.ranges.highest_density * volume + self._overshoot]) / volume
        return float(self.stiffness(crowded, self._highest_mobility)[0])

    def _accuracy(self) -> float:
        """Return 1 / τ for the longest step τ to resolve growth, taxis, reactions and the run.

        Each is resolved by a fixed number of steps to its time scale, such as 1,000 for growth.
        """
        return max(
            1000 * self._growth,
            1000 / self.ranges.model.times[-1],
            10 * self.taxis_rate,
            20 * max(self._turnovers, default=0),
        )

    def automatic(self) -> float:
        """Return a round first guess at the step, with margins for accuracy and fluctuations.

        It follows from the formulas alone, and `verify_step` later tests it on the mean field.
        """
        return _round_step(max(self._safety, self._accuracy()))

    @cached_property
    def _safety(self) -> float:
        """1 / τ for the longest step τ that keeps a margin from every limit, even in a crowd."""
        limit = self.strictest.rate
        # Capped, since with a stiff law and few cells no affordable step is safe from crowds.
        return max(2 * limit, float(np.fmin(self._crowded_instability(), 50 * limit)))

    def longest(self, interactions: "StepLimits") -> float:
        """Return the longest round step to try in place of the model's, which is the first guess.

        A step τ changes the variance of a mode by a share of about τ r, where r is the rate of the
        cells' fates and interactions. `interactions` has the limits of the model without its
        independent random walks, whose variance is as exact as their mean.
        """
        noise = (self.fate_rate + interactions._instability()) / _VARIANCE_ERROR
        least = 1 / (_MOST_LENGTHENED * self.ranges.model.step)
        return _round_step(max(self._safety, noise, least))

    def refined_from_start(self) -> float:
        """Return the model's step, or a shorter one if rates in the initial state demand it.

        The sampled ranges can miss the growth of unequal populations, or of an autocatalytic field.
        """
        model = self.ranges.model
        start = model.initial_state()
        variables = model.variables(start)
        rates = [
            np.abs(population.growth(variables)[density > 0])
            for population, density in zip(model.populations, start, strict=False)
        ]
        rates += self._reaction_slopes
        fastest = max(float(rate[np.isfinite(rate)].max(initial=0)) for rate in rates)
        return min(model.step, _round_step(1000 * fastest)) if fastest else model.step

    def safe_cells(self, step: float) -> float:
        """Return the site count up to which `step` is stable for any mixture of populations."""
        volume, known = self.ranges.model.grid.volume, self.ranges.highest_density

        def unsafe(density: np.ndarray) -> np.ndarray:
            stable = step * self.stiffness(density, self._highest_mobility) <= SLACK
            return (density > known) & ~(stable & self.pressure_is_valid(density))

        found = first_where(unsafe, _limits.CELLS_PER_SITE / volume)
        return found * volume if found else _limits.CELLS_PER_SITE

    def pressure_is_valid(self, density: np.ndarray) -> np.ndarray:
        """Return a mask of the densities where the pressure is non-negative and not decreasing."""
        pressure, above = self.ranges.pressure(_AROUND[1:] * density)
        return (pressure >= 0) & (above >= pressure)

    @cached_property
    def one_cell_can_pass_pole(self) -> bool:
        """Whether a single jump or division can take a site past a pole of the pressure law.

        If so, no shorter step can prevent it.
        """
        if self._has_diffusion_or_taxis:
            return True
        if self.ranges.homeostasis is None:
            return any(rates.max() > 0 for rates in self.ranges.growth_rates)
        return self.one_division_passes_pole

    @property
    def one_division_passes_pole(self) -> bool:
        """Whether the pressure is invalid at the homeostatic count rounded up to a whole cell."""
        volume, full = self.ranges.model.grid.volume, self.ranges.homeostasis or 0
        return not self.pressure_is_valid(np.array([math.ceil(full * volume) / volume]))[0]
