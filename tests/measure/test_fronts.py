"""Front positions, roughness and interfaces, on profiles whose answers are known."""

import numpy as np
import pytest
from support import CELLS

from cellpop._measure.fronts import ABSENT, EXTINCT, OK, WALL, find_fronts
from cellpop._measure.interfaces import measure_interfaces
from cellpop._measure.transects import choose_transects

X = np.linspace(0, 10, 41)


@pytest.fixture(autouse=True)
def _quiet():
    with np.errstate(divide="ignore", invalid="ignore"):
        yield


def track(setup, profiles, front="auto"):
    density = np.array(profiles, float)[None, :, None]
    fronts = find_fronts(density, choose_transects(setup, front), whole=False)
    return type(fronts)(*(values[0, 0] for values in fronts))


def test_position_edge_and_cells(model):
    ramp = np.clip((5.1 - X) / 2, 0, 1)
    fronts = track(model(), [ramp])
    assert (fronts.distance[0], fronts.edge[0]) == pytest.approx((4.1, 5))
    assert fronts.cells[0] == pytest.approx(100 * ramp.sum())
    leftwards = model(populations={"a": CELLS | {"initial": "x > 8"}})
    assert track(leftwards, [ramp[::-1]]).distance[0] == pytest.approx(-5.9)


def test_missing_fronts_are_named_and_never_zero(model):
    fronts = track(model(), [X < 2, X < 20, 0 * X])
    assert fronts.status.tolist() == [OK, WALL, EXTINCT]
    assert np.isnan(fronts.distance[1:]).all()
    assert track(model(), [X < 20, X < 20]).status.tolist() == [ABSENT, ABSENT]
    assert track(model(), [0 * X]).status.tolist() == [ABSENT]


@pytest.mark.parametrize(("axes", "low"), [("xy", -6), ("xy", 0.05), ("xyz", 0.05)])
def test_the_radius_of_a_ball_or_its_sector(model, axes, low):
    square = " + ".join(f"{axis}**2" for axis in axes)
    domain = {axis: [low, 6.05 if low > 0 else 6] for axis in axes} | {"spacing": 0.1}
    setup = model(domain=domain, populations={"a": CELLS | {"initial": f"{square} < 1"}})
    radius = np.sqrt(sum(c**2 for c in setup.grid.variables().values()))
    fronts = track(setup, [np.clip(4.5 - radius, 0, 1)])
    assert fronts.distance[0] == pytest.approx(4, abs=2e-3)
    assert fronts.roughness[0] < 2e-3


def test_the_roughness_of_a_wavy_planar_front(model):
    setup = model(domain={"x": [0, 10], "y": [0, 9.9], "spacing": 0.1})
    x, y = setup.grid.variables().values()
    fronts = track(setup, [np.clip(5.5 + 0.8 * np.sin(2 * np.pi * y / 5) - x, 0, 1)])
    assert (fronts.distance[0], fronts.roughness[0]) == pytest.approx((5, 0.8 / np.sqrt(2)))


def test_segregation_and_the_kink(model):
    transects = choose_transects(model(), "x")
    pressure = np.where(X < 4, 3 - 2 * (X - 4), 3 - 0.5 * (X - 4))[None, None]

    def measure(one, other):
        values = measure_interfaces(
            np.array([[[one, other]]], float), pressure, np.array([[[4.1], [8]]]), transects
        )
        return {name: array[0, 0, 0] for name, array in values.items()}

    expected = {
        "segregation": 1,
        "overtaken": 0,
        "slope_behind": -2,
        "slope_ahead": -0.5,
        "kink": 1.5,
    }
    assert measure(X <= 4, (X > 4) & (X < 8)) == pytest.approx(expected)
    mixed = measure(X <= 4, 0.3 * (X < 2))
    assert (mixed["segregation"], mixed["overtaken"]) == pytest.approx((0, 1))
    assert np.isnan(mixed["kink"])
