"""The whole workflow: its overhead, its planning, its memory and its estimates."""

import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import cellpop
from benchmarks.common import ROOT, fastest, seconds, verdict
from cellpop._methods import method_of
from cellpop._solvers.simulate import Solver
from cellpop._workflow.jobs.compile import measure_machine_speed, warm_up
from cellpop._workflow.planning.check import check_report
from cellpop._workflow.planning.run_roles import model_for, roles


def sweep_project(parent: str, points: int, realisations: int) -> Path:
    """Figure 2 with the paper's three saved times, swept over β."""
    text = (ROOT / "config/studies/fig2.yaml").read_text()
    text = re.sub(
        r"time: .*", "time: {step: 2e-3, save: [10, 15, 20]}", text[: text.index("realisations:")]
    )
    text += f"realisations: {realisations}\n"
    text += f"sweep: {{beta: {{from: 2e-6, to: 8e-6, count: {points}}}}}\n"
    folder = Path(tempfile.mkdtemp(dir=parent))
    (folder / "study.yaml").write_text(text)
    return folder


def run_snakemake(folder: Path, *arguments: str) -> None:
    command = [sys.executable, "-m", "snakemake", "-s", str(ROOT / "Snakefile"), *arguments]
    subprocess.run(
        [*command, "--config", "studies=study.yaml"], cwd=folder, capture_output=True, check=True
    )


def simulate_bare(folder: Path) -> None:
    """Every run of the study in one warm process, with nothing stored or measured."""
    study = cellpop.load_study(folder / "study.yaml")
    for point in study.points:
        model = study.model(**point)
        for role in roles(study):
            own = model_for(role, model, model.step, study)
            # The check of the step runs the mean field again, at half the step.
            own = replace(own, step=own.step / 2) if role == "step_check" else own
            solver = Solver(own, method_of(role).name)
            for realisation in range(study.spec.sample_sizes[-1] if role == "ibm" else 1):
                solver.run(0, realisation)


def _aggregate(folder: Path) -> tuple[float, float]:
    """The seconds of the aggregation jobs, run by themselves, and their highest memory."""
    parts = [["measure", "study", part.stem] for part in folder.glob("results/study/work/*/*.zip")]
    # Linux's own high-water mark: getrusage would also count this process's memory before the exec.
    code = "import sys; from cellpop._workflow.jobs.__main__ import main; main(*sys.argv[1:]); "
    code += "print(open('/proc/self/status').read())"
    start, peak = time.perf_counter(), 0.0
    for job in [*parts, ["tables", "study"], ["profiles", "study"]]:
        status = subprocess.check_output(
            [sys.executable, "-c", code, os.devnull, *job], cwd=folder, text=True
        )
        peak = max(peak, int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024)
    return time.perf_counter() - start, peak


def _overhead(parent: str) -> None:
    one, two = sweep_project(parent, 100, 100), sweep_project(parent, 100, 100)
    print(*(estimate := list(check_report(cellpop.load_study(one / "study.yaml"))))[1:], sep="\n")
    double = seconds(run_snakemake, two, "--cores", "2")
    bare = seconds(simulate_bare, one)
    single = seconds(run_snakemake, one, "--cores", "1")
    files = [file for file in (one / "results").rglob("*") if file.is_file()]
    megabytes = sum(file.stat().st_size for file in files) / 1e6
    print(
        f"100 points × 100 realisations: bare {bare:.0f} s, one core {single:.0f} s, "
        f"two {double:.0f} s; {len(files)} files, {megabytes:.0f} MB"
    )
    verdict("workflow over bare time per core, one core", single / bare, most=1.5)
    verdict("workflow over bare time per core, two cores", double / (bare / 2), most=1.5)
    verdict("one core over two", single / double, least=1.8)
    (amount, unit), (disk, _) = re.findall(r"about ([\d.]+) (\w+)", "".join(estimate))
    for what, ratio in (
        ("time", float(amount) * {"s": 1, "min": 60}[unit] / single),
        ("disk", float(disk) / megabytes),
    ):
        verdict(f"factor by which the estimate of {what} is off", max(ratio, 1 / ratio), most=2)


def _planning(parent: str) -> None:
    def cold(points: int, realisations: int) -> float:
        return fastest(
            lambda: run_snakemake(sweep_project(parent, points, realisations), "--dry-run")
        )

    smallest = cold(1, 1)
    print(f"a dry run of one run: {smallest:.2f} s")
    for points in (100, 1000, 10_000):
        verdict(
            f"of {points:,} points × {100_000 // points:,} realisations, over that",
            cold(points, 100_000 // points) / smallest,
            most=3,
        )


def _streaming(parent: str) -> None:
    costs = []
    for realisations in (500, 5000):
        folder = sweep_project(parent, 1, realisations)
        run_snakemake(folder, "results/study/summary.nc", "--cores", "2")
        costs.append(_aggregate(folder))
        print(f"aggregating {realisations:,} runs: {costs[-1][0]:.1f} s, {costs[-1][1]:.0f} MB")
    verdict("growth of its time", costs[1][0] / costs[0][0], most=10)
    verdict("growth of its peak memory", costs[1][1] / costs[0][1], most=1.2)


def main() -> None:
    for kernel in ("lattice", "pde1"):
        warm_up(kernel)
    measure_machine_speed()
    with tempfile.TemporaryDirectory() as parent:
        for part in (_planning, _streaming, _overhead):
            part(parent)
