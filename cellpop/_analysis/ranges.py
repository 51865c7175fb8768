"""What the laws do over the densities that a run can reach."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellpop import _limits
from cellpop._analysis.state_samples import StateSamples
from cellpop._errors import EntryError
from cellpop._expressions.formula import Formula, PortableFormula
from cellpop._model.model import Model, Population, initial_values
from cellpop._model.terms import Kind, proliferation, terms_of

_UNIT = np.linspace(0, 1, 257)
_DECADES = np.concatenate([[0], np.geomspace(1e-24, 1, 256)])


def first_where(test: Callable[[np.ndarray], np.ndarray], highest: float) -> float | None:
    """The lowest density up to `highest` at which `test` holds, to rounding error."""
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
    """A model's laws as functions of the total density.

    Where they also read fields or coordinates, those take a sample of their values at the start
    and on the boundary. A run checks for itself that it stays valid beyond them.
    """

    model: Model
    within_run: bool = True  # with further terms, a homeostasis that is out of reach is passed over

    @cached_property
    def samples(self) -> StateSamples:
        return StateSamples(self.model)

    @cached_property
    def surroundings(self) -> dict[str, np.ndarray]:
        """Sampled values of the fields and coordinates, as columns."""
        model = self.model
        if model.needs_general_kernel:
            return self.samples.surroundings
        if all(one.growth.names <= {"p", "rho"} for one in model.populations) and not model.fields:
            return {}
        values = dict(zip(model.field_names, model.initial_fields(), strict=True))
        values |= {
            a: np.broadcast_to(c, model.grid.shape) for a, c in model.grid.variables().items()
        }
        sites = list(np.linspace(0, model.grid.size - 1, 15).astype(int))
        sites += [pick(v) for v in values.values() for pick in (np.argmin, np.argmax)]
        columns = {name: np.tile(v.flat[sites], 2)[:, None] for name, v in values.items()}
        for one in model.fields:
            if fixed := [float(value({})) for _, _, value in one.walls]:
                columns[one.name][len(sites) :] = max(fixed)
        return columns

    def variables(self, density: np.ndarray, alone: str = "") -> dict[str, np.ndarray]:
        """Formula variables, with each population in turn taken to make up the whole density, or
        with one `alone`."""
        own = {"rho": density, "p": self.pressure(density, alone)}
        return self._densities(density, alone) | self.surroundings | own

    def _densities(self, density: np.ndarray, alone: str) -> dict[str, np.ndarray]:
        return {name: density if alone in ("", name) else 0 * density for name in self.model.names}

    def pressure(self, density: np.ndarray, alone: str = "") -> np.ndarray:
        """Where it tells populations apart, that of one `alone`, or the highest of them."""
        model = self.model
        if not model.has_weighted_pressure:
            return model.pressure({"rho": density})
        if not alone:
            return np.asarray(np.max([self.pressure(density, name) for name in model.names], 0))
        return model.pressure(self._densities(density, alone) | {"rho": density})

    def rate(self, law: Formula, density: np.ndarray, alone: str = "") -> np.ndarray:
        """(sample, density)"""
        values = law(self.variables(density, alone))
        return values if values.ndim > 1 else values.reshape(1, -1)

    def homeostatic_density(self, population: Population) -> float | None:
        """Where growth stops, after being positive at some lower density."""
        growth = proliferation(population)
        if isinstance(population.growth, PortableFormula):
            growth = PortableFormula(growth.tree)
        alone = population.name * self.model.needs_general_kernel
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
            # A law such as rho / (1 - rho) turns negative past its pole.
            return (density > lowest) & ~((variables["p"] >= 0) & grows)

        return first_where(stopped, highest)

    @cached_property
    def _homeostases(self) -> dict[str, float]:
        found = ((one, self.homeostatic_density(one)) for one in self.model.populations)
        return {one.name: top for one, top in found if top and not self._out_of_reach(one, top)}

    def _out_of_reach(self, population: Population, density: float) -> bool:
        """Whether it would take longer than the run to grow even a tenth of the way there, as when
        births only fade with density and deaths are rare."""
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
        """The highest homeostatic density of any population."""
        return max(self._homeostases.values(), default=None)

    @cached_property
    def initial_peak(self) -> float:
        """Cells that an event brings count as part of the start."""
        model = self.model
        if model.events:
            return float(self.samples.states[: len(model.names)].sum(axis=0).max())
        return model.initial_summary.peak

    @cached_property
    def highest_density(self) -> float:
        """The density of the paper's p̄: the larger of the start and homeostasis."""
        if highest := max(self.initial_peak, self.homeostasis or 0):
            return highest
        unrounded = sum(initial_values(o.initial, self.model.grid) for o in self.model.populations)
        return float(np.max(unrounded)) or 1 / self.model.grid.volume

    @cached_property
    def supplied(self) -> tuple[float, float]:
        """Roughly, the density that influxes build up, and the number of sites that have it."""
        fed = (one for one in self.model.populations if terms_of(one, Kind.INFLUX))
        return max(map(self._supplied, fed), default=(0.0, 0.0))

    def _supplied(self, one: Population) -> tuple[float, float]:
        """Arrivals add up, and spread, for a cell's lifetime or for the whole run."""
        model, grid, duration = self.model, self.model.grid, self.model.times[-1]
        start, influx = model.initial_state(), np.zeros(grid.shape)
        for interval in model.intervals:
            rates = one.influx(model.variables(start, (interval.start + interval.end) / 2))
            influx += (
                np.nan_to_num(rates, posinf=0).clip(0) * (interval.end - interval.start) / duration
            )
        extents = [len(set(sites)) for sites in np.nonzero(influx)]

        def life(density: np.ndarray) -> np.ndarray:
            loss = -self.rate(proliferation(one), density).max(axis=0)
            return 1 / (np.fmax(loss, 0) + 1 / duration)

        def sites(density: np.ndarray) -> np.ndarray:
            spread = sum(
                self.rate(term.law, density).max(axis=0)
                * (self.pressure(density) if term.partner else 1)
                for term in terms_of(one, Kind.SPREAD, Kind.DRIFT)
                if term.key != "taxis"
            )
            samples = np.sqrt(np.fmax(spread, 0) * life(density)) / grid.spacing
            return math.prod(map(np.minimum, grid.shape, (own + samples for own in extents)))

        with np.errstate(all="ignore"):
            density = first_where(
                lambda rho: rho * sites(rho) >= influx.sum() * life(rho),
                _limits.CELLS_PER_SITE / grid.volume,
            )
            return (density, sites(np.array([density])).item()) if density else (0.0, 0.0)

    @property
    def cells_per_particle(self) -> float:
        model = self.model
        full = max(self.homeostasis or self.highest_density, self.supplied[0]) * model.grid.volume
        return float(f"{full / model.particles.per_site:.9g}")

    @cached_property
    def highest_pressure(self) -> float:
        model = self.model
        if not model.has_weighted_pressure:
            return float(self.pressure(np.array(self.highest_density)))
        full = [self.pressure(np.array(top), name) for name, top in self._homeostases.items()]
        return float(max([*full, model.pressure_of(self.samples.states[: len(model.names)]).max()]))

    @cached_property
    def highest_alone(self) -> list[float]:
        """For each population, the density at which it reaches the highest density or pressure."""

        def top(name: str) -> float:
            def too_high(density: np.ndarray) -> np.ndarray:
                return self.pressure(density, name) > self.highest_pressure

            found = (
                first_where(too_high, self.highest_density)
                if self.model.has_weighted_pressure
                else None
            )
            return found or self.highest_density

        return [top(name) for name in self.model.names]

    @cached_property
    def nodes(self) -> np.ndarray:
        return self.highest_density * _UNIT

    @cached_property
    def growth_rates(self) -> list[np.ndarray]:
        """At the nodes. A rate per cell need not be finite where there are no cells."""
        rates = [self.rate(proliferation(one), self.nodes) for one in self.model.populations]
        return [np.where((self.nodes > 0) | np.isfinite(rate), rate, 0) for rate in rates]

    def _check_pressure(self, nodes: np.ndarray, alone: str) -> None:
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

    def check(self) -> None:
        model, nodes = self.model, self.nodes
        if model.has_weighted_pressure:
            for name, top in zip(model.names, self.highest_alone, strict=True):
                self._check_pressure(top * _UNIT, name)
        else:
            self._check_pressure(nodes, "")
        for one, rates in zip(model.populations, self.growth_rates, strict=True):
            # The sample holds states that a model with further terms may never reach.
            if not model.needs_general_kernel and (bad := ~np.isfinite(rates).all(axis=0)).any():
                where = f"p = {self.pressure(nodes)[bad.argmax()]:.6g}"
                raise EntryError(("populations", one.name, "growth"), f"not finite at {where}")
        for field in self.model.fields:
            key = ("fields", field.name)
            if not np.isfinite(self.rate(field.reaction, nodes)).all():
                raise EntryError(key, "its production or consumption is not finite")
            if (field.reaction(self.variables(nodes) | {field.name: 0.0}) < 0).any():
                name = field.name
                forms = f"k * {name} * rho and k * rho * ({name} > 0)"
                cause = f"must vanish where {name} is 0, as {forms} do"
                raise EntryError((*key, "consumption"), cause)
