"""A model as the plain data that names its runs and seeds their random numbers.

Users' stored runs and realisations depend on every identifier in this file, so none may ever
change. The attributes that they stand for can be renamed freely.
"""

import hashlib
import json
from dataclasses import fields
from functools import cache, lru_cache
from typing import Any, NamedTuple, cast

from cellpop._config.schema import GILLESPIE, RANDOM
from cellpop._expressions.formula import Formula, Node, Sum
from cellpop._geometry.grid import Grid
from cellpop._methods import PARTICLES, PDE, method_of
from cellpop._model.model import (
    Event,
    Model,
    ParticleSettings,
    PdeSettings,
    Population,
    ScalarField,
)
from cellpop._model.start import Sampled
from cellpop._model.terms import FIELD_TERMS, POPULATION_TERMS

_as_json = json.JSONEncoder(sort_keys=True, check_circular=False).encode


class _Identifiers(NamedTuple):
    """The identifier of each attribute of a class, by the attribute's name.

    An `optional` one is left out while it has its default. Make each new attribute optional, so
    that the studies that do not use it keep their runs.
    """

    always: dict[str, str]
    optional: dict[str, str] = {}  # noqa: RUF012


def _same(*names: str) -> dict[str, str]:
    return {name: name for name in names}


_IDENTIFIERS: dict[type, _Identifiers] = {
    Grid: _Identifiers(
        _same("origin", "shape", "spacing", "periodic", "cross_section"),
        _same("lattice", "seed", "inside") | {"radial_dimension": "shells"},
    ),
    Population: _Identifiers(
        _same("name", "initial", "mobility", "growth", "diffusion", "taxis"),
        _same("daughter", "boundary", *(term.key for term in POPULATION_TERMS)),
    ),
    ScalarField: _Identifiers(
        _same("name", "initial", "diffusion", "production", "consumption", "boundary"),
        _same("steady", "kernel", *(term.key for term in FIELD_TERMS)),
    ),
    Event: _Identifiers(_same("times", "survival", "set")),
    PdeSettings: _Identifiers(
        _same("refine", "start", "tolerance"), _same("aim", "reference", "boxes_at")
    ),
    ParticleSettings: _Identifiers(_same("per_site", "positions")),
}
_NO_DEFAULT = object()
_WRITTEN_OUT = 64  # terms of a sum


def digest(content: Any) -> str:
    """Return 20 hexadecimal digits of the SHA-256 hash of data that JSON can hold."""
    return hashlib.sha256(_as_json(content).encode()).hexdigest()[:20]


@cache
def _entries(kind: type) -> list[tuple[str, str, Any]]:
    """Return each attribute's name, its identifier, and the value at which it is left out.

    Raises `NotImplementedError` if the class and `_IDENTIFIERS` list different attributes.
    """
    always, optional = _IDENTIFIERS[kind]
    defaults = {field.name: field.default for field in fields(kind) if field.compare}
    if unmatched := defaults.keys() ^ {*always, *optional}:
        raise NotImplementedError(f"{kind.__name__} and {__name__} disagree on {unmatched}")
    return [
        (name, always[name], _NO_DEFAULT) if name in always else (name, optional[name], default)
        for name, default in defaults.items()
    ]


def _plain(part: Any) -> dict[str, Any]:
    """Return a part of a model as {identifier: value}, less optional ones at their defaults."""
    values, kind = vars(part), cast(type, type(part))
    return {
        identifier: _as_text(values[name])
        for name, identifier, default in _entries(kind)
        if default is _NO_DEFAULT or default != values[name]
    }


def _as_text(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_as_text, value))
    if isinstance(value, Formula) and len(value.names) > _WRITTEN_OUT:
        value = value.rewrite(_abbreviated)
    return str(value) if isinstance(value, (Formula, Sampled)) else value


@lru_cache(maxsize=64)
def _abbreviated(node: Node) -> Node | None:
    """Return a name for a long sum over classes, so that no class's formulas repeat it."""
    is_long = isinstance(node, Sum) and len(node.terms) > _WRITTEN_OUT
    return f"sum_{digest(str(Formula(node)))}" if is_long else None


def equations_of(model: Model) -> dict[str, Any]:
    """Return the domain, the equations, the initial state and the events as plain data.

    The dictionary is cached on the model, so it must not be changed.
    """
    if (known := vars(model).get("_equations")) is None:
        # Kept on the model, as a cached property would be: each of a point's runs asks for it.
        known = vars(model)["_equations"] = {
            "domain": _plain(model.grid),
            "pressure": str(model.pressure),
            "populations": {
                population.name: _plain(population) for population in model.populations
            },
            "fields": {field.name: _plain(field) for field in model.fields},
        } | ({"events": [_plain(event) for event in model.events]} if model.events else {})
        known |= {"start": RANDOM} if model.ibm.start == RANDOM else {}
    return known


def description(model: Model, method: str) -> dict[str, Any]:
    """Return as plain data all in a model that a method's result depends on, but the seed."""
    kind = method_of(method)
    numerics: dict[str, Any] = {"step": model.step}
    numerics |= {"brief": model.short_interval} if model.short_interval else {}
    if model.is_event_driven(kind):
        numerics = (numerics if model.takes_step(kind) else {}) | {"algorithm": GILLESPIE}
    elif kind is PARTICLES:
        numerics["particles"] = _plain(model.particles) | {"start": model.pde.start}
    elif kind is PDE:
        numerics = {"pde": _plain(model.pde)}
    solved = model.without_lattice() if kind in (PARTICLES, PDE) else model
    return equations_of(solved) | numerics | {"times": model.times}


def stream_number(model: Model) -> int:
    """Return the number that gives each model and step a random stream of its own."""
    return int(digest(equations_of(model) | {"step": model.step}), 16)
