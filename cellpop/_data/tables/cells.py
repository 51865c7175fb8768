"""Splitting a table's text into rows of cells, and telling what a single cell holds."""

import csv
import io
import re

from cellpop._data.tables.elapsed_times import seconds_of
from cellpop._text import plain_maths

Row = tuple[int, list[str]]  # a line's number and its cells

DELIMITERS = ";\t,|"
# What the plate readers of Tecan and BioTek write for a reading above their range.
SATURATED = frozenset({"over", "ovrflw", "overflow"})
_MISSING = SATURATED | {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "—", "?", "?????"}
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #DIV/0!
_COMMENT_MARK = re.compile(r"(?m)^ *(#(?![A-Z/0]+[!?]?([,;|\t]|$))|%)[#% ]*")
_BRACKET = re.compile(r"\s*[(\[](.*)[)\]]$")
_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?|[(\[][^)\]]*[)\]]')
_TOP_LINES = 200


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell if cell.isascii() else plain_maths(cell)) is not None


def number_of(cell: str) -> float:
    """Return the value of a cell that `is_number`, with a decimal point or a decimal comma."""
    return float(plain_maths(cell).replace(",", "."))


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number or an elapsed time."""
    return is_number(cell) or seconds_of(cell) is not None


def size_of(cell: str) -> float:
    """Return a key to order cells by: a number, an elapsed time in hours, or else 0."""
    return number_of(cell) if is_number(cell) else (seconds_of(cell) or 0.0) / 3600


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or marks a missing reading, as NA and OVER do."""
    return plain_maths(cell).casefold() in _MISSING


def is_comment(cells: list[str]) -> bool:
    """Return whether a row starts with #, other than with a spreadsheet's error such as #N/A."""
    return bool(_COMMENT.match(cells[0]))


def bare(heading: object) -> str:
    """Return a heading without the bracket at its end, as "Time" for "Time (h)"."""
    return _BRACKET.sub("", str(heading))


def bracket(heading: str) -> str:
    """Return the text in the bracket at a heading's end, most often a unit, or ""."""
    return found[1] if (found := _BRACKET.search(heading)) else ""


def top_of(text: str) -> str:
    """Return a table's first 200 lines after any empty ones, which are kept too.

    The headings and the delimiter are looked for among these.
    """
    count = _TOP_LINES + len(text) - len(text.lstrip("\n"))
    return "\n".join(text.split("\n", count)[:count])


def uncommented(text: str) -> str:
    """Return the text with the # or % taken off the start of each comment line."""
    return _COMMENT_MARK.sub("", text)


def split(text: str, delimiter: str) -> list[Row]:
    """Return the rows that are not blank, comments included, each with its line number."""
    if delimiter == " ":
        words = ([word.strip('"') for word in _WORD.findall(line)] for line in text.split("\n"))
        rows = list(enumerate(words, 1))
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, list(map(str.strip, row))) for row in reader]
    return [row for row in rows if any(row[1])]


def joined(rows: list[list[str]], delimiter: str = "\t") -> str:
    """Return rows of cells as the text of a delimited table."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def without_comments(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not is_comment(row[1])]


def delimiter_of(text: str) -> str:
    """Return a table's delimiter: the one that leaves the fewest numbers joined to other cells."""
    top = top_of(text)

    def uncut(mark: str) -> int:
        cells = (cell for _, row in without_comments(split(top, mark)) for cell in row)
        return sum(
            not (is_value(cell) or is_missing(cell)) and _has_numbers(cell) for cell in cells
        )

    return min(",;\t| " if not {*";\t|"} & {*top} else DELIMITERS + " ", key=uncut)


def cells_of(text: str) -> tuple[str, list[Row]]:
    """Return the delimiter of a table, and its rows without the comments."""
    delimiter = delimiter_of(text)
    return delimiter, without_comments(split(text, delimiter))


def _has_numbers(cell: str) -> bool:
    """Return whether a cell is really several, some of them numbers, that were not split apart."""
    parts = re.split(r"[;\t,|]", cell)
    return any(map(is_number, parts)) or all(map(is_value, cell.split()))


def filled(cells: list[str]) -> list[int]:
    """Return the indices of the cells that are not empty."""
    return [i for i, cell in enumerate(cells) if cell]
