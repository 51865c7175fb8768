"""The names in a study, as they would be printed in a paper. Plain Unicode, for any medium."""

import re

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
_LETTERS = dict(zip(_SMALL.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
_GREEK = _LETTERS | {name.title(): letter.upper() for name, letter in _LETTERS.items()}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def pretty(name: str) -> str:
    """Typeset a name: `beta` is β, `nu_ratio` is ν ratio, and `mu_1` and `mu1` are μ₁.

    Only a symbol, which is a single or Greek letter, takes a subscript: `day_10` is day 10.
    """
    words: list[str] = []
    for part in filter(None, name.split("_")):
        if re.fullmatch("[0-9]+", part) and words and len(words[-1]) == 1 and words[-1].isalpha():
            words[-1] += part.translate(_SUBSCRIPTS)
            continue
        stem = part.rstrip("0123456789")
        if stem in _GREEK:
            part = _GREEK[stem] + part[len(stem) :].translate(_SUBSCRIPTS)
        words.append(part)
    return " ".join(words) or name
