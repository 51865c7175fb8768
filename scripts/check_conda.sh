#!/usr/bin/env bash
# Create environment.yml's environment for the last commit with micromamba, and run a sweep, a fit
# and a movie in it. Its tables are compared with those of the cellpop on PATH.
set -euo pipefail

repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

git clone --quiet "$repository" "$work/clone"
cd "$work/clone"
micromamba create --yes --prefix "$work/environment" --file environment.yml &>"$work/create.log" ||
    { tail -n 40 "$work/create.log"; exit 1; }
conda=(micromamba run --prefix "$work/environment")
"${conda[@]}" python -m pip check

run() {
    folder=$work/$1
    shift
    "$@" init "$folder" >/dev/null
    cd "$folder"
    "$@" run study.yaml scratch_assay fig2 &>run.log || { tail -n 40 run.log; exit 1; }
    ls results/study/figures/speeds.png results/fig2/movie.mp4 results/index.html >/dev/null
}
CELLPOP_CACHE_DIR=$work/cache run conda "${conda[@]}" cellpop
run usual cellpop

# An optimiser may stop a few parts in 10⁷ away, and a discrepancy magnifies that. So each side keeps
# its own fit.csv, but the other tables are compared at the same estimates.
fitted=results/scratch_assay
cd "$work/conda"
cp $fitted/fit.csv "$work"
cp "$work"/usual/$fitted/work/fit-*.json $fitted/work/fit-*.json
CELLPOP_CACHE_DIR=$work/cache "${conda[@]}" cellpop run scratch_assay &>run.log || { tail -n 40 run.log; exit 1; }
cp "$work/fit.csv" $fitted

"${conda[@]}" python - "$work" <<'PYTHON'
import platform
import sys
from pathlib import Path

import numba
import pandas as pd

tables = sorted(Path(sys.argv[1], "usual/results").glob("*/*.csv"))
identical = 0
for usual in tables:
    conda = Path(sys.argv[1], "conda/results", usual.parent.name, usual.name)
    if conda.read_bytes() == usual.read_bytes():
        identical += 1
    else:  # other builds of the linear algebra may round otherwise
        columns = [pd.read_csv(path).drop(columns="run_folder", errors="ignore") for path in (conda, usual)]
        pd.testing.assert_frame_equal(*columns, rtol=1e-6, atol=1e-9, obj=str(conda))
print(f"Python {platform.python_version()}, numba {numba.__version__}: of {len(tables)} tables,")
print(f"{identical} are identical, and any others agree to 1e-6")
PYTHON
