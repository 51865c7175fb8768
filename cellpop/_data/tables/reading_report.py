"""Telling the user how a table was read: the warnings, the columns used, and what was left out."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from cellpop._config.schema import DataFile
from cellpop._data.tables.body import COMMENT, describe_skipped
from cellpop._data.tables.cells import SATURATED
from cellpop._data.tables.pooling import is_summary, pooled_groups, summed_groups
from cellpop._data.tables.sources import Part
from cellpop._data.tables.table import Table
from cellpop._data.tables.where import column_for
from cellpop._formatting import counted, listed


def warnings_about(
    table: Table, whole: Table, quantity: str, keys: tuple[list[Any], ...]
) -> Iterator[str]:
    """Yield warnings of rows that may be pooled by mistake, and of saturated readings.

    `table` is what the source's `where` has left of the `whole`, and `quantity` names its measured
    column. `keys` is four lists: its rows' times, places, populations and replicates.
    """
    lines = sorted({*whole.lines, *(n for n, reason in table.skipped.items() if reason == COMMENT)})
    breaks = [line + 1 for line, other in pairwise(lines) if other > line + 1 > min(table.lines)]
    timed = keys[::2] if quantity == "coordinates" else keys
    if breaks:
        rows = list(zip(table.lines, zip(*timed, strict=True), strict=True))
        before = {key for line, key in rows if line < min(breaks)}
        if any(key in before for line, key in rows if line > min(breaks)):
            yield (
                f"the times start again below line {min(breaks)}, so its blocks are pooled; if "
                "they differ in kind, choose one with 'range', as cellpop check lists them"
            )
    if quantity == "coordinates":
        others = {name: table.cells(name) for name in table.others}
        yield from summed_groups(others, list(zip(keys[0], *keys[2:], strict=True)))
        return
    # Each of the file's rows counts once, however many of its columns are read.
    once = list({row: i for i, row in enumerate(table.rows)}.values())
    others = {name: [table.original[name][table.rows[i]] for i in once] for name in table.others}
    yield from pooled_groups(others, *([own[i] for i in once] for own in keys))
    if summaries := list(filter(is_summary, dict.fromkeys(table.columns.get("replicate", [])))):
        yield f"{listed(summaries)} count as replicates; choose the real ones with 'where'"
    cells = zip(table.lines, table.columns[quantity], strict=True)
    if over := [line for line, cell in cells if cell.casefold() in SATURATED]:
        yield (
            f"{len(over):,} reading(s), from {table.noun} {min(over)} on, are over the "
            "instrument's range and count as missing, so the highest values are lacking"
        )


def left_out_of(
    part: Part, whole: Table, table: Table, read: list[str], source: DataFile
) -> Iterator[str]:
    """Yield a phrase for each part of a file that is not used: columns, lines, sheets or values.

    `table` is what `where` has left of the `whole`, and `read` are the roles that are used.
    """
    chosen_by = {column_for(whole, name) for name in source.where}
    heading = table.header.heading if table.header else {}
    unread = [heading[name] for name in table.others if name not in chosen_by]
    unread += [h for role, own in table.headings.items() if role not in read for h in own]
    if unread:
        yield f"the values of {listed([repr(name) for name in unread], 12)}"
    yield from (*describe_skipped(table.skipped), *table.left_out, *part.left_out)
    if source.where:
        yield f"{counted(len(whole.lines) - len(table.lines), 'value')} by 'where'"


def headings_read(table: Table, read: list[str]) -> Iterator[str]:
    """Yield at most one note of where columns came from, such as "time from 'Elapsed'".

    `read` names the table's columns that are used. Those headed by their own names are left out.
    """
    message = [
        f"{role} from {listed([repr(heading) for heading in own])}"
        for role in read
        if (own := table.headings.get(role, [role])) != [role]
    ]
    yield from ["; ".join(message)] * bool(message)


def unmatched_names(part: Part, source: DataFile) -> Iterator[str]:
    """Warn of files or sheets whose names nearly fit the source's pattern, and are not read."""
    if part.missed:
        pattern = f"{source.file}[{source.sheet}]" if source.sheet else source.file
        yield f"{listed(part.missed)}: not read, as the name is not of the form {pattern}"
