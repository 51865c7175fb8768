"""`cellpop status`, `clean` and `compile`."""

import os
import re
import shutil
import subprocess
import time
from contextlib import chdir
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from project import COMMAND, FIT, SWEEP, Project, cellpop
from support import CELLS, write_study

from cellpop import CellpopWarning, open_runs
from cellpop._study.study import read_study
from cellpop._workflow.jobs.simulate import simulate
from cellpop._workflow.planning.plan import make_plan, save_plan
from cellpop._workflow.upkeep import stale_runs
from cellpop._workflow.upkeep.clean import clean
from cellpop._workflow.upkeep.status import status_report

THOROUGH = os.environ.get("CELLPOP_THOROUGH") == "1"
RESULTS = Path("results/study")


def tree(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path: (path.stat().st_size, path.stat().st_mtime_ns) for path in files}


def counts(text):
    """The runs and the checks of each state, from what `status` prints."""
    rows = re.findall(r"^  (done|to do|failed|stale) +(\d+) +(\d+) ", text, re.MULTILINE)
    return {state: (int(runs), int(checks)) for state, runs, checks in rows}


def run_here(path="study.yaml"):
    """The simulations of a workflow, in this process."""
    plan = make_plan(read_study(Path(path)), RESULTS, [], 0.01)
    save_plan(plan)
    for job in sorted(plan.jobs, key=lambda name: name.startswith("ibm")):
        if not job.startswith("measure"):
            simulate(RESULTS.parent, "study", job, "1")
    return plan


def clean_here(dry_run=False):
    return "\n".join(clean(read_study(Path("study.yaml")), None, dry_run=dry_run))


def status_here():
    return "\n".join(status_report(read_study(Path("study.yaml")), None))


def test_status_and_clean_through_an_edit(tmp_path):
    project = Project(tmp_path)

    def status():
        before = tree(tmp_path)
        text = cellpop(tmp_path, "status", "study.yaml").stdout
        assert tree(tmp_path) == before
        return text.splitlines()[0].removeprefix("study.yaml: "), counts(text)

    none, everything = (0, 0), (2 * (3 + 1 + 2), 2 * 3)
    nothing = dict.fromkeys(["done", "to do", "failed", "stale"], none)
    assert status() == ("not started", nothing | {"to do": everything})
    project.run()
    assert status() == ("finished", nothing | {"done": everything})
    project.write(seed=8)
    after_edit = {"done": (6, 6), "to do": (6, 0), "stale": (6, 0)}
    assert status() == ("not finished", nothing | after_edit)
    project.run()
    before = tree(tmp_path)
    assert "would remove 2 files" in cellpop(tmp_path, "clean", "study.yaml", "-n").stdout
    assert tree(tmp_path) == before
    assert "removed 2 files" in cellpop(tmp_path, "clean", "study.yaml").stdout
    assert status() == ("finished", nothing | {"done": everything})
    assert "Nothing to be done" in project.run()


def test_during_a_run_status_works_and_clean_refuses(tmp_path):
    with chdir(tmp_path):
        write_study(tmp_path, methods=["ibm"])
        run_here()
    old = tree(tmp_path / RESULTS / "runs")
    write_study(tmp_path, realisations=1_000_000, methods=["ibm"], time={"save": [200]})
    with subprocess.Popen([*COMMAND, "run", "study.yaml"], cwd=tmp_path) as process:
        try:
            while not list(tmp_path.glob("logs/study/*/ibm-*.log")):
                assert process.poll() is None
                time.sleep(0.05)
            status, cleaned = (cellpop(tmp_path, c, "study.yaml") for c in ("status", "clean"))
        finally:
            process.terminate()
    assert status.stdout.startswith(f"study.yaml: running (process {process.pid} on ")
    assert counts(status.stdout)["stale"] == (1, 1)
    assert cleaned.returncode == 1
    assert "another run is working on this study" in cleaned.stderr
    assert old.items() <= tree(tmp_path / RESULTS / "runs").items()


def test_status_gives_the_causes_of_failed_runs_and_jobs(tmp_path):
    cells = {"a": CELLS | {"growth": "rate"}}
    time = {"step": 0.01, "save": [2]}
    project = Project(tmp_path, time=time, populations=cells, sweep={"rate": [0.1, 2]})
    project.run(fails=True)
    text = cellpop(tmp_path, "status", "study.yaml").stdout
    assert text.startswith("study.yaml: finished, with failed runs")
    assert counts(text)["failed"][0] == 3 + 1
    assert re.search(r"failed: .*ibm failed at point 1 \(rate = 2\).*became unstable", text)
    project.observe(0.4)
    project.write(**FIT | {"populations": {"tissue": CELLS | {"growth": "rate", "initial": 0}}})
    project.run(fails=True)
    text = cellpop(tmp_path, "status", "study.yaml").stdout
    assert "fit: 0 of 1 task done" in text
    assert re.search(r"failed: .*there is nothing to fit.*\.log\)", text)
    assert "until the fit is done" in cellpop(tmp_path, "clean", "study.yaml").stdout


# At a rate of 4, this needs a shorter step than the first guess.
STEEP = {"mobility": 0, "growth": "2 * rate * (1 - p / 1e9)", "initial": "0.01 * (x < 2)"}
CHOICES = {
    "pressure": ["rho", "rho**2"],
    "populations": [{"a": CELLS}, {"a": STEEP}],
    "sweep": [{"rate": [1]}, {"rate": [1, 4]}],
    "realisations": [2, 5, 9],
    "seed": [0, 1],
    "methods": [["ibm", "mean_field", "pde"], ["ibm"], ["pde"]],
    "title": ["Old", "New"],
}
EDITS = st.sampled_from([(key, i) for key in CHOICES for i in range(len(CHOICES[key]))])
ACTIONS = st.sampled_from(["run", "run", "clean", "clean", "lose the checks", "add files"])


def write(chosen):
    write_study(Path(), **SWEEP | {key: CHOICES[key][i] for key, i in chosen})


def realisations():
    """Each stored file with its folder's and its own realisations, read from the file itself."""
    found = {}
    for path in RESULTS.glob("*/*/*.nc"):
        with xr.open_dataset(path) as run:
            if "cellpop_version" in run.attrs and path.stem[0].isdigit() and not path.is_symlink():
                found[path] = {(path.parent, int(i)) for i in run["realisation"]}
    return found


def add_foreign_files():
    added = [RESULTS / "runs/notes.txt", RESULTS / "runs/ibm-backup/notes.txt"]
    for folder in sorted(RESULTS.glob("runs/*-" + "[0-9a-f]" * 20))[::2]:
        added += [folder / "notes.txt", folder / "plots/0-1.nc"]
        xr.Dataset({"mine": ("x", np.ones(3))}).to_netcdf(folder / "900-901.nc")
        for run in sorted(folder.glob("0-*.nc"))[:1]:
            shutil.copy(run, folder / "copy.nc")
    for path in added:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("mine")
    return {*added, *RESULTS.glob("runs/*/900-901.nc"), *RESULTS.glob("runs/*/copy.nc")}


@pytest.fixture(scope="module")
def needed(tmp_path_factory):
    """The realisations that a study makes in an empty folder."""

    @cache
    def find(chosen):
        with chdir(tmp_path_factory.mktemp("empty")):
            write(chosen)
            run_here()
            return set().union(*realisations().values())

    return find


@settings(max_examples=200 if THOROUGH else 15, suppress_health_check=list(HealthCheck))
@given(history=st.lists(st.tuples(st.lists(EDITS, max_size=2), ACTIONS), min_size=4, max_size=8))
def test_after_any_history_clean_removes_the_unused_runs_alone(needed, tmp_path_factory, history):
    chosen, foreign = dict.fromkeys(CHOICES, 0) | {"populations": 1, "sweep": 1}, set()
    with chdir(tmp_path_factory.mktemp("history")):
        for edits, action in [([], "run"), *history, ([], "clean"), ([], "run"), ([], "clean")]:
            write((chosen := chosen | dict(edits)).items())
            if action == "run":
                run_here()
            elif action == "lose the checks":
                shutil.rmtree(RESULTS / "checks", ignore_errors=True)
            elif action == "add files":
                foreign |= add_foreign_files()
            else:
                wanted = needed(tuple(chosen.items()))
                useful = {path for path, held in realisations().items() if held & wanted}
                others = {path for path in tree(".") if not {"runs", "checks"} & set(path.parts)}
                clean_here()
                assert useful | foreign | others <= set(tree("."))
        assert set(realisations()) == useful


def test_runs_at_a_shortened_step_are_kept_while_its_check_is_missing(tmp_path):
    with chdir(tmp_path):
        write([("populations", 1), ("sweep", 1), ("methods", 1)])
        plan = run_here()
        assert plan.step(1) < plan.steps[1]
        shutil.rmtree(RESULTS / "checks")
        assert re.fullmatch(r".* at another step.*\n.*nothing to remove", clean_here())


def test_the_runs_of_a_namesake_and_linked_runs_are_kept(tmp_path):
    with chdir(tmp_path):
        Path("other").mkdir()
        write_study(Path("other"), pressure="rho**2")
        run_here("other/study.yaml")
        write_study(Path())
        assert re.fullmatch(
            r".* of another study of this name.*\n.*nothing to remove", clean_here()
        )
        run_here()
        (RESULTS / "runs").rename("scratch")
        (RESULTS / "runs").symlink_to(Path("scratch").absolute())
        before = tree("scratch")
        assert "behind a link" in clean_here()
        assert tree("scratch") == before
        assert counts(status_here())["stale"] == (4, 0)


def test_the_closing_lines_say_when_stale_runs_take_most_of_the_disk(tmp_path, monkeypatch):
    with chdir(tmp_path):
        for pressure in ("rho", "rho**2", "rho**3"):
            write_study(Path(), pressure=pressure, methods=["pde"])
            plan = run_here()
        assert not stale_runs.stale_notes([plan]), "they are small"
        stale = next(
            f for f in stale_runs.stored_files(RESULTS) if f.is_stale(stale_runs.used_folders(plan))
        )
        os.truncate(stale.entry, 30_000_000)
    output = cellpop(tmp_path, "run", "study.yaml").stdout.splitlines()
    assert re.fullmatch(
        r"results/study: stale runs take 30\.\d MB of .*`cellpop clean`.*", output[-2]
    )
    cellpop(tmp_path, "clean", "study.yaml")
    assert "stale" not in cellpop(tmp_path, "run", "study.yaml").stdout


def test_after_compile_a_run_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("CELLPOP_CACHE_DIR", str(tmp_path / "cache"))
    project = Project(tmp_path, **FIT | {"methods": ["ibm"]})
    project.observe(0.4)
    assert "2 kernels in " in cellpop(tmp_path, "compile", "study.yaml").stdout
    assert not (tmp_path / "results").exists()
    kernels = {path: stat for path, stat in tree(tmp_path).items() if path.suffix == ".nbc"}
    project.tabulate()
    assert kernels == {path: stat for path, stat in tree(tmp_path).items() if path.suffix == ".nbc"}


def test_shared_runs_links_and_a_changed_step(tmp_path):
    project = Project(tmp_path, parameters={"rate": 1, "idle": 1}, sweep={"idle": [1, 2]})
    project.run()
    with pytest.warns(CellpopWarning, match="no formula"):
        assert '"idle": 2.0' in open_runs(project.results, 1).attrs["parameters"]
    with chdir(tmp_path):
        (folder,) = RESULTS.glob("runs/ibm-*")
        folder.symlink_to(folder.rename(folder.with_name("ibm-" + "0" * 20)).name)
        assert "that a run in use links to" in clean_here()
        assert counts(status_here())["to do"] == (0, 0)
        next(RESULTS.glob("checks/*/step.json")).write_text('{"step": 3e-4, "warning": ""}')
        assert "behind its current tables" in clean_here()
        assert len(list(RESULTS.glob("runs/mean_field-*/*.nc"))) == 1
