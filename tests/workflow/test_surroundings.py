"""The workflow on awkward machines and in awkward folders."""

import fcntl
import os
import shutil
import subprocess
import sys

import pytest
from project import COMMAND, Project, cellpop
from support import ROOT

from cellpop import _forking
from cellpop._fingerprint import kernel_folder


def run(project, *command, **variables):
    done = subprocess.run(
        command or [*COMMAND, "run", "study.yaml"],
        cwd=project.folder,
        env=os.environ | {"CELLPOP_CACHE_DIR": str(kernel_folder().parent)} | variables,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("program", ["cellpop", "snakemake"])
def test_a_projects_own_modules_do_not_replace_libraries(tmp_path, program):
    cellpop(tmp_path, "init")
    project = Project(tmp_path)
    for name in ("random", "numpy", "statistics", "secrets", "platformdirs"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('not the library')")
    run(project, sys.executable, "-P", "-m", program, *["run"] * (program == "cellpop"), "-c2")


@pytest.mark.parametrize("program", ["cellpop", "snakemake"])
def test_a_home_folder_that_cannot_be_written_to(tmp_path, program):
    cellpop(tmp_path, "init")
    (home := tmp_path / "home").touch()  # not even root can make a folder in a file
    homes = {"HOME": str(home), "XDG_CACHE_HOME": "", "XDG_CONFIG_HOME": ""}
    command = sys.executable, "-m", program, *["run"] * (program == "cellpop"), "-c2"
    assert "atplotlib" not in run(Project(tmp_path), *command, **homes)


def test_results_open_if_netcdf4_came_first_and_cannot_lock_them(tmp_path):
    shutil.copytree(ROOT / "tests/stored/format_1", tmp_path / "stored")
    files = [path.open() for path in tmp_path.rglob("*.nc")]
    for file in files:  # HDF5 then fails to lock them, as it does where there are no locks
        fcntl.flock(file, fcntl.LOCK_EX)
    code = "import netCDF4, cellpop; cellpop.open_results('stored').profiles().load()"
    code += "; cellpop.open_runs('stored')"
    run(Project(tmp_path), sys.executable, "-c", code, HDF5_USE_FILE_LOCKING="TRUE")
    for file in files:
        file.close()


@pytest.mark.parametrize(
    ("name", "variables"),
    [
        (b"caf\xe9", {"PYTHONUTF8": "1", "PYTHONIOENCODING": "utf-8:strict"}),
        ("café".encode(), {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}),
    ],
)
def test_a_folder_whose_name_is_not_valid_in_the_locale(tmp_path, name, variables):
    project = Project(tmp_path / os.fsdecode(name))
    command, environment = [*COMMAND, "run", "study.yaml"], os.environ | variables
    done = subprocess.run(command, cwd=project.folder, env=environment, capture_output=True)
    assert b"is not valid in the locale's encoding" in done.stderr.splitlines()[-1]
    assert b"Traceback" not in done.stderr
    assert not project.results.exists()
    shutil.copytree(ROOT / "tests/stored/format_1", project.results)
    code = "import cellpop; cellpop.open_results('results/study').profiles(point=0)"
    run(project, sys.executable, "-c", code, **variables)


def test_a_study_whose_name_is_not_valid_in_the_locale_is_refused(tmp_path):
    Project(tmp_path).study.rename(tmp_path / os.fsdecode(b"caf\xe9.yaml"))
    assert "not valid in the locale's encoding" in cellpop(tmp_path, "run", "*.yaml").stderr


def test_only_linux_forks(monkeypatch):
    monkeypatch.delenv("CELLPOP_FORK", raising=False)
    for platform in ("darwin", "linux"):
        monkeypatch.setattr(sys, "platform", platform)
        assert _forking.may_fork() == (platform == "linux")


def test_without_forks_the_results_are_the_same(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os\nos.fork = lambda: os._exit(9)\n")
    forked, unforked = Project(tmp_path / "forked"), Project(tmp_path / "unforked")
    run(forked)
    variables = {"CELLPOP_FORK": "0", "PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    run(unforked, **variables)
    unforked.assert_same_results(forked)
    unforked.write(sweep={"rate": [1 + i / 1000 for i in range(1000)]}, methods=["ibm"])
    run(unforked, *COMMAND, "run", "study.yaml", "--dry-run", **variables)
