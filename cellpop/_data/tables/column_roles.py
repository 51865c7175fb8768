"""Deciding which columns of a table hold the time, the place, the labels and the quantity."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from cellpop._config.schema import QUANTITIES, DataFile
from cellpop._data.measurements import AXES, LABELS
from cellpop._data.tables.body import SUBHEADINGS
from cellpop._data.tables.cells import Row, bracket, is_number, is_value, without_comments
from cellpop._data.tables.column_groups import (
    under_merged_heading,
    unheaded_replicates,
    unnamed_deviations,
    with_groups_merged,
)
from cellpop._data.tables.header import Choice, Header, HeaderNotFound
from cellpop._data.tables.pooling import TIME_WORDS, is_deviation
from cellpop._data.tables.sources import Setting
from cellpop._data.tables.table import Table, read_table
from cellpop._data.units import is_unit, same_unit
from cellpop._errors import CellpopError
from cellpop._formatting import listed

Sources = dict[str, dict[str, str]]  # for each role, the names of its columns by their labels


def by_label(given: Any) -> dict[str, Any]:
    """Return one entry of the study's `columns` as a mapping from labels to headings or numbers.

    A label names a replicate or a population. A mapping is returned as it is, a list is labelled by
    its own items as text, and a single column by "".
    """
    if isinstance(given, dict):
        return given
    return {str(choice): choice for choice in given} if isinstance(given, list) else {"": given}


def choices_in(columns: dict[Any, Any]) -> list[Any]:
    """Return every heading and number in the study's `columns`, whatever its role or label."""
    return [choice for entry in columns.values() for choice in by_label(entry).values()]


def map_choices(given: Any, kind: type, change: Callable[[Any], Any]) -> Any:
    """Return `columns`, or a part of it, with `change` applied to each item of the type `kind`."""
    if isinstance(given, dict):
        return {label: map_choices(choice, kind, change) for label, choice in given.items()}
    if isinstance(given, list):
        return [map_choices(choice, kind, change) for choice in given]
    return change(given) if isinstance(given, kind) else given


def assign(
    header: Header,
    rows: list[Row],
    named: dict[Any, Any],
    source: DataFile,
    setting: Setting,
    in_a_sheet: bool,
) -> Table:
    """Return the rows below a header as a table in long form, with columns named by role.

    A role is what a column holds: the time, an axis, a measured quantity, `sd`, the replicate or
    the population. `named` is the study's `columns`, and the roles that it leaves out are
    recognised by their headings. If `in_a_sheet`, cells to the right of the headings are left out,
    and not refused. Raises `HeaderNotFound` if a column that is needed is missing.
    """
    choices = choices_in(named)
    # A number past the first group may be an earlier release's, which `_recounted` must judge.
    first_blank = [*header.cells, ""].index("", 1)
    counts_past = any(isinstance(choice, int) and choice >= first_blank for choice in choices)
    if set(QUANTITIES) & set(named) and not counts_past:
        header = with_groups_merged(header, rows)
    warnings: list[str] = []
    for role in [role for role in (*QUANTITIES, "sd") if role in named]:
        columns, passed_over = under_merged_heading(header, rows, role, named[role])
        named, warnings = named | {role: columns}, warnings + passed_over
    named, recounted = _recounted(header, rows, named)
    chosen = {role: by_label(given) for role, given in named.items()}
    sources = {role: {k: header.find(h) for k, h in own.items()} for role, own in chosen.items()}
    warnings += [*recounted, *_doubtful_choices(header, chosen, sources)]
    sources = _unnamed(header, sources, source, setting) | sources
    if not (source.quantity == "coordinates" or set(QUANTITIES) & set(sources)):
        raise HeaderNotFound(f"{header.path}: no column holds {' or '.join(QUANTITIES)}")
    warnings += [
        f"'{header.heading[name]}' is read as the {role}, though it seems to hold its errors"
        for role in QUANTITIES
        for name in sources.get(role, {}).values()
        if is_deviation(header.heading[name])
    ]
    quantity = next((sources[role] for role in QUANTITIES if role in sources), {})
    used = {name for own in sources.values() for name in own.values()}
    for role in ("sd", "time"):
        if both := set(quantity.values()) & set(sources.get(role, {}).values()):
            cause = f"'{header.heading[min(both)]}' cannot hold both the values and their '{role}'"
            raise CellpopError(f"{header.place}: {cause}")
    if "sd" not in named:
        deviations, ambiguous = unnamed_deviations(header, rows, quantity)
        if deviations and used.isdisjoint(deviations.values()):
            sources["sd"] = deviations
        warnings += ambiguous
    warnings += (unheaded := list(unheaded_replicates(header, rows, list(quantity.values()), used)))
    headed = next((len(cells) for line, cells in rows if line == header.line), 0)
    if unheaded and not in_a_sheet and any(any(c[len(header.cells) : headed]) for _, c in rows):
        raise CellpopError(f"{header.place}: {unheaded[0]}")
    roles = {role: own.values() for role, own in sources.items()}
    table = read_table(header, rows, roles, in_a_sheet)
    warnings += _other_times(table, sources)
    warnings += _unlike_readings(table, list(quantity.values()))
    by_population = any(
        isinstance(named[role], dict) if role in named else set(own) <= set(setting.populations)
        for role, own in sources.items()
        if "" not in own
    )
    table = replace(table, warnings=(*table.warnings, *warnings))
    below = next((cells for line, cells in rows if table.skipped.get(line) == SUBHEADINGS), [])
    subheadings = {name: cell for name, cell in zip(header.names, below, strict=False) if cell}
    return _stacked(table, sources, LABELS[not by_population], subheadings)


def _unlike_readings(table: Table, names: list[str]) -> Iterator[str]:
    """Warn of each of the quantity's columns that seems to hold cycle numbers or a sample size."""
    assert table.header
    counting = [str(number) for number in range(1, len(table.lines) + 1)]
    for name in names if len(counting) > 3 else ():
        cells, heading = table.original[name], table.header.heading[name]
        if cells == counting:
            yield f"'{heading}' only counts 1, 2, 3 and so on, as the numbers of cycles do"
        elif len(names) > 1 and set(cells) == {cells[0]} and cells[0].isdigit() and int(cells[0]):
            yield f"'{heading}' is {cells[0]} throughout, like a sample size, but is read as values"


def _other_times(table: Table, sources: Sources) -> Iterator[str]:
    """Warn if another column of times lies between the one that is read and the readings.

    Those readings may belong to another block.
    """
    assert table.header
    header = table.header
    place = {name: i for i, name in enumerate(header.names)}
    times = [place[name] for name in sources.get("time", {}).values()]
    read = {place[name] for role in QUANTITIES for name in sources.get(role, {}).values()}
    if not (times and read):
        return
    between = header.names[min(*times, *read) : max(*times, *read) + 1]
    others = [name for name in between if place[name] not in times]
    numeric = [name for name in others if any(map(is_value, table.original[name][:5]))]
    # One that stands right beside the times, as the day may, is of their block.
    for name in numeric[1:] if times[0] < max(read) else numeric[:-1]:
        if place[name] not in read and re.search(TIME_WORDS, name, re.I):
            own, other = (header.heading[header.names[i]] for i in (times[0], place[name]))
            message = f"the times are read from '{own}', but '{other}' lies nearer some readings"
            yield f"{message}; if those are another block, choose it with 'range'"
            return


def _recounted(
    header: Header, rows: list[Row], named: dict[Any, Any]
) -> tuple[dict[Any, Any], list[str]]:
    """Return the study's `columns`, `named`, with its numbers as places in the file, and warnings.

    A number normally counts all columns, from 1. If one would then fall on an empty column, or on
    one with another role, all are taken to count only the columns with headings, as studies
    written for release 0.3.0 do. Either way there is a warning if the two counts differ.
    """
    choices = choices_in(named)
    numbers = [choice for choice in choices if isinstance(choice, int)]
    headed = [place for place, cell in enumerate(header.cells, 1) if cell]
    if not numbers or min(numbers) < 1 or max(numbers) > len(headed) or not header.line:
        return named, []
    below = [cells for line, cells in without_comments(rows) if line > header.line]
    blank = [n for n in range(1, headed[max(numbers) - 1]) if not header.cells[n - 1]]
    empty = [n for n in blank if not any(any(cells[n - 1 : n]) for cells in below)]
    if not blank or not header.wanted.among(header.cells):
        return named, []
    taken = {header.find(choice) for choice in choices if not isinstance(choice, int)}
    taken |= {"time", *AXES} - set(named)
    if all(n not in empty and header.find(n) not in taken for n in numbers):
        read = listed([f"{n} is '{header.heading[header.find(n)]}'" for n in numbers])
        return named, [f"column {blank[0]} has no heading but is counted, so {read}"]

    places = listed([f"{headed[n - 1]} for {n}" for n in numbers])
    message = f"column {blank[0]} has no heading, and is not counted; write {places}"
    return map_choices(named, int, lambda number: headed[number - 1]), [message]


def _doubtful_choices(
    header: Header, chosen: dict[str, dict[str, Choice]], sources: Sources
) -> Iterator[str]:
    """Warn where an entry of `columns` may have been meant for another column than it matched.

    For each role and label, `chosen` has the heading or number that the study wrote, and `sources`
    has the name of the column that it matched.
    """
    headings = set(header.cells)
    for role, own in chosen.items():
        for label, choice in own.items():
            found = header.heading[sources[role][label]]
            if isinstance(choice, int):
                could_be_headings = role != "time" and headings >= set(map(str, own.values()))
                if could_be_headings and found != str(choice):
                    message = f"{choice} is read as a place, that of '{found}'"
                    yield f'{message}; for the column with that heading, write "{choice}"'
            elif all(notes := [bracket(str(choice)), bracket(found)]) and not same_unit(*notes):
                yield f"no column is headed '{choice}', so '{found}' is read"


def _unnamed(header: Header, named: Sources, source: DataFile, setting: Setting) -> Sources:
    """Return the columns whose headings give their role, for the roles that are not in `named`.

    Both map a role to its columns' names, by replicate or population, or by "" for a lone column.
    Columns headed by populations hold the quantity if no other does. Raises `CellpopError` if two
    columns claim one role, or if it is not said whether such columns are densities or counts.
    """
    used = {name for own in named.values() for name in own.values()}
    roles = {"time", *AXES, *QUANTITIES, *LABELS, *setting.populations} - {*named, *used}
    free = [name for name in header.wanted.known if name in roles]
    counted = bool(set(QUANTITIES) & set(named))
    spare = {*QUANTITIES, *setting.populations} if counted else set()
    spare |= {stem for stem, name in zip(header.stems, header.names, strict=True) if name in used}
    header.refuse_twins([name for name in free if header.line and name not in spare])
    found = [name for name in header.names if name in free]
    sources = {name: {"": name} for name in found if name not in setting.populations}
    own = {name: name for name in setting.populations if name in found}
    for role in set(QUANTITIES) & set(found):  # cells_1 and cells_2 are replicates
        numbered = [h for h in header.cells if re.fullmatch(rf"{role}[ _]\d+", h, re.I)]
        if header.heading[role] in numbered and len(numbered) > 1:
            sources[role] = {heading: header.find(heading) for heading in numbered}
    # With a row for each well, every block may repeat the times. The first are taken.
    if "time" in free and "time" not in found and "time" in header.stems and not header.line:
        sources["time"] = {"": header.names[header.stems.index("time")]}
    if not own or counted or set(QUANTITIES) & set(sources) or source.quantity == "coordinates":
        return sources
    if source.quantity is None and setting.axes[0] in {*found, *named}:
        cause = f"say what the columns {listed(list(own))} hold, by adding one of"
        raise CellpopError(f"{header.path}: {cause}\n  quantity: density\n  quantity: count")
    return sources | {source.quantity or "cells": own}


def _stacked(table: Table, sources: Sources, label: str, subheadings: dict[str, str]) -> Table:
    """Return the table in long form, with its columns renamed to their roles, such as `time`.

    `sources` maps each role to its columns' names, by their labels. Several columns of one role go
    one below the other, and their labels are appended to the cells of the column `label`, which is
    "replicate" or "population". Only the quantity and `sd` may have several, and equally many;
    anything else raises `CellpopError`.
    """
    assert table.header
    several = [role for role, own in sources.items() if "" not in own]
    if set(several) - {*QUANTITIES, "sd"} or len({len(sources[role]) for role in several}) > 1:
        cause = "only the measured quantity and 'sd' can have several columns, and equally many"
        cause += "; replicates need no 'sd'"
        raise CellpopError(f"{table.path}: {cause}")
    count = max((len(sources[role]) for role in several), default=1)
    roles = {
        role: [cell for name in own.values() for cell in table.original[name]] * (count // len(own))
        for role, own in sources.items()
    }
    if several:
        marks = [mark for mark in sources[several[0]] for _ in table.lines]
        earlier = roles.get(label, [""] * len(marks))
        roles[label] = [f"{a} {b}".strip() for a, b in zip(earlier, marks, strict=True)]
    role_of = {name: role for role, own in sources.items() for name in own.values()}
    heading = {
        name: f"{text} ({subheadings[name]})" if "#" in text and name in subheadings else text
        for name, text in table.header.heading.items()
    }
    # A column that merely has a role's name, and was passed over, gives that role no unit.
    units = [(role_of.get(k, k), unit) for k, unit in table.units if k in role_of or k not in roles]
    units += [
        ("time", name)
        for name in sources.get("time", {}).values()
        if is_unit(name) and len(name) > 1 and not is_number(name)
    ]
    return replace(
        table,
        columns=roles,
        others=tuple(name for name in table.others if name not in role_of),
        rows=table.rows * count,
        lines=table.lines * count,
        units=units,
        headings={role: [heading[name] for name in own.values()] for role, own in sources.items()},
    )
