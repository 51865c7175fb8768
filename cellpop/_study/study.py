"""A study file, checked, and the models at its points."""

import json
import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from cellpop import _limits
from cellpop._analysis.ranges import Laws
from cellpop._config.schema import CONDITION, RADIUS, Fitting
from cellpop._config.schema_errors import validate
from cellpop._config.yaml_reader import as_yaml, parse_document
from cellpop._data.observations import Observations
from cellpop._errors import CellpopError, EntryError, Key, warn
from cellpop._expressions.formula import JUMPS, Formula, parse
from cellpop._formatting import figures
from cellpop._methods import PARTICLES, any_on_lattice
from cellpop._model.model import Model
from cellpop._study import name_checks
from cellpop._study.condition_data import Evidence
from cellpop._study.domain import check_domain
from cellpop._study.fit_setup import check_fitting, methods_of, unknowns
from cellpop._study.model_builder import Resolver
from cellpop._study.setup_warnings import cautions
from cellpop._study.sweep import Point, condition_of, number, sweep_points, value_of
from cellpop._study.trait_classes import classes_of, expand, levelling_events
from cellpop._study.well_mixed import idle_movement, without_space
from cellpop._text import plain_name, read_text

SNAPSHOT = ".request"  # a file of a study's path and text, as they were when it was loaded


def load_study(
    path: str | os.PathLike[str] | Mapping[str, Any], *, name: str | None = None
) -> "Study":
    """Read and check a study: a file, or a mapping with the same keys.

    A mapping's data files are found from the working directory, and its results go to
    results/`name`, by default after its title. Raises `CellpopError` with the place and the cause.
    """
    if isinstance(path, Mapping):
        name = name or re.sub(r"\W+", "_", str(path.get("title", "")).lower())[:60].strip("_")
        study = _checked(Path(f"{name or 'untitled'}.yaml"), as_yaml(path))
    elif not isinstance(path, str | os.PathLike):
        raise CellpopError(f"a study is a file's path or a mapping, not a {type(path).__name__}")
    elif name is not None:
        raise CellpopError(f"{path}: a study file is named by its stem; `name` is for a mapping")
    else:
        study = read_study(Path(path))
    warn(study.warnings.values())
    return study


def read_study(path: Path) -> "Study":
    """As `load_study`, for the workflow, which prints `Study.warnings` itself."""
    if path.suffix == SNAPSHOT:
        original, text = json.loads(path.read_text("utf-8"))
        return _checked(Path(original), text)
    return _checked(path, read_text(path, _limits.STUDY_BYTES))


def _checked(path: Path, text: str) -> "Study":
    study = Study(path, text)
    study.check_sweep()
    return study


def describe(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {figures(value, 6)}" for name, value in point.items())


def at_point(point: Mapping[str, Any]) -> str:
    """How a message ends that is about one point. A study without a sweep needs no such ending."""
    return f" (at {describe(point)})" if point else ""


def _known(point: Mapping[str, Any]) -> Point:
    """Without the NaN that a fit gives for no estimate, so that the study's own value holds."""
    return {k: v for k, v in point.items() if not (isinstance(v, float) and math.isnan(v))}


class Study:
    """`name`, `points` and `model` are public; the other attributes serve the workflow."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text, self.name = path, text, path.stem
        self.document = parse_document(text, path)
        self.spec = validate(self.document)
        self.warnings: dict[tuple[Key, str], str] = {}
        self._radial = bool(self.spec.domain.radius)
        with self.located():
            check_domain(self.spec)
            if self.spec.well_mixed:
                for key, caution in idle_movement(self.spec):
                    self.warn(key, caution)
                self.spec = without_space(self.spec)
            self.classes = classes_of(self.spec)
            self._locate_classes()
            for key, caution in levelling_events(self.spec, self.classes):
                self.warn(key, caution)
            self.spec = expand(self.spec, self.classes)
            name_checks.check_names(self.spec)
            self._parameters = {plain_name(k): v for k, v in self.spec.parameters.items()}
            self._order = name_checks.parameter_order(self.spec)

    def _locate_classes(self) -> None:
        """A message about one class names the line that they all share."""
        lines = self.document.lines
        for key, line in list(lines.items()):
            at = 1 if key[:1] == ("populations",) else 3
            if len(key) > at and (group := self.classes.get(str(key[at]))):
                lines |= {(*key[:at], name, *key[at + 1 :]): line for name in group.values}

    def __repr__(self) -> str:
        spec, swept = self.spec, ", ".join(self.points[0])
        points = f"{len(self.points):,} points over {swept}" if swept else "1 point"
        runs = f"{spec.realisations:,} realisation(s); {', '.join(spec.methods)}"
        return f"<Study '{self.name}': {', '.join(spec.populations)}; {points}; {runs}>"

    @property
    def snapshot(self) -> str:
        return json.dumps([str(self.path), self.text])

    @cached_property
    def points(self) -> list[Point]:
        """The swept parameters' values at each point; `[{}]` if nothing is swept."""
        with self.located():
            return sweep_points(self.spec, self.path.parent)

    def check_sweep(self) -> None:
        for name in name_checks.unused(self.spec, [*self.points[0], *self.bounds]):
            self.warn(("parameters", name), "it is varied, but no formula of the model reads it")
        sample = self.spec.sample
        if sample and sample.method == "sobol" and sample.count.bit_count() > 1:
            self.warn(("sample", "count"), "a Sobol sample is balanced only at a power of two")
        if self._radial and RADIUS in self._parameters:
            cause = "the coordinate of a radial domain is called radius too"
            if RADIUS in self.points[0]:
                raise self.document.error(("parameters", RADIUS), f"{cause}; choose another name")
            self.warn(("parameters", RADIUS), f"{cause}, but every formula reads this number")
        if self.spec.particles.model_fields_set and PARTICLES.name not in self.spec.methods:
            self.warn(("particles",), "it has no effect, as 'methods' does not list particles")
        values = [0 if isinstance(v, str) else v for point in self.points for v in point.values()]
        if self.spec.convergence and (
            len(self.points[0]) != 1 or len(values) < 3 or min(values) <= 0
        ):
            cause = "needs one swept parameter, with three or more positive values"
            raise self.document.error(("convergence",), cause)

    def model(self, /, **overrides: float | str) -> Model:
        """The model at the study's `parameters`, with any of them overridden."""
        for name in overrides.keys() - _known(overrides).keys():
            raise self.document.error(("parameters", name), "not a finite number")
        known = set(self.warnings)
        laws = self.laws(overrides)
        point = {k: laws.model.parameters.get(plain_name(k), v) for k, v in overrides.items()}
        at = at_point(point)
        warn(text for kind, text in self.warnings.items() if kind not in known)
        warn(f"{self.document.place(key)}: {text}{at}" for key, text in cautions(laws, self.spec))
        return laws.model

    def laws(self, overrides: Mapping[str, Any], on_lattice: bool = True) -> Laws:
        """The model and its ranges. Off the lattice, the step is not checked."""
        with self.located():
            point = condition_of(self.spec, overrides)
            for name, value in _known(overrides).items():
                if name == CONDITION and self.spec.conditions:
                    continue
                key = ("parameters", name)
                try:
                    own = name_checks.parameter_name(name, self.spec, key)
                    point[own] = value_of(own, parse(value), key, self.spec)
                except (CellpopError, TypeError) as error:
                    raise EntryError(key, str(error)) from None
        at = at_point(point)
        evidence = self.evidence(point)
        times = tuple({time for seen in evidence.observations for time in seen.time.tolist()})
        with self.located(at):
            resolver = Resolver(self.spec, self.values(point), times, evidence.sampled)
            laws = resolver.laws(
                f"{self.path}{at}", on_lattice and any_on_lattice(self.spec.methods)
            )
        for seen in evidence.observations:
            seen.check_inside(laws.model.grid)
        return laws

    def values(self, point: Point) -> Point:
        """Every parameter's value at a point."""
        values = _known(point)
        for name in self._order:
            if name not in values:
                values[name] = value_of(
                    name, self._parameters[name], ("parameters", name), self.spec, values
                )
        return {name: values[name] for name in self._parameters}

    def starts_depend_on(self, parameters: Collection[str]) -> bool:
        """Whether any of these shapes the cells at the start, be it through other parameters."""
        return self._shape(
            lambda key: key[0] == "domain" or key[:3:2] == ("populations", "initial"), parameters
        )

    def _shape(self, chosen: Callable[[Key], bool], parameters: Collection[str]) -> bool:
        laws = (law for key, law in name_checks.formulas(self.spec) if chosen(key))
        return self._read_by(laws, parameters)

    def enters_a_step(self, parameter: str) -> bool:
        """Whether it shapes a comparison or a rounding in any formula."""
        parts = (part for _, law in name_checks.formulas(self.spec) for part in law.parts())
        return self._read_by((Formula(part) for part in parts if part[0] in JUMPS), [parameter])

    def _read_by(self, laws: Iterable[Formula], parameters: Collection[str]) -> bool:
        read = {name for law in laws for name in law.names}
        fitted = set(map(plain_name, self.spec.fit))
        for name in reversed(self._order):
            if name in read and name not in self.points[0] and name not in fitted:
                read |= self._parameters[name].names
        return not read.isdisjoint(parameters)

    def checked(self, points: list[Point]) -> Iterator[Laws]:
        """Resolve each point, collecting warnings on the way."""
        for point in points:
            laws = self.laws(point)
            for key, caution in cautions(laws, self.spec):
                self.warn(key, caution, f" (first at {describe(point)})" if point else "")
            for time in set(self.spec.plots.times or ()) - set(laws.model.times):
                raise self.document.error(("plots", "times"), f"{time:g} is not a saved time")
            if self.spec.plots.movie and len(laws.model.times) < 10:
                self.warn(
                    ("plots", "movie"), "a movie has one frame for each saved time; save more"
                )
            yield laws

    def evidence(self, point: Mapping[str, Any]) -> Evidence:
        """The data of a point's condition; of the first, if it names none."""
        named = point.get(CONDITION) if self.spec.conditions else None
        return self._evidence[named or next(iter(self._evidence))]

    @cached_property
    def _evidence(self) -> dict[str, Evidence]:
        return {name: Evidence(self, name) for name in self.spec.conditions or [""]}

    @property
    def observations(self) -> list[tuple[str, Observations]]:
        """Each source in each condition, with the name of that."""
        return [(name, seen) for name, own in self._evidence.items() for seen in own.observations]

    def account(self) -> list[str]:
        return list(
            dict.fromkeys(line for own in self._evidence.values() for line in own.account())
        )

    @property
    def data_files(self) -> list[Path]:
        points = [self.path.parent / self.spec.points] if isinstance(self.spec.points, str) else []
        return [*(path for own in self._evidence.values() for path in own.files), *points]

    @cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """Of the parameters to fit."""
        with self.located():
            return self._bounds()

    def _bounds(self) -> dict[str, tuple[float, float]]:
        if self.spec.fit and not self.spec.observations:
            raise EntryError(("fit",), "a fit needs 'observations'")
        bounds = {}
        for written, pair in self.spec.fit.items():
            key = ("fit", written)
            name = name_checks.parameter_name(written, self.spec, key)
            low, high = (number(end, key) for end in pair)
            if name in self.points[0]:
                raise EntryError(key, "a parameter is either swept or fitted")
            if low >= high:
                raise EntryError(key, "give the lower bound, then a higher one")
            for start in {self.values(point)[name] for point in self.points}:
                if not low <= start <= high:
                    raise EntryError(key, f"the start, {name} = {start:g}, is outside these bounds")
            if len(methods_of(self.spec)) > 1 and self._shape(
                lambda key: key[0] in ("domain", "time"), [name]
            ):
                raise EntryError(
                    key, "it shapes the domain or the times, which two fits cannot share"
                )
            bounds[name] = low, high
        check_fitting(self.spec, bounds)
        return bounds

    def check_fit(self, points: list[Point]) -> None:
        """Of points that are fitted together."""
        noise = (self.spec.fitting or Fitting()).noise
        count = sum(s.informative(noise) for at in points for s in self.evidence(at).observations)
        if count <= (sought := len(unknowns(self.spec, list(self.bounds), points))):
            cause = f"there are no more observations than parameters ({count} for {sought})"
            left_out = "the start is none, nor is a zero under counting noise"
            raise self.document.error(("fit",), f"{cause}; {left_out}")

    def warn(self, key: Key, text: str, at: str = "", kind: str = "") -> None:
        """Keep one warning of each `kind`; by default, of those that differ only in numbers."""
        kind = kind or "".join(filter(str.isalpha, text))
        self.warnings.setdefault((key, kind), f"{self.document.place(key)}: {text}{at}")

    @contextmanager
    def located(self, at: str = "") -> Iterator[None]:
        try:
            yield
        except EntryError as error:
            raise self.document.error(error.key, f"{error}{at}") from None
