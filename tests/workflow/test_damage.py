"""Files that a crash or a copy has emptied or cut short are noticed, and made again."""

import os

import pytest
from project import FIT, Project

import cellpop


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished"))
    project.run()
    return project


def cut(project, pattern, share):
    path = min(project.results.glob(pattern))
    os.truncate(path, int(share * path.stat().st_size))


@pytest.mark.parametrize(
    ("pattern", "share", "rule"),
    [
        ("runs/ibm-*/*.nc", 0, "ibm"),
        ("runs/pde-*/*.nc", 0.99, "pde"),
        ("checks/step_check-*/*.nc", 0.5, "mean_field"),
        ("checks/pde-*/convergence.json", 0, "pde"),
        ("work/plan-*/*.zip", 0.5, "measure"),
        ("work/page.json", 0.5, "figures"),
        ("summary.nc", 0.9, "tables"),
        ("speeds.csv", 0, "tables"),
        ("fronts.csv", 0.5, "tables"),
        ("figures/speeds.png", 0, "figures"),
        ("../index.html", 0, "index"),
    ],
)
def test_a_damaged_file_is_due(finished, tmp_path, pattern, share, rule):
    project = finished.copy(tmp_path / "copy")
    cut(project, pattern, share)
    planned = project.planned()
    assert rule in planned
    assert planned & {"ibm", "mean_field", "pde"} <= {rule, "ibm" if rule == "mean_field" else ""}


def test_the_same_command_mends_them_all(finished, tmp_path):
    project = finished.copy(tmp_path / "copy")
    for pattern in ("runs/ibm-*/*", "checks/step_check-*/*.nc", "checks/*/convergence.json"):
        cut(project, pattern, 0.5)
    project.run()
    project.assert_same_results(finished)
    assert "Nothing to be done" in project.run()


def test_a_changed_bit_anywhere_in_a_run_is_named(finished, tmp_path):
    project = finished.copy(tmp_path / "copy")
    (path,) = (project.results / project.table("runs")["run_folder"][0]).iterdir()
    whole = path.read_bytes()
    for place in range(64, len(whole) - 16, 499):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 16]) + whole[place + 1 :])
        with pytest.raises(cellpop.CellpopError, match=f"{path.name}: damaged, or of another run"):
            cellpop.open_runs(project.results)


def test_another_models_run_and_a_table_cut_short_are_not_read(finished, tmp_path):
    project = finished.copy(tmp_path / "copy")
    one, other = project.results.glob("runs/ibm-*/*.nc")
    one.write_bytes(other.read_bytes())
    with pytest.raises(cellpop.CellpopError, match="or of another run"):
        [cellpop.open_runs(project.results, point) for point in (0, 1)]
    cut(project, "fronts.csv", 0.5)
    with pytest.raises(cellpop.CellpopError, match=r"fronts\.csv: has been cut short"):
        cellpop.open_results(project.results)


def test_a_damaged_fit_is_made_again(tmp_path):
    project = Project(tmp_path, **FIT)
    project.observe(0.4)
    project.run("results/study/fit.csv")
    before = project.table("fit")
    for pattern in ("work/fit-*.json", "work/tasks-*/*.json"):
        cut(project, pattern, 0.5)
    project.run("results/study/fit.csv")
    assert project.table("fit").equals(before)
