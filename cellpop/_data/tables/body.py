"""Sorting the lines below a table's headings into data and lines that are skipped, with reasons."""

from collections.abc import Collection, Mapping
from itertools import groupby

from cellpop._config.schema import QUANTITIES
from cellpop._data.measurements import AXES
from cellpop._data.tables.cells import (
    SATURATED,
    Row,
    bracket,
    is_comment,
    is_missing,
    is_number,
    is_value,
    number_of,
    uncommented,
)
from cellpop._data.tables.elapsed_times import seconds_of
from cellpop._data.tables.header import Header
from cellpop._data.tables.pooling import is_deviation
from cellpop._data.units import is_unit
from cellpop._formatting import counted, listed

_MOST_HEADING_ROWS = 4
COMMENT, NO_NUMBERS, SUBHEADINGS = "as comments", "with no numbers", "with further headings"


def describe_skipped(skipped: Mapping[int, str], noun: str = "line") -> list[str]:
    """Return a phrase for each reason to skip lines, as "3 lines above the headings (1 to 3)".

    `skipped` maps a line's number to the reason, and `noun` takes the place of "line".
    """
    by_reason: dict[str, list[int]] = {}
    for line in sorted(skipped):
        by_reason.setdefault(skipped[line], []).append(line)
    return [
        f"{counted(len(lines), noun)} {reason} ({_spans(lines)})"
        for reason, lines in by_reason.items()
    ]


def _spans(lines: list[int]) -> str:
    runs = [list(run) for _, run in groupby(enumerate(lines), lambda one: one[1] - one[0])]
    return listed([" to ".join(dict.fromkeys(str(run[i][1]) for i in (0, -1))) for run in runs])


def _is_nothing(cell: str) -> bool:
    return is_missing(cell) or (is_number(cell) and number_of(cell) == 0)


def cells_at(cells: list[str], places: list[int]) -> list[str]:
    """Return the cells in some columns of a row, with "" for those beyond its end."""
    return [cells[i] if i < len(cells) else "" for i in places]


class Body:
    """A filter for a table's rows that records each row it drops, with the reason, in `skipped`.

    `roles` gives the names of the columns that hold the time, each axis and the quantity. Units
    that are found on the way are collected in `units`.
    """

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
        self.warnings: list[str] = []

    def _without(self, rows: list[Row], reasons: Mapping[int, str]) -> list[Row]:
        self.skipped |= reasons
        return [row for row in rows if row[0] not in reasons]

    def _check_for_errors(self, line: int, headings: list[str]) -> None:
        for cell in filter(is_deviation, cells_at(headings, self.values)):
            self.warnings.append(f"'{cell}' on line {line} heads a column that is read as values")

    def below_the_headings(self, rows: list[Row]) -> list[Row]:
        """Return the rows below the headings, without repeats of them or a row of units.

        The units of such a row are added to `units`.
        """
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
        self._check_for_errors(*rows[0])
        self.units += zip(header.names, (bracket(unit) or unit for unit in units), strict=False)
        return self._without(rows, {line: "of units" for line, cells in rows if cells == first})

    def inside_the_table(self, rows: list[Row]) -> list[Row]:
        """Return a sheet's rows cut to the width of the headings, noting any cells beside them."""
        beside = {line: "beside the table" for line, cells in rows if any(cells[self.width :])}
        self.left_out += [f"cells on {text}" for text in describe_skipped(beside)]
        return [(line, cells[: self.width]) for line, cells in rows if any(cells[: self.width])]

    def without_comments(self, rows: list[Row]) -> list[Row]:
        """Drop the comment rows. A row such as `#7,0,50` is data if `#7` is a label."""
        comments = {}
        is_labelled = 0 not in self.numeric and self.header.stems[0] not in ("t", "T")
        for line, cells in (row for row in rows if is_comment(row[1])):
            fits = is_labelled and len(cells) >= self.width and not any(cells[self.width :])
            fits = fits and all(map(is_value, cells_at(cells, self.keys)))
            fits = fits and all(is_value(c) or is_missing(c) for c in cells_at(cells, self.values))
            fits = fits and any(map(is_value, cells_at(cells, self.numeric)))
            if not fits or cells[0].split(" ")[0] == "#":
                comments[line] = COMMENT
            if fits and not cells[0][1:].isdigit() and not self.warnings:
                taken = "left out as a comment" if line in comments else "read as data"
                rule = "a comment has a space after its #, and a label has none"
                self.warnings.append(f"line {line}, which starts '{cells[0]}', is {taken}; {rule}")
        return self._without(rows, comments)

    def without_further_headings(self, rows: list[Row]) -> list[Row]:
        """Return the rows without up to four leading ones that hold more headings or units.

        Any units in them are added to `units`.
        """
        further = {}
        for line, cells in rows[: min(_MOST_HEADING_ROWS, len(rows) - 1)]:
            own = cells_at(cells, self.numeric)
            keys, headings = (cells_at(row, self.keys) for row in (cells, self.header.cells))
            has_headings = any(keys) and keys == headings  # above replicates called 1, 2 and 3
            numbers = cells_at(cells, self.values)
            has_headings |= bool(keys) and not any(keys) and numbers[:2] == ["1", "2"]
            if not has_headings and (any(map(is_value, own)) or all(map(is_missing, own))):
                break
            further[line] = SUBHEADINGS
            self._check_for_errors(line, cells)
            written = zip(self.header.names, (cell.strip("()[]") for cell in cells), strict=False)
            self.units += [(name, unit) for name, unit in written if is_unit(unit) and unit[1:]]
        return self._without(rows, further)

    def up_to_the_last_reading(self, rows: list[Row]) -> list[Row]:
        """Return the rows without trailing notes, or trailing rows that hold no reading.

        An instrument that is stopped early writes such rows. If no row would be left, all are kept.
        In a table with several columns of readings, a short last row is padded, with a warning.
        """
        tail = {}
        for line, cells in reversed(rows):
            keys, values = cells_at(cells, self.keys), cells_at(cells, self.values)
            is_a_note = not any(map(is_value, keys + values))
            # A gap at a place stays, so that a profile that ends in gaps is known to.
            is_unread = all(
                is_missing(cell) and cell.casefold() not in SATURATED for cell in values
            )
            is_unread &= not any(map(is_value, cells_at(cells, self.places)))
            # Some readers pad with zeros, in the time too.
            is_unread |= list(map(seconds_of, keys)) == [0] and all(map(_is_nothing, values))
            if not (is_a_note or (is_unread and values)):
                break
            tail[line] = "after the last reading"
        if len(tail) == len(rows):
            return rows
        *rows, (line, last) = self._without(rows, tail)
        if len(last) < self.width and rows and len(self.values) > 1:
            self.warnings.append(f"line {line} stops short, so the rest of it counts as missing")
            last = last + [""] * (self.width - len(last))
        return [*rows, (line, last)]
