"""Column and bin averages, and shaped domains, in the tables."""

import numpy as np
import pandas as pd
import pytest
from measuring import fit_point

import cellpop
from cellpop._geometry.averages import Averages
from cellpop._geometry.grid import Grid

pytestmark = pytest.mark.filterwarnings("ignore::cellpop.CellpopWarning")
EXCLUDING = {"diffusion": 0.25, "room": "1 - rho", "initial": "0.8 * (x <= 20)"}
STRIP = {
    "domain": {"x": [1, 60], "y": [1, 20], "spacing": 1, "periodic": ["y"]},
    "time": {"save": [50, 100]},
    "populations": {"cells": EXCLUDING},
    "ibm": {"algorithm": "gillespie", "start": "random"},
    "compare": {"average": ["y"], "bin": 4},
    "realisations": 32,
}


def test_averages_are_those_of_a_plain_loop():
    values = np.random.default_rng(0).random((2, 7, 3))
    averages = Averages(Grid((0.0, 0.0), (7, 3), 1.0, (False, False), 1.0), (3, 3))
    for first in (0, 3, 6):
        means = values[:, first : first + 3].mean(axis=(1, 2))
        assert (
            pytest.approx(np.broadcast_to(means, (3, min(3, 7 - first), 2)))
            == averages(values)[:, first : first + 3].T
        )
    ramp = np.arange(7.0)[:, None].repeat(3, 1)
    assert averages.continuous(ramp)[:, 0] == pytest.approx([1, 1, 2, 3, 4, 5, 6])


def test_the_answer_is_of_the_averages_where_single_sites_are_noise(tables, tmp_path):
    study = cellpop.load_study(STRIP)
    found, single = tables(study), tables(cellpop.load_study(STRIP | {"compare": {}}))
    assert (found["answers"].answer.item(), single["answers"].answer.item()) == ("yes", "unclear")
    assert "averages over y, and bins of 4 sites" in found["answers"].answer_note.item()
    runs = [cellpop.simulate(study.model(), realisation=i).density[-1, 0] for i in range(32)]
    ibm, pde = (
        np.reshape(density, (15, -1)).mean(axis=1)
        for density in (
            np.mean(runs, axis=0),
            cellpop.simulate(study.model(), "pde").density[-1, 0].to_numpy(),
        )
    )
    last = "time == 100 and population == 'cells'"
    assert found["discrepancies"].query(last).l1.item() == pytest.approx(
        abs(ibm - pde).sum() / pde.sum()
    )
    split = found["split"].query(last).iloc[0]
    assert split.sampling_noise == pytest.approx(split.ibm_to_mean_field, rel=0.6)
    assert split.step_error == split.pde_step_error, "the IBM has no step"
    assert found["numbers"].mean_cells.to_numpy() == pytest.approx(
        single["numbers"].mean_cells.to_numpy()
    )
    fronts = found["fronts"].query("time == 100").groupby("method").position.mean()
    assert fronts.to_numpy() == pytest.approx(20.5, abs=0.8)
    assert single["fronts"].query("time == 100 and method == 'ibm'").position.mean() > 24
    assert found["fronts"].edge.equals(single["fronts"].edge)


def test_clusters_make_the_logistic_equation_fail(tables):
    cells = EXCLUDING | {"birth": 1, "daughter": "neighbour", "initial": 0.05}
    keys = {
        "populations": {"cells": cells},
        "time": {"save": [4]},
        "compare": {"average": ["x", "y"]},
    }
    answer = tables(cellpop.load_study(STRIP | keys))["answers"].iloc[0]
    assert (answer.answer, answer.main_cause) == ("no", "stochastic_bias")
    assert answer.discrepancy == pytest.approx(1 - 0.506 / 0.7418, abs=0.04)
    assert "Daughters stay near their mothers" in answer.answer_note


@pytest.mark.parametrize(("quantity", "factor"), [("density", 1), ("count", 4 * 20)])
def test_a_start_and_a_fit_from_column_averages(tmp_path, quantity, factor):
    def averaged(cells):
        study = STRIP | {"populations": {"cells": cells}}
        run = cellpop.simulate(cellpop.load_study(study).model(), "pde").density[:, 0]
        return run.mean("y").coarsen(x=4).mean()

    true = averaged(EXCLUDING | {"initial": "0.8 * (x <= 20) * (1 + 0.2 * sin(pi * y / 10))"})
    file = tmp_path / "columns.csv"
    (factor * true).to_dataframe(quantity)[[quantity]].to_csv(file)
    cells = EXCLUDING | {"diffusion": "D", "initial": {"file": str(file)}}
    keys = {"parameters": {"D": 1}, "fit": {"D": [0.01, 2]}, "observations": str(file)}
    study = cellpop.load_study(STRIP | keys | {"populations": {"cells": cells}})
    start = cellpop.simulate(study.model(), "pde").density[0, 0]
    assert float(start.sum()) == pytest.approx(0.8 * 20 * 20)
    assert fit_point(study, {})["estimates"]["D"][0] == pytest.approx(0.25, rel=1e-3)


def test_a_channel_has_the_fronts_and_measures_of_a_box(tables):
    study = {
        "time": {"save": [4, 8, 12]},
        "populations": {
            "a": {
                "diffusion": 0.2,
                "growth": "1 - rho",
                "initial": "0.1 + 0.9 * (x < 2)**2 - 0.1 * (x > 3)",
            }
        },
        "measures": {
            "least": {"min": "y + rho"},
            "most": {"max": "-y"},
            "mean": {"mean": "log(y + 0.5)"},
        },
        "methods": ["mean_field"],
    }
    box = {"x": [0, 20], "y": [0, 1], "spacing": 0.5, "cross_section": 1e4}
    plain, shaped = (
        tables(cellpop.load_study(study | {"domain": domain}))
        for domain in (box, box | {"y": [-2, 3], "inside": "0 <= y <= 1"})
    )
    assert np.isfinite(plain["fronts"].position).all()
    for table, column in (("fronts", "position"), ("fronts", "cells"), ("measures", "value")):
        assert shaped[table][column].to_numpy() == pytest.approx(plain[table][column].to_numpy())


def test_a_front_that_meets_the_edge_has_no_settled_speed(tables):
    domain = {"x": [-6, 6], "y": [-6, 6], "spacing": 0.5, "inside": "x**2 + y**2 < 16"}
    study = {"domain": domain | {"cross_section": 1e4}, "time": {"save": [1, 10, 15, 20]}}
    cells = {"diffusion": 0.2, "growth": "1 - rho", "initial": "x**2 + y**2 < 2"}
    found = tables(
        cellpop.load_study(study | {"populations": {"a": cells}, "methods": ["mean_field"]})
    )
    assert list(found["fronts"].position.notna()) == [True, True, False, False, False]
    assert found["speeds"].speed_note[0] == "met a wall"


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("x,density\n50,2.5,0.8\n50,4.5,0.7", "3: x = 4.5 is not the centre .* as 6.5 is"),
        ("x,y,density\n50,2.5,10.5,0.8\n50,2.5,3,0.7", "3: y = 3 is not the .*leave out y"),
        ("x,y,count\n50,2.5,10.5,8\n50,6.5,10.5,7", " there is one bin along y"),
    ],
)
def test_observations_that_could_be_averages_over_anything_are_refused(tmp_path, rows, message):
    (file := tmp_path / "columns.csv").write_text(f"time,{rows}\n")
    with pytest.raises(cellpop.CellpopError, match=rf"columns\.csv:{message}"):
        cellpop.load_study(STRIP | {"observations": str(file)}).model()


def test_one_bin_in_the_middle_of_an_averaged_axis_is_refused(tmp_path):
    (file := tmp_path / "columns.csv").write_text("time,x,y,count\n50,2.5,10.5,8\n50,6.5,10.5,7\n")
    with pytest.raises(cellpop.CellpopError, match=r"columns\.csv:\d: y = 10.5 is the only bin"):
        cellpop.load_study(STRIP | {"observations": {"file": str(file), "bin": 4}}).model()


def test_noise_in_one_of_many_classes_does_not_decide_the_answer(tables):
    """The model is linear, so the IBM's mean is the mean field, within 0.3% of the PDE.

    With this seed, one class draws 13 cells in all where 27 are expected.
    """
    classes = {"classes": {"u": {"from": 0, "to": 1, "count": 70}}, "diffusion": "0.05 + 0.2 * u"}
    keys = {
        "domain": {"x": [1, 40], "y": [1, 10], "spacing": 1, "periodic": ["y"]},
        "time": {"save": [10]},
        "populations": {"c": classes | {"initial": "0.8 * (abs(x - 20.5) > 5) / 70"}},
        "realisations": 8,
        "seed": 1,
    }
    study = cellpop.load_study(STRIP | keys)
    assert tables(study)["answers"]["answer"].item() == "unclear"


@pytest.mark.parametrize("axes", ["x", "xy"])
@pytest.mark.parametrize("width", [2, 5])
def test_data_are_fitted_over_their_own_bins(tmp_path, width, axes):
    """These are finer than compare's bins or cut through them. The solution is a cosine mode."""
    k, (x, y) = np.pi / 20, np.meshgrid(*(np.arange(width / 2, n, width) for n in (60, 20)))
    shape = np.sinc(k * width / 2 / np.pi)  # a cosine's mean over a bin, over its central value
    along_x, along_y = (0.2 * shape * np.cos(k * at) * np.exp(-12.5 * k**2) for at in (x, y))
    columns = {"x": x + 0.5, "y": y + 0.5, "density": 0.5 + along_x + along_y}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    table = table.groupby([*axes]).density.mean().reset_index().assign(time=50)
    table.to_csv(file := tmp_path / "bins.csv", index=False)
    start = "0.5 + 0.2 * (cos(pi * (x - 0.5) / 20) + cos(pi * (y - 0.5) / 20))"
    keys = {
        "domain": {"x": [1, 60], "y": [1, 20], "spacing": 1},
        "populations": {"cells": {"diffusion": "D", "initial": start}},
        "parameters": {"D": 1},
        "fit": {"D": [0.01, 2]},
        "observations": {"file": str(file), "bin": width},
    }
    found = fit_point(cellpop.load_study(STRIP | keys), {})
    assert found["estimates"]["D"][0] == pytest.approx(0.25, rel=0.01)


def test_coordinates_may_leave_out_an_averaged_axis(tmp_path, tables):
    """The start has 16 cells in each of its first 20 columns, and they do not move."""
    cells = "".join(f"50,{x}\n" for x in np.repeat(np.arange(1, 21), 16))
    (file := tmp_path / "cells.csv").write_text(f"time,x\n{cells}")
    keys = {"populations": {"cells": EXCLUDING | {"diffusion": 1e-9}}, "methods": ["pde"]}
    keys["observations"] = {"file": str(file), "quantity": "coordinates", "bin": 4}
    assert tables(cellpop.load_study(STRIP | keys))["misfits"].relative_misfit.item() < 1e-4


def test_a_few_empty_lattices_are_not_blamed_for_a_large_discrepancy(tables):
    """By the master equation, 7% end empty, and without them the PDE is still 28% off."""
    cells = {"diffusion": 0.2, "room": "1 - rho", "birth": 1.5, "daughter": "neighbour"}
    cells |= {"death": "0.6 * crowd + 0.1 * everyone", "boundary": {"x": [0.8, 0]}, "initial": 0.3}
    crowd = {"convolve": "rho", "kernel": "distance < 0.75"}
    keys = {
        "domain": {"x": [0.25, 3.75], "spacing": 0.5, "cross_section": 2},
        "time": {"step": 0.002, "save": [1, 3]},
        "populations": {"cells": cells},
        "fields": {"crowd": crowd, "everyone": {"integral": "rho"}},
        "ibm": STRIP["ibm"],
        "realisations": 2000,
    }
    answer = tables(cellpop.load_study(keys))["answers"].iloc[0]
    assert (answer.answer, answer.main_cause) == ("no", "stochastic_bias")
    assert "no cell is left in" in answer.answer_note


CLASSES = {
    "classes": {"u": {"from": 0, "to": 1, "count": 24}},
    "switch": {"next": 0.1, "previous": 0.1},
    "diffusion": 0.25,
}


def test_the_noisiest_of_many_classes_is_not_called_biased(tables):
    """The model is linear, and the start uniform. With these seeds a class is about 3 σ off."""
    keys = {"domain": {"x": [1, 20], "spacing": 1}, "time": {"save": [10]}}
    keys |= {"populations": {"cells": CLASSES | {"initial": 0.4}}, "compare": {"average": ["x"]}}
    studies = (cellpop.load_study(STRIP | keys | {"seed": seed}) for seed in (2, 4))
    assert all(tables(one)["answers"]["main_cause"].item() != "stochastic_bias" for one in studies)


def test_a_total_that_is_surely_off_makes_a_no_though_no_one_class_is(tables):
    cells = {"room": "1 - rho", "birth": "0.3 * u", "daughter": "neighbour", "initial": 0.004}
    keys = {
        "domain": {"x": [1, 20], "y": [1, 10], "spacing": 1, "periodic": ["y"]},
        "time": {"save": [10]},
        "populations": {"cells": CLASSES | cells},
        "compare": {"average": ["x", "y"]},
        "realisations": 64,
    }
    answer = tables(cellpop.load_study(STRIP | keys))["answers"].iloc[0]
    assert (answer.answer, answer.discrepancy_low < 0.05) == ("no", True)
    assert "The total is over 5% off" in answer.answer_note


def test_extinction_does_not_hide_the_lattice_s_error(tables):
    """The model is linear, so its mean does not feel extinction. Upwind taxis is 32% off."""
    cells = {"birth": 1.5, "death": 1, "diffusion": 0.3, "taxis": {"c": 0.7}}
    keys = {
        "domain": {"x": [0.5, 9.5], "spacing": 1, "cross_section": 2},
        "time": {"save": [3, 6]},
        "fields": {"c": {"initial": "x"}},
        "populations": {"cells": cells | {"initial": "1 < x < 2"}},
        "ibm": {"algorithm": "gillespie"},
        "realisations": 400,
    }
    answer = tables(cellpop.load_study(keys))["answers"].iloc[0]
    assert (answer.answer, answer.main_cause) == ("no", "lattice_bias")
    assert "no cell is left in" in answer.answer_note


@pytest.mark.parametrize("start", ["rounded", "random"])
def test_a_fit_says_when_it_makes_up_for_a_rounded_start(tmp_path, start):
    """Bins of 3 sites have 25 cells, which round to 24."""
    rows = (f"{t},{x},{25 * np.exp(0.02 * t)}\n" for t in (0, 5, 10) for x in (2, 5, 8, 11))
    (file := tmp_path / "counts.csv").write_text("time,x,count\n" + "".join(rows))
    study = {
        "domain": {"x": [1, 12], "spacing": 1},
        "populations": {"a": {"diffusion": 1, "growth": "r", "initial": {"file": str(file)}}},
        "parameters": {"r": 0.1},
        "fit": {"r": [0.001, 1]},
        "observations": str(file),
        "ibm": {"start": start},
    }
    found = fit_point(cellpop.load_study(study), {})
    is_right = found["estimates"]["r"][0] == pytest.approx(0.02, rel=1e-3)
    is_warned = any("depends on rounding the measured start" in text for text in found["warnings"])
    assert (is_right, is_warned) == (start == "random", start == "rounded")
