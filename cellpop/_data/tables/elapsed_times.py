"""Elapsed times as instruments and spreadsheets write them, such as `25:30:00` or `900s`."""

import datetime
import re

from cellpop._data.units import seconds_in

_SECONDS = r"(?P<s>[0-5]?\d(?:[.,]\d+)?)"
_FORMS = (
    # Days come first in 1.02:00:00 (.NET), 1:02:00:00 and "1 days 02:00:00" (pandas).
    re.compile(rf"(?:(?P<d>\d+)(?:[.:]| days?,? ))?(?P<h>\d+):(?P<m>[0-5]\d):{_SECONDS}"),
    re.compile(r"(?P<h>\d+):(?P<m>[0-5]\d)"),
    re.compile(rf"PT(?P<h>\d+)H(?P<m>\d\d)M{_SECONDS}S"),  # OpenDocument
    re.compile(r"(?P<d>\d+)d ?(?P<h>\d+)h(?: ?(?P<m>\d+)m)?"),  # Incucyte
)
_WITH_A_UNIT = re.compile(
    r"(?:(?P<before>[A-Za-z]{3,7}) ?)?(\d+(?:[.,]\d+)?) ?(?(before)|(?P<after>[a-z]{1,7}))"
)
_SIZES = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_DAY_ZERO = datetime.datetime(1899, 12, 31)


def seconds_of(cell: str) -> float | None:
    """Return an elapsed time in seconds, or None for any other cell. `1:30` is h:mm."""
    for form in _FORMS if ":" in cell or "d" in cell or cell.startswith("PT") else ():
        if found := form.fullmatch(cell):
            parts = found.groupdict("0").items()
            return sum(_SIZES[name] * float(text.replace(",", ".")) for name, text in parts)
    if (found := _WITH_A_UNIT.fullmatch(cell)) and (size := seconds_in(unit_in(cell))):
        return size * float(found[2].replace(",", "."))
    return None


def unit_in(cell: str) -> str:
    """Return the unit's word in a time such as `12 h` or `Day 3`, or "" for any other cell."""
    found = _WITH_A_UNIT.fullmatch(cell)
    return (found["before"] or found["after"]) if found else ""


def as_elapsed(value: datetime.date | datetime.time | datetime.timedelta) -> str:
    """Return a workbook's time as text of the form h:mm:ss.

    Excel stores a time past 24 hours as a date in 1900. Later dates are returned as dates.
    """
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_DAY_ZERO, value)
    if isinstance(value, datetime.date):
        if value.year > 1900:
            return str(value)
        # Excel counts a 29 February in that year.
        leap = datetime.timedelta(days=value.year == 1900 and value.month > 2)
        value = datetime.datetime.fromisoformat(value.isoformat()) - _DAY_ZERO + leap
    minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
    return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}".removesuffix(".000")
