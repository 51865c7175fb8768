"""On a radial domain every measurement weighs the shells by their volumes."""

import numpy as np
import pytest
from measuring import fit_point, tables
from support import BASE, CELLS

import cellpop

BALL = {"radius": 10, "dimensions": 3, "spacing": 0.1, "cross_section": 1e5}


def study(start="radius < 2", **changes):
    cells = {"populations": {"tissue": CELLS | {"initial": start}}}
    return cellpop.load_study(BASE | {"domain": BALL} | cells | changes)


def test_a_disc_has_the_radius_and_the_cells_of_the_same_colony_in_the_plane(tmp_path):
    keys = {"methods": ["pde"], "pde": {"start": "exact"}}
    plane = {"x": [0.05, 6.05], "y": [0.05, 6.05], "spacing": 0.1, "cross_section": 4e5}
    disc, quarter = (
        tables(one, tmp_path)["fronts"][["position", "cells"]].to_numpy()
        for one in (
            study("max(1 - radius**2 / 4, 0)", domain=BALL | {"dimensions": 2}, **keys),
            study("max(1 - (x**2 + y**2) / 4, 0)", domain=plane, **keys),
        )
    )
    assert disc == pytest.approx(quarter, rel=3e-3)


def test_the_discrepancy_counts_cells(tmp_path):
    own = study()
    ibm, pde = (cellpop.simulate(own.model(), m)["density"][-1, 0] for m in ("ibm", "pde"))
    volumes = np.diff(np.arange(101) ** 3)
    found = tables(own, tmp_path)
    row = found["discrepancies"].iloc[-1]
    assert row["l1"] == pytest.approx((abs(ibm - pde) * volumes).sum() / (pde * volumes).sum())
    assert row["l2"] ** 2 == pytest.approx(
        ((ibm - pde) ** 2 * volumes).sum() / (pde**2 * volumes).sum()
    )
    assert found["split"]["lattice_bias"].iloc[-1] == pytest.approx(row["l1"], rel=0.1)
    assert "a curved front is slower" in found["waves"]["wave_note"].item()


def test_a_hole_is_followed_inwards(tmp_path):
    fronts = tables(study("radius > 4", methods=["pde"]), tmp_path)["fronts"]
    assert fronts["position"][0] == pytest.approx(4)
    assert fronts["position"].is_monotonic_decreasing
    assert fronts["gap"].to_numpy() == pytest.approx(4 / 3 * np.pi * fronts["position"] ** 3)


@pytest.mark.filterwarnings("ignore::cellpop.CellpopWarning")
def test_the_noise_of_the_central_shell_does_not_pass_for_a_peak(tmp_path):
    cells = {"tissue": {"diffusion": 0.01, "initial": "radius < 6"}}
    keys = {"methods": ["ibm"], "realisations": 20, "populations": cells, "pressure": None}
    fronts = tables(study(domain=BALL | {"cross_section": 200}, **keys), tmp_path)["fronts"]
    assert fronts["position"].to_numpy() == pytest.approx(6, abs=0.1)


def test_a_fit_recovers_the_spreading_of_a_ball(tmp_path):
    def heat(time, radius):
        return (1 + 4 * 0.3 * time) ** -1.5 * np.exp(-(radius**2) / (1 + 4 * 0.3 * time))

    rows = [f"{t},{r},{heat(t, r)}" for t in (1, 2) for r in (0, 0.5, 1, 2, 3)]
    (tmp_path / "seen.csv").write_text("\n".join(["time,radius,density", *rows]))
    own = study(
        parameters={"D": 1},
        populations={"a": {"diffusion": "D", "initial": "exp(-radius**2)"}},
        observations=str(tmp_path / "seen.csv"),
        fit={"D": [0.01, 10]},
    )
    assert fit_point(own, {})["estimates"]["D"][0] == pytest.approx(0.3, rel=5e-3)
