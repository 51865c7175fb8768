"""The PDE and a fit are checked against the start as its formula states it."""

import math
import re

import pytest
from measuring import fit_point, outputs
from support import write_study

import cellpop
from cellpop._fitting.fit import best_fit
from cellpop._fitting.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::cellpop.CellpopWarning")
STILL = {"time": {"save": [1, 2]}, "methods": ["pde"]}
# A pulled front from a tail exp(-λ x) moves at λ + 1 / λ, and from a compact start at 2.
TAIL = {
    "domain": {"x": [0, 130], "spacing": 0.25, "cross_section": 1e4},
    "time": {"save": {"every": 5, "until": 40}},
    "populations": {"cells": {"diffusion": 1, "growth": "1 - rho", "initial": "exp(-0.5 * x)"}},
    "measures": {"all": {"integral": "rho"}},
    "methods": ["pde"],
}


def test_a_pde_alone_is_warned_of_the_tail_that_whole_cells_cut_off(tmp_path):
    rows, found = outputs(TAIL, tmp_path)
    (warning,) = (text for text in found["warnings"].warning if "whole cells" in text)
    own, meant = map(float, re.search(r"a speed of (\S+) in place of (\S+) ", warning).groups())
    assert (own, meant) == pytest.approx((2, 2.5), rel=0.02)
    assert "from the start's formula" in rows.result_note["all"]


@pytest.mark.parametrize(
    "change",
    [
        {"pde": {"start": "cells"}},
        {"pde": {"start": "exact"}},
        {"ibm": {"start": "random"}},
        {"populations": {"cells": {"diffusion": 1, "growth": "1 - rho", "initial": "exp(-x**2)"}}},
    ],
)
def test_a_start_that_is_stated_or_has_no_tail_gets_no_warning(tmp_path, change):
    rows, found = outputs(TAIL | change, tmp_path)
    assert not any("whole cells" in text for text in found.get("warnings", {}).get("warning", []))
    assert not rows.result_note["all"]


def test_a_fit_is_warned_of_the_tail_that_whole_cells_cut_off(tmp_path):
    exact_start = {"pde": {"start": "exact"}, "time": {"save": [10, 15, 20, 25]}}
    data = outputs(TAIL | exact_start, tmp_path)[1]["measures"]
    data.rename(columns={"value": "all"})[["time", "all"]].to_csv(tmp_path / "all.csv", index=False)
    study = {key: value for key, value in TAIL.items() if key != "time"} | {
        "parameters": {"r": 0.8},
        "populations": {"cells": TAIL["populations"]["cells"] | {"growth": "r * (1 - rho)"}},
        "observations": {"file": "all.csv", "measure": "all"},
        "fit": {"r": [0.1, 5]},
    }
    result = fit_point(cellpop.load_study(write_study(tmp_path, **study)), {})
    assert result["estimates"]["r"][0] > 1.1
    (warning,) = (text for text in result["warnings"] if "how the start" in text)
    assert "set pde: {start: exact}" in warning
    mended = cellpop.load_study(write_study(tmp_path, **study, pde={"start": "exact"}))
    assert fit_point(mended, {})["estimates"]["r"][0] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    ("domain", "start", "mass"),
    [
        ({"x": [0.5, 9.5]}, "where(x < 2.3, 2, 0)", 4.6),
        ({"radius": 10, "dimensions": 3}, "radius < 2.3", 4 / 3 * math.pi * 2.3**3),
        ({"x": [-5, 5], "y": [-5, 5]}, "x**2 + y**2 < 1.2", math.pi * 1.2),
    ],
)
def test_a_start_whose_edge_cuts_a_site_is_checked_with_its_true_mass(
    tmp_path, domain, start, mass
):
    study = STILL | {
        "domain": domain | {"spacing": 1, "cross_section": 1e6},
        "populations": {"cells": {"diffusion": 0.1, "initial": start}},
        "measures": {"all": {"integral": "rho"}},
    }
    note = outputs(study, tmp_path)[0].result_note["all"]
    assert float(re.search(r"but (\S+) from the start's", note)[1]) == pytest.approx(mass, rel=0.03)


@pytest.mark.parametrize("start", ["x == 1", "where(x < 1.2, sqrt(1.2 - x), 0)"])
def test_a_start_on_one_site_or_with_no_value_past_its_edge_is_checked_as_it_is(tmp_path, start):
    study = STILL | {
        "domain": {"x": [0, 2], "spacing": 0.25, "cross_section": 1e6},
        "populations": {"cells": {"diffusion": 0, "initial": start}},
    }
    assert "whole cells" not in str(outputs(study, tmp_path)[1].get("warnings", {}).get("warning"))


@pytest.mark.parametrize(
    ("method", "keys"),
    [
        ("pde", {"ibm": {"start": "random"}}),
        ("pde", {"pde": {"start": "exact"}}),
        ("mean_field", {"time": {"save": [1, 2, 3], "step": 0.001}}),
    ],
)
def test_a_fit_is_warned_of_an_edge_that_the_sites_move(tmp_path, method, keys):
    rows = [f"{t},{2.2 * math.exp(0.5 * t)}" for t in (1, 2, 3)]
    (tmp_path / "all.csv").write_text("\n".join(["time,all", *rows]))
    study = {
        "parameters": {"r": 0.3},
        "domain": {"x": [0.5, 9.5], "spacing": 1, "cross_section": 1e6},
        "populations": {"cells": {"diffusion": 0.1, "growth": "r", "initial": "x < 2.2"}},
        "measures": {"all": {"integral": "rho"}},
        "observations": {"file": "all.csv", "measure": "all"},
        "fit": {"r": [0.1, 2]},
    }
    study = cellpop.load_study(write_study(tmp_path, **study | keys))
    result = best_fit(Problem(study, [{}], method, lambda _: None))
    (warning,) = (text for text in result["warnings"] if "how the start" in text)
    assert result["estimates"]["r"][0] > 0.53
    assert float(re.search(r"about (\S+) from", warning)[1]) == pytest.approx(0.5, abs=0.01)


# Grids of 1 and 2 boxes to a site both give this dose a width of 0.5.
BOLUS = {
    "parameters": {"k": 1},
    "domain": {"x": [-2.875, 2.875], "spacing": 0.25, "cross_section": 1e6},
    "populations": {"cells": {"diffusion": 0, "initial": 1}},
    "fields": {"drug": {"initial": "abs(x) < 0.3", "diffusion": 0.1, "consumption": "k * drug"}},
    "measures": {"dose": {"integral": "drug"}},
    "methods": ["pde"],
}


@pytest.mark.parametrize("across", [{}, {"y": [0.125, 0.875]}])
def test_an_edge_that_two_grids_place_alike_is_seen_in_a_measure(tmp_path, across):
    study = BOLUS | {"time": {"save": [1]}, "domain": BOLUS["domain"] | across}
    note = outputs(study, tmp_path)[0].result_note["dose"]
    finer = float(re.search(r"but (\S+) on a finer grid", note)[1])
    assert finer == pytest.approx(0.6 / math.e, rel=0.05)


def test_an_edge_that_two_grids_place_alike_is_seen_in_a_fit(tmp_path):
    rows = [f"{t},{0.6 * math.exp(-t)}" for t in (1, 1.5, 2, 2.5)]
    (tmp_path / "dose.csv").write_text("\n".join(["time,dose", *rows]))
    keys = {"observations": {"file": "dose.csv", "measure": "dose"}, "fit": {"k": [0.1, 5]}}
    result = fit_point(cellpop.load_study(write_study(tmp_path, **BOLUS, **keys)), {})
    (warning,) = (text for text in result["warnings"] if "depends on the grid" in text)
    assert result["estimates"]["k"][0] < 0.9
    assert float(re.search(r"\((\S+) on one 16", warning)[1]) == pytest.approx(1, abs=0.03)


def test_an_edge_that_the_checking_grid_misplaces_too_is_named(tmp_path):
    study = BOLUS | {"time": {"save": [1]}, "methods": ["ibm", "pde"], "pde": {"reference": 2}}
    note = outputs(study | {"realisations": 2}, tmp_path)[0].result_note["dose"]
    size = float(re.search(r"has a size of 0.5, not about (\S+)", note)[1])
    assert size == pytest.approx(0.6, rel=0.02)
