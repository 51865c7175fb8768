"""Steps are verified on the real trajectory, and no solver steps over what matters."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import expm
from support import CELLS, case, relative_l1, shipped

import cellpop
from cellpop._solvers.lattice import step_selection
from cellpop._solvers.lattice.solver import LatticeSolver, random_key
from cellpop._solvers.lattice.stepper import Stepper
from cellpop._solvers.pde.solver import lattice_limit

METHODS = ["ibm", "mean_field", "pde"]
WELL = {"x": [0, 1], "spacing": 1, "cross_section": 1e9}
CLOCK = {"clock": {"initial": 0, "production": 1}}
pytestmark = pytest.mark.filterwarnings("error::cellpop.CellpopWarning")


def step_of(run):
    return json.loads(run.attrs["model"])["step"]


def last(model, method, name="density"):
    return cellpop.simulate(model, method)[name].isel(time=-1)


def test_a_lone_cell_does_not_drift():
    model = case("lone_cell").model()
    lattice, x = LatticeSolver(model), model.grid.coordinates()["x"]
    ends = np.array([lattice.run(random_key(model, 0, i))[-1, 0] @ x for i in range(2000)])
    assert abs(ends.mean()) < 4 * np.sqrt(70 / 2000)
    assert ends.var() == pytest.approx(70, rel=0.12)


@pytest.mark.parametrize("method", METHODS)
def test_growth_that_starts_late(method):
    density = last(case("late_growth").model(), method).mean()
    assert density == pytest.approx(np.exp(19), rel=0.05 if method == "ibm" else 0.005)


@pytest.mark.parametrize("method", METHODS)
def test_a_dose(method):
    density = last(case("pulse").model(), method).mean()
    assert density == pytest.approx(np.exp(-2), rel=0.03 if method == "ibm" else 0.005)


@pytest.mark.parametrize("method", ["mean_field", "pde"])
@pytest.mark.parametrize(
    ("growth", "total"),
    [
        ("-3 * (50.01 < clock < 50.04)", 0.09),
        ("-3 * (abs(clock - 37.03) < 0.01)", 0.06),
        ("-5 * exp(-((clock - 61.234) / 0.005)**2)", 0.025 * np.sqrt(np.pi)),
        ("2 * (tanh(1e3 * (clock - 20.03)) - tanh(1e3 * (clock - 20.01)))", 0.08),
        ("-2 * (clock - 24 * floor(clock / 24) > 23.97)", 0.24),
        ("-0.5 * (50.07 < clock < 50.38)", 0.155),
        ("-4 * (cos(pi * (clock - 50.04) / 60) > cos(pi * 0.01 / 60))", 0.08),
    ],
)
def test_doses_that_fall_between_steps(model, method, growth, total):
    cells = {"a": {"mobility": 0, "growth": growth, "initial": 1}}
    setup = model(domain=WELL, time={"save": [100]}, fields=CLOCK, populations=cells)
    assert last(setup, method).mean() == pytest.approx(np.exp(-total), rel=0.005)


def test_the_pde_finds_a_brief_local_dose_of_a_drug(model):
    dose = "1e4 * (70 < clock < 70.0001) * (x == 5)"
    setup = model(
        time={"save": [100]},
        fields=CLOCK | {"drug": {"initial": 0, "production": dose, "diffusion": 0.01}},
    )
    assert last(setup, "pde", "concentration").sel(field="drug").sum() == pytest.approx(1, rel=1e-3)


def test_a_dose_too_brief_for_any_affordable_step_is_reported(model):
    cells = {"a": {"mobility": 0, "growth": "-100 * (50.00011 < clock < 50.00031)", "initial": 1}}
    setup = model(domain=WELL, time={"save": [100]}, fields=CLOCK, populations=cells)
    with pytest.warns(cellpop.CellpopWarning, match="a law changes within one step, near t = 50"):
        cellpop.simulate(setup, "mean_field")


def test_rock_paper_scissors_keeps_every_species_and_says_what_error_is_left():
    model = case("rps").model()
    with pytest.warns(cellpop.CellpopWarning, match=r"step 0\.004 leaves a time error.* of 1e-05"):
        run = cellpop.simulate(model, "mean_field")
    assert step_of(run) == model.step / 100
    assert run["density"].min() > 0.1
    with pytest.warns(cellpop.CellpopWarning, match="the PDE's steps"):  # its phase has drifted
        np.testing.assert_allclose(last(model, "pde").prod("population"), 0.03, rtol=0.005)


def test_rock_paper_scissors_keeps_its_invariant_where_the_cap_allows(study):
    changes = case("rps").document.data | {"time": {"save": {"every": 10, "until": 40}}}
    density = cellpop.simulate(study(**changes).model(), "mean_field")["density"]
    np.testing.assert_allclose(density.prod("population"), 0.03, rtol=0.005)


def test_unstable_dynamics_are_not_chased_at_great_cost(model, monkeypatch):
    """A chaotic community of four (Vano et al., 2006)."""
    monkeypatch.setattr(step_selection, "_CHEAP", 0)
    laws = {
        "a": "1 - a - 1.09 * b - 1.52 * c",
        "b": "0.72 * (1 - b - 0.44 * c - 1.36 * d)",
        "c": "1.53 * (1 - 2.33 * a - c - 0.47 * d)",
        "d": "1.27 * (1 - 1.21 * a - 0.51 * b - 0.35 * c - d)",
    }
    cells = {name: {"mobility": 0, "growth": law, "initial": 0.2} for name, law in laws.items()}
    setup = model(domain=WELL, time={"save": {"every": 50, "until": 1500}}, populations=cells)
    choice = step_selection.verify_step(replace(setup, step=0.05))
    assert "probably unstable" in choice.warning
    assert choice.trial.step > 0.05 / 100


@pytest.mark.parametrize("name", ["nutrient", "haptotaxis", "chemotaxis"])
def test_a_first_guess_that_passes_is_kept(name):
    model = shipped(name).model()
    assert step_of(cellpop.simulate(model, "mean_field")) == model.step


def test_saving_more_often_than_the_step_does_not_hide_its_error(model):
    cells = {"a": {"mobility": 0, "growth": "clock / 10", "initial": 1e-6}}
    time = {"save": {"every": 0.005, "until": 20}}
    setup = model(domain=WELL, time=time, fields=CLOCK, populations=cells)
    assert setup.step > 0.01
    assert last(setup, "mean_field").mean() == pytest.approx(1e-6 * np.exp(20), rel=0.005)


@pytest.mark.parametrize("diffusion", [0, 0.1])
def test_the_two_ways_to_the_limit_of_short_steps_agree(model, diffusion):
    setup = model(
        populations={"a": CELLS | {"diffusion": diffusion}}, time={"step": 0.004, "save": [2]}
    )
    choice = step_selection.verify_step(setup)
    assert choice.trial.step == 0.004
    integrated = lattice_limit(setup) * setup.grid.volume
    assert relative_l1(choice.limit, integrated) < 0.05 * relative_l1(
        choice.trial.saved, integrated
    )


@pytest.mark.parametrize("method", ["mean_field", "pde"])
def test_a_small_turing_mode_grows_as_linear_theory_says(method):
    u = cellpop.simulate(case("turing_seed").model(), method)["concentration"].sel(field="u")
    mode = ((u - 1) * np.cos(3 * np.pi * u["x"])).sum("x")
    squared = (2 * np.sin(3 * np.pi * 0.01 / 2) / 0.01) ** 2  # of the wavenumber, on these boxes
    growth = expm(0.1 * np.array([[160 - squared, 200], [-360, -200 - 40 * squared]]))[0, 0]
    assert mode[1] / mode[0] == pytest.approx(growth, rel=1e-3)


def test_the_pde_follows_a_small_chemotactic_mode(study):
    changes = {"parameters": {"eps": 1e-8}, "pde": {"start": "exact"}, "methods": ["pde"]}
    setup = study(**case("ks").document.data | changes | {"time": {"save": [20]}}).model()
    density = cellpop.simulate(setup, "pde")["density"]
    mode = ((density - 1) * np.cos(0.3 * np.pi * density["x"])).sum(["population", "x"])
    squared = (2 * np.sin(0.03 * np.pi / 2) / 0.1) ** 2
    growth = expm(20 * np.array([[-squared, 4 * squared], [1, -1 - squared]]))[0, 0]
    assert mode[1] / mode[0] == pytest.approx(growth, rel=5e-3)


def test_the_pde_follows_the_escape_from_an_allee_threshold(model):
    cells = {"a": {"mobility": 1, "growth": "p - 1", "initial": 1 + 1e-7}}
    setup = model(domain=WELL, time={"save": [9]}, populations=cells)
    assert last(setup, "pde").mean() - 1 == pytest.approx(1e-7 * np.exp(9), rel=5e-3)


@pytest.mark.parametrize("method", ["mean_field", "pde"])
def test_a_front_of_a_field_keeps_up_with_that_of_a_population(model, method):
    as_field = case("field_front")
    cells = {"a": {"diffusion": 1, "growth": "1 - p", "initial": "x < 5"}}
    as_cells = model(
        **{k: as_field.document.data[k] for k in ("domain", "time")}, populations=cells
    )
    as_cells = replace(as_cells, auto_step=False)  # a field's model never lengthens its step
    lag = (last(as_cells, method)[0] - last(as_field.model(), method, "concentration")[0]).sum() / 4
    assert (
        abs(lag) < 0.06
    )  # on the lattice, cells grow and then move, and a field does both at once


@pytest.mark.parametrize("cells", [1000, 30])
def test_a_chosen_step_is_shortened_near_a_pole(cells):
    model = case("singular").model(n=cells)
    runs = [cellpop.simulate(model, realisation=i)["density"] for i in range(3)]
    assert max(run.max() for run in runs) < 1
    assert np.mean([run[-1].mean() for run in runs]) == pytest.approx(
        last(model, "mean_field").mean().item(), rel=0.05
    )


def test_halving_after_an_alarm_leaves_the_distribution_alone(model, monkeypatch):
    """The fields' start shows no gradient, so the first guess makes chances far above 1."""
    setup = model(
        domain={"x": [0, 7], "spacing": 1},
        time={"save": [1]},
        fields={"c": {"initial": 0, "production": "x"}},
        populations={"a": {"diffusion": 200, "taxis": {"c": 3000}, "initial": 5}},
    )
    depths, take = [], Stepper._take

    def counted(self, *arguments):
        depths.append(arguments[-1])
        take(self, *arguments)

    monkeypatch.setattr(Stepper, "_take", counted)
    lattice = LatticeSolver(setup)
    ends = np.array([lattice.run(random_key(setup, 0, i))[-1, 0] for i in range(60)])
    assert max(depths) > 0
    assert (ends.sum(axis=1) == 40).all()
    # In balance, each site holds D / (D + s Δc) times as many cells as the one above it.
    ratio = 200 / 3200
    assert ends[:, :-1].sum() / ends.sum() == pytest.approx(ratio, abs=4 * np.sqrt(ratio / 2400))


def test_a_pole_that_one_division_passes_is_named_beforehand():
    with pytest.warns(cellpop.CellpopWarning) as caught:
        model = case("singular").model(n=10)
    assert "one division on a full site passes the pole" in str(caught[-1].message)
    with pytest.raises(cellpop.CellpopError, match=r"10 cells on a site; raise domain\.cross_sec"):
        cellpop.simulate(model)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("uptake", "exact"), [("2 * rho * (c > 0)", 0.5), ("2 * rho * sqrt(c)", 0.5625)]
)
def test_uptake_takes_no_more_than_is_there(model, method, uptake, exact):
    setup = model(
        domain=WELL,
        time={"save": [0.25, 3]},
        fields={"c": {"initial": 1, "consumption": uptake}},
        populations={"a": {"mobility": 0, "initial": 1}},
    )
    level = cellpop.simulate(setup, method)["concentration"][1:, 0, 0]
    np.testing.assert_allclose(level, [exact, 0], atol=2e-3)


def test_the_methods_agree_on_uptake_that_runs_out():
    model = case("zero_order_uptake").model()
    for name in ("density", "concentration"):
        ibm, mean_field, pde = (last(model, method, name) for method in METHODS)
        assert relative_l1(ibm, mean_field) < 0.03
        assert relative_l1(mean_field, pde) < 0.05


def test_a_stated_step_that_overdraws_a_field_still_stops_the_run(model):
    setup = model(
        domain=WELL,
        time={"step": 0.1, "save": [9]},
        fields={"c": {"initial": 1, "consumption": "c * rho"}},
        populations={"a": {"mobility": 0, "growth": 1, "initial": 1}},
    )
    with pytest.raises(cellpop.CellpopError, match="a field became negative"):
        cellpop.simulate(setup, "mean_field")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("growth", "exact"),
    [("log(1 / rho)", 0.1 ** np.exp(-1)), ("0.2 / rho", 0.3), ("a / rho", 0.1 * np.e)],
)
def test_a_rate_need_not_be_finite_without_cells(model, method, growth, exact):
    cells = {"a": {"mobility": 0, "growth": growth, "initial": "0.1 * (x < 1)"}}
    density = last(model(domain=WELL, time={"save": [1]}, populations=cells), method)
    np.testing.assert_allclose(density[0], [exact, 0], rtol=2e-3)


@pytest.mark.parametrize("growth", ["log(1 / rho)", "0.05 / rho"])
def test_such_a_rate_at_a_moving_front(model, growth):
    setup = model(populations={"a": CELLS | {"growth": growth}}, time={"save": [1]})
    ibm, mean_field, pde = (last(setup, method).sum().item() for method in METHODS)
    assert ibm == pytest.approx(mean_field, rel=0.05)
    assert pde == pytest.approx(mean_field, rel=0.05)


def test_the_pde_passes_through_a_pressures_threshold(model):
    cells = {"a": {"mobility": 1, "growth": "-exp(-((clock - 1) / 0.01)**2)", "initial": 0.5}}
    setup = model(domain=WELL, pressure="max(rho - 0.5, 0)", fields=CLOCK, populations=cells)
    exact = 0.5 * np.exp(-0.01 * np.sqrt(np.pi))
    assert last(setup, "pde").mean() == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("growth", "uptake", "exact"),
    [("c > 0", "2 * rho * (c > 0)", 1.5), ("-(c <= 0)", "rho * (c > 0)", np.exp(-2))],
)
def test_a_law_that_asks_whether_a_field_has_run_out(model, method, growth, uptake, exact):
    setup = model(
        domain=WELL,
        time={"save": [3]},
        fields={"c": {"initial": 1, "consumption": uptake}},
        populations={"a": {"mobility": 0, "growth": growth, "initial": 1}},
    )
    assert last(setup, method).mean() == pytest.approx(exact, rel=0.005)


@pytest.mark.parametrize("method", METHODS)
def test_cells_die_at_their_full_rate_in_a_core_that_oxygen_cannot_reach(model, method):
    oxygen = {
        "initial": 0,
        "diffusion": 1,
        "consumption": "2 * (c > 0)",
        "boundary": {"x": ["no_flux", 1]},
    }
    setup = model(
        domain={"x": [0.05, 2.95], "spacing": 0.1, "cross_section": 1e8},
        time={"save": [3]},
        fields={"c": oxygen},
        populations={"a": {"mobility": 0, "growth": "-(c <= 0)", "initial": 1}},
    )
    run = cellpop.simulate(setup, method).isel(time=-1)
    np.testing.assert_allclose(run["density"][0, :19], np.exp(-3), rtol=0.01)
    np.testing.assert_allclose(run["concentration"][0], (run["x"] - 2).clip(0) ** 2, atol=0.01)


def test_the_pde_says_when_its_errors_have_added_up(model, study, tables):
    cycle = {
        "prey": {"mobility": 0, "growth": "1 - foxes", "initial": 4},
        "foxes": {"mobility": 0, "growth": "prey - 1", "initial": 0.5},
    }
    changes = {"domain": WELL, "time": {"save": {"every": 10, "until": 300}}, "populations": cycle}
    with pytest.warns(cellpop.CellpopWarning, match="the PDE's steps leave a time error"):
        cellpop.simulate(model(**changes), "pde")
    cellpop.simulate(model(**changes, pde={"tolerance": 1e-8}), "pde")


@pytest.mark.parametrize(
    ("growth", "events"),
    [
        ("sin(2 * pi * t) ** 2 - 0.49 + 3 * cos(2 * pi * t)", []),
        ("1.01", [{"at": {"every": 1, "until": 400}, "survival": {"a": "exp(-1) ** (t > 0)"}}]),
    ],
    ids=["a law of t", "events"],
)
def test_errors_of_one_population_add_up_over_many_doses(model, study, tables, growth, events):
    """Over each whole day the exact density grows by the factor exp(0.01)."""
    cells = {"a": {"growth": growth, "initial": 1, "mobility": 0}}
    changes = {"domain": WELL, "time": {"save": [400]}, "populations": cells, "events": events}
    with pytest.warns(cellpop.CellpopWarning, match="the PDE's steps leave a time error"):
        error = abs(last(model(**changes), "pde").mean().item() / np.exp(4) - 1)
    warning = tables(study(**changes, methods=["pde"]))["warnings"]["warning"].item()
    stated = re.search(r"steps leave a time error of about ([\d.]+)%", warning)
    assert float(stated[1]) / 100 == pytest.approx(error, rel=0.2)
    closer = last(model(**changes, pde={"tolerance": 1e-8}), "pde")
    np.testing.assert_allclose(closer, np.exp(4), rtol=2e-3)


def test_the_pde_follows_a_kill_of_fourteen_decades(model):
    others = {"b": {"growth": 0, "initial": 1, "mobility": 0}}  # so the pressure shows nothing
    cells = {"a": {"growth": "0.1 - 3.7 * exp(-3 * (t - floor(t)))", "initial": 1, "mobility": 0}}
    dosed = model(
        domain=WELL, time={"save": [30]}, populations=cells | others, pde={"tolerance": 1e-6}
    )
    exact = np.exp(30 * (0.1 - 3.7 * (1 - np.exp(-3)) / 3))
    np.testing.assert_allclose(last(dosed, "pde").sel(population="a"), exact, rtol=0.003)


@pytest.mark.parametrize("size", [1, 1e9])
def test_the_time_error_of_a_rare_mutant_is_warned_of_in_any_unit(size, study):
    cells = {
        "normal": {"switch": {"mutant": 1e-12}, "initial": size},
        "mutant": {"growth": "0.1 - 0.35 * exp(-3 * (t - floor(t)))", "initial": 1e-4 * size},
    }
    dosed = study(
        domain=None, pressure=None, time={"save": [360]}, populations=cells, methods=["pde"]
    )
    with pytest.warns(cellpop.CellpopWarning, match=r"time error of about [56]\.\d% in mutant"):
        found = last(dosed.model(), "pde").sel(population="mutant").item()
    exact = 1e-4 * size * np.exp(360 * (0.1 - 0.35 * (1 - np.exp(-3)) / 3))
    assert found / exact == pytest.approx(1.06, abs=0.01)
