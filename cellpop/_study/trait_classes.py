"""Expand a population with `classes` into one population for each value of its trait."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pydantic import BaseModel

from cellpop import _limits
from cellpop._config.schema import Event, Population, StudyFile
from cellpop._errors import EntryError, Key
from cellpop._expressions.calculus import shared_total, total
from cellpop._expressions.formula import Formula, Node
from cellpop._model.terms import CONVERSIONS
from cellpop._study import name_checks
from cellpop._study.sweep import values_along
from cellpop._text import plain_name

_NEIGHBOURS = {"previous": -1, "next": 1}


class Classes(NamedTuple):
    """The classes of one structured population: the trait's name, and its value in each."""

    trait: str
    values: dict[str, float]  # by the name of each class


def classes_of(spec: StudyFile) -> dict[str, Classes]:
    """Return the trait classes of each population that has any, by the population's name.

    A class is named `<population>_<i>`, with i from 1 and padded with zeros to one width. Raises
    `EntryError` if a name is taken, or if the values repeat or are too few or too many.
    """
    found = {}
    for name, population in spec.populations.items():
        for written, axis in population.classes.items():
            key, trait = ("populations", name, "classes", written), plain_name(written)
            taken = {*map(plain_name, (*spec.parameters, *spec.fields)), *spec.populations}
            name_checks.check_definition(name, key[:2], taken - {name})
            name_checks.check_definition(trait, key, taken)
            values = values_along(axis, key)
            if len(set(values)) < max(2, len(values)):
                raise EntryError(key, "give two or more values, all different")
            width = len(str(len(values)))
            members = {f"{name}_{i:0{width}d}": value for i, value in enumerate(values, 1)}
            if clash := sorted(taken & set(members)):
                raise EntryError(key, f"'{clash[0]}' names both a class and something else")
            found[name] = Classes(trait, members)
    count = len(spec.populations) + sum(len(group.values) - 1 for group in found.values())
    if count > _limits.POPULATIONS:
        cause = f"{count} populations and classes are over the limit of {_limits.POPULATIONS}"
        raise EntryError(("populations",), cause)
    return found


def expand(spec: StudyFile, groups: dict[str, Classes]) -> StudyFile:
    """Return the study with each class as a population, and its formulas and events to match.

    In a formula, a population with classes stands for their total, except inside sum().
    """
    spec = _mapped(spec, lambda formula, key: _summed(formula, key, groups))
    if not groups:
        return spec
    for name, population in spec.populations.items():
        for key in (term.key for term in CONVERSIONS):
            for target in groups.keys() & getattr(population, key):
                cause = (
                    f"'{target}' has classes; name one, such as {next(iter(groups[target].values))}"
                )
                raise EntryError(("populations", name, key, target), cause)
    populations: dict[str, Population] = {}
    for name, population in spec.populations.items():
        if name in groups:
            populations |= _members(population, groups[name], set(spec.populations))
        else:
            populations[name] = population
    events = [_for_classes(event, groups) for event in spec.events]
    return spec.model_copy(update={"populations": populations, "events": events})


def warn_of_shared_totals(spec: StudyFile, groups: dict[str, Classes]) -> Iterator[tuple[Key, str]]:
    """Yield a warning for each event that sets every class from the total of all classes."""
    for number, event in enumerate(spec.events):
        for name, law in event.set.items():
            if name in groups and name in law.names:
                cause = f"'{name}' is the total of all classes here, and each one is set from it"
                yield ("events", number, "set", name), f"{cause}; to thin each, use 'survival'"


def _mapped(node: Any, change: Callable[[Formula, Key], Formula], key: Key = ()) -> Any:
    """Return a copy of part of a study in which `change` has been applied to every formula."""
    if isinstance(node, Formula):
        return change(node, key)
    if isinstance(node, BaseModel):
        given = {name: getattr(node, name) for name in node.model_fields_set}
        return node.model_copy(update=_mapped(given, change, key))
    if isinstance(node, dict):
        return {name: _mapped(child, change, (*key, name)) for name, child in node.items()}
    if isinstance(node, list):
        return [_mapped(child, change, (*key, i)) for i, child in enumerate(node)]
    return node


def _summed(formula: Formula, key: Key, groups: dict[str, Classes]) -> Formula:
    """Return the formula with each sum(), and each total over classes, written out.

    `groups` holds each structured population's classes. Raises `EntryError` at `key` if a sum() is
    nested, or is not over exactly one such population.
    """

    def change(node: Node) -> Node | None:
        if isinstance(node, str) and node in groups:
            return shared_total(*groups[node].values)
        if not isinstance(node, tuple) or node[0] != "sum":
            return None
        inner = Formula(node[1])
        read = [name for name in groups if name in inner.names]
        read = read or [name for name, group in groups.items() if group.trait in inner.names]
        if len(read) != 1 or any(part[0] == "sum" for part in inner.parts()):
            cause = "sum() adds over the classes of one population, as in sum(trait * cells)"
            raise EntryError(key, f"{cause}; it must read one that has 'classes', and no other sum")
        trait, values = groups[read[0]]
        terms = (inner.substitute(read[0], k).bind({trait: v}).tree for k, v in values.items())
        return shared_total(*terms)

    return formula.rewrite(change)


def _members(population: Population, group: Classes, others: set[str]) -> dict[str, Population]:
    """Return one population for each class, by name, with the trait bound to its value.

    As the target of a switch or a division, `next` and `previous` are the neighbouring classes,
    unless they are among `others`, the names of the study's populations. A term that leads past
    either end is dropped, as is a switch to the class itself.
    """
    order, members = list(group.values), {}
    template = population.model_copy(update={"classes": {}})
    for i, name in enumerate(order):
        member = _mapped(template, lambda law, _, k=name: law.bind({group.trait: group.values[k]}))  # type: ignore[misc]
        for term in CONVERSIONS:
            rates: dict[str, Formula] = {}
            for target, rate in getattr(member, term.key).items():
                if target in _NEIGHBOURS and target not in others:
                    if not 0 <= i + _NEIGHBOURS[target] < len(order):
                        continue
                    target = order[i + _NEIGHBOURS[target]]
                if (target, term.offspring) != (name, 1):
                    rates[target] = Formula(
                        total([rates.get(target, Formula(0.0)).tree, rate.tree])
                    )
            member = member.model_copy(update={term.key: rates})
        members[name] = member
    return members


def _for_classes(event: Event, groups: dict[str, Classes]) -> Event:
    """Return the event with each entry for a structured population repeated for its classes."""

    def each(laws: dict[str, Formula]) -> dict[str, Formula]:
        shared = {
            member: law.bind({groups[name].trait: value})
            for name, law in laws.items()
            if name in groups
            for member, value in groups[name].values.items()
        }
        return shared | {name: law for name, law in laws.items() if name not in groups}

    return event.model_copy(update={"survival": each(event.survival), "set": each(event.set)})
