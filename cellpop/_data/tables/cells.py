"""A table's text cut into rows of cells, and what a single cell can hold."""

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
    """The value of a cell that `is_number`, with either decimal mark."""
    return float(plain_maths(cell).replace(",", "."))


def is_value(cell: str) -> bool:
    """Whether it is a number or an elapsed time."""
    return is_number(cell) or seconds_of(cell) is not None


def size_of(cell: str) -> float:
    """A number, or an elapsed time in hours, for putting cells in order; 0 for any other cell."""
    return number_of(cell) if is_number(cell) else (seconds_of(cell) or 0.0) / 3600


def is_missing(cell: str) -> bool:
    return plain_maths(cell).casefold() in _MISSING


def is_comment(cells: list[str]) -> bool:
    return bool(_COMMENT.match(cells[0]))


def bare(heading: object) -> str:
    """A heading without the bracket at its end."""
    return _BRACKET.sub("", str(heading))


def bracket(heading: str) -> str:
    """What stands in the bracket at a heading's end, which is most often a unit."""
    return found[1] if (found := _BRACKET.search(heading)) else ""


def top_of(text: str) -> str:
    """The first lines, among which the headings and the delimiter are looked for."""
    count = _TOP_LINES + len(text) - len(text.lstrip("\n"))
    return "\n".join(text.split("\n", count)[:count])


def uncommented(text: str) -> str:
    return _COMMENT_MARK.sub("", text)


def split(text: str, delimiter: str) -> list[Row]:
    """The rows that are not blank, comments included."""
    if delimiter == " ":
        words = ([word.strip('"') for word in _WORD.findall(line)] for line in text.split("\n"))
        rows = list(enumerate(words, 1))
    else:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, list(map(str.strip, row))) for row in reader]
    return [row for row in rows if any(row[1])]


def joined(rows: list[list[str]], delimiter: str = "\t") -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()


def without_comments(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not is_comment(row[1])]


def delimiter_of(text: str) -> str:
    """The one that leaves the fewest numbers joined to other cells."""
    top = top_of(text)

    def uncut(mark: str) -> int:
        cells = (cell for _, row in without_comments(split(top, mark)) for cell in row)
        return sum(
            not (is_value(cell) or is_missing(cell)) and _has_numbers(cell) for cell in cells
        )

    return min(",;\t| " if not {*";\t|"} & {*top} else DELIMITERS + " ", key=uncut)


def cells_of(text: str) -> tuple[str, list[Row]]:
    """The delimiter of a table, and its rows without the comments."""
    delimiter = delimiter_of(text)
    return delimiter, without_comments(split(text, delimiter))


def _has_numbers(cell: str) -> bool:
    """Whether it is several cells, of which some are numbers, that were not cut apart."""
    parts = re.split(r"[;\t,|]", cell)
    return any(map(is_number, parts)) or all(map(is_value, cell.split()))


def filled(cells: list[str]) -> list[int]:
    """The places of the cells that are not empty."""
    return [i for i, cell in enumerate(cells) if cell]
