"""noise() in a start."""

import numpy as np
from scipy import stats
from support import free

import cellpop
from cellpop._storage.run_folders import folder_name


def noisy(starts=("1 + 0.01 * noise()",), sites=40, **changes):
    return free(
        domain={"x": [1, sites], "y": [1, sites], "spacing": 1, "cross_section": 1e12},
        time={"step": 1, "save": [1]},
        populations={name: {"initial": start} for name, start in zip("abc", starts, strict=False)},
        **changes,
    )


def start(model, method="pde", **options):
    return cellpop.simulate(model, method, **options)["density"][0].to_numpy()


def test_it_is_uniform_and_independent_from_site_to_site():
    (values,) = (start(noisy(sites=200)) - 1) / 0.01
    assert stats.kstest(values.ravel(), stats.uniform(-1, 2).cdf).pvalue > 1e-3
    for axis in (0, 1):
        assert abs((values * np.roll(values, 1, axis)).mean()) < 4 / 3 / 200


def test_it_is_the_same_for_all_methods_refinements_and_realisations():
    expected = start(noisy())
    for found in (
        start(noisy(), "mean_field"),
        start(noisy(), "ibm", realisation=5),
        start(noisy(pde={"refine": 3})),
        start(noisy(pde={"refine": 2, "start": "exact"})),
    ):
        np.testing.assert_allclose(found, expected, rtol=1e-11)


def test_the_seed_changes_it_and_so_names_the_deterministic_runs():
    one, other = noisy(seed=1), noisy(seed=2)
    assert abs(np.corrcoef(start(one).ravel(), start(other).ravel())[0, 1]) < 0.1
    assert folder_name(one, "pde") != folder_name(other, "pde")


def test_calls_are_independent_unless_they_share_a_number():
    a, b, c = start(noisy(["2 + noise() - noise()", "2 + noise()", "2 + noise()"])).reshape(3, -1)
    assert a.var() > 0.6
    assert abs(np.corrcoef(b, c)[0, 1]) < 0.1
    mixed = start(
        noisy(["noise(k) > 0", "noise(1) <= 0", "0 < noise() < 0.5"], parameters={"k": 1})
    )
    assert (mixed[0] + mixed[1] == 1).all()
    assert 0.21 < mixed[2].mean() < 0.29


def test_a_parameter_may_still_be_called_noise_or_sum():
    model = noisy(["sum + noise * noise()"], parameters={"noise": 0.01, "sum": 1})
    assert 0.0099 < np.abs(start(model) - 1).max() <= 0.01
