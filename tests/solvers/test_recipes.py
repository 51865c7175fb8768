"""The manual's recipes, as it writes them, and two published comparisons."""

import math
import re

import numpy as np
import pytest
from ruamel.yaml import YAML
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import ROOT, free, relative_l1

import cellpop
from cellpop._solvers.simulate import Solver


def recipe(heading, **changes):
    text = (ROOT / "docs/how-to/recipes.md").read_text("utf-8").partition(f"## {heading}\n")[2]
    return free(**YAML(typ="safe").load(re.search(r"```yaml\n(.*?)```", text, re.S)[1]) | changes)


@pytest.mark.parametrize("method", ["ibm", "gillespie", "mean_field", "pde"])
def test_survival_on_a_growing_interval(method):
    """Johnston and Simpson (2023): L = 50 + 0.02 t and D = 0.5, until t = 5000."""
    odd, stretched = np.arange(1, 99, 2) * np.pi, 5000 * 50 / 150
    exact = (4 * np.sin(odd / 2) / odd * np.exp(-(odd**2) * 0.5 * stretched / 100**2)).sum()
    assert exact == pytest.approx(0.5591, abs=5e-5)
    keys = {"ibm": {"algorithm": "gillespie"}} if method == "gillespie" else {}
    model = recipe("A growing interval", **keys)
    cells = cellpop.simulate(model, "ibm" if keys else method).density.sum(["population", "x"])
    print(method, share := float(cells[-1] / cells[0]))
    assert share == pytest.approx(exact, abs=0.007 if method in ("ibm", "gillespie") else 0.002)


@pytest.mark.parametrize("method", ["ibm", "mean_field", "pde"])
def test_a_mode_decays_at_the_rate_of_brinkmans_law(method):
    run = cellpop.simulate(recipe("Brinkman's law"), method)
    first, last = (run.density[:, 0] * np.cos(3 * run.x)).sum("x").to_numpy()
    print(method, rate := math.log(last / first) / run.time[-1].item())
    assert rate == pytest.approx(-9 / (1 + 9 * 2 / 9), rel=1e-3 if method == "pde" else 0.005)


def stefan_speed(kappa):
    """Shoot U'' + c U' + U (1 − U) = 0 from U = 1 to U = 0, where c = −κ U'."""

    def excess(c):
        slope = 1e-6 * (c - math.sqrt(c**2 + 4)) / 2
        path = solve_ivp(
            lambda u, v: -c - u * (1 - u) / v, (1 - 1e-6, 0), [slope], rtol=1e-9, atol=1e-12
        )
        return c + kappa * path.y[0, -1]

    return brentq(excess, 0.01, 1)


@pytest.mark.parametrize("method", ["ibm", "mean_field", "pde"])
def test_a_blocker_that_is_removed_fast_gives_the_fisher_stefan_speed(method):
    assert stefan_speed(0.45) == pytest.approx(0.2039, abs=1e-4)
    run = cellpop.simulate(recipe("The Fisher–Stefan problem"), method)
    cleared = (1 - run.concentration[:, 0]).integrate("x").to_numpy()
    print(method, speed := (cleared[-1] - cleared[-2]) / float(run.time[-1] - run.time[-2]))
    assert speed == pytest.approx(0.2039, rel=0.015)


def biased_exclusion(diffusion, drift):
    cells = {"diffusion": diffusion, "taxis": {"slope": "drift"}, "room": "1 - rho"}
    return free(
        parameters={"drift": drift},
        domain={"x": [-100, 99], "y": [0, 99], "spacing": 1},
        time={"save": [200]},
        populations={"cells": cells | {"initial": "abs(x) <= 10"}},
        fields={"slope": {"initial": "x + 100"}},
        ibm={"algorithm": "gillespie"},
    )


@pytest.mark.parametrize("bias", [0, 0.5])
def test_the_biased_exclusion_process_of_plank_simpson_and_baker(bias):
    """Their cells jump along x at the rates (1 ± bias) / 4, and their PDE has D = 1 / 4."""
    rules = biased_exclusion((1 - bias) / 4, bias / 2)
    solver = Solver(rules, "ibm")
    cells = np.mean([solver.run(0, index)[-1, 0].mean(axis=1) for index in range(100)], axis=0)
    theirs, ours = (
        Solver(model, "pde").run(0, 0)[-1, 0].mean(axis=1)
        for model in (biased_exclusion(1 / 4, bias / 2), rules)
    )
    print(bias, *(f"{relative_l1(cells, pde):.1%}" for pde in (theirs, ours)))
    assert relative_l1(cells, theirs) < 0.03
    assert (relative_l1(cells, ours) > 0.05) == bool(bias)
