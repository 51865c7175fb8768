"""What a study file itself says: its keys, its sweep points and its parameters' values."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from cellpop._config.schema import GILLESPIE
from cellpop._config.schema_errors import validate
from cellpop._config.yaml_reader import parse_document
from cellpop._errors import EntryError, Key
from cellpop._expressions.formula import JUMPS, Formula
from cellpop._methods import IBM, any_fixed_step
from cellpop._model.breakpoints import TIME
from cellpop._study import name_checks
from cellpop._study.domain import check_domain
from cellpop._study.measures import measures_of, needed_for
from cellpop._study.sweep import Point, product, sweep_factors, value_of
from cellpop._study.trait_classes import classes_of, expand, warn_of_shared_totals
from cellpop._study.well_mixed import movement_warnings, without_space
from cellpop._text import plain_name


def known_values(point: Mapping[str, Any]) -> Point:
    """Return the point without its NaN entries.

    A fit gives NaN where it has no estimate, and the study's own value then holds.
    """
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
                for key, warning in movement_warnings(self.spec):
                    self.warn(key, warning)
                self.spec = without_space(self.spec)
            self.classes = classes_of(self.spec)
            self._locate_classes()
            for key, warning in warn_of_shared_totals(self.spec, self.classes):
                self.warn(key, warning)
            self.spec = expand(self.spec, self.classes)
            traits = [group.trait for group in self.classes.values()]
            self.measures = measures_of(self.spec, [*self.classes, *traits])
            name_checks.check_names(self.spec)
            observed = (plain_name(one.measure) for one in self.spec.sources if one.measure)
            # Those that a fit depends on.
            self.observed_measures = needed_for(self.measures, observed)
            for key, warning in name_checks.hidden_populations(self.spec):
                self.warn(key, warning)
            self._parameters = {plain_name(k): v for k, v in self.spec.parameters.items()}
            self._order = name_checks.parameter_order(self.spec)

    def _locate_classes(self) -> None:
        """Give each trait class's keys the line numbers of its population's, for messages."""
        lines = self.document.lines
        for key, line in list(lines.items()):
            at = 1 if key[:1] == ("populations",) else 3
            if len(key) > at and (group := self.classes.get(str(key[at]))):
                lines |= {(*key[:at], name, *key[at + 1 :]): line for name in group.values}

    @cached_property
    def points(self) -> list[Point]:
        """The points of the sweep, as a list of dictionaries from parameter name to value.

        A point's place in the list is its number in the tables' `point` column. Only the varied
        parameters appear, with `condition` if the study has conditions. A study with no sweep has
        the single point `{}`. A threshold's search adds further points when it is run.
        """
        return product(self.factors.values())

    @cached_property
    def factors(self) -> dict[Key, list[Point]]:
        """The points of each factor of the sweep, whose product is `points`."""
        with self.located():
            return sweep_factors(self.spec, self.path.parent)

    def values(self, point: Point) -> Point:
        """Return every parameter's value at a point, with derived parameters evaluated."""
        values = known_values(point)
        for name in self._order:
            if name not in values:
                values[name] = value_of(
                    name, self._parameters[name], ("parameters", name), self.spec, values
                )
        return {name: values[name] for name in self._parameters}

    @cached_property
    def uses_step(self) -> bool:
        """Whether any of the study's methods may take the time step.

        Gillespie's algorithm does not, unless there are fields or a formula reads the time.
        """
        spec, laws = self.spec, name_checks.formulas(self.spec.populations)
        is_exact = spec.ibm.algorithm == GILLESPIE and not spec.fields
        is_exact = is_exact and not any(TIME in law.names for _, law in laws)
        return any_fixed_step(name for name in spec.methods if not (is_exact and name == IBM.name))

    def starts_depend_on(self, parameters: Collection[str]) -> bool:
        """Return whether the domain or an initial density depends on any of `parameters`."""
        return self._shape(
            lambda key: key[0] == "domain" or key[:3:2] == ("populations", "initial"), parameters
        )

    def _shape(self, chosen: Callable[[Key], bool], parameters: Collection[str]) -> bool:
        """Return whether any formula depends on any of `parameters`, directly or by derived ones.

        Only formulas count for whose key in the study file `chosen(key)` is true.
        """
        laws = (law for key, law in name_checks.formulas(self.spec) if chosen(key))
        return self._read_by(laws, parameters)

    def enters_a_step(self, parameter: str) -> bool:
        """Return whether any comparison or rounding in a formula depends on `parameter`.

        Of the measures, only those count that are observed.
        """
        laws = [law for key, law in name_checks.formulas(self.spec) if key[0] != "measures"]
        laws += [self.measures[name].formula for name in self.observed_measures]
        parts = (part for law in laws for part in law.parts())
        return self._read_by((Formula(part) for part in parts if part[0] in JUMPS), [parameter])

    @property
    def counted_measures(self) -> list[str]:
        """The observed measures that compare or round the state, and so step with any parameter."""
        state = {"rho", "p", *self.spec.populations, *map(plain_name, self.spec.fields)}
        state |= set(self.measures)
        return [k for k in self.observed_measures if self.measures[k].formula.jumps_with(state)]

    def _read_by(self, laws: Iterable[Formula], parameters: Collection[str]) -> bool:
        """Return whether the formulas read any of `parameters`, directly or by derived ones."""
        read = {name for law in laws for name in law.names}
        fitted = set(map(plain_name, self.spec.fit))
        for name in reversed(self._order):
            if name in read and name not in self.points[0] and name not in fitted:
                read |= self._parameters[name].names
        return not read.isdisjoint(parameters)

    def warn(self, key: Key, text: str, at: str = "", kind: str = "") -> None:
        """Record a warning about a key of the study file, with `at` appended to its text.

        Each key keeps only its first warning of each `kind`. By default, texts that differ only in
        their numbers are of one kind.
        """
        kind = kind or "".join(filter(str.isalpha, text))
        self.warnings.setdefault((key, kind), f"{self.document.place(key)}: {text}{at}")

    @contextmanager
    def located(self, at: str = "") -> Iterator[None]:
        """Turn an `EntryError` raised inside into an error with the file, the line and `at`."""
        try:
            yield
        except EntryError as error:
            raise self.document.error(error.key, f"{error}{at}") from None
