"""The PDE against exact solutions."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import CELLS, relative_l1

import cellpop
from cellpop._solvers.pde import rosenbrock
from cellpop._solvers.pde.solver import PdeSolver

EXACT = {"start": "exact", "tolerance": 1e-6}


def order(spacings, errors):
    return np.polyfit(np.log(spacings), np.log(errors), 1)[0]


def half_height(density):
    """Of a falling profile with a plateau at 1."""
    return np.interp(-0.5, -density.to_numpy(), density["x"])


@pytest.mark.parametrize(
    ("axes", "gamma", "spacings", "lowest", "finest"),
    [
        ("x", 1, [0.1, 0.05, 0.025, 0.0125], 1.8, 1e-4),
        ("x", 2, [0.1, 0.05, 0.025, 0.0125], 1.3, 1e-3),
        ("xy", 1, [0.2, 0.1, 0.05], 1.7, 2e-3),
        ("xyz", 1, [0.4, 0.2, 0.1], 1.6, 1e-2),
    ],
)
def test_order_on_barenblatts_solution(model, axes, gamma, spacings, lowest, finest):
    """p = t^(−dγb) − b r² / 2t with b = 1 / (dγ + 2). Its edge is singular for γ > 1."""
    b = 1 / (len(axes) * gamma + 2)
    square = " + ".join(f"{axis}**2" for axis in axes)
    errors = []
    for h in spacings:
        cells = {"mobility": 1, "initial": f"max(1 - {b} * ({square}) / 2, 0)**(1 / {gamma})"}
        domain = {axis: [h / 2, 4.8 - h / 2] for axis in axes} | {"spacing": h}
        setup = model(
            domain=domain,
            pressure=f"rho**{gamma}",
            populations={"a": cells},
            pde=EXACT,
            time={"save": [0.5, 1, 1.5]},
        )
        run = cellpop.simulate(setup, "pde")["density"].isel(population=0, time=slice(1, None))
        t, r2 = 1 + run["time"], sum(run[axis] ** 2 for axis in axes)
        errors.append(
            relative_l1(
                run, (t ** (-len(axes) * gamma * b) - b * r2 / (2 * t)).clip(0) ** (1 / gamma)
            )
        )
    assert order(spacings, errors) > lowest
    assert errors[-1] < finest


@pytest.mark.parametrize(("gamma", "lowest"), [(1, 1.8), (2, 1.3)])
def test_order_on_the_exact_wave(model, gamma, lowest):
    c, spacings, errors = np.sqrt(gamma / (gamma + 1)), [0.2, 0.1, 0.05, 0.025], []
    for h in spacings:
        cells = CELLS | {"initial": f"max(1 - exp({c} * x), 0)**(1 / {gamma})"}
        setup = model(
            domain={"x": [-20, 6], "spacing": h},
            pressure=f"rho**{gamma}",
            populations={"a": cells},
            pde=EXACT,
            time={"save": {"every": 0.37, "until": 4}},
        )
        run = cellpop.simulate(setup, "pde")["density"]
        errors.append(
            relative_l1(run, (1 - np.exp(c * (run["x"] - c * run["time"]))).clip(0) ** (1 / gamma))
        )
    assert order(spacings, errors) > lowest
    assert errors[-1] < 2e-4


def test_refine_is_a_finer_grid_averaged_over_the_sites(model):
    cells = {"a": CELLS | {"initial": "max(1 - (x - 5)**2, 0)"}}
    refined = cellpop.simulate(
        model(populations=cells, pde={"start": "exact", "refine": 5, "tolerance": 5e-6}), "pde"
    )
    fine = cellpop.simulate(
        model(populations=cells, pde=EXACT, domain={"x": [-0.1, 10.1], "spacing": 0.05}), "pde"
    )
    np.testing.assert_allclose(refined["density"], fine["density"].coarsen(x=5).mean(), atol=1e-9)


def test_the_implicit_method_meets_the_order_conditions_of_a_w_method():
    b, alpha, gamma, one = rosenbrock.WEIGHTS, rosenbrock.ALPHA, rosenbrock.GAMMAS, np.ones(4)
    sums = [b @ one, b @ alpha @ one, b @ (alpha @ one) ** 2, b @ alpha @ alpha @ one]
    zeros = [b @ matrix @ one for matrix in (gamma, gamma @ gamma, alpha @ gamma, gamma @ alpha)]
    np.testing.assert_allclose(sums + zeros, [1, 1 / 2, 1 / 3, 1 / 6, 0, 0, 0, 0], atol=1e-14)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_two_time_steppers_agree(model, monkeypatch, count):
    populations = {
        f"n{i}": {
            "mobility": 0.5 + i,
            "growth": f"{1 - i / 2} * (1 - p)",
            "initial": f"0.6 * ({2 * i} <= x < {2 * i + 2})",
        }
        for i in range(count)
    }
    setup = model(populations=populations, pressure="rho**2", pde={"tolerance": 1e-7})
    assert setup.implicit_rows
    implicit = PdeSolver(setup).run()
    monkeypatch.setattr(type(setup), "implicit_rows", 0)
    assert relative_l1(implicit, PdeSolver(setup).run()) < 2e-5


def test_a_stiff_law_takes_long_steps_and_keeps_the_exact_speed(model):
    c = np.sqrt(80 / 81)
    cells = CELLS | {"initial": f"max(1 - exp({c} * x), 0)**(1 / 80)"}
    setup = model(
        domain={"x": [-12, 8], "spacing": 0.01},
        pressure="rho**80",
        populations={"a": cells},
        pde={"start": "exact"},
    )
    solver = PdeSolver(setup)
    density = solver.run()[:, 0]
    assert density.min() >= 0
    assert (density[2].sum() - density[1].sum()) * 0.01 == pytest.approx(c, rel=2e-3)
    assert solver.steps < 2 / (0.01**2 / 160) / 200


def test_a_singular_pressure_law_is_not_crossed(model):
    cells = {"a": CELLS | {"initial": "0.5 * (x < 2)"}}
    run = cellpop.simulate(
        model(pressure="0.01 * rho / (1 - rho)", populations=cells, time={"save": [6]}), "pde"
    )
    assert 0.98 < run["density"].max() <= 1 / 1.01 + 1e-4


def test_blow_up_stops_the_run(model):
    setup = model(populations={"a": {"mobility": 0, "growth": "p", "initial": 1}})
    with pytest.raises(cellpop.CellpopError, match=r"pde: the run stopped at t = (1|0\.99)"):
        cellpop.simulate(setup, "pde")


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_planar_wave_moves_at_the_one_dimensional_speed(model, axis):
    other = "y" if axis == "x" else "x"
    cells = CELLS | {"initial": f"max(1 - exp(({axis} - 4) / sqrt(2)), 0)"}
    domain = {axis: [0, 12], other: [0, 0.4], "spacing": 0.1, "periodic": [other]}
    run = cellpop.simulate(
        model(domain=domain, populations={"a": cells}, pde=EXACT, time={"save": [5, 8]}), "pde"
    )
    assert float(run["density"].std(other).max()) < 1e-12
    mass = run["density"].mean(other).sum(["population", axis]) * 0.1
    assert float(mass[2] - mass[1]) / 3 == pytest.approx(np.sqrt(0.5), rel=3e-3)


def test_the_fisher_kpp_speed_is_approached_from_below(model):
    """Bramson: the speed at time t is 2 √(Dr) (1 − 3 / 4rt), to leading order."""
    cells = {"diffusion": 0.5, "growth": "2 * (1 - p)", "initial": "x < 2"}
    times = np.array([5, 10, 20, 40, 80])
    setup = model(
        domain={"x": [0, 200], "spacing": 0.05},
        populations={"a": cells},
        pde=EXACT,
        time={"save": times.tolist()},
    )
    density = cellpop.simulate(setup, "pde")["density"][1:, 0]
    speeds = np.diff([half_height(profile) for profile in density]) / np.diff(times)
    assert (np.diff(speeds) > 0).all()
    assert speeds[-1] < 2
    assert speeds[-1] == pytest.approx(2 - 0.75 * np.log(2) / 40, abs=3e-3)


def test_growth_and_consumption_follow_their_ordinary_differential_equation(model):
    setup = model(
        fields={"c": {"initial": 2, "production": 0.3, "consumption": "a * c / (c + 1)"}},
        populations={"a": {"mobility": 1, "growth": "c / (c + 1) - p / 4", "initial": 0.5}},
    )
    exact = solve_ivp(
        lambda t, y: [y[0] * (y[1] / (y[1] + 1) - y[0] / 4), 0.3 - y[0] * y[1] / (y[1] + 1)],
        (0, 2),
        [0.5, 2],
        rtol=1e-10,
    ).y[:, -1]
    for method in ("pde", "mean_field"):
        run = cellpop.simulate(setup, method).isel(time=-1, x=7)
        np.testing.assert_allclose(
            [run["density"].item(), run["concentration"].item()], exact, rtol=1e-3
        )


@pytest.mark.parametrize("periodic", [[], ["x", "y"]])
def test_skipping_empty_blocks_changes_nothing(model, periodic):
    """An idle field keeps every block active, and has each step's first derivative made afresh."""
    cells = {"mobility": 1, "growth": "1 - p", "initial": "max(1 - (x - 1)**2 - (y - 10.5)**2, 0)"}
    solvers = [
        PdeSolver(
            model(
                domain={"x": [0, 8], "y": [0, 12], "spacing": 0.25, "periodic": periodic},
                time={"save": [1, 4]},
                pressure="0.2 + rho**2",
                populations={"a": cells},
                pde={"start": "exact"},
                methods=["pde"],
                **more,
            )
        )
        for more in ({}, {"fields": {"c": {"initial": 1}}})
    ]
    solvers[1]._coupled = False  # which would shorten its steps
    assert solvers[0].work().span[1] < len(solvers[0].layout.blocks) / 4
    skipping, active = (solver.run()[:, 0] for solver in solvers)
    assert (skipping[-1, -1].max() > 0.1) == bool(periodic)
    np.testing.assert_allclose(skipping, active, atol=2e-5)


@pytest.mark.parametrize("key", ["growth", "birth"])
@pytest.mark.parametrize(("onset", "end", "error"), [(0, 8.4, 0.01), (7.5, 10.1, 0.02)])
def test_a_tail_seeds_a_distant_patch_of_growth_in_time(model, key, onset, end, error):
    """The late patch grows by a hundred factors of e, over which the steps' errors add up."""
    law = "40 * (x > 60) * max(1 - rho, 0)" + f" * (t > {onset})" * (onset > 0)
    cells = {"diffusion": 1, key: law, "initial": "x < 2"}
    setup = model(
        domain={"x": [0, 99.5], "spacing": 0.5, "cross_section": 1e6},
        time={"save": [end]},
        populations={"a": cells},
        methods=["pde"],
    )
    x = np.arange(200) / 2
    rho, dt = 1.0 * (x < 2), 1e-3

    def rate(u):
        return 4 * np.diff(np.pad(u, 1, "edge"), 2) + growth * np.maximum(1 - u, 0) * u

    for step in range(round(end / dt)):
        growth = 40 * (x > 60) * (step >= round(onset / dt))
        rho = rho + dt * rate(rho + dt / 2 * rate(rho + dt / 3 * rate(rho + dt / 4 * rate(rho))))
    assert 5 < rho[x > 60].sum() < 70, "the patch is taking off"
    assert PdeSolver(setup).run()[-1].sum() == pytest.approx(rho.sum(), rel=error)
