"""The keys of a study file.

The editors' `config/study.schema.json` and the manual's reference of keys are generated from these
classes, by `make reference`.
"""

from typing import Annotated, Any, Literal

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    PlainValidator,
    StrictBool,
    Tag,
    WithJsonSchema,
)
from pydantic.json_schema import GenerateJsonSchema

from cellpop import _limits
from cellpop._expressions.formula import Formula, parse
from cellpop._methods import METHODS, USUAL
from cellpop._text import plain_name


def _formula(value: Any) -> Formula:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError("expected a number or a formula")
    if str(value).lower().lstrip("+-.") in ("nan", "inf"):
        raise ValueError("not a finite number")
    return parse(value)


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    return value


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _shape(value: Any) -> str:
    return "<map>" if isinstance(value, dict) else "<other>"


Value = Annotated[Formula, PlainValidator(_formula), WithJsonSchema({"type": ["number", "string"]})]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Pair = Annotated[list[Value], Field(min_length=2, max_length=2)]
Values = Annotated[list[Value], Field(min_length=1)]
Times = Annotated[Values, BeforeValidator(_listed, json_schema_input_type=Values | Value)]
Method = Literal[*METHODS]  # type: ignore[valid-type]
TOLERANCE = 3e-5
PER_SITE = 32.0
Axis = Literal["x", "y", "z"]
RADIUS = "radius"
LATTICES = SQUARE, HEXAGONAL, VORONOI = ("square", "hexagonal", "voronoi")
EDGE = "edge"  # the wall of a shaped domain
NO_FLUX = "no_flux"
HERE, NEIGHBOUR = "here", "neighbour"
SYNCHRONOUS, GILLESPIE = "synchronous", "gillespie"
ROUNDED, RANDOM = "rounded", "random"
# Where a key takes a mapping or something else, errors speak only of the form that was written.
MAP, OTHER, BY_SHAPE = Tag("<map>"), Tag("<other>"), Discriminator(_shape)


class Section(BaseModel):
    """A mapping in a study file. Unknown keys are errors."""

    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Domain(Section):
    """A box of equally spaced sites, or a disc or ball of shells."""

    x: Pair | None = Field(
        default=None,
        description="The first and the last site, a whole number of spacings apart. Give this or "
        "`radius`.",
    )
    y: Pair | None = Field(
        default=None, description="The first and the last site along a second axis."
    )
    z: Pair | None = Field(
        default=None, description="The first and the last site along a third axis."
    )
    spacing: Value = Field(description="The distance χ between sites, the same along every axis.")
    periodic: list[Axis] = Field(
        default=[],
        description="Axes that wrap around, with a period of their length plus χ. The others end "
        "in walls, χ/2 beyond their end sites.",
    )
    cross_section: Value = Field(
        default=parse(1),
        description="The size of a site in the unmodelled axes. A site holds density × χ^d × "
        "`cross_section` cells, so this sets the cells per site.",
    )
    lattice: str = Field(
        default=SQUARE,
        description="`square`, `hexagonal` or `voronoi`, or a parameter whose value is one of "
        "these.",
    )
    radius: Value | None = Field(
        default=None, description="The radius of a disc or ball, in place of the axes."
    )
    dimensions: Value | None = Field(
        default=None, description="With `radius`: 2 for a disc, or 3 for a ball."
    )
    inside: Value | None = Field(
        default=None,
        description="A condition on the coordinates, such as `x**2 + y**2 < 1`. Only the sites "
        "where it holds belong to the domain, which ends in a wall called `edge`.",
    )


class Regular(Section):
    """Equally spaced times."""

    every: Value = Field(description="The time between two of them.")
    until: Value = Field(description="The last time.")


class Time(Section):
    """The times at which results are saved, and the time step."""

    step: Value | None = Field(
        default=None,
        description="The time step τ of all methods but the PDE. If it is left out, one is chosen "
        "and verified. Gillespie's algorithm needs it only for fields and the time.",
    )
    save: Annotated[Annotated[Regular, MAP] | Annotated[Values, OTHER], BY_SHAPE] | None = Field(
        default=None,
        description="The times to keep: a list, or `{every: 5, until: 200}`. Time 0 and the times "
        "of any observations are added.",
    )


Text = Annotated[str, BeforeValidator(lambda v: str(v).lower() if isinstance(v, bool) else v)]
QUANTITIES = ("density", "count", "cells", "front", "gap")
MEASURE = "measure"  # the quantity of observations of one of the study's own measures
Noise = Literal["additive", "proportional", "counting"]
Role = Literal[  # type: ignore[valid-type]
    "time", "x", "y", "z", "radius", "population", "replicate", "sd", "measure", *QUANTITIES
]


def _worked_out(value: Any) -> Any:
    return _formula(value).tree if isinstance(value, str) else _not_boolean(value)


Positive = Annotated[
    float, BeforeValidator(_worked_out, float | str), Field(gt=0, allow_inf_nan=False)
]


def _headings(value: Any) -> Any:
    own = value.values() if isinstance(value, dict) else _listed(value)
    if not own or not all(type(one) in (int, float, str) for one in own):
        raise ValueError("expected a heading or a column's number, or a list or mapping of them")
    return value


Headings = Annotated[Any, BeforeValidator(_headings)]


class DataFile(Section):
    """A file of measurements, for `observations` or a population's `initial`."""

    file: str = Field(
        description="CSV or other text, `.xlsx`, `.xls`, `.ods`, `.npy`, `.npz`, `.mat` or "
        "NetCDF, relative to the study file. In `t{time}.txt`, a part of each file's "
        "name gives its time; `{replicate}` and `{population}` do likewise."
    )
    sheet: str | None = Field(
        default=None,
        description="Needed if several sheets hold anything. It may have the same parts, as in "
        '`"{time} h"`. Of arrays, it names a variable.',
    )
    range: str | None = Field(
        default=None,
        description="One block of a sheet or a text table, with its headings, such as `A6:E8`. "
        "`A6:E` reaches to the last row.",
    )
    columns: Annotated[
        Annotated[dict[Role, Headings], MAP] | Annotated[list[str], OTHER], BY_SHAPE
    ] = Field(
        default={},
        description="The heading or number of each of `time`, `x`, `y`, `z`, `radius`, "
        "`population`, `replicate`, `sd` and the quantity. For the quantity and `sd`, "
        "a list gives replicates, and a mapping gives populations. For a file with "
        "no headings, a list that names every column.",
    )
    where: dict[str, Annotated[list[Text], BeforeValidator(_listed, list[Text] | Text)]] = Field(
        default={},
        description="The rows to keep, by a value or a list of values in each of some columns.",
    )
    layout: Literal["long", "times_across", "times_down", "rows"] | None = Field(
        default=None,
        description="`rows` if the headings run down the first column; `times_across` or "
        "`times_down` for a wide table.",
    )
    second_block: Literal["sd", "replicate", "ignore"] | None = Field(
        default=None, description="What it means where a wide table repeats its positions or times."
    )
    quantity: Literal[*QUANTITIES, "coordinates"] | None = Field(  # type: ignore[valid-type]
        default=None,
        description="What a wide table holds, or columns that are named after populations; "
        "`coordinates` if each row is a cell.",
    )
    bin: Positive | None = Field(
        default=None, description="The width over which each value was counted or averaged."
    )
    absent: Literal["missing", "empty_bins", "empty_wells"] | None = Field(
        default=None,
        description="What a row that the table lacks means. `empty_bins` counts 0 in every bin and "
        "population that a replicate lacks at one of its times. `empty_wells` does so at the other "
        "replicates' times too. `missing` leaves them out, as the default does, with no warning.",
    )
    scale: dict[Literal["time", "length", "value"], Positive] = Field(
        default={},
        description="Factors for `time`, `length` and `value` that bring the file to the study's "
        "units.",
    )
    noise: Noise | None = Field(
        default=None, description="This file's noise in a fit, in place of `fitting.noise`."
    )
    time: float | None = Field(
        default=None, description="The one time to read, or the time of a file that gives none."
    )
    population: str | None = Field(
        default=None,
        description="For a start, its label in the file. For observations, whose they are if the "
        "file does not say.",
    )
    measure: str | None = Field(
        default=None,
        description="For observations, the entry of `measures` that the file gives over time. Its "
        "column has that name, or is `measure` in `columns`.",
    )
    method: str | None = Field(
        default=None, description="The method to read from an earlier result."
    )
    point: Whole | None = Field(
        default=None, description="The sweep point to read from an earlier result."
    )
    realisation: Whole | None = Field(
        default=None, description="The realisation to read from a run file."
    )

    @property
    def adds_zeros(self) -> bool:
        """Whether `absent` says that the rows which the table lacks had no cells."""
        return self.absent not in (None, "missing")


class Interval(Section):
    """The values of a parameter between two ends."""

    start: Value = Field(alias="from", description="The first value.")
    to: Value = Field(description="The last value.")
    scale: Literal["linear", "log"] = Field(
        default="linear",
        description="Whether values are spread evenly, or evenly in their logarithm.",
    )


class Range(Interval):
    """Equally spaced values of a parameter or a trait."""

    count: Whole = Field(ge=1, le=_limits.POINTS, description="The number of values.")


Spread = Annotated[Annotated[Range, MAP] | Annotated[Values, OTHER], BY_SHAPE]


class Walls(Section):
    """What holds on each wall: `no_flux`, or a fixed value, which may read `t`."""

    x: Pair | None = Field(default=None, description="On the lower and the upper wall along x.")
    y: Pair | None = Field(default=None, description="Likewise along y.")
    z: Pair | None = Field(default=None, description="Likewise along z.")
    radius: Pair | None = Field(
        default=None, description="`no_flux` for the centre, and then the outer wall."
    )
    edge: Value | None = Field(default=None, description="On the edge of `domain.inside`.")

    @property
    def given(self) -> dict[str, list[Formula]]:
        """The entries of each key that is set."""
        return {name: _listed(sides) for name, sides in self if sides is not None}


Boundary = Annotated[Annotated[Walls, MAP] | Annotated[Value, OTHER], BY_SHAPE]


class Bounded(Section):
    """A population or a field, either of which has a `boundary`."""

    @property
    def wall_values(self) -> list[Formula]:
        """The fixed values that it has on any walls."""
        boundary: Any = vars(self)["boundary"]
        walls = boundary.given.values() if isinstance(boundary, Walls) else [[boundary]]
        return [value for sides in walls for value in sides if value.tree != NO_FLUX]


class Population(Bounded):
    """One population of cells, and the terms of its equation."""

    mobility: Value | None = Field(
        default=None,
        description="The mobility μ down the pressure gradient. In a study with a pressure, a "
        "population needs this or `nu`, unless it has `diffusion` or `taxis`.",
    )
    nu: Value | None = Field(
        default=None,
        description="The paper's ν, in place of `mobility`: μ = ν χ² / (2 d p̄ τ), with p̄ the "
        "larger of the highest initial and the homeostatic pressure. It needs a "
        "stated `time.step`, and changing that step changes μ.",
    )
    growth: Value = Field(
        default=parse(0),
        description="The net growth rate G per cell, which may be negative. Like every rate, it "
        "may read the pressure, densities, fields, place and time.",
    )
    initial: Annotated[Annotated[DataFile, MAP] | Annotated[Value, OTHER], BY_SHAPE] = Field(
        default=parse(0),
        description="The density, as a formula of the coordinates and `noise()`, or as a data "
        "file. It is required unless cells can arrive later.",
    )
    diffusion: Value = Field(
        default=parse(0), description="The coefficient D of undirected random movement."
    )
    taxis: dict[str, Value] = Field(
        default={},
        description="The sensitivity to each field's gradient, such as `{oxygen: 0.5}`. A "
        "negative one repels.",
    )
    birth: Value = Field(
        default=parse(0), description="The division rate per cell, in place of `growth`."
    )
    death: Value = Field(
        default=parse(0), description="The death rate per cell, in place of `growth`."
    )
    switch: dict[str, Value] = Field(
        default={},
        description="The rate at which a cell joins each other population, such as `{green: 0.5}`.",
    )
    divide_into: dict[str, Value] = Field(
        default={}, description="The rate at which a cell becomes two cells of each population."
    )
    influx: Value = Field(
        default=parse(0), description="The density per unit time that arrives from outside."
    )
    room: Value = Field(
        default=parse(1),
        description="A factor on the chance of every jump, read at the site that it aims for.",
    )
    daughter: Literal["here", "neighbour"] = Field(
        default="here",
        description="Where a division puts its second cell. With `neighbour` it picks one of the "
        "2d adjacent sites, and succeeds with the chance `room` there.",
    )
    boundary: Boundary = Field(
        default=parse(NO_FLUX),
        description="`no_flux`, a fixed density on every wall, or the walls one by one, as in "
        "`{x: [1, 0]}`. A density of 0 absorbs the cells.",
    )
    classes: dict[str, Spread] = Field(
        default={},
        max_length=1,
        description="A trait and its values, as a list or a range. Each value becomes a "
        "population.",
    )


class ScalarField(Bounded):
    """A nutrient, attractant or matrix, and the terms of its equation."""

    initial: Value = Field(
        default=parse(0),
        description="A formula of the coordinates and `noise()`, nowhere negative. It is required "
        "unless the field is steady, an integral or a convolution.",
    )
    steady: StrictBool = Field(
        default=False,
        description="Whether the field is quasi-steady: always in balance with the cells.",
    )
    diffusion: Value = Field(
        default=parse(0),
        description="The diffusion coefficient, a number. With 0 the field stays put.",
    )
    production: Value = Field(
        default=parse(0), description="The amount that is made per unit time."
    )
    consumption: Value = Field(
        default=parse(0),
        description="The amount that is used per unit time, such as `k * oxygen * rho`. It must "
        "vanish where the field does; write uptake at a fixed rate as `k * rho * "
        "(oxygen > 0)`.",
    )
    boundary: Boundary = Field(
        default=parse(NO_FLUX),
        description="`no_flux`, a fixed value on every wall, or the walls one by one, as in "
        "`{x: [1, no_flux]}`.",
    )
    integral: Value = Field(
        default=parse(0),
        description="In place of the keys above: the field is this formula's integral over the "
        "domain, with no `cross_section`.",
    )
    convolve: Value = Field(
        default=parse(0),
        description="In place of the keys above: the field is ∫ W(|x − y|) f(y) dy for this "
        "formula f. It needs `kernel`.",
    )
    kernel: Value = Field(
        default=parse(0),
        description="The weight W, as a formula of `distance`. It may be negative, and is not "
        "normalised.",
    )

    @property
    def is_nonlocal(self) -> bool:
        """Whether the field is an integral or a convolution."""
        return not self.model_fields_set.isdisjoint(("integral", "convolve"))


class Repeated(Regular):
    """Equally spaced times of an event."""

    start: Value = Field(default=parse(0), alias="from", description="The first time.")


class Event(Section):
    """A sudden change to the cells or the fields, which needs `survival` or `set`."""

    at: Annotated[Annotated[Repeated, MAP] | Annotated[Times, OTHER], BY_SHAPE] = Field(
        description="A time, a list of times, or `{from: 1, every: 1, until: 30}` with both ends "
        "included; `from` is 0 by default."
    )
    survival: dict[str, Value] = Field(
        default={},
        description="For each population, the chance σ that a cell survives: n → Binomial(n, σ), "
        "and ρ → σ ρ.",
    )
    set: dict[str, Value] = Field(
        default={},
        description="A new value for each field, or a new density for each population. In the IBM "
        "a fraction of a cell becomes a whole one with that chance.",
    )


class Reduction(Section):
    """One number for the whole domain, from a formula of the state. Give one of the keys."""

    integral: Value | None = Field(
        default=None,
        description="The formula's integral over the domain, with no `cross_section`.",
    )
    max: Value | None = Field(default=None, description="Its largest value on any site.")
    min: Value | None = Field(default=None, description="Its smallest value on any site.")
    mean: Value | None = Field(
        default=None, description="Its integral over the length, area or volume of the domain."
    )

    @property
    def given(self) -> dict[str, Formula]:
        """The formula of each key that is set."""
        return {kind: formula for kind, formula in self if formula is not None}


SALTELLI, MORRIS = "saltelli", "morris"


class Sample(Section):
    """Sweep points that are spread over ranges of the parameters."""

    method: Literal["sobol", "latin_hypercube", "saltelli", "morris"] = Field(
        description="The design. `saltelli` also gives Sobol indices, and `morris` elementary "
        "effects."
    )
    count: Whole = Field(
        ge=1,
        le=_limits.POINTS,
        description="The number of points. With k ranges, `saltelli` has k + 2 times as many, and "
        "`morris` k + 1 times.",
    )
    ranges: dict[str, Interval] = Field(
        min_length=1, description="For each parameter, `from`, `to` and optionally `scale`."
    )


class Threshold(Interval):
    """A search for the value of a parameter at which the answer turns, or an output crosses."""

    parameter: str = Field(description="The parameter to vary.")
    output: str | None = Field(
        default=None,
        description="`speed`, `discrepancy`, `cells`, `extinct_share` or a measure. Without it, "
        "the search is for where the answer turns.",
    )
    value: Value | None = Field(default=None, description="The level that the output crosses.")
    count: Whole = Field(
        default=9,
        ge=2,
        le=1000,
        description="The number of equally spaced values that are tried first. Two crossings "
        "between neighbours go unseen.",
    )


class Sequential(Section):
    """Realisations that are doubled at each point until it is decided."""

    start: Whole = Field(
        alias="from", ge=4, le=_limits.RUNS, description="The realisations to begin with."
    )
    to: Whole = Field(ge=4, le=_limits.RUNS, description="The most that a point may have.")
    precision: dict[str, Positive] = Field(
        default={},
        description="For some outputs, the half-width of the interval at which to stop: a share "
        "of the value, but absolute for `discrepancy` and `extinct_share`. Without it, a "
        "point stops once its answer is yes or no.",
    )


class Ibm(Section):
    """The settings of the individual-based model."""

    algorithm: Literal["synchronous", "gillespie"] = Field(
        default="synchronous",
        description="`synchronous` moves all cells in steps of `time.step`. `gillespie` samples "
        "the same rates one event at a time, in continuous time.",
    )
    start: Literal["rounded", "random"] = Field(
        default="rounded",
        description="With n cells expected on a site, `rounded` puts the nearest whole number "
        "there. `random` puts ⌊n⌋, and one more with the chance n − ⌊n⌋, anew in each "
        "realisation; the other methods then start from n itself.",
    )


class Compare(Section):
    """Averages in space, which are compared and drawn in place of single sites."""

    average: list[Axis] = Field(default=[], description="The axes to average over entirely.")
    bin: Value = Field(
        default=parse(1),
        description="The number of sites to average together along each of the other axes.",
    )


class Pde(Section):
    """The numerical settings of the PDE."""

    refine: Value = Field(
        default=parse(1),
        description="Boxes per site and axis. Results are averaged back onto the sites, "
        "but `measures` read the boxes.",
    )
    start: Literal["cells", "exact"] = Field(
        default="cells",
        description="`cells` starts from the IBM's whole cells, and `exact` from the formula. "
        "With no `domain` the default is `exact`.",
    )
    tolerance: Value = Field(
        default=parse(TOLERANCE),
        description="The relative L1 error allowed in one time step. It is divided by `refine`.",
    )
    reference: Whole | None = Field(
        default=None,
        ge=1,
        description="How much finer the extra PDE run is that splits the discrepancy; by default "
        "4 in 1D, and else 2. The converged PDE goes at least as far, whatever the "
        "cost. 1 turns both off, so that no answer is `yes`.",
    )


class Particles(Section):
    """The settings of the off-lattice particles."""

    per_site: Value = Field(
        default=parse(PER_SITE), description="The number of particles on a full site."
    )
    positions: StrictBool = Field(
        default=False, description="Whether to save where each particle is."
    )


class Mode(Section):
    """A wave along a planar front, whose growth rate is measured."""

    number: Value = Field(
        default=parse(1),
        description="The number of half waves between the walls, or of whole waves round a "
        "periodic axis.",
    )
    start: Value = Field(default=parse(0), alias="from", description="The first saved time to use.")
    until: Value | None = Field(
        default=None, description="The last saved time to use; by default, the end."
    )


class Plots(Section):
    """Options for the figures."""

    times: list[float] | None = Field(
        default=None, min_length=1, description="The saved times at which to draw profiles."
    )
    parameters: list[str] | None = Field(
        default=None,
        min_length=1,
        max_length=4,
        description="The swept parameters to draw against; by default, the first four.",
    )
    insets: bool = Field(default=False, description="Whether to magnify the leading edge.")
    movie: bool = Field(
        default=False,
        description="Whether to make a movie, with a frame for each of up to 600 saved times.",
    )


class Report(Section):
    """Options for the answer."""

    tolerance: Annotated[float, BeforeValidator(_not_boolean)] = Field(
        default=0.05,
        gt=0,
        le=1,
        description="The relative L1 discrepancy within which the PDE may stand in for the cells.",
    )


class Units(Section):
    """The names of the study's units."""

    length: str = Field(default="", description="Such as `µm`.")
    time: str = Field(default="", description="Such as `h`.")
    density: str = Field(default="", description="Such as `cells/µm²`.")
    pressure: str = Field(default="", description="Such as `Pa`.")


PointList = Annotated[
    Annotated[Annotated[list[dict[str, Value]], Field(min_length=1)], Tag("<list>")]
    | Annotated[str, OTHER],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<other>"),
]


Source = Annotated[Annotated[DataFile, MAP] | Annotated[str, OTHER], BY_SHAPE]
CONDITION = "condition"


class Fitting(Section):
    """The statistical settings of a fit."""

    methods: list[Literal["pde", "mean_field"]] = Field(
        default=["pde"], min_length=1, description="The methods to fit."
    )
    noise: Noise = Field(
        default="additive",
        description="The kind of measurement noise. A data file's own `noise` comes first.",
    )
    shared: list[str] | None = Field(
        default=None,
        description="The fitted parameters that all conditions share; by default, all.",
    )
    starts: Whole = Field(
        default=4,
        ge=1,
        le=64,
        description="The number of starting values: the study's own, and others spread between "
        "the bounds. The best goes on.",
    )
    profiles: StrictBool = Field(
        default=True, description="Whether to give profile-likelihood intervals."
    )


class StudyFile(Section):
    """A cellpop study."""

    title: str = Field(default="", description="The study's title in the report.")
    description: str = Field(default="", description="Text for the report.")
    parameters: dict[str, Value] = Field(
        default={}, description="Named numbers, or formulas of other parameters."
    )
    domain: Domain = Field(
        default=Domain.model_validate({"spacing": 1}),
        description="Where the cells live. Without it, the study is one well-mixed site of volume "
        "1.",
    )
    time: Time = Field(default=Time(), description="The saved times and the time step.")
    pressure: Value = Field(
        default=parse(0),
        description="A formula of the total density `rho`, or of the populations; required if "
        "anything uses it. It must be finite and non-negative, and never decrease.",
    )
    populations: dict[str, Population] = Field(
        min_length=1,
        max_length=_limits.POPULATIONS,
        description="One entry for each population, under any name but `total`.",
    )
    fields: dict[str, ScalarField] = Field(
        default={},
        max_length=_limits.FIELDS,
        description="One entry for each nutrient, attractant or matrix.",
    )
    events: list[Event] = Field(
        default=[], description="A list of sudden changes, such as treatments."
    )
    measures: dict[
        str, Annotated[Annotated[Reduction, MAP] | Annotated[Value, OTHER], BY_SHAPE]
    ] = Field(
        default={},
        max_length=_limits.MEASURES,
        description="Named numbers for every realisation and saved time: an `integral`, "
        "`max`, `min` or `mean` of a formula, or a formula of other measures.",
    )
    sweep: dict[str, Spread] = Field(
        default={},
        description="For each parameter to vary, a list of values or a range. The points are "
        "their product.",
    )
    points: PointList | None = Field(
        default=None,
        description="Sweep points, as a list of mappings or as a CSV file with a column for each "
        "parameter.",
    )
    sample: Sample | None = Field(
        default=None, description="Sweep points from a quasi-random design."
    )
    threshold: Threshold | None = Field(
        default=None, description="A search along one parameter, at each point of any other sweep."
    )
    realisations: Annotated[
        Annotated[Sequential, MAP] | Annotated[Whole, Field(ge=1, le=_limits.RUNS), OTHER], BY_SHAPE
    ] = Field(
        default=1,
        description="The runs of the IBM, and of the particles, at each point: a number, or "
        "`{from: 4, to: 256}`. Intervals need at least 2.",
    )
    seed: Whole = Field(
        default=0,
        ge=0,
        lt=2**63,
        description="The seed of those runs, a Voronoi lattice, any `sample` and any `noise()`.",
    )
    methods: list[Method] = Field(default=USUAL, min_length=1, description="The methods to run.")
    ibm: Ibm = Field(default=Ibm(), description="The IBM's algorithm and start.")
    compare: Compare = Field(
        default=Compare(),
        description="Column or bin averages, for discrepancies, the answer, fronts, fits and "
        "figures.",
    )
    pde: Pde = Field(default=Pde(), description="The PDE's grid, start and accuracy.")
    particles: Particles = Field(
        default=Particles(), description="The settings of the method `particles`."
    )
    mode: Mode | None = Field(
        default=None,
        description="A wave along a planar front in 2D, whose growth rate is measured.",
    )
    front: Literal["auto", "x", "y", "z", "-x", "-y", "-z", "radius"] = Field(
        default="auto", description="The direction in which fronts are followed."
    )
    front_level: Value | None = Field(
        default=None,
        description="The density at which the fronts of all populations are measured; by default, "
        "half of each front's height. It may read parameters.",
    )
    observations: Annotated[
        Annotated[Source, OTHER] | Annotated[list[Source], Tag("<list>")],
        Discriminator(lambda value: "<list>" if isinstance(value, list) else "<other>"),
    ] = Field(
        default=[],
        description="Measurements to compare with: a path, a data file, or a list of those.",
    )
    conditions: dict[str, dict[str, Value] | None] = Field(
        default={},
        description="Experiments that are fitted together: the name of each, for `{condition}`, "
        "and any parameters that it sets.",
    )
    fit: dict[str, Pair] = Field(
        default={}, description="The lower and upper bound of each parameter to fit."
    )
    fitting: Fitting | None = Field(
        default=None,
        description="More for a fit, even if it is only `{}`: weights, several starts, profile "
        "intervals and AIC.",
    )
    convergence: bool = Field(
        default=False,
        description="Whether to fit and plot orders of convergence along the one swept parameter.",
    )
    units: Units = Field(
        default=Units(),
        description="Labels for axes and NetCDF variables. Nothing is converted but elapsed times "
        "such as `1:30:00`, and data that state other units give a warning.",
    )
    plots: Plots = Field(default=Plots(), description="Options for the figures.")
    report: Report = Field(default=Report(), description="Options for the answer.")

    @property
    def members(self) -> list[Population | ScalarField]:
        """The populations, and then the fields."""
        return [*self.populations.values(), *self.fields.values()]

    @property
    def sources(self) -> list[DataFile]:
        """The data files of the observations."""
        given = _listed(self.observations)
        return [DataFile(file=one) if isinstance(one, str) else one for one in given]

    @property
    def sample_sizes(self) -> list[int]:
        """The numbers of realisations at which a point is looked at, each double the last.

        The last is the cap. A study with a fixed number has only that.
        """
        if isinstance(asked := self.realisations, int):
            return [asked]
        doubled = (asked.start << power for power in range(asked.to.bit_length()))
        return [*(size for size in doubled if size < asked.to), asked.to]

    @property
    def precision(self) -> dict[str, float]:
        """The half-width that is asked of each output's interval, if any is."""
        given = {} if isinstance(self.realisations, int) else self.realisations.precision
        return {plain_name(name): width for name, width in given.items()}

    @property
    def has_rounds(self) -> bool:
        """Whether the results of some runs decide which others are made."""
        return bool(self.threshold) or isinstance(self.realisations, Sequential)

    @property
    def has_sensitivity(self) -> bool:
        """Whether the sample is a design for sensitivity analysis."""
        return self.sample is not None and self.sample.method in (SALTELLI, MORRIS)

    @property
    def axes(self) -> list[str]:
        """The names of the domain's coordinates."""
        return [axis for axis in ("x", "y", "z", RADIUS) if getattr(self.domain, axis) is not None]

    @property
    def well_mixed(self) -> bool:
        """Whether the study has no domain, and so is a single site."""
        return "domain" not in self.model_fields_set

    @property
    def lattice_parameter(self) -> str:
        """The name of the parameter that chooses the lattice; "" if there is none."""
        return "" if self.domain.lattice in LATTICES else plain_name(self.domain.lattice)


def json_schema() -> dict[str, Any]:
    """Return the JSON Schema for editors. Formulas have no JSON form, so defaults are left out."""

    class Generator(GenerateJsonSchema):
        def default_schema(self, schema: Any) -> Any:
            return self.generate_inner(schema["schema"])

    dialect = {"$schema": Generator.schema_dialect}
    return dialect | StudyFile.model_json_schema(schema_generator=Generator)
