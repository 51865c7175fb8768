"""A front is the place that advances, and where there is not one, the reason is given."""

import numpy as np
import pytest
from support import answer_case, shipped

import cellpop
from cellpop._measure.fronts import find_fronts
from cellpop._measure.transects import choose_transects


@pytest.fixture
def found(tables):
    def of(name, **keys):
        keys = answer_case(name).document.data | {"methods": ["ibm", "pde"]} | keys
        return tables(cellpop.load_study(keys | {"pde": {"reference": 1} | keys.get("pde", {})}))

    return of


def track(tables):
    return tables["fronts"].query("method == 'pde'")["position"].to_numpy()


@pytest.mark.parametrize("name", ["source_at_wall", "capacity_step"])
def test_a_front_ahead_of_a_denser_place(found, name):
    tables = found(name)
    ibm, pde = tables["speeds"]["speed"].iloc[:2]
    assert 1.85 < ibm < pde == pytest.approx(2, rel=0.02)
    assert np.diff(track(tables))[1:].min() > 6


def test_a_front_under_a_capacity_that_falls_steadily(found):
    cells = {"diffusion": 1, "growth": "1 - rho * exp(x / 40)", "initial": "x < 5"}
    tables = found("capacity_step", populations={"a": cells}, methods=["pde"])
    assert tables["speeds"]["speed"].iloc[0] == pytest.approx(2, rel=0.05)


@pytest.mark.parametrize("cells", [{"diffusion": 1}, {"mobility": 1}])
@pytest.mark.parametrize("pressure", ["rho", "rho**1.3", "rho**3"])
def test_the_tail_of_a_spreading_step_is_no_front(study, tables, monkeypatch, cells, pressure):
    keys = {"domain": {"x": [0, 60], "spacing": 0.1, "cross_section": 2e4}, "pressure": pressure}
    keys |= {"time": {"save": {"every": 2, "until": 20}}, "methods": ["ibm", "pde"]}
    keys |= {"populations": {"a": cells | {"initial": "x < 30"}}, "pde": {"reference": 1}}
    positions = tables(study(**keys, realisations=4))["fronts"]["position"]
    monkeypatch.setattr("cellpop._measure.fronts.front_levels", lambda rows, peak, *_: peak / 2)
    assert positions.equals(tables(study(**keys, realisations=4))["fronts"]["position"])


@pytest.mark.parametrize("figure", ["fig2", "fig5", "fig7"])
def test_a_tail_that_grows_in_place_or_a_resting_wedge_is_no_front(monkeypatch, figure):
    model = shipped(figure).model()
    density = cellpop.simulate(model, "pde")["density"].to_numpy()[None]
    with np.errstate(divide="ignore", invalid="ignore"):
        found = find_fronts(density, choose_transects(model, "auto"), whole=False)
        monkeypatch.setattr("cellpop._measure.fronts.front_levels", lambda _, peak, *__: peak / 2)
        usual = find_fronts(density, choose_transects(model, "auto"), whole=False)
    np.testing.assert_array_equal(found.distance, usual.distance)


def test_front_level(study, tables):
    keys = {"populations": {"a": {"diffusion": 0, "initial": "1 - x / 10"}}, "methods": ["pde"]}
    keys |= {"pde": {"start": "exact"}, "parameters": {"level": 0.2}, "front_level": "level"}
    assert track(tables(study(**keys))) == pytest.approx(8, abs=1e-6)
    above = tables(study(**keys), level=2)["fronts"]
    assert set(above["front_status"]) == {2}
    with pytest.raises(
        cellpop.CellpopError, match=r"study.yaml:\d+.*front_level.*must be positive"
    ):
        study(front_level=0).model()


@pytest.mark.parametrize("radius", [2, 0.8])
def test_two_colonies_have_no_common_radius(found, radius):
    start = f"((x - 10)**2 + (y - 10)**2 < 4) + ((x - 30)**2 + (y - 10)**2 < {radius**2})"
    cells = {"mobility": 1, "growth": "1 - p", "initial": start}
    tables = found("two_colonies", populations={"a": cells}, methods=["pde"])
    assert np.isnan(track(tables)).all()
    assert tables["speeds"]["speed_note"].iloc[0] == "several separate colonies"


def test_strays_behind_a_front_meet_no_wall(found):
    speeds = found("false_wall")["speeds"]
    assert not speeds["speed_note"].str.contains("wall").any()
    longer = found("false_wall", time={"save": {"every": 6, "until": 72}})["speeds"]
    assert longer["speed_note"].iloc[0].startswith("met a wall")


def test_a_pinned_front_has_not_settled_and_a_resolved_one_has_the_exact_speed(found):
    speeds = found("pinned_front")["speeds"].iloc[:2]
    assert set(speeds["speed_note"]) == {"the front stands still"}
    assert not speeds["settled"].any()
    fine = found("pinned_front", methods=["pde"], pde={"refine": 16})["speeds"]
    assert fine["speed"].iloc[0] == pytest.approx(np.sqrt(2 * 0.005) * 0.2, rel=0.02)


def test_a_front_that_is_lost_on_a_steep_slope_says_what_to_do(found):
    cells = {"diffusion": 1, "growth": "1 - rho * exp(x / 10)", "initial": "x < 5"}
    keys = {"populations": {"a": cells}, "methods": ["pde"], "time": {"save": [10, 15, 20, 25]}}
    assert "see front_level" in found("capacity_step", **keys)["speeds"]["speed_note"].iloc[0]
    lower = found("capacity_step", **keys, front_level=1e-3)["speeds"]
    assert lower["speed"].iloc[0] == pytest.approx(2, rel=0.1)
