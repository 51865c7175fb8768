"""Formulas that read the time, and events."""

import numpy as np
import pytest
from support import free, relative_l1

import cellpop

METHODS = ["ibm", "mean_field", "pde"]
TWO_SITES = {"x": [0, 1], "spacing": 1, "cross_section": 1e9}


def means(method, **study):
    run = cellpop.simulate(free(**{"domain": TWO_SITES} | study), method)
    return run.mean("x").squeeze()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("death", "exposure"),
    [
        ("0.2 * (t > 5)", 1),
        ("1e5 * (3.3 < t < 3.30001)", 1),
        ("200 * (t - floor(t) < 1e-3)", 2),
        ("50 * (sin(2 * pi * t) > cos(0.001 * pi))", 0.5),
        ("where(abs(t - 7) < 0.01, 30, 0)", 0.6),
        ("1000 * max(0, 1 - abs(t - 4) / 0.001)", 1),
        ("30 * exp(-((t - 6.1) / 0.01)**2)", 0.3 * np.sqrt(np.pi)),
        ("0.1 * (floor(t) == 5) + 0.01 * t", 0.6),
    ],
)
def test_no_dose_is_stepped_over(method, death, exposure):
    run = means(method, time={"save": [10]}, populations={"a": {"death": death, "initial": 1}})
    assert run["density"][-1] == pytest.approx(np.exp(-exposure), rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_dose_shorter_than_a_stated_step_takes_short_steps(method):
    cells = {"death": "700 * (3.333 < t < 3.334)", "initial": 1}
    run = means(method, time={"step": 0.01, "save": [10]}, populations={"a": cells})
    assert run["density"][-1] == pytest.approx(np.exp(-0.7), rel=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_brief_pulses_of_influx_production_and_movement_are_all_felt(method):
    pulse = "exp(-((t - 2.2) / 0.003)**2) / (0.003 * sqrt(pi))"
    model = free(
        domain={"x": [-20, 20], "spacing": 1, "cross_section": 1e9},
        time={"save": [5]},
        fields={"c": {"initial": 0, "production": pulse}},
        populations={
            "a": {"influx": pulse},
            "b": {"diffusion": "1000 * (1 < t < 1.002)", "initial": "x == 0"},
        },
    )
    run = cellpop.simulate(model, method).isel(time=-1)
    np.testing.assert_allclose(run["concentration"], 1, rtol=5e-3)
    np.testing.assert_allclose(run["density"][0], 1, rtol=5e-3)
    assert (run["density"][1] * run["x"] ** 2).sum() == pytest.approx(4, rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_beam_that_sweeps_across_the_cells_is_seen(method):
    cells = {"death": "50 * (abs(x - 0.5 * t + 1.0137) < 0.005)", "initial": 1}
    run = means(method, time={"save": [6]}, populations={"a": cells})
    assert run["density"][-1] == pytest.approx(np.exp(-1), rel=6e-3)


def test_ten_fractions_cure_a_thousand_cells_with_the_known_chance():
    def loop(sites):
        return free(
            domain={"x": [1, sites], "spacing": 1},
            time={"step": 1, "save": [1, 10]},
            populations={"a": {"initial": 1000}},
            events=[
                {"at": {"from": 1, "every": 1, "until": 10}, "survival": {"a": "exp(-0.6 - 0.12)"}}
            ],
        )

    _, once, end = cellpop.simulate(loop(200_000), "ibm")["density"][:, 0].to_numpy()
    assert once.mean() == pytest.approx(486.752, abs=3.5 * 0.0354)
    assert once.var() == pytest.approx(1000 * 0.486752 * 0.513248, rel=0.012)
    assert (end == 0).mean() == pytest.approx(0.47385, abs=3.5 * 0.00112)
    for method in METHODS[1:]:
        found = cellpop.simulate(loop(2), method)["density"][:, 0, 0]
        np.testing.assert_allclose(found, 1000 * 0.486752 ** np.array([0, 1, 10]), rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_events_go_in_order_and_a_saved_time_shows_what_follows(method):
    run = means(
        method,
        time={"save": [1, 2]},
        fields={"u": {"initial": 1}, "v": {"initial": 2}},
        populations={"a": {"initial": 1}},
        events=[
            {"at": [0, 2], "set": {"u": "v", "v": "u"}},
            {"at": 2, "set": {"u": "10 * u + t"}, "survival": {"a": "u / 4"}},
        ],
    )
    np.testing.assert_allclose(run["concentration"], [[2, 1], [2, 1], [12, 2]], rtol=1e-12)
    np.testing.assert_allclose(run["density"], [1, 1, 0.25], rtol=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_drug_that_is_injected_and_decays_kills_by_its_exposure(method):
    run = means(
        method,
        time={"save": [4]},
        fields={"drug": {"initial": 0, "consumption": "2 * drug"}},
        populations={"a": {"death": "drug", "initial": 1}},
        events=[{"at": [1 / 3, 2.5], "set": {"drug": "drug + 3"}}],
    )
    exposure = 1.5 * (2 - np.exp(-2 * (4 - 1 / 3)) - np.exp(-3))
    assert run["density"][-1] == pytest.approx(np.exp(-exposure), rel=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_cells_that_an_event_brings_far_from_the_rest_grow_as_if_they_had_started_there(
    model, method
):
    def colony(initial, end, events):
        cells = {"mobility": 1, "growth": "1 - p", "initial": initial}
        domain = {"x": [0, 40], "spacing": 0.25, "cross_section": 4e7}
        time = {"step": 0.002, "save": [end]}
        setup = model(domain=domain, time=time, populations={"a": cells}, events=events)
        return cellpop.simulate(setup, method)["density"].isel(time=-1, x=slice(80, None))

    seeded = colony("x < 1", 3, [{"at": 1, "set": {"a": "a + 0.5 * (30 < x < 32)"}}])
    assert relative_l1(seeded, colony("0.5 * (30 < x < 32)", 2, [])) < 2e-3


def test_a_fraction_of_a_cell_is_set_with_that_chance():
    model = free(
        domain={"x": [1, 50_000], "spacing": 1},
        time={"step": 1, "save": [1]},
        populations={"a": {}},
        events=[{"at": 1, "set": {"a": 2.3}}],
    )
    cells = cellpop.simulate(model, "ibm")["density"][-1]
    assert set(np.unique(cells)) == {2, 3}
    assert cells.mean() == pytest.approx(2.3, abs=0.008)


@pytest.mark.parametrize("method", METHODS)
def test_a_wall_follows_the_time(method):
    """The field on one site obeys c' = 2 D (wall − c) / χ²; its neighbour has the same wall."""
    run = means(
        method,
        time={"save": [1, 2, 3]},
        fields={"c": {"initial": 0, "diffusion": 0.5, "boundary": "4 * (1 < t < 2)"}},
        populations={"a": {"initial": 1}},
    )
    top = 4 * (1 - np.exp(-1))
    np.testing.assert_allclose(run["concentration"], [0, 0, top, top / np.e], rtol=3e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_survival_that_exceeds_1_in_a_run_is_named(method):
    study = {"time": {"step": 0.01, "save": [2]}, "populations": {"a": {"birth": 1, "initial": 1}}}
    with pytest.raises(cellpop.CellpopError, match=r"t = 1: events\[0\].survival.a is 1.3.* x = 0"):
        means(method, **study, events=[{"at": 1, "survival": {"a": "rho / 2"}}])


@pytest.mark.parametrize("owner", ["parameters", "fields", "populations"])
def test_a_study_that_defines_t_keeps_it(owner):
    study = {"time": {"save": [1]}, "populations": {"a": {"growth": "-t", "initial": 1}}}
    study[owner] = study.get(owner, {}) | {"t": 2 if owner == "parameters" else {"initial": 2}}
    for method in METHODS:
        found = means(method, **study)["density"].to_numpy()[-1]
        assert np.ravel(found)[0] == pytest.approx(np.exp(-2), rel=2e-3)


@pytest.mark.parametrize("method", ["mean_field", "pde"])
@pytest.mark.parametrize(("supply", "hit"), [("1 <= t < 1.5", "a"), ("1 < t <= 1.5", "b")])
def test_an_event_reads_a_steady_field_at_exactly_its_time(method, supply, hit):
    model = free(
        domain={"x": [0, 1], "spacing": 1},
        time={"save": [2]},
        populations={"a": {"initial": 1}, "b": {"initial": 1}},
        fields={"o": {"steady": True, "production": supply, "consumption": "o"}},
        events=[{"at": 1, "survival": {"a": "exp(-o)"}}, {"at": 1.5, "survival": {"b": "exp(-o)"}}],
    )
    left = cellpop.simulate(model, method)["density"][-1].mean("x")
    assert left.to_numpy() == pytest.approx([np.exp(-(name == hit)) for name in "ab"], rel=1e-6)
