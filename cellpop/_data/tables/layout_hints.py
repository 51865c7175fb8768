"""Suggesting the study-file lines that would read a table whose headings were not recognised."""

import json
import re
from typing import Any

from cellpop._config.schema import QUANTITIES, DataFile
from cellpop._data.tables.blocks import blocks_in
from cellpop._data.tables.cells import (
    bare,
    cells_of,
    filled,
    is_missing,
    is_number,
    is_value,
    number_of,
)
from cellpop._data.tables.column_roles import choices_in
from cellpop._data.tables.elapsed_times import seconds_of
from cellpop._data.tables.pooling import TIME_WORDS, is_deviation, is_summary
from cellpop._data.tables.sources import Part, Setting
from cellpop._formatting import quoted

_PLACE = r"position|distance|^x$"
_WELL = re.compile(r"(?<![A-Za-z])[A-P]\d\d?\b|\d+")
_OF_THE_INSTRUMENT = re.compile(r"cycle|temp|t ?°|kinetic read", re.I)


def advice(part: Part, source: DataFile, setting: Setting) -> str:
    """Return the end of an error message that suggests `columns` and `layout`, or "" if none would
    help.
    """
    rows = cells_of(part.text)[1]
    top = next((block.top for block in blocks_in(rows)), 0)
    body = [(line, cells) for line, cells in rows if line >= top and any(map(is_value, cells))]
    if not body or isinstance(source.columns, list):
        return ""
    margin = min(filled(cells)[0] for _, cells in body)
    # The last of the columns of words names the rows; any before it hold groups.
    start = min(next(i for i, cell in enumerate(own) if is_value(cell)) for _, own in body)
    labels = [cells[max(margin, start - 1)] for _, cells in body]
    labelled = all(label and not is_value(label) for label in labels)
    first = body[0][1]
    above = [cells for line, cells in rows if line < body[0][0]]
    headings = max(reversed(above), key=lambda cells: len(filled(cells)), default=[])
    down, across = (
        re.search(f"{TIME_WORDS}|{_PLACE}", "\n".join(own), re.I | re.M)
        for own in (labels, headings)
    )
    is_flat = len(first) > len(body) + 1 and not across
    # With no domain, a first row of rising numbers after a label can only hold the times.
    along = [number_of(cell) for cell in first if is_number(cell)]
    is_flat |= not (above or setting.dimensions) and len(along) > 1 and along == sorted(set(along))
    if labelled and (source.layout == "rows" or down or is_flat):
        timed = labels[0] if len(filled(headings)) < len(filled(first)) else ""
        message = _columns(labels, source, setting, timed)
        return message if source.layout == "rows" else f"{message}\n  layout: rows"
    if not all(is_value(cell) or is_missing(cell) for cell in first) and (
        len(filled(first)) > len(filled(headings))
    ):
        headings, first = first, body[:2][-1][1]  # some of the headings are numbers
    has_groups = len(filled(headings)) > 2 and len(headings) >= len(filled(first))
    if source.layout == "rows" or (
        2 * len(filled(headings)) <= len(filled(first)) and not has_groups
    ):
        count = filled(first)[-1] + 1 - margin
        if source.layout == "rows" or (len(along) > len(body) and along == sorted(set(along))):
            return f"{_list_of_columns(len(body), setting)}\n  layout: rows"
        return _list_of_columns(count, setting)
    pairs = zip(headings, first, strict=False)
    return _columns([h for h, cell in pairs if is_value(cell) or is_missing(cell)], source, setting)


def _list_of_columns(count: int, setting: Setting) -> str:
    """Return the end of an error message that suggests names for `count` unheaded columns."""
    if setting.dimensions:
        names = [*setting.axes[: setting.dimensions], *setting.populations, *["remark"] * count]
        more = "\n  quantity: density  # or count; or coordinates, if each row is a cell"
    else:
        names, more = ["time", *["cells"] * count], "  # columns of one name are replicates"
    line = f"columns: [{', '.join(map(quoted, names[:count]))}]"
    return f"; it has no headings, so add lines such as\n  {line}{more}"


def _columns(headings: list[str], source: DataFile, setting: Setting, first: str = "") -> str:
    """Return the end of an error message that suggests a `columns` mapping for these headings.

    An unknown quantity is left for the user to fill in, as a wrong guess would be read. `first` is
    the heading to take for the times if none speaks of them. The result is "" if the study names
    the quantity's columns, and either one is misspelt or there is nothing to add.
    """
    headings = list(dict.fromkeys(filter(None, headings)))
    words = {"time": TIME_WORDS} | ({setting.axes[0]: _PLACE} if setting.dimensions else {})
    found = {role: h for role in words for h in headings[::-1] if re.search(words[role], h, re.I)}
    found = found or ({"time": first} if first and not setting.dimensions else {})
    line, note = {role: quoted(heading) for role, heading in found.items()}, ""
    given: dict[Any, Any] = source.columns if isinstance(source.columns, dict) else {}
    quantity = source.quantity or ("QUANTITY" if setting.dimensions else "cells")
    if set(given) & set(QUANTITIES):
        asked = choices_in(given)
        known = {bare(heading).casefold() for heading in headings}
        unknown = any(isinstance(h, str) and bare(h).casefold() not in known for h in asked)
        if unknown or set(line) <= set(given):
            return ""  # a heading is misspelt, and the message lists the right ones
        line |= {role: json.dumps(own, ensure_ascii=False) for role, own in given.items()}
    elif quantity != "coordinates":
        rest = [
            h
            for h in headings
            if not (h in found.values() or is_summary(h) or is_deviation(h))
            and not _OF_THE_INSTRUMENT.match(h)
        ]
        if means := [h for h in headings if h.casefold() in ("mean", "average")]:
            rest = [h for h in rest if h.casefold() != "n"] or means
        if any(seconds_of(heading) is not None for heading in rest):
            return ""  # headings such as `12 h` are times, which must not be pooled
        # Only headings that differ in no more than a well or a number are surely replicates.
        alike = [quoted(h) for h in rest if _WELL.sub("", h) == _WELL.sub("", rest[0])]
        line[quantity] = alike[0] if len(alike) == 1 else f"[{', '.join(alike)}]"
        note = "  # a list is pooled as replicates; for groups, see 'conditions'"
    if "QUANTITY" in line:
        note += f"\n  # QUANTITY is one of {', '.join(QUANTITIES)}"
        note += "; if each row is a cell, write quantity: coordinates"
    pairs = ", ".join(f"{role}: {heading}" for role, heading in line.items())
    return f"; name the columns, with a line such as\n  columns: {{{pairs}}}{note}"
