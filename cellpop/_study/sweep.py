"""List the points of a sweep, which are the product of its factors."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cellpop import _limits
from cellpop._config.schema import CONDITION, Interval, Range, Sample, StudyFile
from cellpop._data.tables.cells import is_number
from cellpop._data.tables.table import read_columns
from cellpop._errors import CellpopError, EntryError, Key, suggestion
from cellpop._expressions.formula import Formula, tidy
from cellpop._study.designs import block_size, unit_design
from cellpop._study.name_checks import lattice_named, parameter_name
from cellpop._text import plain_name

Point = dict[str, Any]  # parameter values, which are numbers, or names of a lattice or condition


def number(formula: Formula, key: Key, parameters: Point | None = None) -> float:
    """Evaluate a formula of the parameters, raising `EntryError` unless the result is finite."""
    value = formula.bind(parameters or {}).tree
    if not isinstance(value, float) or not math.isfinite(value):
        raise EntryError(key, "does not come to a finite number")
    return value


def positive(formula: Formula, key: Key, parameters: Point) -> float:
    """Evaluate a formula of the parameters, raising `EntryError` unless the result is positive."""
    if not 1e-100 < (value := number(formula, key, parameters)) < 1e100:
        raise EntryError(key, f"must be positive, between 1e-100 and 1e100, and is {value:g}")
    return value


def value_of(
    name: str, formula: Formula, key: Key, spec: StudyFile, parameters: Point | None = None
) -> float | str:
    """Return the value that a formula gives parameter `name`: a number, or a lattice's name."""
    if name == spec.lattice_parameter:
        return lattice_named(str(formula), key)
    return number(formula, key, parameters)


def condition_of(spec: StudyFile, point: Mapping[str, Any]) -> Point:
    """Return `{"condition": name}` for a point, with the parameter values that this sets.

    A point that names no condition takes the first, and an unknown one raises `EntryError`. A study
    with no conditions gives `{}`.
    """
    if not spec.conditions:
        return {}
    name = str(point.get(CONDITION, next(iter(spec.conditions))))
    key, found = ("conditions", name), {CONDITION: name}
    if name not in spec.conditions:
        raise EntryError(key, f"unknown condition{suggestion(name, spec.conditions)}")
    given = {
        parameter_name(k, spec, (*key, k)): v for k, v in (spec.conditions[name] or {}).items()
    }
    return found | {k: value_of(k, v, (*key, k), spec) for k, v in given.items()}


def sweep_factors(spec: StudyFile, folder: Path) -> dict[Key, list[Point]]:
    """Return the points of each factor of the sweep by its key, the slowest to vary first.

    They are a threshold's first values, the conditions, the listed points, the sample and the
    axes. A file of points is looked for in `folder`.
    """
    factors: dict[Key, list[Point]] = {}
    if search := spec.threshold:
        name = parameter_name(search.parameter, spec, ("threshold", "parameter"))
        scan = spread(search, np.linspace(0, 1, search.count), ("threshold",))
        if scan[0] >= scan[-1]:
            raise EntryError(("threshold", "to"), "must be greater than 'from'")
        factors["threshold",] = [{name: value} for value in scan]
    if spec.conditions:
        conditions = [condition_of(spec, {CONDITION: name}) for name in spec.conditions]
        if CONDITION in spec.parameters:
            raise EntryError(("parameters", CONDITION), "with 'conditions', this name is taken")
        if any(point.keys() != conditions[0].keys() for point in conditions):
            raise EntryError(("conditions",), "every condition must set the same parameters")
        factors["conditions",] = [
            {name: point[name] for name in conditions[0]} for point in conditions
        ]
    if spec.points is not None:
        factors["points",] = _listed(spec, folder)
    if spec.sample is not None:
        factors["sample",] = _sampled(spec, spec.sample)
    for written, axis in spec.sweep.items():
        key = ("sweep", written)
        name = parameter_name(written, spec, key)
        if isinstance(axis, Range):
            factors[key] = [{name: value} for value in values_along(axis, key)]
        else:
            factors[key] = [{name: value_of(name, v, (*key, i), spec)} for i, v in enumerate(axis)]
        check_size(math.prod(map(len, factors.values())), spec, key)
    varied: set[str] = set()
    for place, factor in factors.items():
        check_size(math.prod(map(len, factors.values())), spec, place)
        if twice := varied & set(factor[0]):
            raise EntryError(place, f"'{twice.pop()}' is already varied elsewhere in the study")
        varied |= set(factor[0])
        (point, count), *_ = Counter(tuple(sorted(entry.items())) for entry in factor).most_common(
            1
        )
        # A sensitivity design may come back to a point, whose runs are then shared.
        if count > 1 and not (place == ("sample",) and spec.has_sensitivity):
            values = ", ".join(f"{name} = {value}" for name, value in point)
            raise EntryError(place, f"{values} is given twice; use 'realisations' for repeats")
    return factors


def product(factors: Iterable[list[Point]]) -> list[Point]:
    """Return every combination of the factors' points, with the last factor varying fastest."""
    return [
        {name: value for part in parts for name, value in part.items()}
        for parts in itertools.product(*factors)
    ]


def values_along(axis: Range | list[Formula], key: Key) -> list[float]:
    """Return the values of one axis of a sweep, which is a range or a list."""
    if isinstance(axis, Range):
        return spread(axis, np.linspace(0, 1, axis.count), key)
    return [number(value, (*key, i)) for i, value in enumerate(axis)]


def check_size(points: int, spec: StudyFile, key: Key) -> None:
    """Raise `EntryError` at `key` if this many points, or their runs, are over the limits."""
    if points > _limits.POINTS:
        raise EntryError(key, f"{points:,} points are over the limit of {_limits.POINTS:,}")
    if (runs := points * spec.sample_sizes[-1]) > _limits.RUNS:
        raise EntryError(key, f"{runs:,} runs are over the limit of {_limits.RUNS:,}")


def spread(interval: Interval, fractions: np.ndarray, key: Key) -> list[float]:
    """Return the values at these fractions of an interval, on its linear or logarithmic scale.

    They are rounded to 12 digits. A logarithmic scale raises `EntryError` unless both ends are
    positive.
    """
    low, high = number(interval.start, (*key, "from")), number(interval.to, (*key, "to"))
    if interval.scale == "linear":
        values = low * (1 - fractions) + high * fractions
        values[np.abs(values) < 1e-14 * abs(high - low)] = 0
    elif min(low, high) > 0:
        # One at a time, since NumPy's powers of arrays depend on the processor.
        values = np.array([low * math.pow(high / low, fraction) for fraction in fractions])
    else:
        raise EntryError(key, "a log scale needs positive ends")
    # Twelve digits, so that a value keeps its stored runs when the count changes.
    return [float(f"{value:.12g}") for value in values]


def _listed(spec: StudyFile, folder: Path) -> list[Point]:
    """Return the points under the key `points`, which is a list or the name of a table."""
    if isinstance(spec.points, str):
        known = [plain_name(name) for name in spec.parameters]
        table = read_columns(folder / spec.points, known)
        for name in table.others:
            # A column of text is a comment. One of numbers is more likely a misspelt parameter.
            if all(map(is_number, table.cells(name))):
                raise CellpopError(
                    f"{table.path}: unknown column '{name}'{suggestion(name, known)}"
                )
        columns = {
            name: [lattice_named(cell, ("points",)) for cell in cells]
            if name == spec.lattice_parameter
            else list(map(tidy, table.numbers(name)))
            for name, cells in table.columns.items()
        }
        return [{k: v[i] for k, v in columns.items()} for i in range(len(table.lines))]
    points: list[Point] = []
    for i, row in enumerate(spec.points or []):
        key = ("points", i)
        named = {parameter_name(k, spec, (*key, k)): (v, (*key, k)) for k, v in row.items()}
        points.append({name: value_of(name, *given, spec) for name, given in named.items()})
        if points[i].keys() != points[0].keys():
            raise EntryError(
                key, f"every point must set the same parameters: {', '.join(points[0])}"
            )
    return [{name: point[name] for name in points[0]} for point in points]


def _sampled(spec: StudyFile, sample: Sample) -> list[Point]:
    """Return the points of the sample's design, seeded by the study's seed."""
    check_size(sample.count * block_size(sample), spec, ("sample", "count"))
    ordered = sorted(sample.ranges)
    unit = unit_design(sample, spec.seed).reshape(-1, len(ordered))
    columns = {}
    for name, interval in sample.ranges.items():
        key = ("sample", "ranges", name)
        columns[parameter_name(name, spec, key)] = spread(
            interval, unit[:, ordered.index(name)], key
        )
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
