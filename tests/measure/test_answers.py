"""A "yes" is true of the equation and of single realisations, and a "no" is not put off."""

import math
import re

import pytest
from reference.answers import KINDS, trial
from support import answer_case

import cellpop
from cellpop._refinement import grids


@pytest.fixture
def found(tables):
    def of(name=None, **keys):
        return tables(cellpop.load_study((answer_case(name).document.data if name else {}) | keys))

    return of


@pytest.fixture
def answer(found):
    return lambda name=None, **keys: found(name, **keys)["answers"].iloc[0]


@pytest.mark.parametrize(("name", "distance"), [("pinned_front", 0.49), ("coarse_voxels", 0.14)])
def test_errors_that_the_lattice_and_the_pde_share_are_seen(found, name, distance):
    tables = found(name)
    row = tables["answers"].iloc[0]
    assert tables["discrepancies"]["l1"].iloc[-1] < 0.002
    assert (row["answer"], row["main_cause"]) == ("no", "lattice_bias")
    assert row["discrepancy"] == pytest.approx(distance, abs=0.01)


def test_a_front_that_is_pinned_on_several_grids_has_not_converged(answer):
    """At the exact speed √(2 D) (1/2 − 0.3) it moves 1.8 from 3.75."""
    cells = {"diffusion": 1e-5, "growth": "(1 - rho) * (rho - 0.3)", "initial": "x < 4"}
    row = answer("pinned_front", populations={"a": cells}, time={"save": [2000]}, realisations=2)
    assert row["answer"] != "yes"
    assert not row["discrepancy_high"] < 1.8 / 5.8


def test_a_patch_that_coarse_grids_miss_is_found(answer):
    cells = {"a": {"diffusion": 1, "influx": "20 * (4.26 < x < 4.36)", "initial": 1}}
    domain = {"x": [0, 9], "spacing": 1, "cross_section": 1e5}
    row = answer(domain=domain, time={"save": [1]}, populations=cells, realisations=4)
    assert row["answer"] == "no"
    assert row["discrepancy"] == pytest.approx(2 / 12, rel=0.1)


def test_a_pde_that_may_not_be_refined_gives_no_yes(answer):
    row = answer("coarse_voxels", pde={"reference": 1})
    assert row["answer"] == "unclear"
    assert "pde.reference is 1" in row["answer_note"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("slow_stripe", "grid leaves an error of about 4.2% in c"),
        ("pinned_front", "grid leaves an error of about 49%"),
        ("small_oscillation", "of the amplitude in u"),
    ],
)
def test_a_pde_alone_is_warned_of(found, name, message):
    # The pinned front starts with an edge on a site, which has its own warning unless it is meant.
    stated = {"pde": {"start": "cells"}} if name == "pinned_front" else {}
    tables = found(name, methods=["pde"], **stated)
    assert message in tables["warnings"]["warning"].item()
    assert tables["answers"]["answer"].item() == "unclear"


def test_a_speed_is_warned_of_though_a_large_colony_dilutes_its_error(found):
    """The exact speed is √(2 D) (1/2 − 0.25) = 0.1936."""
    cells = {"a": {"diffusion": 0.3, "growth": "(1 - rho) * (rho - 0.25)", "initial": "x < 60"}}
    keys = {"domain": {"x": [0, 99], "spacing": 1, "cross_section": 1e5}, "methods": ["pde"]}
    tables = found(populations=cells, time={"save": {"every": 8, "until": 96}}, **keys)
    message = re.search(
        r"a speed of 0.1859 in place of ([\d.]+)", tables["warnings"]["warning"].item()
    )
    assert float(message[1]) == pytest.approx(0.1936, rel=0.01)


def test_a_slow_front_behind_a_large_colony_is_warned_of_and_the_advice_mends_it(found):
    """The exact speed is √(2 D) (1/2 − 0.4) = 0.141, which crosses no site in the last quarter."""
    keys = {
        "domain": {"x": [0, 398], "spacing": 2, "cross_section": 1e5},
        "time": {"save": {"every": 4, "until": 40}},
        "populations": {
            "a": {"diffusion": 1, "growth": "(1 - rho) * (rho - 0.4)", "initial": "x < 341"}
        },
    }
    tables = found(**keys, realisations=4)
    message = re.search(
        r"mean speed of .* pde.refine to (\d+)", tables["warnings"]["warning"].item()
    )
    assert tables["answers"]["answer"].item() == "yes"
    finer = found(**keys, methods=["pde"], pde={"refine": int(message[1])})
    assert "warnings" not in finer or finer["warnings"].empty
    assert finer["speeds"]["speed"][0] == pytest.approx(0.141, rel=0.03)


def test_a_yes_says_that_the_fronts_differ(answer):
    """The cells are pinned, and the equation's front moves at √(2 D) (1/2 − 0.3) = 0.02."""
    cells = {"a": {"diffusion": 0.005, "growth": "(1 - rho) * (rho - 0.3)", "initial": "x < 180"}}
    domain = {"x": [0, 199], "spacing": 1, "cross_section": 1e5}
    row = answer(domain=domain, time={"save": [100]}, populations=cells, realisations=4)
    message = re.search(r"moved by (\S+) in the IBM, and by (\S+) in the", row["answer_note"])
    assert row["answer"] == "yes"
    assert [float(message[1]), float(message[2])] == pytest.approx([0, 2], abs=0.15)


def test_a_yes_says_that_only_the_pdes_front_has_met_the_wall(answer):
    cells = {"a": {"diffusion": 0.01, "growth": "(1 - rho) * (rho - 0.25)", "initial": "x < 220.5"}}
    domain, time = {"x": [0, 225], "spacing": 1, "cross_section": 1e4}, {"every": 25, "until": 200}
    row = answer(domain=domain, time={"save": time}, populations=cells, realisations=4)
    assert row["answer"] == "yes"
    assert "a has a front in the IBM, but none in the refined PDE" in row["answer_note"]


@pytest.mark.parametrize(
    "start",
    [
        {"initial": "x < 10"},
        {"initial": 1, "events": [{"at": 1, "survival": {"a": "x < 9.5"}}]},
    ],
)
def test_grids_that_agree_because_each_fills_the_domain_too_soon(answer, start):
    """The true front moves at 2 √(D r), from 9.5 to 13.5 of the 20 that the IBM fills."""
    cells = {"a": {"diffusion": 1e-4, "growth": "1 - rho", "initial": start["initial"]}}
    keys = {"domain": {"x": [0, 19], "spacing": 1, "cross_section": 1e6}, "realisations": 4}
    row = answer(populations=cells, events=start.get("events", []), time={"save": [200]}, **keys)
    assert row["answer"] == "no"
    assert row["discrepancy_low"] < 20 / 13.9 - 1 < row["discrepancy_high"]


@pytest.mark.parametrize(
    ("initial", "events"),
    [("x < 5.05", []), (1, [{"at": 1, "survival": {"a": "x < 5.02"}}])],
)
def test_a_step_that_is_frozen_on_every_grid_gives_no_yes(found, monkeypatch, initial, events):
    """The equation's flux is −∂(ρ²/2 − ρ³/3), which is not zero across the step."""
    monkeypatch.setattr(grids, "_MOST_FACTOR", 8)
    cells = {"a": {"diffusion": "max(rho * (1 - rho), 0)", "initial": initial}}
    keys = {"domain": {"x": [0, 10], "spacing": 0.1, "cross_section": 1e6}, "events": events}
    tables = found(populations=cells, time={"save": [5]}, realisations=2, **keys)
    assert tables["answers"]["answer"].item() == "unclear"
    assert "make that a ramp" in tables["warnings"]["warning"].item()


def test_a_smooth_profile_of_cells_that_hardly_move_is_no_front(answer):
    cells = {"a": {"diffusion": 1e-9, "death": 1, "influx": "1 + 0.3 * cos(pi * x / 100)"}}
    domain = {"x": [0, 100], "spacing": 1, "cross_section": 1e5}
    row = answer(domain=domain, time={"save": [30]}, populations=cells, realisations=4)
    assert row["answer"] == "yes"
    assert "thinner" not in row["answer_note"]


def test_a_front_that_races_on_every_quick_grid_gives_no_false_no(answer):
    """The true front and the IBM's move 2 and 3 sites, and that of a coarse grid over 20."""
    cells = {"a": {"diffusion": 1e-6, "growth": "1 - rho", "initial": "x < 100"}}
    domain, time = {"x": [0, 120], "spacing": 1, "cross_section": 3000}, {"save": [1000]}
    assert answer(domain=domain, time=time, populations=cells, realisations=4)["answer"] != "no"


def test_a_front_that_no_affordable_grid_resolves_is_warned_of(found, monkeypatch):
    """It moves 7 sites at √(2 D) (1/2 − 0.25), and is pinned on each of these grids."""
    monkeypatch.setattr(grids, "_MOST_FACTOR", 4)
    cells = {
        "a": {"diffusion": 1e-4, "growth": "(1 - rho) * (rho - 0.25)", "initial": "x < 3000.5"}
    }
    domain = {"x": [0, 3020], "spacing": 1, "cross_section": 1e4}
    tables = found(
        domain=domain, time={"save": [2000], "step": 0.1}, populations=cells, realisations=4
    )
    message = re.search(r"off by up to (\d+) sites", tables["warnings"]["warning"].item())
    assert 7 <= int(message[1]) < 100
    assert message[0] in tables["answers"]["answer_note"].item()


def test_simulate_warns_of_an_amplitude_and_a_tighter_tolerance_gets_it_right():
    study = answer_case("small_oscillation")
    with pytest.warns(cellpop.CellpopWarning, match="of the amplitude"):
        cellpop.simulate(study.model(), "pde")
    tight = cellpop.load_study(study.document.data | {"pde": {"tolerance": 1e-9}})
    end = cellpop.simulate(tight.model(), "pde")["density"][-1, 0, 0]
    assert end - 1 == pytest.approx(-0.00524, rel=0.03)


def test_patterns_that_cancel_in_the_mean(answer):
    row = answer("patterns_average_out")
    assert row["discrepancy"] < 0.02
    assert (row["answer"], row["main_cause"]) == ("no", "patterns")
    assert "about 62% from the mean" in row["answer_note"]


def test_a_pattern_that_only_the_pde_has(answer):
    """The pattern is under half a cell high, so whole cells lack it, and nothing moves them."""
    cells = {"a": {"growth": "(1 - rho) * (rho - 0.5)", "initial": "0.5 + 1e-7 * cos(pi * x / 5)"}}
    domain = {"x": [0.5, 19.5], "spacing": 1, "cross_section": 1e6}
    keys = {"time": {"save": [100]}, "pde": {"start": "exact"}, "realisations": 2}
    row = answer(domain=domain, populations=cells, **keys)
    assert row["answer"] == "no"


@pytest.mark.parametrize(
    "cells",
    [
        {"diffusion": 0.5, "initial": 3},
        {"birth": 1, "initial": 20},
        {"birth": 3, "death": "2 + rho / 200", "diffusion": 1, "initial": 200},
    ],
)
def test_counting_noise_is_no_pattern(answer, cells):
    keys = {"domain": {"x": [0, 39], "spacing": 1}, "time": {"save": [3]}, "realisations": 400}
    assert answer(populations={"a": cells}, **keys)["answer"] == "yes"


def test_sites_that_each_fall_to_one_side_are_a_pattern(answer):
    cells = {"a": {"birth": "3 * rho", "death": "1 + 2 * rho**2", "initial": 0.5}}
    domain = {"x": [0, 19], "spacing": 1, "cross_section": 2000}
    row = answer(domain=domain, time={"save": [20]}, populations=cells, realisations=50)
    assert (row["answer"], row["main_cause"]) == ("no", "patterns")


def test_numbers_of_cells_that_differ_decide_despite_the_noise(answer):
    row = answer("noisy_pattern")
    assert row["answer"] == "no"
    assert 0.08 < row["discrepancy_low"] < 0.095


def test_the_lag_of_a_pulled_front_is_not_called_noise(found):
    tables = found("epidemic_wave")
    row = tables["answers"].iloc[0]
    assert (row["answer"], row["population"], row["main_cause"]) == ("no", "I", "stochastic_bias")
    last = tables["split"].query("time == 48 and population == 'I'")
    assert last["main_cause"].item() != "sampling_noise"


def test_the_interval_holds_a_distance_that_noise_hides(answer):
    """Rounding to whole cells takes 1 / 21 of a uniform start, and the cells then only wander."""
    keys = {"domain": {"x": [0, 199], "spacing": 1}, "time": {"save": [2]}, "realisations": 8}
    keys |= {"populations": {"a": {"diffusion": 1, "initial": 10.49}}, "pde": {"start": "exact"}}
    rows = [answer(**keys, seed=seed, report={"tolerance": 0.04}) for seed in range(4)]
    assert all(row["discrepancy_low"] <= 0.49 / 10.49 + 1e-9 < row["discrepancy"] for row in rows)
    assert {row["answer"] for row in rows} == {"no"}


def test_random_studies_get_no_false_answer(tmp_path):
    trials = [trial(seed, tmp_path) for seed in range(len(KINDS))]
    assert {"yes", "no"} <= {one.answer for one in trials}
    assert not [one for one in trials if one.contradicted]


RELAY = {
    "quiet": {"switch": {"active": "2 * (c > 0.2)"}, "initial": "x > 4.5"},
    "active": {"initial": "x < 4.5"},
}
LAYER = {"u": {"diffusion": 0.5, "growth": "3 * (c > 0.5) * (1 - u / 50)", "initial": 1}}
SPOTS = {"diffusion": 2e-3, "taxis": {"c": 0.016}, "growth": "1 - u"}


@pytest.mark.parametrize(
    ("populations", "field"),
    [
        (RELAY, {"diffusion": 0.0025, "production": "active"}),
        (LAYER, {"diffusion": 0.01, "boundary": 1}),
        ({"u": SPOTS | {"initial": "1 + 0.01 * noise()"}}, {"diffusion": 2e-3, "production": "u"}),
    ],
)
def test_what_a_thin_field_does_is_not_missed(answer, populations, field):
    """It relays a front, feeds a layer at the wall or sets off a pattern, all within a site."""
    keys = {"domain": {"x": [0, 10], "spacing": 1, "cross_section": 1e6}, "time": {"save": [10]}}
    keys["fields"] = {"c": field | {"steady": True, "consumption": "c"}}
    row = answer(**keys, populations=populations, realisations=2)
    assert row["answer"] != "yes"
    assert row["discrepancy"] > 0.1


def test_a_stripe_between_the_boxes_of_every_quick_grid_gives_no_yes(answer, monkeypatch):
    monkeypatch.setattr("cellpop._refinement.grids._QUICK_SECONDS", 0)
    cells = {"a": {"diffusion": 1, "death": "10 * (abs(x - 9.5) < 0.05)", "initial": 1}}
    domain = {"x": [0, 19], "spacing": 1, "cross_section": 1e6}
    row = answer(domain=domain, time={"save": [10]}, populations=cells, realisations=2)
    assert row["answer"] != "yes"
    assert row["discrepancy"] == pytest.approx(0.28, rel=0.15)


def test_a_yes_says_that_sizes_vary(answer):
    """The variance of a critical branching process is 2 b t times its start."""
    cells = {"a": {"diffusion": 1, "birth": 1, "death": 1, "initial": 100}}
    keys = {"domain": {"x": [0, 1], "spacing": 1}, "time": {"save": [4]}, "realisations": 600}
    row = answer(populations=cells, **keys)
    assert row["answer"] == "yes"
    assert re.search(r"varies between realisations by (19|20|21)%", row["answer_note"])


def test_a_yes_says_that_the_sites_misread_the_start(answer):
    cells = {"a": {"diffusion": 1, "initial": "exp(-((x - 10) / 0.05)**2)"}}
    domain = {"x": [0, 20], "spacing": 0.2, "cross_section": 1e6}
    row = answer(domain=domain, time={"save": [2]}, populations=cells, realisations=4)
    assert f"is {0.2 / (0.05 * math.sqrt(math.pi)) - 1:.0%} from its integral" in row["answer_note"]


@pytest.mark.parametrize("save", [[5], [1, 2, 3, 4, 5]])
@pytest.mark.parametrize(
    ("cells", "mean"),
    [({"influx": 1, "death": 1}, 1 - math.exp(-5)), ({"death": 0.1, "initial": 0.6}, None)],
)
def test_the_extinct_share_is_that_with_no_cells_whenever_they_are_saved(found, save, cells, mean):
    """Arrivals leave a Poisson number, and a random start one cell or none."""
    keys = {"time": {"save": save}, "ibm": {"start": "random"}, "methods": ["ibm"]}
    numbers = found(populations={"a": cells}, realisations=400, **keys)["numbers"]
    exact = math.exp(-mean) if mean else 1 - 0.6 * math.exp(-0.5)
    shares = numbers.loc[numbers["time"] == 5, "extinct_share"].tolist()
    assert shares == pytest.approx([exact] * 2, abs=3 * 0.025)


def test_a_class_that_cannot_enter_by_the_wall_is_not_extinct(found):
    cells = {"classes": {"u": [0, 1]}, "diffusion": "u", "boundary": 1}
    domain = {"x": [0, 4], "spacing": 1, "cross_section": 100}
    tables = found(domain=domain, time={"save": [1]}, populations={"a": cells}, realisations=2)
    still = tables["numbers"].query("population == 'a_1'")
    assert still["mean_cells"].max() == still["extinct_share"].max() == 0
    assert "no cells" not in tables["answers"]["answer_note"].sum()


@pytest.mark.parametrize(("walls", "expected"), [([0, 0], "unclear"), (["no_flux", 0], "yes")])
def test_no_convergence_is_claimed_at_a_wall_where_the_diffusion_vanishes(answer, walls, expected):
    """No cell of the equation reaches x = 0, but some leave there on every grid."""
    cells = {"a": {"diffusion": "0.01 * x", "boundary": {"x": walls}, "initial": 1}}
    domain = {"x": [0.025, 0.975], "spacing": 0.05, "cross_section": 1e7}
    row = answer(domain=domain, time={"save": [3]}, populations=cells, realisations=4)
    assert row["answer"] == expected
    assert ("their diffusion is 0" in row["answer_note"]) == (expected == "unclear")
