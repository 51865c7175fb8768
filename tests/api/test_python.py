"""The workflow from a notebook."""

import numpy as np
import pytest
from project import Project
from support import BASE, CELLS

import cellpop


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_mapping_runs_with_its_data_and_its_warnings_and_earlier_results_stay(tmp_path):
    (tmp_path / "start.csv").write_text("x,density\n0,0.5\n5,\n10,0.5\n")
    mapping = BASE | {
        "title": "My first",
        "parameters": {"rate": np.float64(1)},
        "populations": {
            "NA": CELLS | {"growth": "rate * (1 - p)", "initial": {"file": "start.csv"}}
        },
        "sweep": {"rate": np.array([0.5, 1])},
        "methods": ("ibm",),
    }
    with pytest.warns(cellpop.CellpopWarning, match="missing value"):
        first = cellpop.run(cellpop.load_study(mapping), cores=1)
    stored = {
        file: file.stat().st_mtime_ns for file in tmp_path.glob("results/my_first/runs/*/*.nc")
    }
    with pytest.warns(cellpop.CellpopWarning):
        second = cellpop.run(mapping | {"realisations": 2})
    assert len(stored) == 2
    assert all(file.stat().st_mtime_ns == time for file, time in stored.items())
    assert set(first.fronts["population"]) == {"NA"}
    assert (first.fronts["realisation"].max(), second.fronts["realisation"].max()) == (0, 1)
    assert first.profiles("ibm", 0)["density_sd"].isnull().all()
    assert second.profiles("ibm", 0)["density_sd"].notnull().all()


def test_a_file_run_from_python_leaves_snakemake_nothing_to_do(tmp_path):
    project = Project(tmp_path)
    results = cellpop.run("study.yaml")
    assert results.speeds["speed"].notna().all()
    assert "Nothing to be done" in project.run()


def test_a_failed_run_raises_with_its_cause():
    cells = {"a": CELLS | {"growth": 2}}
    mapping = BASE | {"time": {"step": 0.01, "save": [2]}, "populations": cells, "methods": ["ibm"]}
    with pytest.raises(cellpop.CellpopError, match=r"the step 0\.01 became unstable"):
        cellpop.run(cellpop.load_study(mapping))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"presure": "rho"}, "did you mean 'pressure'"),
        ({"pressure": lambda rho: rho}, "pressure: got a function.*write a formula as text"),
        ({"parameters": {"a": float("nan")}}, "parameters.a: not a finite number"),
        ({"methods": "pde"}, r"methods: expected a list, such as \[pde\]"),
        ({"observations": object()}, "give a table as a file's path"),
        ({"pressure": "2 rho"}, r"^untitled.yaml: pressure: a sign"),
    ],
)
def test_faults_in_a_mapping(changes, message):
    with pytest.raises(cellpop.CellpopError, match=message):
        cellpop.load_study(BASE | changes)


def test_a_mapping_is_the_same_model_as_its_file_and_both_print_briefly(study):
    changes = {"parameters": {"a": 1e-7, "on": 1}, "pressure": "on * rho + a", "title": "1e5"}
    loaded = cellpop.load_study(BASE | changes)
    assert loaded.model() == study(**changes).model()
    assert loaded.spec.title == "1e5"
    assert repr(loaded) == "<Study '1e5': tissue; 1 point; 1 realisation(s); ibm, mean_field, pde>"
    assert repr(loaded.model()).startswith("<Model: tissue; 41 sites 0.25 apart; to t = 2; step")
