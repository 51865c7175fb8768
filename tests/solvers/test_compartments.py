"""Steady fields in a shaped domain that is not connected, against each part's own solution."""

import warnings

import numpy as np
import pytest
from support import free

import cellpop

METHODS = ["ibm", "mean_field", "pde"]
WELLS = {"x": [0, 23], "y": [0, 15], "spacing": 1, "cross_section": 1e12}
STEADY = {"steady": True, "diffusion": 10}


def study(field, cells=None, **domain):
    """The barrier is one site thick, so the coarser multigrid levels do not see it."""
    return {
        "domain": WELLS | {"inside": "x != 13"} | domain,
        "time": {"step": 0.001, "save": [1]},
        "populations": {"a": cells or {"initial": "x < 13", "death": "c"}},
        "fields": {"c": STEADY | field},
    }


@pytest.mark.parametrize("method", METHODS)
def test_a_weak_uptake_sets_the_level_of_a_sealed_part(method):
    """There c equals its production, however fast it diffuses and whatever the other part has."""
    field = {"diffusion": 1e8, "production": "1 + t + sin(20 * t)", "consumption": "c"}
    field["boundary"] = {"x": [1, "no_flux"]}
    model = free(**study(field, {"initial": 1, "death": "c"}), pde={"tolerance": 1e-5})
    left = cellpop.simulate(model, method)["density"][-1, 0].to_numpy()
    np.testing.assert_allclose(left[14:], np.exp(-1.5 - (1 - np.cos(20)) / 20), rtol=2e-3)
    np.testing.assert_allclose(left[:13], np.exp(-1), rtol=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_part_that_has_no_solution_between_two_saved_times_stops_the_run(method):
    model = free(**study({"production": "0.3 < t < 0.6", "consumption": "c * rho"}))
    with pytest.raises(cellpop.CellpopError, match=r"t = 0\.3.*no solution .* steady field c"):
        cellpop.simulate(model, method)


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_part_with_no_level_of_its_own_leaves_the_other_alone(method):
    field = {"production": "rho * (1 + t)", "consumption": "c * rho", "initial": 0.3}
    end = cellpop.simulate(free(**study(field)), method).isel(time=-1)
    np.testing.assert_allclose(end["density"][0, :13], np.exp(-1.5), rtol=2e-3)
    np.testing.assert_allclose(end["concentration"][0, :13], 2, rtol=1e-7)
    np.testing.assert_allclose(end["concentration"][0, 14:], 0.3, rtol=1e-3)


@pytest.mark.parametrize(
    ("inside", "periodic", "place"),
    [
        ("y != 2", [], "x = 0, y = 3"),
        ("y != 2 or x == 1", [], None),
        ("x + y != 25", [], "x = 11, y = 15"),
        ("x != 13 and (x < 13 or y > 0)", [], "x = 14, y = 1"),
        ("x != 13 and (x < 13 or y > 0)", ["x"], None),
    ],
)
def test_a_part_that_no_wall_reaches_is_refused_if_nothing_else_sets_its_level(
    inside, periodic, place
):
    keys = study({"boundary": {"y": [1, "no_flux"]}}, inside=inside, periodic=periodic)
    if place:
        with pytest.raises(cellpop.CellpopError, match=f"nothing sets .* cuts off at {place};"):
            free(**keys)
    else:
        solved = cellpop.simulate(free(**keys), "mean_field")["concentration"][0, 0]
        np.testing.assert_allclose(solved.to_numpy()[free(**keys).grid.mask()], 1, rtol=1e-7)


@pytest.mark.parametrize("boundary", ["no_flux", {"x": [1, "no_flux"]}])
def test_a_part_that_cannot_consume_its_production_is_refused(boundary):
    with pytest.raises(cellpop.CellpopError, match=r"no solution in .* at x = 14, y = 0: at the"):
        free(**study({"production": 1, "consumption": "c * rho", "boundary": boundary}))


@pytest.mark.parametrize(
    ("keys", "inside", "is_warned_of"),
    [
        ({}, "x != 13", True),
        ({"boundary": {"x": [1, "no_flux"]}}, "x != 13", True),
        ({"boundary": {"x": ["no_flux", 1]}}, "x != 13", False),
        ({"consumption": "c * (rho + 0.01)"}, "x != 13", False),
        ({}, "x != 13 or y == 0", False),
    ],
)
def test_a_part_that_any_level_balances_is_warned_of(keys, inside, is_warned_of):
    field = {"production": "rho", "consumption": "c * rho"} | keys
    with warnings.catch_warnings(record=True, action="always") as caught:
        cellpop.load_study(study(field, inside=inside)).model()
    said = [str(one.message) for one in caught if "arbitrary" in str(one.message)]
    assert ["cuts off at x = 14, y = 0" in text for text in said] == [True] * is_warned_of
