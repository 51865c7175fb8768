"""For a table that cannot be read as it is: what was found, and the lines that would read it."""

import re

from cellpop._input.blocks import blocks_in
from cellpop._input.cells import (
    delimiter_of,
    filled,
    is_gap,
    is_value,
    split,
    without_comments,
)
from cellpop._input.groups import is_deviation, is_summary
from cellpop._input.parts import Part, Setting
from cellpop._input.schema import QUANTITIES, DataFile
from cellpop._wording import quoted

_TIME, _PLACE = r"time|elapsed|day|hour|frame|^t$", r"position|distance|^x$"
_OF_THE_INSTRUMENT = re.compile(r"cycle|temp|t ?°|kinetic read", re.I)


def advice(part: Part, source: DataFile, setting: Setting) -> str:
    """The end of a message about headings that were not found."""
    rows = without_comments(split(part.text, delimiter_of(part.text)))
    top = next((block.top for block in blocks_in(rows)), 0)
    body = [(line, cells) for line, cells in rows if line >= top and any(map(is_value, cells))]
    if not body:
        return ""
    margin = min(filled(cells)[0] for _, cells in body)
    labels = [cells[margin] for _, cells in body]
    labelled = all(label and not is_value(label) for label in labels)
    first = body[0][1]
    above = [cells for line, cells in rows if line < body[0][0]]
    headings = max(reversed(above), key=lambda cells: len(filled(cells)), default=[])
    down, across = (
        re.search(f"{_TIME}|{_PLACE}", "\n".join(own), re.I | re.M) for own in (labels, headings)
    )
    is_flat = len(first) > len(body) + 1 and not across
    if labelled and (source.layout == "rows" or down or is_flat):
        return f"{_columns(labels, source, setting)}\n  layout: rows"
    if not all(is_value(cell) or is_gap(cell) for cell in first) and (
        len(filled(first)) > len(filled(headings))
    ):
        headings, first = first, body[:2][-1][1]  # some of the headings are numbers
    if source.layout == "rows" or 2 * len(filled(headings)) <= len(filled(first)):
        count = len(body) if source.layout == "rows" else filled(first)[-1] + 1 - margin
        return _list_of_columns(count, setting)
    pairs = zip(headings, first, strict=False)
    return _columns([h for h, cell in pairs if is_value(cell) or is_gap(cell)], source, setting)


def _list_of_columns(count: int, setting: Setting) -> str:
    if setting.dimensions:
        names = [*setting.axes[: setting.dimensions], *setting.populations, *["remark"] * count]
        more = "\n  quantity: density  # or count; or coordinates, if each row is a cell"
    else:
        names, more = ["time", *["cells"] * count], "  # columns of one name are replicates"
    line = f"columns: [{', '.join(map(quoted, names[:count]))}]"
    return f"; it has no headings, so add lines such as\n  {line}{more}"


def _columns(headings: list[str], source: DataFile, setting: Setting) -> str:
    """An unknown quantity is left for the user to fill in, as a wrong guess would be read."""
    headings = list(filter(None, headings))
    words = {"time": _TIME} | ({setting.axes[0]: _PLACE} if setting.dimensions else {})
    found = {role: h for role in words for h in headings[::-1] if re.search(words[role], h, re.I)}
    rest = [
        quoted(h)
        for h in dict.fromkeys(headings)
        if not (h in found.values() or is_summary(h) or is_deviation(h))
        and not _OF_THE_INSTRUMENT.match(h)
    ]
    line = {role: quoted(heading) for role, heading in found.items()}
    quantity = source.quantity or ("QUANTITY" if setting.dimensions else "cells")
    if quantity != "coordinates":
        line[quantity] = rest[0] if len(rest) == 1 else f"[{', '.join(rest)}]"
    note = "# a list gives replicates"
    if quantity == "QUANTITY":
        note += f"\n  # QUANTITY is one of {', '.join(QUANTITIES)}"
        note += "; if each row is a cell, write quantity: coordinates"
    pairs = ", ".join(f"{role}: {heading}" for role, heading in line.items())
    return f"; name the columns, with a line such as\n  columns: {{{pairs}}}  {note}"
