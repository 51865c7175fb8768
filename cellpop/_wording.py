"""Quantities as messages give them."""

import math


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"


def percent(share: float, *, signed: bool = False) -> str:
    """To two digits, or to the nearest whole per cent from 100%."""
    if not math.isfinite(share):
        return "–"
    size = abs(100 * share)
    text = f"{size:,.0f}" if size >= 99.5 else "<0.001" if 0 < size < 1e-3 else f"{size:.2g}"
    return f"{('−' if share < 0 else '+') * signed}{text}%"
