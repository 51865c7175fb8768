"""The study's own measures, and the outputs that a sweep can be asked about."""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from cellpop import _limits
from cellpop._config.schema import Reduction, StudyFile
from cellpop._errors import EntryError, Key, suggestion
from cellpop._expressions.formula import JUMPS, Formula
from cellpop._methods import IBM, PDE
from cellpop._model.breakpoints import TIME
from cellpop._model.model import Model
from cellpop._study.name_checks import check_definition, in_order
from cellpop._text import plain_name

# A later built-in output must give way to a measure of its name, or it would break a study.
SPEED, DISCREPANCY, CELLS, EXTINCT_SHARE = BUILT_IN = (
    "speed",
    "discrepancy",
    "cells",
    "extinct_share",
)
_TESTS = JUMPS - {"sign", "floor", "ceil"}


class Measure(NamedTuple):
    """A formula, and how it is reduced over the domain."""

    reduction: str  # a key of `Reduction`, or "" for a formula of other measures
    formula: Formula

    @property
    def is_indicator(self) -> bool:
        """Whether it is a comparison, and so 0 or 1: its mean is a share of the realisations."""
        operations = (part[0] for part in self.formula.parts())
        return self.reduction in ("", "max", "min") and next(operations, "") in _TESTS


def measures_of(spec: StudyFile, others: Collection[str] = ()) -> dict[str, Measure]:
    """Return the study's measures by name, in the file's order.

    `others` are further names that are taken. Raises `EntryError` for a name that is not free, or
    for a mapping without exactly one reduction.
    """
    taken = {*map(plain_name, (*spec.parameters, *spec.fields)), *spec.populations, *others}
    found = {}
    for written, entry in spec.measures.items():
        name, key = plain_name(written), ("measures", written)
        if name in (*taken, *BUILT_IN, *spec.axes, TIME):
            raise EntryError(key, f"'{name}' already names something else; choose another name")
        check_definition(name, key, taken)
        given = entry.given if isinstance(entry, Reduction) else {"": entry}
        if len(given) != 1:
            raise EntryError(key, "give one of integral, max, min and mean")
        found[name] = Measure(*given.popitem())
    return found


def needed_for(measures: dict[str, Measure], wanted: Iterable[str]) -> list[str]:
    """Return the `wanted` measures and those that they read, each after all that it reads.

    Raises `EntryError` if any of the study's measures are defined in a circle.
    """
    reads = {name: sorted(own.formula.names & measures.keys()) for name, own in measures.items()}
    order, needed = in_order(reads, "measures"), set(wanted)
    for name in reversed(order):
        needed.update(reads[name] if name in needed else ())
    return [name for name in order if name in needed]


def tests_in(law: Formula) -> list[Formula]:
    """Return the comparisons and logical operations in a formula."""
    return [Formula(part) for part in law.parts() if part[0] in _TESTS]


def tests_of_place(law: Formula, axes: Iterable[str]) -> list[Formula]:
    """Return the comparisons in a formula that read nothing but coordinates."""
    return [test for test in tests_in(law) if test.names and test.names <= set(axes)]


def measure_warnings(spec: StudyFile, model: Model) -> Iterator[tuple[Key, str]]:
    """Yield warnings about measures of a place with no site, or of boxes too many to save."""
    grid = model.grid
    for name, (_, formula) in measures_of(spec).items():
        for test in tests_of_place(formula.bind(model.parameters), grid.axes):
            if not grid.masked(test(grid.variables())).any():
                yield ("measures", name), f"no site of the domain has {test}"
    if PDE.name in spec.methods and model.pde.refine > 1 and model.box_values > _limits.BOX_VALUES:
        cause = f"the PDE's boxes would hold {model.box_values:,} values, too many to save"
        effect = "its measures are read on the sites' means, and their grid error is not checked"
        yield ("pde", "refine"), f"{cause}, so {effect}; save fewer times"


def outputs_of(spec: StudyFile, method: str) -> list[str]:
    """Return the names of the outputs that one of the study's methods has."""
    lacks = {
        SPEED: spec.well_mixed,
        DISCREPANCY: method != IBM.name or PDE.name not in spec.methods,
        EXTINCT_SHARE: method != IBM.name,  # only whole cells die out by chance
    }
    return [*(name for name in BUILT_IN if not lacks.get(name)), *map(plain_name, spec.measures)]


def check_output(spec: StudyFile, name: str, key: Key) -> None:
    """Raise `EntryError` at `key` unless one of the study's methods has this output."""
    known = dict.fromkeys(output for method in spec.methods for output in outputs_of(spec, method))
    if name in known:
        return
    needs = {
        SPEED: "a 'domain'",
        DISCREPANCY: "the methods ibm and pde",
        EXTINCT_SHARE: "the method ibm",
    }
    if name in needs:
        raise EntryError(key, f"the output '{name}' needs {needs[name]}")
    raise EntryError(key, f"unknown output '{name}'{suggestion(name, known)}")
