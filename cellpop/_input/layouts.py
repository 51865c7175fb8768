"""Tables as laboratories keep them, brought to one row for each value.

Each function gives a `Table` whose columns have cellpop's names.
"""

import csv
import io
from dataclasses import replace
from typing import Any

from cellpop._errors import CellpopError, suggestion
from cellpop._input.groups import listed
from cellpop._input.hints import advice, suggested
from cellpop._input.measurements import LABELS
from cellpop._input.parts import Part, Setting
from cellpop._input.schema import QUANTITIES, DataFile
from cellpop._input.table import NoHeader, Table, bare, cells_of, is_gap, is_number, read_table
from cellpop._input.units import is_unit
from cellpop._input.wide import is_wide, read_wide

_MOST_HEADING_ROWS = 4


def tabulate(part: Part, source: DataFile, setting: Setting) -> Table:
    if source.layout in ("times_across", "times_down"):
        return read_wide(part, source, setting)
    if source.layout == "rows" or isinstance(source.columns, list):
        return _rearranged(part, source, setting)
    try:
        return _long(part, source, setting)
    except NoHeader as error:
        if source.layout is None and not source.columns and is_wide(part):
            return read_wide(part, source, setting)
        raise CellpopError(f"{error}{advice(part, source, setting)}") from None


def _long(part: Part, source: DataFile, setting: Setting) -> Table:
    named: dict[Any, Any] = source.columns if isinstance(source.columns, dict) else {}
    plain = None
    if not named and source.quantity in (None, "density"):
        measured = ("time", *setting.axes, "density")
        try:
            known = (*measured, "sd", *LABELS)
            return read_table(
                part.name,
                known,
                (setting.axes[0], "density"),
                (*measured, "t"),
                part.text,
                in_a_sheet=part.is_a_sheet,
            )
        except NoHeader as error:
            plain = error
    given = [one for role in named.values() for one in _each(role).values()]
    headings = [bare(one) for one in given if not isinstance(one, int)]
    roles = ("time", *setting.axes, *QUANTITIES, "sd")
    own = [name for name in (*roles, *LABELS, *setting.populations) if name not in named]
    own = [name for name in own if name.casefold() not in map(str.casefold, headings)]
    wanted = [*dict.fromkeys([*headings, *own])]
    try:
        table = read_table(
            part.name, wanted, headings, (*roles, "t"), part.text, in_a_sheet=part.is_a_sheet
        )
    except CellpopError as error:
        raise plain or error from None
    table = _without_further_headings(_renamed(table, named, source, setting))
    if not (source.quantity == "coordinates" or set(QUANTITIES) & set(table.columns)):
        raise plain or NoHeader(f"{part.name}: no column holds {' or '.join(QUANTITIES)}")
    return table


def _each(headings: Any) -> dict[str, Any]:
    """One role's columns, by the label that tells them apart."""
    if isinstance(headings, dict):
        return headings
    return {str(one): one for one in headings} if isinstance(headings, list) else {"": headings}


def _column(table: Table, heading: Any) -> str:
    names = table.order
    if isinstance(heading, int):
        if not 1 <= heading <= len(names):
            raise CellpopError(f"{table.path}: it has {len(names)} columns, so no column {heading}")
        return names[heading - 1]
    alike = [name for name in names if name.casefold() == bare(heading).casefold()]
    if not alike:
        raise CellpopError(f"{table.path}: no column '{heading}'{suggestion(str(heading), names)}")
    return bare(heading) if bare(heading) in alike else alike[0]


def _renamed(table: Table, named: dict[str, Any], source: DataFile, setting: Setting) -> Table:
    """Several columns for one role are stacked, as replicates or as populations."""
    cells, named = table.columns | table.others, dict(named)
    own = {name: name for name in setting.populations if name in cells}
    own = (
        {}
        if any(_column(table, h) in own for r in named.values() for h in _each(r).values())
        else own
    )
    measured = set(QUANTITIES) & ({*table.columns} - {*own} | {*named})
    if own and not measured and source.quantity != "coordinates":
        if source.quantity is None and setting.axes[0] in {*cells, *named}:
            cause = f"say what the columns {listed(list(own))} hold, by adding one of"
            raise CellpopError(f"{table.path}: {cause}\n  quantity: density\n  quantity: count")
        named[source.quantity or "cells"] = own
    sources = {
        role: {k: _column(table, h) for k, h in _each(given).items()}
        for role, given in named.items()
    }
    used = {name for columns in sources.values() for name in columns.values()}
    stacked = [role for role in named if "" not in sources[role]]
    if set(stacked) - {*QUANTITIES, "sd"} or len({len(sources[role]) for role in stacked}) > 1:
        cause = "only the measured quantity and 'sd' can have several columns, and equally many"
        raise CellpopError(f"{table.path}: {cause}")
    count = max((len(sources[role]) for role in stacked), default=1)
    roles = {
        k: v * count for k, v in table.columns.items() if k not in {*used, *setting.populations}
    }
    others = {k: v * count for k, v in cells.items() if k not in {*used, *roles}}
    for role, columns in sources.items():
        roles[role] = [cell for name in columns.values() for cell in cells[name]] * (
            count // len(columns)
        )
    if stacked:
        label = LABELS[isinstance(named[stacked[0]], list)]
        marks = [mark for mark in sources[stacked[0]] for _ in table.lines]
        roles[label] = [
            f"{a} {b}".strip()
            for a, b in zip(roles.get(label, [""] * len(marks)), marks, strict=True)
        ]
    new = {name: role for role, columns in sources.items() for name in columns.values()}
    units = [(new.get(name, name), unit) for name, unit in table.units]
    units += [
        (role, name)
        for name, role in new.items()
        if role == "time" and is_unit(name) and len(name) > 1
    ]
    everything = {name: own * count for name, own in cells.items()}
    return replace(
        table,
        columns=roles,
        others=others,
        lines=table.lines * count,
        units=units,
        original=everything,
    )


def _without_further_headings(table: Table) -> Table:
    """Some programs write several rows of names, and one of units."""
    numeric = [cells for name, cells in table.columns.items() if name not in LABELS]
    lines, units = set(), list(table.units)
    for row in range(min(_MOST_HEADING_ROWS, len(table.lines) - 1)):
        own = [cells[row] for cells in numeric]
        if any(map(is_number, own)) or all(map(is_gap, own)):
            break
        lines.add(table.lines[row])
        written = ((name, cells[row].strip("()[]")) for name, cells in table.columns.items())
        units += [(name, unit) for name, unit in written if is_unit(unit) and len(unit) > 1]
    return replace(table.only([line not in lines for line in table.lines]), units=units)


def _rearranged(part: Part, source: DataFile, setting: Setting) -> Table:
    """With its headings down the first column, or with none."""
    delimiter, rows = cells_of(part.text)
    rows = [row for row in rows if any(map(is_number, row[1]))]
    if not rows:
        raise CellpopError(f"{part.name}: it holds no numbers")
    margin = min(next(i for i, cell in enumerate(cells) if cell) for _, cells in rows)
    width = max(max(i for i, cell in enumerate(cells) if cell) for _, cells in rows) + 1
    lines, grid = [row[0] for row in rows], [(row[1] + [""] * width)[margin:width] for row in rows]
    if source.layout == "rows":
        grid = list(map(list, zip(*grid, strict=True)))
        names = [""] * len(rows) if any(map(is_number, grid[0])) else grid.pop(0)
        lines = list(range(width - len(grid) + 1, width + 1))
        part = part._replace(name=part.name.with_name(f"{part.name.name}, in column"))
    if isinstance(source.columns, list) and len(names := source.columns) != len(grid[0]):
        cause = f"it has {len(grid[0])} columns, and 'columns' names {len(names)}"
        raise CellpopError(f"{part.name}:{lines[0]}: {cause}")
    # Columns of one name are replicates.
    twice = {name for name in names if names.count(name) > 1 and name in QUANTITIES}
    repeated = {name: [i + 1 for i, other in enumerate(names) if other == name] for name in twice}
    names = [
        f"{name} #{i + 1}" if names.count(name) > 1 or not name else name
        for i, name in enumerate(names)
    ]
    source = (
        source.model_copy(update={"columns": repeated})
        if isinstance(source.columns, list)
        else source
    )
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter.strip() or "\t", lineterminator="\n").writerows(
        [names, *grid]
    )
    try:
        table = _long(part._replace(text=text.getvalue()), source, setting)
    except NoHeader as error:
        raise CellpopError(f"{error}{suggested(names, source, setting)}") from None
    return replace(table, lines=[lines[line - 2] for line in table.lines])
