"""A study's names and numbers as a paper would print them. Plain Unicode, for any medium."""

import math
import re

_SMALL = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma tau upsilon phi chi psi omega"
)
_LETTERS = dict(zip(_SMALL.split(), "αβγδεζηθικλμνξοπρστυφχψω", strict=True))
_GREEK = _LETTERS | {name.title(): letter.upper() for name, letter in _LETTERS.items()}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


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


def power_of_ten(exponent: int) -> str:
    """Return a power of ten in Unicode, such as 10⁻⁵."""
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def number(value: float) -> str:
    """Typeset a number to four figures: 0.25, −3 or 4×10⁻⁵."""
    if value == 0 or 1e-3 <= abs(value) < 1e5 or not math.isfinite(value):
        return f"{float(f'{value:.4g}'):g}".replace("-", "−")
    digits, exponent = f"{value:.3e}".split("e")
    factor = "" if float(digits) == 1 else f"{number(float(digits))}×"
    return factor + power_of_ten(int(exponent))
