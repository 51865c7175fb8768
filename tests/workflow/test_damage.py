"""Files that a crash or a copy has emptied or cut short are noticed, and made again."""

import os

import pytest
from project import FIT, Project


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
        ("runs/pde-*/*.nc", 0.999, "pde"),
        ("checks/step_check-*/*.nc", 0.5, "mean_field"),
        ("checks/pde-*/convergence.json", 0, "pde"),
        ("work/plan-*/*.zip", 0.5, "measure"),
        ("work/page.json", 0.5, "figures"),
        ("summary.nc", 0.9, "tables"),
        ("speeds.csv", 0, "tables"),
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


def test_a_damaged_fit_is_made_again(tmp_path):
    project = Project(tmp_path, **FIT)
    project.observe(0.4)
    project.run("results/study/fit.csv")
    before = project.table("fit")
    for pattern in ("work/fit-*.json", "work/tasks-*/*.json"):
        cut(project, pattern, 0.5)
    project.run("results/study/fit.csv")
    assert project.table("fit").equals(before)
