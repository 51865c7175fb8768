import numpy as np
import pytest

import cellpop
from cellpop._measure.fit import fit_point

ASSAY = {
    "domain": {"x": [25, 1875], "spacing": 50, "cross_section": 1430},
    "pressure": "rho / 1.7e-3",
    "time": {"save": [12, 24, 36, 48]},
}
CELLS = {"mobility": "D", "growth": "r * (1 - p)", "initial": "8e-4 * (abs(x - 950) > 300)"}
BOUNDS = {"D": [100, 10000], "r": [0.001, 0.2]}


@pytest.fixture
def fit(tmp_path, study, model):
    def run(method="pde", noise=4e-5, seed=0, cells=CELLS, bounds=BOUNDS, coarsen=1, **truth):
        true = model(**ASSAY | truth, parameters={"D": 2000, "r": 0.05}, populations={"a": CELLS})
        density = (
            cellpop.simulate(true, method, seed=seed)["density"]
            .sum("population")
            .coarsen(x=coarsen)
            .mean()
        )
        noisy = (density + noise * np.random.default_rng(seed).normal(size=density.shape)).clip(0)
        noisy.where(density > 3 * noise).to_dataframe().to_csv(tmp_path / "assay.csv")
        parameters = {"D": 500, "r": 0.01, "k": 1}
        return fit_point(
            study(
                **ASSAY,
                parameters=parameters,
                populations={"a": cells},
                observations="assay.csv",
                fit=bounds,
            ),
            {},
        )

    return run


def test_intervals_cover_the_known_parameters(fit):
    rows = [fit(seed=seed)["estimates"] for seed in range(30)]
    for name, truth in (("D", 2000), ("r", 0.05)):
        estimate, low, high = np.array([row[name] for row in rows]).T
        assert estimate.mean() == pytest.approx(truth, rel=0.02)
        assert ((low < truth) & (truth < high)).sum() >= 26
        assert np.mean(high - low) / 2 == pytest.approx(1.96 * estimate.std(), rel=0.35)


def test_parameters_are_recovered_from_noisy_ibm_data(fit):
    result = fit(
        "ibm", coarsen=10, domain={"x": [2.5, 1897.5], "spacing": 5, "cross_section": 14300}
    )
    assert result["estimates"]["D"][0] == pytest.approx(2000, rel=0.1)
    assert result["estimates"]["r"][0] == pytest.approx(0.05, rel=0.03)
    assert not result["warnings"]


def test_an_estimate_at_a_bound_is_flagged(fit):
    result = fit(bounds=BOUNDS | {"D": [100, 800]})
    assert result["estimates"]["D"][0] == pytest.approx(800, rel=1e-3)
    assert "D is at its upper bound, so it has no interval" in result["warnings"]


def test_parameters_that_act_as_one_are_flagged(fit):
    result = fit(cells=CELLS | {"mobility": "D * k"}, bounds=BOUNDS | {"k": [0.1, 10]})
    assert any("cannot tell D and k apart" in warning for warning in result["warnings"])
    assert result["estimates"]["r"][1] < 0.05 < result["estimates"]["r"][2]
