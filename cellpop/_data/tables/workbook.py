"""The sheets of a workbook, as text. Only stored values are read, so nothing in it is ever run."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Callable
from itertools import takewhile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from cellpop import _limits
from cellpop._data.tables.blocks import column_number
from cellpop._data.tables.cells import joined
from cellpop._data.tables.elapsed_times import as_elapsed
from cellpop._errors import CellpopError
from cellpop._text import read_bytes

SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
Span = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell, by row and column
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CELL = re.compile(rb'<(?:\w+:)?c\s[^>]*?\br="([A-Z]+)(\d+)"[^>]*?(?<!/)>(.*?)</(?:\w+:)?c>', re.S)
_FORMULA, _VALUE = re.compile(rb"<(\w+:)?f[\s/>]"), re.compile(rb"<(\w+:)?v[^>/]*>[^<]")
_ERROR = re.compile(rb'<(?:\w+:)?c\s[^>]*\bt="(?:str|e)"')
_ODS_FORMULA = re.compile(rb"<table:table-cell(?![^>]*value-type)[^>]*table:formula=")
# In .xls such a formula claims to give empty text, though it holds no "" to give.
_BLANK, _NO_TEXT = re.compile(rb"\x06\x00(.)\x00.{6}\x03\x00{5}\xff\xff", re.S), b"\x17\x00"
_REMEDY = "open the workbook in a spreadsheet program and save it, so that its values are stored"


def read_sheets(path: Path, choose: Callable[[list[str]], list[str]]) -> dict[str, str]:
    """Return some sheets of a workbook as tab-separated text, by their names.

    `choose` is given the names of the sheets that have content, and returns those to read. Raises
    `CellpopError` if the workbook is damaged, locked or too large, or has a formula with no stored
    value.
    """
    from python_calamine import CalamineWorkbook

    data = read_bytes(path, _limits.WORKBOOK_BYTES)
    try:
        if data.startswith(b"PK"):
            _inspect(path, data)
        elif any(
            _NO_TEXT not in data[at.end() : at.end() + at[1][0]] for at in _BLANK.finditer(data)
        ):
            raise CellpopError(f"{path}: a formula has no stored value; {_REMEDY}")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        names = choose([name for name, sheet in sheets.items() if sheet.end])
        for name in names:
            rows, columns = sheets[name].end or (0, 0)
            _check_size(path, (rows + 1) * (columns + 1))
        spans = _spans_in_ods(data) if path.suffix.lower() == ".ods" else {}
        return {
            name: _as_text(
                _unmerged(
                    sheet.to_python(skip_empty_area=False),
                    sheet.merged_cell_ranges or spans.get(name, []),
                )
            )
            for name, sheet in sheets.items()
            if name in names
        }
    except (CellpopError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader's Rust is no Exception
        locked = "password" in str(error).lower()
        cause = "protected by a password" if locked else f"damaged, or not a workbook ({error})"
        raise CellpopError(f"{path}: {cause}") from None


def _check_size(path: Path, cells: int) -> None:
    if cells > _limits.WORKBOOK_CELLS:
        raise CellpopError(
            f"{path}: a sheet spans over the limit of {_limits.WORKBOOK_CELLS:,} cells"
        )


def _inspect(path: Path, data: bytes) -> None:
    """Refuse a zipped workbook that is too large, or has a formula with no stored value.

    The reader would try to hold any size, and would take such a formula for a missing value.
    """
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _limits.WORKBOOK_BYTES:
            limit = f"{_limits.WORKBOOK_BYTES:,} bytes"
            raise CellpopError(f"{path}: it unpacks to more than the limit of {limit}")
        for name in archive.namelist():
            try:
                part = archive.read(name)  # no more than its stated size, and checked
            except zlib.error as error:
                raise zipfile.BadZipFile(error) from None
            if name == "content.xml" and _ODS_FORMULA.search(part):
                raise CellpopError(f"{path}: a formula has no stored value; {_REMEDY}")
            if "worksheets/" in name and name.endswith(".xml"):
                _inspect_sheet(path, part)


def _inspect_sheet(path: Path, part: bytes) -> None:
    widest, rows = b"", 0
    for cell in _CELL.finditer(part):
        column, row, content = cell.groups()
        widest, rows = max(widest, column.rjust(4)), max(rows, int(row))
        if _FORMULA.search(content) and not (_VALUE.search(content) or _ERROR.match(cell[0])):
            place = (column + row).decode()
            raise CellpopError(f"{path}: the formula in {place} has no stored value; {_REMEDY}")
    _check_size(path, rows * column_number(widest.strip().decode()))


def _spans_in_ods(data: bytes) -> dict[str, list[Span]]:
    """Return the merged cells of each sheet of an .ods file, which the reader does not give."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        content = archive.read("content.xml")
    found: dict[str, list[Span]] = {}

    def count(element: Any, name: str) -> int:
        return max(1, int(element.get(f"{_TABLE}number-{name}", 1)))

    for table in (
        ElementTree.fromstring(content).iter(f"{_TABLE}table") if b"-spanned" in content else ()
    ):
        spans, i = found.setdefault(table.get(f"{_TABLE}name", ""), []), 0
        for row in table.iter(f"{_TABLE}table-row"):
            j = 0
            for cell in row:
                last = i + count(cell, "rows-spanned") - 1, j + count(cell, "columns-spanned") - 1
                spans += [((i, j), last)] * (last != (i, j))
                j += count(cell, "columns-repeated")
            i += count(row, "rows-repeated")
    return found


def _unmerged(rows: list[list[Any]], spans: list[Span]) -> list[list[Any]]:
    """Copy each merged block's value into its empty cells, in place, and return `rows`.

    `spans` gives each block's first and last (row, column). A title, alone in its row, stays one
    cell.
    """
    for (top, left), (bottom, right) in spans:
        if top < len(rows) and left < len(rows[top]) and sum(cell != "" for cell in rows[top]) > 1:
            # pandas states too long a span in .ods, so a block ends at the next value.
            below = takewhile(lambda row, at=left: row[at] == "", rows[top + 1 : bottom + 1])  # type: ignore[misc]
            for row in (rows[top], *below):
                row[left : right + 1] = [
                    v if v != "" else rows[top][left] for v in row[left : right + 1]
                ]
    return rows


def _as_text(rows: list[list[Any]]) -> str:
    def written(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if value.is_integer() and abs(value) < 1e15 else repr(value)
        if isinstance(value, datetime.date | datetime.time | datetime.timedelta):
            return as_elapsed(value)
        return " ".join(str(value).split())

    return joined([list(map(written, row)) for row in rows])
