"""Names and numbers as a paper would print them."""

import subprocess
import sys

import pytest

from cellpop._plots.symbols import number, pretty


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        *[("beta", "β"), ("nu_ratio", "ν ratio"), ("mu_1", "μ₁"), ("mu12", "μ₁₂"), ("D_2", "D₂")],
        *[("Delta", "Δ"), ("day_10", "day 10"), ("mutation", "mutation"), ("_", "_")],
    ],
)
def test_names(name, printed):
    assert pretty(name) == printed


def test_numbers():
    values = [0, -0.25, 12345.6, 1e-5, -4e-5, 9.99999e6]
    assert [*map(number, values)] == ["0", "−0.25", "12350", "10⁻⁵", "−4×10⁻⁵", "10⁷"]


def test_names_and_captions_need_no_matplotlib():
    code = "import sys, cellpop._plots.symbols, cellpop._plots.captions; print(*sys.modules)"
    assert "matplotlib" not in subprocess.check_output([sys.executable, "-c", code], text=True)
