"""Particles against exact solutions, and what is promised of their realisations."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from measuring import tables
from scipy import stats
from support import CELLS, answer_case, free, relative_l1

import cellpop
from cellpop import _limits
from cellpop._analysis.cost import CostEstimator
from cellpop._model.model import ParticleSettings
from cellpop._solvers.simulate import Solver, with_verified_step

LINE = {"x": [0.025, 0.975], "spacing": 0.05, "cross_section": 1e6}


def test_the_speed_of_the_exact_wave(tmp_path):
    study = {
        "domain": {"x": [0, 40], "spacing": 0.1, "cross_section": 1e5},
        "time": {"save": {"every": 1, "until": 40}},
        "pressure": "rho**2",
        "populations": {"cells": CELLS},
        "methods": ["particles"],
        "realisations": 24,
    }
    row = tables(cellpop.load_study(study), tmp_path)["speeds"].iloc[0]
    off = row[["speed_low", "speed", "speed_high"]].to_numpy(float) / np.sqrt(2 / 3) - 1
    print(off)
    assert np.abs(off).max() < 0.02


def steady_density(**cells):
    """The mean density in the fixed field c = x, once it is steady."""
    model = free(
        domain=LINE,
        time={"save": list(np.arange(2, 6, 0.1))},
        fields={"c": {"initial": "x"}},
        populations={"a": {"initial": 0.4, "taxis": {"c": 1}} | cells},
        methods=["particles"],
        particles={"per_site": 500},
    )
    return cellpop.simulate(model, "particles")["density"][1:, 0].mean("time")


@pytest.mark.parametrize(
    ("cells", "potential", "slope"),
    [
        ({"diffusion": 0.5}, np.log, 2),
        ({"diffusion": 0.5, "room": "1 - rho"}, lambda rho: np.log(rho / (1 - rho)), 2),
        ({"diffusion": "0.3 + 2 * rho"}, lambda rho: 0.3 * np.log(rho) + 2 * rho, 1),
    ],
)
def test_drift_balances_diffusion_as_in_the_pde(cells, potential, slope):
    density = steady_density(**cells)[2:-2]
    assert np.polyfit(density["x"], potential(density), 1)[0] == pytest.approx(slope, rel=0.04)


@pytest.mark.parametrize("axes", ["x", "xy", "xyz"])
def test_a_heap_spreads_round_a_ring_at_the_rate_of_diffusion(axes):
    model = free(
        domain={axis: [0, 11] for axis in axes} | {"spacing": 1, "periodic": list(axes)},
        time={"save": [2]},
        populations={"a": {"diffusion": 1, "initial": f"100 + 80 * cos(pi * {axes[-1]} / 6)"}},
        methods=["particles"],
        particles={"per_site": 4e4 / 12 ** (len(axes) - 1)},
    )
    density = cellpop.simulate(model, "particles")["density"][:, 0]
    start, end = (density * np.cos(np.pi * density[axes[-1]] / 6)).sum(list(axes))
    assert end / start == pytest.approx(np.exp(-2 * (np.pi / 6) ** 2), rel=0.03)


def test_one_particle_dies_out_as_one_cell_does():
    model = free(
        domain={"x": [0, 3], "spacing": 1},
        time={"step": 0.005, "save": [2]},
        populations={"a": {"birth": 1, "death": 0.5, "initial": "x == 1"}},
        methods=["particles"],
    )
    weight = cellpop.simulate(model, "particles").attrs["cells_per_particle"]
    solver = Solver(replace(model, particles=ParticleSettings(32 * weight)), "particles")
    extinct = sum(not solver.run(0, i)[-1].any() for i in range(1500))
    assert stats.binomtest(extinct, 1500, 0.3873).pvalue > 0.001


def test_a_steady_nutrient_is_solved_beside_them():
    model = free(
        domain=LINE,
        time={"save": [1]},
        fields={"c": {"steady": True, "diffusion": 1, "consumption": "4 * a * c", "boundary": 1}},
        populations={"a": {"initial": 1}},
        methods=["particles"],
    )
    level = cellpop.simulate(model, "particles")["concentration"][-1, 0]
    assert relative_l1(level, np.cosh(2 * level["x"] - 1) / np.cosh(1)) < 2e-3


def test_a_realisation_depends_only_on_the_seed_and_its_index(model):
    setup = model(methods=["particles"], particles={"positions": True})
    one, again, *others = (
        cellpop.simulate(setup, "particles", seed=seed, realisation=index, threads=threads)
        for seed, index, threads in ((1, 2, 1), (1, 2, 2), (1, 3, 1), (2, 2, 1))
    )
    xr.testing.assert_identical(one, again)
    assert not any(one["density"].equals(other["density"]) for other in others)
    used = Solver(with_verified_step(model(methods=["particles"]))[0], "particles")
    used.run(1, 0)
    np.testing.assert_array_equal(used.run(1, 2), one["density"])


def test_the_positions_carry_the_density(model):
    keys = {
        "populations": {"a": CELLS | {"initial": "4 < x < 5"}},
        "particles": {"positions": True},
    }
    run = cellpop.simulate(model(methods=["particles"], **keys), "particles")
    last = run.isel(time=-1, population=0)
    places, cells = last["particle_position"].dropna("particle"), last["density"] * 0.25 * 400
    assert places.size * run.attrs["cells_per_particle"] == pytest.approx(cells.sum().item())
    assert places.mean().item() == pytest.approx(np.average(run["x"], weights=cells), rel=1e-6)


def test_too_many_particles_stop_the_run(model, monkeypatch):
    setup = model(methods=["particles"])
    monkeypatch.setattr(_limits, "PARTICLES", 300)
    with pytest.raises(cellpop.CellpopError, match=r"limit of 300; lower particles\.per_site"):
        cellpop.simulate(setup, "particles")


def test_particles_that_cannot_move_stay_put():
    model = answer_case("immobile_particles").model()
    ends = np.array([Solver(model, "particles").run(0, i)[-1, 0] for i in range(12)])
    assert not ends[:, 11:].any()  # the spline reaches one site past the ten that hold cells
    assert ends.sum(axis=1).mean() * model.grid.volume == pytest.approx(50_000, rel=0.06)


def test_divisions_add_no_diffusion():
    model = free(
        domain={"x": [-10, 10], "spacing": 1},
        time={"save": [10]},
        populations={"a": {"diffusion": 0.1, "birth": 1, "death": 1, "initial": "x == 0"}},
        methods=["particles"],
        particles={"per_site": 1e5},
    )
    density = cellpop.simulate(model, "particles")["density"][:, 0]
    start, end = (density * density["x"] ** 2).sum("x") / density.sum("x")
    assert end - start == pytest.approx(2 * 0.1 * 10, rel=0.1)


@pytest.mark.parametrize(
    "cells",
    [
        {"diffusion": 0.5, "influx": "4 * (x < 0.1)", "death": 0.5},
        {"mobility": 1, "influx": "x < 0.1"},
        {"mobility": 0, "influx": "t > 5", "death": "rho"},
        {"diffusion": 0.5, "birth": 0.4, "initial": "0.01 * (x < 5)"},
    ],
)
def test_the_number_of_particles_is_predicted(cells):
    keys = {"populations": {"a": cells}, "time": {"save": {"every": 0.5, "until": 10}}}
    study = cellpop.load_study(
        answer_case("influx_particles").document.data | keys | {"pressure": "rho"}
    )
    run = cellpop.simulate(study.model(), "particles")
    count = run["density"].sum("x").mean() * 2500 / run.attrs["cells_per_particle"]
    assert 0.4 < CostEstimator(study.ranges({})).particles / count < 2.5
    assert (
        "influx" not in cells
        or 200 < run["density"].max() * 2500 / run.attrs["cells_per_particle"] < 800
    )
