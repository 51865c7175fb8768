"""Formatting numbers, durations and names for messages."""

import json
import math
import re
from collections.abc import Sequence


def duration(seconds: float, most: float = 0.0) -> str:
    """Return seconds as a rounded time, such as "3 min", or as a range up to `most`."""
    units = ("days", 86400), ("h", 3600), ("min", 60), ("s", 1)
    ends = (
        next(f"{end / size:,.0f} {unit}" for unit, size in units if end >= 2 * size or size == 1)
        for end in (seconds, max(seconds, most))
    )
    return " to ".join(dict.fromkeys(ends))


def file_size(size: float) -> str:
    """Return bytes in a suitable decimal unit, such as "1.2 MB"."""
    for unit, length in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if size >= length:
            return f"{size / length:,.1f} {unit}"
    return f"{size:.0f} B"


def percent(share: float, *, signed: bool = False, digits: int = 2) -> str:
    """Return a fraction as a percentage with `digits` significant digits, or whole if that takes
    more. A fraction just under 1 gets the digits that tell it from 100%.
    """
    if not math.isfinite(share):
        return "–"
    size = abs(100 * share)
    if 0 < size < 1e-3:
        return "<0.001%"
    if share > 1000:
        return ">100,000%"
    decimals = max(0, digits - 1 - int(f"{size:.{digits - 1}e}".split("e")[1])) if size else 0
    while round(size, decimals) == 100 > size + 1e-4:
        decimals += 1
    text = f"{size:,.{decimals}f}"
    return f"{('−' if share < 0 else '+') * signed}{text}%"


def format_number(value: float | str, digits: int = 4) -> str:
    """Return a parameter's value to `digits` significant digits, or a lattice's name as it is."""
    return value if isinstance(value, str) else f"{value:.{digits}g}"


def particle_noise(weight: float) -> str:
    """Return a clause on how much noisier than cells a particle of `weight` cells is; "" for 1."""
    if weight == 1:
        return ""
    effect, factor = ("noisier", weight) if weight > 1 else ("less noisy", 1 / weight)
    return (
        f"a particle stands for {float(f'{weight:.3g}'):g} cells, so particles are {effect} than "
        f"cells, by a factor of about {float(f'{math.sqrt(factor):.2g}'):g}"
    )


def counted(count: int, noun: str) -> str:
    """Return a count with its noun in the singular or plural, as "1 value" or "1,200 values"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int = 6) -> str:
    """Return the first `most` names joined by commas, with "..." if there are more."""
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def quoted(name: str) -> str:
    """Return a user's name as it must be written in YAML, for lines that are to be copied."""
    plain = re.fullmatch(r"[A-Za-z]\w*", name) and name.lower() not in ("true", "false", "null")
    return name if plain else json.dumps(name, ensure_ascii=False)
