"""Finding the row that holds a table's headings, and the column that a heading or number means."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, zip_longest
from pathlib import Path

from cellpop._data.tables.cells import (
    DELIMITERS,
    Row,
    bare,
    bracket,
    delimiter_of,
    filled,
    is_missing,
    is_number,
    is_value,
    split,
    top_of,
    uncommented,
    without_comments,
)
from cellpop._data.units import is_unit
from cellpop._errors import CellpopError, suggestion
from cellpop._text import plain_name

Choice = str | int | float  # a heading, or a column's number


class HeaderNotFound(CellpopError):
    """No row of the table has the headings that are needed."""


@dataclass(frozen=True)
class WantedColumns:
    """The names of the columns to look for in a table's headings.

    All that are `required` must be there. A `measured` one may have a unit after its name, as in
    `time_h`.
    """

    known: Collection[str]
    required: Collection[str] = ()
    measured: Collection[str] = ()

    def read(self, headings: list[str]) -> list[tuple[str, str]]:
        """Return the name and the unit in each heading, as time and h for `Time (h)`."""
        found = [(self._name(bare(cell)), bracket(cell)) for cell in headings]
        taken = {name for name, _ in found}
        for i, (heading, unit) in enumerate(found):
            parts = re.fullmatch(r"([^\W_]+)[\s_/,]+(.+)", heading)
            if not parts or unit or not is_unit(parts[2]) or heading in self.known:
                continue
            name = self._name(parts[1])
            if name in self.measured and name not in taken:
                found[i] = name, parts[2]
                taken.add(name)
        return found

    @cached_property
    def _spellings(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self.known:
            found.setdefault(name.casefold(), []).append(name)
        return found

    def _name(self, heading: str) -> str:
        alike = self._spellings.get(_folded(heading), [])
        return alike[0] if len(alike) == 1 else plain_name(heading)

    def among(self, headings: list[str]) -> set[str]:
        """Return the known names that are found among some headings."""
        return {name for name, _ in self.read(headings)} & set(self.known)

    def satisfied_by(self, headings: list[str]) -> bool:
        """Return whether some headings hold a known name, and all the required ones."""
        return bool(found := self.among(headings)) and found >= set(self.required)

    def are_units(self, cells: list[str], headings: list[str]) -> bool:
        """Return whether the row of `cells` just below the headings gives their units."""
        pairs = zip(self.read(headings), cells, strict=False)
        own = [cell for (name, _), cell in pairs if name in self.measured]
        words = [cell for cell in own if not is_number(cell)]
        # `1` is how a unit is written for a pure number.
        no_values = all(cell == "1" for cell in own if is_number(cell))
        dashes = "-" in own and set(own) <= {"-", ""}
        return dashes or (no_values and 2 * len(words) > len(own) and any(map(is_unit, words)))


@dataclass(frozen=True)
class Header:
    """A table's row of headings, with a cell for every column. `line` is 0 if the file has none."""

    path: Path
    line: int
    cells: list[str]
    delimiter: str
    wanted: WantedColumns

    @cached_property
    def stems(self) -> list[str]:
        """The headings without their units, each spelt as the study spells it."""
        return [name for name, _ in self.wanted.read(self.cells)]

    @cached_property
    def names(self) -> list[str]:
        """A unique name for each column, which is its heading without the unit if that will do.

        Otherwise it is the whole heading or, if that repeats too, one such as `Q1 #4` for column 4.
        With no heading it is `column 4`.
        """
        stems, whole = Counter(self.stems), Counter(map(_folded, self.cells))
        names = []
        for place, (stem, cell) in enumerate(zip(self.stems, self.cells, strict=True), 1):
            alone = whole[_folded(cell)] == 1
            if not cell:
                names.append(f"column {place}")
            elif stem and (stems[stem] == 1 or (alone and _folded(cell) == stem.casefold())):
                names.append(stem)
            else:
                names.append(cell if alone else f"{cell} #{place}")
        return names

    @cached_property
    def heading(self) -> dict[str, str]:
        """The text to show for each of the `names`: the file's own heading, if that is unique."""
        counts, pairs = Counter(self.cells), zip(self.names, self.cells, strict=True)
        return {name: cell if cell and counts[cell] == 1 else name for name, cell in pairs}

    @cached_property
    def _places(self) -> list[dict[str, list[int]]]:
        """Four mappings from a spelling to the indices of the columns that have it.

        They are by exact heading, and then in lower case by heading, by `names` and by `stems`.
        """
        folded = (map(_folded, own) for own in (self.cells, self.names, self.stems))
        found: list[dict[str, list[int]]] = []
        for spellings in (map(plain_name, self.cells), *folded):
            found.append({})
            for place, spelling in enumerate(spellings):
                found[-1].setdefault(spelling, []).append(place)
        return found

    def find(self, choice: Choice) -> str:
        """Return the name of the column that a heading or a number from 1 chooses.

        An exact heading wins over one in another letter case or with a bracket. Raises
        `HeaderNotFound` if no heading matches, and `CellpopError` if several do or the number is
        out of range.
        """
        if isinstance(choice, int):
            if not 1 <= choice <= len(self.cells):
                cause = f"it has {len(self.cells)} columns, so no column {choice}"
                raise CellpopError(f"{self.path}: {cause}")
            return self.names[choice - 1]
        text = str(choice)
        forms = plain_name(text), _folded(text), _folded(text), _folded(bare(text))
        for asked, offered in zip(forms, self._places, strict=True):
            if places := offered.get(asked):
                if len(places) > 1:
                    raise self._twins(text, places)
                return self.names[places[0]]
        known = [cell for cell in self.cells if cell]
        raise HeaderNotFound(f"{self.path}: no column '{text}'{suggestion(text, known)}")

    def refuse_twins(self, stems: Collection[str]) -> None:
        """Raise `CellpopError` if several columns have one of these headings, units aside.

        They are accepted if just one of them has no unit, as that one is then meant.
        """
        for stem in stems:
            places = [i for i, own in enumerate(self.stems) if own == stem]
            if len(places) > 1 and stem not in self.names:
                raise self._twins(stem, places)

    def _twins(self, name: str, places: list[int]) -> CellpopError:
        which = " and ".join(f"{i + 1} ('{self.cells[i]}')" for i in places[:2])
        remedy = "choose in 'columns', by its number, or its whole heading if that differs"
        if name.casefold() == "sd":
            remedy = "leave 'sd' out of 'columns', and each goes with the column before it"
        return CellpopError(f"{self.place}: two columns are named '{name}', {which}; {remedy}")

    @property
    def place(self) -> str:
        """The file and the line of the headings, for a message."""
        return f"{self.path}:{self.line}" if self.line else str(self.path)


def _folded(text: str) -> str:
    return plain_name(text).casefold()


def find_header(path: Path, text: str, wanted: WantedColumns) -> Header:
    """Return the row with the most of the wanted headings, trying each delimiter in turn.

    Headings in a comment, parted by spaces or spread over two rows are tried next. Raises
    `HeaderNotFound` if no row has a known heading and all the required ones.
    """
    top = top_of(text)
    candidates = [(mark, row) for mark in DELIMITERS for row in without_comments(split(top, mark))]
    if not candidates:
        raise CellpopError(f"{path}: the file is empty")
    delimiter, (line, cells) = max(
        candidates, key=lambda one: (len(wanted.among(one[1][1])), -one[1][0], len(one[1][1]))
    )
    if wanted.satisfied_by(cells):
        # A single column has no delimiter, so a comma in it belongs to a number.
        delimiter = delimiter if len(cells) > 1 else "\t"
    elif found := _header_of_an_array(top, wanted) or _header_of_two_rows(top, wanted):
        delimiter, (line, cells) = found
    else:
        for name in wanted.required:
            if name not in wanted.among(cells):
                raise HeaderNotFound(f"{path}:{line}: no column '{name}' among {', '.join(cells)}")
        first = wanted.read(cells)[0][0]
        if "did you mean" in (hint := suggestion(first, wanted.known)):
            raise HeaderNotFound(f"{path}:{line}: unknown column '{first}'{hint}")
        raise HeaderNotFound(f"{path}: none of its headings is one of {', '.join(wanted.known)}")
    return Header(path, line, cells[: filled(cells)[-1] + 1], delimiter, wanted)


def _header_of_two_rows(top: str, wanted: WantedColumns) -> tuple[str, Row] | None:
    """Return the delimiter and the headings of a table that has them in two rows, or None.

    `top` is the table's first lines. Groups' names stand above their replicates' names, and each
    column is headed by its group's name if it has one. The line number is the upper row's.
    """
    for mark in DELIMITERS:
        for (line, upper), (_, lower) in pairwise(without_comments(split(top, mark))):
            both: list[str] = []
            group = kind = ""
            for above, below in zip_longest(upper, lower, fillvalue=""):
                # A group's name that is not merged reaches over headings such as R1, R2 and R3.
                previous, kind = kind, re.sub(r"\d+", "#", below)
                group = above or (group if kind == previous and "#" in kind else "")
                both.append(group or below)
            if wanted.satisfied_by(both):
                return mark, (line, both)
    return None


def _header_of_an_array(top: str, wanted: WantedColumns) -> tuple[str, Row] | None:
    """Return the delimiter and the headings if those are in a comment or parted by spaces.

    `numpy.savetxt` writes them so. `top` is the table's first lines, and the delimiter is that of
    the numbers, which may differ from the headings'. The result is None if no such row fits.
    """
    marks, needed = DELIMITERS + " ", max(len(wanted.required), 1)
    bodies = {
        mark: [
            row
            for row in without_comments(split(top, mark))
            if sum(map(is_value, row[1])) >= needed
        ]
        for mark in marks
    }
    headers = [row for mark in marks for row in split(uncommented(top), mark)]
    # Of several that fit, the last is the one that stands over the numbers.
    headers.sort(key=lambda row: (len(wanted.among(row[1])), row[0]), reverse=True)
    for line, header in headers:
        for mark, body in bodies.items() if wanted.satisfied_by(header) else ():
            if body and body[0][0] > line and len(body[0][1]) == len(header):
                return mark, (line, header)
    return None


def header_by_numbers(
    path: Path, text: str, wanted: WantedColumns, keys: list[int], values: list[int]
) -> Header | None:
    """Return the header of a table whose columns are chosen by number, or None with no data.

    `keys` numbers the columns of time and place, from 1, and `values` those of the readings. The
    data start at the first row with a value in all `keys` and no word in `values`. The headings are
    the likeliest row above that; with none, they are blank and the header's line is 0.
    """
    delimiter, last = delimiter_of(text), max(*keys, *values, 1)
    rows = split(top_of(text), delimiter)

    def starts(cells: list[str]) -> bool:
        own = [cells[place - 1] for place in (*keys, *values)]
        readings = all(is_value(cell) or is_missing(cell) for cell in own) and any(
            map(is_value, own)
        )
        return readings and all(map(is_value, own[: len(keys)]))

    first = next((row for row in rows if len(row[1]) >= last and starts(row[1])), None)
    if first is None:
        return None
    width = max(filled(first[1])[-1] + 1, last)
    above = [
        (line, cells)
        for line, cells in split(uncommented(top_of(text)), delimiter)
        if line < first[0] and 2 * len(filled(cells)) > len(filled(first[1]))
        if not (keys and all(is_value("".join(cells[key - 1 : key])) for key in keys))
    ]

    def likeness(row: Row) -> tuple[int, ...]:
        words = sum(bool(cell) and not is_value(cell) for cell in row[1])
        units = sum(is_unit(cell.strip("()[]")) for cell in row[1] if not is_value(cell))
        return words, len(wanted.among(row[1])), -units, row[0]

    line, cells = max(above, key=likeness, default=(0, [""]))
    width = max([width, *(i + 1 for i in filled(cells))])
    return Header(path, line, (cells + [""] * width)[:width], delimiter, wanted)
