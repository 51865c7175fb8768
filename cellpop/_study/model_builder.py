"""Build a checked model from a study's formulas and one set of parameter values."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from cellpop import _limits
from cellpop._analysis.ranges import ModelRanges
from cellpop._analysis.rate_checks import check_schedule, check_terms
from cellpop._analysis.sampled_step_limits import limits_of
from cellpop._analysis.step_limits import round_down
from cellpop._config import schema
from cellpop._errors import EntryError, Key
from cellpop._expressions.formula import Formula, PortableFormula, tidy
from cellpop._geometry.grid import Grid
from cellpop._geometry.spatial_noise import seeded
from cellpop._methods import METHODS, PARTICLES, any_fixed_step
from cellpop._model.model import (
    Boundary,
    ByName,
    Event,
    IbmSettings,
    Model,
    ParticleSettings,
    PdeSettings,
    Population,
    ScalarField,
)
from cellpop._model.start import Sampled, initial_values
from cellpop._model.terms import FIELD_TERMS, POPULATION_TERMS, Term
from cellpop._study.domain import check_lattice, grid_of
from cellpop._study.front_mode import mode_of
from cellpop._study.sweep import Point, number, positive
from cellpop._text import plain_name

# With a stated step, the threshold for a short interval between breakpoints is held between these
# numbers of steps.
_MOST_STEPS, _FEWEST_STEPS = 100, 4
# The keys of a population or a field that add no term to its equation.
_NOT_TERMS = {"initial", "nu", "classes", "steady", "boundary", "daughter", "kernel"}


@dataclass
class ModelBuilder:
    """Builds the model of a study at one set of parameter values."""

    spec: schema.StudyFile
    parameters: Point
    observed_times: tuple[float, ...]
    sampled: Callable[[str, Grid], Sampled]  # gives a population's initial density from its data

    def ranges(self, label: str, fixed_step: bool) -> ModelRanges:
        """Build and check the model, and return it as the `model` of a `ModelRanges`.

        If the study states no time step, one is chosen. `fixed_step` says that a method with a
        fixed step will run, so that the step's limits are checked. `label` names the model in
        messages. An invalid model raises `EntryError`.
        """
        spec, grid = self.spec, grid_of(self.spec, self.parameters)
        step = None if spec.time.step is None else self._positive(spec.time.step, ("time", "step"))
        pde, times = self._pde(grid), self._times()
        values = grid.size * len(times) * (len(spec.populations) + len(spec.fields))
        if values > _limits.SAVED_VALUES:
            cause = (
                f"a run would save {values:,} values, over the limit of {_limits.SAVED_VALUES:,}"
            )
            raise EntryError(("time", "save"), cause)
        model = Model(
            grid=grid,
            times=times,
            step=step or 0.0,
            pressure=spec.pressure.bind(self.parameters),
            populations=tuple(self._population(name, grid, pde) for name in spec.populations),
            fields=tuple(self._field(name, grid, pde) for name in spec.fields),
            pde=pde,
            seed=spec.seed,
            auto_step=step is None,
            events=tuple(self._event(event, ("events", i)) for i, event in enumerate(spec.events)),
            particles=ParticleSettings(
                self._positive(spec.particles.per_site, ("particles", "per_site")),
                spec.particles.positions,
            ),
            ibm=IbmSettings(spec.ibm.algorithm, spec.ibm.start),
            bins=self._bins(grid),
            parameters=self.parameters,
            units={name: unit for name, unit in spec.units if unit},
            label=label,
        )
        check_lattice(model)
        for name in spec.methods:
            if refusal := model.refusal(METHODS[name]):
                raise EntryError(("methods",), refusal)
        check_schedule(model)
        ranges = ModelRanges(model := _with_short_interval(model, step))
        if model.needs_general_kernel:
            check_terms(ranges.samples)
        ranges.check()
        if any(section.nu is not None for section in spec.populations.values()):
            populations = tuple(
                self._with_nu(population, ranges) for population in model.populations
            )
            ranges.model = replace(model, populations=populations)
        if step is None:
            ranges.model = ranges.model.with_numerics(step=limits_of(ranges).automatic())
        elif fixed_step and (violation := _violation(ranges, step)):
            if any(section.nu for section in spec.populations.values()):
                violation += " at these mobilities (nu ties the mobility to the step: lower nu)"
            raise EntryError(("time", "step"), violation)
        if fixed_step and (steps := times[-1] / ranges.model.step) > _limits.STEPS:
            cause = f"a run needs {steps:.3g} steps, over the limit of {_limits.STEPS:.0e}"
            raise EntryError(("time",), cause)
        if fixed_step and PARTICLES.name in spec.methods:
            _check_particles(ranges)
        if spec.mode:
            mode_of(spec.mode, ranges.model)
        if spec.front_level:
            self._positive(spec.front_level, ("front_level",))
        return ranges

    def _non_negative(self, formula: Formula, key: Key) -> float:
        if (value := number(formula, key, self.parameters)) < 0:
            raise EntryError(key, f"must not be negative, and is {value:g}")
        return value

    def _coefficient(self, formula: Formula, key: Key, *, signed: bool = False) -> float | Formula:
        """Return the formula with the parameters' values put in, or a number if it is constant.

        A constant raises `EntryError` at `key` if it is not finite or, unless `signed`, is
        negative.
        """
        if (bound := formula.bind(self.parameters)).names:
            return bound
        return number(bound, key) if signed else self._non_negative(bound, key)

    def _terms(self, section: schema.Section, terms: Iterable[Term], key: Key) -> dict[str, Any]:
        """Return the value of each term of a population or field, by the term's key.

        A value is a number or a formula, and 0 if it is not given. A term with several partners,
        such as `taxis`, has a tuple of (partner's name, value), sorted by name.
        """

        def bound(term: Term, formula: Formula, *partner: str) -> float | Formula:
            if not term.is_coefficient:
                return formula.bind(self.parameters)
            return self._coefficient(formula, (*key, term.key, *partner), signed=term.signed)

        values: dict[str, Any] = {}
        for term in terms:
            given = getattr(section, term.key)
            if term.several:
                # A drift's partner is a field, whose name is normalised as formulas read it.
                name_of = plain_name if term.moves else str
                pairs = ((name_of(name), bound(term, given[name], name)) for name in sorted(given))
                values[term.key] = tuple(pairs)
            else:
                values[term.key] = 0.0 if given is None else bound(term, given)
        unread = type(section).model_fields.keys() - values.keys() - _NOT_TERMS
        if unread:
            raise NotImplementedError(f"the study file's keys {unread} are not in the terms' table")
        return values

    def _by_name(self, laws: dict[str, Formula]) -> ByName:
        return tuple((name, laws[name].bind(self.parameters)) for name in sorted(laws))

    def _positive(self, formula: Formula, key: Key) -> float:
        return positive(formula, key, self.parameters)

    def _times(self) -> tuple[float, ...]:
        """Return the saved times in order: 0, those under `time.save`, and the observed times."""
        save, key = self.spec.time.save, ("time", "save")
        if isinstance(save, schema.Regular):
            every = self._positive(save.every, (*key, "every"))
            until = self._positive(save.until, (*key, "until"))
            if until / every > _limits.SAVED_TIMES:
                raise EntryError(key, f"more saved times than the limit of {_limits.SAVED_TIMES:,}")
            times = [*_multiples(every, math.ceil(until / every - 1e-9)), until]
        else:
            times = [self._non_negative(time, (*key, i)) for i, time in enumerate(save or [])]
        if not any(times := sorted({0.0, *times, *self.observed_times})):
            raise EntryError(key, "give at least one time after 0 at which to save")
        return tuple(times)

    def _event(self, event: schema.Event, key: Key) -> Event:
        at = (*key, "at")
        if isinstance(event.at, schema.Repeated):
            every = self._positive(event.at.every, (*at, "every"))
            first = self._non_negative(event.at.start, (*at, "from"))
            repeats = (
                number(event.at.until, (*at, "until"), self.parameters) - first
            ) / every + 1e-9
            if repeats < 0:
                raise EntryError(at, "'until' must not come before 'from'")
            if repeats > _limits.STOPS:
                raise EntryError(at, f"more times than the limit of {_limits.STOPS:,}")
            times = [tidy(first + every * i) for i in range(math.floor(repeats) + 1)]
        else:
            times = sorted(self._non_negative(time, (*at, i)) for i, time in enumerate(event.at))
        fields = self.spec.fields
        sets = {plain_name(k) if k in fields else k: law for k, law in event.set.items()}
        return Event(tuple(times), self._by_name(event.survival), self._by_name(sets))

    def _whole(self, formula: Formula, key: Key) -> int:
        if (value := self._positive(formula, key)) != round(value):
            raise EntryError(key, f"must be a whole number, and is {value:g}")
        return round(value)

    def _bins(self, grid: Grid) -> tuple[int, ...]:
        """Return the sites that are averaged together along each axis, or () if none are."""
        width = self._whole(self.spec.compare.bin, ("compare", "bin"))
        whole = self.spec.compare.average
        sides = zip(grid.axes, grid.shape, strict=True)
        widths = tuple(sites if axis in whole else min(width, sites) for axis, sites in sides)
        return widths if max(widths) > 1 else ()

    def _pde(self, grid: Grid) -> PdeSettings:
        pde, key = self.spec.pde, ("pde", "refine")
        refine = self._whole(pde.refine, key)
        finest = refine * reference_factor(self.spec)
        if "pde" in self.spec.methods and grid.size * finest ** len(grid.shape) > _limits.BOXES:
            cause = f"more boxes than the limit of {_limits.BOXES:,}, the reference run's included"
            raise EntryError(key, cause)
        tolerance = self._positive(pde.tolerance, ("pde", "tolerance"))
        if not 1e-10 <= tolerance <= 1e-2:
            raise EntryError(("pde", "tolerance"), "must lie between 1e-10 and 1e-2")
        return PdeSettings(refine, pde.start, tolerance)

    def _initial(self, formula: Formula, key: Key, grid: Grid, refine: int) -> Formula:
        """Return an initial formula with its parameters bound and its noise seeded.

        `key` is that of the population or field. Raises `EntryError` if a value is negative, not
        finite or too large, on the sites or on a grid `refine` times finer.
        """
        bound = seeded(formula.bind(self.parameters), self.spec.seed, f"{key[0]}.{key[1]}")
        for boxes in {1, refine}:
            if cause := _fault_in_start(bound, grid, boxes, key[0] == "populations"):
                raise EntryError((*key, "initial"), cause)
        return bound

    def _population(self, name: str, grid: Grid, pde: PdeSettings) -> Population:
        section, key = self.spec.populations[name], ("populations", name)
        refine = pde.refine if pde.start == "exact" else 1
        walls = self._boundary(section.boundary, (*key, "boundary"), grid)
        return Population(
            name=name,
            initial=self._initial(section.initial, key, grid, refine)
            if isinstance(section.initial, Formula)
            else self.sampled(name, grid),
            daughter=section.daughter,
            boundary=walls if any(side is not None for pair in walls for side in pair) else (),
            **self._terms(section, POPULATION_TERMS, key),
        )

    def _with_nu(self, population: Population, ranges: ModelRanges) -> Population:
        """Return the population with the mobility μ = ν χ² / (2 d p̄ τ), if the study gives `nu`.

        χ is the spacing, d the number of dimensions, p̄ the highest pressure and τ the time step.
        """
        nu, key = self.spec.populations[population.name].nu, ("populations", population.name, "nu")
        if nu is None:
            return population
        grid, step = ranges.model.grid, ranges.model.step
        if not step:
            raise EntryError(key, "nu needs a stated time.step; or give mobility")
        ranges = (
            ModelRanges(ranges.model, within_run=False)
            if ranges.model.needs_general_kernel
            else ranges
        )
        if ranges.highest_pressure <= 0:
            raise EntryError(key, "nu needs a positive initial or homeostatic pressure")
        scale = self._non_negative(nu, key) * grid.spacing**2 / (2 * grid.dimensions * step)
        # The mobility names runs, so NumPy's last digits must not decide how it rounds.
        roundings = {f"{scale / ranges.highest_pressure * (1 + e):.12g}" for e in (-1e-14, 1e-14)}
        if len(roundings) > 1:
            roundings = {f"{scale / _portable(ranges.model).highest_pressure:.12g}"}
        return replace(population, mobility=float(roundings.pop()))

    def _boundary(self, boundary: Formula | schema.Walls, key: Key, grid: Grid) -> Boundary:
        """Return the fixed value, or None, on both walls of each axis and then on any edge."""
        closed, sides = Formula(schema.NO_FLUX), dict.fromkeys(grid.axes, 2)
        sides |= {schema.EDGE: 1} if grid.inside else {}
        walled = [name for name in sides if name not in self.spec.domain.periodic]
        if isinstance(boundary, Formula):
            given = {name: [boundary] * sides[name] for name in walled}
            given |= {schema.RADIUS: [closed, boundary]} if grid.radial_dimension else {}
        else:
            given = boundary.given
        for name, (first, *_) in given.items():
            if name not in walled:
                lack = (
                    "edge, as it has no 'inside'" if name == schema.EDGE else f"walls along {name}"
                )
                raise EntryError((*key, name), f"the domain has no {lack}")
            if name == schema.RADIUS and first != closed:
                cause = "the centre is no wall, so the first entry must be no_flux"
                raise EntryError((*key, name), cause)

        def fixed(value: Formula) -> float | Formula | None:
            if value != closed and schema.NO_FLUX in value.names:
                raise EntryError(key, "no_flux cannot be part of a formula")
            return None if value == closed else self._coefficient(value, key)

        return tuple(tuple(map(fixed, given.get(name, [closed] * n))) for name, n in sides.items())

    def _field(self, name: str, grid: Grid, pde: PdeSettings) -> ScalarField:
        section, key = self.spec.fields[name], ("fields", name)
        return ScalarField(
            name=plain_name(name),
            initial=self._initial(section.initial, key, grid, pde.refine),
            boundary=self._boundary(section.boundary, (*key, "boundary"), grid),
            steady=section.steady,
            kernel=section.kernel.bind(self.parameters),
            **self._terms(section, FIELD_TERMS, key),
        )


@lru_cache(maxsize=4)
def _multiples(every: float, count: int) -> tuple[float, ...]:
    return tuple(tidy(every * i) for i in range(count))


def _check_particles(ranges: ModelRanges) -> None:
    """Raise `EntryError` if the initial state needs more particles than the limit."""
    model = ranges.model
    cells = sum((initial_values(o.initial, model.grid)).sum() for o in model.populations)
    if (count := cells * model.grid.volume / ranges.cells_per_particle) > _limits.PARTICLES:
        cause = f"the start needs {count:,.0f} particles, over the limit of {_limits.PARTICLES:,}"
        raise EntryError(("particles", "per_site"), cause)


def _with_short_interval(model: Model, step: float | None) -> Model:
    """Return the model with `short_interval` set, if its formulas jump or turn in time.

    Time steps shrink between such breakpoints that are closer than that. It is their mean
    spacing, held to between 4 and 100 times any stated time `step`.
    """
    if not model.formula_breakpoints:
        return model
    short_interval = model.times[-1] / (len(model.formula_breakpoints) + 1)
    if step:
        short_interval = max(min(short_interval, _MOST_STEPS * step), _FEWEST_STEPS * step)
    return replace(model, short_interval=tidy(short_interval))


def _violation(ranges: ModelRanges, step: float) -> str | None:
    """Return a message that recommends a shorter step if `step` is too long, or else None.

    The limit on the step depends on which intervals between breakpoints count as short, and so on
    the step itself. The recommended step is therefore checked in its turn.
    """
    limits = limits_of(ranges)
    if not limits.refusal(step):
        return None
    if ranges.model.short_interval:
        named = round_down(1 / limits.strictest.rate)
        if limits_of(ModelRanges(_with_short_interval(ranges.model, named))).violation(named):
            limits = limits_of(ModelRanges(replace(ranges.model, short_interval=0.0)))
    return limits.violation(step)


def _portable(model: Model) -> ModelRanges:
    """Return the model's ranges, with growth and pressure evaluated alike on every processor."""
    growing = [
        replace(population, growth=PortableFormula(population.growth.tree))
        for population in model.populations
    ]
    pressure = PortableFormula(model.pressure.tree)
    return ModelRanges(
        replace(model, pressure=pressure, populations=tuple(growing)), within_run=False
    )


def reference_factor(spec: schema.StudyFile) -> int:
    """Return how many times finer the reference PDE's grid is than the study's own."""
    if spec.pde.reference:
        return spec.pde.reference
    return 1 if not any_fixed_step(spec.methods) else 4 if spec.domain.y is None else 2


@lru_cache(maxsize=64)
def _fault_in_start(formula: Formula, grid: Grid, refine: int, of_cells: bool) -> str | None:
    """Return a message if an initial value is not finite or is negative, or else None.

    The formula is evaluated on a grid `refine` times finer, and the message gives the first bad
    place and its value. If `of_cells`, it is a density, and must also keep to the limit of cells
    per site.
    """
    values = initial_values(formula, grid, refine)
    for cause, bad in (
        ("not finite", ~np.isfinite(values)),
        ("negative", values < 0),
        (
            f"over {_limits.CELLS_PER_SITE:.0e} per site",
            of_cells & (values > _limits.CELLS_PER_SITE / (grid.volume * grid.sizes().max())),
        ),
    ):
        if bad.any():
            box = int(bad.argmax())
            where = f"{grid.place(box, refine)} ({values.flat[box]:g})"
            return f"the initial value is {cause} at {where}"
    return None
