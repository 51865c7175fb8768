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


@pytest.mark.parametrize(
    "law",
    [
        *(f"{name}(rho - 3)" for name in UNARY),
        *(f"rho**{power}" for power in (1, 2, 3, 4, 1.2, 0.5, 80, -1.5, 0)),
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
    base = model()
    changed = replace(base, populations=(replace(base.populations[0], growth=parse(law)),))
    laws = np.zeros((2, DENSITY.size))
    program = Discretisation(changed, SolverGrid(changed.grid), 1, counts=True).equations().program
    tabulate(program, DENSITY[None], 1.0, laws, np.arange(0, DENSITY.size, LANES))
    expected = parse(law)({"rho": DENSITY, "p": DENSITY})
    # A power is exp(y log x), whose error grows with that exponent.
    np.testing.assert_allclose(laws[1], expected, rtol=3e-13 if "**" in law else 2e-15, atol=1e-300)
