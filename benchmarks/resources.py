"""What each kind of job asks a cluster for, against what it uses, from an empty kernel cache."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import cellpop
from benchmarks.common import ROOT, verdict
from cellpop._workflow.planning.resources import LEAST_MEGABYTES, LEAST_MINUTES

_CELLS = {"mobility": "D", "growth": "r * (1 - p)", "initial": "0.5 * (x < 5)"}
_BASE = {"parameters": {"D": 0.3, "r": 1}, "pressure": "rho", "populations": {"a": _CELLS}}
_FOOD = {"c": {"steady": True, "diffusion": 10, "consumption": "a * c", "boundary": 1}}


def _box(side: float, axes: str, **more: Any) -> dict[str, Any]:
    return {axis: [0, side] for axis in axes} | {"spacing": 0.25, "cross_section": 1e4} | more


def _until(end: float, count: int = 2) -> dict[str, Any]:
    return {"save": {"every": end / count, "until": end}}


# Each is large in one way, so that some job's request is well above the floor.
_STUDIES: dict[str, dict[str, Any]] = {
    "long": {"domain": _box(400, "x"), "time": _until(400), "realisations": 90},
    "many_times": {"domain": _box(1000, "x"), "time": _until(20, 1000), "realisations": 12},
    "many_points": {
        "domain": _box(20, "x"),
        "time": _until(2),
        "methods": ["ibm"],
        "sweep": {"r": [1 + i / 1500 for i in range(1500)]},
    },
    "plane": {"domain": _box(200, "xy"), "time": _until(2, 10), "plots": {"movie": True}},
    "volume": {"domain": _box(25, "xyz"), "time": _until(1), "pde": {"reference": 1}},
    "mesh": {"domain": _box(80, "xy", lattice="voronoi"), "time": _until(2), "methods": ["ibm"]},
    "steady": {"domain": _box(30, "xy"), "time": _until(4), "fields": _FOOD},
    "particles": {"domain": _box(60, "xy"), "time": _until(2), "methods": ["particles"]},
    "fit": {
        "domain": _box(25, "xy"),
        "time": _until(8),
        "methods": ["pde"],
        "observations": "seen.csv",
        "fit": {"D": [0.05, 2], "r": [0.1, 2]},
        "fitting": {"starts": 2},
    },
}


def _jobs(name: str, folder: Path) -> list[Any]:
    """Run a study's jobs one by one, as on a cluster; return (rule, asked, used) for each."""
    keys, record = _BASE | _STUDIES[name], folder / f"{name}.jsonl"
    (folder / f"{name}.yaml").write_text(json.dumps(keys))
    if "fit" in keys:
        truth = cellpop.load_study(_BASE | {key: keys[key] for key in ("domain", "time")})
        seen = cellpop.simulate(truth.model(D=0.4, r=0.8), "ibm")["density"][1:, 0, ::4, ::4]
        seen.drop_vars("population").to_dataframe().to_csv(folder / "seen.csv")
    submit = shlex.join([sys.executable, str(ROOT / "benchmarks/one_job.py"), str(record)])
    options = {
        "--executor": "cluster-generic",
        "--cluster-generic-submit-cmd": submit + " {rule} {resources.mem_mb} {resources.runtime}",
        "--jobs": "1",
        "--seconds-between-status-checks": "1",
        "--config": "job_seconds=40",
    }
    command = [sys.executable, "-m", "cellpop", "run", f"{name}.yaml", "--cores", "1"]
    done = subprocess.run(
        [*command, *(word for pair in options.items() for word in pair)],
        cwd=folder,
        env=os.environ | {"CELLPOP_CACHE_DIR": str(folder / "cache")},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return [json.loads(line) for line in record.read_text().splitlines()]


def main() -> None:
    every = []
    with tempfile.TemporaryDirectory() as folder:
        for name in _STUDIES:
            every += (jobs := _jobs(name, Path(folder)))
            for rule, asked, used in jobs:
                memory = f"{used[0]:6.0f} of {asked[0]:5} MB"
                print(f"{name:12}{rule:12}{memory}{used[1]:7.2f} of {asked[1]:3} min", flush=True)
    for index, (what, floor) in enumerate((("memory", LEAST_MEGABYTES), ("time", LEAST_MINUTES))):
        pairs = [(asked[index], used[index]) for _, asked, used in every]
        verdict(f"most {what} used, over that asked for", max(u / a for a, u in pairs), most=1)
        excess = max((asked - floor) / used for asked, used in pairs)
        verdict(f"most {what} asked for above the floor, over that used", excess, most=4)
