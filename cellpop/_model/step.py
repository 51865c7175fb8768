"""The lattice's time step: its limits, and the choice of one (docs/methods.md)."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellpop import _limits
from cellpop._input.formula import Formula
from cellpop._model.laws import Laws, first_where

_NUDGE = 1e-6
_ROUND_STEPS = (1, 1.25, 2, 2.5, 4, 5, 8)
# A step may sit on its limit, as ν = 1 does, whatever rounding does to either.
SLACK = 1 + 1e-5


def round_down(value: float) -> float:
    """Three significant digits, so that a step named in a message is itself accepted."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 2)
    return float(f"{math.floor(value * (1 + 1e-6) / unit) * unit:.3g}")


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
            spread += max(one.diffusion for one in model.populations)
            feedback = [log_slope(laws.rate(one.growth, both)) for one in model.populations]
            return self._neighbours * spread + np.max(feedback, axis=0) / 2

    @cached_property
    def _neighbours(self) -> float:
        grid = self.laws.model.grid
        return 2 * len(grid.shape) / grid.spacing**2

    @cached_property
    def _fastest(self) -> float:
        return max(one.mobility for one in self.laws.model.populations)

    @cached_property
    def _growth(self) -> float:
        return max(float(np.abs(rates).max()) for rates in self.laws.growth_rates)

    @cached_property
    def _taxis(self) -> float:
        """The highest rate of jumps up the fields' initial gradients."""
        model = self.laws.model
        if not any(one.taxis for one in model.populations):
            return 0.0
        steepest = {}
        for name, values in zip(model.field_names, model.initial_fields(), strict=True):
            steepest[name] = max(
                np.abs(
                    np.diff(values, axis=axis, append=values.take([0 if wraps else -1], axis))
                ).max()
                for axis, wraps in enumerate(model.grid.periodic)
            )
        pulls = (sum(abs(s) * steepest[name] for name, s in one.taxis) for one in model.populations)
        return self._neighbours * max(pulls)

    def _turnover(self, name: str, reaction: Formula) -> float:
        """The steepest slope of a field's reaction in the field itself, between 0 and its start."""
        variables = self.laws.variables(self.laws.nodes[::16])
        nudge = _NUDGE * (float(variables[name].max()) or 1.0)
        slopes = [
            reaction(variables | {name: level + 2 * nudge})
            - reaction(variables | {name: level + nudge})
            for level in (variables[name], variables[name] / 8, 0 * variables[name])
        ]
        return float(np.nanmax(np.abs(slopes))) / nudge

    @cached_property
    def _turnovers(self) -> list[float]:
        return [self._turnover(one.name, one.reaction) for one in self.laws.model.fields]

    @cached_property
    def rates(self) -> dict[str, float]:
        """The limits, by what goes wrong past each."""
        laws, model = self.laws, self.laws.model
        jumps = max(o.mobility * laws.highest_pressure + o.diffusion for o in model.populations)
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
        """A round step with room for fluctuations, and a time error near a thousandth."""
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
        decade = 10.0 ** math.floor(math.log10(SLACK / rate))
        fits = [step for step in _ROUND_STEPS if step * decade * rate <= SLACK]
        return float(f"{max(fits, default=1) * decade:.3g}")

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
