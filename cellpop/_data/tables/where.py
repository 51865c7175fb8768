"""The key `where` of a data file, which selects rows by their values."""

from dataclasses import replace
from itertools import compress

from cellpop._config.schema import QUANTITIES, DataFile
from cellpop._data.measurements import AXES
from cellpop._data.tables.cells import bare, is_number, number_of
from cellpop._data.tables.header import HeaderNotFound
from cellpop._data.tables.table import Table
from cellpop._errors import CellpopError, suggestion
from cellpop._formatting import counted, listed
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
    columns = {name: column_for(table, name) for name in source.where}
    for name, column in columns.items():
        if column not in table.columns and table.cells(column) == table.columns.get("population"):
            columns[name] = "population"
    # The population comes last, so that only the wells that the other keys choose can be empty.
    for name, column in sorted(columns.items(), key=lambda pair: pair[1] == "population"):
        values = source.where[name]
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
        is_kept = [comparables[cell] in wanted for cell in cells]
        table = _chosen(table, is_kept, column, source)
    return table


def _chosen(table: Table, is_kept: list[bool], column: str, source: DataFile) -> Table:
    """Return the table with only these rows, minding the images that are then left with none.

    An image is a replicate at one time. If `absent` adds zeros, one that has only other
    populations keeps a row that says that it is empty. Any other choice among the cells of
    images gets a warning, if it empties some.
    """
    lists_cells = source.quantity == "coordinates"
    if not (source.adds_zeros or (lists_cells and source.absent is None)):
        return table.only(is_kept)
    labels = (table.columns.get(role, [""] * len(is_kept)) for role in ("time", "replicate"))
    images = [tuple(map(comparable, image)) for image in zip(*labels, strict=True)]
    kept = set(compress(images, is_kept))
    dropped = {image: row for row, image in enumerate(images) if not is_kept[row]}
    emptied = {row for image, row in dropped.items() if image not in kept}
    if source.adds_zeros and column == "population":
        empty = dict.fromkeys(AXES, "") if lists_cells else dict.fromkeys((*QUANTITIES, "sd"), "0")
        empty[column] = table.columns[column][is_kept.index(True)]
        marked = {
            role: [empty[role] if row in emptied else cell for row, cell in enumerate(cells)]
            for role, cells in table.columns.items()
            if role in empty
        }
        table = replace(table, columns=table.columns | marked)
        return table.only([keep or row in emptied for row, keep in enumerate(is_kept)])
    if 0 < len(emptied) < len(dropped):
        warning = (
            f"'where' on '{column}' leaves no row of {counted(len(emptied), 'image')} (a replicate "
            "at one time). To count them as empty, read that column as 'population', and set "
            "'absent: empty_bins'"
        )
        table = replace(table, warnings=(*table.warnings, warning))
    return table.only(is_kept)
