"""Which names a study may define, and which each formula may read."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from pydantic import BaseModel

from cellpop._columns import RESERVED
from cellpop._config.schema import LATTICES, Event, ScalarField, StudyFile
from cellpop._errors import EntryError, Key, suggestion
from cellpop._expressions.formula import BUILT_IN, PLACEHOLDERS, Formula, parse
from cellpop._geometry.convolution import DISTANCE
from cellpop._model.breakpoints import TIME
from cellpop._model.terms import CONVERSIONS, TERMS, fed, has_cells_on_a_wall, terms_of
from cellpop._text import plain_name

_VARIABLES = frozenset({"x", "y", "z", "p", "rho", "no_flux"})
_OF_THE_STATE = {term.key for term in TERMS} | {"survival", "set"}


def formulas(node: Any, key: Key = ()) -> Iterator[tuple[Key, Formula]]:
    """Yield (key, formula) for every formula in a study file, or in one section of it."""
    if isinstance(node, Formula):
        yield key, node
    elif isinstance(node, BaseModel):
        for name, field in type(node).model_fields.items():
            yield from formulas(getattr(node, name), (*key, field.alias or name))
    elif isinstance(node, dict | list):
        for part, child in node.items() if isinstance(node, dict) else enumerate(node):
            yield from formulas(child, (*key, part))


def parameter_name(name: str, spec: StudyFile, key: Key) -> str:
    """Return the normalised name of a defined parameter, or raise `EntryError` at `key`."""
    known = [plain_name(other) for other in spec.parameters]
    if plain_name(name) not in known:
        hint = suggestion(name, known) or "; define it under 'parameters'"
        raise EntryError(key, f"unknown parameter '{name}'{hint}")
    return plain_name(name)


def lattice_named(name: str, key: Key) -> str:
    """Return `name` if it names a kind of lattice, or raise `EntryError` at `key`."""
    if name not in LATTICES:
        raise EntryError(key, f"'{name}' is not a lattice{suggestion(name, LATTICES)}")
    return name


def check_names(spec: StudyFile) -> None:
    """Raise `EntryError` for a name that is badly defined, unknown, or read where it may not be.

    A required key that is missing is refused too.
    """
    defined: set[str] = set()
    for section in ("parameters", "fields"):
        for name in getattr(spec, section):
            check_definition(plain_name(name), (section, name), defined)
    for name, population in spec.populations.items():
        if name == "total" or not name.strip() or not name.isprintable():
            cause = "a population's name must be printable, and 'total' names the sum in the tables"
            raise EntryError(("populations", name), cause)
        key: Key = ("populations", name)
        _check_targets(population.taxis, spec.fields, (*key, "taxis"), "field")
        for term in CONVERSIONS:
            targets = getattr(population, term.key)
            _check_targets(targets, spec.populations, (*key, term.key), "population")
        if name in population.switch:
            raise EntryError((*key, "switch", name), "a cell cannot switch to its own population")
    for number, event in enumerate(spec.events):
        _check_event(event, spec, ("events", number))
    if (kind := spec.lattice_parameter) and kind not in map(plain_name, spec.parameters):
        lattice_named(kind, ("domain", "lattice"))
    checked = set()  # what classes share is checked once
    for key, formula in formulas(spec):
        if _parameter_set_by(key) != kind or not kind:
            like = (key[0], _entry(key), formula.names) if key[0] == "populations" else key
            if like not in checked:
                _check_names_read(formula, spec, key)
            checked.add(like)
            _check_noise(formula, spec, key)
        elif key[0] in ("sample", "fit") or key[-1] in ("from", "to"):
            raise EntryError(key, f"'{kind}' names a lattice, so its values can only be listed")
        else:
            lattice_named(str(formula), key)
    _check_required(spec)


def hidden_populations(spec: StudyFile) -> Iterator[tuple[Key, str]]:
    """Warn of each population whose name formulas read as a built-in, such as `p` or `pi`."""
    meanings = {"p": "the pressure", "rho": "the total density", "ρ": "the total density"}
    meanings |= dict.fromkeys(spec.axes, "the coordinate")
    meanings |= dict.fromkeys(("pi", "π"), "the number 3.14159")
    for name in (name for name in spec.populations if name in meanings):
        # A constant leaves no name in a parsed formula, so it always counts as read.
        if any(parse(name).names <= formula.names for _, formula in formulas(spec)):
            cause = f"in formulas '{name}' is {meanings[name]}, and not this population"
            yield ("populations", name), f"{cause}; rename the population to read its density"


def _parameter_set_by(key: Key) -> str:
    """Return the parameter to which the entry at `key` gives a value, or "" if there is none."""
    place = {"parameters": 1, "sweep": 1, "fit": 1, "points": 2, "sample": 2, "conditions": 2}.get(
        str(key[0])
    )
    return plain_name(str(key[place])) if place else ""


def _check_targets(targets: Iterable[str], known: Collection[str], key: Key, kind: str) -> None:
    for target in targets:
        if target not in known:
            hint = suggestion(target, known) or f"; define it under '{kind}s'"
            raise EntryError((*key, target), f"unknown {kind}{hint}")


def _check_event(event: Event, spec: StudyFile, key: Key) -> None:
    if not (event.survival or event.set):
        raise EntryError(key, "an event needs 'survival' or 'set'")
    _check_targets(event.survival, spec.populations, (*key, "survival"), "population")
    everything = [*spec.fields, *spec.populations]
    _check_targets(event.set, everything, (*key, "set"), "field or population")
    for name in event.set:
        if everything.count(name) > 1:
            raise EntryError((*key, "set", name), f"'{name}' names both a population and a field")
        if name in event.survival:
            raise EntryError((*key, "set", name), "it also has a survival; use two events")
        if name in spec.fields and spec.fields[name].is_nonlocal:
            cause = "an integral or a convolution follows from its formula, and cannot be set"
            raise EntryError((*key, "set", name), cause)
        if name in spec.fields and spec.fields[name].steady:
            cause = "a steady field follows from the cells at once, so setting it has no effect"
            remedy = "let its boundary or production depend on t, or on another field"
            raise EntryError((*key, "set", name), f"{cause}; {remedy}")


def _check_names_read(formula: Formula, spec: StudyFile, key: Key) -> None:
    allowed = _allowed(spec, key)
    for name in sorted(formula.names):
        if name == TIME and name not in allowed:
            cause = "the time t can be read by rates, movement, events and fixed values"
            raise EntryError(key, f"unknown name 't'; {cause}, but not here")
        if spec.well_mixed and name in ("x", "y", "z", "radius") and name not in allowed:
            raise EntryError(key, f"'{name}' is a place, but the study has no 'domain'")
        if name == spec.lattice_parameter:
            raise EntryError(key, f"'{name}' names a lattice, so no formula can read it")
        if name in LATTICES and name not in allowed:
            how = f"give a parameter such as 'kind: {name}', and set domain.lattice to 'kind'"
            raise EntryError(key, f"unknown name '{name}'; to vary the lattice, {how}")
        if key[0] == "measures" and name not in allowed and name in _allowed(spec, (*key, "max")):
            cause = "a density, field or place can be read only inside integral, max, min or mean"
            raise EntryError(key, f"{cause}, as in {{integral: {name}}}")
        if name not in allowed:
            raise EntryError(key, f"unknown name '{name}'{suggestion(name, allowed)}")
        if allowed.count(name) > 1 and name not in (*_VARIABLES, *spec.axes):
            raise EntryError(key, f"'{name}' names both a population and something else")


def _check_noise(formula: Formula, spec: StudyFile, key: Key) -> None:
    for part in (part for part in formula.parts() if part[0] in PLACEHOLDERS):
        if _entry(key) != "initial":
            raise EntryError(key, "noise() can be used only in 'initial'")
        if not Formula(part).names <= set(map(plain_name, spec.parameters)):
            raise EntryError(key, "the number in noise() may read only parameters")


def _check_required(spec: StudyFile) -> None:
    """Raise `EntryError` if a key that the model needs is missing, or two keys conflict."""
    has_pressure = "pressure" in spec.model_fields_set
    later = fed(spec.populations).union(*(event.set for event in spec.events))
    for name, population in spec.populations.items():
        key: Key = ("populations", name)
        given = population.model_fields_set
        has_source = name in later or has_cells_on_a_wall(population)
        if "initial" not in given and not has_source:
            raise EntryError(key, "the key 'initial' is missing")
        if "growth" in given and given & {"birth", "death"}:
            raise EntryError(key, "give the net rate 'growth', or 'birth' and 'death', not both")
        if population.mobility and population.nu:
            raise EntryError(key, "give mobility or nu, not both")
        if has_pressure and not {"mobility", "nu", "diffusion", "taxis"} & given:
            raise EntryError(key, "give mobility or nu (mobility: 0 for cells that stay put)")
        if not has_pressure and (
            population.nu or any(t.key == "mobility" for t in terms_of(population))
        ):
            raise EntryError((), f"the key 'pressure' is missing, and '{name}' moves by it")
    for name, field in spec.fields.items():
        if "initial" not in field.model_fields_set and not (field.steady or field.is_nonlocal):
            raise EntryError(("fields", name), "the key 'initial' is missing")
        _check_derived(field, spec, ("fields", name))
    for key, formula in formulas(spec):
        if "p" in formula.names and not has_pressure:
            raise EntryError(key, "it reads p, but the key 'pressure' is missing")


def _check_derived(field: ScalarField, spec: StudyFile, key: Key) -> None:
    """Refuse an integral or a convolution with other keys, or in the formula of a derived field."""
    given = field.model_fields_set
    own = {"integral"} if "integral" in given else {"convolve", "kernel"}
    if field.is_nonlocal and (extra := sorted(given - own)):
        raise EntryError((*key, extra[0]), f"a field with '{min(own)}' cannot have '{extra[0]}'")
    if given & own and (missing := own - given):
        raise EntryError(key, f"the key '{missing.pop()}' is missing")
    if DISTANCE in field.kernel.names and DISTANCE in map(plain_name, spec.parameters):
        cause = f"'{DISTANCE}' is the kernel's variable, so rename the parameter"
        raise EntryError((*key, "kernel"), cause)
    for name, other in spec.fields.items() if field.is_nonlocal or field.steady else ():
        if other.is_nonlocal or (other.steady and field.is_nonlocal):
            for term in (term for term in terms_of(field) if plain_name(name) in term.law.names):
                cause = "an integral or a convolution cannot read another, nor a steady field"
                raise EntryError(
                    (*key, term.key), f"it reads '{name}'; {cause}, nor be read by one"
                )


def check_definition(name: str, key: Key, defined: set[str]) -> None:
    """Refuse a new name that is malformed, reserved or already `defined`; else add it to those."""
    if not name.isidentifier():
        raise EntryError(key, "a name is made of letters, digits and _, and starts with a letter")
    if name in BUILT_IN | _VARIABLES:
        raise EntryError(key, f"'{name}' already has a meaning in formulas; choose another name")
    if name in RESERVED and key[0] == "parameters":
        raise EntryError(key, f"'{name}' is the name of an output column; choose another name")
    if name in defined:
        raise EntryError(key, f"'{name}' is defined twice")
    defined.add(name)


def _entry(key: Key) -> str | int:
    """Return the part of a key that decides what its formula may read, such as "initial"."""
    return key[2] if key[0] in ("populations", "fields", "events") else key[0]


def _allowed(spec: StudyFile, key: Key) -> list[str]:
    """Return the names that the formula at `key` may read. An ambiguous name appears twice."""
    if key[0] in ("sweep", "points", "sample", "fit", "conditions", "threshold"):
        return []
    names, entry = [plain_name(name) for name in spec.parameters], _entry(key)
    fields = [plain_name(name) for name in spec.fields]
    populations = [name for name in spec.populations if name not in _VARIABLES]
    time = [TIME] if TIME not in (*names, *fields, *populations) else []
    if entry == "pressure":
        # It could read no population in the first release, so there a parameter comes first.
        return [*names, "rho", *(name for name in populations if name not in (*names, *fields))]
    if entry == "measures":
        names += map(plain_name, spec.measures)
        state = ["p", "rho", *spec.axes, *fields, *populations] if len(key) > 2 else []
        return [*names, *state, *time]
    if entry == "initial" or key == ("domain", "inside"):
        return [*names, *spec.axes]
    if entry == "kernel":
        return list({*names, DISTANCE})
    if entry == "boundary":
        return [*names, "no_flux", *time]
    if entry in _OF_THE_STATE and (key[0], entry) != ("fields", "diffusion"):
        if entry in ("mobility", "diffusion", "taxis"):  # as for the pressure
            populations = [name for name in populations if name not in names]
        return [*names, "p", "rho", *spec.axes, *fields, *populations, *time]
    return names


def parameter_order(spec: StudyFile) -> list[str]:
    """Return the parameters in topological order, each after those that its formula reads.

    Raises `EntryError` if they are defined in a circle.
    """
    reads = {plain_name(name): formula.names for name, formula in spec.parameters.items()}
    reads |= {name: frozenset() for name in reads if name == spec.lattice_parameter}
    return in_order(reads, "parameters")


def in_order(reads: Mapping[str, Iterable[str]], section: str) -> list[str]:
    """Return a section's names, each after those that it `reads`, or refuse a circle."""
    try:
        return list(TopologicalSorter(reads).static_order())
    except CycleError as error:
        cycle = error.args[1]
        raise EntryError((section, cycle[0]), f"defined in a circle: {' → '.join(cycle)}") from None


def unused(spec: StudyFile, varied: Collection[str]) -> list[str]:
    """Return those of the `varied` parameters that no formula of the model depends on."""
    used = {n for key, formula in formulas(spec) if key[0] != "parameters" for n in formula.names}
    parameters = {plain_name(name): formula for name, formula in spec.parameters.items()}
    for name in reversed(parameter_order(spec)):
        if name in used and name not in varied:
            used |= parameters[name].names
    return [
        name
        for name in varied
        if name not in (*used, spec.lattice_parameter) and name in parameters
    ]
