"""Comparing the units that data files state with the study's."""

from collections.abc import Iterable, Iterator, Mapping

from cellpop._data.measurements import AXES, Measurements
from cellpop._data.units import same_unit, says_nothing
from cellpop._errors import Key


def unit_conflicts(
    files: Iterable[tuple[Key, Measurements]], units: Mapping[str, str]
) -> Iterator[tuple[Key, str]]:
    """Yield the study key and a warning for each unit in a file that differs from the study's.

    Where the study gives no unit, the first that any file states takes its place.
    """
    expected = {name: (unit, f"units.{name} is") for name, unit in units.items() if unit}
    for key, data in files:
        for column, unit in data.units:
            if says_nothing(unit):
                continue
            quantity = "length" if column in (*AXES, "front") else column
            other, whose = expected.setdefault(quantity, (unit, f"{data.path} gives {column} in"))
            if not same_unit(unit, other):
                conflict = f"{column} is in '{unit}', but {whose} '{other}'"
                yield (
                    key,
                    f"{data.path}: {conflict}; nothing is converted, so give it a 'scale'",
                )
