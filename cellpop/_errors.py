"""Errors and warnings that users are meant to read."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches

Key = tuple[str | int, ...]


class CellpopError(ValueError):
    """Raised for bad input, or a run that cannot go on. Its text names the place and cause."""


class CellpopWarning(UserWarning):
    """Warns of doubtful input, or of a result that is less accurate than it should be."""


def warn(texts: Iterable[str]) -> None:
    """Issue each text as a `CellpopWarning`, attributed to the caller of a public function."""
    for text in texts:
        warnings.warn(text, CellpopWarning, stacklevel=3)


class EntryError(CellpopError):
    """An error at one key of a study, from code that knows neither the file nor the line."""

    def __init__(self, key: Key, cause: str) -> None:
        super().__init__(cause)
        self.key = key

    def __reduce__(self) -> tuple[type, tuple[Key, str]]:
        return EntryError, (self.key, str(self))


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return the end of a message about an unknown word: the nearest choice, or all of them."""
    names = list(choices)
    folded = {name.casefold(): name for name in names}
    if close := get_close_matches(word.casefold(), folded, n=1):
        return f"; did you mean '{folded[close[0]]}'?"
    return f"; known here: {', '.join(names)}" if names else ""
