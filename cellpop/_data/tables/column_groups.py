"""Columns that belong together: a group's replicates, and their standard deviations.

A sheet often holds several groups side by side. Columns are pooled as replicates only where their
headings are alike, and a column of deviations is paired unasked only where no other could be meant.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice, pairwise
from typing import Any

from cellpop._data.tables.body import cells_at
from cellpop._data.tables.cells import Row, bare, filled, is_missing, is_value
from cellpop._data.tables.header import Header
from cellpop._data.tables.pooling import is_deviation, is_summary
from cellpop._errors import CellpopError
from cellpop._formatting import listed

# What tells replicates apart: a well, a number, or one of the first letters by itself.
_REPLICATE_MARK = re.compile(r"(?<![a-z])(?:[a-z]\d+|[a-h])(?![a-z])|(\d+)")
_MEAN = re.compile(r"mean|average|avg|median", re.I)
_COPY_NUMBER = re.compile(r"[ ._]?\d+$")


def _rows_below(header: Header, rows: list[Row]) -> list[list[str]]:
    return list(islice((cells for line, cells in rows if line > header.line), 5))


def _has_numbers(rows: list[list[str]], place: int) -> bool:
    return any(is_value(*cells_at(cells, [place])) for cells in rows)


def with_groups_merged(header: Header, rows: list[Row]) -> Header:
    """Return the header with each group's name copied over its columns, as if they were merged.

    That is done where the last two or more headings each stand over equally many columns of
    numbers, as in `Time,Control,,,Drug,,`.
    """
    headed, below = filled(header.cells), _rows_below(header, rows)
    width = headed[-1] - headed[-2] if header.line and len(set(headed) - {0}) > 1 else 1
    cells, groups = header.cells + [""] * (width - 1), 0
    for start, end in reversed(list(pairwise([*headed, len(cells)]))):
        if end - start != width or not all(_has_numbers(below, i) for i in range(start, end)):
            break
        cells[start:end], groups = [cells[start]] * width, groups + 1
    return replace(header, cells=cells) if width > 1 and groups > 1 else header


def _replicates(subheadings: dict[int, str]) -> list[list[int]]:
    """Return the lists of two or more column indices whose subheadings look like replicates.

    `subheadings` is by column index. They must be alike but for a well (B2), a letter or a number.
    Numbers may only stay or rise by one, which doses and seeding densities seldom do.
    """
    alike: dict[str, dict[int, list[str]]] = defaultdict(dict)
    for place, text in subheadings.items():
        form = re.sub(r"[^\w#%]|_", "", _REPLICATE_MARK.sub("#", text.casefold()))
        alike[form][place] = _REPLICATE_MARK.findall(text.casefold())

    def counts_up(marks: Sequence[str]) -> bool:
        steps = {int(b) - int(a) for a, b in pairwise(filter(None, marks))}
        return steps <= {0, 1}

    return [
        list(family)
        for family in alike.values()
        if len(family) > 1 and all(map(counts_up, zip(*family.values(), strict=False)))
    ]


def under_merged_heading(
    header: Header, rows: list[Row], role: str, given: Any
) -> tuple[Any, list[str]]:
    """Return the names of the columns to read under the heading `given`, and a list of warnings.

    `given` is the study's entry in `columns` for `role`, which is a quantity or `sd`. Unless it
    heads several adjacent columns, it is returned as it is. Their subheadings decide: the
    replicates are chosen, or the mean if there are none, or for `sd` the standard deviations.
    Raises `CellpopError` if the choice is not plain.
    """
    places = [i for i, cell in enumerate(header.cells) if cell == given]
    if len(places) < 2 or places[-1] - places[0] >= len(places):
        return given, []
    below = next(iter(_rows_below(header, rows)), [])
    # In a row of data, but not in one of subheadings, the column of times has a value too.
    counts = Counter(header.cells)
    single = [i for i, cell in enumerate(header.cells) if not cell or counts[cell] == 1]
    is_data = all(is_value(cell) or is_missing(cell) for cell in cells_at(below, places))
    is_data &= not single or any(map(is_value, cells_at(below, single)))
    subheadings = dict(zip(places, cells_at([] if is_data else below, places), strict=True))
    deviations = [place for place in places if is_deviation(subheadings[place])]
    means = [p for p in places if _MEAN.match(subheadings[p]) and p not in deviations]
    readings = {
        place: text
        for place, text in subheadings.items()
        if not (place in (*means, *deviations) or is_summary(text) or text.casefold() == "n")
    }
    if role == "sd" and len(deviations) < len(places):
        deviations = [place for place in deviations if "%" not in subheadings[place]]
        families = [deviations] if deviations else []
    else:
        families = _replicates(readings or ({} if means else subheadings))
        families = families or ([means[:1]] if means and len(readings) < 2 else [])
    if len(families) != 1:
        found = listed([f"{place + 1} ('{text}')" for place, text in subheadings.items()], 12)
        cause = f"'{given}' heads the columns {found}, which are not plainly its {role}"
        raise CellpopError(f"{header.place}: {cause}; give all 'columns' by their numbers")
    others = [f"'{text}'" for place, text in readings.items() if place not in families[0]]
    warning = f"under '{given}', {listed(others)} is not read, as it is not headed as a replicate"
    chosen = [header.names[place] for place in families[0]]
    return chosen, [warning] if others and role != "sd" else []


def unheaded_replicates(
    header: Header, rows: list[Row], read: list[str], used: set[str]
) -> Iterator[str]:
    """Yield a warning for unread columns of numbers with no heading, right after one in `read`.

    They may be replicates under a heading that was not merged. `read` names the columns of the
    measured quantity, and `used` names all columns that are read.
    """
    below = _rows_below(header, rows)
    names = set(read)
    for place in (i for i, name in enumerate(header.names) if name in names and header.cells[i]):
        group = [place]
        while header.line and not any(cells_at(header.cells, [after := group[-1] + 1])):
            is_read = not used.isdisjoint(header.names[after : after + 1])
            if is_read or not _has_numbers(below, after):
                break
            group.append(after)
        if len(group) > 1:
            numbers = listed([str(i + 1) for i in group[1:]])
            yield (
                f"the numbers in column {numbers}, after '{header.cells[place]}', are not read; "
                "if they are of that group, repeat or merge its heading over them"
            )


def unnamed_deviations(
    header: Header, rows: list[Row], read: dict[str, str]
) -> tuple[dict[str, str], list[str]]:
    """Return the columns headed `sd` that go with the measured columns, and a list of warnings.

    This serves a study whose `columns` has no `sd`. `read` maps a replicate's label to the name of
    its measured column, and the result maps it to that of its standard deviations. A lone `sd` has
    the label "". The result is empty if there is none, or if the pairing is in doubt.
    """
    places = [
        i for i, cell in enumerate(header.cells) if _COPY_NUMBER.sub("", bare(cell)).lower() == "sd"
    ]
    found = [header.names[place] for place in places]
    if not found:
        return {}, []
    if len(found) > 1 or (len(read) > 1 and _COPY_NUMBER.search(header.cells[places[0]])):
        own, theirs = (
            [_COPY_NUMBER.findall(header.heading[name]) for name in names]
            for names in (found, read.values())
        )
        if own == theirs and all(own):
            return dict(zip(read, found, strict=True)), []
        beside = [header.names.index(name) + 1 for name in read.values()]
        alternate = places[0] > 1 and all(b - a > 1 for a, b in pairwise(places))
        if beside and set(beside) <= set(places) and alternate:
            return {key: header.names[i] for key, i in zip(read, beside, strict=True)}, []
        columns = listed([str(place + 1) for place in places])
        cause = f"it is not plain whose deviations are in column {columns}, so none is read"
        return {}, [f"{cause}; name them as 'sd' in 'columns'"]
    if found != ["sd"]:
        return {}, []
    (place,), values = places, {header.names.index(name) for name in read.values()}
    follows_other_numbers = (
        place - 1 not in values
        and header.names[place - 1] not in header.wanted.known
        and _has_numbers(_rows_below(header, rows), place - 1)
    )
    if place > 1 and follows_other_numbers:
        heading, other = header.cells[place], header.cells[place - 1]
        return {"": "sd"}, [f"'{heading}' is read as the deviations, though it follows '{other}'"]
    return {"": "sd"}, []
