"""Symbolic derivatives, against finite differences."""

import numpy as np
import pytest

from cellpop._expressions.calculus import derivative
from cellpop._expressions.formula import JUMPS, UNARY, Formula, parse

LAWS = [f"{name}(0.3 * u * v + 0.1)" for name in sorted(UNARY.keys() - JUMPS)] + [
    *("u / v", "u**v", "2**u", "u**2 - v**1", "atan2(u, v)", "min(u, v)", "max(u * u, v)"),
    *("where(u < v, u * v, -u)", "u * (v > 0.77) + floor(3 * v)"),
]


@pytest.mark.parametrize("law", LAWS)
def test_derivatives_agree_with_differences(law):
    u, v = np.random.default_rng(0).uniform(0.1, 1.5, (2, 50))
    formula = parse(law)
    up, down = (formula({"u": u + h, "v": v + 2 * h}) for h in (1e-7, -1e-7))
    slope = Formula(derivative(formula.tree, {"u": 1.0, "v": 2.0}))({"u": u, "v": v})
    np.testing.assert_allclose(slope, (up - down) / 2e-7, rtol=1e-5, atol=1e-7)
