"""Results of every released format keep opening. Never regenerate what is in tests/stored."""

import os
import shutil
import subprocess
import sys

import netCDF4
import pandas as pd
import pytest
import xarray as xr
from support import CELLS, ROOT

import cellpop

STORED = ROOT / "tests/stored/format_1"


def test_format_1_opens_whole():
    fronts, profiles = pd.read_csv(STORED / "fronts.csv"), xr.load_dataset(STORED / "profiles.nc")
    for method in ("ibm", "mean_field", "pde"):
        runs = cellpop.open_runs(STORED, 0, method)
        assert runs.attrs["format_version"] == 1
        cells = runs["density"].sum("x").transpose("realisation", "population", "time") * 100
        assert cells.to_numpy().ravel() == pytest.approx(
            fronts[fronts["method"] == method]["cells"].to_numpy()
        )
        for name in ("density", "pressure", "concentration"):
            mean = profiles[name].sel({"point": 0, "method": method}, drop=True)
            xr.testing.assert_allclose(runs[name].mean("realisation"), mean)
    assert cellpop.open_runs(STORED, realisation=1)["density"].dims == ("time", "population", "x")


def test_format_1_can_start_a_new_study(model):
    source = {"file": str(STORED / "profiles.nc"), "method": "pde", "time": 2}
    start = model(
        domain={"x": [0, 5], "spacing": 0.25, "cross_section": 400},
        populations={"tissue": CELLS | {"initial": source}},
    )
    stored = cellpop.open_runs(STORED, 0, "pde")["density"].sel(time=2, population="tissue")[0]
    assert start.populations[0].initial.values.tolist() == stored.to_numpy().tolist()


def test_a_newer_format_is_refused(tmp_path):
    shutil.copytree(STORED, tmp_path / "future")
    with netCDF4.Dataset(next(tmp_path.glob("future/runs/ibm-*/*.nc")), "a") as file:
        file.format_version = 2
    with pytest.raises(
        cellpop.CellpopError, match=r"0-1\.nc: written in the newer format 2.*upgrade"
    ):
        cellpop.open_runs(tmp_path / "future")


def test_format_1_opens_as_results():
    results = cellpop.open_results(STORED)
    assert results.speeds["speed"].tolist() == pytest.approx(
        pd.read_csv(STORED / "speeds.csv")["speed"].tolist(), nan_ok=True
    )
    assert results.profiles("pde", 0)["density"].dims == ("time", "population", "x")
    assert results.plot("split").axes


HANDLES = """
import gc, random, sys
import cellpop, xarray

own = [xarray.open_dataset(f"{sys.argv[1]}/{name}.nc").load() for name in ("summary", "profiles")]
held, draw = [], random.Random(1)
for _ in range(40):
    held.append(cellpop.open_results(sys.argv[1]))
    draw.choice(held).profiles("pde", 0)
    cellpop.open_runs(sys.argv[1])
    if draw.random() < 0.7:
        held.pop(draw.randrange(len(held)))
        gc.collect()
"""


def test_results_can_be_opened_and_dropped_in_any_order_beside_the_users_own_handles():
    # glibc then overwrites freed memory, so that a use of it crashes every time.
    environment = os.environ | {"MALLOC_PERTURB_": "165"}
    subprocess.run([sys.executable, "-c", HANDLES, STORED], env=environment, check=True)
