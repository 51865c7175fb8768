"""A table of text cells, its conversion to numbers, and reading one from rows below a header."""

import math
import re
from bisect import bisect_right
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from cellpop import _limits
from cellpop._data.tables.body import Body, cells_at
from cellpop._data.tables.cells import (
    Row,
    is_missing,
    is_number,
    number_of,
    size_of,
    split,
)
from cellpop._data.tables.header import Header, HeaderNotFound, WantedColumns, find_header
from cellpop._errors import CellpopError
from cellpop._text import plain_maths, read_text

_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?\d{1,3}([., ']\d{3})+([.,]\d+)?")
_DATE = re.compile(r"\d:\d\d|\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class Table:
    """A table of text cells in long form, with one row for each measured value.

    `columns` holds the cells by role, which is what a column holds, such as `time` or `density`.
    `original` holds the file's own columns. For each row, `rows` gives its index in those, and
    `lines` its line in the file.
    """

    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    delimiter: str
    units: list[tuple[str, str]]  # a column, and a unit from its heading or the row below
    header: Header | None = None
    original: dict[str, list[str]] = field(default_factory=dict)  # by their names in the header
    rows: list[int] = field(default_factory=list)
    others: tuple[str, ...] = ()  # the names of the columns that are not read
    headings: dict[str, list[str]] = field(default_factory=dict)  # those behind each role
    skipped: dict[int, str] = field(default_factory=dict)  # the other lines, with the reasons
    left_out: tuple[str, ...] = ()  # whatever else is not read
    warnings: tuple[str, ...] = ()
    noun: str = "line"  # what `lines` count, which is the columns if the table was turned

    def only(self, kept: list[bool]) -> "Table":
        """Return the table with only the rows for which `kept` is true."""
        columns = {name: list(compress(cells, kept)) for name, cells in self.columns.items()}
        lines, rows = (list(compress(own, kept)) for own in (self.lines, self.rows))
        return replace(self, columns=columns, lines=lines, rows=rows)

    def cells(self, name: str) -> list[str]:
        """Return one of the file's own columns, with a cell for each of the table's rows."""
        return list(map(self.original[name].__getitem__, self.rows))

    def error(self, row: int, column: str, cause: str) -> CellpopError:
        return CellpopError(f"{self.path}:{self.lines[row]}: column {column}: {cause}")

    def numbers(self, column: str, *, missing: bool = False) -> np.ndarray:
        """Return a column as floats. A missing value is an error, or with `missing`, NaN."""
        cells, values = self.columns[column], {}
        for cell in dict.fromkeys(cells):
            if cause := self._fault(cell, missing):
                raise self.error(cells.index(cell), column, cause)
            values[cell] = number_of(cell) if is_number(cell) else math.nan
        return np.array([values[cell] for cell in cells])

    def _fault(self, cell: str, missing: bool) -> str:
        if not is_number(cell) or not math.isfinite(number_of(cell)):
            if is_missing(cell):
                return "" if missing else "the value is missing"
            hint = "; give the time that has elapsed" if _DATE.search(cell) else ""
            hint = "; write it without grouping" if _GROUPED.fullmatch(cell) else hint
            if not hint:
                hint = "; correct or empty the cell, or leave its row out with 'range' or 'where'"
            return f"'{cell}' is not a finite number{hint}"
        if _MAYBE_GROUPED.fullmatch(plain_maths(cell)) and self._marks != {cell[-4]}:
            cause = f"'{cell}' could be thousands or a decimal; write it without grouping"
            return f"{cause}, or with another number of decimals"
        return ""

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the file uses in numbers which cannot be grouped thousands."""
        shown = {
            mark
            for cells in self.columns.values()
            for cell in map(plain_maths, set(cells))
            if is_number(cell) and not _MAYBE_GROUPED.fullmatch(cell)
            for mark in ".,"
            if mark in cell
        }
        return shown or (set() if self.delimiter == ";" else {"."})


def read_table(
    header: Header, rows: list[Row], roles: Mapping[str, Collection[str]], in_a_sheet: bool = False
) -> Table:
    """Return the data among all the rows of a file, in `Table.original`; `columns` is left empty.

    `roles` maps the time, each axis and the quantity to their columns' names, which tell data from
    notes. If it is empty, every row below the headings and units is data unless it starts with #.
    If `in_a_sheet`, cells beyond the headings are left out. Raises `CellpopError` if there are no
    data, or if a row has the wrong length.
    """
    body = Body(header, roles)
    rows = body.below_the_headings(rows)
    rows = body.inside_the_table(rows) if in_a_sheet else rows
    rows = body.up_to_the_last_reading(body.without_further_headings(body.without_comments(rows)))
    if not rows:
        raise HeaderNotFound(f"{header.place}: no rows below the header")
    width = len(header.cells)
    for line, cells in rows:
        if any(cells[width:]) or len(cells) < width:
            hint = "; decimal commas need ';' between columns, and each column needs a heading"
            hint = hint if len(cells) > width else ""
            cause = f"{len(cells)} values under {width} headings{hint}"
            raise CellpopError(f"{header.path}:{line}: {cause}")
    named = {name for name, cell in zip(header.names, header.cells, strict=True) if cell}
    columns = {name: [cells[i] for _, cells in rows] for i, name in enumerate(header.names)}
    keys = [list(map(size_of, cells_at(cells, body.keys))) for _, cells in rows]
    restarts = {row for row, key in enumerate(keys) if not row or key < keys[row - 1]}
    numeric = set(body.numeric)
    for i, name in enumerate(header.names):
        if roles and i not in numeric:
            columns[name] = _filled_down(columns[name], restarts)
    return Table(
        header.path,
        {},
        [line for line, _ in rows],
        header.delimiter,
        [(name, unit) for name, unit in body.units if not is_missing(unit)],
        header,
        columns,
        list(range(len(rows))),
        tuple(name for name, cells in columns.items() if name in named or any(cells)),
        skipped=body.skipped,
        left_out=tuple(body.left_out),
        warnings=tuple(body.warnings),
    )


def read_columns(path: Path, known: list[str]) -> Table:
    """Read a text table, and return it with the `known` columns under their own names."""
    text = read_text(path, _limits.TABLE_BYTES)
    header = find_header(path, text, WantedColumns(known))
    header.refuse_twins(known)
    table = read_table(header, split(text, header.delimiter), {})
    headed = [name for name, cell in zip(header.names, header.cells, strict=True) if cell]
    columns = {name: table.original[name] for name in headed if name in known}
    return replace(table, columns=columns, others=tuple(n for n in headed if n not in known))


def _filled_down(labels: list[str], restarts: set[int]) -> list[str]:
    """Return a column of labels with each blank filled from the label above it.

    That is done only if there are two or more labels, one is in the first row, and all stand in
    `restarts`: the indices of the rows at which the times or places start again.
    """
    starts = [row for row, label in enumerate(labels) if label]
    if not (labels[0] and restarts.issuperset(starts) and 1 < len(starts) < len(labels)):
        return labels
    return [labels[starts[bisect_right(starts, row) - 1]] for row in range(len(labels))]
