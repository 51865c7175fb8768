"""Means, speeds and discrepancies have the intervals and the coverage that they claim."""

import numpy as np
import pytest

from cellpop._columns import CAUSES
from cellpop._measure.discrepancy import GROUPS, distances, split
from cellpop._measure.fronts import EXTINCT, Fronts, find_fronts
from cellpop._measure.speeds import Speeds
from cellpop._measure.statistics import Moments
from cellpop._measure.transects import choose_transects
from cellpop._solvers.simulate import Solver

TIMES = np.arange(21.0)


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(divide="ignore", invalid="ignore"):
        yield


def speeds_of(fronts, times=TIMES, random=True):
    speeds = Speeds(tuple(times), 0.1, random)
    speeds.add(fronts)
    return {name: values[0] for name, values in speeds.values().items()}


def tracks(distance, status=0, touching=False):
    distance = np.atleast_2d(distance)[:, None]
    status, touching = (
        np.broadcast_to(v, distance[:, 0].shape)[:, None] for v in (status, touching)
    )
    return Fronts(distance, distance, distance, distance, status, touching, distance)


def test_speed_intervals_cover_as_often_as_they_claim(model):
    """400 ensembles of 5 real IBM runs, against the mean of all 2,000."""
    setup = model(time={"step": 0.01, "save": {"every": 0.5, "until": 6}})
    solver = Solver(setup, "ibm")
    density = np.array([solver.run(1, i) for i in range(2000)])
    fronts = find_fronts(density, choose_transects(setup, "x"), whole=True)
    truth = speeds_of(fronts, setup.times)["speed"]
    rows = [
        speeds_of(Fronts(*(v[i : i + 5] for v in fronts)), setup.times) for i in range(0, 2000, 5)
    ]
    assert 0.92 < np.mean([row["speed_low"] < truth < row["speed_high"] for row in rows]) < 0.98


def test_settled_needs_a_steady_speed_no_wall_and_enough_times():
    steady = speeds_of(tracks(3 + 2 * TIMES), random=False)
    assert (steady["speed"], steady["settled"]) == (2, True)
    assert np.isnan(steady["speed_low"])
    for row, note in (
        (speeds_of(tracks(TIMES**0.97), random=False), "still changing"),
        (speeds_of(tracks([TIMES**0.5, TIMES**1.2])), "too noisy"),
        (speeds_of(tracks(TIMES, touching=TIMES > 18)), "met a wall"),
        (speeds_of(tracks([0.0, 1.0]), times=[0, 1]), "too few saved times"),
    ):
        assert not row["settled"]
        assert note in row["speed_note"]


def test_extinct_runs_are_counted_and_left_out_of_the_speed():
    row = speeds_of(tracks([TIMES, TIMES, TIMES * np.nan], status=np.array([[0], [0], [EXTINCT]])))
    assert (row["speed"], row["settled"], row["speed_note"]) == (
        1,
        False,
        "extinct in 1 of 3 realisations",
    )


def test_moments_match_numpy_whatever_the_batches():
    values = 1e9 + np.random.default_rng(0).normal(size=(50, 4))
    values[3, 1] = np.nan
    whole, batched = Moments(), Moments()
    whole.add(values)
    for batch in np.array_split(values, 7):
        batched.add(batch)
    np.testing.assert_allclose(whole.deviation, np.nanstd(values, axis=0, ddof=1), rtol=1e-9)
    np.testing.assert_array_equal([whole.mean, whole.deviation], [batched.mean, batched.deviation])


def test_the_interval_of_the_discrepancy_covers_its_true_value():
    rng, pde = np.random.default_rng(0), np.ones((1000, 1, 30))
    runs = (
        pde
        + 0.1
        + 0.02 * rng.normal(size=(12, 1000, 1, 1))
        + 0.02 * rng.normal(size=(12, *pde.shape))
    )
    found = distances(
        runs.mean(axis=0), pde, [runs[g::GROUPS].sum(axis=0) for g in range(GROUPS)], 12
    )
    assert 0.92 < np.mean((found["l1_low"] < 0.1) & (found["l1_high"] > 0.1)) < 0.98


@pytest.mark.parametrize("cause", [*CAUSES, "pde_step_error"])
def test_the_split_finds_a_planted_cause(cause):
    size = dict.fromkeys([*CAUSES, "pde_step_error"], 1e-4) | {cause: 0.05}
    means = {"pde": np.ones((1, 1, 5000))}
    means["pde_check"] = means["pde"] + size["pde_step_error"]
    means["pde_reference"] = means["pde_check"] + size["grid_error"]
    means["pde_reference_cells"] = means["pde_reference"] + size["start_bias"]
    means["step_check"] = means["pde_reference_cells"] + size["lattice_bias"]
    means["mean_field"] = means["step_check"] + size["step_error"]
    noise = np.random.default_rng(0).normal(size=(4, 1, 1, 5000)) * 2 * np.sqrt(np.pi / 2)
    runs = means["mean_field"] + size["stochastic_bias"] + size["sampling_noise"] * noise
    parts = split(means | {"ibm": runs.mean(axis=0)}, runs.std(axis=0, ddof=1), 4)
    assert parts["main_cause"].item() == cause.removeprefix("pde_")
    assert ("pde.tolerance" in parts["advice"].item()) == (cause == "pde_step_error")
    assert parts[cause].item() == pytest.approx(0.05, rel=0.03)
