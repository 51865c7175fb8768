"""Time errors are put down to the steps that make them, and never to the lattice."""

import numpy as np
import pytest
from support import case

WELL = {"x": [0, 1], "spacing": 1, "cross_section": 1e9}


@pytest.mark.parametrize("step", [0.004, 0.1, 1])
def test_the_error_of_a_stated_step(study, tables, step):
    cells = {"a": {"mobility": 0, "growth": 1, "initial": 1}}
    setup = study(domain=WELL, time={"step": step, "save": [4]}, populations=cells)
    row = tables(setup)["split"].iloc[-1]
    lattices = row["step_error"] - row["pde_step_error"]
    assert lattices == pytest.approx(1 - (1 + step) ** (4 / step) / np.exp(4), rel=0.02)
    assert row["lattice_bias"] < 1e-3
    assert row["main_cause"] == "step_error"
    assert "time.step" in row["advice"]


def test_the_error_of_a_loose_pde(study, tables):
    cells = {"a": {"diffusion": 0.01, "growth": 1, "initial": 1}}
    time = {"step": 1e-4, "save": [6]}
    found = tables(study(domain=WELL, time=time, populations=cells, pde={"tolerance": 1e-2}))
    row = found["split"].iloc[-1]
    exact = abs(1 - 2e9 * np.exp(6) / found["fronts"]["cells"].iloc[-1])
    assert row["pde_step_error"] == pytest.approx(exact, rel=0.02)
    assert exact > 10 * max(row["lattice_bias"], row["grid_error"])
    assert "pde.tolerance" in row["advice"]


def test_the_totals_advice_speaks_for_the_worst_population(study, tables):
    data = case("rps").document.data | {"time": {"step": 0.05, "save": [100]}}
    found = tables(study(**data))
    assert found["discrepancies"]["l1"].iloc[-1] < 0.01
    assert "the total hides a discrepancy of" in found["split"]["advice"].iloc[-1]
    assert set(found["split"]["main_cause"].iloc[-4:-1]) == {"step_error"}


def test_the_timing_of_a_switch_is_the_steps_error(study, tables):
    cells = {"a": {"mobility": 0, "growth": "where(c < 2.5505, 1, -1)", "initial": 1}}
    clock = {"c": {"initial": 0, "production": 1}}
    found = tables(
        study(domain=WELL, time={"step": 0.002, "save": [4]}, fields=clock, populations=cells)
    )
    assert found["split"]["main_cause"].iloc[-1] == "step_error"
    assert found["split"]["lattice_bias"].iloc[-1] < 3e-4
