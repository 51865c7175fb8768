"""Columns that belong together: a group's replicates, and their standard deviations.

A sheet often holds several groups side by side. Columns are pooled as replicates only where their
headings are alike, and a column of deviations is paired unasked only where no other could be meant.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from cellpop._data.tables.body import cells_at
from cellpop._data.tables.cells import Row, bare, is_missing, is_value
from cellpop._data.tables.header import Header
from cellpop._data.tables.pooling import is_deviation, is_summary
from cellpop._errors import CellpopError
from cellpop._formatting import listed

# What tells replicates apart: a well, a number, or one of the first letters by itself.
_REPLICATE_MARK = re.compile(r"(?<![A-Za-z])([A-Za-z]\d+|[A-Ha-h])(?![A-Za-z])|\d+")
_COPY_NUMBER = re.compile(r"[ ._]?\d+$")


def under_merged_heading(header: Header, rows: list[Row], role: str, given: Any) -> Any:
    """Return the columns that an entry of `columns` means, if its heading spans several.

    Those are the replicates, whose subheadings differ only in a number, a well or a letter, or
    failing them the mean. For the role `sd` they are the deviations. Any other entry is unchanged.
    """
    places = [i for i, cell in enumerate(header.cells) if cell == given]
    if len(places) < 2 or places[-1] - places[0] >= len(places):
        return given
    below = next((cells for line, cells in rows if line > header.line), [])
    subheadings = dict(zip(places, cells_at(below, places), strict=True))
    deviations = [place for place in places if is_deviation(subheadings[place])]
    means = [p for p in places if is_summary(subheadings[p]) and p not in deviations]
    alike = defaultdict(list)
    for place in sorted(set(places) - {*means, *deviations}):
        text = subheadings[place]
        is_datum = is_value(text) or is_missing(text)
        alike["" if is_datum else _REPLICATE_MARK.sub("#", text.casefold())].append(place)
    families = [family for family in alike.values() if len(family) > 1]
    if role == "sd" and any(alike.keys() | means):
        families = [deviations] if deviations else []
    elif not families and means:
        families = [means[:1]]
    if len(families) != 1:
        found = listed([f"{place + 1} ('{text}')" for place, text in subheadings.items()], 12)
        cause = f"'{given}' heads the columns {found}, which are not plainly its {role}"
        raise CellpopError(f"{header.place}: {cause}; give all 'columns' by their numbers")
    return [header.names[place] for place in families[0]]


def unheaded_replicates(
    header: Header, rows: list[Row], read: list[str], used: set[str]
) -> Iterator[str]:
    """Warn of unused numbers with no heading, right after one of the quantity's columns, `read`.

    That is how a group's name stands over its replicates if the cells are not merged.
    """
    below = [cells for line, cells in rows if line > header.line][:5]
    names = set(read)
    for place in (i for i, name in enumerate(header.names) if name in names and header.cells[i]):
        group = [place]
        while header.line and not any(cells_at(header.cells, [after := group[-1] + 1])):
            is_read = not used.isdisjoint(header.names[after : after + 1])
            if is_read or not any(is_value(*cells_at(cells, [after])) for cells in below):
                break
            group.append(after)
        if len(group) > 1:
            numbers = [str(i + 1) for i in group]
            yield (
                f"the numbers in column {listed(numbers[1:])}, after '{header.cells[place]}', have "
                "no heading and are not read; if they are its replicates, give all 'columns' by "
                f"their numbers, with [{', '.join(numbers)}] for these"
            )


def unnamed_deviations(
    header: Header, rows: list[Row], read: dict[str, str]
) -> tuple[dict[str, str], list[str]]:
    """Return the columns headed `sd` that go with the quantity's columns, and any warning.

    This serves a study that names none. Both mappings give a column's name by its replicate.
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
        columns = listed([str(place + 1) for place in places])
        cause = f"it is not plain whose deviations are in column {columns}, so none is read"
        return {}, [f"{cause}; name them as 'sd' in 'columns'"]
    if found != ["sd"]:
        return {}, []
    (place,), values = places, {header.names.index(name) for name in read.values()}
    below = [cells for line, cells in rows if line > header.line][:5]
    follows_other_numbers = (
        place - 1 not in values
        and header.names[place - 1] not in header.wanted.known
        and any(is_value(*cells_at(cells, [place - 1])) for cells in below)
    )
    if place > 1 and follows_other_numbers:
        heading, other = header.cells[place], header.cells[place - 1]
        return {"": "sd"}, [f"'{heading}' is read as the deviations, though it follows '{other}'"]
    return {"": "sd"}, []
