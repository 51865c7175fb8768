"""Reading a table in any of its layouts into long form, with one row for each value."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from cellpop._config.schema import QUANTITIES, DataFile
from cellpop._data.measurements import AXES, LABELS
from cellpop._data.tables.body import COMMENT, NO_NUMBERS, describe_skipped
from cellpop._data.tables.cells import (
    SATURATED,
    Row,
    bare,
    delimiter_of,
    filled,
    is_comment,
    is_number,
    is_value,
    split,
    without_comments,
)
from cellpop._data.tables.column_roles import assign, by_label, choices_in
from cellpop._data.tables.header import (
    Header,
    HeaderNotFound,
    WantedColumns,
    find_header,
    header_by_numbers,
)
from cellpop._data.tables.sources import Part, Setting
from cellpop._data.tables.table import Table
from cellpop._data.tables.wide_table import is_wide, read_wide
from cellpop._errors import CellpopError
from cellpop._text import plain_name

_MOST_MARGIN = 8  # columns before the headings, in a table that has them down a column


def tabulate(part: Part, source: DataFile, setting: Setting) -> Table:
    """Return a file or sheet with a row for each value, and columns named by what they hold.

    The source's `layout`, or a list as its `columns`, says how to read it. Otherwise it is read by
    its headings or, failing that, as a matrix of times by positions. Raises `HeaderNotFound` if it
    is neither.
    """
    if source.layout in ("times_across", "times_down"):
        return read_wide(part, source, setting)
    if source.layout == "rows":
        return _turned(part, source, setting)
    if isinstance(source.columns, list):
        return _headless(part, source, setting)
    try:
        return _long(part, source, setting)
    except HeaderNotFound:
        if source.layout is None and not source.columns and setting.dimensions and is_wide(part):
            return read_wide(part, source, setting)
        raise


def _wanted(named: dict[Any, Any], setting: Setting) -> WantedColumns:
    """Return the headings to look for: those that `columns` gives, and the standard ones."""
    given = choices_in(named)
    headings = [plain_name(bare(choice)) for choice in given if not isinstance(choice, int)]
    roles = ("time", *setting.axes, *QUANTITIES, "sd")
    own = [name for name in (*roles, *LABELS, *setting.populations) if name not in named]
    own = [name for name in own if name.casefold() not in map(str.casefold, headings)]
    # "Q1 #4" may be a heading, or the Q1 in column 4.
    stems = [bare(re.sub(r" #\d+$", "", heading)) for heading in headings]
    required = [heading for heading, stem in zip(headings, stems, strict=True) if heading == stem]
    return WantedColumns([*dict.fromkeys([*headings, *stems, *own])], required, (*roles, "t"))


def _long(part: Part, source: DataFile, setting: Setting) -> Table:
    """Read a long table that has a row of headings, or whose columns are all chosen by number."""
    named: dict[Any, Any] = source.columns if isinstance(source.columns, dict) else {}

    def read(header: Header) -> Table:
        rows = split(part.text, header.delimiter)
        return assign(header, rows, named, source, setting, part.is_a_sheet)

    wanted, plain = _wanted(named, setting), None
    if not named and source.quantity in (None, "density") and setting.dimensions:
        measured = ("time", *setting.axes, "density")
        clean = WantedColumns(
            (*measured, "sd", *LABELS), (setting.axes[0], "density"), (*measured, "t")
        )
        try:
            return read(find_header(part.name, part.text, clean))
        except HeaderNotFound as error:
            plain = error
    keys, values = (
        [choice for role in some if role in named for choice in by_label(named[role]).values()]
        for some in (("time", *AXES), QUANTITIES)
    )
    numbered = None
    given = choices_in(named)
    if keys + values and all(isinstance(choice, int) and choice > 0 for choice in given):
        numbered = header_by_numbers(part.name, part.text, wanted, keys, values)
    try:
        # Without `keys`, a heading such as `time` shows best where the headings are.
        header = numbered if numbered and keys else find_header(part.name, part.text, wanted)
        # The columns may go on past the last heading, as those of a last group do.
        if numbered and (max(given) > len(header.cells) or "" in header.cells[1:]):
            blanks = [""] * (len(numbered.cells) - len(header.cells))
            header = replace(header, cells=header.cells + blanks)
        return read(header)
    except HeaderNotFound as error:
        if numbered and not keys:
            return read(numbered)
        raise plain or error from None


class _Numbers(NamedTuple):
    """The rows of a table that hold numbers."""

    delimiter: str
    rows: list[Row]  # without the empty columns at their sides
    margin: int  # the number of those on the left
    skipped: dict[int, str]  # the reason for leaving out each other line


def _of_numbers(part: Part, is_data: Callable[[list[str]], bool]) -> _Numbers:
    delimiter = delimiter_of(part.text)
    every = split(part.text, delimiter)
    rows = [row for row in every if is_data(row[1])]
    if not (plain := without_comments(rows) or rows):
        raise CellpopError(f"{part.name}: it holds no numbers")
    margin = min(filled(cells)[0] for _, cells in plain)
    width = max(filled(cells)[-1] for _, cells in plain) + 1
    rows = [row for row in rows if margin <= filled(row[1])[0] and filled(row[1])[-1] < width]
    kept = {line for line, _ in rows}
    skipped = {n: COMMENT if is_comment(own) else NO_NUMBERS for n, own in every if n not in kept}
    rows = [(line, (cells + [""] * width)[margin:width]) for line, cells in rows]
    return _Numbers(delimiter, rows, margin, skipped)


def _headless(part: Part, source: DataFile, setting: Setting) -> Table:
    """Read a table with no headings, whose columns the study names in a list."""
    delimiter, rows, _, skipped = _of_numbers(part, lambda cells: any(map(is_number, cells)))
    table = _under(Header(part.name, 0, [], delimiter, WantedColumns(())), rows, source, setting)
    return replace(table, skipped=table.skipped | skipped)


def _turned(part: Part, source: DataFile, setting: Setting) -> Table:
    """Read a table whose variables run along rows, with any headings down a column.

    It is transposed, so the result's `lines` are the numbers of the file's columns.
    """

    def is_data(cells: list[str]) -> bool:
        if cells[0] == "#" or cells[0].startswith("# "):
            return False
        readings = sum(is_value(cell) or cell.casefold() in SATURATED for cell in cells)
        return any(map(is_number, cells)) or readings > 1

    delimiter, rows, margin, skipped = _of_numbers(part, is_data)
    plain = without_comments(rows)
    unlabelled = any(is_number(cells[0]) for _, cells in plain)
    if unlabelled or (isinstance(source.columns, list) and len(source.columns) == len(plain)):
        skipped |= {line: COMMENT for line, cells in rows if is_comment(cells)}
        rows = plain
    grid = list(map(list, zip(*(cells for _, cells in rows), strict=True)))
    # The headings may follow columns of notes or of groups, and the first may be written "# time".
    grid = [[cells[0].removeprefix("# "), *cells[1:]] for cells in grid]
    wanted = _wanted(source.columns if isinstance(source.columns, dict) else {}, setting)
    known = [wanted.satisfied_by(own) and len(wanted.among(own)) for own in grid[:_MOST_MARGIN]]
    known = known if isinstance(source.columns, dict) else [0]
    at = known.index(max(known))
    count = at + 1 if any(known) or not unlabelled else 0
    headings = grid[at] if count else [""] * len(rows)
    path = part.name.with_name(f"{part.name.name}, in column")
    header = Header(path, 0, headings, delimiter, WantedColumns(()))
    table = _under(header, list(enumerate(grid, margin + 1))[count:], source, setting)
    before = dict.fromkeys(range(margin + 1, margin + 1 + at), "before the headings")
    table = replace(table, skipped=before | table.skipped)
    left_out = (
        *describe_skipped(skipped),
        *describe_skipped(table.skipped, "column"),
        *table.left_out,
    )
    return replace(table, skipped={}, left_out=left_out, noun="column")


def _under(header: Header, rows: list[Row], source: DataFile, setting: Setting) -> Table:
    """Return the rows in long form, with columns named by what they hold, as `assign` does.

    If the source's `columns` is a list, it replaces the headings. Raises `CellpopError` if that
    list has the wrong length, or if there are no rows.
    """
    if not rows:
        raise CellpopError(f"{header.path}: it holds no numbers")
    names, named = header.cells, source.columns
    if isinstance(named, list):
        names = named
        if len(names) != len(rows[0][1]):
            cause = f"it has {len(rows[0][1])} columns, and 'columns' names {len(names)}"
            is_turned = len(names) == len(rows) and source.layout is None
            hint = "; if those are its rows, add\n  layout: rows" if is_turned else ""
            raise CellpopError(f"{header.path}:{rows[0][0]}: {cause}{hint}")
        # Columns of one name are replicates.
        places = {
            role: [i for i, name in enumerate(names, 1) if name == role] for role in QUANTITIES
        }
        named = {name: own for name, own in places.items() if len(own) > 1}
    if str(named.get("time")).casefold() == "time":  # as if unsaid, so that it may come again
        named = {role: own for role, own in named.items() if role != "time"}
    header = replace(header, cells=names, wanted=_wanted(named, setting))
    return assign(header, rows, named, source, setting, in_a_sheet=False)
