"""Which names a study may define, and which each formula may read."""

from collections.abc import Collection, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pydantic import BaseModel

from cellpop._columns import RESERVED
from cellpop._errors import EntryError, Key, suggestion
from cellpop._input.formula import BUILT_IN, Formula
from cellpop._input.schema import StudyFile
from cellpop._input.text import plain_name
from cellpop._model.terms import LOCAL_KEYS

_VARIABLES = frozenset({"x", "y", "z", "p", "rho", "no_flux"})


def formulas(node: Any, key: Key = ()) -> Iterator[tuple[Key, Formula]]:
    """Every formula in a study, with its key."""
    if isinstance(node, Formula):
        yield key, node
    elif isinstance(node, BaseModel):
        for name, field in type(node).model_fields.items():
            yield from formulas(getattr(node, name), (*key, field.alias or name))
    elif isinstance(node, dict | list):
        for part, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from formulas(child, (*key, part))


def parameter_name(name: str, spec: StudyFile, key: Key) -> str:
    """The parameter that a sweep, a fit or an override refers to."""
    known = [plain_name(other) for other in spec.parameters]
    if plain_name(name) not in known:
        hint = suggestion(name, known) or "; define it under 'parameters'"
        raise EntryError(key, f"unknown parameter '{name}'{hint}")
    return plain_name(name)


def check_names(spec: StudyFile) -> None:
    defined: set[str] = set()
    for section in ("parameters", "fields"):
        for name in getattr(spec, section):
            _check_definition(plain_name(name), (section, name), defined)
    for name, population in spec.populations.items():
        if name == "total" or not name.strip() or not name.isprintable():
            cause = "a population's name must be printable, and 'total' names the sum in the tables"
            raise EntryError(("populations", name), cause)
        for field in population.taxis:
            if field not in spec.fields:
                hint = suggestion(field, spec.fields) or "; define it under 'fields'"
                raise EntryError(("populations", name, "taxis", field), f"unknown field{hint}")
    for key, formula in formulas(spec):
        allowed = _allowed(spec, key)
        for name in sorted(formula.names):
            if name not in allowed:
                raise EntryError(key, f"unknown name '{name}'{suggestion(name, allowed)}")
            if allowed.count(name) > 1 and name not in _VARIABLES:
                raise EntryError(key, f"'{name}' names both a population and something else")


def _check_definition(name: str, key: Key, defined: set[str]) -> None:
    if not name.isidentifier():
        raise EntryError(key, "a name is made of letters, digits and _, and starts with a letter")
    if name in BUILT_IN | _VARIABLES:
        raise EntryError(key, f"'{name}' already has a meaning in formulas; choose another name")
    if name in RESERVED and key[0] == "parameters":
        raise EntryError(key, f"'{name}' is the name of an output column; choose another name")
    if name in defined:
        raise EntryError(key, f"'{name}' is defined twice")
    defined.add(name)


def _allowed(spec: StudyFile, key: Key) -> list[str]:
    if key[0] in ("sweep", "points", "sample", "fit"):
        return []
    names = [plain_name(name) for name in spec.parameters]
    entry = key[2] if key[0] in ("populations", "fields") else key[0]
    if entry == "pressure":
        return [*names, "rho"]
    if entry == "initial":
        return [*names, *spec.axes]
    if entry == "boundary":
        return [*names, "no_flux"]
    if entry in LOCAL_KEYS:
        populations = [name for name in spec.populations if name not in _VARIABLES]
        return [*names, "p", "rho", *spec.axes, *map(plain_name, spec.fields), *populations]
    return names


def parameter_order(parameters: dict[str, Formula]) -> list[str]:
    """Each parameter after those that its formula reads."""
    try:
        return list(TopologicalSorter({k: v.names for k, v in parameters.items()}).static_order())
    except CycleError as error:
        cycle = error.args[1]
        raise EntryError(
            ("parameters", cycle[0]), f"defined in a circle: {' → '.join(cycle)}"
        ) from None


def unused(spec: StudyFile, varied: Collection[str]) -> list[str]:
    """Varied parameters that cannot change the model."""
    used = {n for key, formula in formulas(spec) if key[0] != "parameters" for n in formula.names}
    parameters = {plain_name(name): formula for name, formula in spec.parameters.items()}
    for name in reversed(parameter_order(parameters)):
        if name in used and name not in varied:
            used |= parameters[name].names
    return [name for name in varied if name not in used]
