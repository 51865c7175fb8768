"""Walls for cells, and shaped domains, against exact solutions."""

import math

import numpy as np
import pytest
from scipy.special import jn_zeros
from support import free

import cellpop

METHODS = ["ibm", "gillespie", "mean_field", "pde"]
ABSORBED = {"diffusion": 1, "initial": 1, "boundary": 0}


def ends(method, domain, cells, time, **keys):
    """The first and the last state. `gillespie` is the IBM by that algorithm."""
    if method == "gillespie":
        method, keys = "ibm", keys | {"ibm": {"algorithm": "gillespie"}}
    model = free(domain=domain, time={"save": [time]}, populations={"cells": cells}, **keys)
    run = cellpop.simulate(model, method)
    return run.isel(time=0, population=0), run.isel(time=-1, population=0)


def share_left(*arguments, **keys):
    first, last = ends(*arguments, **keys)
    volumes = first.coords.get("radius", 1)
    return float((last.density * volumes).sum() / (first.density * volumes).sum())


def interval(length, sites, cells):
    spacing = length / sites
    return {
        "x": [spacing / 2, length - spacing / 2],
        "spacing": spacing,
        "cross_section": cells / length,
    }


def test_the_reference_values_are_those_of_the_series():
    odd, zeros = np.arange(1, 99, 2) * np.pi, jn_zeros(0, 50)
    assert (8 / odd**2 * np.exp(-0.1 * odd**2)).sum() == pytest.approx(0.302118, abs=1e-6)
    assert (4 / zeros**2 * np.exp(-0.1 * zeros**2)).sum() == pytest.approx(0.394176, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_survival_between_absorbing_walls(method):
    domain = interval(1, 40, 2e5 if method == "gillespie" else 1e8)
    allowed = {"pde": 0.002, "gillespie": 0.011}.get(method, 0.006)
    assert share_left(method, domain, ABSORBED, 0.1) == pytest.approx(0.302118, rel=allowed)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["shaped", "radial"])
def test_survival_in_a_disc(method, kind):
    domain = {"spacing": 0.04, "cross_section": 2e4 if method == "gillespie" else 1e8}
    if kind == "radial":
        domain |= {"radius": 1, "dimensions": 2}
    else:
        domain |= {"x": [-1.02, 1.02], "y": [-1.02, 1.02], "inside": "x**2 + y**2 < 1"}
    allowed = 0.006 + 0.014 * (method == "gillespie") + 0.01 * (kind == "shaped")
    assert share_left(method, domain, ABSORBED, 0.1) == pytest.approx(0.394176, rel=allowed)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("length", [0.9 * math.pi, 1.1 * math.pi])
def test_a_patch_persists_only_above_the_critical_size(method, length):
    cells = ABSORBED | {"growth": "1 - rho", "initial": 0.25}
    domain = interval(length, 12, 1.2e4 if method == "gillespie" else 1.2e8)
    left = share_left(method, domain, cells, 50)
    assert left > 0.35 if length > math.pi else left < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_the_steady_profile_between_two_densities(method):
    """With p = rho the flux is that of rho**2 / 2, which so is linear."""
    cells = {"mobility": 1, "boundary": {"x": [2, 1]}}
    domain = interval(1, 10, 1e4 if method == "gillespie" else 1e8)
    _, last = ends(method, domain, cells, 3, pressure="rho")
    assert last.density.to_numpy() == pytest.approx(np.sqrt(4 - 3 * last.x.to_numpy()), rel=0.04)


def test_walls_do_not_shorten_the_chosen_step_as_deaths_would():
    closed, absorbing = (
        free(
            domain=interval(1, 50, 1e6),
            time={"save": [1]},
            populations={"a": ABSORBED | {"boundary": b}},
        )
        for b in ("no_flux", 0)
    )
    assert absorbing.step == closed.step


@pytest.mark.parametrize("method", METHODS)
def test_nothing_passes_a_barrier_or_enters_it(method):
    """Outside the domain, the formulas need not be finite."""
    domain = {"x": [-8, 8], "y": [0, 4], "spacing": 1, "cross_section": 100, "inside": "x != 0"}
    cells = {"diffusion": "1 / abs(x)", "mobility": 1, "taxis": {"c": 1}, "initial": "x < 0"}
    fields = {
        "c": {"initial": "x < 0", "diffusion": 1},
        "s": {"steady": True, "diffusion": 1, "boundary": {"x": [1, 3]}},
    }
    first, last = ends(method, domain, cells, 5, pressure="rho", fields=fields)
    assert float(last.density.sum()) == pytest.approx(float(first.density.sum()), rel=1e-9)
    assert not last.density.sel(x=slice(0, None)).any()
    assert last.concentration.sel(field="c").to_numpy() == pytest.approx(
        first.concentration[0].to_numpy()
    )
    sides = np.repeat([1, 0, 3], [8, 1, 8])
    assert last.concentration.sel(field="s", y=2).to_numpy() == pytest.approx(sides, abs=1e-6)


def test_a_steady_field_in_a_round_well():
    domain = {"x": [-1, 1], "y": [-1, 1], "spacing": 0.02, "inside": "x**2 + y**2 < 1"}
    food = {"steady": True, "diffusion": 1, "production": 4, "boundary": {"edge": 1}}
    _, last = ends("pde", domain, {"initial": 0}, 1, fields={"food": food})
    exact = (2 - last.x**2 - last.y**2).where(last.x**2 + last.y**2 < 0.999)
    assert float(abs(last.concentration[0] - exact).max()) < 0.025
    assert float(last.concentration[0].sel(x=0, y=0)) == pytest.approx(2, rel=0.005)


@pytest.mark.filterwarnings("ignore::cellpop.CellpopWarning")
@pytest.mark.parametrize("walls", [{}, {"boundary": {"x": [0, 1]}}])
def test_a_refined_field_keeps_its_slope_up_to_a_wall_for_cells(walls):
    cells = {"diffusion": 0.5, "taxis": {"a": 2}, "boundary": {"x": [1, 0]}}
    keys = {"fields": {"a": {"initial": "x"} | walls}, "pde": {"refine": 16}}
    _, last = ends("pde", interval(1, 20, 1e5), cells, 3, **keys)
    exact = (math.exp(4) - np.exp(4 * last.x.values)) / (math.exp(4) - 1)
    assert last.density.values == pytest.approx(exact, abs=0.01)
