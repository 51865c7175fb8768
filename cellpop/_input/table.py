"""CSV files as spreadsheets and people write them."""

import csv
import io
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import compress
from pathlib import Path

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError, suggestion
from cellpop._input.text import plain_maths, plain_name, read_text
from cellpop._input.units import is_unit

_GAPS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "—", "?"})
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
_BRACKET = re.compile(r"\s*[(\[](.*)[)\]]$")
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]')
_CLOCK = re.compile(r"\d:\d\d|\d{4}-\d\d-\d\d")
_DELIMITERS = ";\t,|"
_HEADER_WITHIN = 50

_Row = tuple[int, list[str]]  # a line's number and its cells


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    others: dict[str, list[str]]  # the columns that were not asked for
    delimiter: str
    units: list[tuple[str, str]]  # a column, and a unit from its heading or the row below
    original: dict[str, list[str]] = field(
        default_factory=dict
    )  # all columns, as the file has them

    @property
    def order(self) -> list[str]:
        return list(self.original)

    def only(self, kept: list[bool]) -> "Table":
        columns, others, original = (
            {name: list(compress(cells, kept)) for name, cells in some.items()}
            for some in (self.columns, self.others, self.original)
        )
        lines = list(compress(self.lines, kept))
        return replace(self, columns=columns, others=others, original=original, lines=lines)

    @property
    def other_columns(self) -> list[str]:
        return list(self.others)

    def error(self, row: int, column: str, cause: str) -> CellpopError:
        return CellpopError(f"{self.path}:{self.lines[row]}: column {column}: {cause}")

    def numbers(self, column: str, *, gaps: bool = False) -> np.ndarray:
        """The column as floats, with NaN for missing values where `gaps` allows them."""
        values = np.empty(len(self.lines))
        for row, cell in enumerate(self.columns[column]):
            text = plain_maths(cell)
            if text.casefold() in _GAPS:
                if not gaps:
                    raise self.error(row, column, "the value is missing")
                values[row] = math.nan
                continue
            if _MAYBE_GROUPED.fullmatch(text) and self._decimal_marks != {text[-4]}:
                cause = f"'{cell}' could be thousands or a decimal; write it without grouping"
                raise self.error(row, column, f"{cause}, or with another number of decimals")
            text = text.replace(",", ".")
            if not _NUMBER.fullmatch(text) or not math.isfinite(float(text)):
                hint = "; give times as numbers in the study's unit" * bool(_CLOCK.search(cell))
                raise self.error(row, column, f"'{cell}' is not a finite number{hint}")
            values[row] = float(text)
        return values

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the file shows to be decimal, in numbers that cannot be thousands."""
        shown = {
            mark
            for cells in self.columns.values()
            for cell in map(plain_maths, cells)
            if _NUMBER.fullmatch(cell.replace(",", ".")) and not _MAYBE_GROUPED.fullmatch(cell)
            for mark in ".,"
            if mark in cell
        }
        return shown or (set() if self.delimiter == ";" else {"."})


def bare(heading: object) -> str:
    """Without its unit, as a table's columns are named."""
    return _BRACKET.sub("", str(heading))


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(plain_maths(cell).replace(",", ".")))


def is_gap(cell: str) -> bool:
    return plain_maths(cell).casefold() in _GAPS


def read_table(
    path: Path,
    known: Collection[str],
    required: Collection[str] = (),
    measured: Collection[str] = (),
    text: str | None = None,
    *,
    in_a_sheet: bool = False,
) -> Table:
    """Read the `known` columns, in any order and letter case, below any title rows.

    The `measured` ones may have a unit after their name, as `time_h`, or in a row of its own. If
    the `text` is given, the path only names it.
    """
    text = read_text(path, _limits.TABLE_BYTES) if text is None else text
    top = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    wanted = _Wanted(known, required, measured)
    try:
        delimiter, (header_line, header) = _find_header(path, top, wanted)
        names, in_headings = zip(*wanted.read(header), strict=True)
        for name in known:
            if names.count(name) > 1:
                raise CellpopError(f"{path}:{header_line}: two columns are named '{name}'")
        below = [row[1] for row in _rows(top, delimiter, comments=True) if row[0] > header_line]
        units = below[0] if below and _are_units(below[0], names, measured) else []
        rows = [
            row
            for row in _rows(text, delimiter)
            if row[0] > header_line and row[1] not in (header, units)
        ]
    except csv.Error as error:
        raise CellpopError(f"{path}: not a readable CSV file: {error}") from None
    if not rows:
        raise CellpopError(f"{path}:{header_line}: no rows below the header")
    width = max(i for i, cell in enumerate(header) if cell) + 1
    if in_a_sheet:  # there, what stands beside the table is no part of it
        rows = [(line, cells[:width]) for line, cells in rows if any(cells[:width])]
    for line, cells in rows:
        if any(cells[width:]) or len(cells) < width:
            hint = "; decimal commas need ';' between columns" if len(cells) > width else ""
            raise CellpopError(f"{path}:{line}: {len(cells)} values under {width} headings{hint}")
    columns = {name: [row[1][i] for row in rows] for i, name in enumerate(names) if name}
    original = dict(columns)
    others = {name: columns.pop(name) for name in list(columns) if name not in known}
    stated = [
        (name, match[1] if (match := _BRACKET.match(unit)) else unit)
        for row in (in_headings, units)
        for name, unit in zip(names, row, strict=False)
        if not is_gap(unit)
    ]
    return Table(path, columns, [row[0] for row in rows], others, delimiter, stated, original)


class NoHeader(CellpopError):
    """No row of the table has the headings that are needed."""


def cells_of(text: str) -> tuple[str, list[_Row]]:
    """The delimiter and the rows of a table, judged by its numbers alone."""
    top = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])

    def uncut(mark: str) -> int:
        cells = (cell for _, row in _rows(top, mark) for cell in row)
        return sum(not (is_number(cell) or is_gap(cell)) and _has_numbers(cell) for cell in cells)

    delimiter = min(",;\t| " if not {*";\t|"} & {*top} else _DELIMITERS + " ", key=uncut)
    return delimiter, _rows(text, delimiter)


def _has_numbers(cell: str) -> bool:
    """Whether it is several cells, of which some are numbers, that were not cut apart."""
    parts = re.split(r"[;\t,|]", cell)
    return any(map(is_number, parts)) or all(map(is_number, cell.split()))


@dataclass(frozen=True)
class _Wanted:
    """The columns to look for in a header."""

    known: Collection[str]
    required: Collection[str]
    measured: Collection[str]

    def read(self, header: list[str]) -> list[tuple[str, str]]:
        """The name that each heading such as `Time (h)` stands for, and its unit."""
        found = [
            (self._name(_BRACKET.sub("", cell)), note[1] if (note := _BRACKET.search(cell)) else "")
            for cell in header
        ]
        for i, (heading, unit) in enumerate(found):
            parts = re.fullmatch(r"([^\W_]+)[\s_/,]+(.+)", heading)
            if not parts or unit or not is_unit(parts[2]):
                continue
            name = self._name(parts[1])
            if name in self.measured and name not in dict(found):
                found[i] = name, parts[2]
        return found

    def _name(self, heading: str) -> str:
        name = plain_name(heading)
        alike = [other for other in self.known if other.casefold() == name.casefold()]
        return alike[0] if name not in self.known and len(alike) == 1 else name

    def among(self, header: list[str]) -> set[str]:
        return {name for name, _ in self.read(header)} & set(self.known)

    def satisfied_by(self, header: list[str]) -> bool:
        return bool(found := self.among(header)) and found >= set(self.required)


def _rows(text: str, delimiter: str, *, comments: bool = False) -> list[_Row]:
    """The rows that are not blank. With `comments`, those too, without their mark."""
    if comments:
        text = re.sub(r"(?m)^ *(#(?![A-Z/0]+[!?]?([,;|\t]|$))|%)[#% ]*", "", text)
    if delimiter == " ":
        words = ([word.strip('"') for word in _WORD.findall(line)] for line in text.split("\n"))
        rows = list(enumerate(words, 1))
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    return [row for row in rows if any(row[1]) and not _COMMENT.match(row[1][0])]


def _are_units(cells: list[str], names: tuple[str, ...], measured: Collection[str]) -> bool:
    own = [cell for name, cell in zip(names, cells, strict=False) if name in measured]
    words = [cell for cell in own if not is_number(cell)]
    # `1` is how a unit is written for a pure number.
    no_values = all(cell == "1" for cell in own if is_number(cell)) and 2 * len(words) > len(own)
    dashes = "-" in own and set(own) <= {"-", ""}
    return dashes or (no_values and any(map(is_unit, words)))


def _find_header(path: Path, top: str, wanted: _Wanted) -> tuple[str, _Row]:
    candidates = [(mark, row) for mark in _DELIMITERS for row in _rows(top, mark)]
    if not candidates:
        raise CellpopError(f"{path}: the file is empty")
    delimiter, (line, header) = max(
        candidates, key=lambda one: (len(wanted.among(one[1][1])), -one[1][0], len(one[1][1]))
    )
    if wanted.satisfied_by(header):
        # A single column has no delimiter, so a comma in it belongs to a number.
        return (delimiter if len(header) > 1 else "\t"), (line, header)
    if found := _header_of_an_array(top, wanted):
        return found
    for name in wanted.required:
        if name not in wanted.among(header):
            raise NoHeader(f"{path}:{line}: no column '{name}' among {', '.join(header)}")
    first = wanted.read(header)[0][0]
    raise NoHeader(f"{path}:{line}: unknown column '{first}'{suggestion(first, wanted.known)}")


def _header_of_an_array(top: str, wanted: _Wanted) -> tuple[str, _Row] | None:
    """A header as `numpy.savetxt` writes it: in a comment, or with spaces between the columns.

    The header is free text there, so the numbers may have another delimiter than it has.
    """
    marks, needed = _DELIMITERS + " ", max(len(wanted.required), 1)
    bodies = {
        mark: [row for row in _rows(top, mark) if sum(map(is_number, row[1])) >= needed]
        for mark in marks
    }
    headers = [row for mark in marks for row in _rows(top, mark, comments=True)]
    # Of several that fit, the last is the one that stands over the numbers.
    headers.sort(key=lambda row: (len(wanted.among(row[1])), row[0]), reverse=True)
    for line, header in headers:
        for mark, body in bodies.items() if wanted.satisfied_by(header) else ():
            if body and body[0][0] > line and len(body[0][1]) == len(header):
                return mark, (line, header)
    return None
