"""The paper's figures, and the traps that docs/explanation/paper.md tells of."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import relative_l1, shipped

import cellpop
from cellpop._measure.discrepancy import split
from cellpop._measure.fronts import find_fronts
from cellpop._measure.interfaces import measure_interfaces
from cellpop._measure.speeds import Speeds
from cellpop._measure.transects import choose_transects

pytestmark = pytest.mark.filterwarnings("ignore:invalid value", "ignore:divide by zero")


@cache
def run(figure, method, **pde):
    model = shipped(figure).model()
    return cellpop.simulate(replace(model, pde=replace(model.pde, **pde)), method)


def measured(figure, method, **pde):
    model = shipped(figure).model()
    lines, result = choose_transects(model, "auto"), run(figure, method, **pde)
    density = result["density"].to_numpy()[None]
    fronts = find_fronts(density, lines, method == "ibm")
    speeds = Speeds(model.times, model.grid.spacing, method == "ibm")
    speeds.add(fronts)
    values = {
        "position": dict(zip(model.times, fronts.distance[0, 0], strict=True))
    } | speeds.values()
    return values | measure_interfaces(
        density, result["pressure"].to_numpy()[None], fronts.distance, lines
    )


@pytest.mark.parametrize(
    ("figure", "within"), [("fig2", 0.01), *((f"fig{n}", 0.07) for n in (5, 6, 7, 8))]
)
def test_one_ibm_run_against_the_pde(figure, within):
    for time in shipped(figure).spec.plots.times:
        ibm, pde = (run(figure, method)["density"].sel(time=time) for method in ("ibm", "pde"))
        assert relative_l1(ibm, pde) < within


@pytest.mark.parametrize("method", ["ibm", "pde"])
@pytest.mark.parametrize(
    ("figure", "segregated"), [("fig5", True), ("fig6", False), ("fig7", True), ("fig8", False)]
)
def test_segregation_and_mixing(figure, segregated, method):
    values = measured(figure, method)
    assert values["segregation"][0, 0, -1] == pytest.approx(float(segregated), abs=0.05)
    assert values["overtaken"][0, 0, -1] == pytest.approx(1 - segregated, abs=0.05)


def test_figure_2_fronts_and_their_unsettled_speed():
    values = measured("fig2", "pde")
    assert [values["position"][t] for t in (15, 20)] == pytest.approx([26.02, 30.97], abs=0.01)
    # The reference value is at half the homeostatic density, which the peak is 0.6% short of.
    assert values["position"][10] == pytest.approx(19.89, abs=0.05)
    early = run("fig2", "pde")["density"].sel(time=10)[0, 100:300]
    half = (120e4 * 1.2 / 2.2) ** (1 / 1.2) / 2
    assert np.interp(-half, -early, early["x"]) == pytest.approx(19.89, abs=0.01)
    assert not values["settled"][0]
    assert not measured("fig2", "ibm")["settled"][0]


def test_figure_5_speeds():
    assert measured("fig5", "pde")["speed"][0] == pytest.approx(0.0406, rel=0.01)
    assert measured("fig5", "ibm")["speed"][0] == pytest.approx(0.0418, rel=0.01)


def test_a_tail_of_less_than_one_cell_moves_figure_5s_interface():
    assert measured("fig5", "pde")["position"][600] == pytest.approx(35, abs=0.5)
    assert measured("fig5", "pde", start="exact")["position"][600] == pytest.approx(45, abs=1)


def test_the_lattice_is_the_main_cause_in_figure_6():
    runs = {method: run("fig6", method) for method in ("ibm", "mean_field", "pde")}
    runs["pde_reference"] = run("fig6", "pde", refine=4)
    runs["pde_check"] = run("fig6", "pde", tolerance=1e-6)
    half = cellpop.simulate(replace(shipped("fig6").model(), step=1e-3), "mean_field")
    runs["step_check"] = 2 * half - runs["mean_field"]
    means = {
        role: one["density"].sum("population").sel(time=[100, 150, 190]).to_numpy()
        for role, one in runs.items()
    }
    assert split(means, np.nan, 1)["main_cause"].tolist() == ["lattice_bias"] * 3
