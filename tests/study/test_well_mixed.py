"""A study with no domain is one site, against exact solutions and against a domain of two."""

import math

import numpy as np
import pytest
from support import free

import cellpop

TIMES = [1, 2.5, 6]
LOGISTIC = {"a": {"growth": "1 - rho / 5000", "initial": 200}}
COUPLED = {
    "populations": {
        "a": {"birth": "food / (1 + food)", "death": 0.1, "switch": {"b_1": 0.2}, "initial": 300},
        "b": {"classes": {"u": [1, 2]}, "death": "0.1 * u * drug", "influx": "5 * (t > 2)"},
    },
    "fields": {
        "food": {"initial": 2, "consumption": "1e-4 * a * food"},
        "drug": {"steady": True, "diffusion": 1, "production": 1, "consumption": "drug * a / 300"},
    },
    "events": [{"at": 3, "survival": {"a": 0.5}}],
}


def cells(model, method, **options):
    return cellpop.simulate(model, method, **options)["density"].to_numpy()


@pytest.mark.parametrize(("method", "within"), [("pde", 2e-4), ("mean_field", 6e-3), ("ibm", 0.15)])
def test_logistic_growth(method, within):
    exact = [5000 / (1 + 24 * math.exp(-time)) for time in (0, *TIMES)]
    found = cells(free(populations=LOGISTIC, time={"save": TIMES}), method)
    assert found.ravel() == pytest.approx(exact, rel=within)


@pytest.mark.parametrize("method", ["pde", "mean_field"])
@pytest.mark.parametrize(
    "keys",
    [
        COUPLED,
        {"populations": LOGISTIC | {"b": {"growth": "1 - p", "initial": 9}}, "pressure": "rho/1e3"},
    ],
)
def test_it_is_each_site_of_a_uniform_domain(keys, method):
    time = {"save": TIMES, "step": 0.002}
    still = {name: {"mobility": 0} | one for name, one in keys["populations"].items()}
    two = free(**keys | {"populations": still}, time=time, domain={"x": [0, 1], "spacing": 1})
    ours = cells(free(**keys, time=time), method)
    assert ours == pytest.approx(cells(two, method)[..., :1], rel=1e-4)


def test_a_single_cell_dies_out_as_a_birth_and_death_process_does(tables):
    keys = {"populations": {"a": {"birth": 1, "death": 0.5, "initial": 1}}, "realisations": 1500}
    found = tables(cellpop.load_study(keys | {"time": {"save": [4]}}))
    last = found["numbers"].query("method == 'ibm'").iloc[-1]
    assert last["extinct_low"] < (math.e**2 - 1) / (2 * math.e**2 - 1) < last["extinct_high"]
    assert found["answers"].iloc[0][["answer", "main_cause"]].tolist() == ["no", "extinction"]
    assert found["fronts"][["position", "edge"]].isna().all(axis=None)
    assert found["speeds"]["speed"].isna().all()


def test_the_pde_starts_from_a_fraction_of_a_cell():
    keys = {"populations": {"a": {"growth": 1, "initial": 0.05}}, "methods": ["pde"]}
    model = cellpop.load_study(keys | {"time": {"save": [1]}}).model()
    assert cells(model, "pde").ravel() == pytest.approx([0.05, 0.05 * math.e], rel=1e-4)


def test_a_start_from_data_is_the_mean_of_its_wells(tmp_path):
    (path := tmp_path / "d.csv").write_text("time,A,B\n0,100,111\n5,300,310\n")
    source = {"file": str(path), "columns": {"cells": ["A", "B"]}}
    model = free(populations={"a": {"initial": source}}, observations=source)
    assert (model.times, cells(model, "pde").ravel().tolist()) == ((0, 5), [105.5] * 2)


def test_movement_is_warned_of_and_changes_nothing():
    keys = {"time": {"save": TIMES}}
    with pytest.warns(cellpop.CellpopWarning, match="diffusion: it has no effect"):
        model = cellpop.load_study(keys | {"populations": {"a": LOGISTIC["a"] | {"diffusion": 9}}})
    still = free(populations=LOGISTIC, **keys)
    assert np.array_equal(cells(model.model(), "ibm"), cells(still, "ibm"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"methods": ["pde", "particles"]}, "methods.*needs a 'domain'"),
        ({"front_level": 1}, "front_level.*needs a 'domain'"),
        ({"plots": {"movie": True}}, "movie.*needs a 'domain'"),
        ({"fields": {"c": {"initial": 1, "boundary": 1}}}, "boundary.*needs a 'domain'"),
        ({"populations": {"a": {"initial": "x < 2"}}}, "initial.*'x'.*no 'domain'"),
    ],
)
def test_what_needs_space_is_refused(keys, message):
    with pytest.raises(cellpop.CellpopError, match=message):
        free(**{"populations": LOGISTIC, "time": {"save": [1]}} | keys)
