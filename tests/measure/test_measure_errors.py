"""A measure of a small part of a population is checked by itself."""

import math
import re
from contextlib import chdir

import numpy as np
import pytest
from measuring import tables

import cellpop

pytestmark = pytest.mark.filterwarnings("ignore::cellpop.CellpopWarning")
TREATED = {
    "domain": {"x": [-1.5, 1.5], "spacing": 1, "cross_section": 1e12},
    "time": {"save": [180]},
    "parameters": {"kill": 0.6},
    "populations": {
        "cells": {"growth": "-kill * exp(-3 * (t - floor(t))) * (abs(x) < 1)", "initial": 1}
    },
    "measures": {
        "treated": {"integral": "rho * (abs(x) < 1)"},
        "all": {"integral": "rho"},
        "moment": {"integral": "x * rho"},  # 0 but for rounding
    },
    "methods": ["pde"],
}


def exact(kill):
    return 2 * np.exp(-180 * kill * (1 - np.exp(-3)) / 3)


def test_a_treated_region_is_warned_of_once_in_a_sweep(tmp_path):
    with chdir(tmp_path), pytest.warns(cellpop.CellpopWarning) as caught:
        cellpop.run(TREATED | {"sweep": {"kill": [0, 0.5, 0.6]}}, cores=1)
    (warning,) = {str(one.message) for one in caught if "measures." in str(one.message)}
    kill = re.search(r"lower pde.tolerance \(at kill = (\S+)\), the worst of 2 such", warning)[1]
    numbers = re.search(r"measures.treated: at t = 180 the PDE gives (\S+), but (\S+) ", warning)
    own, better = (abs(float(number) / exact(float(kill)) - 1) for number in numbers.groups())
    assert own > 0.05
    assert better < own / 3


def test_the_remedy_ends_the_warning(tmp_path):
    found = tables(cellpop.load_study(TREATED | {"pde": {"tolerance": 1e-9}}), tmp_path)
    assert "measure_errors" not in found
    assert found["measures"].set_index("measure").value["treated"].iloc[-1] == pytest.approx(
        exact(0.6), rel=0.05, abs=0
    )


def test_the_step_of_the_mean_field_is_judged_too(tmp_path):
    found = tables(cellpop.load_study(TREATED | {"methods": ["mean_field"]}), tmp_path)
    assert found["measure_errors"].checked_measure.item() == "treated"
    assert found["measure_errors"].measure_warning.item().endswith("state a shorter time.step")


def test_a_peak_that_the_grid_misses_is_put_down_to_the_grid(tmp_path):
    study = {
        "domain": {"x": [-10, 10], "spacing": 1, "cross_section": 1e9},
        "time": {"save": [0.5]},
        "populations": {"cells": {"diffusion": 1, "initial": "abs(x) < 0.5"}},
        "measures": {"peak": {"max": "rho"}},
        "methods": ["pde"],
    }
    warning = tables(cellpop.load_study(study), tmp_path)["measure_errors"].measure_warning.item()
    better = re.search(r"but (\S+) on a finer grid; use a finer spacing", warning)[1]
    # The heat kernel's mean over the central site.
    exact_peak = math.erf(0.5**0.5) - (2 / math.pi) ** 0.5 * (1 - math.exp(-0.5))
    assert float(better) == pytest.approx(exact_peak, rel=0.01)
