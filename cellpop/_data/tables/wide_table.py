"""Reading wide tables, which have times along one side and positions along the other."""

import re
from collections import Counter
from dataclasses import replace
from itertools import compress

import numpy as np

from cellpop._config.schema import DataFile
from cellpop._data.tables.body import COMMENT, NO_NUMBERS
from cellpop._data.tables.cells import (
    cells_of,
    is_comment,
    is_number,
    is_value,
    number_of,
    size_of,
    split,
)
from cellpop._data.tables.elapsed_times import seconds_of, unit_in
from cellpop._data.tables.pooling import is_summary
from cellpop._data.tables.sources import Part, Setting
from cellpop._data.tables.table import Table
from cellpop._data.units import is_unit, same_unit
from cellpop._errors import CellpopError
from cellpop._formatting import listed
from cellpop._text import plain_maths

_LABEL = re.compile(r"([^\W\d]*)\s*=?\s*([-+.]?\d\S*?)\s*([^\d\s]*)")
_Rows = list[tuple[int, list[str]]]


def _reading(cell: str) -> tuple[str, str] | None:
    """Return the number and the unit in a heading such as `12 h`, `t = 12` or `Day 1`, or None."""
    if seconds_of(cell) is not None and not unit_in(cell):
        return cell, ""
    if not (found := _LABEL.fullmatch(plain_maths(cell))) or not is_number(found[2]):
        return None
    unit = found[3] or ("" if found[1].casefold() in ("t", "time", "x") else found[1])
    return (found[2], unit) if not unit or is_unit(unit) else None


def _label(cell: str) -> str | None:
    return found[0] if (found := _reading(cell)) else None


def _repeats(cells: list[str]) -> list[int]:
    """Return, for each cell, how many equal cells come before it."""
    seen: Counter[str] = Counter()
    counts = []
    for cell in cells:
        counts.append(seen[cell])
        seen[cell] += 1
    return counts


def _without_summaries(rows: _Rows) -> _Rows:
    """Return the rows without any row or column of statistics, such as means or totals."""
    if not rows:
        return rows
    kept = [True, *(not is_summary(cell) for cell in rows[0][1][1:])]
    own = [rows[0], *(row for row in rows[1:] if not is_summary(row[1][0]))]
    return [(line, list(compress(cells, kept))) for line, cells in own]


def _block(part: Part) -> tuple[str, list[tuple[int, list[str]]]]:
    """Return the delimiter, and the rows from the first that has two numbers or times.

    Comments and the empty columns at either side are dropped, and the rows are padded to one width.
    """
    delimiter, rows = cells_of(part.text)
    first = next(
        (i for i, row in enumerate(rows) if sum(bool(_label(c)) for c in row[1]) > 1), None
    )
    rows = [] if first is None else rows[first:]
    used = [i for _, cells in rows for i, cell in enumerate(cells) if cell] or [0]
    low, high = min(used), max(used) + 1
    return delimiter, [(line, (cells + [""] * high)[low:high]) for line, cells in rows]


def _above(part: Part, block: _Rows) -> list[list[str]]:
    first = min((line for line, _ in block), default=0)
    return [cells for line, cells in cells_of(part.text)[1] if line < first]


def _rising(cells: list[str]) -> bool:
    numbers = [size_of(label) for cell in cells if (label := _label(cell))]
    numbers = list(dict.fromkeys(numbers))
    return len(numbers) > 1 and all(map(_label, cells)) and numbers == sorted(numbers)


def _are_headings(cells: list[str]) -> bool:
    """Return whether a row can be a wide table's first: rising numbers after a blank, 0 or word.

    The numbers may have units, and need not rise if those differ.
    """
    valued = is_number(cells[0]) and number_of(cells[0])
    units = {found[1] for cell in cells[1:] if (found := _reading(cell))}
    return not valued and (_rising(cells[1:]) or (len(units) > 1 and all(map(_label, cells[1:]))))


def is_wide(part: Part) -> bool:
    """Return whether a table has rising numbers along its top and side, and no words above."""
    block = _block(part)[1]
    rows = [cells for _, cells in _without_summaries(block)]
    if any(
        len(list(filter(None, cells))) > 2 and not any(map(_label, cells))
        for cells in _above(part, block)
    ):
        return False
    if len(rows) < 3 or not _are_headings(rows[0]):
        return False
    down = [cells[0] for cells in rows[1:] if cells[1:] != rows[0][1:]]
    return "time" not in part.labels and _rising(down)


def read_wide(part: Part, source: DataFile, setting: Setting) -> Table:
    """Return a wide table in long form, with a row for each time and position.

    Rows and columns of statistics are left out. Where times or positions repeat, the source's
    `second_block` must say what they hold. Raises `CellpopError` if it does not, if the table is
    not wide, or if the domain is not one-dimensional.
    """
    delimiter, rows = _block(part)
    if len(rows) < 2 or setting.dimensions != 1:
        cause = "a wide table has times and the positions along one axis"
        hint = "; for a row for each well, write\n  layout: rows"
        if source.layout == "times_down":
            hint = "; for a column for each well, write\n  layout: long"
        hint = "" if setting.dimensions else hint
        raise CellpopError(f"{part.name}: {cause}, and this is not one{hint}")
    top = rows[0][0]
    summaries = [f"the values of '{cell}'" for cell in rows[0][1][1:] if is_summary(cell)]
    rows = _without_summaries(rows)
    corner, *across = rows[0][1]
    if len(across) > 1 and not _are_headings([corner, *across]):
        cause = "a wide table starts with a row of rising times or positions"
        cause += f", and not {listed(rows[0][1])}"
        raise CellpopError(f"{part.name}:{rows[0][0]}: {cause}")
    rows = [row for row in rows[1:] if row[1][1:] != across and any(map(is_value, row[1]))]
    down, axis = [cells[0] for _, cells in rows], setting.axes[0]
    layout = source.layout or _orientation(part, across, down, setting)
    blocks = [_repeats(own) for own in (across, down)]
    if max(map(max, blocks)) and not source.second_block:
        where = f"line {rows[blocks[1].index(1)][0]}" if max(blocks[1]) else "the right"
        choices = "".join(f"\n  second_block: {choice}" for choice in ("sd", "replicate", "ignore"))
        cause = f"a second block starts at {where}; say what it is, by adding one of{choices}"
        raise CellpopError(f"{part.name}: {cause}")
    values = {
        (a + b, _label(head) or head, _label(cells[0]) or cells[0]): (line, cell)
        for b, (line, cells) in zip(blocks[1], rows, strict=True)
        for a, head, cell in zip(blocks[0], across, cells[1:], strict=True)
    }
    if len(values) < len(rows) * len(across):
        raise CellpopError(f"{part.name}: a time and a position come twice in one block")
    keys = [key for key in values if not key[0] or source.second_block == "replicate"]
    names = ("replicate", *(("time", axis) if layout == "times_across" else (axis, "time")))
    columns = {name: [str(key[i]) for key in keys] for i, name in enumerate(names)}
    columns[source.quantity or "density"] = [values[key][1] for key in keys]
    if source.second_block == "sd":
        columns["sd"] = [values.get((1, *key[1:]), (0, ""))[1] for key in keys]
    units = []
    for name, own in zip(names[1:], (across, down), strict=True):
        written = list(
            dict.fromkeys(found[1] for found in map(_reading, own) if found and found[1])
        )
        if not all(same_unit(unit, written[0]) for unit in written):
            raise CellpopError(f"{part.name}: its {name} comes in several units, {listed(written)}")
        units += [(name, unit) for unit in written[:1]]
    lines = [values[key][0] for key in keys]
    used = {top, *lines, *(values[key][0] for key in values if key[0] == 1 and "sd" in columns)}
    ignored = len(values) - len(keys) - sum(key[0] == 1 and "sd" in columns for key in values)
    skipped = {
        line: _reason(line < top, cells)
        for line, cells in split(part.text, delimiter)
        if line not in used
    }
    left_out = (*summaries, *[f"{ignored:,} values in further blocks"] * bool(ignored))
    table = Table(part.name, columns, lines, delimiter, units, skipped=skipped, left_out=left_out)
    if source.second_block == "sd" and not max(map(max, blocks)):
        cause = "its times or positions do not start again, so it has no second block"
        return replace(table, warnings=(f"{cause}, and no deviations are read",))
    return table


def _reason(is_above: bool, cells: list[str]) -> str:
    """Return the reason for which a line of a wide table was not read."""
    if is_above or is_comment(cells):
        return "above the headings" if is_above else COMMENT
    if is_summary(next(filter(None, cells))):
        return "with summaries"
    return "of further blocks" if any(map(_label, cells)) else NO_NUMBERS


def _orientation(part: Part, across: list[str], down: list[str], setting: Setting) -> str:
    """Return `times_across` or `times_down`, by which side of a wide table spans the domain.

    `across` and `down` are the cells of its top row and first column. The side that spans the
    domain holds the positions. Raises `CellpopError` if both do, or neither.
    """
    low, high = setting.span

    def spans(cells: list[str]) -> bool:
        places = np.array([size_of(label) if (label := _label(cell)) else np.nan for cell in cells])
        return bool(max(abs(places.min() - low), abs(places.max() - high)) < 0.2 * (high - low))

    if spans(across) != spans(down):
        return "times_down" if spans(across) else "times_across"
    found = f"{listed(across, 4)} across and {listed(down, 4)} down"
    cause = (
        "say which are the times, by adding one of\n  layout: times_across\n  layout: times_down"
    )
    raise CellpopError(f"{part.name}: a wide table, with {found}; {cause}")
