"""Recognising a column of times that is headed `t`, and converting elapsed times to numbers."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

from cellpop._config.schema import DataFile
from cellpop._data.tables.cells import is_number, number_of
from cellpop._data.tables.elapsed_times import seconds_of, unit_in
from cellpop._data.tables.sources import Setting
from cellpop._data.tables.table import Table
from cellpop._data.units import is_unit, seconds_in

_DAY = 86400


def with_t_as_time(table: Table, axis: str) -> Table:
    """Return the table with a column `t` or `T` as its `time`, if it has no time yet.

    A column is passed over if it seems to be something else, such as a temperature: it has an
    unknown unit, or it has no unit and is a constant `T` or differs at each position along `axis`.
    """
    for name in ("t", "T") if "time" not in table.columns else ():
        cells = table.cells(name) if name in table.others else []
        unit = dict(table.units).get(name)
        is_elapsed = any(seconds_of(cell) is not None for cell in cells)
        if not is_elapsed and (not any(map(is_number, cells)) or (unit and not is_unit(unit))):
            continue
        one_for_each_place = (
            1 < len(set(cells)) == len(cells) == len(set(table.columns.get(axis, ())))
        )
        if not unit and (one_for_each_place or (name == "T" and len(set(cells)) == 1)):
            continue
        return replace(
            table,
            columns=table.columns | {"time": cells},
            others=tuple(other for other in table.others if other != name),
            units=[("time" if column == name else column, own) for column, own in table.units],
        )
    return table


def with_elapsed_times(table: Table, source: DataFile, setting: Setting) -> Table:
    """Return the table with times such as `25:30:00` converted to numbers.

    The unit is the study's if that is known, else the one that the cells name, else hours. That
    unit is recorded in the table's `units`. Raises `CellpopError` if the column mixes such times
    with plain numbers other than 0, or h:mm with h:mm:ss.
    """
    cells = table.columns.get("time", [])
    seconds = {cell: seconds_of(cell) for cell in dict.fromkeys(cells)}
    clocks = {cell: value for cell, value in seconds.items() if value is not None}
    if not clocks:
        return table
    example, warnings = max(clocks, key=len), []
    for cell in seconds:
        is_short = cell.count(":") == 1 and example.count(":") > 1
        if is_short or (is_number(cell) and number_of(cell)):
            cause = f"'{cell}' is written otherwise than '{example}', so its unit is unknown"
            raise table.error(cells.index(cell), "time", cause)
    stated = dict(table.units).get("time", "").casefold()
    if example.count(":") == 1:
        if stated.startswith("m"):
            clocks = {cell: value / 60 for cell, value in clocks.items()}
        elif not stated.startswith("h"):
            headed = "head the column 'time (h:mm)' or 'time (mm:ss)'"
            warnings.append(f"'{example}' is read as hours and minutes; to be sure, {headed}")
    written = {unit_in(cell) for cell in clocks}
    units = setting.time_unit, written.pop() if len(written) == 1 else "", "h"
    unit, size = next((unit, size) for unit in units if (size := seconds_in(unit)))
    if "time" in source.scale and unit == setting.time_unit:
        warnings.append(
            f"its times are converted to {unit}, and then multiplied by 'scale' as well"
        )
    warnings += _wrapped(table, [clocks.get(cell, 0.0) for cell in cells])
    # With no decimal mark, which would count as the file's own.
    numbers = {cell: f"{value / size * 1e15:.0f}e-15" for cell, value in clocks.items()}
    return replace(
        table,
        columns=table.columns | {"time": [numbers.get(cell, cell) for cell in cells]},
        units=[*(stated for stated in table.units if stated[0] != "time"), ("time", unit)],
        warnings=(*table.warnings, *warnings),
    )


def _wrapped(table: Table, seconds: list[float]) -> Iterator[str]:
    """Warn if clock times seem to have lost their whole days.

    A spreadsheet's usual format shows 25:00:00 as 1:00:00, and a CSV file keeps only that.
    """
    wells = table.columns.get("replicate", [""] * len(seconds))
    rows = zip(table.lines, wells, seconds, strict=True)
    for earlier, (line, well, time) in pairwise(rows) if max(seconds) < _DAY else ():
        if line > earlier[0] and well == earlier[1] and time < earlier[2]:
            yield (
                f"its times fall back at line {line}, as if whole days were lost; give the "
                "time that has elapsed, which a spreadsheet shows in the format [h]:mm:ss"
            )
            return
