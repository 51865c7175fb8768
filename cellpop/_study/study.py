"""Load and check a study, and build the model at any of its points."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

from cellpop import _limits
from cellpop._analysis.ranges import ModelRanges
from cellpop._config.schema import CONDITION, RADIUS, SALTELLI, Fitting
from cellpop._config.yaml_reader import as_yaml
from cellpop._data.observations import Observations
from cellpop._errors import CellpopError, EntryError, warn
from cellpop._expressions.formula import parse
from cellpop._formatting import format_number
from cellpop._methods import PARTICLES
from cellpop._model.model import Model
from cellpop._study import name_checks
from cellpop._study.condition_data import ConditionData
from cellpop._study.definition import StudyDefinition, known_values
from cellpop._study.domain import grid_for_data
from cellpop._study.fit_setup import check_fitting, methods_of, unknowns
from cellpop._study.model_builder import ModelBuilder
from cellpop._study.setup_warnings import setup_warnings
from cellpop._study.sweep import Point, condition_of, number, value_of
from cellpop._study.sweep_checks import check_questions
from cellpop._text import plain_name, read_text

SNAPSHOT = ".request"  # the suffix of a file that holds `Study.snapshot`


def load_study(
    path: str | os.PathLike[str] | Mapping[str, Any], *, name: str | None = None
) -> "Study":
    """Read and check a study, and return it as a `Study`.

    - `path` is the path of a YAML study file, or a mapping with the same keys. A file's data files
      are found from its own folder, and a mapping's from the working directory.
    - `name` names a study that is given as a mapping, whose results then go to `results/<name>`. By
      default it is made from the study's `title`, or is `untitled`. A study file is always named by
      its stem, so `name` is refused with one.

    Nothing is simulated. Raises `CellpopError`, with the place and the cause, if the study is
    invalid, and issues a `CellpopWarning` for what is valid but suspect. Checks that need a point's
    parameter values are made by `Study.model` and `run`.
    """
    if isinstance(path, Mapping):
        name = name or re.sub(r"\W+", "_", str(path.get("title", "")).lower())[:60].strip("_")
        study = checked_study(Path(f"{name or 'untitled'}.yaml"), as_yaml(path))
    elif not isinstance(path, str | os.PathLike):
        raise CellpopError(f"a study is a file's path or a mapping, not a {type(path).__name__}")
    elif name is not None:
        raise CellpopError(f"{path}: a study file is named by its stem; `name` is for a mapping")
    else:
        study = read_study(Path(path))
    warn(study.warnings.values())
    return study


def read_study(path: Path) -> "Study":
    """Read and check a study file or a snapshot, leaving its warnings in `Study.warnings`."""
    if path.suffix == SNAPSHOT:
        original, text = json.loads(path.read_text("utf-8"))
        return checked_study(Path(original), text)
    return checked_study(path, read_text(path, _limits.STUDY_BYTES))


def checked_study(path: Path, text: str) -> "Study":
    """Return the study with this path and text, having checked its sweep."""
    study = Study(path, text)
    study.check_sweep()
    return study


def describe(point: Mapping[str, Any]) -> str:
    """Return a point as text, such as "D = 1000, r = 0.03"."""
    return ", ".join(f"{name} = {format_number(value, 6)}" for name, value in point.items())


def at_point(point: Mapping[str, Any]) -> str:
    """Return an ending for a message, such as " (at D = 1000)", or "" if nothing is swept."""
    return f" (at {describe(point)})" if point else ""


class Study(StudyDefinition):
    """A checked study: a model, the sweep over its parameters, and the methods to compare.

    Get one from `load_study`, and pass it to `run`. Three members are public, and the others serve
    the workflow:

    - `name` is the study's name, which is also that of its folder under `results/`. For a study
      file it is the file's stem.
    - `points` lists the points of the sweep, each a dictionary from parameter name to value.
    - `model(**overrides)` returns the model at one set of parameter values.
    """

    def __repr__(self) -> str:
        spec, swept = self.spec, ", ".join(self.points[0])
        points = f"{len(self.points):,} points over {swept}" if swept else "1 point"
        sizes = " to ".join(dict.fromkeys(f"{spec.sample_sizes[end]:,}" for end in (0, -1)))
        runs = f"{sizes} realisation(s); {', '.join(spec.methods)}"
        return f"<Study '{self.name}': {', '.join(spec.populations)}; {points}; {runs}>"

    @property
    def snapshot(self) -> str:
        """The study's path and text as JSON, from which `read_study` can restore it."""
        return json.dumps([str(self.path), self.text])

    def check_sweep(self) -> None:
        """Make the checks of the sweep and the fit that need no model, and record any warnings."""
        with self.located():
            check_questions(self)
        for name in name_checks.unused(self.spec, [*self.points[0], *self.bounds]):
            self.warn(("parameters", name), "it is varied, but no formula of the model reads it")
        sample = self.spec.sample
        if sample and sample.method in ("sobol", SALTELLI) and sample.count.bit_count() > 1:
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
        """Return the model at the study's `parameters`, for `simulate` or `travelling_wave`.

        Each keyword in `overrides` names a parameter and replaces its value with a number, or with
        a lattice's name if the parameter chooses the lattice. Parameters that are derived from it
        follow. In a study with conditions, `condition` chooses one by name, by default the first.
        So `study.model(**study.points[3])` is the model at point 3. A fitted parameter has its
        starting value unless it is overridden.

        Raises `CellpopError` if a name is unknown or the model is invalid at these values, and
        issues a `CellpopWarning` for a set-up that is valid but suspect.
        """
        for name in overrides.keys() - known_values(overrides).keys():
            raise self.document.error(("parameters", name), "not a finite number")
        known = set(self.warnings)
        ranges = self.ranges(overrides)
        point = {k: ranges.model.parameters.get(plain_name(k), v) for k, v in overrides.items()}
        at = at_point(point)
        warn(text for kind, text in self.warnings.items() if kind not in known)
        warn(
            f"{self.document.place(key)}: {text}{at}"
            for key, text in setup_warnings(ranges, self.spec, self.classes)
        )
        return ranges.model

    def ranges(self, overrides: Mapping[str, Any], fixed_step: bool = True) -> ModelRanges:
        """Build the model with `overrides` for some parameters, and return its `ModelRanges`.

        A NaN override is ignored. The time step is checked only if `fixed_step` is set and one of
        the study's methods uses it. An unknown name or an invalid model raises `CellpopError`.
        """
        with self.located():
            point = condition_of(self.spec, overrides)
            for name, value in known_values(overrides).items():
                if name == CONDITION and self.spec.conditions:
                    continue
                key = ("parameters", name)
                try:
                    parameter = name_checks.parameter_name(name, self.spec, key)
                    point[parameter] = value_of(parameter, parse(value), key, self.spec)
                except (CellpopError, TypeError) as error:
                    raise EntryError(key, str(error)) from None
        at = at_point(point)
        condition_data = self.condition_data(point)
        times = tuple(
            {time for source in condition_data.observations for time in source.time.tolist()}
        )
        with self.located(at):
            builder = ModelBuilder(self.spec, self.values(point), times, condition_data.sampled)
            ranges = builder.ranges(f"{self.path}{at}", fixed_step and self.uses_step)
        for source in condition_data.observations:
            grid = grid_for_data(source.data.places, ranges.model.grid, self.spec)
            source.check_inside(grid)
            source.check_bins(grid, ranges.model.bins)
        return ranges

    def checked(self, points: list[Point]) -> Iterator[ModelRanges]:
        """Yield the `ModelRanges` of each point, recording warnings about its set-up.

        Raises `CellpopError` at an invalid point, or one that does not save all of `plots.times`.
        """
        self._warn_of_shared_observations()
        for point in points:
            ranges = self.ranges(point)
            for key, warning in setup_warnings(ranges, self.spec, self.classes):
                self.warn(key, warning, f" (first at {describe(point)})" if point else "")
            for time in set(self.spec.plots.times or ()) - set(ranges.model.times):
                raise self.document.error(("plots", "times"), f"{time:g} is not a saved time")
            if self.spec.plots.movie and len(ranges.model.times) < 10:
                self.warn(
                    ("plots", "movie"), "a movie has one frame for each saved time; save more"
                )
            yield ranges

    def _warn_of_shared_observations(self) -> None:
        """Warn of conditions that read the same values, as when `{condition}` is forgotten."""
        readers: dict[bytes, str] = {}
        for name, data in self._condition_data.items() if self.spec.observations else ():
            values = b"".join(source.density.tobytes() for source in data.observations)
            if (other := readers.setdefault(values, name)) != name:
                cause = f"the conditions {other} and {name} read the same values"
                remedy = "write {condition} in 'file', 'sheet', 'columns' or 'where'"
                self.warn(("observations",), f"{cause}; {remedy}", kind="shared observations")

    def condition_data(self, point: Mapping[str, Any]) -> ConditionData:
        """Return the data of a point's condition, or of the first if it names none."""
        named = point.get(CONDITION) if self.spec.conditions else None
        return self._condition_data[named or next(iter(self._condition_data))]

    @cached_property
    def _condition_data(self) -> dict[str, ConditionData]:
        return {name: ConditionData(self, name) for name in self.spec.conditions or [""]}

    @property
    def observations(self) -> list[tuple[str, Observations]]:
        """A pair (condition's name, observations) for each data source in each condition.

        The name is "" in a study with no conditions.
        """
        return [
            (name, source)
            for name, data in self._condition_data.items()
            for source in data.observations
        ]

    def account(self) -> list[str]:
        """Return a description of what was read from each data source, and what was left out."""
        return list(
            dict.fromkeys(line for data in self._condition_data.values() for line in data.account())
        )

    @property
    def data_files(self) -> list[Path]:
        """The paths of all files that the study reads: data, and any table of points."""
        points = [self.path.parent / self.spec.points] if isinstance(self.spec.points, str) else []
        return [*(path for data in self._condition_data.values() for path in data.files), *points]

    @cached_property
    def bounds(self) -> dict[str, tuple[float, float]]:
        """The lower and upper bound of each parameter to fit; empty if there is no fit."""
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
        """Raise `CellpopError` unless a fit has more informative observations than unknowns.

        `points` are those that are fitted together, one for each condition. The initial profile is
        not informative, nor are zeros under counting noise.
        """
        noise = (self.spec.fitting or Fitting()).noise
        count = sum(
            s.informative(noise) for at in points for s in self.condition_data(at).observations
        )
        if count <= (sought := len(unknowns(self.spec, list(self.bounds), points))):
            cause = f"there are no more observations than parameters ({count} for {sought})"
            left_out = "the initial profile does not count, nor do zeros under counting noise"
            raise self.document.error(("fit",), f"{cause}; {left_out}")
