"""A study file, checked, and the models at its points."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from cellpop import _limits
from cellpop._analysis.ranges import ModelRanges
from cellpop._config.schema import CONDITION, RADIUS, Fitting
from cellpop._config.yaml_reader import as_yaml
from cellpop._data.observations import Observations
from cellpop._errors import CellpopError, EntryError, warn
from cellpop._expressions.formula import parse
from cellpop._formatting import format_number
from cellpop._methods import PARTICLES, any_fixed_step
from cellpop._model.model import Model
from cellpop._study import name_checks
from cellpop._study.condition_data import ConditionData
from cellpop._study.definition import StudyDefinition, known_values
from cellpop._study.fit_setup import check_fitting, methods_of, unknowns
from cellpop._study.model_builder import ModelBuilder
from cellpop._study.setup_warnings import setup_warnings
from cellpop._study.sweep import Point, condition_of, number, value_of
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
    return ", ".join(f"{name} = {format_number(value, 6)}" for name, value in point.items())


def at_point(point: Mapping[str, Any]) -> str:
    """How a message ends that is about one point. A study without a sweep needs no such ending."""
    return f" (at {describe(point)})" if point else ""


class Study(StudyDefinition):
    """`name`, `points` and `model` are public; the other attributes serve the workflow."""

    def __repr__(self) -> str:
        spec, swept = self.spec, ", ".join(self.points[0])
        points = f"{len(self.points):,} points over {swept}" if swept else "1 point"
        runs = f"{spec.realisations:,} realisation(s); {', '.join(spec.methods)}"
        return f"<Study '{self.name}': {', '.join(spec.populations)}; {points}; {runs}>"

    @property
    def snapshot(self) -> str:
        return json.dumps([str(self.path), self.text])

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
        for name in overrides.keys() - known_values(overrides).keys():
            raise self.document.error(("parameters", name), "not a finite number")
        known = set(self.warnings)
        ranges = self.ranges(overrides)
        point = {k: ranges.model.parameters.get(plain_name(k), v) for k, v in overrides.items()}
        at = at_point(point)
        warn(text for kind, text in self.warnings.items() if kind not in known)
        warn(
            f"{self.document.place(key)}: {text}{at}"
            for key, text in setup_warnings(ranges, self.spec)
        )
        return ranges.model

    def ranges(self, overrides: Mapping[str, Any], fixed_step: bool = True) -> ModelRanges:
        """The model and its ranges. Off the lattice, the step is not checked."""
        with self.located():
            point = condition_of(self.spec, overrides)
            for name, value in known_values(overrides).items():
                if name == CONDITION and self.spec.conditions:
                    continue
                key = ("parameters", name)
                try:
                    own = name_checks.parameter_name(name, self.spec, key)
                    point[own] = value_of(own, parse(value), key, self.spec)
                except (CellpopError, TypeError) as error:
                    raise EntryError(key, str(error)) from None
        at = at_point(point)
        condition_data = self.condition_data(point)
        times = tuple({time for seen in condition_data.observations for time in seen.time.tolist()})
        with self.located(at):
            builder = ModelBuilder(self.spec, self.values(point), times, condition_data.sampled)
            ranges = builder.ranges(
                f"{self.path}{at}", fixed_step and any_fixed_step(self.spec.methods)
            )
        for seen in condition_data.observations:
            seen.check_inside(ranges.model.grid)
        return ranges

    def checked(self, points: list[Point]) -> Iterator[ModelRanges]:
        """Resolve each point, collecting warnings on the way."""
        for point in points:
            ranges = self.ranges(point)
            for key, caution in setup_warnings(ranges, self.spec):
                self.warn(key, caution, f" (first at {describe(point)})" if point else "")
            for time in set(self.spec.plots.times or ()) - set(ranges.model.times):
                raise self.document.error(("plots", "times"), f"{time:g} is not a saved time")
            if self.spec.plots.movie and len(ranges.model.times) < 10:
                self.warn(
                    ("plots", "movie"), "a movie has one frame for each saved time; save more"
                )
            yield ranges

    def condition_data(self, point: Mapping[str, Any]) -> ConditionData:
        """The data of a point's condition; of the first, if it names none."""
        named = point.get(CONDITION) if self.spec.conditions else None
        return self._condition_data[named or next(iter(self._condition_data))]

    @cached_property
    def _condition_data(self) -> dict[str, ConditionData]:
        return {name: ConditionData(self, name) for name in self.spec.conditions or [""]}

    @property
    def observations(self) -> list[tuple[str, Observations]]:
        """Each source in each condition, with the name of that."""
        return [
            (name, seen) for name, own in self._condition_data.items() for seen in own.observations
        ]

    def account(self) -> list[str]:
        return list(
            dict.fromkeys(line for own in self._condition_data.values() for line in own.account())
        )

    @property
    def data_files(self) -> list[Path]:
        points = [self.path.parent / self.spec.points] if isinstance(self.spec.points, str) else []
        return [*(path for own in self._condition_data.values() for path in own.files), *points]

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
        count = sum(
            s.informative(noise) for at in points for s in self.condition_data(at).observations
        )
        if count <= (sought := len(unknowns(self.spec, list(self.bounds), points))):
            cause = f"there are no more observations than parameters ({count} for {sought})"
            left_out = "the start is none, nor is a zero under counting noise"
            raise self.document.error(("fit",), f"{cause}; {left_out}")
