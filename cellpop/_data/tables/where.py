"""The key `where` of a data file, which selects rows by their values."""

from dataclasses import replace

from cellpop._config.schema import DataFile
from cellpop._data.tables.cells import bare, is_number, number_of
from cellpop._data.tables.header import HeaderNotFound
from cellpop._data.tables.table import Table
from cellpop._errors import CellpopError, suggestion
from cellpop._formatting import listed
from cellpop._text import plain_maths


def comparable(cell: str) -> float | str:
    """Return a cell in a form that is equal for any letter case, or any spelling of one number."""
    return number_of(cell) if is_number(cell) else plain_maths(cell).casefold()


def column_for(table: Table, name: str) -> str:
    """Return the name of the column that the key `name` of a source's `where` means.

    The file's own headings come first, and then the names in `table.columns`, such as `replicate`.
    Raises `CellpopError` if it is neither.
    """
    try:
        if table.header:
            return table.header.find(name)
        raise HeaderNotFound
    except HeaderNotFound:
        if (role := bare(name).casefold()) in table.columns:
            return role
    known = [*table.original, *table.columns]
    raise CellpopError(f"{table.path}: where: no column '{name}'{suggestion(name, known)}")


def select_rows(table: Table, source: DataFile) -> Table:
    """Return the table with only the rows that the source's `where` asks for.

    Raises `CellpopError` if a column is unknown, or if no row has one of the values.
    """
    for name, values in source.where.items():
        column = column_for(table, name)
        cells = table.columns[column] if column in table.columns else table.cells(column)
        comparables = {cell: comparable(cell) for cell in dict.fromkeys(cells)}
        for value in (value for value in values if comparable(value) not in comparables.values()):
            there = listed(list(comparables), 12)
            raise CellpopError(
                f"{table.path}: where: no row has {name} = {value}; there are {there}"
            )
        wanted = set(map(comparable, values))
        if "" in comparables and "" not in wanted and cells[0]:
            blank = f"{cells.count(''):,} value(s) have no '{name}', so 'where' leaves them out"
            table = replace(table, warnings=(*table.warnings, blank))
        table = table.only([comparables[cell] in wanted for cell in cells])
    return table
