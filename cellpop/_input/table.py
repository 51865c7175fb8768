"""The rows below a table's headings, and an account of every line that is not among them."""

import math
import re
from bisect import bisect_right
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress, groupby
from pathlib import Path

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError
from cellpop._input.cells import (
    SATURATED,
    Row,
    bracket,
    is_comment,
    is_gap,
    is_number,
    is_value,
    number_of,
    split,
    uncommented,
)
from cellpop._input.clock import seconds_of
from cellpop._input.header import Header, NoHeader, Wanted, find_header
from cellpop._input.measurements import AXES
from cellpop._input.schema import QUANTITIES
from cellpop._input.text import plain_maths, read_text
from cellpop._input.units import is_unit
from cellpop._wording import listed

_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?\d{1,3}([., ']\d{3})+([.,]\d+)?")
_DATE = re.compile(r"\d:\d\d|\d{4}-\d\d-\d\d")
_MOST_HEADING_ROWS = 4
COMMENT, NO_NUMBERS = "as comments", "with no numbers"


@dataclass(frozen=True)
class Table:
    """`columns` holds the cells of each role, with one row for each value.

    Where several of the file's columns are stacked, `rows` leads back to the file's own rows.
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
    doubts: tuple[str, ...] = ()
    noun: str = "line"  # what `lines` count, which is the columns if the table was turned

    def only(self, kept: list[bool]) -> "Table":
        columns = {name: list(compress(cells, kept)) for name, cells in self.columns.items()}
        lines, rows = (list(compress(own, kept)) for own in (self.lines, self.rows))
        return replace(self, columns=columns, lines=lines, rows=rows)

    def cells(self, name: str) -> list[str]:
        """One of the file's own columns, with a cell for each of the table's rows."""
        return list(map(self.original[name].__getitem__, self.rows))

    def error(self, row: int, column: str, cause: str) -> CellpopError:
        return CellpopError(f"{self.path}:{self.lines[row]}: column {column}: {cause}")

    def numbers(self, column: str, *, gaps: bool = False) -> np.ndarray:
        """The column as floats, with NaN for missing values where `gaps` allows them."""
        cells, values = self.columns[column], {}
        for cell in dict.fromkeys(cells):
            if cause := self._fault(cell, gaps):
                raise self.error(cells.index(cell), column, cause)
            values[cell] = number_of(cell) if is_number(cell) else math.nan
        return np.array([values[cell] for cell in cells])

    def _fault(self, cell: str, gaps: bool) -> str:
        if not is_number(cell) or not math.isfinite(number_of(cell)):
            if is_gap(cell):
                return "" if gaps else "the value is missing"
            hint = "; give the time that has elapsed" * bool(_DATE.search(cell))
            hint = "; write it without grouping" if _GROUPED.fullmatch(cell) else hint
            return f"'{cell}' is not a finite number{hint}"
        if _MAYBE_GROUPED.fullmatch(plain_maths(cell)) and self._marks != {cell[-4]}:
            cause = f"'{cell}' could be thousands or a decimal; write it without grouping"
            return f"{cause}, or with another number of decimals"
        return ""

    @cached_property
    def _marks(self) -> set[str]:
        """The marks that the file shows to be decimal, in numbers that cannot be thousands."""
        shown = {
            mark
            for cells in self.columns.values()
            for cell in map(plain_maths, set(cells))
            if is_number(cell) and not _MAYBE_GROUPED.fullmatch(cell)
            for mark in ".,"
            if mark in cell
        }
        return shown or (set() if self.delimiter == ";" else {"."})


def account_of(skipped: Mapping[int, str], noun: str = "line") -> list[str]:
    """Such as "3 lines above the headings (1 to 3)", for each of the reasons."""
    by_reason: dict[str, list[int]] = {}
    for line in sorted(skipped):
        by_reason.setdefault(skipped[line], []).append(line)
    return [
        f"{len(lines):,} {noun}{'s' * (len(lines) > 1)} {reason} ({_spans(lines)})"
        for reason, lines in by_reason.items()
    ]


def _spans(lines: list[int]) -> str:
    runs = [list(run) for _, run in groupby(enumerate(lines), lambda one: one[1] - one[0])]
    return listed([" to ".join(dict.fromkeys(str(run[i][1]) for i in (0, -1))) for run in runs])


def read_table(
    header: Header, rows: list[Row], roles: Mapping[str, Collection[str]], in_a_sheet: bool = False
) -> Table:
    """From all the rows of a file. Every column is among the result's `others`.

    `roles` has the columns of the time, each axis and the quantity, which tell data from notes.
    Without any, every row is data unless it starts with #.
    """
    body = _Body(header, roles)
    rows = body.below_the_headings(rows)
    rows = body.inside_the_table(rows) if in_a_sheet else rows
    rows = body.up_to_the_last_reading(body.without_further_headings(body.without_comments(rows)))
    if not rows:
        raise NoHeader(f"{header.place}: no rows below the header")
    width = len(header.cells)
    for line, cells in rows:
        if any(cells[width:]) or len(cells) < width:
            hint = "; decimal commas need ';' between columns, and each column needs a heading"
            hint *= len(cells) > width
            cause = f"{len(cells)} values under {width} headings{hint}"
            raise CellpopError(f"{header.path}:{line}: {cause}")
    named = {name for name, cell in zip(header.names, header.cells, strict=True) if cell}
    columns = {name: [cells[i] for _, cells in rows] for i, name in enumerate(header.names)}
    keys = [_at(cells, body.keys or [0]) for _, cells in rows]
    firsts = [i for i, key in enumerate(keys) if key == keys[0] and (not i or keys[i - 1] != key)]
    for i, name in enumerate(header.names):
        if roles and i not in body.numeric:
            columns[name] = _filled_down(columns[name], firsts)
    return Table(
        header.path,
        {},
        [line for line, _ in rows],
        header.delimiter,
        [(name, unit) for name, unit in body.units if not is_gap(unit)],
        header,
        columns,
        list(range(len(rows))),
        tuple(name for name, cells in columns.items() if name in named or any(cells)),
        skipped=body.skipped,
        left_out=tuple(body.left_out),
        doubts=tuple(body.doubts),
    )


def read_columns(path: Path, known: list[str]) -> Table:
    """A text table's `known` columns, under their own names. Its `others` all have headings."""
    text = read_text(path, _limits.TABLE_BYTES)
    header = find_header(path, text, Wanted(known))
    header.refuse_twins(known)
    table = read_table(header, split(text, header.delimiter), {})
    headed = [name for name, cell in zip(header.names, header.cells, strict=True) if cell]
    columns = {name: table.original[name] for name in headed if name in known}
    return replace(table, columns=columns, others=tuple(n for n in headed if n not in known))


def _filled_down(labels: list[str], firsts: list[int]) -> list[str]:
    """For groups that are labelled only on their `firsts`, where their times start anew."""
    starts = [row for row, label in enumerate(labels) if label]
    if starts != firsts or not 1 < len(starts) < len(labels):
        return labels
    return [labels[starts[bisect_right(starts, row) - 1]] for row in range(len(labels))]


def _is_nothing(cell: str) -> bool:
    return is_gap(cell) or (is_number(cell) and number_of(cell) == 0)


def _at(cells: list[str], places: list[int]) -> list[str]:
    return [cells[i] if i < len(cells) else "" for i in places]


class _Body:
    """Each step takes rows away, and notes them in `skipped`."""

    def __init__(self, header: Header, roles: Mapping[str, Collection[str]]) -> None:
        self.header, self.width = header, len(header.cells)
        place = {name: i for i, name in enumerate(header.names)}
        self.places, self.keys, self.values = (
            [place[name] for role in some for name in roles.get(role, ())]
            for some in (AXES, ("time", *AXES), QUANTITIES)
        )
        self.numeric = self.keys + self.values
        in_headings = (unit for _, unit in header.wanted.read(header.cells))
        self.units = list(zip(header.names, in_headings, strict=True))
        self.skipped: dict[int, str] = {}
        self.left_out: list[str] = []
        self.doubts: list[str] = []

    def _without(self, rows: list[Row], reasons: Mapping[int, str]) -> list[Row]:
        self.skipped |= reasons
        return [row for row in rows if row[0] not in reasons]

    def below_the_headings(self, rows: list[Row]) -> list[Row]:
        header = self.header
        rows = [row for row in rows if row[0] != header.line]
        rows = self._without(rows, {n: "above the headings" for n, _ in rows if n < header.line})
        again = (line for line, cells in rows if cells[: self.width] == header.cells)
        rows = self._without(rows, dict.fromkeys(again, "with the headings again"))
        if not (rows and header.line):
            return rows
        first = rows[0][1]
        units = [uncommented(first[0]), *first[1:]][header.delimiter == " " and first[0] in "#%" :]
        if not header.wanted.are_units(units, header.cells):
            return rows
        self.units += zip(header.names, (bracket(unit) or unit for unit in units), strict=False)
        return self._without(rows, {line: "of units" for line, cells in rows if cells == first})

    def inside_the_table(self, rows: list[Row]) -> list[Row]:
        """In a sheet, what stands beside the table is no part of it."""
        beside = {line: "beside the table" for line, cells in rows if any(cells[self.width :])}
        self.left_out += [f"cells on {text}" for text in account_of(beside)]
        return [(line, cells[: self.width]) for line, cells in rows if any(cells[: self.width])]

    def without_comments(self, rows: list[Row]) -> list[Row]:
        """A row such as `#7,0,50` is data if its first column holds labels."""
        comments = {}
        is_labelled = 0 not in self.numeric and self.header.stems[0] not in ("t", "T")
        for line, cells in (row for row in rows if is_comment(row[1])):
            fits = is_labelled and len(cells) >= self.width and not any(cells[self.width :])
            fits = fits and all(map(is_value, _at(cells, self.keys)))
            fits = fits and all(is_value(c) or is_gap(c) for c in _at(cells, self.values))
            fits = fits and any(map(is_value, _at(cells, self.numeric)))
            if not fits or cells[0].split(" ")[0] == "#":
                comments[line] = COMMENT
            if fits and not cells[0][1:].isdigit() and not self.doubts:
                taken = "left out as a comment" if line in comments else "read as data"
                rule = "a comment has a space after its #, and a label has none"
                self.doubts.append(f"line {line}, which starts '{cells[0]}', is {taken}; {rule}")
        return self._without(rows, comments)

    def without_further_headings(self, rows: list[Row]) -> list[Row]:
        """Some programs write several rows of names, and one of units."""
        further = {}
        for line, cells in rows[: min(_MOST_HEADING_ROWS, len(rows) - 1)]:
            own = _at(cells, self.numeric)
            if any(map(is_value, own)) or all(map(is_gap, own)):
                break
            further[line] = "with further headings"
            written = zip(self.header.names, (cell.strip("()[]") for cell in cells), strict=False)
            self.units += [(name, unit) for name, unit in written if is_unit(unit) and unit[1:]]
        return self._without(rows, further)

    def up_to_the_last_reading(self, rows: list[Row]) -> list[Row]:
        """A run that is stopped early leaves cycles with no readings, and notes may follow."""
        tail = {}
        for line, cells in reversed(rows):
            keys, values = _at(cells, self.keys), _at(cells, self.values)
            is_a_note = not any(map(is_value, keys + values))
            # A gap at a place stays, so that a profile that ends in gaps is known to.
            is_unread = all(is_gap(cell) and cell.casefold() not in SATURATED for cell in values)
            is_unread &= not any(map(is_value, _at(cells, self.places)))
            # Some readers pad with zeros, in the time too.
            is_unread |= list(map(seconds_of, keys)) == [0] and all(map(_is_nothing, values))
            if not (is_a_note or (is_unread and values)):
                break
            tail[line] = "after the last reading"
        if len(tail) == len(rows):
            return rows
        *rows, (line, last) = self._without(rows, tail)
        if len(last) < self.width and rows and len(self.values) > 1:
            self.doubts.append(f"line {line} stops short, so the rest of it counts as missing")
            last = last + [""] * (self.width - len(last))
        return [*rows, (line, last)]
