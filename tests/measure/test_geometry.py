"""Fronts and theory for starts other than a colony on the low wall."""

import numpy as np
import pytest
from support import CELLS, case

import cellpop
from cellpop._measure.fronts import find_fronts
from cellpop._measure.transects import choose_transects

SPEED = np.sqrt(0.5)


@pytest.fixture
def pde(study, tables):
    def measure(name, point=None, **changes):
        data = case(name).document.data | {"methods": ["pde"]} | changes
        found = tables(study(**data), **point or {})
        return found["fronts"], found["speeds"].set_index(["method", "population"])

    return measure


@pytest.mark.parametrize("front", ["auto", "x", "-x", "radius"])
def test_a_scratch_closes_at_the_wave_speed(pde, front):
    fronts, speeds = pde("scratch", front=front)
    assert speeds.loc["pde", "cells"]["speed"] == pytest.approx(SPEED, rel=0.005)
    assert speeds.loc["pde", "cells"]["settled"]
    assert fronts["gap"][0] == pytest.approx(44.2)
    half_width = fronts["position"] if front in ("auto", "radius") else abs(fronts["position"] - 30)
    np.testing.assert_allclose(fronts["gap"], 2 * half_width)


def test_a_scratch_that_has_closed(pde):
    fronts, speeds = pde("scratch", time={"save": [20, 30, 40]})
    assert fronts["gap"].tolist()[-1] == 0
    assert speeds.loc["pde", "cells"]["speed_note"] == "closed the gap"


def test_a_scratch_across_a_plane_has_the_width_that_it_has_on_a_line(pde):
    domain = {"x": [0, 0.4], "y": [0, 60], "spacing": 0.2, "cross_section": 1e4, "periodic": ["x"]}
    plane, _ = pde(
        "scratch", domain=domain, populations={"cells": CELLS | {"initial": "abs(y - 30) > 22"}}
    )
    np.testing.assert_allclose(plane["gap"], pde("scratch")[0]["gap"], rtol=2e-3)


@pytest.mark.parametrize("front", ["auto", "radius"])
def test_a_hole_closes_faster_than_a_planar_front(pde, front):
    fronts, speeds = pde("hole", front=front)
    assert fronts["gap"][0] == pytest.approx(36 * np.pi, rel=0.01)
    np.testing.assert_allclose(fronts["gap"], np.pi * fronts["position"] ** 2, rtol=0.03)
    assert SPEED < speeds.loc["pde", "cells"]["speed"] < 1


@pytest.mark.parametrize("centre", [8, 50, 0])
def test_a_colony_anywhere_on_a_ring(pde, centre):
    fronts, speeds = pde("periodic", {"c": centre})
    assert speeds.loc["pde", "cells"]["speed"] == pytest.approx(SPEED, rel=0.005)
    np.testing.assert_allclose(
        fronts["position"] - centre, pde("periodic", {"c": 30})[0]["position"] - 30
    )


def test_a_pulse_is_followed_round_a_ring(model):
    ring = model(
        domain={"x": [0, 9.75], "spacing": 0.25, "cross_section": 400, "periodic": ["x"]},
        populations={"a": CELLS | {"initial": "1 < x < 3"}},
    )
    density = np.array([np.roll(ring.initial_cells(), 7 * i) for i in range(15)])[None]
    with np.errstate(all="ignore"):
        fronts = find_fronts(density, choose_transects(ring, "auto"), whole=True)
    np.testing.assert_allclose(fronts.distance[0, 0], 2.875 + 1.75 * np.arange(15))
    assert not fronts.touching.any()


def test_a_quarter_disc_has_the_radius_of_the_whole(pde):
    early = {"time": {"save": [1, 2]}}
    quarter, whole = (pde("disc", {"a": a}, **early)[0] for a in (0.125, -11.875))
    np.testing.assert_allclose(quarter["position"], whole["position"], rtol=1e-9)


@pytest.mark.parametrize("wall", [0.05, -59.95])
def test_each_side_of_a_colony_pushes_its_own_layer(wall):
    speed = cellpop.travelling_wave(case("twosided").model(a=wall)).speed
    assert speed == pytest.approx(0.2217, abs=5e-5)


def test_the_wave_of_a_colony_on_the_upper_wall(model):
    data = case("twosided").document.data
    mirrored = model(**data | {"domain": data["domain"] | {"x": [-59.95, -0.05]}, "sweep": {}})
    assert cellpop.travelling_wave(mirrored).speed == pytest.approx(0.2217, abs=5e-5)


def test_resting_cells_on_the_far_wall_have_no_wave():
    with pytest.raises(cellpop.CellpopError, match="host reaches the far wall"):
        cellpop.travelling_wave(case("resting_wall").model())


def test_two_holes_count_in_the_gap(pde):
    start = "min((x - 4)**2, (x + 4)**2) + y**2 > 9"
    fronts, _ = pde("hole", populations={"cells": CELLS | {"initial": start}}, time={"save": [0.1]})
    assert fronts["gap"][0] == pytest.approx(18 * np.pi, rel=0.03)


def test_two_populations_that_face_each_other(pde):
    facing = {"a": CELLS | {"initial": "x < 4"}, "b": CELLS | {"mobility": 2, "initial": "x > 56"}}
    fronts, speeds = pde("scratch", populations=facing)
    assert speeds.loc["pde"]["speed"].tolist() == pytest.approx([SPEED, 1], rel=0.005)
    assert fronts.query("time == 0")["position"].tolist() == pytest.approx([3.9, 56.1])


def test_the_wave_of_a_slab_along_y(model):
    layers = {
        "a": CELLS | {"mobility": 0.5, "initial": "y < 3"},
        "b": {"mobility": 1, "initial": "0.5 * (3 < y < 5)"},
    }
    domain = {"x": [0, 1], "y": [0.05, 19.95], "spacing": 0.1, "cross_section": 2e5}
    speed = cellpop.travelling_wave(model(domain=domain, populations=layers)).speed
    assert speed == pytest.approx(0.2217, abs=5e-5)


@pytest.mark.parametrize("power", [1 / 3, 0.5, 1])
def test_growth_without_a_bound_has_no_wave(model, power):
    with pytest.raises(cellpop.CellpopError, match="no bound"):
        cellpop.travelling_wave(model(populations={"a": CELLS | {"growth": f"p**-{power} - 1"}}))
