"""Which population a label in a data file stands for, alike for a start and for observations."""

from collections.abc import Collection

from cellpop._text import plain_name


def match_label(label: str, names: Collection[str]) -> list[str]:
    """The name that is written just so; or else those that differ only in letter case."""
    if label in names:
        return [label]
    return [name for name in names if _folded(name) == _folded(label)]


def _folded(name: str) -> str:
    return " ".join(plain_name(name).casefold().split())
