"""A refined PDE and a mesh read formulas up to the walls, but none where it has no valid value."""

import math

import numpy as np
import pytest
from support import free

import cellpop

LINE = {"x": [0.05, 0.95], "spacing": 0.1, "cross_section": 1e6}
FROM_0 = LINE | {"x": [0, 1]}
BALL = {"radius": 1, "dimensions": 3, "spacing": 0.1, "cross_section": 1e9}


def solved(cells, domain=LINE, **keys):
    pde = {"refine": 50, "start": "exact", "tolerance": 1e-5}
    populations = {"a": {"initial": 1} | cells}
    model = free(domain=domain, time={"save": [1]}, populations=populations, pde=pde, **keys)
    return cellpop.simulate(model, "pde")["density"][-1, 0].to_numpy()


@pytest.mark.parametrize(
    ("cells", "keys", "mass"),
    [
        ({"influx": "exp(-x / 0.02) / 0.02"}, {}, 2),
        ({"influx": "25 * (x > 0.96)"}, {}, 2),
        ({"growth": "5 * x"}, {}, math.expm1(5) / 5),
        ({"initial": "1 + 25 * (x < 0.04)"}, {}, 2),
        ({"influx": "c"}, {"fields": {"c": {"initial": "25 * (x < 0.04)"}}}, 2),
        ({}, {"events": [{"at": 0.5, "set": {"a": "25 * (x < 0.04)"}}]}, 1),
    ],
)
def test_what_lies_in_the_last_half_site_counts(cells, keys, mass):
    assert solved(cells, **keys).mean() == pytest.approx(mass, rel=1e-3)


def test_the_rim_of_a_ball_counts_though_the_law_has_no_value_at_its_centre():
    rim = solved(
        {"influx": "(radius > 0.96) * sin(radius) / radius / (sin(radius) / radius)"}, BALL
    )
    assert rim[-1] - 1 == pytest.approx((1 - 0.96**3) / (1 - 0.9**3), rel=1e-3)


def test_a_ring_has_no_seam():
    def moved(by):
        cells = {"diffusion": 0.01, "growth": f"3 * sin(2 * pi * (x - {by}))"}
        return solved(cells, LINE | {"periodic": ["x"]})

    np.testing.assert_allclose(np.roll(moved(0), 3), moved(0.3), rtol=1e-6)


@pytest.mark.parametrize(
    ("cells", "keys", "end", "expected"),
    [
        ({"influx": "sqrt(x)"}, {}, 0, 1 + 2 / 3 * 0.05**1.5 / 0.1),
        ({"influx": "sqrt(x * rho**0 * t**0)"}, {}, 0, 1 + 2 / 3 * 0.05**1.5 / 0.1),
        ({"influx": "1 - x"}, {}, -1, 1.0125),
        ({"influx": "x * (t > 0.5)"}, {}, 0, 1.00625),
        ({"initial": "1 + sqrt(x)"}, {}, 0, 1 + 2 / 3 * 0.05**1.5 / 0.1),
        ({}, {"events": [{"at": 0.5, "survival": {"a": "x"}}]}, -1, 0.9875),
        ({"influx": "1 - c"}, {"fields": {"c": {"initial": "x"}}}, -1, 1.013),
        ({"influx": "sqrt(1 - c)**2"}, {"fields": {"c": {"initial": "x"}}}, -1, 1.013),
    ],
)
def test_a_formula_that_ends_on_an_end_site_is_held_beyond_it(cells, keys, end, expected):
    """A start is held at the value of the nearest box within the end site, here at x = 0.999."""
    assert solved(cells, FROM_0, **keys)[end] == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("key", ["influx", "growth"])
@pytest.mark.parametrize("law", ["{x} / (0.004 + {x})", "{x} * (0.02 + {x})**-1"])
def test_a_pole_beyond_an_end_site_is_not_read(key, law):
    plain, guarded = (solved({key: law.format(x=x)}, FROM_0) for x in ("x", "max(x, 0)"))
    np.testing.assert_allclose(plain, guarded, rtol=1e-9)


@pytest.mark.parametrize("influx", ["sqrt(1 - x**2 - y**2)", "sqrt(c)"])
def test_a_formula_that_ends_on_the_rim_of_a_dish_is_solved(influx):
    """Boxes that stick out of the circle take the value on their site."""
    dish = {"x": [-1, 1], "y": [-1, 1], "spacing": 0.1, "inside": "x**2 + y**2 < 0.999"}
    model = free(
        domain=dish | {"cross_section": 1e6},
        time={"save": [1]},
        populations={"a": {"influx": influx}},
        fields={"c": {"initial": "1 - x**2 - y**2"}},
        pde={"refine": 4},
    )
    sites, boxes = np.linspace(-1, 1, 21).repeat(4), np.linspace(-1.0375, 1.0375, 84)
    on_site, on_box = (1 - x[:, None] ** 2 - x**2 for x in (sites, boxes))
    expected = np.sqrt(np.where(on_box > 0, on_box, on_site)[on_site > 0.001]).sum() / 16
    found = cellpop.simulate(model, "pde")["density"][-1].to_numpy().sum()
    assert found == pytest.approx(expected, rel=1e-6)


def test_an_integrable_pole_at_the_centre_of_a_disc_is_read():
    """The mean of 1 / r over a disc of radius χ is 2 / χ."""
    assert solved({"influx": "1 / radius"}, BALL | {"dimensions": 2})[0] == pytest.approx(21)


def on_mesh(kind, cells, method="mean_field", **keys):
    """The final density on each mesh cell of immobile cells, and the x of its centre."""
    model = free(
        domain=FROM_0 | {"y": [0, 1], "lattice": kind},
        time={"step": 0.01, "save": [1]},
        populations={"a": {"initial": 1} | cells},
        ibm={"start": "random"},
        **keys,
    )
    run = cellpop.simulate(model, method)
    x = run["cell_x"].to_numpy()
    assert x.min() < -0.005
    assert x.max() > 1.005
    return run["cell_density"][-1, 0].to_numpy(), x


@pytest.mark.parametrize("kind", ["hexagonal", "voronoi"])
@pytest.mark.parametrize(
    ("cells", "keys", "gain"),
    [
        ({"influx": "exp(-x / 0.1)"}, {}, lambda x: np.exp(-x / 0.1)),
        ({"growth": "x"}, {}, lambda x: (1 + x / 100) ** 100 - 1),
        ({"influx": "c"}, {"fields": {"c": {"initial": "exp(x)"}}}, np.exp),
        ({}, {"events": [{"at": 0.5, "set": {"a": "2 + x"}}]}, lambda x: 1 + x),
        ({"influx": "sqrt(x)"}, {}, lambda x: np.sqrt(x.clip(0))),
        ({"influx": "c"}, {"fields": {"c": {"initial": "x"}}}, lambda x: x.clip(0)),
        ({"influx": "1 - c"}, {"fields": {"c": {"initial": "x"}}}, lambda x: 1 - x.clip(0, 1)),
        ({}, {"events": [{"at": 0.5, "survival": {"a": "x"}}]}, lambda x: x.clip(0, 1) - 1),
    ],
)
def test_a_mesh_cell_reads_a_formula_at_its_centre_if_it_is_valid_there(kind, cells, keys, gain):
    density, x = on_mesh(kind, cells, **keys)
    np.testing.assert_allclose(density, 1 + gain(x), rtol=1e-6, atol=1e-9)


def test_the_ibm_on_a_mesh_holds_a_rate_that_would_be_negative():
    density, x = on_mesh("hexagonal", {"death": "x", "influx": "exp(-x / 0.1) * (x < 0)"}, "ibm")
    np.testing.assert_allclose(density[x < 0], 1 + np.exp(-x[x < 0] / 0.1), rtol=0.03)
