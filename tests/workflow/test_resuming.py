"""Nothing lost, nothing stale: each through the real workflow."""

import json
import os
import resource
import shutil
import signal
import subprocess
import time
from contextlib import suppress

import psutil
import pytest
from project import SWEEP, Project
from support import CELLS, ROOT

LONGER = {
    "realisations": 400,
    "sweep": {"rate": [0.5, 1, 2]},
    "time": {"save": {"every": 0.25, "until": 4}},
}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("undisturbed"), **LONGER)
    project.tabulate(cores=1)
    return project


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished"))
    project.tabulate()
    return project


@pytest.fixture
def project(finished, tmp_path):
    shutil.copytree(finished.folder, tmp_path / "copy")
    return Project(tmp_path / "copy")


def test_results_do_not_depend_on_cores_or_batches(undisturbed, tmp_path):
    project = Project(tmp_path, **LONGER)
    project.tabulate(cores=2, config=["job_seconds=0.4"])
    assert len(project.stored()) > len(undisturbed.stored())
    project.assert_same_results(undisturbed)


def test_kill_9_then_the_same_command(undisturbed, tmp_path):
    project = Project(tmp_path, **LONGER)
    command = project.command("results/study/summary.nc", "results/study/profiles.nc", cores=1)
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as snakemake:
        while not project.stored():
            assert snakemake.poll() is None
            time.sleep(0.01)
        for process in [snakemake, *psutil.Process(snakemake.pid).children(recursive=True)]:
            with suppress(ProcessLookupError):
                os.kill(process.pid, signal.SIGKILL)
    kept = project.stored()
    assert len(kept) < len(undisturbed.stored())
    torn = project.results / "runs" / next(iter(kept)).split("/")[0] / ".0-399.nc.dead.unfinished"
    torn.write_bytes(b"\x89HDF half a file")
    project.tabulate(cores=1)
    assert kept.items() <= project.stored().items()
    assert not torn.exists()
    project.assert_same_results(undisturbed)


def test_a_failed_write_then_the_same_command(undisturbed, tmp_path):
    project = Project(tmp_path, **LONGER)

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert "cannot be written" in project.tabulate(fails=True, preexec_fn=small_disk)
    kept = project.stored()
    assert 0 < len(kept) < len(undisturbed.stored())
    project.tabulate()
    assert kept.items() <= project.stored().items()
    project.assert_same_results(undisturbed)


def test_growing_a_sweep_computes_what_is_new_and_shrinking_it_forgets(project, finished, tmp_path):
    before, larger = project.stored(), {"sweep": {"rate": [0.5, 0.7, 1]}, "realisations": 5}
    project.write(**larger)
    project.tabulate()
    new = sorted(
        name.split("-")[0] + name[name.index("/") :]
        for name in project.stored().keys() - before.keys()
    )
    assert new == [
        "ibm/0-4.nc",
        "ibm/3-4.nc",
        "ibm/3-4.nc",
        "mean_field/0-0.nc",
        "pde/0-0.nc",
        "pde/0-0.nc",
    ]
    assert before.items() <= project.stored().items()
    fresh = Project(tmp_path / "fresh", **larger)
    fresh.tabulate()
    project.assert_same_results(fresh)
    grown = project.stored()
    project.write()
    project.tabulate()
    assert project.stored() == grown
    project.assert_same_results(finished)


def test_cosmetic_edits_simulate_nothing(project):
    tissue = dict(reversed(SWEEP["populations"]["tissue"].items())) | {
        "mobility": 1.0,
        "growth": "rate*(1.0-p)",
    }
    project.write(
        title="New",
        populations={"tissue": tissue},
        sweep={"rate": [1.0, "1/2"]},
        units={"time": "h"},
    )
    project.study.write_text("# a comment\n" + project.study.read_text())
    assert not project.planned_solvers()


@pytest.mark.parametrize(
    ("changes", "solvers"),
    [
        ({"pressure": "rho**2"}, {"ibm", "mean_field", "pde"}),
        ({"seed": 8}, {"ibm"}),
        ({"pde": {"refine": 2}}, {"pde"}),
    ],
)
def test_an_edit_recomputes_what_it_affects(project, changes, solvers):
    project.write(**changes)
    assert project.planned_solvers() == solvers


def test_a_deleted_run_is_made_again(project, finished):
    next(project.results.glob("runs/mean_field-*/*.nc")).unlink()
    assert project.planned_solvers() == {"mean_field"}
    project.tabulate()
    project.assert_same_results(finished)


def test_a_changed_data_file_is_noticed(tmp_path):
    project = Project(
        tmp_path,
        methods=["pde"],
        sweep={},
        populations={"tissue": CELLS | {"initial": {"file": "start.csv"}}},
    )
    for density in (0.5, 0.25):
        (tmp_path / "start.csv").write_text(f"x,density\n0,{density}\n10,{density}\n")
        project.tabulate()
        assert project.table("fronts")["cells"][0] == pytest.approx(4100 * density)


def test_edited_solver_code_recomputes_its_method_with_new_kernels(project, finished, tmp_path):
    shutil.copytree(ROOT / "cellpop", tmp_path / "edited/cellpop")
    helper = tmp_path / "edited/cellpop/_solvers/pde/finite_volume.py"
    helper.write_text(
        helper.read_text().replace(
            "return speed * face_density", "return 2.0 * speed * face_density"
        )
    )
    project.environment |= {
        # Snakemake would put the Snakefile's folder first, were it not on the path.
        "PYTHONPATH": os.pathsep.join([str(tmp_path / "edited"), str(ROOT)]),
        "CELLPOP_CACHE_DIR": str(tmp_path / "cache"),
    }
    assert project.planned_solvers() == {"pde"}
    project.tabulate()
    new, old = (
        one.table("fronts").query("time == 4").groupby("method")["position"].mean()
        for one in (project, finished)
    )
    assert new["ibm"] == old["ibm"]
    assert new["pde"] > 1.1 * old["pde"]
    assert not list((tmp_path / "edited").rglob("*.nbc")), "kernels are never cached in the package"


def test_a_comment_in_a_solver_recomputes_nothing(project, tmp_path):
    shutil.copytree(ROOT / "cellpop", tmp_path / "edited/cellpop")
    for file in (tmp_path / "edited/cellpop/_solvers").rglob("*.py"):
        file.write_text("# A remark.\n\n" + file.read_text().replace('"""', '"""Reworded. ', 1))
    project.environment |= {"PYTHONPATH": str(tmp_path / "edited")}
    assert not project.planned_solvers()


def test_a_failing_point_is_named_and_the_others_are_kept(tmp_path):
    project = Project(
        tmp_path,
        time={"step": 0.01, "save": [1, 2]},
        sweep={"rate": [0.1, 2, 0.2]},
        populations={"tissue": CELLS | {"growth": "rate"}},
    )
    output = project.run(fails=True)
    assert "ibm failed at point 1 (rate = 2)" in output
    assert "the step 0.01 became unstable" in output
    fronts = project.table("fronts").query("method == 'ibm'")
    assert set(fronts.query("rate == 2")["front_status"]) == {"failed"}
    assert fronts.query("rate != 2")["position"].notna().sum() == 2 * 3 * 3
    assert "became unstable" in (tmp_path / "results/index.html").read_text("utf-8")
    assert "ibm failed at point 1" in project.run(fails=True)


def test_an_unstable_point_is_refused_before_any_job(tmp_path):
    project = Project(tmp_path, time={"step": 0.01, "save": [1]}, sweep={"rate": [1, 500]})
    output = project.run(fails=True)
    assert "the largest safe step is" in output
    assert "(at rate = 500)" in output
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("axes", ["", "x", "xy"])
def test_a_point_at_which_every_method_fails_still_has_its_report(tmp_path, axes):
    cells = {"mobility": 0, "growth": "where(rho > 29 and rate, 1000, 0.5)", "initial": 10}
    study = SWEEP | {"time": {"step": 0.01, "save": [1, 3]}, "sweep": {"rate": [0, 1]}}
    study |= {"populations": {"a": cells}, "methods": ["ibm"]}
    if axes:
        study |= {"domain": {axis: [0, 4] for axis in axes} | {"spacing": 1}, "pressure": "rho"}
    project = Project(tmp_path)
    project.study.write_text(json.dumps(study))
    assert "ibm failed at point 1" in project.run(fails=True)
    assert (tmp_path / "results/index.html").exists()
