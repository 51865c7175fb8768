"""The kernels' bytecode interpreter against NumPy."""

from dataclasses import replace

import numpy as np
import pytest

from cellpop._expressions.formula import UNARY, parse
from cellpop._simd.vector import LANES
from cellpop._solvers.common.discretisation import Discretisation
from cellpop._solvers.common.solver_grid import SolverGrid
from cellpop._solvers.lattice.rate_table import tabulate

DENSITY = np.concatenate([[0, 1, 2, 3], np.geomspace(1e-150, 1e150, 1020), np.linspace(0, 9, 1024)])


def evaluated(base, law, density):
    changed = replace(base, populations=(replace(base.populations[0], growth=parse(law)),))
    laws = np.zeros((2, density.size))
    program = Discretisation(changed, SolverGrid(changed.grid), 1, counts=True).equations().program
    tabulate(program, density[None], 1.0, laws, np.arange(0, density.size, LANES))
    return laws[1]


@pytest.mark.parametrize(
    "law",
    [
        *(f"{name}(rho - 3)" for name in UNARY),
        *(f"rho**{power}" for power in (1, 2, 3, 4, 1.2, 0.5, 80, -1.5, 0, 7, 16, -6, 2.5)),
        *(
            "(rho - 3)**5",
            "2**rho",
            "exp(-rho)",
            "log(rho)",
            "atan(-rho)",
            "atan(1 / rho)",
            "atan2(rho, -2)",
        ),
        *("min(sqrt(rho - 1), 2)", "max(2, sqrt(rho - 1))", "where(1 < rho <= 3, rho / 7, -p)"),
        "(rho == 2 or rho > 5) + (rho != 1 and p >= 2)",
    ],
)
def test_laws(model, law):
    expected = parse(law)({"rho": DENSITY, "p": DENSITY})
    # A power is exp(y log x), whose error grows with that exponent.
    np.testing.assert_allclose(
        evaluated(model(), law, DENSITY),
        expected,
        rtol=3e-13 if "**" in law else 2e-15,
        atol=1e-300,
    )


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["exp", "atan", "sin", "cos", "tanh", "cosh"])
def test_functions_are_within_four_units_in_the_last_place(model, name, sign):
    random = np.random.default_rng(1)
    largest = 1e12 if name in ("sin", "cos") else 700
    # The floats nearest to multiples of π/2 are where reducing an angle loses most digits.
    zeros = np.floor(np.geomspace(1, largest / 2, 2**14)) * (np.pi / 2)
    x = np.concatenate([random.uniform(0, 7, 2**17), np.geomspace(1e-300, largest, 2**16), zeros])
    exact = UNARY[name](sign * x.astype(np.longdouble))
    found = evaluated(model(), f"{name}({sign} * rho)", x)
    assert (np.abs(found - exact) <= 4 * np.spacing(np.abs(exact).astype(float))).all()


@pytest.mark.parametrize("name", ["sin", "cos", "tanh", "cosh"])
def test_zero_infinity_and_nan_come_out_as_in_numpy(model, name):
    x = np.resize([0.0, 1, 2, 3], LANES)
    law = f"{name}(where(rho < 3, rho / (1 - rho) / (2 - rho), sqrt(-rho)))"
    np.testing.assert_array_equal(evaluated(model(), law, x), parse(law)({"rho": x}))


@pytest.mark.parametrize("name", ["sin", "cos", "tanh"])
def test_bounded_functions_never_pass_one(model, name):
    """Or else a rate such as 1 - cos(t) would be refused as negative."""
    peaks = np.add.outer(np.arange(64) * np.pi / 2, np.geomspace(1e-17, 1e-6, 256)).ravel()
    assert np.abs(evaluated(model(), f"{name}(rho)", peaks)).max() == 1
