"""Studies whose results decide their further runs, through the real workflow."""

import math
import shutil
import signal
import subprocess
import time

import pandas as pd
import pytest
import xarray as xr
from project import Project, cellpop

import cellpop as library

pytestmark = pytest.mark.filterwarnings("ignore::cellpop.CellpopWarning")
# The mean of a logistic birth process from N / 50 cells nears the ODE as N grows.
LOGISTIC = {
    "parameters": {"N": 100},
    "time": {"save": [2, 4], "step": 0.005},
    "populations": {"tissue": {"initial": "N / 50", "birth": "2 - rho / N", "death": 1}},
}
CURE = {
    "parameters": {"dose": 1, "size": 10},
    "time": {"save": [1], "step": 0.1},
    "populations": {"tissue": {"initial": "size"}},
    "events": [{"at": 0.5, "survival": {"tissue": "exp(-dose)"}}],
    "methods": ["ibm"],
}


def project_of(folder, study):
    project = Project(folder)
    rewrite(project, study)
    return project


def rewrite(project, study):
    project.study.write_text(pd.Series(study).to_json(indent=1))


def test_doubling_gives_the_answers_of_the_cap_for_a_third_of_its_realisations(tmp_path):
    sweep = LOGISTIC | {"sweep": {"N": {"from": 50, "to": 5e6, "count": 11, "scale": "log"}}}
    project = project_of(tmp_path, sweep | {"realisations": {"from": 4, "to": 1024}})
    project.tabulate()
    doubled, stored = project.table("answers"), project.stored()
    made = sum(len(library.open_runs(project.results, p).realisation) for p in range(11))
    assert made == doubled.realisations.sum() <= 11 * 1024 / 3
    assert project.planned_solvers() == set()
    assert "nothing to remove" in cellpop(tmp_path, "clean", "study.yaml").stdout
    rewrite(project, sweep | {"realisations": 1024})
    project.tabulate()
    assert stored.items() <= project.stored().items()
    assert list(doubled.answer) == list(project.table("answers").answer)
    assert (doubled.answer.iloc[0], doubled.answer.iloc[-1]) == ("no", "yes")


@pytest.fixture(scope="module")
def cure(tmp_path_factory):
    search = {"parameter": "dose", "from": 0, "to": 10, "output": "extinct_share", "value": 0.5}
    study = CURE | {"threshold": search, "sweep": {"size": [10, 1000]}}
    study |= {"realisations": {"from": 64, "to": 256}}
    project = project_of(tmp_path_factory.mktemp("cure"), study)
    project.run()
    return project, study


def test_the_dose_that_cures_half_is_that_of_the_binomial_law(cure):
    project, _ = cure
    found = library.open_results(project.results).thresholds
    assert list(found.columns[:6]) == [
        *("point", "size", "method", "threshold", "threshold_low", "threshold_high")
    ]
    for row in found.itertuples():
        exact = -math.log(1 - 0.5 ** (1 / row.size))
        assert abs(row.threshold - exact) < row.threshold_high - row.threshold_low < 0.1 * exact
    assert (project.results / "figures/threshold.png").exists()
    assert (
        "extinct share in the IBM crosses 0.5 at dose"
        in (project.results / "index.html").read_text()
    )
    assert project.planned() == set()


def test_a_kill_one_core_and_short_jobs_change_no_result(cure, tmp_path):
    finished, study = cure
    project = project_of(tmp_path, study)
    rounds = project.results / "work/rounds"
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    running = subprocess.Popen(project.command(), cwd=tmp_path, **quiet)
    while running.poll() is None and len(list(rounds.glob("*.json"))) < 3:
        time.sleep(0.05)
    running.send_signal(signal.SIGTERM)
    running.wait(timeout=120)
    status = cellpop(tmp_path, "status", "study.yaml").stdout
    assert "which decide the next" in status
    assert (
        "nothing is removed until its last round" in cellpop(tmp_path, "clean", "study.yaml").stdout
    )
    next(rounds.glob("*-1.json")).write_text("{")
    project.run(cores=1, config=["job_seconds=1"])
    project.assert_same_results(finished)


def test_a_new_measure_or_title_repeats_no_run(cure, tmp_path):
    finished, study = cure
    project = finished.copy(tmp_path / "copy")
    stored, before = project.stored(), project.table("thresholds")
    rewrite(project, study | {"title": "Other"})
    assert "decide" not in project.planned()
    rewrite(project, study | {"measures": {"n": {"integral": "tissue"}}})
    project.run("results/study/measures.csv", "results/study/thresholds.csv")
    assert project.stored() == stored
    pd.testing.assert_frame_equal(project.table("thresholds"), before)
    measures, numbers = project.table("measures"), project.table("numbers")
    assert list(measures.value) == pytest.approx(
        list(numbers.mean_cells[numbers.population == "total"])
    )


def test_check_foretells_a_range_that_holds_the_runs(cure, tmp_path):
    finished, _ = cure
    shutil.copy(finished.study, tmp_path)
    text = cellpop(tmp_path, "check", "study.yaml").stdout
    assert "points: 18, and up to 60 more in the search" in text
    assert "all rounds make up to 19,968" in text
    assert " to " in next(line for line in text.splitlines() if "time:" in line)
    assert 18 * 64 < finished.table("runs").realisations.sum() < 19_968


def test_an_exact_threshold_under_names_that_the_tables_use(tmp_path):
    """e^(output × value) cells, so there are 20 at output = log(20) / value."""
    project = project_of(
        tmp_path,
        {
            "parameters": {"output": 1, "value": 1, "measure": 1},
            "time": {"save": [1]},
            "populations": {"tissue": {"initial": "measure", "growth": "output * value"}},
            "measures": {"n": {"integral": "tissue"}},
            "methods": ["pde"],
            "threshold": {"parameter": "output", "from": 0, "to": 4, "output": "n", "value": 20},
            "sweep": {"value": [0.5, 2], "measure": [1]},
        },
    )
    assert "1 of 2 search(es) found no single crossing, or a doubtful one" in project.run()
    found = project.table("thresholds")
    assert list(found.crossings) == ["none", "one"]
    assert found.threshold[1] == pytest.approx(math.log(20) / 2, rel=1e-3)
    assert {"value", "value_", "measure", "measure_"} <= set(project.table("measures"))
    with xr.open_dataset(project.results / "summary.nc") as summary:
        exact = math.e ** (summary["output"] * summary["value"]).to_numpy()
        assert summary["result"].sel(output_="n")[:, 0].to_numpy() == pytest.approx(exact, rel=1e-2)


def test_a_fit_comes_before_the_rounds(tmp_path):
    (tmp_path / "seen.csv").write_text(
        "time,n\n" + "".join(f"{t},{100 * 2**t}\n" for t in (1, 2, 3))
    )
    project = project_of(
        tmp_path,
        {
            "parameters": {"rate": 1, "size": 100},
            "time": {"step": 0.01},
            "populations": {"tissue": {"initial": "size", "growth": "rate"}},
            "measures": {"n": {"integral": "tissue"}},
            "observations": {"file": "seen.csv", "measure": "n"},
            "fit": {"rate": [0.1, 2]},
            "sweep": {"size": [100, 400]},
            "methods": ["ibm", "pde"],
            "realisations": {"from": 4, "to": 256, "precision": {"n": 0.04}},
        },
    )
    project.run()
    assert project.table("fit").estimate[0] == pytest.approx(math.log(2), rel=1e-3)
    found = project.table("outputs").query("method == 'ibm' and output == 'n'")
    assert ((found.result_high - found.result_low) / 2 <= 0.04 * found.result).all()
    assert found.result_count.iloc[0] > found.result_count.iloc[1]
    assert (project.results / "figures/observations.png").exists()


def test_the_ishigami_function_as_a_growth_law(tmp_path):
    project = project_of(
        tmp_path,
        {
            "parameters": {"a": 0, "b": 0, "c": 0},
            "time": {"save": [0.1]},
            "populations": {
                "tissue": {
                    "initial": 1000,
                    "growth": "sin(a) + 7 * sin(b)**2 + 0.1 * c**4 * sin(a)",
                }
            },
            "measures": {"n": {"integral": "tissue"}, "rate": "log(n / 1000) / t"},
            "methods": ["pde"],
            "pde": {"reference": 1},
            "sample": {
                "method": "saltelli",
                "count": 1024,
                "ranges": {name: {"from": "-pi", "to": "pi"} for name in "abc"},
            },
        },
    )
    project.run()
    found = project.table("sensitivity").query("output == 'rate'")
    assert list(found.parameter) == ["a", "b", "c"]
    assert list(found.first_order) == pytest.approx([0.3139, 0.4424, 0], abs=0.03)
    assert list(found.total_order) == pytest.approx([0.5576, 0.4424, 0.2437], abs=0.03)
    assert (project.results / "figures/sensitivity.png").exists()
