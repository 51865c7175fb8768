"""The study's own measures, against integrals and extremes that are known."""

import math

import numpy as np
import pytest
from measuring import fit_point, tables
from support import write_study

import cellpop
from cellpop._workflow.planning.fits import fit_key

pytestmark = pytest.mark.filterwarnings("ignore::cellpop.CellpopWarning")
STILL = {"time": {"save": [1, 2], "step": 0.01}, "methods": ["pde"]}


def last_values(study, folder, method="pde"):
    table = tables(cellpop.load_study(STILL | study), folder)["measures"]
    return table[(table.time == 2) & (table.method == method)].set_index("measure")


def test_reductions_and_formulas_of_them(tmp_path):
    study = {
        "parameters": {"k": 3},
        "domain": {"x": [0.05, 0.95], "y": [0.05, 1.95], "spacing": 0.1, "cross_section": 1e6},
        # Not in name order, which is the order in which they are stored.
        "populations": {"red": {"initial": "x", "growth": 0.5}, "green": {"initial": 2}},
        "fields": {"oxygen": {"initial": "y"}, "acid": {"initial": 0, "production": 1}},
        "measures": {
            "share": "reds / living",
            "living": {"integral": "red + green"},
            "reds": {"integral": "red"},
            "peak": {"max": "rho"},
            "least": {"min": "oxygen + acid"},
            "usual": {"mean": "k * oxygen * t"},
            "centre": {"integral": "x * red / reds"},
            "area": {"integral": 1},
            "clock": "k * t",
            "undefined": "1 / (area - area)",
        },
    }
    e = math.e
    exact = {"share": e / (e + 4), "living": e + 4, "reds": e, "peak": 0.95 * e + 2, "least": 2.05}
    exact |= {"usual": 6, "centre": 0.665, "area": 2, "clock": 6, "undefined": math.nan}
    found = last_values(study, tmp_path)
    assert found.value.to_dict() == pytest.approx(exact, rel=1e-3, nan_ok=True)
    assert list(found.index) == list(exact)


@pytest.mark.parametrize(("dimensions", "volume"), [(2, 4 * math.pi), (3, 32 * math.pi / 3)])
def test_shells_are_weighted_by_their_volumes(tmp_path, dimensions, volume):
    study = {
        "domain": {"radius": 2, "dimensions": dimensions, "spacing": 0.02, "cross_section": 1e9},
        "populations": {"tissue": {"initial": 1}},
        "measures": {"size": {"integral": "tissue"}, "depth": {"mean": "radius"}},
    }
    exact = [volume, 2 * dimensions / (dimensions + 1)]
    assert list(last_values(study, tmp_path).value) == pytest.approx(exact, rel=1e-3)


def test_a_measure_may_sum_over_trait_classes(tmp_path):
    study = {
        "populations": {"tissue": {"classes": {"r": [0, 1]}, "initial": 100, "growth": "r"}},
        "measures": {"trait": {"integral": "sum(r * tissue) / tissue"}},
    }
    assert last_values(study, tmp_path).value["trait"] == pytest.approx(
        1 / (1 + math.exp(-2)), 1e-3
    )


def test_a_formula_is_taken_in_each_realisation_and_those_without_a_value_are_counted(tmp_path):
    study = {
        "populations": {"tissue": {"initial": 2, "death": 0.5}},
        "measures": {"n": {"integral": "tissue"}, "square": "n**2", "inverse": "1 / n"},
        "methods": ["ibm"],
        "realisations": 2000,
    }
    found, alive = last_values(study, tmp_path, "ibm"), 0.995**200
    one, two = 2 * alive * (1 - alive), alive**2
    exact = np.array([one + 2 * two, one + 4 * two, (one + two / 2) / (one + two)])
    assert (abs(found.value - exact) < found.value_high - found.value_low).all()
    assert found.value_high["n"] - found.value["n"] == pytest.approx(
        1.96 * (one / 2000) ** 0.5, 0.05
    )
    assert found.value_count["inverse"] == pytest.approx(2000 * (one + two), rel=0.05)


def test_the_mean_of_a_comparison_has_wilsons_interval(tmp_path):
    study = {
        "populations": {"tissue": {"initial": 1000, "death": 0.1}},
        "measures": {"n": {"integral": "tissue"}, "few": "n < 5"},
        "methods": ["ibm"],
        "realisations": 4,
    }
    found = last_values(study, tmp_path, "ibm").loc["few"]
    assert (found.value, found.value_high) == pytest.approx((0, 1.96**2 / (4 + 1.96**2)), rel=1e-4)


FIT = {
    "parameters": {"rate": 0.2},
    "pressure": 0,
    "populations": {"tissue": {"mobility": 0, "initial": "x < 2"}},
    "fields": {"acid": {"initial": 0, "production": "rate * tissue"}},
    "measures": {"level": {"max": "acid"}, "ph": "log(level + 0.01)"},
    "methods": ["pde"],
    "fit": {"rate": [0.01, 3]},
}


@pytest.mark.parametrize(
    ("heading", "columns"),
    [
        ("time,ph", {}),
        ("hour,reading", {"time": "hour", "measure": "reading"}),
        ("", ["time", "ph"]),
    ],
)
def test_a_fit_can_observe_a_measure_of_a_field(tmp_path, heading, columns):
    rows = [f"{t},{math.log(0.3 * t + 0.01)}" for t in (0.5, 1, 2)]
    (tmp_path / "ph.csv").write_text("\n".join([heading, *rows]).strip())
    source = {"file": "ph.csv", "measure": "ph"} | ({"columns": columns} if columns else {})
    study = cellpop.load_study(write_study(tmp_path, **FIT, observations=source))
    assert fit_point(study, {})["estimates"]["rate"][0] == pytest.approx(0.3, rel=1e-3)


def test_only_the_measures_that_are_observed_repeat_a_fit(tmp_path):
    (tmp_path / "ph.csv").write_text("time,ph\n1,-1\n2,-0.5\n")

    def key(**measures):
        changed = FIT | {"measures": FIT["measures"] | measures}
        source = {"file": "ph.csv", "measure": "ph"}
        return fit_key(cellpop.load_study(write_study(tmp_path, **changed, observations=source)))

    assert key() == key(other={"min": "acid"}) != key(level={"mean": "acid"})
