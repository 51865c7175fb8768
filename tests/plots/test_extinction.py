"""The numbers behind the figures of cells and extinction."""

import numpy as np
import pytest
from scipy.stats import binomtest

from cellpop._measure.ensemble import Ensemble, wilson
from cellpop._measure.transects import choose_transects
from cellpop._solvers.simulate import Solver


@pytest.mark.parametrize("extinct", [0, 1, 7, 20])
def test_the_interval_is_wilsons(extinct):
    exact = binomtest(extinct, 20).proportion_ci(method="wilson")
    assert wilson(np.array(extinct / 20), 20) == pytest.approx(tuple(exact))


def test_three_dying_cells_go_extinct_with_the_exact_chance(model):
    count = 400
    dying = model(
        domain={"x": [0, 4], "spacing": 1},
        time={"step": 0.1, "save": [1, 2]},
        populations={"tissue": {"diffusion": 0.5, "growth": -1, "initial": "3 * (x == 0)"}},
    )
    solver = Solver(dying, "ibm")
    runs = np.array([solver.run(1, i) for i in range(count)])
    ensemble = Ensemble(dying, "ibm", choose_transects(dying, "auto"), None, None)
    with np.errstate(divide="ignore", invalid="ignore"):
        list(ensemble.absorb([runs]))
        (numbers,) = (p for p in ensemble.chunks(np.zeros(1)) if p.table == "numbers")
    found = {name: values[0, 0] for name, values in numbers.values.items()}
    alive = 0.9 ** np.array([0, 10, 20])
    for exact, variance, mean, name in (
        (chance := (1 - alive) ** 3, chance * (1 - chance), "extinct_share", "extinct"),
        (3 * alive, 3 * alive * (1 - alive), "mean_cells", "cells"),
    ):
        error = np.sqrt(variance / count)
        assert (abs(found[mean] - exact) <= 3 * error).all()
        width = found[f"{name}_high"] - found[f"{name}_low"]
        assert width[1:] == pytest.approx(2 * 1.96 * error[1:], rel=0.15)
