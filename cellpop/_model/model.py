"""The model at one sweep point, with every parameter replaced by its number."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from cellpop import _limits
from cellpop._config.schema import (
    GILLESPIE,
    HERE,
    PER_SITE,
    ROUNDED,
    SQUARE,
    SYNCHRONOUS,
    TOLERANCE,
)
from cellpop._errors import Key
from cellpop._expressions.calculus import derivative
from cellpop._expressions.formula import Formula, Variables
from cellpop._formatting import format_number
from cellpop._geometry.averages import Averages
from cellpop._geometry.convolution import convolutions
from cellpop._geometry.grid import Grid
from cellpop._methods import IBM, PARTICLES, PDE, Method
from cellpop._model import breakpoints
from cellpop._model.features import (
    BASIC_KERNELS,
    IMPLICIT_PDE,
    METHOD_SUPPORT,
    MOST_IMPLICIT_ROWS,
    Feature,
    Features,
    in_words,
    term_features,
)
from cellpop._model.start import (
    InitialSummary,
    Sampled,
    initial_summary,
    initial_values,
    starting_cells,
)
from cellpop._model.terms import (
    HasTerms,
    Kind,
    Transport,
    are_coupled,
    changing,
    local_rate,
    terms_of,
)

_TIGHTER = 30
_NONE, _ALL = Formula(0.0), Formula(1.0)
# A formula for each of some populations or fields, in name order.
ByName = tuple[tuple[str, Formula], ...]
Boundary = tuple[tuple[float | Formula | None, ...], ...]


def row_name(row: int) -> str:
    """Return a name such as "#0" by which derived formulas read a population or a field.

    `row` counts the populations and then the fields. No user's name can hide the result.
    """
    return f"#{row}"


class HasWalls:
    """A base for populations and fields.

    Their `boundary` has two entries for each axis, and then one for the edge of a shaped domain.
    Each is a fixed value on that wall, or None for no flux.
    """

    boundary: Boundary

    @property
    def walls(self) -> list[tuple[int, int, Formula]]:
        """The axis, the side (0 or 1) and the value of each wall that has a fixed value."""
        return [
            (axis, side, value if isinstance(value, Formula) else Formula(value))
            for axis, pair in enumerate(self.boundary)
            for side, value in enumerate(pair)
            if value is not None
        ]

    @property
    def wall_values(self) -> list[Formula]:
        return [value for _, _, value in self.walls]


@dataclass(frozen=True)
class Population(HasTerms, HasWalls):
    """One population of cells: its initial density, and the value of each of its terms.

    Those from `mobility` to `room`, but for `initial`, are the keys of `terms.POPULATION_TERMS`.
    """

    name: str
    mobility: float | Formula
    growth: Formula
    initial: Formula | Sampled
    diffusion: float | Formula
    taxis: tuple[tuple[str, float | Formula], ...]
    birth: Formula = _NONE
    death: Formula = _NONE
    switch: ByName = ()
    divide_into: ByName = ()
    influx: Formula = _NONE
    room: Formula = _ALL
    daughter: str = HERE
    boundary: Boundary = ()


@dataclass(frozen=True)
class ScalarField(HasTerms, HasWalls):
    """A nutrient, attractant or matrix c, with ∂c/∂t = D ∇²c + production − consumption.

    A derived field has no time derivative, and follows from the rest of the state at once. It is
    `steady`, or else an `integral`, or a convolution with a `kernel`.
    """

    name: str
    initial: Formula  # of a steady field, only a first guess
    diffusion: float
    production: Formula
    consumption: Formula
    boundary: Boundary
    steady: bool = False
    integral: Formula = _NONE
    convolve: Formula = _NONE
    kernel: Formula = _NONE

    @property
    def integrand(self) -> Formula | None:
        """The formula of which the field is the integral or a convolution, if it is one."""
        return next((term.law for term in terms_of(self, Kind.NONLOCAL)), None)

    @property
    def is_convolution(self) -> bool:
        return self.convolve.tree != 0

    @property
    def is_derived(self) -> bool:
        return self.steady or bool(self.integrand)

    @property
    def reaction(self) -> Formula:
        """Production minus consumption."""
        return local_rate(self)


@dataclass(frozen=True)
class Event:
    """A sudden change at some times: cells survive with a chance, or new values are set.

    `survival` has the chance for some populations, and `set` the new density or concentration of
    some populations and fields.
    """

    times: tuple[float, ...]
    survival: ByName
    set: ByName


@dataclass(frozen=True)
class PdeSettings:
    """The PDE's boxes per site and axis, its initial state and its error allowed in one step."""

    refine: int
    start: str
    tolerance: float
    # Of the run that refines the grid until it converges: the error that it aims for, and the
    # factor by which it may refine whatever the cost.
    aim: float = 0.0
    reference: int = 1
    boxes_at: int = 0  # of that run too: the refinement up to which it saves its last grid's boxes
    saves_boxes: bool = field(default=False, compare=False)  # see `Model.saving_boxes`


@dataclass(frozen=True)
class IbmSettings:
    """The IBM's algorithm, and whether its start is rounded or drawn."""

    algorithm: str = SYNCHRONOUS
    start: str = ROUNDED

    @property
    def rounds_start(self) -> bool:
        return self.start == ROUNDED


@dataclass(frozen=True)
class ParticleSettings:
    """The number of particles on a full site, and whether their positions are saved."""

    per_site: float = PER_SITE
    positions: bool = False


@dataclass(frozen=True)
class Model:
    """One fully specified model, to pass to `simulate` or `travelling_wave`.

    Get one from `Study.model`. Its attributes are private.
    """

    grid: Grid
    times: tuple[float, ...]
    step: float
    pressure: Formula
    populations: tuple[Population, ...]
    fields: tuple[ScalarField, ...]
    pde: PdeSettings
    seed: int = 0
    auto_step: bool = False  # the study states no step, so cellpop may change this one
    events: tuple[Event, ...] = ()
    short_interval: float = (
        0.0  # between jumps in time closer than this, steps shrink in proportion
    )
    particles: ParticleSettings = ParticleSettings()
    ibm: IbmSettings = IbmSettings()
    bins: tuple[int, ...] = field(default=(), compare=False)  # see `Averages.widths`
    parameters: dict[str, Any] = field(default_factory=dict, compare=False)
    units: dict[str, str] = field(default_factory=dict, compare=False)
    label: str = field(default="", compare=False)

    def __repr__(self) -> str:
        rows = ", ".join(self.names) + (
            f" with {', '.join(self.field_names)}" if self.fields else ""
        )
        kind = "shells" if self.grid.radial_dimension else "sites"
        sites = f"{' × '.join(map(str, self.grid.shape))} {kind} {self.grid.spacing:g} apart"
        step = f"step {self.step:g}{' as a first guess' if self.auto_step else ''}"
        values = [f"{name} = {format_number(value)}" for name, value in self.parameters.items()]
        shown = ", ".join(values[:6] + ["..."] * (len(values) > 6))
        parts = (rows, sites, f"to t = {self.times[-1]:g}", step, shown)
        return f"<Model: {'; '.join(filter(None, parts))}>"

    @cached_property
    def names(self) -> list[str]:
        """The names of the populations."""
        return [population.name for population in self.populations]

    @cached_property
    def averages(self) -> Averages:
        """The averages in space by which the methods are compared."""
        return Averages(self.grid, self.bins)

    @property
    def field_names(self) -> list[str]:
        return [substance.name for substance in self.fields]

    @property
    def members(self) -> tuple[Population | ScalarField, ...]:
        """The populations and then the fields: one for each row of the state."""
        return (*self.populations, *self.fields)

    @property
    def by_name(self) -> dict[str, Population]:
        """The populations, by their names."""
        return dict(zip(self.names, self.populations, strict=True))

    @cached_property
    def grows(self) -> list[bool]:
        """Whether each population's number of cells can change; false for resting cells."""
        found = changing(self.by_name)
        return [name in found for name in self.names]

    def laws(self) -> Iterator[tuple[Key, Formula]]:
        """Yield the study-file key and the stated formula of each term and each wall's value."""
        for section, members in (("populations", self.populations), ("fields", self.fields)):
            for member in members:
                for term in terms_of(member):
                    yield (section, member.name, *term.place), term.attempt or term.law
                yield from (((section, member.name, "boundary"), v) for v in member.wall_values)

    def event_laws(self) -> Iterator[tuple[Key, Formula]]:
        """Yield the study-file key and the formula of each entry of each event."""
        for number, event in enumerate(self.events):
            for entry, laws in (("survival", event.survival), ("set", event.set)):
                yield from ((("events", number, entry, name), law) for name, law in laws)

    @property
    def formulas(self) -> list[Formula]:
        """All formulas that the PDE evaluates on its boxes: terms, events and starts.

        A population's start is among them only if it is exact.
        """
        started = self.members if self.pde.start == "exact" else self.fields
        starts = [member.initial for member in started if isinstance(member.initial, Formula)]
        return [law for _, law in (*self.laws(), *self.event_laws())] + starts

    @property
    def checking_factor(self) -> int:
        """How many times finer a grid should be, if affordable, to check a measure or a fit.

        One twice as fine often leaves an edge such as x < 1 where it was.
        """
        return 16 if any(law.jumps_with(set(self.grid.axes)) for law in self.formulas) else 2

    @property
    def has_clock(self) -> bool:
        """Whether `t` means the time; false if a population or a field has that name."""
        return breakpoints.TIME not in (*self.names, *self.field_names)

    @cached_property
    def timed_laws(self) -> list[Formula]:
        """The terms and boundary values that read the time."""
        return [law for _, law in self.laws() if breakpoints.TIME in law.names and self.has_clock]

    @cached_property
    def formula_breakpoints(self) -> list[float]:
        """The times at which a formula of the time jumps or turns."""
        return breakpoints.formula_breakpoints(self.timed_laws, self.times[-1])

    @cached_property
    def events_by_time(self) -> dict[float, list[int]]:
        """The indices of the events that happen at each time within the run."""
        found: dict[float, list[int]] = {}
        for number, event in enumerate(self.events):
            for time in (time for time in event.times if time <= self.times[-1]):
                found.setdefault(time, []).append(number)
        return found

    @cached_property
    def intervals(self) -> list[breakpoints.TimeInterval]:
        """The intervals between the run's breakpoints, in order."""
        return breakpoints.intervals([*self.times, *self.events_by_time], self.formula_breakpoints)

    def step_factor(self, interval: breakpoints.TimeInterval) -> float:
        """Return the factor, at most 1, by which the time step is shortened on an interval.

        It is under 1 where the formulas' jumps or turns are closer than `short_interval`.
        """
        return min(1.0, interval.stretch / self.short_interval) if self.short_interval else 1.0

    @cached_property
    def has_weighted_pressure(self) -> bool:
        """Whether the pressure reads populations by name, and not only their total `rho`."""
        return not self.pressure.names <= {"rho"}

    @cached_property
    def has_steady_fields(self) -> bool:
        return any(field.steady for field in self.fields)

    @cached_property
    def nonlocal_fields(self) -> dict[int, ScalarField]:
        """The fields that are integrals or convolutions, by their rows in the state."""
        fields = enumerate(self.fields, len(self.names))
        return {row: substance for row, substance in fields if substance.integrand}

    @cached_property
    def convolution_kernels(self) -> tuple[Formula, ...]:
        """The distinct kernels of the fields that are convolutions."""
        fields = self.nonlocal_fields.values()
        return tuple(dict.fromkeys(one.kernel for one in fields if one.is_convolution))

    @cached_property
    def rates_vary_between_events(self) -> bool:
        """Whether any field changes, or a formula varies with the time between breakpoints."""
        parts = (part for law in self.timed_laws for part in breakpoints.timed_parts(law))
        varies = any(derivative(part, {breakpoints.TIME: 1.0}) != 0 for part in parts)
        return varies or any(terms_of(substance) or substance.steady for substance in self.fields)

    def is_event_driven(self, method: Method) -> bool:
        """Return whether a method solves this model by Gillespie's algorithm."""
        return method is IBM and self.ibm.algorithm == GILLESPIE

    def takes_step(self, method: Method) -> bool:
        """Return whether a method's result depends on the model's time step."""
        if self.is_event_driven(method):
            return self.rates_vary_between_events
        return method.fixed_step

    @cached_property
    def features(self) -> Features:
        """The model's terms and other features, to compare with the sets of `features.py`."""
        terms = [term for member in self.members for term in terms_of(member)]
        names_read = {name for _, law in self.laws() for name in law.names}
        present = {
            Feature.FIELDS: self.fields,
            Feature.STEADY_FIELDS: self.has_steady_fields,
            Feature.EVENTS: self.events,
            Feature.TIME_DEPENDENCE: self.timed_laws,
            Feature.PLACE_DEPENDENCE: names_read.intersection(self.grid.axes),
            Feature.COUPLED_RATES: any(law.names - {"p", "rho"} for law in self.rate_laws),
            Feature.VARIABLE_TRANSPORT: any(
                t.moves and isinstance(t.value, Formula) for t in terms
            ),
            Feature.WEIGHTED_PRESSURE: self.has_weighted_pressure,
            Feature.RADIAL_DOMAIN: self.grid.radial_dimension,
            Feature.IRREGULAR_LATTICE: self.grid.lattice != SQUARE,
            Feature.SHAPED_DOMAIN: self.grid.inside,
            Feature.CELL_WALLS: any(population.walls for population in self.populations),
            Feature.NEIGHBOUR_DAUGHTERS: any(term.attempt for term in terms),
        }
        others = {feature for feature, is_present in present.items() if is_present}
        return term_features(*(term.key for term in terms)) | others

    def refusal(self, method: Method) -> str:
        """Return a message that names what the method cannot solve; empty if there is nothing."""
        beyond = self.features - METHOD_SUPPORT[method]
        return f"the method {method.name} does not support {in_words(beyond)}" if beyond else ""

    @cached_property
    def needs_general_kernel(self) -> bool:
        """Whether the model has a feature that the basic kernels do not support."""
        return not self.features <= BASIC_KERNELS

    @cached_property
    def has_diffusion(self) -> bool:
        """Whether any cells move at random, so that the PDE has a tail on every box at once."""
        return any(any(terms_of(population, Kind.SPREAD)) for population in self.populations)

    @property
    def coupled(self) -> bool:
        """Whether there are fields, or populations that interact by more than their total."""
        return are_coupled(self.by_name, self.fields)

    @property
    def box_values(self) -> int:
        """The number of values in the PDE's solution on its boxes, over all saved times."""
        boxes = self.grid.size * self.pde.refine ** len(self.grid.shape)
        return int(len(self.times) * len(self.members) * boxes)

    def saving_boxes(self) -> "Model":
        """Return the model with a refined PDE saved on its boxes too, for measures to read.

        It is unchanged if the boxes are the sites, or would hold too many values.
        """
        if self.pde.refine == 1 or self.box_values > _limits.BOX_VALUES:
            return self
        return self.with_numerics(pde=replace(self.pde, saves_boxes=True))

    def with_tight_pde(self) -> "Model":
        """Return a copy with a tighter PDE tolerance, to measure the PDE's time error.

        It is 30 times under the model's own or the default, whichever is less.
        """
        tolerance = min(self.pde.tolerance, TOLERANCE) / _TIGHTER
        return self.with_numerics(pde=replace(self.pde, tolerance=tolerance))

    def with_numerics(self, step: float = 0.0, pde: PdeSettings | None = None) -> "Model":
        """Return a copy with another time step or PDE settings.

        Cached properties are shared, as none depends on either.
        """
        model = object.__new__(Model)
        vars(model).update(vars(self), step=step or self.step, pde=pde or self.pde)
        return model

    @cached_property
    def implicit_rows(self) -> int:
        """The number of populations, capped at 3, if the PDE is solved implicitly; else 0."""
        implicit = self.features <= IMPLICIT_PDE and self.grid.periodic == (False,)
        return min(3, len(self.names)) * (implicit and len(self.names) <= MOST_IMPLICIT_ROWS)

    def kernel(self, method: Method) -> str:
        """Return the name of the compiled kernel with which a method solves this model."""
        if method is PDE and self.implicit_rows:
            return f"pde{self.implicit_rows}"
        on_lattice = "lattice" if self.grid.regular else "mesh"
        base = {PDE: "pde0", PARTICLES: PARTICLES.name}.get(method, on_lattice)
        base = GILLESPIE if self.is_event_driven(method) else base
        has_basic = base not in (GILLESPIE, PARTICLES.name)
        parts = {
            "general": has_basic and self.needs_general_kernel and not self.has_steady_fields,
            "steady": self.has_steady_fields,
            "nonlocal": self.nonlocal_fields,
            "daughters": base == on_lattice and Feature.NEIGHBOUR_DAUGHTERS in self.features,
        }
        return "_".join([base, *(name for name, is_needed in parts.items() if is_needed)])

    def without_lattice(self) -> "Model":
        """Return the model on the square lattice, as the PDE and the particles use it."""
        return self if self.grid is self.grid.as_square else replace(self, grid=self.grid.as_square)

    @cached_property
    def transport(self) -> Transport:
        """The coefficients of movement, with 1 for each that is a formula."""
        return Transport.of(self.populations, self.fields, lambda _: 1.0)

    @cached_property
    def rate_laws(self) -> list[Formula]:
        """Each population's net rate per cell, then each field's reaction."""
        return [local_rate(member) for member in self.members]

    def pressure_of(self, densities: Any) -> np.ndarray:
        """Return the pressure for densities of shape (population, *space)."""
        named = dict(zip(self.names, densities, strict=True)) if self.has_weighted_pressure else {}
        return self.pressure(named | {"rho": np.sum(densities, axis=0)})

    def variables(
        self, state: np.ndarray, time: Any = 0.0, places: dict[str, np.ndarray] | None = None
    ) -> dict[str, np.ndarray]:
        """Return the value of every name that formulas may read, in a `state` at a `time`.

        `state` has shape (populations then fields, *boxes). The coordinates are the boxes' own,
        unless `places` gives others.
        """
        densities = state[: len(self.populations)]
        rows = dict(zip([*self.names, *self.field_names], state, strict=True))
        rows |= {row_name(row): values for row, values in enumerate(state)}
        places = places or self.grid.variables(state.shape[1] // self.grid.shape[0])
        sums = {"rho": densities.sum(axis=0), "p": self.pressure_of(densities)}
        return Variables({breakpoints.TIME: np.asarray(time)} | rows | places | sums)

    def canonical(self) -> "Model":
        """Return a copy with populations and fields in name order.

        Solvers take this, so that the order of a study file's keys changes no result.
        """
        return replace(
            self,
            populations=tuple(sorted(self.populations, key=attrgetter("name"))),
            fields=tuple(sorted(self.fields, key=attrgetter("name"))),
        )

    def nonlocal_values(
        self, variables: dict[str, np.ndarray], sizes: np.ndarray, refine: int = 1
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the row and the values of each integral or convolution, given the `variables`.

        They are on `refine` boxes to a site, or on mesh cells, whose relative volumes are `sizes`.
        """
        grid, kernels = self.grid, self.convolution_kernels
        volumes = sizes * grid.box_volume(refine)
        for row, substance in self.nonlocal_fields.items():
            assert substance.integrand
            values = grid.masked(substance.integrand(variables), refine)
            if substance.is_convolution:
                values = convolutions(kernels, grid, refine)(
                    kernels.index(substance.kernel), values
                )
            else:
                values = np.full(values.shape, (values * volumes).sum())
            yield row, grid.masked(values, refine)

    def initial_cells(self) -> np.ndarray:
        """Return the initial cells on each site, with shape (population, *space).

        They are whole numbers, or the expected numbers of a random start.
        """
        rounded = self.ibm.rounds_start
        return np.stack([starting_cells(o.initial, self.grid, rounded) for o in self.populations])

    @property
    def initial_summary(self) -> InitialSummary:
        """The peak density and the extent of the cells at the start."""
        starts = (population.initial for population in self.populations)
        return initial_summary(self.grid, self.ibm.rounds_start, *starts)

    def initial_fields(self) -> np.ndarray:
        """Return the initial concentrations on the sites, with shape (field, *space)."""
        if self.nonlocal_fields:
            return self.initial_state()[len(self.names) :]
        return self._stated_fields()

    def _stated_fields(self) -> np.ndarray:
        values = [initial_values(field.initial, self.grid) for field in self.fields]
        return np.reshape(values, (len(values), *self.grid.shape))

    def initial_state(self) -> np.ndarray:
        """Return the densities of the `initial_cells`, and the initial concentrations.

        The shape is (populations then fields, *space).
        """
        state = np.concatenate([self.initial_cells() / self.grid.volumes, self._stated_fields()])
        if self.nonlocal_fields:
            with np.errstate(all="ignore"):
                for row, values in self.nonlocal_values(self.variables(state), self.grid.sizes()):
                    state[row] = values
        return state
