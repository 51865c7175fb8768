"""Finding the separate blocks of numbers in a sheet or text table, and cropping to a `range`."""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from cellpop._data.tables.body import describe_skipped
from cellpop._data.tables.cells import (
    Row,
    cells_of,
    delimiter_of,
    filled,
    is_missing,
    is_number,
    is_value,
    joined,
    split,
)
from cellpop._errors import CellpopError

_RANGE = re.compile(r"([A-Z]{1,3})([1-9]\d*)?:([A-Z]{1,3})([1-9]\d*)?")
_MOST_SHOWN = 12
_LAST_LINE = 10**9


class Block(NamedTuple):
    """A rectangle of a table's cells, ends included. Lines count from 1 and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int
    title: str = ""

    def __str__(self) -> str:
        return f"{_letters(self.left)}{self.top}:{_letters(self.right)}{self.bottom}"


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column > 25 else "") + chr(ord("A") + column % 26)


def column_number(letters: str) -> int:
    """Return the number of a spreadsheet's column from its letters: A is 1, and AA is 27."""
    return sum((ord(letter) - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _block(path: Path, written: str) -> Block:
    if found := _RANGE.fullmatch(re.sub(r"[$\s]", "", written).upper()):
        left, right = (column_number(found[i]) - 1 for i in (1, 3))
        block = Block(int(found[2] or 1), int(found[4] or _LAST_LINE), left, right)
        if block.top <= block.bottom and left <= right:
            return block
    form = "its first and its last cell, as in A6:E8, or A6:E for all rows from the sixth"
    raise CellpopError(f"{path}: the range '{written}' should give {form}")


def cropped(path: Path, text: str, written: str) -> tuple[str, list[str]]:
    """Return a table's text cut down to the range `written`, and phrases on what lay outside.

    The cells that are kept stay on their own line numbers, so that messages point to the file. A
    range is written as A6:E8 or A6:E, and one that is malformed or empty raises `CellpopError`.
    """
    block, lines = _block(path, written), text.split("\n")
    delimiter = delimiter_of("\n".join(lines[block.top - 1 : block.bottom]))
    kept: list[list[str]] = [[] for _ in lines]
    outside, beside = {}, {}
    for line, cells in split(text, delimiter):
        if not block.top <= line <= block.bottom:
            outside[line] = "outside the range"
            continue
        own = cells[block.left : block.right + 1]
        kept[line - 1] = own if any(own) else []
        if len(filled(own)) < len(filled(cells)):
            beside[line] = "beside the range"
    if not any(kept):
        raise CellpopError(f"{path}: the range {written} is empty")
    width = max(map(len, kept))
    kept = [cells + [""] * (width - len(cells)) if cells else [] for cells in kept]
    left_out = [
        *describe_skipped(outside),
        *(f"cells on {phrase}" for phrase in describe_skipped(beside)),
    ]
    return joined(kept, delimiter.strip() or "\t"), left_out


def choices(text: str) -> list[str]:
    """Return a study-file line, `range: ...`, for each block of numbers in a table's text.

    Blocks after the twelfth are only counted, in a last line. The list is empty if there is no
    block, or only one with no row after it.
    """
    rows = cells_of(text)[1]
    blocks = list(blocks_in(rows))
    if not blocks or (len(blocks) == 1 and blocks[0].bottom == rows[-1][0]):
        return []
    lines = [f"range: {b}  # {b.title}" if b.title else f"range: {b}" for b in blocks]
    more = len(lines) - _MOST_SHOWN
    return lines[:_MOST_SHOWN] + [f"# and {more:,} more"] * (more > 0)


def blocks_in(rows: list[Row], left: int = 0) -> Iterator[Block]:
    """Yield the blocks of numbers in some rows, by cutting at blank rows and columns in turn.

    `left` is the number of the column in which the rows' first cells stand.
    """
    title = ""
    for band in _bands(rows):
        used = sorted({i for _, cells in band for i in filled(cells)})
        runs = [[i for _, i in run] for _, run in groupby(enumerate(used), lambda p: p[1] - p[0])]
        if len(runs) > 1:
            for run in runs:
                own = [(line, cells[run[0] : run[-1] + 1]) for line, cells in band]
                yield from blocks_in([row for row in own if any(row[1])], left + run[0])
            continue
        # A title has one cell, or a label and a value above a wider table.
        most = 1 if len(used) < 4 else 2
        heads = next((i for i, row in enumerate(band) if len(filled(row[1])) > most), len(band))
        if heads:
            title = " ".join(filter(None, band[heads - 1][1]))
        body = band[heads:]
        if sum(sum(map(is_value, cells)) > 1 for _, cells in body[:_MOST_SHOWN]) > 1:
            first = min(filled(cells)[0] for _, cells in body)
            yield Block(body[0][0], body[-1][0], left + first, left + used[-1], title)
            title = ""


def _bands(rows: list[Row]) -> Iterator[list[Row]]:
    """Yield runs of adjacent rows. Each ends at a blank line, or where words follow its numbers."""
    band: list[Row] = []
    numbered = False
    for line, cells in rows:
        words = not any(map(is_value, cells)) and sum(not is_missing(cell) for cell in cells) > 1
        if band and (line > band[-1][0] + 1 or (numbered and words)):
            # A title that stands just above the words goes with them.
            moved = int(words and len(filled(band[-1][1])) == 1 and line == band[-1][0] + 1)
            yield band[: len(band) - moved]
            band, numbered = band[len(band) - moved :], False
        band.append((line, cells))
        numbered |= any(map(is_number, cells))
    yield from [band] * bool(band)
