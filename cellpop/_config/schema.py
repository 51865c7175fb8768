"""The keys of a study file. `config/study.schema.json` is generated from these classes."""

import json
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
# Where a key takes a mapping or something else, errors speak only of the form that was written.
MAP, OTHER, BY_SHAPE = Tag("<map>"), Tag("<other>"), Discriminator(_shape)


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, coerce_numbers_to_str=True)


class Domain(Section):
    x: Pair | None = Field(default=None, description="The first and the last site.")
    y: Pair | None = None
    z: Pair | None = None
    spacing: Value = Field(description="The distance between sites.")
    periodic: list[Axis] = Field(
        default=[], description="Axes that wrap around; the others have walls."
    )
    cross_section: Value = Field(
        default=parse(1), description="The size of a site in unmodelled axes."
    )
    lattice: str = Field(
        default=SQUARE, description="square, hexagonal or voronoi, or a parameter that is one."
    )
    radius: Value | None = Field(default=None, description="Of a disc or ball, in place of x.")
    dimensions: Value | None = Field(default=None, description="With radius: 2 or 3.")


class Regular(Section):
    every: Value
    until: Value


class Time(Section):
    step: Value | None = Field(default=None, description="The lattice's step; chosen if left out.")
    save: Annotated[Annotated[Regular, MAP] | Annotated[Values, OTHER], BY_SHAPE] | None = None


Text = Annotated[str, BeforeValidator(lambda v: str(v).lower() if isinstance(v, bool) else v)]
QUANTITIES = ("density", "count", "cells", "front", "gap")
Noise = Literal["additive", "proportional", "counting"]
Role = Literal[  # type: ignore[valid-type]
    "time", "x", "y", "z", "radius", "population", "replicate", "sd", *QUANTITIES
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
    file: str = Field(description="CSV, a workbook, arrays or NetCDF, relative to the study file.")
    sheet: str | None = Field(
        default=None,
        description="Of a workbook, where it may hold {time}; or a variable of arrays.",
    )
    range: str | None = Field(default=None, description="The block to read, such as A6:E8.")
    columns: Annotated[
        Annotated[dict[Role, Headings], MAP] | Annotated[list[str], OTHER], BY_SHAPE
    ] = Field(default={}, description="The heading of each, or the names of all in their order.")
    where: dict[str, Annotated[list[Text], BeforeValidator(_listed, list[Text] | Text)]] = Field(
        default={}, description="The values that a row must have in these columns."
    )
    layout: Literal["long", "times_across", "times_down", "rows"] | None = None
    second_block: Literal["sd", "replicate", "ignore"] | None = Field(
        default=None, description="What it is, where a wide table starts over."
    )
    quantity: Literal[*QUANTITIES, "coordinates"] | None = None  # type: ignore[valid-type]
    bin: Positive | None = Field(default=None, description="The width that a value is taken over.")
    scale: dict[Literal["time", "length", "value"], Positive] = Field(
        default={}, description="Factors that bring the file's numbers to the study's units."
    )
    noise: Noise | None = Field(default=None, description="In a fit, in place of fitting.noise.")
    time: float | None = Field(
        default=None, description="The time to read, or that of a file which gives none."
    )
    population: str | None = Field(
        default=None, description="Its name in the file, or that of a file which names none."
    )
    method: str | None = Field(
        default=None, description="The method to read from an earlier result."
    )
    point: Whole | None = Field(
        default=None, description="The point to read from an earlier result."
    )
    realisation: Whole | None = Field(
        default=None, description="The realisation to read from a run file."
    )


class Interval(Section):
    start: Value = Field(alias="from")
    to: Value
    scale: Literal["linear", "log"] = "linear"


class Range(Interval):
    count: Whole = Field(ge=1, le=_limits.POINTS)


Spread = Annotated[Annotated[Range, MAP] | Annotated[Values, OTHER], BY_SHAPE]


class Population(Section):
    mobility: Value | None = None
    nu: Value | None = Field(default=None, description="The paper's ν, in place of mobility.")
    growth: Value = Field(default=parse(0), description="The net growth rate, a formula of p.")
    initial: Annotated[Annotated[DataFile, MAP] | Annotated[Value, OTHER], BY_SHAPE] = Field(
        default=parse(0), description="The density; required unless cells can arrive later."
    )
    diffusion: Value = Field(default=parse(0), description="The coefficient of random movement.")
    taxis: dict[str, Value] = Field(
        default={}, description="The sensitivity to each field's gradient."
    )
    birth: Value = Field(default=parse(0), description="The division rate, in place of growth.")
    death: Value = Field(default=parse(0), description="The death rate, in place of growth.")
    switch: dict[str, Value] = Field(
        default={}, description="The rate at which a cell joins each other population."
    )
    divide_into: dict[str, Value] = Field(
        default={}, description="The rate at which a cell becomes two of each other population."
    )
    influx: Value = Field(default=parse(0), description="Density per unit time, from outside.")
    room: Value = Field(
        default=parse(1), description="Multiplies each jump's chance, at the site that it aims for."
    )
    classes: dict[str, Spread] = Field(
        default={}, max_length=1, description="A trait, and its value in each class."
    )


class ScalarField(Section):
    initial: Value = Field(default=parse(0), description="Required unless the field is steady.")
    steady: StrictBool = Field(default=False, description="Always in balance with the cells.")
    diffusion: Value = parse(0)
    production: Value = parse(0)
    consumption: Value = parse(0)
    boundary: Annotated[
        Annotated[dict[Literal["x", "y", "z", "radius"], Pair], MAP] | Annotated[Value, OTHER],
        BY_SHAPE,
    ] = Field(
        default=parse("no_flux"),
        description="no_flux, a fixed value, or two of them for each axis.",
    )


class Repeated(Regular):
    start: Value = Field(default=parse(0), alias="from")


class Event(Section):
    at: Annotated[Annotated[Repeated, MAP] | Annotated[Times, OTHER], BY_SHAPE]
    survival: dict[str, Value] = Field(
        default={}, description="The chance that a cell of each population survives."
    )
    set: dict[str, Value] = Field(
        default={}, description="The new value of each field, or density of each population."
    )


class Sample(Section):
    method: Literal["sobol", "latin_hypercube"]
    count: Whole = Field(ge=1, le=_limits.POINTS)
    ranges: dict[str, Interval] = Field(min_length=1)


class Pde(Section):
    refine: Value = Field(default=parse(1), description="Boxes per site and axis.")
    start: Literal["cells", "exact"] = "cells"
    tolerance: Value = Field(
        default=parse(TOLERANCE), description="Relative error per step, at refine 1."
    )
    reference: Whole | None = Field(
        default=None,
        ge=1,
        description="How much finer the run is that estimates grid error; 1 for none.",
    )


class Particles(Section):
    per_site: Value = Field(default=parse(PER_SITE), description="Particles on a full site.")
    positions: StrictBool = Field(default=False, description="Save where each particle is.")


class Mode(Section):
    number: Value = Field(
        default=parse(1), description="Half waves between the walls, or waves round a ring."
    )
    start: Value = Field(default=parse(0), alias="from")
    until: Value | None = None


class Plots(Section):
    times: list[float] | None = Field(
        default=None, min_length=1, description="Saved times to draw."
    )
    insets: bool = Field(default=False, description="Magnify the leading edge.")
    movie: bool = Field(default=False, description="A movie with one frame for each saved time.")


class Report(Section):
    tolerance: Annotated[float, BeforeValidator(_not_boolean)] = Field(
        default=0.05,
        gt=0,
        le=1,
        description="The relative L1 gap within which the PDE may stand in.",
    )


class Units(Section):
    length: str = ""
    time: str = ""
    density: str = ""
    pressure: str = ""


PointList = Annotated[
    Annotated[Annotated[list[dict[str, Value]], Field(min_length=1)], Tag("<list>")]
    | Annotated[str, OTHER],
    Discriminator(lambda value: "<list>" if isinstance(value, list) else "<other>"),
]


Source = Annotated[Annotated[DataFile, MAP] | Annotated[str, OTHER], BY_SHAPE]
CONDITION = "condition"


class Fitting(Section):
    methods: list[Literal["pde", "mean_field"]] = Field(default=["pde"], min_length=1)
    noise: Noise = "additive"
    shared: list[str] | None = Field(
        default=None, description="The parameters that all conditions share; by default, all."
    )
    starts: Whole = Field(default=4, ge=1, le=64, description="The study's own, and others.")
    profiles: StrictBool = Field(default=True, description="Give profile-likelihood intervals.")


class StudyFile(Section):
    """A cellpop study."""

    title: str = ""
    description: str = ""
    parameters: dict[str, Value] = {}
    domain: Domain = Field(
        default=Domain(spacing=1),  # type: ignore[arg-type]
        description="Without it, the study is one well-mixed site of volume 1.",
    )
    time: Time = Time()
    pressure: Value = Field(
        default=parse(0), description="A formula of the total density rho, or of the populations."
    )
    populations: dict[str, Population] = Field(min_length=1, max_length=_limits.POPULATIONS)
    fields: dict[str, ScalarField] = Field(default={}, max_length=_limits.POPULATIONS)
    events: list[Event] = []
    sweep: dict[str, Spread] = {}
    points: PointList | None = Field(
        default=None, description="Sweep points, listed or in a CSV file."
    )
    sample: Sample | None = None
    realisations: Whole = Field(default=1, ge=1, le=_limits.RUNS)
    seed: Whole = Field(default=0, ge=0, lt=2**63)
    methods: list[Method] = Field(default=USUAL, min_length=1)
    pde: Pde = Pde()
    particles: Particles = Particles()
    mode: Mode | None = Field(default=None, description="A wave along the front, to follow.")
    front: Literal["auto", "x", "y", "z", "-x", "-y", "-z", "radius"] = "auto"
    front_level: Value | None = Field(
        default=None, description="The density at which fronts are measured."
    )
    observations: Annotated[
        Annotated[Source, OTHER] | Annotated[list[Source], Tag("<list>")],
        Discriminator(lambda value: "<list>" if isinstance(value, list) else "<other>"),
    ] = Field(default=[], description="Files of measurements.")
    conditions: dict[str, dict[str, Value] | None] = Field(
        default={}, description="Each experiment's name, for {condition}, and its parameters."
    )
    fit: dict[str, Pair] = Field(default={}, description="The bounds of each parameter to fit.")
    fitting: Fitting | None = None
    convergence: bool = Field(
        default=False, description="Fit orders along the one swept parameter."
    )
    units: Units = Units()
    plots: Plots = Plots()
    report: Report = Report()

    @property
    def members(self) -> list[Population | ScalarField]:
        return [*self.populations.values(), *self.fields.values()]

    @property
    def sources(self) -> list[DataFile]:
        """Of the observations."""
        given = _listed(self.observations)
        return [DataFile(file=one) if isinstance(one, str) else one for one in given]

    @property
    def axes(self) -> list[str]:
        return [axis for axis in ("x", "y", "z", RADIUS) if getattr(self.domain, axis) is not None]

    @property
    def well_mixed(self) -> bool:
        return "domain" not in self.model_fields_set

    @property
    def lattice_parameter(self) -> str:
        """The one parameter whose value is a word, if there is one."""
        return "" if self.domain.lattice in LATTICES else plain_name(self.domain.lattice)


def json_schema() -> dict[str, Any]:
    """The schema for editors. Formulas have no JSON form, so their defaults are left out."""

    class Generator(GenerateJsonSchema):
        def default_schema(self, schema: Any) -> Any:
            return self.generate_inner(schema["schema"])

    dialect = {"$schema": Generator.schema_dialect}
    return dialect | StudyFile.model_json_schema(schema_generator=Generator)


if __name__ == "__main__":
    print(json.dumps(json_schema(), indent=2, ensure_ascii=False))
