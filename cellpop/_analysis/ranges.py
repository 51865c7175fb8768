"""The ranges of density, pressure and growth rate that a model's run can be expected to reach."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellpop import _limits
from cellpop._analysis.state_samples import StateSamples
from cellpop._errors import EntryError
from cellpop._expressions.formula import Formula, PortableFormula, Variables
from cellpop._model.features import Feature
from cellpop._model.model import Model, Population
from cellpop._model.start import initial_values
from cellpop._model.terms import Kind, proliferation, terms_of

_UNIT = np.linspace(0, 1, 257)
_MOST_PAIRS = 64**2  # of a population that is tried alone, and another that it is tried without
_DECADES = np.concatenate([[0], np.geomspace(1e-24, 1, 256)])


def first_where(test: Callable[[np.ndarray], np.ndarray], highest: float) -> float | None:
    """Return the lowest density in [0, `highest`] at which `test` holds, or None if none is found.

    A logarithmic scan brackets it, and linear scans refine it to rounding error.
    """
    nodes = highest * _DECADES
    for _ in range(7):
        holds = test(nodes)
        first = int(holds.argmax())
        if not holds[first]:
            return None
        if first == 0:
            break
        low, high = nodes[first - 1], nodes[first]
        found, nodes = high, low + (high - low) * _UNIT
        nodes[-1] = found
    else:
        return float(found)
    return float(nodes[0])


@dataclass
class ModelRanges:
    """A model's pressure and rates as functions of the total density, and the ranges that follow.

    Fields and coordinates take a sample of their values at the start and on the boundary. A run
    checks for itself that it stays valid beyond that sample.
    """

    model: Model
    within_run: bool = True  # with general terms, ignore a homeostasis that is too slow to reach
    reached: float = 0.0  # a total density that a run is known to reach

    @cached_property
    def samples(self) -> StateSamples:
        return StateSamples(self.model)

    @cached_property
    def surroundings(self) -> dict[str, np.ndarray]:
        """Samples of all that formulas read besides the cells, by name, of shape (sample, 1)."""
        model = self.model
        if model.needs_general_kernel:
            return self.samples.surroundings
        if (
            all(population.growth.names <= {"p", "rho"} for population in model.populations)
            and not model.fields
        ):
            return {}
        values = dict(zip(model.field_names, model.initial_fields(), strict=True))
        values |= {
            a: np.broadcast_to(c, model.grid.shape) for a, c in model.grid.variables().items()
        }
        sites = list(np.linspace(0, model.grid.size - 1, 15).astype(int))
        sites += [pick(v) for v in values.values() for pick in (np.argmin, np.argmax)]
        columns = {name: np.tile(v.flat[sites], 2)[:, None] for name, v in values.items()}
        for field in model.fields:
            if fixed := [float(value({})) for _, _, value in field.walls]:
                columns[field.name][len(sites) :] = max(fixed)
        return columns

    def variables(self, density: np.ndarray, alone: str = "") -> dict[str, np.ndarray]:
        """Return the formula variables at each total `density`, over the `surroundings`.

        Every population's name stands for the whole density, or for an equal share if they are too
        many to try each alone. If one is named as `alone`, the others are 0.
        """
        totals = {"rho": density, "p": self.pressure(density, alone)}
        local = self._densities(density, alone) | self.surroundings | totals
        return Variables(local | self.samples.nonlocal_estimates(local))

    @cached_property
    def without_cells(self) -> dict[str, np.ndarray]:
        """The formula variables at zero density."""
        return self.variables(np.zeros(1))

    @cached_property
    def tried_alone(self) -> list[int]:
        """The rows of the populations that are each examined by themselves: all, or a sample."""
        count = len(self.model.names)
        return list(np.linspace(0, count - 1, min(count, _MOST_PAIRS // count)).round().astype(int))

    def _densities(self, density: np.ndarray, alone: str) -> dict[str, np.ndarray]:
        if not alone:
            count = len(self.model.names)
            share = 1 if len(self.tried_alone) == count else 1 / count
            return dict.fromkeys(self.model.names, share * density)
        return dict.fromkeys(self.model.names, 0 * density) | {alone: density}

    def pressure(self, density: np.ndarray, alone: str = "") -> np.ndarray:
        """Return the pressure at each total `density`.

        A pressure that weighs populations is taken for the population named `alone`, or else is the
        highest that any one population gives.
        """
        model = self.model
        if not model.has_weighted_pressure:
            return model.pressure({"rho": density})
        if not alone:
            # Each population is alone on one row of these.
            is_alone = np.eye(len(model.names))[:, self.tried_alone]
            rows = dict(zip(model.names, np.multiply.outer(is_alone, density), strict=True))
            return np.asarray(model.pressure(rows | {"rho": density}).max(axis=0))
        return model.pressure(self._densities(density, alone) | {"rho": density})

    def rate(self, law: Formula, density: np.ndarray, alone: str = "") -> np.ndarray:
        """Evaluate a formula at each total density, with shape (`surroundings` sample, density).

        `alone` is as in `variables`. If nothing is sampled, the first axis has length 1.
        """
        values = law(self.variables(density, alone))
        return values if values.ndim > 1 else values.reshape(1, -1)

    def homeostatic_density(self, population: Population) -> float | None:
        """Return the lowest density at which the population's net growth, once positive, stops.

        Return None if it never grows or never stops.
        """
        growth = proliferation(population)
        if isinstance(population.growth, PortableFormula):
            growth = PortableFormula(growth.tree)
        alone = population.name if self.model.needs_general_kernel else ""
        if not growth.names:
            return None
        highest = _limits.CELLS_PER_SITE / self.model.grid.volume
        nodes = highest * _DECADES
        grows = self.rate(growth, nodes, alone).max(axis=0) > 0
        if not grows.any():
            return None
        lowest = nodes[grows.argmax()]

        def stopped(density: np.ndarray) -> np.ndarray:
            variables = self.variables(density, alone)
            rates = growth(variables)
            grows = (rates > 0).any(axis=0) if rates.ndim > 1 else rates > 0
            # A pressure such as rho / (1 - rho) turns negative past its pole.
            return (density > lowest) & ~((variables["p"] >= 0) & grows)

        return first_where(stopped, highest)

    @cached_property
    def _homeostases(self) -> dict[str, float]:
        """Each population's homeostatic density by name, if it has one that a run can reach."""
        found = (
            (population, self.homeostatic_density(population))
            for population in map(self.model.populations.__getitem__, self.tried_alone)
        )
        return {
            population.name: top
            for population, top in found
            if top and not self._out_of_reach(population, top)
        }

    def _out_of_reach(self, population: Population, density: float) -> bool:
        """Return whether growing even to a tenth of `density` would take longer than the run.

        That happens when births only fade with density and deaths are rare. It is tested only for
        models with general terms.
        """
        model = self.model
        if not (model.needs_general_kernel and self.within_run):
            return False
        start = max(self.initial_peak, 1 / model.grid.volume)
        if density < 10 * start:
            return False
        nodes = np.geomspace(start, density / 10, 64)
        rates = self.rate(proliferation(population), nodes, population.name).max(axis=0)
        with np.errstate(divide="ignore"):
            time = np.log(nodes[1] / nodes[0]) * (1 / rates[rates > 0]).sum()
        return bool(time > model.times[-1])

    @cached_property
    def homeostasis(self) -> float | None:
        """The highest homeostatic density of any population, or None if none has one."""
        return max(self._homeostases.values(), default=None)

    @cached_property
    def initial_peak(self) -> float:
        """The highest total density at the start, where those of events and walls count too."""
        model = self.model
        if model.events or Feature.CELL_WALLS in model.features:
            sampled = float(self.samples.states[: len(model.names)].sum(axis=0).max())
            return max(sampled, model.initial_summary.peak * (not model.ibm.rounds_start))
        return model.initial_summary.peak

    @cached_property
    def highest_density(self) -> float:
        """The largest of the initial peak, the homeostatic density and that `reached`.

        If all are 0, it is the peak before rounding to whole cells, or else one cell on a site, so
        it is always positive.
        """
        if highest := max(self.initial_peak, self.homeostasis or 0, self.reached):
            return highest
        unrounded = sum(
            initial_values(population.initial, self.model.grid)
            for population in self.model.populations
        )
        return float(np.max(unrounded)) or 1 / self.model.grid.volume

    @cached_property
    def supplied(self) -> tuple[float, float]:
        """The estimated density that influx builds up, and the number of sites that have it.

        It is for the population whose density is highest, and is (0, 0) with no influx.
        """
        fed = (
            population for population in self.model.populations if terms_of(population, Kind.INFLUX)
        )
        return max(map(self._supplied, fed), default=(0.0, 0.0))

    def _supplied(self, population: Population) -> tuple[float, float]:
        """Estimate (density, sites) for one population's influx.

        Arrivals accumulate and spread for a cell's lifetime, or for the whole run if that is
        shorter.
        """
        model, grid, duration = self.model, self.model.grid, self.model.times[-1]
        start, influx = model.initial_state(), np.zeros(grid.shape)
        for interval in model.intervals:
            rates = population.influx(model.variables(start, (interval.start + interval.end) / 2))
            influx += (
                np.nan_to_num(grid.masked(rates), posinf=0).clip(0)
                * (interval.end - interval.start)
                / duration
            )
        extents = [len(set(sites)) for sites in np.nonzero(influx)]

        def life(density: np.ndarray) -> np.ndarray:
            loss = -self.rate(proliferation(population), density).max(axis=0)
            return 1 / (np.fmax(loss, 0) + 1 / duration)

        def sites(density: np.ndarray) -> np.ndarray:
            spread = sum(
                self.rate(term.law, density).max(axis=0)
                * (self.pressure(density) if term.partner else 1)
                for term in terms_of(population, Kind.SPREAD, Kind.DRIFT)
                if term.key != "taxis"
            )
            spread_sites = np.sqrt(np.fmax(spread, 0) * life(density)) / grid.spacing
            return math.prod(
                map(np.minimum, grid.shape, (extent + spread_sites for extent in extents))
            )

        with np.errstate(all="ignore"):
            density = first_where(
                lambda rho: rho * sites(rho) >= influx.sum() * life(rho),
                _limits.CELLS_PER_SITE / grid.volume,
            )
            return (density, sites(np.array([density])).item()) if density else (0.0, 0.0)

    @property
    def cells_per_particle(self) -> float:
        """The cells that one particle stands for, so that a full site has `per_site` particles."""
        model = self.model
        full = max(self.homeostasis or self.highest_density, self.supplied[0]) * model.grid.volume
        return float(f"{full / model.particles.per_site:.9g}")

    @cached_property
    def highest_pressure(self) -> float:
        """The pressure p̄: the larger of the peak initial pressure and the homeostatic pressure."""
        model = self.model
        if not model.has_weighted_pressure:
            return float(self.pressure(np.array(self.highest_density)))
        full = [self.pressure(np.array(top), name) for name, top in self._homeostases.items()]
        return float(max([*full, model.pressure_of(self.samples.states[: len(model.names)]).max()]))

    @cached_property
    def highest_alone(self) -> list[float]:
        """The density at which each of `tried_alone` reaches the highest density or pressure."""

        def top(name: str) -> float:
            def too_high(density: np.ndarray) -> np.ndarray:
                return self.pressure(density, name) > self.highest_pressure

            found = (
                first_where(too_high, self.highest_density)
                if self.model.has_weighted_pressure
                else None
            )
            return found or self.highest_density

        return [top(self.model.names[row]) for row in self.tried_alone]

    @cached_property
    def nodes(self) -> np.ndarray:
        """The evenly spaced densities, from 0 to `highest_density`, at which rates are sampled."""
        return self.highest_density * _UNIT

    @cached_property
    def growth_rates(self) -> list[np.ndarray]:
        """Each population's net growth rate per cell at the `nodes`, with shape (sample, node).

        A rate per cell need not be finite at zero density, and there counts as 0.
        """
        variables = self.variables(self.nodes)
        rates = [np.atleast_2d(proliferation(one)(variables)) for one in self.model.populations]
        return [np.where((self.nodes > 0) | np.isfinite(rate), rate, 0) for rate in rates]

    def _check_pressure(self, nodes: np.ndarray, alone: str) -> None:
        """Raise `EntryError` if the pressure is not finite, negative or falling on `nodes`."""
        pressure = self.pressure(nodes, alone)
        if pressure[0] >= 0 and pressure[-1] < np.inf and (pressure[1:] >= pressure[:-1]).all():
            return
        for cause, bad in (
            ("is not finite", ~np.isfinite(pressure)),
            ("decreases", np.diff(pressure, prepend=pressure[0]) < -1e-12 * np.abs(pressure).max()),
            ("is negative", pressure < 0),
        ):
            if bad.any():
                where = f"at {alone or 'rho'} = {nodes[bad.argmax()]:.6g}"
                rule = "it must be finite and non-negative, and never decrease with density"
                raise EntryError(("pressure",), f"the pressure law {cause} {where}; {rule}")

    def _where(self, law: Formula, bad: np.ndarray) -> str:
        """Return what a law reads at the first `bad` (sample, node), as " at p = 0, x = 1"."""
        variables, first = self.variables(self.nodes), np.argwhere(bad)[0]
        read = {name: np.broadcast_to(variables[name], bad.shape) for name in sorted(law.names)}
        listed = ", ".join(f"{name} = {values[*first]:.6g}" for name, values in read.items())
        return listed and f" at {listed}"

    def check(self) -> None:
        """Raise `EntryError` if the pressure, a growth rate or a field's reaction is invalid.

        The pressure must be finite, non-negative and non-decreasing, rates must be finite, and a
        field's reaction must not be negative where that field is 0.
        """
        model, nodes = self.model, self.nodes
        if model.has_weighted_pressure:
            for row, top in zip(self.tried_alone, self.highest_alone, strict=True):
                self._check_pressure(top * _UNIT, model.names[row])
        else:
            self._check_pressure(nodes, "")
        for population, rates in zip(model.populations, self.growth_rates, strict=True):
            # The sample holds states that a model with general terms may never reach.
            if not model.needs_general_kernel and (bad := ~np.isfinite(rates)).any():
                where = self._where(population.growth, bad)
                raise EntryError(("populations", population.name, "growth"), f"not finite{where}")
        for field in self.model.fields:
            key = ("fields", field.name)
            if (bad := ~np.isfinite(self.rate(field.reaction, nodes))).any():
                where = self._where(field.reaction, bad)
                raise EntryError(key, f"its production or consumption is not finite{where}")
            if (field.reaction(self.variables(nodes) | {field.name: 0.0}) < 0).any():
                name = field.name
                forms = f"k * {name} * rho and k * rho * ({name} > 0)"
                cause = f"must vanish where {name} is 0, as {forms} do"
                raise EntryError((*key, "consumption"), cause)
