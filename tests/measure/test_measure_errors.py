"""A measure of a small part of a population is checked by itself."""

import math
import re
from contextlib import chdir

import numpy as np
import pytest
from measuring import fit_point, outputs, tables
from support import write_study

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
    kill = re.search(
        r"lower pde.tolerance to 1e-06 or less \(at kill = (\S+)\), the worst of 2 such", warning
    )[1]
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
    assert found["measure_errors"].measure_warning.str.contains("state a time.step of").item()


def test_a_peak_that_the_grid_misses_is_put_down_to_the_grid(tmp_path):
    study = {
        "domain": {"x": [-10, 10], "spacing": 1, "cross_section": 1e9},
        "time": {"save": [0.5]},
        "populations": {"cells": {"diffusion": 1, "initial": "abs(x) < 0.5"}},
        "measures": {"peak": {"max": "rho"}},
        "methods": ["pde"],
    }
    warning = tables(cellpop.load_study(study), tmp_path)["measure_errors"].measure_warning.item()
    better = re.search(r"but (\S+) on a finer grid; set pde.refine to", warning)[1]
    assert float(better) == pytest.approx(math.erf(2**-1.5), rel=0.02)


# The left edge of the region passes through a site's centre. Nothing moves, so it stays sharp.
CUT = {
    "domain": {"x": [0, 2], "spacing": 0.25, "cross_section": 1e6},
    "time": {"save": [1, 2]},
    "populations": {"cells": {"diffusion": 0, "growth": "-2 * (x > 1)", "initial": 1}},
    "measures": {"treated": {"integral": "rho * (x > 1)"}, "share": "treated / 2"},
    "methods": ["pde"],
}


@pytest.mark.parametrize("methods", [["pde"], ["ibm", "pde"]])
@pytest.mark.parametrize("edge", [">", ">="])
def test_a_refined_pde_is_measured_with_the_edge_that_its_law_saw(tmp_path, edge, methods):
    measures = {"treated": {"integral": f"rho * (x {edge} 1)"}}
    study = CUT | {"pde": {"refine": 2}, "measures": measures, "methods": methods}
    rows, _ = outputs(study | {"realisations": 2}, tmp_path)
    assert rows.result["treated"] == pytest.approx(1.125 * math.exp(-4), rel=2e-3)
    assert not rows.result_note["treated"]


@pytest.mark.parametrize("methods", [["pde"], ["ibm", "pde"]])
def test_a_region_counted_in_whole_sites_is_doubted_with_all_that_reads_it(tmp_path, methods):
    rows, found = outputs(
        CUT | {"methods": methods, "realisations": 2, "pde": {"tolerance": 1e-7}}, tmp_path
    )
    assert rows.result["treated"] == pytest.approx(math.exp(-4), rel=2e-3)
    note = f"the PDE's treated is 0.0183, but {1.125 * math.exp(-4):.3g} on a finer grid"
    assert list(rows.result_note[["cells", "treated", "share"]]) == ["", note, note]
    assert "(3 saved times differ)" in found["measure_errors"].measure_warning.item()


@pytest.mark.parametrize(
    ("domain", "region", "size"),
    [
        ({"radius": 2, "dimensions": 3}, "radius < 0.75", 4 / 3 * math.pi * 0.75**3),
        ({"x": [0, 2], "y": [0, 1], "inside": "x < 1.2"}, "(x > 0.5) * (y < 0.5)", 0.75 * 0.75),
    ],
)
def test_the_boxes_of_shells_and_of_a_shape_have_their_volumes(tmp_path, domain, region, size):
    study = CUT | {
        "domain": domain | {"spacing": 0.5, "cross_section": 1e6},
        "populations": {"cells": {"diffusion": 0, "growth": f"-2 * ({region})", "initial": 1}},
        "fields": {"acid": {"initial": 0, "production": f"3 * ({region})"}},
        "measures": {
            "treated": {"integral": f"rho * acid * ({region})"},
            "level": {"mean": "rho > 0"},
        },
        "pde": {"refine": 4},
    }
    rows, _ = outputs(study, tmp_path)
    assert rows.result["treated"] == pytest.approx(6 * size * math.exp(-4), rel=2e-3)
    assert rows.result["level"] == pytest.approx(1)


@pytest.mark.parametrize("refine", [1, 2, 3])
def test_a_measure_that_picks_out_a_site_reads_that_site(tmp_path, refine):
    places = ["(x == 1)", "(abs(x - 1) < 0.01)", "(x > 0.99) * (x < 1.01)"]
    measures = {f"probe{i}": {"max": f"rho * {place}"} for i, place in enumerate(places)}
    study = CUT | {
        "populations": {"cells": {"diffusion": 0, "initial": "1 + x"}},
        "measures": measures | {"amount": {"integral": "rho * (x == 1)"}},
        "pde": {"refine": refine, "start": "exact"},
    }
    rows, found = outputs(study, tmp_path)
    assert list(rows.result[[*measures, "amount"]]) == pytest.approx([2, 2, 2, 0.5])
    assert "measure_errors" not in found


def test_a_place_that_is_no_site_has_no_value_and_gets_a_warning(tmp_path):
    study = cellpop.load_study(CUT | {"measures": {"probe": {"max": "rho * (x == 1.1)"}}})
    with pytest.warns(cellpop.CellpopWarning, match=r"measures.probe: no site .* has \(?x == 1.1"):
        study.model()
    assert tables(study, tmp_path)["measures"].value.isna().all()


@pytest.mark.parametrize(
    ("formula", "size"),
    [("rho * (x > 0.95) * (x < 1.05)", 0.1), ("acid < 0.195", 0.195), ("acid < 0.5", None)],
)
def test_a_region_that_two_grids_count_alike_is_checked_by_interpolation(tmp_path, formula, size):
    study = CUT | {
        "populations": {"cells": {"diffusion": 0, "initial": 1}},
        "fields": {"acid": {"initial": 0, "production": "(x + 0.125) / 2"}},
        "measures": {"amount": {"integral": formula}},
    }
    note = outputs(study, tmp_path)[0].result_note["amount"]
    if size:
        found = re.search(r"a size of 0.25, not about (\S+)", note)
        assert float(found[1]) == pytest.approx(size, abs=0.008)
    else:
        assert not note


def test_a_minimum_of_a_formula_that_passes_through_zero_is_judged_by_its_value(tmp_path):
    study = CUT | {
        "domain": {"x": [0, 2], "spacing": 0.02, "cross_section": 1e6},
        "measures": {"least": {"min": "x - 1.005"}},
    }
    assert "measure_errors" not in outputs(study, tmp_path)[1]


def test_a_power_of_a_sound_measure_is_judged_by_itself(tmp_path):
    measures = {"length": {"integral": "x > 0"}, "volume": "length**3", "rest": "length - 2.1"}
    domain = {"x": [0, 2], "spacing": 0.08, "cross_section": 1e6}
    study = CUT | {"measures": measures, "domain": domain}
    rows, _ = outputs(study, tmp_path)
    assert f"volume is 8, but {2.04**3:.3g} on a finer grid" in rows.result_note["volume"]
    assert list(rows.result_note[["length", "rest"]]) == ["", ""]


def test_a_gap_between_methods_that_comes_from_reading_sites_is_put_down_to_that(tmp_path):
    study = CUT | {
        "populations": {"cells": {"diffusion": 0, "initial": 1}},
        "methods": ["mean_field", "pde"],
        "pde": {"refine": 2},
    }
    rows, found = outputs(study, tmp_path, "mean_field")
    assert rows.result["treated"] == pytest.approx(1)
    assert "is 1.12, but 1 on the sites, where other" in rows.result_note["treated"]
    assert not found["outputs"].query("method == 'pde' and output == 'treated'").result_note.item()


def test_a_grid_error_that_costs_too_much_to_check_is_said_to_be_unchecked(tmp_path, monkeypatch):
    monkeypatch.setattr("cellpop._refinement.grids._MOST_SECONDS", 0)
    rows, found = outputs(CUT | {"measures": {"peak": {"max": "rho"}}}, tmp_path / "capped")
    assert rows.result_note["peak"] == "the PDE's grid error is not checked"
    assert "pde.reference: 2" in found["measure_errors"].measure_warning.item()
    rows, _ = outputs(CUT | {"pde": {"reference": 2}}, tmp_path / "lifted")
    assert rows.result_note["share"].endswith("on a finer grid")


def test_one_advised_refinement_mends_an_error_of_several_times(tmp_path):
    # Cells enter a lethal half-line from a wall, and settle at exp(-10 x).
    study = {
        "domain": {"x": [0.1, 2.9], "spacing": 0.2, "cross_section": 1e12},
        "time": {"save": [40]},
        "populations": {"cells": {"diffusion": 0.01, "death": 1, "initial": 0, "boundary": 1}},
        "measures": {"deep": {"integral": "rho * (x > 1.2) * (x < 1.8)"}},
        "methods": ["pde"],
    }
    exact_value = 2 * (math.exp(-12) - math.exp(-18)) / 10
    rows, found = outputs(study, tmp_path)
    assert rows.result["deep"] > 2 * exact_value
    refine = int(re.search(r"refine to (\d+)", found["measure_errors"].measure_warning.item())[1])
    rows, _ = outputs(study | {"pde": {"refine": refine}}, tmp_path)
    assert rows.result["deep"] == pytest.approx(exact_value, rel=0.05)


@pytest.mark.parametrize(
    ("threshold", "has_intervals"), [("acid > 1", False), ("1 - 1 / (1 + acid**20)", True)]
)
def test_a_fit_to_a_measure_that_counts_boxes_has_no_intervals(tmp_path, threshold, has_intervals):
    times = np.linspace(1, 4, 40)
    rows = [f"{t},{1 - 1 / (2 * t)}" for t in times]  # where 2 t x > 1, for x from 0 to 1
    (tmp_path / "sour.csv").write_text("\n".join(["time,sour", *rows]))
    study = {
        "parameters": {"rate": 3},
        "domain": {"x": [0.025, 0.975], "spacing": 0.05, "cross_section": 1e6},
        "populations": {"cells": {"diffusion": 0, "initial": 1}},
        "fields": {"acid": {"initial": 0, "production": "rate * x"}},
        "measures": {"sour": {"mean": threshold}},
        "observations": {"file": "sour.csv", "measure": "sour"},
        "fit": {"rate": [0.5, 5]},
        "methods": ["pde"],
        "pde": {"refine": 16},
    }
    result = fit_point(cellpop.load_study(write_study(tmp_path, **study)), {})
    assert np.isfinite(result["estimates"]["rate"]).all() == has_intervals
    assert any("sour changes in steps" in text for text in result["warnings"]) != has_intervals


def test_a_formula_with_no_value_beyond_an_end_site_is_read_there_as_on_that_site(tmp_path):
    study = CUT | {"measures": {"root": {"integral": "sqrt(x)"}}, "pde": {"refine": 8}}
    rows, _ = outputs(study, tmp_path)
    assert rows.result["root"] == pytest.approx(2 / 3 * 2.125**1.5, rel=1e-3)


def test_a_fit_reads_its_measure_on_the_boxes(tmp_path):
    rows = [f"{t},{1.125 * math.exp(-1.5 * t)}" for t in (0.5, 1, 2)]
    (tmp_path / "treated.csv").write_text("\n".join(["time,treated", *rows]))
    study = CUT | {
        "parameters": {"kill": 1},
        "populations": {"cells": {"diffusion": 0, "growth": "-kill * (x > 1)", "initial": 1}},
        "observations": {"file": "treated.csv", "measure": "treated"},
        "fit": {"kill": [0.1, 5]},
        "pde": {"refine": 2},
    }
    study = cellpop.load_study(write_study(tmp_path, **study))
    assert fit_point(study, {})["estimates"]["kill"][0] == pytest.approx(1.5, rel=1e-3)
    assert tables(study, tmp_path, kill=1.5)["misfits"].relative_misfit.item() < 1e-3


def test_boxes_that_are_too_many_to_save_get_a_warning(tmp_path, monkeypatch):
    monkeypatch.setattr("cellpop._limits.BOX_VALUES", 50)
    study = cellpop.load_study(CUT | {"pde": {"refine": 2}})
    found = tables(study, tmp_path)
    with pytest.warns(cellpop.CellpopWarning, match="54 values, too many to save"):
        study.model()
    assert found["measures"].value.iloc[-2] == pytest.approx(math.exp(-4), rel=2e-3)


def test_a_measure_of_next_to_no_cells_is_not_judged(tmp_path):
    study = {
        "domain": {"x": [0, 30], "spacing": 1, "cross_section": 1},
        "time": {"save": [1]},
        "populations": {"cells": {"diffusion": 1, "initial": "x < 2.5"}},
        "measures": {
            "far": {"integral": "rho * (x > 25.5)"},
            "near": {"integral": "rho * (x > 8.5)"},
        },
        "methods": ["pde"],
    }
    assert list(outputs(study, tmp_path)[1]["measure_errors"].checked_measure) == ["near"]
