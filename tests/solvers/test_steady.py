"""Steady fields, against exact profiles, a sparse direct solver and fields that are merely fast."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve
from support import free, relative_l1

import cellpop
from cellpop._solvers.pde.solver import lattice_limit
from cellpop._solvers.simulate import Solver

METHODS = ["ibm", "mean_field", "pde"]
STILL = {"a": {"initial": 1}}
BRIEFLY = {"step": 1, "save": [1]}


def profile(method, field, length=1, spacing=0.01):
    """The walls are at x = 0 and x = `length`."""
    model = free(
        domain={"x": [spacing / 2, length - spacing / 2], "spacing": spacing, "cross_section": 1e4},
        time=BRIEFLY,
        populations=STILL,
        fields={"c": {"steady": True, "boundary": {"x": ["no_flux", 1]}} | field},
    )
    run = cellpop.simulate(model, method)
    return run["x"].to_numpy(), run["concentration"][:, 0].to_numpy()


@pytest.mark.parametrize("method", METHODS)
def test_linear_uptake_gives_a_hyperbolic_cosine(method):
    x, c = profile(method, {"diffusion": 1e4, "consumption": "9e4 * c * rho"})
    np.testing.assert_allclose(c, [np.cosh(3 * x) / np.cosh(3)] * 2, rtol=2e-4)


@pytest.mark.parametrize("method", METHODS)
def test_uptake_at_a_fixed_rate_leaves_a_dead_core_and_a_parabola(method):
    x, c = profile(method, {"diffusion": 2, "consumption": "16 * rho * (c > 0)"})
    np.testing.assert_allclose(c[-1], 4 * np.maximum(x - 0.5, 0) ** 2, atol=2e-4)


@pytest.mark.parametrize("method", METHODS)
def test_cells_die_where_a_steady_field_has_run_out_and_nowhere_else(method):
    model = free(
        domain={"x": [0.005, 0.995], "spacing": 0.01, "cross_section": 1e8},
        time={"save": [1]},
        populations={"a": {"switch": {"b": "c <= 0"}, "initial": 1}, "b": {}},
        fields={
            "c": {"steady": True, "diffusion": 2, "consumption": "16 * rho * (c > 0)"}
            | {"boundary": {"x": ["no_flux", 1]}}
        },
    )
    living = cellpop.simulate(model, method)["density"][-1, 0].to_numpy()
    np.testing.assert_allclose(living[:49], 1 / np.e, rtol=6e-3)
    np.testing.assert_allclose(living[52:], 1, rtol=1e-9)


@pytest.mark.parametrize("uptake", ["c / (1e-4 + c)", "c**8 / (0.3**8 + c**8)", "c**3", "sqrt(c)"])
def test_a_nonlinear_uptake_is_balanced(uptake):
    _, (c, _) = profile("pde", {"diffusion": 1, "consumption": f"30 * {uptake}"})
    padded = np.concatenate([c[:1], c, 2 - c[-1:]])
    taken = 30 * eval(uptake, {"c": c, "sqrt": np.sqrt})
    np.testing.assert_allclose(np.diff(padded, 2) / 1e-4, taken, atol=1e-4)


@pytest.mark.parametrize(
    ("shape", "periodic"),
    [
        *[((2,), ""), ((33,), "x"), ((2, 2), "xy"), ((37, 18), ""), ((3, 50), "y")],
        *[((64, 5), "xy"), ((9, 16, 7), "y"), ((12, 3, 17), "xyz")],
    ],
)
def test_any_grid_agrees_with_a_direct_solver(shape, periodic):
    axes = "xyz"[: len(shape)]
    field = {"steady": True, "diffusion": 300, "production": "a", "consumption": "c * b"}
    walls = {a: [2, "no_flux"] for a in axes[:1] if a not in periodic}
    model = free(
        domain={a: [1, n] for a, n in zip(axes, shape, strict=True)}
        | {"spacing": 1, "periodic": list(periodic), "cross_section": 1000},
        time=BRIEFLY,
        populations={"a": {"initial": "1 + noise()"}, "b": {"initial": "50 * (1 + noise())**6"}},
        fields={"c": field | {"boundary": walls or "no_flux"}},
    )
    run = cellpop.simulate(model, "mean_field").isel(time=-1)
    made, taken = run["density"].to_numpy().reshape(2, -1)
    laplacian, index = sparse.lil_array((made.size,) * 2), np.arange(made.size).reshape(shape)
    for axis, name in enumerate(axes):
        here, there = np.moveaxis(index, axis, 0), np.moveaxis(np.roll(index, -1, axis), axis, 0)
        faces = slice(None if name in periodic else -1)
        for i, j in zip(here[faces].ravel(), there[faces].ravel(), strict=True):
            for one, other in ((i, j), (j, i)):
                laplacian[one, one] -= 1
                laplacian[one, other] += 1
    beside = 2.0 * bool(walls) * (np.indices(shape)[0] == 0).ravel()
    matrix = sparse.diags_array(taken + 300 * beside) - 300 * laplacian
    expected = spsolve(matrix.tocsc(), made + 300 * beside * 2)
    np.testing.assert_allclose(run["concentration"].to_numpy().ravel(), expected, rtol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_it_is_the_limit_of_a_fast_field(model, method):
    def colony(field):
        return model(
            domain={"x": [0, 8], "spacing": 0.25, "cross_section": 4e9},
            time={"save": [2, 5]},
            populations={"a": {"mobility": 1, "growth": "3 * c - p", "initial": "0.5 * (x < 2)"}},
            fields={"c": field | {"boundary": {"x": ["no_flux", 1]}}},
        )

    steady = colony({"steady": True, "diffusion": 10, "consumption": "c * a"})
    fast = colony({"initial": 0.6, "diffusion": 2e4, "consumption": "2e3 * c * a"})
    limit = Solver(fast, "pde").run(0, 0) if method == "pde" else lattice_limit(fast)
    found = Solver(steady, method).run(0, 0)
    for row in (0, 1):
        assert relative_l1(found[1:, row], limit[1:, row]) < 2e-3


def test_a_lone_cell_feels_its_own_secretion_at_once_when_it_moves():
    """It dies at a rate that is 1 wherever the field is up to date, and far less otherwise."""
    model = free(
        domain={"x": [0, 7], "spacing": 1, "periodic": ["x"]},
        time={"step": 0.01, "save": [1]},
        populations={"a": {"diffusion": 3, "death": "c", "initial": "x == 0"}},
        fields={"c": {"steady": True, "diffusion": 1e-6, "production": "a", "consumption": "c"}},
    )
    solver = Solver(model, "ibm")
    alive = np.mean([solver.run(0, i)[-1, 0].sum() for i in range(3000)])
    assert alive == pytest.approx(0.99**100, abs=3.5 * 0.0088)


@pytest.mark.parametrize("method", METHODS)
def test_two_steady_fields_follow_each_other_and_a_wall_value_that_jumps(method):
    model = free(
        domain={"x": [0, 1], "spacing": 1, "cross_section": 1e9},
        time={"save": [1, 2, 3]},
        populations={"a": {"death": "v", "initial": 1}},
        fields={
            "u": {"steady": True, "diffusion": 1, "consumption": "u + u * v"}
            | {"boundary": "2 * (1 < t < 2)"},
            "v": {"steady": True, "production": "u", "consumption": "v"},
        },
    )
    run = cellpop.simulate(model, method).mean("x")
    np.testing.assert_allclose(run["concentration"], [[0, 0], [1, 1], [0, 0], [0, 0]], atol=1e-8)
    np.testing.assert_allclose(run["density"][:, 0], [1, 1, 1 / np.e, 1 / np.e], rtol=2e-3)


def test_a_realisation_depends_on_neither_earlier_ones_nor_the_saved_times(model):
    def solver(save):
        field = {"steady": True, "diffusion": 10, "consumption": "c * rho", "boundary": 1}
        cells = {"mobility": 1, "growth": "c - p", "initial": "x < 2"}
        time = {"step": 0.002, "save": save}
        return Solver(model(time=time, populations={"a": cells}, fields={"c": field}), "ibm")

    used = solver([2])
    used.run(0, 0)
    np.testing.assert_array_equal(used.run(0, 1), solver([2]).run(0, 1))
    np.testing.assert_array_equal(used.run(0, 1)[-1, 0], solver([0.5, 1.3, 2]).run(0, 1)[-1, 0])


@pytest.mark.parametrize("method", METHODS)
def test_a_field_that_loses_its_solution_stops_the_run(method):
    model = free(
        domain={"x": [0, 3], "spacing": 1, "cross_section": 1e6},
        time={"step": 0.01, "save": [2]},
        populations={"a": {"birth": 1, "initial": 1}},
        fields={
            "c": {"steady": True, "diffusion": 1, "production": "a"}
            | {"consumption": "2 * c / (1 + c)"}
        },
    )
    with pytest.raises(cellpop.CellpopError, match=r"t = 0\.[67].*no solution .* steady field c"):
        cellpop.simulate(model, method)


def binding(rate, made):
    """A ligand binds and unbinds at `rate`, and decays at 1 while free, so each form is `made`."""
    free_form = {"production": f"{made} + {rate} * b", "consumption": f"{rate + 1} * a"}
    bound = {"production": f"{rate} * a", "consumption": f"{rate} * b"}
    steady = {"steady": True, "diffusion": 1}
    return free(
        domain={"x": [0, 3], "spacing": 1, "cross_section": 1e9},
        time={"step": 0.001, "save": [2]},
        populations={"cells": {"death": "b", "initial": 1}},
        fields={"a": steady | free_form, "b": steady | bound},
        pde={"tolerance": 1e-5},
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rate", [1, 30, 1000])
@pytest.mark.parametrize(
    ("made", "dose"), [("(0.5 < t < 1.5)", 1), ("(1 + sin(pi * t / 2))", 2 + 4 / np.pi)]
)
def test_fast_binding_between_steady_fields_is_followed(method, rate, made, dose):
    left = cellpop.simulate(binding(rate, made), method)["density"][-1]
    np.testing.assert_allclose(left, np.exp(-dose), rtol=4e-3)


@pytest.mark.parametrize("method", METHODS)
def test_binding_that_is_too_fast_stops_the_run_though_a_sweep_changes_almost_nothing(method):
    with pytest.raises(cellpop.CellpopError, match="coupled too tightly to another steady field"):
        cellpop.simulate(binding(1e9, "(0.5 < t < 1.5)"), method)


def test_the_pde_goes_on_after_a_field_has_come_and_gone():
    field = {"steady": True, "diffusion": 1, "production": "0.5 < t < 1.5", "consumption": "c"}
    model = free(
        domain={"x": [0, 1], "spacing": 0.1, "cross_section": 1e6},
        time={"save": [2]},
        populations={"a": {"death": "c", "initial": 1}},
        fields={"c": field},
    )
    np.testing.assert_allclose(cellpop.simulate(model, "pde")["density"][-1], 1 / np.e, rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_bistable_field_with_no_diffusion_stays_on_its_branch(method):
    """The upper root of k c² / (1 + c²) = c is (k + √(k² − 4)) / 2."""
    made = "where(t < 1.5, 2.05, 4) * c**2 / (1 + c**2)"
    model = free(
        time={"step": 0.01, "save": [1, 2]},
        populations={"a": {"initial": 100}},
        fields={"c": {"steady": True, "initial": 5, "production": made, "consumption": "c"}},
    )
    found = cellpop.simulate(model, method)["concentration"].to_numpy().ravel()
    np.testing.assert_allclose(found, [1.25, 1.25, 2 + np.sqrt(3)], rtol=1e-7)
