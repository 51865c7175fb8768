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


@pytest.mark.parametrize("law", ["1 / (1 + a**-2)", "1 / (1 + 1 / a**2)"])
@pytest.mark.parametrize("top", [0.0, 2.0])
def test_a_pole_at_an_end_leaves_the_other_side_bounded(law, top):
    with np.errstate(all="ignore"):
        found = interval_bounds(parse(law).tree, {"a": (np.float64(0), np.float64(top))})
    assert found == pytest.approx((0, top**2 / (1 + top**2)))


@pytest.mark.parametrize("ends", [(-2.0, 0.0), (-2.0, -0.0), (-0.0, 2.0), (0.0, 2.0)])
@pytest.mark.parametrize("law", ["1 / a", "a**-1", "a**-2"])
def test_a_zero_of_either_sign_at_an_end_encloses_the_values(law, ends):
    with np.errstate(all="ignore"):
        low, high = interval_bounds(parse(law).tree, {"a": np.array(ends)})
    values = parse(law)({"a": np.linspace(*ends, 1000)[1:-1]})
    assert ((low <= values) & (values <= high)).all()
