"""The IBM in continuous time, against master equations and exact solutions."""

import math
from collections import Counter

import numpy as np
import pytest
from reference.master_equation import chance_of_misfit, distribution, key_of, total_variation
from reference.model import Model
from support import free

import cellpop
from cellpop._solvers.gillespie import solver as gillespie
from cellpop._solvers.simulate import Solver

GILLESPIE = {"algorithm": "gillespie"}
LINE = {"x": [0, 2], "spacing": 1}
SQUARE = {"x": [0, 2], "y": [0, 1], "spacing": 1}
EXCLUDING = {"diffusion": 0.6, "room": "1 - rho", "initial": "x == 0"}
PLACED = EXCLUDING | {"daughter": "neighbour"}
ONE = {"initial": "x == 0"}
# For each kind of event: the domain, the populations, any other keys, and the most cells.
SMALL = {
    "diffusion": (LINE | {"periodic": ["x"]}, {"a": {"diffusion": 0.5, "initial": "3 * (x == 0)"}}),
    "pressure": (
        {"x": [0, 1], "spacing": 0.5, "cross_section": 4},
        {
            "a": {"mobility": 0.2, "initial": "2 * (x == 0)"},
            "b": {"mobility": "0.1 * rho", "initial": "0.5 * (x == 1)"},
        },
        {"pressure": "(a + 2 * b)**2 / 4"},
    ),
    "taxis": (
        SQUARE,
        {"a": ONE | {"diffusion": "0.2 * (1 + rho)", "taxis": {"c": "1 / (1 + rho)"}}},
        {"fields": {"c": {"initial": "x**2 + y"}}},
    ),
    "growth": (LINE, {"a": {"growth": "1.5 - rho", "diffusion": 0.3, "initial": "3 * (x == 0)"}}),
    "birth and death": (
        LINE,
        {"a": ONE | {"birth": "max(2 - rho, 0)", "death": "0.3 + 0.2 * x", "diffusion": 0.4}},
    ),
    "switches": (
        {"x": [0, 1], "spacing": 1},
        {
            "a": ONE | {"switch": {"b": 2}, "diffusion": 1},
            "b": {"divide_into": {"a": "2 * (rho < 2)"}},
        },
    ),
    "influx": (LINE | {"cross_section": 2}, {"a": {"influx": "0.2 * x * exp(-rho)", "death": 1}}),
    "exclusion": (SQUARE | {"periodic": ["y"]}, {"a": EXCLUDING}),
    "room above 1": (LINE, {"a": {"diffusion": 0.2, "room": "0.2 + rho**2", "initial": 1}}),
    "daughters": (SQUARE, {"a": PLACED | {"birth": 2, "death": 0.3}}),
    "daughters by growth": (LINE, {"a": PLACED | {"growth": "3 - 2 * x"}}),
    "daughters of another kind": (
        LINE | {"periodic": ["x"]},
        {"a": PLACED | {"divide_into": {"b": 3}}, "b": PLACED | {"switch": {"a": 1}, "initial": 0}},
    ),
    "walls": (SQUARE, {"a": EXCLUDING | {"boundary": {"x": [0.7, 0], "y": ["no_flux", 0.1]}}}),
    "pressure on a wall": (
        {"x": [0, 1], "spacing": 1},
        {"a": {"mobility": 0.3, "boundary": {"x": [1.5, 0]}, "initial": "2 * (x == 1)"}},
        {"pressure": "rho"},
    ),
    "an obstacle": (
        {"x": [0, 2], "y": [0, 2], "spacing": 1, "inside": "abs(x - 1) + abs(y - 1) > 0"},
        {"a": PLACED | {"birth": 1, "boundary": {"edge": 0}}},
    ),
    "three dimensions": (
        {"x": [0, 1], "y": [0, 1], "z": [0, 1], "spacing": 1},
        {"a": PLACED | {"birth": 1}},
    ),
    "shells": (
        {"radius": 3, "dimensions": 2, "spacing": 1, "cross_section": 1 / math.pi},
        {
            "a": {
                "diffusion": 0.5,
                "death": "0.3 * rho",
                "initial": "3 * (radius < 1)",
                "boundary": 0,
            }
        },
    ),
}


def small(kind, **keys):
    domain, populations, *others = SMALL[kind]
    study = {"domain": domain, "populations": populations, "time": {"save": [1]}}
    return study | (others[0] if others else {}) | keys


def final_states(study, reference, count):
    solver, rows = Solver(free(**study), "ibm"), len(reference.populations)
    ends = (solver.realise(0, index) for index in range(count))
    cells = (details[-1] if details else saved[-1] for saved, details in ends)
    return Counter(
        key_of(end[:rows].reshape(rows, *reference.grid.shape) * reference.grid.volume)
        for end in cells
    )


@pytest.mark.parametrize("kind", SMALL)
def test_the_states_have_the_distribution_of_the_master_equation(kind):
    reference = Model(study := small(kind, ibm=GILLESPIE))
    counts = final_states(study, reference, 6000)
    assert chance_of_misfit(counts, distribution(reference, 1, 12)) > 1e-4
    assert chance_of_misfit(counts, distribution(reference, 0.8, 12)) < 1e-4, "the test has power"


@pytest.mark.parametrize("lattice", ["hexagonal", "voronoi"])
def test_the_master_equation_on_a_mesh(lattice):
    cells = {"diffusion": 0.2, "mobility": 0.2, "death": "0.2 * rho", "initial": "x + y == 0"}
    cells |= {"boundary": {"x": [0.2, 0]}}
    domain = {"x": [0, 1], "y": [0, 1], "spacing": 1, "lattice": lattice}
    study = {"domain": domain, "pressure": "rho", "time": {"save": [1]}, "ibm": GILLESPIE}
    study |= {"populations": {"a": cells}}
    run = cellpop.simulate(free(**study))
    centres = np.transpose([run.cell_x, run.cell_y])
    reference = Model(study, centres, run.cell_density[0].to_numpy())
    counts = final_states(study, reference, 6000)
    assert chance_of_misfit(counts, distribution(reference, 1, 7)) > 1e-4
    assert chance_of_misfit(counts, distribution(reference, 0.6, 7)) < 1e-4


@pytest.mark.parametrize("kind", ["daughters of another kind", "walls", "growth"])
def test_the_synchronous_ibm_tends_to_the_master_equation(kind):
    reference = Model(small(kind))
    chances = distribution(reference, 1, 12)
    long, short = (
        final_states(small(kind, time={"save": [1], "step": step}), reference, 3000)
        for step in (1 / 6, 4e-4)
    )
    assert chance_of_misfit(long, chances) < 1e-6
    assert chance_of_misfit(short, chances) > 1e-4
    assert total_variation(short, chances) < total_variation(long, chances)


def exclusion(birth, start, end, sites=100, **keys):
    cells = {"diffusion": 0.25, "room": "1 - rho", "birth": birth, "daughter": "neighbour"}
    study = {
        "domain": {"x": [1, sites], "y": [1, sites], "spacing": 1, "periodic": ["x", "y"]},
        "time": {"save": [end / 2, end]},
        "populations": {"cells": cells | {"initial": start}},
        "ibm": GILLESPIE | {"start": "random"},
    }
    return free(**study | keys)


@pytest.mark.parametrize(
    ("birth", "start", "end", "count", "cells", "error", "logistic"),
    [(0.002, 0.42, 1000, 8, 0.843, 0.002, 0.8425), (1, 0.05, 4, 200, 0.506, 0.001, 0.7418)],
)
def test_exclusion_with_births(birth, start, end, count, cells, error, logistic):
    model = exclusion(birth, start, end)
    solver = Solver(model, "ibm")
    runs = np.array([solver.run(0, index) for index in range(count)])
    assert set(np.unique(runs)) == {0, 1}
    ends = runs[:, -1].mean(axis=(1, 2, 3))
    assert abs(ends.mean() - cells) < 3 * math.hypot(error, ends.std() / count**0.5)
    for method in ("mean_field", "pde"):
        density = cellpop.simulate(model, method).density[-1]
        assert float(density.mean()) == pytest.approx(logistic, abs=5e-4)


def test_the_mean_of_symmetric_exclusion_obeys_the_lattices_heat_equation():
    model = exclusion(0, "0.5 + 0.4 * cos(2 * pi * x / 20)", 20, sites=20)
    solver, wave = Solver(model, "ibm"), np.cos(2 * np.pi * np.arange(1, 21) / 20)
    amplitudes = [2 * (solver.run(0, i)[-1, 0].mean(axis=1) * wave).mean() for i in range(2000)]
    exact = 0.4 * math.exp(-20 * 0.5 * (1 - math.cos(2 * math.pi / 20)))
    assert np.mean(amplitudes) == pytest.approx(exact, abs=3.5 * np.std(amplitudes) / 2000**0.5)


def test_two_populations_share_the_draw_of_a_random_start():
    populations = {
        "a": {"initial": 0.3},
        "b": {"initial": 0.7},
        "c": {"initial": "2.5 * (x > 5e3)"},
    }
    domain, start = {"x": [1, 1e4], "spacing": 1}, {"start": "random"}
    model = free(domain=domain, time={"save": [1]}, populations=populations, ibm=start)
    first, second = (cellpop.simulate(model, realisation=i).density[0].to_numpy() for i in (0, 1))
    assert (first[0] + first[1] == 1).all()
    assert set(first[2, 5000:]) == {2, 3}
    assert first.mean(axis=1) == pytest.approx([0.3, 0.7, 1.25], abs=0.015)
    assert np.corrcoef(first[0], second[0])[0, 1] == pytest.approx(0, abs=0.04)
    for method in ("mean_field", "pde"):
        assert cellpop.simulate(model, method).density[0, :, -1].to_numpy() == pytest.approx(
            [0.3, 0.7, 2.5]
        )


def test_a_realisation_depends_only_on_its_seed_and_index():
    """It has more events than one call of the kernel takes."""
    model = exclusion(0.01, 0.5, 1000)
    solver, reports = Solver(model, "ibm"), []
    first, other = solver.run(5, 2, reports.append), solver.run(5, 3)
    assert len(reports) > 2
    assert (first != other).any()
    stepped = exclusion(0.01, 0.5, 1000, time={"save": [500, 1000], "step": 0.1})
    assert (Solver(stepped, "ibm", threads=2).run(5, 2) == first).all()
    assert (solver.run(5, 2) == first).all()


def mean_cells(study, count):
    solver = Solver(free(**study, ibm=GILLESPIE), "ibm")
    return np.mean([solver.run(0, index)[-1, 0].sum() for index in range(count)])


def test_a_dose_that_is_switched_on_and_off_is_exact_however_brief():
    cells = {"initial": 1e4, "death": "1e8 * (5 < t < 5 + 1e-8)"}
    study = {"time": {"save": [100]}, "populations": {"a": cells}}
    study["events"] = [{"at": 50, "survival": {"a": 0.5}}]
    assert mean_cells(study, 100) == pytest.approx(1e4 / math.e / 2, rel=0.007)


@pytest.mark.parametrize(
    ("keys", "exact", "order"),
    [
        ({"populations": {"a": {"initial": 1e6, "death": "6 * t**2"}}}, math.exp(-2), 2),
        (
            {"populations": {"a": {"initial": 1e6, "death": "2 * c"}}}
            | {"fields": {"c": {"initial": 1, "consumption": "c"}}},
            math.exp(-2 * (1 - 1 / math.e)),
            1,
        ),
        (
            {"populations": {"a": {"initial": 1e6, "death": "2e-6 * everyone"}}}
            | {"fields": {"everyone": {"integral": "a"}}},
            1 / 3,
            1,
        ),
    ],
    ids=["the time", "a field", "an integral"],
)
def test_the_error_of_holding_rates_still_falls_with_the_step(keys, exact, order):
    """`pytest -s` prints the errors."""
    errors = [
        mean_cells(keys | {"time": {"save": [1], "step": step}}, 8) / 1e6 / exact - 1
        for step in (0.125, 0.0625, 0.001)
    ]
    print(*(f"{error:+.2%}" for error in errors))
    assert abs(errors[1]) < abs(errors[0]) / 2**order * 1.15 + 2e-3
    assert abs(errors[0]) > 5e-3 > 2.5e-3 > abs(errors[2])


def test_a_rate_that_turns_negative_stops_the_run_by_name():
    cells = {"initial": 1, "birth": "2.5 - rho"}
    with pytest.raises(cellpop.CellpopError, match=r"t = \d.*populations.a.birth is -0.5 at x = 0"):
        mean_cells({"time": {"save": [100]}, "populations": {"a": cells}}, 1)


def test_an_explosion_stops_at_the_limit_on_events(monkeypatch):
    model = free(
        time={"save": [1000]},
        populations={"a": {"initial": 1, "birth": 1}},
        ibm=GILLESPIE,
        methods=["ibm"],
    )
    monkeypatch.setattr(gillespie._limits, "STEPS", 1e6)
    with pytest.raises(cellpop.CellpopError, match=r"t = 1\d.*over 1e\+06 events"):
        cellpop.simulate(model)
