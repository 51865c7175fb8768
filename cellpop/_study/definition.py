"""What a study file itself says: its keys, its sweep points and its parameters' values."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from cellpop._config.schema_errors import validate
from cellpop._config.yaml_reader import parse_document
from cellpop._errors import EntryError, Key
from cellpop._expressions.formula import JUMPS, Formula
from cellpop._study import name_checks
from cellpop._study.domain import check_domain
from cellpop._study.sweep import Point, sweep_points, value_of
from cellpop._study.trait_classes import classes_of, expand, warn_of_shared_totals
from cellpop._study.well_mixed import movement_warnings, without_space
from cellpop._text import plain_name


def known_values(point: Mapping[str, Any]) -> Point:
    """Without the NaN that a fit gives for no estimate, so that the study's own value holds."""
    return {k: v for k, v in point.items() if not (isinstance(v, float) and math.isnan(v))}


class StudyDefinition:
    """A study file whose keys and names are checked, before any data file is read."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text, self.name = path, text, path.stem
        self.document = parse_document(text, path)
        self.spec = validate(self.document)
        self.warnings: dict[tuple[Key, str], str] = {}
        self._radial = bool(self.spec.domain.radius)
        with self.located():
            check_domain(self.spec)
            if self.spec.well_mixed:
                for key, caution in movement_warnings(self.spec):
                    self.warn(key, caution)
                self.spec = without_space(self.spec)
            self.classes = classes_of(self.spec)
            self._locate_classes()
            for key, caution in warn_of_shared_totals(self.spec, self.classes):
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

    @cached_property
    def points(self) -> list[Point]:
        """The swept parameters' values at each point; `[{}]` if nothing is swept."""
        with self.located():
            return sweep_points(self.spec, self.path.parent)

    def values(self, point: Point) -> Point:
        """Every parameter's value at a point."""
        values = known_values(point)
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
