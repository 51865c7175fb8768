"""What is drawn for which study. The studies are the first release's results, and edits of them."""

import io
import json
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex, to_rgb
from matplotlib.text import Text
from support import ROOT

from cellpop._columns import FRONT_STATUS
from cellpop._plots import style
from cellpop._plots.figures import CAPTIONS, FIGURES
from cellpop._plots.plot_data import Results

STORED = ROOT / "tests/stored/format_1"


@pytest.fixture
def stored():
    return [xr.load_dataset(STORED / f"{name}.nc") for name in ("summary", "profiles")]


@pytest.fixture
def results(tmp_path):
    def write(summary, profiles):
        summary.to_netcdf(tmp_path / "summary.nc")
        profiles.to_netcdf(tmp_path / "profiles.nc")
        return Results(tmp_path)

    return write


def swept(datasets, name, values):
    """The one stored point, repeated as a sweep."""
    return [
        data.isel(point=[0] * len(values))
        .assign_coords({"point": range(len(values)), name: ("point", values)})
        .assign_attrs(swept=f'["{name}"]')
        for data in datasets
    ]


def key_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def clipped(figure):
    """How many inches of anything lie off the page."""
    (left, bottom), far = figure.get_tightbbox().get_points()
    return max(0, -left, -bottom, *(far - figure.get_size_inches()))


def test_the_first_releases_results_give_whole_figures_with_their_own_titles():
    old, before = Results(STORED), dict(matplotlib.rcParams.copy())
    drawn = {name: figure for name, draw in FIGURES.items() if (figure := draw(old))}
    assert dict(matplotlib.rcParams.copy()) == before
    assert list(drawn) == ["profiles", "discrepancy", "split", "fronts", "cells", "interfaces"]
    titles = {figure.get_suptitle() for figure in drawn.values()}
    assert len(titles - {old.title, ""}) == len(drawn)
    assert not any(map(clipped, drawn.values()))
    assert list(CAPTIONS) == list(FIGURES)


def test_importing_and_warming_up_leave_the_process_as_it_was():
    code = """
import os, threading, matplotlib
matplotlib.use("svg")
before = dict(matplotlib.rcParams)
from cellpop._plots.figures import warm_up
files = os.listdir("/dev/fd")
warm_up()
assert os.listdir("/dev/fd") == files and threading.active_count() == 1
assert dict(matplotlib.rcParams) == before
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_figure_saves_real_text_and_shows_itself_outside_the_style():
    figure, pdf = FIGURES["split"](Results(STORED)), io.BytesIO()
    figure.savefig(pdf, format="pdf")
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_population_that_is_named_after_a_colour_gets_it():
    other, green, red = map(to_rgb, style.population_colours(["other", "Green", "red"]))
    assert [np.argmax(colour) for colour in (red, green, other)] == [0, 1, 2]


def test_every_time_and_population_has_its_own_colour_and_a_key():
    figure = FIGURES["profiles"](Results(STORED))
    assert key_of(figure) == ["IBM", "PDE", "tissue", "resting", "t = 1", "t = 2"]
    dashed = [line for line in figure.axes[1].lines if line.get_linestyle() == "--"]
    colours = style.population_colours(["tissue", "resting"])
    shades = [to_hex(s) for colour in colours for s in style.shades(colour, 2)]
    assert [to_hex(line.get_color()) for line in dashed] == shades
    assert len({to_hex(line.get_color()) for line in figure.axes[1].lines}) == 8


@pytest.mark.parametrize(
    ("mobility", "growth", "used"), [(1, "food", True), (0, "food - p", True), (0, "food", False)]
)
def test_pressure_is_drawn_only_if_something_uses_it(stored, results, mobility, growth, used):
    summary, profiles = stored
    summary.attrs["study"] = summary.attrs["study"].replace("food - p", growth)
    populations = {"tissue": {"mobility": mobility}}
    model = json.dumps({"times": [0, 1, 2], "domain": {}, "populations": populations})
    figure = FIGURES["profiles"](results(summary, profiles.assign(model=("point", [model]))))
    assert [ax.get_ylabel() for ax in figure.axes] == ["pressure"] * used + ["density", "food"]


@pytest.mark.parametrize(("factor", "rows"), [(2, 1), (100, 2)])
def test_a_density_that_would_be_dwarfed_gets_its_own_axes(stored, results, factor, rows):
    summary, profiles = swept(stored, "gamma", [1.2, 2])
    profiles["density"] = profiles["density"] / xr.DataArray([1, factor], dims="point")
    one = results(summary.isel(population=[0, 2]), profiles.isel(population=[0]))
    assert [ax.get_ylabel() for ax in FIGURES["profiles"](one).axes].count("density") == rows


def test_speeds_have_their_distance_from_theory_over_a_typeset_parameter(stored, results):
    summary, profiles = swept(stored, "nu_ratio", [1, 2])
    summary["speed"][:] = np.array([2.1, 2, 1.9, 2])[:, None]
    distance = FIGURES["speeds"](results(summary, profiles)).axes[1]
    assert distance.get_xlabel() == "ν ratio"
    assert {round(line.get_ydata()[0], 9) for line in distance.lines} == {5, 0, -5}


def test_extinction_counts_the_realisations_that_died_out(stored, results):
    summary, profiles = stored
    at = {"method": "ibm", "realisation": 1, "population": "resting", "time": 2}
    summary["front_status"].loc[at] = FRONT_STATUS.index("extinct")
    (ax,) = FIGURES["extinction"](results(summary, profiles)).axes
    assert "resting" in ax.get_ylabel()
    assert ax.lines[0].get_ydata().tolist() == [0, 0, 0.5]


@pytest.mark.parametrize("failed", [["ibm"], ["ibm", "mean_field", "pde"]])
def test_failed_runs_leave_the_rest_to_be_drawn(stored, results, failed):
    for data in stored:
        for array in data.values():
            if "method" in array.dims and array.dtype.kind == "f":
                array.loc[{"method": failed}] = np.nan
    broken = results(*stored)
    drawn = {name: figure for name, draw in FIGURES.items() if (figure := draw(broken))}
    assert not clipped(drawn["profiles"])
    assert ("cells" in drawn) == ("pde" not in failed)


def test_a_parameter_may_have_the_name_of_a_newer_variable(stored, results):
    figure = FIGURES["cells"](results(*swept(stored, "mean_cells", [1, 2])))
    assert "mean cells = 2" in key_of(figure)
    assert figure.axes[0].lines[0].get_ydata()[0] == 400


def test_long_words_with_dollars_are_neither_mathtext_nor_clipped(stored, results):
    summary, profiles = stored
    profiles["density"].attrs["units"] = r"$\nonsense$ per " + "very " * 12 + "small dish"
    figure = FIGURES["profiles"](results(summary, profiles))
    assert not clipped(figure)
    assert any(r"\$\nonsense\$" in text.get_text() for text in figure.findobj(Text))


def test_three_dimensions_show_a_slice_and_the_radial_profile(stored, results):
    summary, profiles = stored
    summary.attrs["study"] = summary.attrs["study"].replace("spac", "y: [0, 5], z: [0, 5], spac")
    summary["front_direction"] = "point", ["radius about (2, 2.5, 3)"]
    x = profiles["x"].to_numpy()
    profiles = profiles.assign_coords(y=x, z=x)
    radius = np.sqrt((profiles.x - 2) ** 2 + (profiles.y - 2.5) ** 2 + (profiles.z - 3) ** 2)
    for name in ("density", "concentration"):
        profiles[name] = xr.ones_like(profiles[name]) * radius
    figure = FIGURES["profiles"](results(summary, profiles))
    assert [len(ax.images) for ax in figure.axes] == [1, 1, 0] * 3
    assert figure.axes[0].get_title() == "IBM, t = 2, z = 3"
    across, mean = figure.axes[2].lines[-1].get_data()
    assert mean == pytest.approx(across)
    assert not clipped(figure)
