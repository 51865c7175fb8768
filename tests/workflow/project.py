"""A folder in which the real workflow runs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import xarray as xr
from support import CELLS, ROOT, write_study

SWEEP = {
    "parameters": {"rate": 1},
    "populations": {"tissue": CELLS | {"growth": "rate * (1 - p)"}},
    "time": {"save": {"every": 1, "until": 4}},
    "sweep": {"rate": [0.5, 1]},
    "realisations": 3,
    "seed": 7,
}
TABLES = ("fronts", "speeds", "discrepancies", "split", "interfaces", "waves", "runs")


class Project:
    def __init__(self, folder, **changes):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.results = self.folder / "results/study"
        self.environment = dict(os.environ)
        self.write(**changes)

    def write(self, **changes):
        self.study = write_study(self.folder, **SWEEP | changes)

    def command(self, *arguments, cores=2, config=()):
        snakemake = [sys.executable, "-m", "snakemake", "-s", ROOT / "Snakefile", *arguments]
        return [*snakemake, "--cores", str(cores), "--config", "studies=study.yaml", *config]

    def run(self, *arguments, fails=False, cores=2, config=(), **options):
        """Snakemake's output."""
        done = subprocess.run(
            self.command(*arguments, cores=cores, config=config),
            cwd=self.folder,
            env=self.environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=False,
            **options,
        )
        assert bool(done.returncode) == fails, done.stdout
        assert "Traceback" not in done.stdout, done.stdout
        return done.stdout

    def tabulate(self, **options):
        """All but the figures, which take most of a small run's time."""
        return self.run("results/study/summary.nc", "results/study/profiles.nc", **options)

    def planned_solvers(self):
        return set(re.findall(r"^(ibm|mean_field|pde) +\d+$", self.run("--dry-run"), re.MULTILINE))

    def stored(self):
        files = self.results.glob("runs/*/*.nc")
        return {f"{f.parent.name}/{f.name}": f.stat().st_mtime_ns for f in files}

    def table(self, name):
        return pd.read_csv(self.results / f"{name}.csv")

    def assert_same_results(self, other):
        for name in TABLES:
            assert (self.results / f"{name}.csv").read_text() == (
                other.results / f"{name}.csv"
            ).read_text()
        for name in ("profiles.nc", "summary.nc"):
            xr.testing.assert_equal(*(xr.load_dataset(one.results / name) for one in (self, other)))
