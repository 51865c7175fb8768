"""Studies with no domain, swept fits, and users' names and units, through the workflow."""

import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from project import Project
from scipy.optimize import curve_fit
from support import CELLS, ROOT

import cellpop

NAMES = ["+serum", "-serum", "'=x", "010", "$NA_$"]


def logistic(time, start, rate, capacity):
    return capacity / (1 + (capacity / start - 1) * np.exp(-rate * time))


def gompertz(time, start, rate, capacity):
    return capacity * (start / capacity) ** np.exp(-rate * time)


def test_the_example_finds_the_better_law_as_a_fit_of_the_exact_solutions_does(tmp_path):
    project, examples = Project(tmp_path), ROOT / "config/studies/examples"
    shutil.copy(examples / "growth_curve.yaml", project.study)
    data = pd.read_csv(shutil.copy(examples / "growth_curve_simulated.csv", tmp_path), skiprows=2)
    project.run()
    results = cellpop.open_results(project.results)
    times, counts = np.repeat(np.arange(0, 169, 8), 3), data.to_numpy()[:, 1:].astype(float).ravel()
    floor, squares = 0.01 * counts.max(), []
    for point, law in enumerate((logistic, gompertz)):
        model = lambda t, *own, law=law: np.log(law(t, *own) + floor)  # noqa: E731
        best, _ = curve_fit(model, times, np.log(counts + floor), [2000, 0.05, 5e4])
        squares.append(np.sum((model(times, *best) - np.log(counts + floor)) ** 2))
        ours = results.fit[results.fit["point"] == point].set_index("parameter")["estimate"]
        assert ours[["N0", "r", "K"]].tolist() == pytest.approx(best, rel=1e-4)
        curve = xr.load_dataset(project.results / "summary.nc")["fitted_curve"][point, 0]
        assert curve.to_numpy() == pytest.approx(law(np.linspace(0, 168, 101), *best), rel=1e-3)
    findings = json.loads((project.results / "work/page.json").read_text())["findings"]
    gain = re.match(r"The better law is gompertz = 1, whose AIC is ([\d.]+) below", findings[0])
    assert float(gain[1]) == pytest.approx(len(times) * np.log(squares[0] / squares[1]), abs=0.1)
    assert all("N0 = " in text and "with AIC" in text for text in findings[1:3])
    assert "no front" not in (project.results / "index.html").read_text("utf-8")
    assert results.plot().axes[0].get_xlabel() == "time (h)"
    for line in results.plot("likelihood").axes[0].lines[:2]:
        assert np.abs(np.diff(line.get_ydata(), 2)).max() < 0.01  # no corners


@pytest.mark.filterwarnings("ignore::cellpop.CellpopWarning")
def test_names_stay_text_and_come_back_unchanged(tmp_path):
    (tmp_path / "d.csv").write_text("time,cells\n1,150\n2,220\n3,300\n")
    keys = {
        "parameters": {"r": 1},
        "conditions": dict.fromkeys(NAMES),
        "populations": {"@a": {"growth": "r", "initial": 100}, "=b": {"influx": "c"}},
        "fields": {"c": {"initial": 1, "consumption": "c"}},
        "observations": "d.csv",
        "fit": {"r": [0.1, 2]},
        "fitting": {"starts": 1, "profiles": False},
    }
    project = Project(tmp_path)
    project.study.write_text(json.dumps(keys))
    project.run()
    results = cellpop.open_results(project.results)
    for path in project.results.glob("*.csv"):
        cells = pd.read_csv(path, dtype=str, keep_default_na=False).to_numpy().ravel()
        assert not [cell for cell in cells if re.match(r"[=+@-][A-Za-z]", cell)], path
        assert getattr(results, path.stem)["condition"].unique().tolist() == NAMES
    assert set(results.numbers["population"]) == {"@a", "=b", "total"}
    assert len(results.plot().axes) == 2 * len(NAMES)


@pytest.mark.parametrize(
    ("initial", "unit"), [("abs(x - 2) > 1", "mm"), ("(x - 2)**2 + (y - 2)**2 > 1", "mm^2")]
)
@pytest.mark.filterwarnings("ignore::cellpop.CellpopWarning")
def test_gaps_and_volumes_have_units(tmp_path, initial, unit):
    plane = {"x": [0, 4], "y": [0, 4], "spacing": 0.25, "cross_section": 1e4}
    project = Project(
        tmp_path,
        domain=plane | {"lattice": "hexagonal"},
        populations={"a": CELLS | {"initial": initial, "growth": "rate * (1 - p)"}},
        time={"save": [0.1]},
        methods=["mean_field"],
        units={"length": "mm", "time": "d"},
    )
    project.run("results/study/summary.nc", "results/study/runs.csv")
    summary = xr.load_dataset(project.results / "summary.nc")
    assert [summary[k].units for k in ("gap", "mean_gap", "last_saved_time")] == [unit, unit, "d"]
    assert cellpop.open_runs(project.results, 0, "mean_field")["cell_volume"].units == "mm^2"
