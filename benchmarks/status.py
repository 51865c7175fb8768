"""`cellpop status` against a dry run, on 10,000 points."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.common import ROOT, seconds, verdict
from benchmarks.sweeps import run_snakemake, sweep_project
from cellpop._storage.run_folders import STEP
from cellpop._workflow.planning.plan import Plan


def _pretend_to_run(results: Path) -> None:
    """Put a link to one small run file wherever the saved plan expects a run."""
    plan, sample = Plan.load(results), next(ROOT.glob("tests/stored/format_1/runs/pde-*/0-0.nc"))
    for role in plan.folders[0]:
        source = Path(shutil.copy(sample, results.parent / f"{role}.nc"))
        for folders in plan.folders:
            (folder := results / folders[role]).mkdir(parents=True)
            (folder / f"0-{plan.count(0, role) - 1}.nc").hardlink_to(source)
            if role == "step_check":
                (folder / STEP).write_text('{"step": 0.002, "warning": ""}')


def _compare(state: str, folder: Path) -> None:
    command = [sys.executable, "-m", "cellpop", "status", "study.yaml"]
    status = seconds(lambda: subprocess.run(command, cwd=folder, capture_output=True, check=True))
    dry = seconds(run_snakemake, folder, "--dry-run")
    print(f"{state}: status {status:.1f} s, dry run {dry:.1f} s")
    verdict("status over dry run", status / dry, most=1)


def main() -> None:
    with tempfile.TemporaryDirectory() as parent:
        folder = sweep_project(parent, 10_000, 10)
        _compare("not started", folder)
        _pretend_to_run(folder / "results/study")
        _compare("every run stored", folder)
        study = folder / "study.yaml"
        study.write_text(study.read_text().replace("from: 2e-6", "from: 3e-6"))
        _compare("after an edit", folder)
