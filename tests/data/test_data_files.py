import warnings

import numpy as np
import pytest
import xarray as xr
from support import CELLS

import cellpop

CLEAN = "time,x,density\n0,0,1.5\n0,1,2.25\n0,2,4\n5,0,9\n5,1,9\n5,2,9\n"


@pytest.fixture
def start(tmp_path, study):
    def read(content, x=(0, 2), spacing=1, **source):
        if content is not None:
            (tmp_path / "data.csv").write_bytes(
                content.encode() if isinstance(content, str) else content
            )
        loaded = study(
            domain={"x": list(x), "spacing": spacing, "cross_section": 1e6},
            populations={"tissue": CELLS | {"initial": {"file": "data.csv"} | source}},
        )
        read.model, read.study = loaded.model(), loaded
        return read.model.populations[0].initial.values

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        CLEAN.replace("1.5", '"1,5"').replace("2.25", '"2,25"'),
        "Assay of 3 May, well B2\n\n" + CLEAN.replace("\n0,1", "\n,,\n\n0,1"),
        CLEAN.replace("time,x,density", "Time (h), X (µm), DENSITY").encode("cp1252"),
        "density,notes,x\n4,ok,2\n1.5,,0\n2.25,,1\n",
        "x,density,replicate\n0,1,a\n0,2,b\n1,2.25,a\n1,,b\n2,NA,a\n2,4,b\n",
    ],
)
def test_the_same_densities_however_they_were_saved(start, content):
    assert start(content).tolist() == [1.5, 2.25, 4]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.25", "-1"), r"data.csv:3: the density -1 is negative"),
        (CLEAN.replace("2.25", "inf"), r"data.csv:3: column density: 'inf' is not a finite"),
        (CLEAN.replace("2.25", "2,25"), r"data.csv:3: 4 values under 3 headings; decimal commas"),
        (CLEAN.replace("2.25", '"2,250"'), r"data.csv:3: .*could be thousands or a decimal"),
        ("x;density\n0;1.250\n1;2\n2;3\n", r"data.csv:2: .*could be thousands or a decimal"),
        (CLEAN.replace("0,1,", "#DIV/0!,1,"), r"data.csv:3: column time: '#DIV/0!' is not a"),
        (CLEAN.replace("density", "dens"), r"data.csv:1: no column 'density'"),
        (CLEAN.replace("time", "times"), r"did you mean 'time'"),
        (CLEAN.replace("0,1,", "0,0,"), r"data.csv:3: the same time and place as line 2"),
        (CLEAN.replace("0,2,4\n", ""), r"covers x from -0.5 to 1.5, which does not cover"),
        (CLEAN.replace("0,2,4", "0,2,"), r"missing at x = 2"),
        ("x,y,density\n0,0,1\n", r"the data has axes x, y, and the domain x"),
    ],
)
def test_faults(start, content, message):
    with pytest.raises(
        cellpop.CellpopError, match=r"study.yaml:\d+: populations.tissue.initial: .*" + message
    ):
        start(content)


def test_a_gap_is_bridged_with_a_warning_and_is_never_zero(start):
    assert start(CLEAN.replace("2.25", "")).tolist() == [1.5, 2.75, 4]
    assert "1 missing value" in "".join(start.study.warnings.values())


@pytest.mark.parametrize("sites", [3, 7, 12, 50])
def test_remapping_conserves_mass(start, sites):
    values = np.random.default_rng(0).random(12)
    content = "x,density\n" + "".join(f"{i + 0.5},{value}\n" for i, value in enumerate(values))
    spacing = 12 / sites
    remapped = start(content, (spacing / 2, 12 - spacing / 2), spacing)
    assert remapped.sum() * spacing == pytest.approx(
        values.sum(), rel=1e-10
    )  # sites have 12 digits
    assert values.min() - 1e-12 <= remapped.min() <= remapped.max() <= values.max() + 1e-12


def test_an_earlier_result_as_the_start(tmp_path, model):
    earlier = cellpop.simulate(model(), "ibm")
    earlier.to_netcdf(tmp_path / "earlier.nc")
    for source, time in (({}, 0), ({"time": 2}, 2)):
        later = model(populations={"tissue": CELLS | {"initial": {"file": "earlier.nc"} | source}})
        xr.testing.assert_equal(
            cellpop.simulate(later, "ibm")["density"].sel(time=0, drop=True),
            earlier["density"].sel(time=time, drop=True),
        )


def test_two_dimensional_data_keeps_its_axes(tmp_path, model):
    values = np.arange(6.0).reshape(2, 3)
    data = xr.DataArray(values, {"y": [0, 1], "x": [0, 1, 2]}, name="density")
    data.to_netcdf(tmp_path / "map.nc")
    data.to_dataframe().to_csv(tmp_path / "map.csv")
    for file in ("map.nc", "map.csv"):
        loaded = model(
            domain={"x": [0, 2], "y": [0, 1], "spacing": 1},
            populations={"tissue": CELLS | {"initial": {"file": file}}},
        )
        assert loaded.initial_cells()[0].tolist() == values.T.tolist()


def test_observations_are_timed_from_the_initial_data_and_skip_gaps(tmp_path, study):
    (tmp_path / "data.csv").write_text("time,x,density\n24,0,1\n24,10,1\n36,0,1\n36,10,\n")
    loaded = study(
        observations="data.csv",
        time={},
        populations={"tissue": CELLS | {"initial": {"file": "data.csv"}}},
    )
    assert loaded.model().times == (0, 12)
    assert loaded.observations[0][1].compared.tolist() == [False, False, True]


@pytest.mark.parametrize("keys", [{}, {"bin": 10}])
def test_a_bin_that_a_wall_cuts_short_keeps_its_cells_and_its_edges(start, keys):
    counts = "x,count\n5,1e7\n15,2e7\n25,3e7\n35,4e7\n43,3e7\n"
    with warnings.catch_warnings(record=True, action="always") as caught:
        density = start(counts, x=(1, 45), spacing=2, **keys)
    assert density == pytest.approx(np.repeat([1, 2, 3, 4, 5], [5, 5, 5, 5, 3]))
    assert not [one for one in caught if " bin" in str(one.message)]


@pytest.mark.parametrize(("last", "warning"), [(42, "35 and 42 overlap"), (45, "across the wall")])
def test_a_last_bin_that_fits_neither_way_is_warned_of(start, last, warning):
    counts = f"x,count\n5,1e6\n15,1e6\n25,1e6\n35,1e6\n{last},1e6\n"
    with pytest.warns(cellpop.CellpopWarning, match=warning):
        start(counts, x=(1, 45), spacing=2, bin=10)


@pytest.mark.parametrize("width", [1, 2.5, 4])
def test_a_start_on_a_shaped_domain_keeps_every_cell(tmp_path, model, width):
    """The cells lie on the sites of a disc, and bins of 2.5 cut through sites."""
    places = np.random.default_rng(0).uniform(-10, 10, (4000, 2))
    places = places[((np.floor(places) + 0.5) ** 2).sum(axis=1) < 70]
    np.savetxt(tmp_path / "cells.csv", places, delimiter=",", header="x,y", comments="")
    source = {"file": "cells.csv", "quantity": "coordinates", "bin": width}
    disc = {"x": [-9.5, 9.5], "y": [-9.5, 9.5], "spacing": 1, "inside": "x**2 + y**2 < 70"}
    cells = {"a": {"diffusion": 1, "initial": source}}
    built = model(domain=disc | {"cross_section": 100}, populations=cells)
    assert 100 * built.populations[0].initial.values.sum() == pytest.approx(len(places))


def test_densities_with_a_short_last_bin_need_no_stated_width(start):
    density = start("x,density\n5,1\n15,2\n25,3\n35,4\n43,5\n", x=(1, 45), spacing=2)
    assert density == pytest.approx(np.repeat([1, 2, 3, 4, 5], [5, 5, 5, 5, 3]))


@pytest.mark.parametrize("keys", [{}, {"bin": 10}])
def test_a_last_bin_that_takes_up_the_rest_keeps_its_cells(start, keys):
    counts = "x,count\n5,1e7\n15,2e7\n25,3e7\n37,7e7\n"
    density = start(counts, x=(1, 43), spacing=2, **keys)
    assert density == pytest.approx(np.repeat([1, 2, 3, 5], [5, 5, 5, 7]))


def test_a_start_with_more_cells_than_were_counted_is_warned_of(start):
    counts = "x,count,replicate\n" + "".join(f"{x},1e6,{r}\n" for x in (5, 15, 25) for r in "ab")
    with pytest.warns(cellpop.CellpopWarning, match=r"has 6e\+06 cells, and the counts 3e\+06"):
        start(counts, x=(1, 29), spacing=2, bin=5)


@pytest.mark.parametrize("keys", [{}, {"bin": 10}])
@pytest.mark.parametrize("last", [4, 14, 20])
def test_a_bin_at_a_wall_keeps_its_width_when_the_next_is_absent(start, last, keys):
    counts = f"x,count\n5,1e7\n15,1e7\n25,1e7\n{40 + last / 2},{last}e6\n"
    assert start(counts, x=(1, 39 + last), spacing=2, **keys) == pytest.approx(1)


def test_an_end_bin_off_the_grid_that_misses_the_wall_is_warned_of(start):
    counts = "x,count\n5,1e7\n15,1e7\n25,1e7\n38,1e7\n"
    with pytest.warns(cellpop.CellpopWarning, match="x = 38 is off the others' grid; .* 10 wide"):
        start(counts, x=(1, 43), spacing=2, bin=10)


def test_replicates_with_different_bins_are_refused(start):
    wells = {"a": (4, 12, 20, 28), "b": (2, 8, 16, 24, 30)}
    rows = "".join(f"{x},1e6,{well}\n" for well, places in wells.items() for x in places)
    with pytest.raises(cellpop.CellpopError, match="replicates have different bins along x"):
        start(f"x,count,replicate\n{rows}", x=(1, 31), spacing=2)


def test_rounded_centres_do_not_narrow_the_bins(start):
    rows = "".join(f"{x:.1f},1e6\n" for x in (np.arange(12) + 0.5) * 104 / 12)
    assert 2 * start(f"x,count\n{rows}", x=(1, 103), spacing=2).sum() == pytest.approx(12, rel=1e-3)
