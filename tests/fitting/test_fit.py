"""Fits recover known parameters, and warn where an estimate cannot be trusted."""

import numpy as np
import pytest
from measuring import fit_point
from support import ROOT

import cellpop
from cellpop._solvers.simulate import Solver
from cellpop._study.study import Study

ASSAY = {
    "domain": {"x": [25, 1875], "spacing": 50, "cross_section": 1430},
    "pressure": "rho / 1.7e-3",
    "time": {"save": [12, 24, 36, 48]},
}
CELLS = {"mobility": "D", "growth": "r * (1 - p)", "initial": "8e-4 * (abs(x - 950) > 300)"}
BOUNDS = {"D": [100, 10000], "r": [0.001, 0.2]}


@pytest.fixture
def fit(tmp_path, study, model):
    def run(method="pde", noise=4e-5, seed=0, cells=CELLS, bounds=BOUNDS, coarsen=1, **truth):
        true = model(**ASSAY | truth, parameters={"D": 2000, "r": 0.05}, populations={"a": CELLS})
        density = (
            cellpop.simulate(true, method, seed=seed)["density"]
            .sum("population")
            .coarsen(x=coarsen)
            .mean()
        )
        noisy = (density + noise * np.random.default_rng(seed).normal(size=density.shape)).clip(0)
        noisy.where(density > 3 * noise).to_dataframe().to_csv(tmp_path / "assay.csv")
        parameters = {"D": 500, "r": 0.01, "k": 1}
        return fit_point(
            study(
                **ASSAY,
                parameters=parameters,
                populations={"a": cells},
                observations="assay.csv",
                fit=bounds,
            ),
            {},
        )

    return run


def test_intervals_cover_the_known_parameters(fit):
    rows = [fit(seed=seed)["estimates"] for seed in range(30)]
    for name, truth in (("D", 2000), ("r", 0.05)):
        estimate, low, high = np.array([row[name] for row in rows]).T
        assert estimate.mean() == pytest.approx(truth, rel=0.02)
        assert ((low < truth) & (truth < high)).sum() >= 26
        assert np.mean(high - low) / 2 == pytest.approx(1.96 * estimate.std(), rel=0.35)


def test_parameters_are_recovered_from_noisy_ibm_data(fit):
    result = fit(
        "ibm", coarsen=10, domain={"x": [2.5, 1897.5], "spacing": 5, "cross_section": 14300}
    )
    assert result["estimates"]["D"][0] == pytest.approx(2000, rel=0.1)
    assert result["estimates"]["r"][0] == pytest.approx(0.05, rel=0.03)
    assert not result["warnings"]


def test_an_estimate_at_a_bound_is_flagged(fit):
    result = fit(bounds=BOUNDS | {"D": [100, 800]})
    assert result["estimates"]["D"][0] == pytest.approx(800, rel=1e-3)
    assert "D is at its upper bound, so it has no interval" in result["warnings"]


def test_parameters_that_act_as_one_are_flagged(fit):
    result = fit(cells=CELLS | {"mobility": "D * k"}, bounds=BOUNDS | {"k": [0.1, 10]})
    assert any("cannot tell D and k apart" in warning for warning in result["warnings"])
    assert result["estimates"]["r"][1] < 0.05 < result["estimates"]["r"][2]


def case(name, *edits):
    path = ROOT / "tests/cases/data" / f"{name}.yaml"
    text = path.read_text("utf-8")
    for old, new in edits:
        assert old in text
        text = text.replace(old, new)
    return Study(path, text)


def estimates(result):
    return {name: row[0] for name, row in result["estimates"].items()}


REFERENCE = {"D": 1473.44, "r": 0.075373}
WITH_K = [("K: 1.7e-3", "K: 1.7e-3, k: 1"), ("fit: {", "fit: {k: [0.1, 10], ")]


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("reference", None),
        ("heading_t", None),
        ("heading_savetxt", None),
        ("units_row", None),
        ("population_case", None),
        ("negative_background", "negative_background.csv:11: 1 negative value"),
        ("staggered_replicates", "A at 0, B at 0.05, C at 0.1"),
    ],
)
def test_the_same_assay_however_it_was_recorded(name, warning):
    study = case(name)
    result = fit_point(study, {})
    assert estimates(result) == pytest.approx(REFERENCE, rel=1e-4)
    assert not result["warnings"]
    assert [warning in text for text in study.warnings.values()] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("name", "warning"),
    [
        ("ignored_treatment", r"'treatment' is not read, so its groups \(control, drug\)"),
        ("two_populations_one_column", "'cells' and 'others' each get the whole density"),
        ("heading_units", "time is in 'd', but units.time is 'h'"),
    ],
)
def test_doubtful_data_warn_python_callers(name, warning):
    with pytest.warns(cellpop.CellpopWarning, match=warning):
        cellpop.load_study(case(name).path).model()


@pytest.mark.parametrize(
    "edits", [[], [('"a /', '"b /'), ("a: 3e-4}", "a: 3e-4, b: c / 2, c: 2 * a}")]]
)
def test_a_parameter_of_the_start_is_fitted(edits):
    result = fit_point(case("fit_initial_parameter", *edits), {})
    assert estimates(result)["a"] == pytest.approx(7.9e-4, abs=0.05e-4)
    assert estimates(result)["r"] == pytest.approx(0.0735, abs=0.00005)


@pytest.mark.parametrize(
    ("section", "warning"), [(1e6, ""), (40, "changes the PDE's rmse"), (1, "rounds to no cells")]
)
def test_runs_that_will_not_start_as_the_fit_did_are_flagged(section, warning):
    study = case("fit_initial_parameter", ("1430", str(section)))
    warnings = [text for text in fit_point(study, {})["warnings"] if "unrounded" in text]
    assert [warning in text for text in warnings] == [True] * bool(warning)


def test_the_edge_of_a_step_does_not_stay_at_its_start(fit):
    cells = CELLS | {"initial": "8e-4 * (abs(x - 950) > 100 * k)"}
    result = fit(cells=cells, bounds=BOUNDS | {"k": [0.5, 6]}, noise=1e-6)
    assert 2.75 <= estimates(result)["k"] < 3.25  # all of which give the same sites
    assert estimates(result)["D"] == pytest.approx(2000, rel=0.02)
    assert any("k acts in steps" in text for text in result["warnings"])
    assert np.isnan(result["estimates"]["D"][1:]).all()


@pytest.mark.parametrize(
    ("initial", "has_intervals"),
    [
        ("8e-4 * (abs(x - 950) > 100 * k) * (0.97 + 0.01 * k)", False),  # a step on a slope
        ("8e-4 * min(1, (abs(x - 950) > 100 * k) * (abs(x - 950) - 100 * k) / 80)", True),  # a ramp
    ],
)
def test_only_a_true_staircase_loses_the_intervals(fit, initial, has_intervals):
    result = fit(cells=CELLS | {"initial": initial}, bounds=BOUNDS | {"k": [0.5, 6]})
    assert np.isfinite(result["estimates"]["D"]).all() == has_intervals
    assert np.isfinite(result["limits"]["D"]) == has_intervals


def test_the_cases_of_a_step_and_a_ramp():
    step, ramp = (
        fit_point(cellpop.load_study(ROOT / f"tests/cases/instruments/{name}.yaml"), {})
        for name in ("step_interval", "step_interval_smooth")
    )
    assert np.isnan(step["estimates"]["D"][1:]).all()
    assert ramp["estimates"]["D"][1] < step["estimates"]["D"][0] < ramp["estimates"]["D"][2]


@pytest.mark.parametrize("quantity", ["cells", "front", "density"])
def test_classes_are_observed_as_their_sum(tmp_path, study, tables, quantity):
    """Classes that are all alike add up to one population of them all."""
    place = ("x,", "2.5,") if quantity == "density" else ("", "")
    (tmp_path / "d.csv").write_text(f"time,{place[0]}population,{quantity}\n2,{place[1]}a,0.1\n")
    cells, other = {"mobility": 1, "growth": "1 - p"}, {"b": {"mobility": 1, "initial": "x > 9"}}
    misfits = [
        tables(study(populations=other | {"a": cells | own}, observations="d.csv", methods=["pde"]))
        for own in (
            {"initial": "0.6 * (x < 2)"},
            {"initial": "0.1 * u * (x < 2)", "classes": {"u": [1, 2, 3]}},
        )
    ]
    whole, parts = (one["misfits"]["rmse"].item() for one in misfits)
    assert parts == pytest.approx(whole, rel=2e-3)


def test_the_fit_goes_on_after_a_failed_trial():
    careful = case("fit_trial_fails", ("r: 0.005, K: 1.7e-3", "r: 0.037, K: 2e-3"))
    expected = estimates(fit_point(careful, {}))
    assert estimates(fit_point(case("fit_trial_fails"), {})) == pytest.approx(expected, rel=1e-3)
    at_a_failing_start = fit_point(case("fit_trial_fails", ("r: 0.005", "r: 0.15")), {})
    assert estimates(at_a_failing_start) == pytest.approx(expected, rel=1e-3)
    assert "the model fails at the start" in at_a_failing_start["warnings"][0]


@pytest.fixture
def failing(monkeypatch):
    """Fit the clean case with a solver that stops for some models."""

    def fit(fails):
        run = Solver.realise

        def run_or_stop(solver, *arguments):
            if fails(solver.model):
                raise cellpop.CellpopError("the run stopped")
            return run(solver, *arguments)

        monkeypatch.setattr(Solver, "realise", run_or_stop)
        return fit_point(case("reference"), {})

    return fit


def test_a_failure_in_a_finite_difference_is_survived(failing):
    result = failing(lambda model: model.parameters["D"] < 999.9)
    assert estimates(result) == pytest.approx(REFERENCE, rel=1e-4)
    assert not result["warnings"]


def test_a_fit_that_ends_against_failures_has_no_intervals(failing):
    result = failing(lambda model: model.parameters["r"] > 0.06)
    assert np.isnan([row[1:] for row in result["estimates"].values()]).all()
    assert any("fails just beside the estimate of r" in text for text in result["warnings"])


def test_a_failure_on_the_finer_grid_keeps_the_estimates(failing):
    result = failing(lambda model: model.pde.refine > 2)
    assert estimates(result) == pytest.approx(REFERENCE, rel=1e-4)
    assert "could not be checked on a grid twice as fine" in result["warnings"][0]


def test_a_model_that_never_runs_is_refused(failing):
    with pytest.raises(cellpop.CellpopError, match=r"yaml:7: fit: .*every other value.*stopped"):
        failing(lambda model: True)


def test_no_cells_give_no_estimates_and_advice_that_works():
    with pytest.raises(cellpop.CellpopError, match=r"no cells.*cross_section.*\(10000 .*exact"):
        fit_point(case("fit_no_cells"), {})
    for edit in (("50}", "50, cross_section: 10000}"), ("refine: 2", "refine: 2, start: exact")):
        result = fit_point(case("fit_no_cells", edit), {})
        assert estimates(result) == pytest.approx(REFERENCE, rel=0.03)


@pytest.mark.parametrize(
    "field", ["", "fields: {c: {initial: x / 500, diffusion: 500 * k, consumption: k * c}}\n"]
)
def test_a_parameter_without_effect_has_no_estimate(field):
    study = case("reference", *WITH_K, ("pde:", field + "pde:"))
    result = fit_point(study, {})
    assert np.isnan(result["estimates"]["k"]).all()
    assert result["estimates"]["D"] == pytest.approx([1473.4, 1299.8, 1670.2], rel=1e-3)
    assert "does not depend on k" in result["warnings"][0]
    assert study.ranges(estimates(result)).model.parameters["k"] == 1
    with pytest.raises(cellpop.CellpopError, match="not a finite number"):
        study.model(k=np.nan)


def test_nothing_to_fit_is_refused_except_at_one_point_of_a_sweep():
    edits = [("D: [1, 10000], ", ""), ("growth: r", "growth: k * r")]
    with pytest.raises(cellpop.CellpopError, match=r"nothing to fit: .* does not depend on r"):
        fit_point(case("reference", *edits, ("K: 1.7e-3", "K: 1.7e-3, k: 0")), {})
    swept = case("reference", *edits, WITH_K[0], ("pde:", "sweep: {k: [0, 1]}\npde:"))
    found = [estimates(fit_point(swept, point))["r"] for point in swept.points]
    assert np.isnan(found).tolist() == [True, False]
