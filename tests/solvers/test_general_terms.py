"""Fates, influx, room and formulas for movement, against exact solutions."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm
from support import free, relative_l1

import cellpop

METHODS = ["ibm", "mean_field", "pde"]


def apart(sites, populations, **changes):
    """Cells that stay put, so each site is a trial of its own."""
    return free(domain={"x": [1, sites], "spacing": 1}, populations=populations, **changes)


def last(model, method, **options):
    return cellpop.simulate(model, method, **options)["density"].isel(time=-1).to_numpy()


def test_one_cell_dies_out_with_the_chance_of_a_birth_and_death_process():
    model = apart(100_000, {"a": {"birth": 1, "death": 0.5, "initial": 1}}, time={"save": [2]})
    (cells,) = last(model, "ibm")
    assert (cells == 0).mean() == pytest.approx(0.387300, abs=3.5 * 0.00154)
    assert cells.mean() == pytest.approx(np.e, rel=0.015)
    for method in METHODS[1:]:
        small = apart(2, {"a": {"birth": 1, "death": 0.5, "initial": 1}}, time={"save": [2]})
        np.testing.assert_allclose(last(small, method), np.e, rtol=1e-3)


@pytest.mark.parametrize("cells", [1, 7, 10**6])
@pytest.mark.parametrize("chances", [(0.1, 0.2, 0.3, 0.15), (0.6, 0.1, 0.05, 0.25)])
def test_the_fates_of_one_step_are_one_multinomial(cells, chances):
    """The second set of chances adds up to 1, so the step is at its limit."""
    born, dead, switched, split = chances
    a = {"birth": born, "death": dead, "switch": {"b": switched}, "divide_into": {"c": split}}
    # Newcomers would all die if they could meet a second fate in the step.
    populations = {"a": a | {"initial": cells}, "b": {"death": 1}, "c": {"death": 1}}
    left, b, c = last(apart(40_000, populations, time={"step": 1, "save": [1]}), "ibm")
    found = np.array([left - cells + b + c / 2, b, c / 2])  # births less deaths, switches, splits
    mean = np.array([born - dead, switched, split])
    covariance = np.diag([born + dead, switched, split]) - np.outer(mean, mean)
    assert (c % 2 == 0).all()
    assert (np.abs(found.mean(axis=1) - cells * mean) < 0.02 * np.sqrt(cells)).all()
    np.testing.assert_allclose(np.cov(found) / cells, covariance, atol=0.015)


@pytest.mark.parametrize("mean", [0.01, 3, 39, 41, 1e4, 1e10])
def test_influx_is_poisson(mean):
    model = free(
        domain={"x": [0, 99_999 / 2], "spacing": 0.5, "cross_section": 8},
        time={"step": 0.25, "save": [0.25]},
        populations={"a": {"influx": mean}},
    )
    cells, law = np.rint(last(model, "ibm")[0] * 4), stats.poisson(mean)
    cuts = np.unique(np.floor(mean + np.sqrt(mean) * np.linspace(-3, 3, 13)).clip(0))
    expected = np.diff(law.cdf(cuts), prepend=0, append=1) * cells.size
    seen = np.bincount(np.searchsorted(cuts, cells), minlength=len(expected))
    assert stats.chisquare(seen, expected).pvalue > 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_a_cell_cycle_with_influx_follows_its_linear_equations(method):
    populations = {
        "red": {"switch": {"green": 2}, "death": 0.3, "initial": 1e7},
        "green": {"divide_into": {"red": 0.7}, "influx": 5e6},
    }
    matrix = np.array([[-2.3, 1.4, 0], [2, -0.7, 5e6], [0, 0, 0]])
    expected = (expm(3 * matrix) @ [1e7, 0, 1])[:2]
    found = last(apart(4, populations, time={"save": [3]}), method).mean(axis=1)
    np.testing.assert_allclose(found, expected, rtol=1.5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_volume_filling_in_a_fixed_field_settles_on_a_fermi_profile(method):
    """ρ / (1 − ρ) ∝ exp(s c / D)"""
    model = free(
        domain={"x": [0, 2], "spacing": 0.02, "cross_section": 5e7},
        time={"step": 2e-4, "save": [12]},
        fields={"c": {"initial": "x"}},
        populations={"a": {"diffusion": 0.5, "taxis": {"c": 1}, "room": "1 - rho", "initial": 0.4}},
    )
    (density,), x = last(model, method), model.grid.coordinates()["x"]
    slope, _ = np.polyfit(x, np.log(density / (1 - density)), 1)
    # The lattice's detailed balance gives log(1 + s χ / D) / χ in place of s / D.
    assert slope == pytest.approx(2 if method == "pde" else np.log(1.04) / 0.02, rel=1e-3)
    assert density.mean() == pytest.approx(0.4, rel=1e-12)


def test_room_keeps_the_pde_below_capacity_under_strong_taxis():
    model = free(
        domain={"x": [0, 4], "spacing": 0.1, "cross_section": 1e4},
        time={"save": [1, 5]},
        fields={"c": {"initial": "x"}},
        populations={"a": {"taxis": {"c": 2}, "room": "1 - rho", "initial": 0.5}},
    )
    density = cellpop.simulate(model, "pde")["density"]
    assert 0.999 < density.max() < 1 + 1e-4


@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_diffusion_in_proportion_to_density_gives_barenblatts_solution(dimensions):
    axes, d = "xyz"[:dimensions], dimensions
    square, k = " + ".join(f"{axis}**2" for axis in axes), 1 / (d + 2)
    start = f"max({k / 2} * (1 - ({square})), 0)"
    spacing = 0.1 if d == 3 else 0.05
    domain = {a: [spacing / 2, 2 - spacing / 2] for a in axes}
    model = free(
        domain=domain | {"spacing": spacing, "cross_section": 1e7 / spacing**d},
        time={"save": [3]},
        populations={"a": {"diffusion": "rho", "initial": start}},
    )
    radii = sum(c**2 for c in model.grid.variables().values())
    exact = 4 ** (-d * k) * np.maximum(k / 2 * (1 - radii / 4 ** (2 * k)), 0)
    for method in METHODS:
        assert relative_l1(last(model, method)[0], exact) < 3 * spacing**2


@pytest.mark.parametrize("method", METHODS)
def test_a_weight_in_the_pressure_acts_as_that_many_cells(model, method):
    def run(weight):
        cells = {"mobility": 1, "growth": "1 - p", "initial": f"(x < 2) / {weight}"}
        setup = model(
            domain={"x": [0, 10], "spacing": 0.25, "cross_section": 4e7},
            time={"step": 0.002, "save": [2]},
            pressure=f"({weight} * a + b)**3" if weight > 1 else "rho**3",
            populations={"a": cells, "b": {"mobility": 2, "initial": "0.5 * (2 < x < 4)"}},
        )
        return cellpop.simulate(setup, method).isel(time=-1)

    heavy, plain = run(4), run(1)
    assert relative_l1(heavy["density"] * np.array([[4], [1]]), plain["density"]) < 2e-3
    assert relative_l1(heavy["pressure"], plain["pressure"]) < 2e-3


@pytest.mark.parametrize("method", METHODS)
def test_results_are_the_same_on_two_threads(method):
    model = free(
        domain={"x": [0, 127], "y": [0, 95], "spacing": 1, "cross_section": 50, "periodic": ["y"]},
        time={"step": 0.02, "save": [1.5]},
        pressure="a + 2 * b",
        fields={"c": {"steady": True, "diffusion": 9, "consumption": "c * a", "boundary": 1}},
        populations={
            "a": {"mobility": 1, "birth": "c", "switch": {"b": "t > 1"}, "initial": "x < 70"},
            "b": {"diffusion": "1 + c", "room": "exp(-rho)", "influx": 0.1},
        },
        events=[{"at": 0.5, "survival": {"a": 0.5}}],
    )
    one, two = (cellpop.simulate(model, method, threads=n) for n in (1, 2))
    assert one.identical(two)


def test_a_cell_that_switches_far_from_its_new_population_can_move_and_grow():
    model = free(
        domain={"x": [0, 199], "spacing": 1, "cross_section": 1e6},
        time={"save": [2]},
        populations={
            "a": {"switch": {"b": 1}, "initial": "x == 159"},
            "b": {"diffusion": 1, "birth": 1, "initial": "x == 0"},
        },
    )
    for method in METHODS:
        far = last(model, method)[1, 100:]
        assert far.sum() == pytest.approx(np.sinh(2), rel=5e-3)
        assert far[60:].sum() == pytest.approx(far[:59].sum(), rel=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("law", "said"),
    [
        ({"birth": 2, "death": "1.5 - rho"}, r"populations\.a\.death is -.* must not be negative"),
        ({"birth": 1, "influx": "sqrt(2 - rho)"}, r"populations\.a\.influx is not finite"),
        ({"birth": 1, "diffusion": "0.1 * (2 - rho)"}, r"populations\.a\.diffusion is -"),
    ],
)
def test_a_rate_that_turns_bad_stops_the_run_and_is_named(method, law, said):
    model = apart(3, {"a": law | {"initial": 1}}, time={"step": 0.01, "save": [9]})
    with pytest.raises(cellpop.CellpopError, match=rf"stopped at t = .*{said}"):
        cellpop.simulate(model, method)


def test_a_step_that_becomes_unstable_stops_a_stated_run_and_is_shortened_in_a_chosen_one(model):
    def growing(**time):
        cells = {"mobility": 1, "influx": "x < 2"}
        return model(time={"save": [6]} | time, pressure="rho**2", populations={"a": cells})

    with pytest.raises(cellpop.CellpopError, match=r"became unstable; the largest safe step is"):
        cellpop.simulate(growing(step=0.01), "mean_field")
    for method in METHODS:
        assert last(growing(), method).sum() == pytest.approx(48, rel=0.05)
