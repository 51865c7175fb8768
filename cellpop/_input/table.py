"""CSV files as spreadsheets and people write them."""

import csv
import io
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError, suggestion
from cellpop._input.text import plain_maths, plain_name, read_text

_GAPS = frozenset({"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "—", "?"})
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
_HEADER_WITHIN = 50


@dataclass(frozen=True)
class Table:
    path: Path
    columns: dict[str, list[str]]
    lines: list[int]
    other_columns: list[str]
    delimiter: str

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
                raise self.error(row, column, f"'{cell}' is not a finite number")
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


def read_table(path: Path, known: Collection[str], required: Collection[str] = ()) -> Table:
    """Read the `known` columns, in any order and letter case, below any title rows."""
    text = read_text(path, _limits.TABLE_BYTES)
    try:
        delimiter, header_line, header = _find_header(path, text, known, required)
        names = [_column_name(cell, known) for cell in header]
        for name in known:
            if names.count(name) > 1:
                raise CellpopError(f"{path}:{header_line}: two columns are named '{name}'")
        rows = [row for row in _rows(text, delimiter) if row[0] > header_line and row[1] != header]
    except csv.Error as error:
        raise CellpopError(f"{path}: not a readable CSV file: {error}") from None
    if not rows:
        raise CellpopError(f"{path}:{header_line}: no rows below the header")
    width = max(i for i, cell in enumerate(header) if cell) + 1
    for line, cells in rows:
        if any(cells[width:]) or len(cells) < width:
            hint = "; decimal commas need ';' between columns" if len(cells) > width else ""
            raise CellpopError(f"{path}:{line}: {len(cells)} values under {width} headings{hint}")
    columns = {name: [row[1][i] for row in rows] for i, name in enumerate(names) if name in known}
    others = [name for name in names if name and name not in known]
    return Table(path, columns, [row[0] for row in rows], others, delimiter)


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = ((reader.line_num, [cell.strip() for cell in row]) for row in reader)
    return [row for row in rows if any(row[1]) and not _COMMENT.match(row[1][0])]


def _column_name(heading: str, known: Collection[str]) -> str:
    """The known name that a heading such as `Time (h)` stands for, else the heading."""
    name = plain_name(re.sub(r"\s*[(\[].*[)\]]$", "", heading))
    alike = [other for other in known if other.casefold() == name.casefold()]
    return alike[0] if name not in known and len(alike) == 1 else name


def _find_header(
    path: Path, text: str, known: Collection[str], required: Collection[str]
) -> tuple[str, int, list[str]]:
    top = "\n".join(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN])
    candidates = [
        (len({_column_name(cell, known) for cell in cells} & set(known)), -line, mark, cells)
        for mark in ";\t,|"
        for line, cells in _rows(top, mark)
    ]
    if not candidates:
        raise CellpopError(f"{path}: the file is empty")
    found, line, delimiter, header = max(candidates, key=lambda row: (*row[:2], len(row[3])))
    names = [_column_name(cell, known) for cell in header]
    for name in required:
        if name not in names:
            raise CellpopError(f"{path}:{-line}: no column '{name}' among {', '.join(header)}")
    if not found:
        raise CellpopError(
            f"{path}:{-line}: unknown column '{names[0]}'{suggestion(names[0], known)}"
        )
    # A single column has no delimiter, so a comma in it belongs to a number.
    return (delimiter if len(header) > 1 else "\t"), -line, header
