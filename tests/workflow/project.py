"""A folder in which the real workflow runs."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import xarray as xr
from support import CELLS, ROOT, write_study

from cellpop._storage.run_folders import RunFolder

COMMAND = [sys.executable, "-P", "-c", "from cellpop._api.cli import main; main()"]
SWEEP = {
    "parameters": {"rate": 1},
    "populations": {"tissue": CELLS | {"growth": "rate * (1 - p)"}},
    "time": {"save": {"every": 1, "until": 4}},
    "sweep": {"rate": [0.5, 1]},
    "realisations": 3,
    "seed": 7,
}
FIT = {
    "populations": {"tissue": CELLS | {"growth": "rate * (1 - p)", "initial": "0.2 * (x < 2)"}},
    "sweep": {},
    "methods": ["pde"],
    "observations": "seen.csv",
    "fit": {"rate": [0.1, 3]},
}


def cellpop(folder, *arguments):
    command = [*COMMAND, *arguments]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


class Project:
    def __init__(self, folder, **changes):
        self.folder = Path(folder)
        self.folder.mkdir(exist_ok=True)
        self.results = self.folder / "results/study"
        self.environment = dict(os.environ)
        self.write(**changes)

    def write(self, **changes):
        self.study = write_study(self.folder, **SWEEP | changes)

    def observe(self, level):
        """The file keeps its size and an old date, as one from an archive might."""
        rows = [f"{t},{x},{level * t / (2 + x):.4f}" for t in (1, 2) for x in range(4)]
        (self.folder / "seen.csv").write_text("\n".join(["time,x,density", *rows, ""]))
        os.utime(self.folder / "seen.csv", (1e9, 1e9))

    def copy(self, folder):
        shutil.copytree(self.folder, folder)
        twin = Project(folder)
        shutil.copy2(self.study, twin.study)
        return twin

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

    def planned(self, *arguments):
        table = re.findall(r"^(\w+) +\d+$", self.run(*arguments, "--dry-run"), re.MULTILINE)
        return set(table) - {"total", "all", "default"}

    def planned_solvers(self):
        return self.planned() & {"ibm", "mean_field", "pde"}

    def outputs(self):
        """Every file that a user would look at, from the folder of all results."""
        files = [*self.results.glob("*.*"), *self.results.glob("figures/[!.]*")]
        files += self.results.parent.glob("index.html")
        return sorted(str(file.relative_to(self.results.parent)) for file in files)

    def stored(self):
        files = self.results.glob("runs/*/*.nc")
        return {f"{f.parent.name}/{f.name}": f.stat().st_mtime_ns for f in files}

    def table(self, name):
        return pd.read_csv(self.results / f"{name}.csv")

    def assert_same_results(self, other):
        assert self.outputs() == other.outputs()
        assert "study/summary.nc" in self.outputs()
        for name in self.outputs():
            mine, theirs = (one.results.parent / name for one in (self, other))
            if name.endswith(".nc"):
                xr.testing.assert_identical(xr.load_dataset(mine), xr.load_dataset(theirs))
            elif name.endswith((".csv", ".html")):
                assert mine.read_text("utf-8") == theirs.read_text("utf-8"), name
            else:
                assert mine.read_bytes() == theirs.read_bytes(), name
        for run in self.table("runs").itertuples():
            assert RunFolder(self.results / run.run_folder).missing((0, run.realisations)) == []
