"""Each kind of advice does what it says, when it is followed."""

import re

import pytest
from support import CELLS, answer_case

import cellpop

WELL = {"x": [0, 1], "spacing": 1, "cross_section": 1e9}
WALK = {"domain": {"x": [0, 400], "spacing": 1, "cross_section": 20}}
WALK["populations"] = {"a": {"diffusion": 0.2, "initial": 1}}


def number(pattern, row):
    return float(re.search(pattern.replace("N", r"(\d[\d.e+-]*\d|\d)"), row["answer_note"])[1])


@pytest.fixture
def answer(study, tables):
    return lambda **keys: tables(study(**{"realisations": 2} | keys))["answers"].iloc[0]


@pytest.mark.parametrize(
    ("setting", "start", "changes"),
    [
        ("About N realisations", 6, lambda n: WALK | {"realisations": int(n)}),
        (
            "A spacing of N",
            0.2,
            lambda chi: {
                "domain": {"x": [chi / 2, 10 - chi / 2], "spacing": chi, "cross_section": 1e7},
                "time": {"save": [6]},
                "populations": {"a": CELLS},
            },
        ),
        (
            "A time.step of N",
            0.02,
            lambda step: {
                "domain": WELL,
                "time": {"step": step, "save": [4]},
                "populations": {"a": {"mobility": 0, "growth": 1, "initial": 1}},
            },
        ),
    ],
)
def test_the_advised_setting_halves_the_discrepancy(answer, setting, start, changes):
    before = answer(**changes(start))
    assert "would about halve the discrepancy" in before["answer_note"]
    after = answer(**changes(number(setting, before)))
    assert 0.4 < after["discrepancy"] / before["discrepancy"] < 0.62


@pytest.mark.parametrize("spacing", [0.5, 2])
def test_the_advised_spacing_frees_a_pinned_front(answer, spacing):
    def at(chi):
        domain = {"x": [chi / 2, 20 - chi / 2], "spacing": chi, "cross_section": 1e4 / chi}
        return answer(**answer_case("pinned_front").document.data | {"domain": domain})

    before = at(spacing)
    finer = number("A spacing of N", before)
    assert at(finer)["discrepancy"] < 0.62 * before["discrepancy"]
    outward = number("end sites N further out", before)
    assert spacing / 2 - outward == pytest.approx(finer / 2, rel=1e-12)
    assert spacing / finer == pytest.approx(round(spacing / finer), rel=1e-14)


def test_no_halving_is_promised_for_a_niche_on_a_mesh(answer):
    domain = {"x": [0, 1], "y": [0, 1], "spacing": 0.1, "cross_section": 1e7}
    cells = {"birth": "y < 0.05", "diffusion": 1e-3, "initial": "y < 0.05"}
    row = answer(
        domain=domain | {"lattice": "hexagonal"}, time={"save": [1]}, populations={"a": cells}
    )
    assert row["main_cause"] == "lattice_bias"
    assert "is the thing to try, but a mesh's error" in row["answer_note"]


def test_twice_the_cells_halve_the_bias_of_crowding(answer):
    def at(cells):
        crowded = {"a": {"birth": 2, "death": "1 + rho", "diffusion": 0.05, "initial": 1}}
        domain = {"x": [0, 39], "spacing": 1, "cross_section": cells}
        return answer(domain=domain, time={"save": [5]}, populations=crowded, realisations=400)

    before = at(10)
    assert (before["answer"], before["main_cause"]) == ("no", "stochastic_bias")
    after = at(number("cross_section N", before))
    assert 0.35 < after["discrepancy"] / before["discrepancy"] < 0.62


def test_a_pulled_front_takes_as_many_more_cells_as_is_advised(study, tables):
    def at(cells):
        fisher = {"a": {"diffusion": 1, "growth": "1 - rho", "initial": "x < 4"}}
        domain = {"x": [0, 150], "spacing": 0.5, "cross_section": 2 * cells}
        found = tables(
            study(domain=domain, time={"save": [64]}, populations=fisher, realisations=16)
        )
        return found["answers"].iloc[0], found["split"]["ibm_to_mean_field"].iloc[-1]

    before, bias = at(200)
    assert before["main_cause"] == "stochastic_bias"
    assert at(400)[1] > 0.62 * bias > at(200 * number("about N times", before))[1]


def test_the_same_start_removes_the_bias_of_the_start(answer):
    keys = {"domain": {"x": [0, 9], "spacing": 1, "cross_section": 1}}
    keys["populations"] = {"a": {"diffusion": 0, "initial": 2.4}}
    before = answer(**keys, pde={"start": "exact"})
    assert before["discrepancy"] == pytest.approx(0.4 / 2.4)
    assert "pde: {start: cells}" in before["answer_note"]
    assert answer(**keys, pde={"start": "cells"})["discrepancy"] < 1e-12


def test_more_realisations_tell_noise_from_bias(answer):
    before = answer(**WALK, realisations=1, report={"tolerance": 0.1})
    assert (before["answer"], before["main_cause"]) == ("unclear", "noise_or_bias")
    count = int(number("About N realisations", before))
    after = answer(**WALK, realisations=count, report={"tolerance": 0.1})
    assert (after["answer"], after["main_cause"]) == ("yes", "sampling_noise")


def test_the_advised_reference_passes_the_cap(answer, monkeypatch):
    monkeypatch.setattr("cellpop._refinement.grids._MOST_SECONDS", 0)
    disc = {"a": {"diffusion": 1, "growth": "1 - rho", "initial": "x**2 + y**2 < 4"}}
    keys = {"domain": {"x": [0, 7], "y": [0, 7], "spacing": 0.5, "cross_section": 1e7}}
    before = answer(**keys, populations=disc)
    assert before["answer"] == "unclear"
    assert "past the cap on cost" in before["answer_note"]
    pde = {"reference": int(number("pde.reference N", before))}
    assert answer(**keys, populations=disc, pde=pde)["answer"] == "yes"


def test_the_advised_refine_ends_the_warning(tables):
    keys = answer_case("coarse_voxels").document.data | {"methods": ["pde"]}
    (message,) = tables(cellpop.load_study(keys | {"pde": {"start": "cells"}}))["warnings"][
        "warning"
    ]
    refine = int(re.search(r"pde.refine to (\d+)", message)[1])
    found = tables(cellpop.load_study(keys | {"pde": {"refine": refine, "start": "cells"}}))
    assert "warnings" not in found
    assert found["speeds"]["speed"].iloc[0] == pytest.approx(0.0704, rel=0.01)


def test_a_cause_that_cannot_halve_the_discrepancy_alone_says_so(answer):
    row = answer(
        domain={"x": [0, 10], "spacing": 0.25, "cross_section": 200}, realisations=2, seed=1
    )
    assert "would halve that part, but other causes leave about" in row["answer_note"]


def test_a_discrepancy_that_is_under_the_noise_by_chance_promises_no_gain(answer):
    cells = {"c": {"growth": 1, "initial": 1000}}
    row = answer(domain=None, pressure=None, time={"save": [1]}, populations=cells, realisations=4)
    assert row["main_cause"] == "step_error"
    assert number("sampling noise of N% would hide the gain", row) > 100 * row["discrepancy"]
