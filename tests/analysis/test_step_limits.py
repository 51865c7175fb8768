"""The limits on the lattice's time step, and the automatic choice of one."""

import re

import numpy as np
import pytest
from support import CELLS, relative_l1, shipped

import cellpop

PAPER = {
    "domain": {"x": [0, 10], "spacing": 0.1, "cross_section": 1e4},
    "pressure": "rho**2",
}


def test_an_unstable_step_is_refused_and_the_named_one_is_stable(model):
    """At γ = 2 the limit is χ² / (2 μ Π' ρ) = 0.0025, less a little for the growth's feedback."""
    with pytest.raises(cellpop.CellpopError, match="is unstable") as refusal:
        model(**PAPER, time={"step": 0.003, "save": [3]})
    step = float(re.search(r"largest safe step is (\S+)", str(refusal.value))[1])
    assert 0.00245 < step < 0.0025
    run = cellpop.simulate(model(**PAPER, time={"step": step, "save": [3]}), "mean_field")
    assert (np.diff(run["density"][-1, 0]) <= 1e-12).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mobility": 0, "growth": 20}, "division or death probability"),
        ({"mobility": 0, "growth": 0, "diffusion": 1}, "is unstable|jump probability"),
    ],
)
def test_probabilities_above_one_are_refused(model, changes, cause):
    with pytest.raises(cellpop.CellpopError, match=cause):
        model(time={"step": 0.1, "save": [1]}, populations={"tissue": CELLS | changes})


def test_a_concave_law_is_limited_by_its_jump_probability(model):
    with pytest.raises(cellpop.CellpopError, match=r"jump probability.*safe step is 0.0312"):
        model(pressure="rho**0.5", time={"step": 0.04, "save": [1]})


@pytest.mark.parametrize("method", ["ibm", "mean_field"])
def test_a_run_stops_when_its_step_becomes_unstable(model, method):
    unbounded = model(
        time={"step": 0.01, "save": [9]}, populations={"tissue": CELLS | {"growth": 1}}
    )
    with pytest.raises(
        cellpop.CellpopError, match=r"stopped at t = .*became unstable as rho reached 3\.1"
    ):
        cellpop.simulate(unbounded, method)


def test_a_crowd_of_slow_cells_does_not_stop_a_run(model):
    populations = {
        "slow": {"mobility": 0, "growth": 1, "initial": "x < 1"},
        "fast": {"mobility": 1, "initial": "0.5 * (x > 9)"},
    }
    run = cellpop.simulate(
        model(time={"step": 0.01, "save": [2]}, populations=populations), "mean_field"
    )
    assert run["density"][-1, 0, 0] == pytest.approx(1.01**200)


def test_the_chosen_step_is_accurate(model):
    chosen = model()
    finer = model(time={"step": chosen.step / 20, "save": [1, 2]})
    assert (
        relative_l1(*(cellpop.simulate(m, "mean_field")["density"] for m in (chosen, finer))) < 1e-3
    )


def test_figure_4_at_gamma_2_gets_a_stable_step_and_a_warning():
    study = shipped("fig4")
    assert study.model(gamma=2).step == 5e-5
    list(study.checked(study.points))
    assert "50 times the homeostatic pressure" in "".join(study.warnings.values())


def test_saved_times_need_not_be_whole_steps(model):
    still = {"tissue": {"mobility": 0, "growth": 1, "initial": 1}}
    run = cellpop.simulate(model(time={"step": 0.4, "save": [1]}, populations=still), "mean_field")
    assert run["density"][-1, 0, 0] == pytest.approx(1.4 * 1.4 * 1.2)


def test_nu_is_the_papers(model):
    paper = {
        "domain": {"x": [0, 10], "spacing": 0.1},
        "pressure": "2 * rho",
        "populations": {"tissue": {"nu": 0.5, "growth": "atan(4e-5 * (1e5 - p))", "initial": 100}},
    }
    assert model(**paper, time={"step": 2e-3, "save": [1]}).populations[0].mobility == 1.25e-5
    with pytest.raises(cellpop.CellpopError, match=r"nu needs a stated time\.step"):
        model(**paper)


def test_a_start_that_rounds_to_nothing_gets_a_warning(study):
    empty = study(domain={"x": [0, 10], "spacing": 0.25})
    list(empty.checked(empty.points))
    assert "rounds to no cells" in "".join(empty.warnings.values())
