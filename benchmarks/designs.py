"""Sensitivity designs of about 10,000 cheap runs, against their bare compute."""

import tempfile
from pathlib import Path

from benchmarks.common import seconds, verdict
from benchmarks.sweeps import run_snakemake, simulate_bare, sweep_project
from cellpop._workflow.jobs.compile import measure_machine_speed, warm_up

_RANGES = "{beta: {from: 2e-6, to: 8e-6}, P: {from: 100e4, to: 120e4}}"
_ISHIGAMI = """
parameters: {a: 0, b: 0, c: 0}
time: {save: [0.1]}
populations:
  tissue: {initial: 1000, growth: sin(a) + 7 * sin(b)**2 + 0.1 * c**4 * sin(a)}
methods: [pde]
pde: {reference: 1}
sample:
  method: saltelli
  count: 2048
  ranges: {a: {from: -pi, to: pi}, b: {from: -pi, to: pi}, c: {from: -pi, to: pi}}
"""


def _figure_2(parent: str) -> Path:
    folder = sweep_project(parent, 1, 80)
    text = (study := folder / "study.yaml").read_text().partition("sweep:")[0]
    study.write_text(f"{text}sample: {{method: saltelli, count: 32, ranges: {_RANGES}}}\n")
    return folder


def main() -> None:
    for kernel in ("lattice", "pde0", "pde1"):
        warm_up(kernel)
    measure_machine_speed()
    with tempfile.TemporaryDirectory() as parent:
        (Path(parent) / "study.yaml").write_text(_ISHIGAMI)
        designs = {
            "Figure 2, 128 points × 80 realisations": _figure_2(parent),
            "one ODE at each of 10,240 points": Path(parent),
        }
        for name, folder in designs.items():
            bare, whole = seconds(simulate_bare, folder), seconds(run_snakemake, folder, "-c", "1")
            print(f"{name}: bare {bare:.0f} s, the workflow on one core {whole:.0f} s")
            verdict("workflow over bare time", whole / bare, most=1.5)
