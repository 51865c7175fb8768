"""Following the advice does about halve the gap."""

import json
import re

import pytest
from support import CELLS

from cellpop._report.advice import advice

WELL = {"x": [0, 1], "spacing": 1, "cross_section": 1e9}
WALK = {"domain": {"x": [0, 400], "spacing": 1, "cross_section": 20}}
WALK["populations"] = {"a": {"diffusion": 0.2, "initial": 1}}


@pytest.mark.parametrize(
    ("setting", "start", "changes"),
    [
        ("realisations", 6, lambda n: WALK | {"realisations": int(n)}),
        (
            "spacing",
            0.2,
            lambda chi: {
                "domain": {"x": [chi / 2, 10 - chi / 2], "spacing": chi, "cross_section": 1e7},
                "time": {"save": [6]},
                "populations": {"a": CELLS},
            },
        ),
        (
            "time.step",
            0.02,
            lambda step: {
                "domain": WELL,
                "time": {"step": step, "save": [4]},
                "populations": {"a": {"mobility": 0, "growth": 1, "initial": 1}},
            },
        ),
    ],
)
def test_the_advised_setting(study, tables, setting, start, changes):
    def last_row(value):
        setup = study(**{"realisations": 2} | changes(value))
        found = tables(setup)
        return setup, dict(found["split"].iloc[-1]) | dict(found["discrepancies"].iloc[-1])

    setup, row = last_row(start)
    model = json.loads(
        json.dumps(setup.model().description("ibm") | setup.model().description("pde"))
    )
    text = advice(row, model, setup.spec.realisations)
    assert setting in text
    assert "would about halve the gap" in text
    _, after = last_row(float(re.search(r"\d[\d.]*", text)[0]))
    assert 0.4 < after["l1"] / row["l1"] < 0.62


def test_a_cause_that_cannot_halve_the_gap_alone_says_so():
    row = {"main_cause": "lattice_bias", "l1": 0.05, "lattice_bias": 0.04}
    text = advice(
        row, {"domain": {"spacing": 0.1, "cross_section": 1, "shape": [9, 9]}, "pde": {}}, 1
    )
    assert "cross_section 4 to keep" in text
    assert "other causes leave about 3.0%" in text


def test_errors_of_the_lattice_and_the_grid_that_cancel_are_not_the_cause(study, tables):
    cells = {"a": {"diffusion": 0.2, "growth": -0.5, "initial": "10 * (x == 5)"}}
    setup = study(domain={"x": [0, 10], "spacing": 1}, populations=cells, realisations=400)
    found = tables(setup)
    row = dict(found["split"].iloc[-1]) | dict(found["discrepancies"].iloc[-1])
    assert row["grid_error"] > row["l1"]
    assert row["main_cause"] == "sampling_noise"
    text = advice(row, {"domain": {}, "pde": {}}, 400)
    assert "realisations would about halve the gap" in text
