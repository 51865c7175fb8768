"""Reading one source of data, which may span several files or sheets, into `Measurements`."""

import csv
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cellpop._config.schema import QUANTITIES, DataFile
from cellpop._data.measurements import AXES, LABELS, Measurements
from cellpop._data.tables.blocks import choices, cropped
from cellpop._data.tables.header import HeaderNotFound
from cellpop._data.tables.layout_hints import advice
from cellpop._data.tables.layouts import tabulate
from cellpop._data.tables.reading_report import (
    headings_read,
    left_out_of,
    unmatched_names,
    warnings_about,
)
from cellpop._data.tables.sources import Part, Setting, parts_of
from cellpop._data.tables.table import Table
from cellpop._data.tables.time_column import with_elapsed_times, with_t_as_time
from cellpop._data.tables.where import comparable, select_rows
from cellpop._data.units import quantity_of
from cellpop._errors import CellpopError, suggestion
from cellpop._formatting import listed, quoted

_MEASURED = ("time", *AXES, "density", "front")
_IN_SPACE = ("density", "count", "coordinates")


def from_tables(folder: Path, source: DataFile, setting: Setting) -> Measurements:
    """Read and join all the files or sheets that a source names, relative to `folder`."""
    if any(choice is not None for choice in (source.method, source.point, source.realisation)):
        cause = "method, point and realisation choose from NetCDF files only"
        raise CellpopError(f"{folder / source.file}: {cause}")
    first, *others = parts = [_read(part, source, setting) for part in parts_of(folder, source)]
    if not others:
        return first
    for other in others:
        if _kind(other) != _kind(first):
            raise CellpopError(f"{other.path}: its columns are not those of {first.path}")
    joined: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts])
        for name in ("density", "time", "population", "lines", "replicate", "sd")
        if getattr(first, name) is not None
    }
    for name in ("units", "warnings", "left_out", "notes"):
        joined[name] = tuple(dict.fromkeys(text for part in parts for text in getattr(part, name)))
    return replace(
        first,
        path=folder / source.file,
        places={
            axis: np.concatenate([part.places[axis] for part in parts]) for axis in first.places
        },
        files=np.repeat([str(part.path) for part in parts], [len(part.time) for part in parts]),
        **joined,
    )


def _kind(data: Measurements) -> list[Any]:
    optional = data.population, data.replicate, data.sd
    return [data.quantity, *data.places, *(column is None for column in optional)]


def _read(whole: Part, source: DataFile, setting: Setting) -> Measurements:
    """Read one file or sheet. An error ends with the study-file lines that may mend it."""
    part = whole
    try:
        if source.range:
            text, outside = cropped(whole.name, whole.text, source.range)
            part = whole._replace(text=text, left_out=[*whole.left_out, *outside])
        data = _measurements(part, source, setting)
    except csv.Error as error:
        raise CellpopError(f"{part.name}: not a readable CSV file: {error}") from None
    except CellpopError as error:
        hint, is_unnamed = "", isinstance(error, HeaderNotFound)
        lines = [] if "\n" in str(error) or source.range else choices(whole.text)
        if source.quantity == "coordinates" and "no rows" in str(error):
            hint = "; give an image with no cells one row, with NA for its coordinates"
        elif len(lines) > is_unnamed:
            hint = "; to read one block of it, add one of" + "".join(f"\n  {x}" for x in lines)
        elif is_unnamed:
            hint = advice(part, source, setting)
        raise CellpopError(f"{error}{hint}") from None
    blocks = [f"{part.name} has the blocks", *(f"  {line}" for line in choices(whole.text))]
    return replace(data, notes=(*data.notes, *["\n".join(blocks)] * (len(blocks) > 2)))


def _measurements(part: Part, source: DataFile, setting: Setting) -> Measurements:
    whole = tabulate(part, source, setting)
    table, path = select_rows(whole, source), part.name
    if "time" not in part.labels:
        table = with_t_as_time(table, setting.axes[0])
    quantity_is_plain = not (source.columns or source.quantity)
    for name in table.others if quantity_is_plain else ():
        hint = suggestion(name, ("time", *LABELS))
        if "did you mean" in hint and hint.split("'")[1] not in {*table.columns, *part.labels}:
            raise CellpopError(f"{path}: unknown column '{name}'{hint}")
    table = with_elapsed_times(_with_labels(table, part), source, setting)
    if setting.needs_times and "time" not in table.columns and source.time is None:
        raise HeaderNotFound(f"{path}: no column gives the 'time', nor does a key of that name")
    column = _quantity(table, source, setting)
    quantity = column if setting.dimensions else "cells"
    axes = [axis for axis in AXES if axis in table.columns and quantity in _IN_SPACE]
    places = {axis: table.numbers(axis, missing=column == "coordinates") for axis in axes}
    untimed = np.full(len(table.lines), source.time or 0.0) / source.scale.get("time", 1)
    time = table.numbers("time") if "time" in table.columns else untimed
    where = list(zip(*places.values(), strict=True)) or [()] * len(time)
    keys = (time.tolist(), where, *(table.columns.get(name, [""] * len(time)) for name in LABELS))
    if quantity in QUANTITIES[:2]:
        _refuse_repeats(table, zip(*keys, strict=True))
    population, replicate = (
        np.array(table.columns[name]) if name in table.columns else None for name in LABELS
    )
    warnings = [*table.warnings, *warnings_about(table, whole, column, keys)]
    sd = _deviations(table, source)
    read = ["time", *axes, column, *["sd"] * (sd is not None), *LABELS]
    return Measurements(
        path,
        table.numbers(column, missing=True)
        if column in QUANTITIES
        else _cells(table, places, keys),
        time,
        places,
        population,
        np.array(table.lines),
        replicate,
        tuple(_units(table)),
        (*(f"{path}: {warning}" for warning in warnings), *unmatched_names(part, source)),
        quantity=quantity,
        sd=sd,
        left_out=tuple(left_out_of(part, whole, table, read, source)),
        notes=tuple(headings_read(table, read)),
    )


def _cells(table: Table, places: dict[str, np.ndarray], keys: tuple[list[Any], ...]) -> np.ndarray:
    """Return 1 for each row of coordinates, or 0 for a row with none, which marks an empty image.

    `keys` holds the rows' times, places, populations and replicates. Raises `CellpopError` for any
    other row that lacks a coordinate.
    """
    blank = np.isnan(list(places.values()))
    images = list(zip(keys[0], *keys[2:], strict=True))
    rows = Counter(images)
    for row in np.flatnonzero(blank.any(axis=0)):
        if rows[images[row]] > 1 or not blank[:, row].all():
            cause = (
                "the value is missing; only the one row of an image with no cells has no position"
            )
            raise table.error(int(row), list(places)[blank[:, row].argmax()], cause)
    return 1.0 - blank[0]


def _with_labels(table: Table, part: Part) -> Table:
    """Return the table with columns for what its file's or sheet's name says of all its rows.

    That is a time, replicate or population, as in `day{time}.csv`. It replaces a column that has
    one value. If the column has several, it is prefixed to replicates, and otherwise `CellpopError`
    is raised.
    """
    for role, label in part.labels.items():
        own = list(dict.fromkeys(table.columns.get(role, [label])))
        cells, warnings = [label] * len(table.lines), table.warnings
        twice = f"the {role} is given twice, as {label} by its name and {listed(own)} in a column"
        if role == "replicate" and len(own) > 1:
            cells = [f"{label} {cell}" for cell in table.columns[role]]
        elif len(own) > 1:
            raise CellpopError(f"{part.name}: {twice}; write the name without {{{role}}}")
        elif role != "replicate" and comparable(own[0]) != comparable(label):
            warnings += (f"{twice}, and the name counts",)
        table = replace(table, columns=table.columns | {role: cells}, warnings=warnings)
    return table


def _deviations(table: Table, source: DataFile) -> np.ndarray | None:
    """Return the column `sd` as numbers, with NaN where missing, or None if there is none.

    One that holds words gives None too, or raises `CellpopError` if the study asked for it.
    """
    try:
        return table.numbers("sd", missing=True) if "sd" in table.columns else None
    except CellpopError:
        if "sd" in source.columns or source.second_block:
            raise
        return None


def _quantity(table: Table, source: DataFile, setting: Setting) -> str:
    """Return the name of the quantity to read, such as `density`, `count` or `coordinates`.

    Raises `CellpopError` if no column holds it, if the choice is ambiguous, or if it does not suit
    the table's positions or the study's domain.
    """
    found = [name for name in QUANTITIES if name in table.columns]
    found = [name for name in found if name in source.columns] or found
    if source.quantity and source.quantity not in (*found, "coordinates"):
        raise CellpopError(
            f"{table.path}: no column holds the {source.quantity}; name it in 'columns'"
        )
    if len(found) > 1 and not source.quantity and "density" not in found:
        lines = "".join(f"\n  quantity: {name}" for name in found)
        raise CellpopError(f"{table.path}: it has several quantities; choose one, by adding{lines}")
    quantity, placed = source.quantity or found[0], setting.axes[0] in table.columns
    if not setting.dimensions:
        if placed or quantity not in QUANTITIES[:3]:
            held = "places" if placed else f"'{quantity}'"
            raise CellpopError(f"{table.path}: it holds {held}, but the study has no 'domain'")
        return quantity
    if placed != (quantity in _IN_SPACE) and (not placed or quantity == "cells"):
        cause = f"no column '{setting.axes[0]}' says where each {quantity} is; a total is 'cells'"
        cause = (
            "'cells' is a total, but these have places; in bins it is 'count'" if placed else cause
        )
        raise CellpopError(f"{table.path}: {cause}; name the columns in 'columns'")
    return quantity


def _refuse_repeats(table: Table, keys: Iterator[tuple[Any, ...]]) -> None:
    seen: dict[tuple[Any, ...], int] = {}
    for row, key in enumerate(keys):
        if (first := seen.setdefault(key, row)) == row:
            continue
        advice = "tell them apart by a 'replicate' column"
        if "time" not in table.columns:
            advice = "tell them apart by a 'time' or a 'replicate' column"
        pairs = {k: [table.original[k][table.rows[i]] for i in (first, row)] for k in table.others}
        if differing := [name for name, (earlier, other) in pairs.items() if earlier != other]:
            unread = ", ".join(f"'{name}'" for name in differing)
            advice = (
                f"they differ in {unread}, which is not read; {advice}, "
                f"or choose with a line such as\n  where: {{{quoted(differing[0])}: "
                f"{quoted(pairs[differing[0]][0])}}}"
            )
        cause = f"the same time and place as line {table.lines[first]}"
        raise CellpopError(f"{table.path}:{table.lines[row]}: {cause}; {advice}")


def _units(table: Table) -> Iterator[tuple[str, str]]:
    """Yield (column, unit), such as ("time", "h"), for each unit that the file states.

    A unit may stand in a heading, below one, or in a column such as `time_unit`.
    """
    yield from (
        (column, unit)
        for column, unit in table.units
        if column in _MEASURED and column in table.columns
    )
    for name in table.others:
        for unit in dict.fromkeys(table.cells(name)) if "unit" in name.casefold() else ():
            if quantity := quantity_of(unit):
                yield ("x" if quantity == "length" else quantity), unit
