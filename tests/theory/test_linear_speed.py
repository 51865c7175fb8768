"""The linear speed, against closed forms and simulated fronts."""

import numpy as np
import pytest
from support import free

import cellpop
from cellpop._theory.linear_speed import linear_speed

LINE = {"domain": {"x": [0, 100], "spacing": 0.5, "cross_section": 1e6}, "time": {"save": [30]}}
FISHER = {"diffusion": 2, "growth": "3 * (1 - rho)", "initial": "x < 5"}


def cycle(diffusion, a, b):
    return {
        "red": {"diffusion": diffusion, "switch": {"green": a}, "initial": "x < 5"},
        "green": {"diffusion": diffusion, "divide_into": {"red": f"{b} * max(1 - rho, 0)"}},
    }


def speed(**study):
    return linear_speed(free(**LINE | study))


@pytest.mark.parametrize(("d", "a", "b"), [(1, 1, 1), (400, 0.08, 0.03)])
def test_the_cell_cycle(d, a, b):
    growth = (np.sqrt(a * a + 6 * a * b + b * b) - a - b) / 2
    found = speed(populations=cycle(d, a, b))
    assert found.speed == pytest.approx(2 * np.sqrt(d * growth), rel=1e-9)
    assert found.carried.all()


def test_all_methods_approach_it_from_below(tables):
    study = cellpop.load_study(
        {
            "domain": {"x": [0, 290], "spacing": 0.25, "cross_section": 4e12},
            "time": {"step": 0.005, "save": {"every": 10, "until": 200}},
            "populations": cycle(1, 1, 1),
            "pde": {"reference": 1},
        }
    )
    speeds = tables(study)["speeds"].query("population == 'red'").set_index("method")
    assert speeds["speed"]["theory"] == pytest.approx(1.287189, abs=1e-6)
    assert "lower bound" in speeds["speed_note"]["theory"]
    for method in ("ibm", "mean_field", "pde"):
        assert 0.98 < speeds["speed"][method] / 1.287189 < 1


@pytest.mark.parametrize(
    ("study", "expected"),
    [
        ({"populations": {"a": FISHER}}, [24**0.5]),
        ({"populations": {"a": FISHER | {"initial": "abs(x - 50) > 15"}}}, [24**0.5]),
        ({"populations": {"a": FISHER | {"diffusion": "1 + rho", "room": "0.5 - rho"}}}, [6**0.5]),
        (  # The slower rival never meets empty space.
            {"populations": {"a": FISHER, "b": FISHER | {"diffusion": 1}}},
            [24**0.5, np.nan],
        ),
        (  # Dead cells are left wherever the front goes.
            {"populations": {"a": FISHER | {"switch": {"b": 1}}, "b": {"death": 1}}},
            [4, 4],
        ),
        (  # Into a resident population.
            {
                "populations": {
                    "a": FISHER | {"growth": "1 - a - 0.5 * b"},
                    "b": {"diffusion": 9, "growth": "1 - b - 2 * a", "initial": "x >= 5"},
                }
            },
            [2, np.nan],
        ),
        (  # An infection spreads by contact.
            {
                "populations": {
                    "ill": {"diffusion": 1, "death": 1, "initial": "x < 5"},
                    "well": {"switch": {"ill": "5 * ill"}, "initial": 1},
                }
            },
            [4, np.nan],
        ),
        (
            {
                "populations": {"a": FISHER | {"growth": "c"}},
                "fields": {"c": {"initial": 2, "diffusion": 1, "consumption": "c * a"}},
            },
            [4],
        ),
    ],
)
def test_fronts_with_a_closed_form(study, expected):
    found = speed(**study)
    np.testing.assert_allclose(np.where(found.carried, found.speed, np.nan), expected, rtol=1e-8)


@pytest.mark.parametrize(
    "study",
    [
        {"populations": {"a": FISHER | {"diffusion": "rho"}}},
        {"populations": {"a": FISHER | {"growth": "rho * (1 - rho)"}}},
        {"populations": {"a": FISHER | {"growth": "log(1 / rho)"}}},
        {"populations": {"a": FISHER | {"growth": "1 - rho - x / 200"}}},
        {"populations": {"a": FISHER | {"growth": "1 - rho - (t > 9)"}}},
        {"populations": {"a": FISHER | {"influx": 0.01}}},
        {"populations": {"a": FISHER | {"initial": 0.1}}},
        {"populations": {"a": FISHER, "wall": {"initial": "20 < x < 25"}}},
        {"populations": {"a": FISHER}, "events": [{"at": 1, "survival": {"a": 0.5}}]},
        {
            "populations": {"a": FISHER | {"growth": "c - rho"}},
            "fields": {"c": {"initial": 1, "consumption": "0.1 * c"}},
        },
        {  # Ahead of the cells this field slopes all the way from the wall.
            "populations": {"a": FISHER | {"growth": "c - rho"}},
            "fields": {
                "c": {"steady": True, "diffusion": 9, "consumption": "c * a", "boundary": 1}
            },
        },
    ],
)
def test_there_is_none_unless_a_uniform_state_at_rest_is_invaded(study):
    assert speed(**study) is None


def test_the_report_says_that_a_pushed_front_exceeds_it(tmp_path, monkeypatch):
    """The wave's speed is (1 − 2a) / √2. Only a = −0.3 has a linear speed, which is 2 √0.3."""
    monkeypatch.chdir(tmp_path)
    cells = {"diffusion": 1, "growth": "(1 - rho) * (rho - a)", "initial": "x < 10"}
    study = {
        "parameters": {"a": 0},
        "domain": {"x": [0, 60], "spacing": 0.25, "cross_section": 1e5},
        "time": {"save": {"every": 2, "until": 32}},
        "populations": {"cells": cells},
        "sweep": {"a": [-0.3, 0.25]},
        "methods": ["mean_field", "pde"],
    }
    cellpop.run(study, cores=1)
    (page,) = tmp_path.glob("results/*/index.html")
    assert "the linear speed, which a front pushed from behind exceeds" in page.read_text()
    assert (page.parent / "figures/speeds.png").exists()
