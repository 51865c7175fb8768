"""Interval bounds on formulas, against their values at points."""

import numpy as np
import pytest

from cellpop._expressions.formula import UNARY, parse
from cellpop._expressions.interval import interval_bounds

LAWS = [
    *(f"{name}(a)" for name in UNARY),
    *(f"a {sign} b" for sign in ("+", "-", "*", "/", "<", "<=", "==", "!=", "and", "or")),
    *("abs(a)**b", "a**2", "a**3", "a**-2", "a**0.5", "2**a", "min(a, b)", "max(a, b)"),
    *("atan2(a, b)", "where(a > 0, b, 7)", "where(floor(a), b, a)", "floor(a) == floor(b)"),
]


@pytest.mark.parametrize("law", LAWS)
def test_every_value_is_enclosed_and_a_point_has_no_slack(law):
    rng, formula = np.random.default_rng(0), parse(law)
    lows, widths = rng.normal(0, 2, (2, 500)), rng.exponential(1, (2, 500))
    inside = lows[:, None] + widths[:, None] * rng.random((2, 200, 500))
    with np.errstate(all="ignore"):
        ranges = {"a": (lows[0], lows[0] + widths[0]), "b": (lows[1], lows[1] + widths[1])}
        low, high = interval_bounds(formula.tree, ranges)
        points = interval_bounds(formula.tree, {"a": (lows[0], lows[0]), "b": (lows[1], lows[1])})
    values = formula({"a": inside[0], "b": inside[1]})
    assert (np.isnan(values) | ((low <= values) & (values <= high))).all()
    exact = formula({"a": lows[0], "b": lows[1]})
    for end in points:
        np.testing.assert_allclose(end[np.isfinite(exact)], exact[np.isfinite(exact)])
