"""No output outlives the study that it was made from, whatever Snakemake's dates say."""

import shutil
from pathlib import Path

import pytest
from project import FIT, SWEEP, Project
from support import CELLS, write_study

from cellpop._errors import CellpopError
from cellpop._study.study import read_study
from cellpop._workflow.jobs.fit import fit_task
from cellpop._workflow.planning.fits import fit_key, request_fit, task_file

# It grows without limit, so that its stated step fails in the course of the run.
FAILING = {
    "time": {"step": 0.01, "save": [1, 2]},
    "sweep": {},
    "methods": ["mean_field"],
    "populations": {"tissue": CELLS | {"growth": 2}},
}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("fitted"), **FIT)
    project.observe(0.4)
    assert "fit" in project.planned()
    project.run("--touch")
    project.run()
    return project


@pytest.fixture
def project(fitted, tmp_path):
    return fitted.copy(tmp_path / "copy")


def test_edited_data_are_fitted_despite_touch_and_the_old_fit_is_kept(project, fitted):
    assert "Nothing to be done" in project.run()
    project.observe(0.6)
    assert "fit" in project.planned()
    project.run("--touch")
    project.assert_same_results(fitted)
    project.run("results/study/fit.csv")
    assert project.table("fit")["estimate"].item() > 1.2 * fitted.table("fit")["estimate"].item()
    assert not {"index.html", "study/misfits.csv", "study/profiles.nc"} & set(project.outputs())
    project.observe(0.4)
    assert not project.planned() & {"fit", "pde"}
    project.run()
    project.assert_same_results(fitted)


@pytest.mark.parametrize(
    ("pattern", "rule"),
    [
        ("study/speeds.csv", "tables"),
        ("study/fit.csv", "optional_table"),
        ("study/figures/profiles.pdf", "figures"),
        ("study/runs/*/*.nc", "pde"),
        ("study/work/fit-*.json", "fit"),
        ("index.html", "index"),
    ],
)
def test_a_deleted_file_is_still_due_after_touch(project, pattern, rule):
    next(project.results.parent.glob(pattern)).unlink()
    project.run("--touch")
    assert project.planned() & {rule, "fit", "pde"} == {rule}


def test_a_run_that_is_deleted_with_its_receipt_is_due(project):
    for pattern in ("runs/*/*.nc", "work/plan-*/pde-0.done"):
        next(project.results.glob(pattern)).unlink()
    assert project.planned_solvers() == {"pde"}


def test_an_edit_is_noticed_without_snakemakes_records(project):
    project.write(**FIT | {"fit": {}})
    project.run("--touch")
    shutil.rmtree(project.folder / ".snakemake")
    project.run("results/study/summary.nc")
    assert "study/speeds.csv" in project.outputs()
    assert not [name for name in project.outputs() if "fit" in name or "figures" in name]


def test_a_failed_fit_leaves_no_estimates(project):
    empty = FIT["populations"]["tissue"] | {"initial": 0}
    project.write(**FIT | {"populations": {"tissue": empty}})
    assert "there is nothing to fit" in project.run(fails=True)
    assert project.outputs() == []


def test_too_few_observations_are_refused_before_any_job(project):
    (project.folder / "seen.csv").write_text("time,x,density\n1,0,0.3\n")
    assert "no more observations than parameters" in project.run("--dry-run", fails=True)


def test_a_fits_warnings_are_printed_once_in_every_run(project):
    project.write(**FIT | {"fit": {"rate": [1, 1.01]}})
    for arguments in ([], ["--dry-run"]):
        output = project.run("results/study/summary.nc", *arguments)
        assert output.count("bound, so it has no interval") == 1


def test_the_report_and_the_verdict_follow_the_list_of_studies(project):
    write_study(project.folder, "failing", **FAILING)
    both = ["studies=[study.yaml, failing.yaml]"]
    index = project.folder / "results/index.html"
    project.run(config=both, fails=True)
    project.run()
    assert "failing" not in index.read_text("utf-8")
    for _ in range(2):  # first with the other list's report, then with its own
        project.run("--touch", config=both)
        assert "mean_field failed at point 0" in project.run(config=both, fails=True)
        assert "failing" in index.read_text("utf-8")


def key(folder, **changes):
    return fit_key(read_study(write_study(folder, **SWEEP | FIT | changes)))


def test_what_a_fit_depends_on(project):
    tissue = FIT["populations"]["tissue"]
    edits = [
        {},
        {"fit": {"rate": [0.1, 4]}},
        {"parameters": {"rate": 2}},
        {"pressure": "rho**2"},
        {"pde": {"start": "exact"}},
        {"domain": {"x": [0, 10], "spacing": 0.25, "cross_section": 400, "periodic": ["x"]}},
        {"populations": {"tissue": tissue | {"diffusion": 0.1}}},
    ]
    assert len({key(project.folder, **edit) for edit in edits}) == len(edits)
    respelt = dict(reversed(tissue.items())) | {"mobility": 1.0, "growth": "rate*(1.0-p)"}
    assert key(project.folder) == key(
        project.folder,
        title="New",
        units={"time": "h"},
        seed=1,
        methods=["ibm", "pde"],
        populations={"tissue": respelt},
    )


def test_a_fit_knows_which_population_starts_from_which_file(project):
    def start(order, densities):
        for name, density in zip("ab", densities, strict=True):
            (project.folder / f"{name}.csv").write_text(f"x,density\n0,{density}\n10,{density}\n")
        tissue = FIT["populations"]["tissue"]
        populations = {name: tissue | {"initial": {"file": f"{name}.csv"}} for name in order}
        return key(project.folder, populations=populations)

    assert start("ab", [0.1, 0.2]) == start("ba", [0.1, 0.2]) != start("ba", [0.2, 0.1])


def test_a_fit_of_other_data_is_not_stored_under_the_requested_name(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    project.observe(0.5)
    study = read_study(Path("study.yaml"))
    requested = fit_key(study)
    request_fit(study, project.results, requested)
    project.observe(0.6)
    with pytest.raises(CellpopError, match="changed during the run"):
        fit_task(project.results.parent, "study", requested, "0-pde-best-0")
    assert not task_file(project.results, requested, "0-pde-best-0").exists()
