"""The workflow inside another, and away from its own folder."""

import subprocess
import sys

import pytest
from project import FIT, Project, cellpop
from support import ROOT

PARENT = """
configfile: "config/config.yaml"

module cells:
    snakefile: {snakefile!r}
    {settings}

use rule * from cells as cells_*

rule all:
    default_target: True
    input: rules.cells_all.input
"""
# As `cellpop init` wrote it in earlier releases, with private imports.
RELEASED = """from cellpop._jobs import worker
from cellpop._running import snakemake_command
from cellpop._shipped_files import WORKFLOW


include: WORKFLOW / "Snakefile"


rule default:
    input:
        rules.all.input,
    default_target: True
"""


def snakemake(folder, *arguments, fails=False):
    command = [sys.executable, "-m", "snakemake", "--cores", "2", *map(str, arguments)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    output = done.stdout + done.stderr
    assert bool(done.returncode) == fails, output
    assert "Traceback" not in output, output
    return output


def parent(folder, snakefile, *settings):
    project = Project(folder, **FIT)
    project.observe(0.4)
    (folder / "config").mkdir()
    (folder / "config/config.yaml").write_text(
        "samples: [a]\nstudies: [trial]\ncellpop: {studies: study.yaml}\n"
    )
    text = PARENT.format(snakefile=str(ROOT / snakefile), settings="\n    ".join(settings))
    (folder / "Snakefile").write_text(text)
    return project


def test_a_module_has_its_own_config_and_writes_under_its_prefix(tmp_path):
    project = parent(tmp_path, "workflow/Snakefile", 'config: config["cellpop"]', 'prefix: "a b"')
    snakemake(tmp_path)
    assert (tmp_path / "a b/results/study/fit.csv").exists()
    assert "observations.png" in (tmp_path / "a b/results/index.html").read_text("utf-8")
    assert not {"results", "logs"} & {path.name for path in tmp_path.iterdir()}
    assert "Nothing to be done" in snakemake(tmp_path)
    project.observe(0.6)
    assert "checkpoint cells_fit" in snakemake(tmp_path, "--dry-run")


def test_a_module_with_a_replaced_prefix_plans_there(tmp_path):
    project = parent(
        tmp_path, "Snakefile", 'config: config["cellpop"]', 'replace_prefix: {"results/": "out/"}'
    )
    project.write()
    assert "rule cells_mean_field" in snakemake(tmp_path, "--dry-run")
    assert (tmp_path / "out/study/work/plan.json").exists()
    assert not (tmp_path / "results").exists()


def test_a_module_without_config_says_so(tmp_path):
    parent(tmp_path, "workflow/Snakefile")
    assert "the module's `config:`: 'studies' must list" in snakemake(tmp_path, fails=True)


def test_directory_takes_the_studies_from_the_project(tmp_path):
    cellpop(tmp_path, "init")
    (tmp_path / "Snakefile").write_text(RELEASED)
    Project(tmp_path, **FIT).observe(0.4)
    snakemake(tmp_path, "results/study/fit.csv", "--directory", "else where")
    assert (tmp_path / "else where/results/study/fit.csv").exists()
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("snakefile", ["Snakefile", "workflow/Snakefile"])
def test_directory_with_the_clone(tmp_path, snakefile):
    options = ["--snakefile", snakefile, "--directory", tmp_path, "--dry-run"]
    own = ["--config", "studies=config/studies/fig2.y*ml"]
    assert "results/fig2/summary.nc" in snakemake(ROOT, *options, *own)
    Project(tmp_path)
    assert "results/study/summary.nc" in snakemake(ROOT, *options, "--config", "studies=study.yaml")


def test_a_folder_named_default(tmp_path):
    Project(tmp_path)
    (tmp_path / "default").mkdir()
    for shipped in (True, False):
        done = cellpop(tmp_path, "run", "study.yaml", "--dry-run")
        assert done.returncode == 0, done.stderr
        assert (str(ROOT / "workflow/profiles/default") in done.stderr) == shipped
        cellpop(tmp_path, "init")
    snakemake(tmp_path, "--workflow-profile", "profiles/default", "--dry-run")
