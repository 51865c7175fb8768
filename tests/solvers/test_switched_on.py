"""The PDE follows a population that a threshold on the state switches on from nothing."""

import math
import warnings

import pytest
from support import free

import cellpop

LINE = {"x": [0, 4], "spacing": 0.5, "cross_section": 1e6}
SIGNAL = {"c": {"initial": 0, "production": 5, "consumption": "c"}}
SINCE = 8 - math.log(5 / 3)  # the time for which c > 2


def final(name, populations, **keys):
    model = free(domain=LINE, time={"save": [8]}, populations=populations, fields=SIGNAL, **keys)
    return cellpop.simulate(model, "pde")["density"].sel(population=name)[-1].to_numpy()


@pytest.mark.parametrize("start", [0, 1e-6, 1])
@pytest.mark.parametrize(
    "moves", [{"mobility": 0}, {"mobility": 1e-4}, {"mobility": 0, "diffusion": 1}]
)
def test_an_influx_begins_at_the_threshold(start, moves):
    cells = {"death": 0.1, "influx": "1000 * (c > 2)", "initial": start} | moves
    found = final("a", {"a": cells}, pressure="rho", pde={"start": "exact"})
    assert found == pytest.approx(start * math.exp(-0.8) - 1e4 * math.expm1(-0.1 * SINCE), rel=2e-4)


def test_a_fast_switch_begins_at_the_threshold():
    populations = {"a": {"initial": 1, "switch": {"b": "1e4 * (c > 2)"}}, "b": {"death": 0.1}}
    assert final("b", populations) == pytest.approx(math.exp(-0.1 * SINCE), rel=2e-4)


@pytest.mark.parametrize(("key", "offspring"), [("switch", 1), ("divide_into", 2)])
@pytest.mark.parametrize("method", ["pde", "mean_field"])
def test_a_brief_window_seeds_a_population_though_its_donor_loses_little(key, offspring, method):
    """The signal 5 (1 − e⁻ᵗ) takes ln(3 / 2.999) to cross the window."""
    populations = {"a": {"initial": 1e6, key: {"b": "0.01 * (2 < c < 2.001)"}}, "b": {"death": 0}}
    model = free(time={"save": [8]}, populations=populations, fields=SIGNAL)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = cellpop.simulate(model, method)["density"].sel(population="b")[-1].item()
    is_right = found == pytest.approx(offspring * 1e4 * math.log(3 / 2.999), rel=0.01)
    assert is_right or (method == "mean_field" and caught)
