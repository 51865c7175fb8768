"""A chosen step is lengthened only where the mean, the variance and extinction all allow it."""

from dataclasses import replace

import numpy as np
import pytest

import cellpop
from cellpop._model.model import IbmSettings
from cellpop._solvers.simulate import Solver, with_verified_step

pytestmark = pytest.mark.filterwarnings("ignore::cellpop.CellpopWarning")
LOGISTIC = {"birth": 1.0, "death": "0.5 + rho / 2", "initial": 1}
FISHER = {"diffusion": 1, "growth": "1 - rho", "initial": "x < 5"}
LINE = {"x": [0, 30], "spacing": 0.5, "cross_section": 1000}


def build(cells, end=5, domain=None, **keys):
    domain = domain or {"x": [0, 1], "spacing": 1, "cross_section": 200}
    study = {"domain": domain, "time": {"save": [end]}, "populations": {"a": cells}}
    return cellpop.load_study(study | keys).model()


def lengthening(model):
    return with_verified_step(model)[0].step / model.step


def by_both_algorithms(model, count):
    """The last counts on the sites, at the verified step and in continuous time."""
    exact = replace(model, ibm=IbmSettings("gillespie"))
    for solver in (Solver(with_verified_step(model)[0], "ibm"), Solver(exact, "ibm")):
        yield np.array([solver.run(1, i)[-1, 0] for i in range(count)]) * model.grid.volume


def test_a_smooth_front_takes_longer_steps_and_stays_within_the_tolerance():
    model = build(FISHER, domain=LINE)
    assert lengthening(model) >= 2.5
    found = cellpop.simulate(model, "mean_field").density[-1]
    fine = cellpop.simulate(replace(model, step=2e-5, auto_step=False), "mean_field").density[-1]
    assert abs(found - fine).sum() / fine.sum() < 0.002


@pytest.mark.parametrize(
    "motion", [{"diffusion": 0}, {"diffusion": 8}, {"mobility": 4}], ids=["none", "walk", "pushed"]
)
def test_a_site_s_variance_is_within_5_percent_of_that_in_continuous_time(motion):
    """The mean field is constant here, so its own check would pass any stable step."""
    ring = {"x": [0, 199], "spacing": 1, "cross_section": 50, "periodic": ["x"]}
    model = build(LOGISTIC | motion, end=2, domain=ring, pressure="rho")
    assert lengthening(model) >= 2
    stepped, exact = (counts.var() for counts in by_both_algorithms(model, 150))
    assert stepped == pytest.approx(exact, rel=0.05 + 3 * np.sqrt(4 / 30_000))


def test_strong_interactions_keep_the_first_guess_though_it_is_far_from_unstable():
    assert lengthening(build(LOGISTIC | {"mobility": 40}, pressure="rho")) == 1


def test_extinction_is_that_of_continuous_time():
    cells = {"birth": 1, "death": 1, "initial": 0.01}
    model = build(cells, end=3)
    assert lengthening(model) >= 2.5
    exact = (3 / (1 + 3)) ** 2  # Kendall's, for a site's two cells
    for counts in by_both_algorithms(model, 3000):
        assert (counts == 0).mean() == pytest.approx(exact, abs=0.01 + 3 * 0.5 / np.sqrt(6000))


def test_births_and_deaths_that_set_in_later_limit_the_step():
    """The mean of `a` is constant, and its rates are 0 at the densities of the start."""
    rate = "0.5 * rho**4 / (1e20 + rho**4)"
    cells = {"a": {"birth": rate, "death": rate, "initial": 1}, "b": {"influx": 1e5}}
    model = cellpop.load_study({"time": {"save": [100]}, "populations": cells}).model()
    assert 0.002 < with_verified_step(model)[0].step * (0.5 + 0.5) <= 0.0081


def test_a_longer_step_suits_the_densities_that_an_influx_builds_up():
    """With pressure, the variance relaxes at the rate 4 μ ρ, which is 200 by the end."""
    line = {"x": [0, 9], "spacing": 1, "cross_section": 1000}
    cells = {"mobility": 1, "influx": 50, "initial": 0.01}
    assert lengthening(build(cells, end=1, domain=line, pressure="rho")) == 1
    assert lengthening(build({"diffusion": 1, "influx": 50}, end=1, domain=line)) > 2


def test_a_bottleneck_that_the_saved_mean_forgets_limits_the_step():
    """The number falls by e¹⁴, with an error of 7 τ, and is back at its capacity by the end."""
    cells = {"birth": "(t > 14) * (1 - rho)", "death": "t < 14", "initial": 1}
    model = build(cells, end=50, domain={"x": [0, 1], "spacing": 1, "cross_section": 1e6})
    assert 0.005 < 7 * with_verified_step(model)[0].step <= 0.02


def test_extinction_at_an_allee_threshold_is_that_of_continuous_time():
    """A dose leaves about the threshold's 1,000 cells. At 8 times the first guess, 38% die out."""
    cells = {"growth": "(rho - 1000) / (rho + 1000) * (1 - rho / 1e6)", "initial": 3000}
    study = {"time": {"save": [40]}, "populations": {"a": cells}}
    study["events"] = [{"at": 4, "survival": {"a": 0.01476}}]
    step = with_verified_step(cellpop.load_study(study).model())[0].step
    # Its fate is sealed soon after the dose. An exact simulation up to that gave 0.262 ± 0.004.
    wells = {"time": {"save": [4], "step": step}, "domain": {"x": [1, 4000], "spacing": 1}}
    left = cellpop.simulate(cellpop.load_study(study | wells).model()).density[-1]
    assert float((left < 1000).mean()) == pytest.approx(0.262, abs=0.01 + 3 * 0.008)


@pytest.mark.parametrize(
    "keys",
    [
        {"time": {"step": 0.001, "save": [5]}},
        {"populations": {"a": {"growth": "(rho < 2) * (1 - rho)", "initial": 1}}},
        # The mean field rests at a centre, around which Euler steps make noise spiral outwards.
        {
            "populations": {
                "a": {"growth": "1 - b", "initial": 1},
                "b": {"growth": "a - 1", "initial": 1},
            }
        },
        {"events": [{"at": 1, "survival": {"a": "where(rho > 1, 0.5, 1)"}}]},
        # The mean field fades, while some sites escape and grow 7 times as fast as it ever changes.
        {"populations": {"a": {"birth": "rho**2 / (1 + rho**2)", "death": 0.07, "initial": 0.25}}},
    ],
    ids=["stated", "sharp", "coupled", "sharp event", "Allee effect"],
)
def test_other_steps_are_not_lengthened(keys):
    assert lengthening(build(LOGISTIC, **keys)) == 1
