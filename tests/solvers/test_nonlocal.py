"""Fields that are integrals or convolutions, and many classes, against exact rates and limits."""

import math

import numpy as np
import pytest
from reference.grids import Grid
from support import free

import cellpop
from cellpop._solvers.simulate import Solver

METHODS = ["ibm", "gillespie", "mean_field", "pde"]


def simulate(method, realisation=0, **study):
    if method == "gillespie":
        method, study = "ibm", study | {"ibm": {"algorithm": "gillespie"}}
    return cellpop.simulate(free(**study), method, realisation=realisation)


def mode_rate(method, k, sites, end, cells, field, number):
    """On a ring of whole wavelengths. Gillespie's algorithm gets only `number` cells."""
    length, few = 2 * math.pi / k * math.ceil(k / 2), method == "gillespie"
    spacing = length / sites
    domain = {"x": [0, length - spacing], "spacing": spacing, "periodic": ["x"]}
    run = simulate(
        method,
        domain=domain | {"cross_section": (number if few else 1e13) / length},
        time={"save": [end]},
        populations={"cells": cells | {"initial": f"1 + {0.1 if few else 1e-3} * cos({k} * x)"}},
        fields=field,
    )
    first, last = (run.density[:, 0] * np.cos(k * run.x)).sum("x").to_numpy()
    return math.log(last / first) / end


@pytest.mark.parametrize("method", METHODS)
def test_adhesion_amplifies_a_mode_at_its_linear_rate(method):
    pull = {"pull": {"convolve": "rho", "kernel": "max(1 - distance, 0)"}}
    cells, few = {"diffusion": 1, "taxis": {"pull": 2}}, method == "gillespie"
    rate = mode_rate(method, 2 * math.pi / 5, 25 if few else 200, 0.5, cells, pull, 2e6)
    assert rate == pytest.approx(1.1848, rel=0.08 if few else 0.003)


@pytest.mark.parametrize("method", METHODS)
def test_competition_at_a_distance_amplifies_a_mode_at_its_linear_rate(method):
    crowd = {"crowd": {"convolve": "rho", "kernel": "(distance < 1) / 2"}}
    cells, few = {"diffusion": 0.002, "growth": "1 - crowd"}, method == "gillespie"
    rate = mode_rate(method, 4.5, 100 if few else 400, 2, cells, crowd, 4e6)
    assert rate == pytest.approx(0.1767, rel=0.08 if few else 0.005)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "domain",
    [
        {"x": [0, 3], "y": [0, 1], "spacing": 0.5, "lattice": "hexagonal"},
        {"x": [0, 3], "y": [0, 1], "spacing": 0.5, "inside": "x + y > 1"},
        {"radius": 1, "dimensions": 3, "spacing": 0.25},
    ],
    ids=["hexagons", "shaped", "shells"],
)
def test_competition_through_the_total_is_logistic(method, domain):
    run = simulate(
        method,
        domain=domain | {"cross_section": 1e5},
        time={"save": [2]},
        populations={"cells": {"growth": "1 - all / 4", "initial": 0.1}},
        fields={"all": {"integral": "cells"}},
    )
    first, last = run.concentration.max(run.density.dims[2:]).to_numpy().ravel()
    assert last == pytest.approx(4 / (1 + (4 / first - 1) * math.exp(-2)), rel=0.01)
    assert float(run.density[-1].sum() / run.density[0].sum()) == pytest.approx(
        last / first, rel=0.02
    )


@pytest.mark.parametrize("periodic", [[], ["x"], ["x", "y"]])
@pytest.mark.parametrize(("sites", "width"), [((16, 6), 9), ((21, 2), 0.05), ((2, 33), 0.5)])
@pytest.mark.parametrize("method", ["mean_field", "pde"])
def test_a_signed_convolution_is_the_plain_sum(method, sites, width, periodic):
    """It is checked as it is saved, and as the kernel feeds it into another field."""
    domain = {"x": [1, sites[0]], "y": [1, sites[1]], "spacing": 1, "periodic": periodic}
    run = simulate(
        method,
        domain=domain | {"cross_section": 1e6},
        time={"save": [1]},
        populations={"cells": {"initial": "(1 + noise())**4"}},
        fields={
            "near": {"convolve": "rho - 3", "kernel": f"exp(-distance**2 / {20 * width}) / 99"},
            "sum": {"initial": 0, "production": "100 + near"},
        },
    ).isel(time=-1)
    matrix = Grid(domain).convolution(lambda distance: np.exp(-(distance**2) / (20 * width)) / 99)
    exact = matrix @ (run.density.to_numpy().ravel() - 3)
    near, fed = run.concentration.to_numpy().reshape(2, -1)
    assert near == pytest.approx(exact, abs=1e-3 * np.abs(exact).max())
    assert fed - 100 == pytest.approx(near, abs=1e-9)


def test_a_convolution_is_exactly_0_beyond_its_reach():
    run = simulate(
        "ibm",
        domain={"x": [0, 99], "spacing": 1, "cross_section": 1e12},
        time={"save": [1]},
        populations={"a": {"initial": "x == 10"}, "b": {"influx": "0.1 * (near > 0)"}},
        fields={"near": {"convolve": "a", "kernel": "distance < 3.5"}},
    )
    assert np.flatnonzero(run.density[-1, 1]).tolist() == list(range(7, 14))


@pytest.mark.parametrize("method", ["ibm", "mean_field", "pde"])
def test_threads_change_no_result(method):
    model = free(
        domain={
            "x": [1, 130],
            "y": [1, 130],
            "spacing": 1,
            "inside": "(x - 60)**2 + (y - 60)**2 > 99",
        },
        time={"save": [0.5], "step": 0.05},
        populations={
            "a": {
                "diffusion": 1,
                "taxis": {"c": 0.1},
                "birth": 1,
                "daughter": "neighbour",
                "room": "exp(-rho)",
                "boundary": 1,
                "initial": "3 * (x < 50)",
            }
        },
        fields={"c": {"convolve": "a", "kernel": "max(1 - distance / 3, 0) / 9"}},
    )
    assert (Solver(model, method, 1).run(0, 0) == Solver(model, method, 2).run(0, 0)).all()


def phenotypes(count, **keys):
    """Mutation β = 0.01, fitness 2 − 4 (u − 0.1)² and death 1e-4 ρ."""
    rate = 0.01 / (2 / (count - 1)) ** 2
    cells = {"classes": {"u": {"from": -1, "to": 1, "count": count}}, "initial": 20}
    cells |= {
        "growth": "2 - 4 * (u - 0.1)**2 - 1e-4 * cells",
        "switch": {"next": rate, "previous": rate},
    }
    return {"time": {"save": [15]}, "populations": {"cells": cells}} | keys


@pytest.mark.parametrize(
    ("method", "count"), [("ibm", 101), ("gillespie", 41), ("mean_field", 101), ("pde", 512)]
)
def test_the_total_of_many_phenotypes_tends_to_its_limit(method, count):
    time = {"save": [15]} | ({} if method == "pde" else {"step": 0.002})
    run = simulate(method, **phenotypes(count, time=time))
    allowed = 0.02 if method in ("ibm", "gillespie") else 1e-3
    assert float(run.density[-1].sum()) == pytest.approx((2 - math.sqrt(0.04)) / 1e-4, rel=allowed)


def test_many_classes_that_only_push_and_grow_add_up_to_one_population():
    keys = {
        "domain": {"x": [0, 8], "spacing": 0.25, "cross_section": 4e4},
        "pressure": "rho",
        "time": {"save": [2]},
    }
    cells = {"mobility": 1, "growth": "1 - p", "initial": "x < 2"}
    split = cells | {
        "initial": "0.01 * (x < 2)",
        "classes": {"u": {"from": 0, "to": 1, "count": 100}},
    }
    one, many = (
        simulate("pde", populations={"a": a}, **keys).density[-1].sum("population")
        for a in (cells, split)
    )
    assert many.to_numpy() == pytest.approx(one.to_numpy(), abs=2e-3)
