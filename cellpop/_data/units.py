"""Parsing units of length, time and density, so that their different spellings can be compared."""

import math
import re
from dataclasses import dataclass

from cellpop._text import plain_maths


@dataclass(frozen=True)
class _Size:
    """A unit as a multiple of powers of the metre and the second."""

    factor: float
    length: int = 0
    time: int = 0


def _metric(short: str, long: str, size: float) -> dict[str, _Size]:
    names = [*short.split(), f"{long}meter", f"{long}metre"]
    return dict.fromkeys(names, _Size(size, length=1))


_WORDS = {
    **_metric("nm", "nano", 1e-9),
    **_metric("μm um mum micron", "micro", 1e-6),
    **_metric("mm", "milli", 1e-3),
    **_metric("cm", "centi", 1e-2),
    **_metric("m", "", 1),
    **{name: _Size(size, length=3) for name, size in (("μl", 1e-9), ("ul", 1e-9), ("ml", 1e-6))},
    **{
        name: _Size(seconds, time=1)
        for names, seconds in (
            ("ms msec millisecond", 1e-3),
            ("s sec second", 1),
            ("min minute", 60),
            ("h hr hour", 3600),
            ("d day", 86400),
            ("wk week", 604800),
            ("yr year", 31557600),
        )
        for name in names.split()
    },
    **dict.fromkeys(("cell", "count", "number", "n", "no", "nuclei", "#"), _Size(1)),
}
# Units with no size of their own, which agree only with themselves.
_UNSIZED = frozenset({"px", "pixel", "frame", "step", "site", "%", "au"})
# Words that say how a value was got, and not what it is measured in.
_REMARK = re.compile(
    r"\b(since|after|post|from)\b.*|\b(mean|average|avg|median|measured|observed|raw|elapsed|in)\b"
)
_FACTOR = re.compile(
    r"[\s*.,]*(?P<per>/|per\b)?\s*(?P<square>sq(?:uare)?\b\.?)?\s*"
    r"(?:x?\s*10\^(?P<decades>[-+]?\d{1,2})|(?P<number>\d+\.?\d*(?:e[-+]?\d{1,2})?)"
    r"|(?P<word>[^\W\d]+|#)\^?(?P<power>[-+]?\d)?)"
)


def is_unit(text: str) -> bool:
    """Return whether a text is a unit that cellpop knows."""
    return _size(text) is not None or _spelling(text) in _UNSIZED


def quantity_of(text: str) -> str | None:
    """Return "time", "length" or "density" for a unit of that kind, and None for any other text."""
    size = _size(text)
    if size is None or not (size.time or size.length):
        return None
    return "time" if size.time else "length" if size.length > 0 else "density"


def seconds_in(text: str) -> float | None:
    """Return the seconds in a unit of time, or None for any other text."""
    size = _size(text)
    return size.factor if size and (size.length, size.time) == (0, 1) else None


def says_nothing(text: str) -> bool:
    """Return whether a heading's bracket holds no unit at all, as with `(mean)` or `[-]`."""
    return not _spelling(text)


def same_unit(one: str, other: str) -> bool:
    """Return whether two texts name the same unit, as `hr` and `h` do."""
    first, second = _size(one), _size(other)
    if first is None or second is None:
        return _spelling(one) == _spelling(other)
    alike = (first.length, first.time) == (second.length, second.time)
    return alike and math.isclose(first.factor, second.factor)


def _plain(text: str) -> str:
    text = plain_maths(text).casefold().replace("**", "^").replace("_", " ")
    text = re.sub(r"[(){}\[\]$\\]", "", re.sub(r"\\mu\s*", "μ", text))
    return _REMARK.sub("", text).strip(" ,.")


def _spelling(text: str) -> str:
    singular = re.sub(r"(?<=\w\w)s\b", "", _plain(text)).replace("pixel", "px")
    return re.sub(r"[\s.^]", "", singular).strip("-—")


def _size(text: str) -> _Size | None:
    """Return a unit's size in metres and seconds, or None if the text is no unit with a size."""
    text, at = _plain(text), 0
    factor, length, time = 1.0, 0, 0
    while at < len(text):
        if not (part := _FACTOR.match(text, at)) or at > 100:
            return None
        if word := part["word"]:
            size = _WORDS.get(word) or _WORDS.get(word.removesuffix("s"))
        else:
            size = _Size(float(part["number"] or f"1e{part['decades']}"))
        if size is None or not 1e-15 < size.factor < 1e15:
            return None
        power = int(part["power"] or 1) * (-1 if part["per"] else 1) * (2 if part["square"] else 1)
        factor *= size.factor**power
        length, time, at = length + size.length * power, time + size.time * power, part.end()
    return _Size(factor, length, time) if text else None
