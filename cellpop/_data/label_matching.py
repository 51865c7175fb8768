"""Matching a label in a data file to the study's populations."""

from collections.abc import Collection

from cellpop._text import plain_name


def match_label(label: str, names: Collection[str]) -> list[str]:
    """List the name that equals `label`, or else all that differ only in case or spacing."""
    if label in names:
        return [label]
    return [name for name in names if _folded(name) == _folded(label)]


def _folded(name: str) -> str:
    return " ".join(plain_name(name).casefold().split())
