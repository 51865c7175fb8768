#!/usr/bin/env bash
# Install this folder into a new environment with the lowest version of each dependency that
# pyproject.toml allows, and the newest of theirs, and use it. PYTHON chooses the interpreter, which
# should be the oldest supported: the lowest versions have no wheels for a new one.
set -euo pipefail

repository=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH
export CELLPOP_CACHE_DIR=$work/cache

"${PYTHON:-python3}" -m venv "$work/environment"
PATH=$work/environment/bin:$PATH
python - "$repository/pyproject.toml" >"$work/lowest.txt" <<'PYTHON'
import sys
import tomllib

with open(sys.argv[1], "rb") as file:
    for requirement in tomllib.load(file)["project"]["dependencies"]:
        name, lowest = requirement.split(",")[0].split(">=")
        print(f"{name}=={lowest}")
PYTHON
python -m pip --quiet install --no-compile --constraint "$work/lowest.txt" "$repository"

mkdir "$work/project"
cd "$work/project"
try() { "$@" &>log || { tail -n 60 log; echo "failed: $*" >&2; exit 1; }; }
for command in "" init check run; do
    try cellpop $command --help
done
try cellpop --version
try cellpop init
cat >days.yaml <<'STUDY'
parameters: {rate: 1}
domain: {x: [0, 10], spacing: 0.25, cross_section: 400}
time: {save: {every: 0.25, until: 3}}
pressure: rho
populations:
  cells: {mobility: 1, growth: rate * (1 - p), initial: x < 2}
sample: {method: sobol, count: 2, ranges: {rate: {from: 0.5, to: 1}}}
realisations: 3
units: {time: days}
plots: {movie: true}
STUDY
try cellpop check days.yaml scratch_assay
try cellpop run days.yaml scratch_assay --cores 2
python - <<'PYTHON'
from pathlib import Path

import imageio_ffmpeg
import pandas as pd
import xarray as xr

import cellpop

results = Path("results/days")
for file in (results / "summary.nc", results / "profiles.nc", *results.glob("runs/*/*.nc")):
    with xr.open_dataset(file) as stored:
        for name, array in stored.variables.items():
            assert array.dtype.kind not in "mM", f"{file}: {name} opens as {array.dtype}"
        assert stored["time"][-1] == 3
assert cellpop.open_runs(results).sizes["realisation"] == 3
_, *frames = imageio_ffmpeg.read_frames(str(results / "movie.mp4"))
assert len(frames) == 13, len(frames)
fit = pd.read_csv("results/scratch_assay/fit.csv")
assert len(fit) and ((fit["low"] < fit["estimate"]) & (fit["estimate"] < fit["high"])).all(), fit
PYTHON
echo "help, a sweep in days, a movie and a fit all work with:" $(cat "$work/lowest.txt")
