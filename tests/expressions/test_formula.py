"""The parsing, evaluation and printing of formulas, and the refusal of bad ones."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellpop import CellpopError
from cellpop._expressions.formula import parse


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 + 3 * 4", 14),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 * 3^2", 18),
        ("4 × 10⁻⁶", 4e-6),
        ("−2·π", -2 * math.pi),
        ("lambda * β + µ", 2 * 3 + 5),
        ("where(1 < β < 3, 1, 7)", 7),
        ("where(1 < β ≤ 3 and not lambda > 2, 1, 7)", 1),
        ("(β > 1) + (β > 2)", 2),
        ("max(1, β, 2) - min(4, lambda)", 1),
        ("arctan(1) * 4 + ln(1)", math.pi),
    ],
)
def test_values(text, expected):
    assert parse(text)({"lambda": 2.0, "β": 3.0, "μ": 5.0}) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os')", "not allowed"),
        ("x.real", "not allowed"),
        ("[1][0]", "not allowed"),
        ("open(1)", "unknown function"),
        ("epx(1)", "did you mean 'exp'"),
        ("exp(1)(2)", "only arithmetic"),
        ("exp(*x)", "only arithmetic"),
        ("2 x", "is missing before"),
        ("2(x)", "is missing between"),
        ("1,5", "decimals with a point"),
        ("(1", "brackets"),
        ("exp(1, 2)", "takes 1"),
        ("(" * 200 + "1" + ")" * 200, "nests deeper"),
        ("-" * 1500 + "x", "nests deeper|cannot read"),
        ("x+" * 2000 + "1", "longer than"),
        ("1 < (" * 40 + "x" + ") < 2" * 40, "another comparison"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(CellpopError, match=cause):
        parse(text)


def test_a_tower_of_powers_overflows_at_once():
    assert parse("9**9**9**9").tree == math.inf


LEAVES = st.one_of(st.just("x"), st.integers(1, 9).map(lambda n: f"{n}.5"))
EXPRESSIONS = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*"), inner).map(" ".join),
        st.tuples(inner, LEAVES).map(" / ".join),
        st.tuples(st.sampled_from(["", "-", "abs", "tanh", "atan"]), inner).map(
            "{0[0]}({0[1]})".format
        ),
    ),
    max_leaves=12,
)


@given(EXPRESSIONS)
def test_agrees_with_python_and_survives_printing(text):
    expected = eval(text, {"x": 0.7, "tanh": math.tanh, "atan": math.atan})
    formula = parse(text)
    assert formula({"x": np.array(0.7)}) == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert formula.bind({"x": 0.7}).tree == pytest.approx(expected, rel=1e-9, abs=1e-9)
    assert parse(str(formula)) == formula


@given(st.text("0123456789.e+-*/^(),<>= xpiandornt_π²−'[]\\\n", max_size=30) | st.text(max_size=12))
def test_any_text_is_a_formula_or_a_clear_error(text):
    try:
        formula = parse(text)
    except CellpopError:
        return
    assert formula(dict.fromkeys(formula.names, 1.5)).shape == ()
