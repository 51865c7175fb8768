"""The lattice's time step: its limits, and the choice of one (docs/methods.md)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellpop import _limits
from cellpop._model.laws import Laws, first_where
from cellpop._model.model import Model
from cellpop._wording import percent

_NUDGE = 1e-6
_ROUND_STEPS = (1, 1.25, 2, 2.5, 4, 5, 8)
# A step may sit on its limit, as ν = 1 does, whatever rounding does to either.
SLACK = 1 + 1e-5
# How many times its first guess a chosen step may come to cost.
MOST_COST = 100
NO_CELLS = 1e-12  # a population below this has no relative error to speak of
_PDE_ERROR = 0.01


def round_down(value: float) -> float:
    """Three significant digits, so that a step named in a message is itself accepted."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value * (1 + 1e-6) / unit) * unit:.3g}")


def pde_time_warning(model: Model, density: np.ndarray, tight: np.ndarray) -> str:
    """Empty if the PDE is near enough to its run with short steps: (time, population, *space)."""
    wrong, size = (
        np.abs(a).reshape(*a.shape[:2], -1).sum(axis=2) for a in (density - tight, tight)
    )
    errors = wrong / np.maximum(size, NO_CELLS / model.grid.volume)
    if not errors.max() > _PDE_ERROR:
        return ""
    time, row = np.unravel_index(errors.argmax(), errors.shape)
    where = f"in {model.names[row]} at t = {model.times[time]:g}"
    said = f"the PDE's steps leave a time error of about {percent(errors.max())} {where}"
    return f"{said}; unless the dynamics are unstable, a smaller pde.tolerance will reduce it"


def _round_step(rate: float) -> float:
    """The longest round step that is at most 1 / rate."""
    decade = 10.0 ** math.floor(math.log10(SLACK / rate))
    fits = [step for step in _ROUND_STEPS if step * decade * rate <= SLACK]
    return float(f"{max(fits, default=1) * decade:.3g}")


@dataclass
class StepLimits:
    """Each limit is a rate that the step, multiplied by it, must keep at or below 1."""

    laws: Laws

    def stiffness(self, density: np.ndarray, mobility: np.ndarray | float) -> np.ndarray:
        """Half the decay rate of a checkerboard on a plateau of this density."""
        laws, model = self.laws, self.laws.model
        both = np.stack([density * (1 - _NUDGE), density, density * (1 + _NUDGE)]).ravel()

        def log_slope(values: np.ndarray) -> np.ndarray:
            # The gentler side, so that a jump in a law does not count as an infinite slope.
            sides = np.abs(np.diff(values.reshape(-1, 3, density.size), axis=1))
            return sides.min(axis=1).max(axis=0) / _NUDGE

        with np.errstate(all="ignore"):
            spread = mobility * log_slope(laws.pressure(both))
            spread += model.transport.wandering.max()
            feedback = [log_slope(laws.rate(one.growth, both)) for one in model.populations]
            return self._neighbours * spread + np.max(feedback, axis=0) / 2

    @cached_property
    def _neighbours(self) -> float:
        grid = self.laws.model.grid
        return 2 * len(grid.shape) / grid.spacing**2

    @cached_property
    def _fastest(self) -> float:
        return float(self.laws.model.transport.mobility.max())

    @cached_property
    def _growth(self) -> float:
        return max(float(np.abs(rates).max()) for rates in self.laws.growth_rates)

    @cached_property
    def _taxis(self) -> float:
        """The highest rate of jumps up the fields' initial gradients."""
        model = self.laws.model
        if not model.transport.taxis.any():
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
        return self._neighbours * float(
            (np.abs(model.transport.taxis) * steepest).sum(axis=1).max()
        )

    @cached_property
    def _reaction_slopes(self) -> list[np.ndarray]:
        """Of each field's reaction in the field itself, between 0 and its start."""
        found = []
        for one in self.laws.model.fields:
            variables = self.laws.variables(self.laws.nodes[::16])
            name, start = one.name, variables[one.name]
            nudge = _NUDGE * (float(start.max()) or 1.0)
            rises = [
                one.reaction(variables | {name: level + 2 * nudge})
                - one.reaction(variables | {name: level + nudge})
                for level in (start, start / 8, 0 * start)
            ]
            found.append(np.array(rises) / nudge)
        return found

    @cached_property
    def _turnovers(self) -> list[float]:
        return [float(np.nanmax(np.abs(slopes))) for slopes in self._reaction_slopes]

    @cached_property
    def rates(self) -> dict[str, float]:
        """The limits, by what goes wrong past each."""
        laws, model = self.laws, self.laws.model
        moves = model.transport
        jumps = float((moves.mobility * laws.highest_pressure + moves.wandering).max())
        rates = {
            "is unstable": float(self.stiffness(laws.nodes[1:], self._fastest).max()),
            "can make a jump probability exceed 1": self._neighbours * jumps + self._taxis,
            "makes a division or death probability exceed 1": self._growth,
        }
        for one, turnover in zip(model.fields, self._turnovers, strict=True):
            # A fixed value sits half a site away, so that side counts twice.
            fixed = sum(any(value is not None for value in pair) for pair in one.boundary)
            spread = one.diffusion * (self._neighbours + fixed / model.grid.spacing**2)
            rates[f"is unstable for the field {one.name}"] = spread + turnover
        return rates

    def objection(self, step: float) -> str | None:
        cause, rate = max(self.rates.items(), key=lambda item: item[1])
        if step * rate <= SLACK:
            return None
        return f"the step {step:g} {cause}; the largest safe step is {round_down(1 / rate):g}"

    def automatic(self) -> float:
        """A round step with room for fluctuations, from the laws alone. Runs verify it."""
        laws, model = self.laws, self.laws.model
        cells = laws.highest_density * model.grid.volume
        wander = any(one.diffusion or one.taxis for one in model.populations)
        crowded = np.array([cells + 6 + 6 * wander * math.sqrt(cells)]) / model.grid.volume
        limit = max(self.rates.values())
        rate = max(
            2 * limit,
            # Capped, since with a stiff law and few cells no affordable step is safe from crowds.
            float(np.fmin(self.stiffness(crowded, self._fastest)[0], 50 * limit)),
            1000 * self._growth,
            1000 / model.times[-1],
            10 * self._taxis,
            20 * max(self._turnovers, default=0),
        )
        return _round_step(rate)

    def informed(self) -> float:
        """The model's step, or a shorter one if its real start holds faster growth than the laws
        alone showed: that of unequal populations, or of a field that multiplies itself."""
        model = self.laws.model
        density = model.initial_cells() / model.grid.volume
        variables = model.variables(np.concatenate([density, model.initial_fields()]))
        rates = [
            np.abs(one.growth(variables)[own > 0])
            for one, own in zip(model.populations, density, strict=True)
        ]
        rates += self._reaction_slopes
        fastest = max(float(rate[np.isfinite(rate)].max(initial=0)) for rate in rates)
        return min(model.step, _round_step(1000 * fastest)) if fastest else model.step

    def safe_cells(self, step: float) -> float:
        """The count on a site up to which `step` is stable for any mixture of populations."""
        volume, known = self.laws.model.grid.volume, self.laws.highest_density

        def unsafe(density: np.ndarray) -> np.ndarray:
            stable = step * self.stiffness(density, self._fastest) <= SLACK
            return (density > known) & ~(stable & self.rising(density))

        found = first_where(unsafe, _limits.CELLS_PER_SITE / volume)
        return found * volume if found else _limits.CELLS_PER_SITE

    def rising(self, density: np.ndarray) -> np.ndarray:
        """Where the pressure law is still valid."""
        pressure = self.laws.pressure(density)
        return (pressure >= 0) & (self.laws.pressure(density * (1 + _NUDGE)) >= pressure)

    @cached_property
    def one_cell_can_break_law(self) -> bool:
        """Whether single events, however short the step, can take a site past a pressure's pole."""
        model, volume = self.laws.model, self.laws.model.grid.volume
        if any(one.diffusion or one.taxis for one in model.populations):
            return True
        if self.laws.homeostasis is None:
            return any(rates.max() > 0 for rates in self.laws.growth_rates)
        return not self.rising(np.array([math.ceil(self.laws.homeostasis * volume) / volume]))[0]
