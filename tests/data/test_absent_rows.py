"""A tally that leaves out its zeros is read as the full table is, or is warned of."""

import numpy as np
import pandas as pd
import pytest
from support import CELLS, write_study

import cellpop
from cellpop._study.study import read_study

LINE = {"x": [0.5, 21.5], "spacing": 1}
PLANE = LINE | {"y": [0.5, 9.5]}


@pytest.fixture
def read(tmp_path):
    """Read a table as the start and the observations: the start, the values, and any warnings."""

    def load(table, domain=LINE, names=("cells",), **keys):
        table.to_csv(tmp_path / "data.csv", index=False)
        source = {"file": "data.csv", **keys}
        laws = CELLS if domain else {"death": 1}
        populations = {name: laws | {"initial": source} for name in names}
        path = write_study(tmp_path, domain=domain, populations=populations, observations=source)
        study = read_study(path)
        start = [own.initial.values.tolist() for own in study.ranges({}).model.populations]
        (seen,) = study.condition_data({}).observations
        widths = [own[seen.rows] for own in seen.data.widths.values()]
        columns = [seen.time, seen.population, *seen.places.values(), *widths, seen.density]
        values = sorted(zip(*(column.tolist() for column in columns), strict=True))
        warnings = [text for text in study.warnings.values() if "data.csv" in text]
        return start, values, "\n".join(warnings)

    return load


def full_table(**levels):
    """Sparse counts, with none near the walls, none at x = 12.5, and an empty well at the end."""
    levels = {"time": [0, 1, 2], "replicate": ["a", "b", "c"]} | levels
    table = pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)
    table["count"] = np.random.default_rng(1).poisson(2, len(table))
    table.loc[table.time == 0, "count"] += 1
    table.loc[(table.time == 2) & (table.replicate == "b"), "count"] = 0
    if "x" in levels:
        table.loc[~table.x.isin([7.5, 17.5]), "count"] = 0
    return table


X = [2.5, 7.5, 12.5, 17.5, 21]


@pytest.mark.parametrize(
    ("levels", "domain"),
    [
        ({"x": X}, LINE),
        ({"x": X, "y": [2.5, 7.5]}, PLANE),
        ({"x": X, "population": ["red", "green"]}, LINE),
        ({"population": ["red", "green"]}, None),
        ({}, None),
    ],
)
def test_a_tally_with_no_zeros_is_read_as_the_full_table(read, levels, domain):
    table = full_table(**levels)
    keys = {"domain": domain, "names": levels.get("population", ["cells"])}
    keys |= {"bin": 5} if domain else {}
    wanted, tally = read(table, **keys), table[table["count"] > 0]
    assert wanted[2] == ""
    assert read(tally, absent="empty_wells", **keys) == wanted


def test_empty_bins_leaves_an_absent_well_out_and_says_so(read):
    table = full_table(x=X)
    imaged = table[(table.time < 2) | (table.replicate != "b")]
    *wanted, _ = read(imaged, bin=5, absent="missing")
    *found, warning = read(table[table["count"] > 0], bin=5, absent="empty_bins")
    assert found == wanted
    assert warning.endswith("set 'absent: empty_wells'")


def test_zeros_elsewhere_in_a_table_do_not_hide_what_it_lacks(read):
    table = full_table(x=X)
    table.loc[(table.time == 1) & (table.replicate == "a"), "count"] = 0
    warning = read(table[(table["count"] > 0) | (table.time < 2)], bin=5)[2]
    assert "'absent: empty_wells'" in warning
    assert "'absent: empty_bins'" in warning


def test_gaps_between_the_bins_of_a_single_image_are_warned_of(tmp_path):
    def warnings_of(table):
        table.to_csv(tmp_path / "data.csv", index=False)
        path = write_study(tmp_path, domain=LINE, observations={"file": "data.csv", "bin": 5})
        study = read_study(path)
        (seen,) = study.condition_data({}).observations
        return "".join(seen.data.warnings)

    table = full_table(time=[1], replicate=["a"], x=X).assign(count=3)
    assert warnings_of(table) == ""
    assert "lacks 2 values of its bins" in warnings_of(table.drop(index=[1, 2]))


@pytest.mark.parametrize("quantity", ["count", "coordinates"])
def test_a_well_with_only_other_populations_is_empty_for_the_chosen_one(read, quantity):
    table = full_table(x=X[:4], population=["cells", "other"], treatment=["control", "drug"])
    table["count"] += table.x == 7.5
    table.loc[table.eval("replicate == 'a' and population == 'cells'"), "count"] *= (
        table.treatment == "control"
    )
    keys = {"bin": 5, "domain": {"x": [0.5, 19.5], "spacing": 1}}
    keys["where"] = {"population": "cells", "treatment": "drug"}
    wanted = read(table, **keys)
    tally = cells_of(table) if quantity == "coordinates" else table[table["count"] > 0]
    assert read(tally, quantity=quantity, absent="empty_bins", **keys) == wanted
    keys["where"] = {"treatment": "drug", "marker": "cells"}
    tally = tally.rename(columns={"population": "marker"})
    assert "no row of 3 images" in read(tally, quantity=quantity, absent="empty_bins", **keys)[2]
    keys["columns"] = {"population": "marker"}
    assert read(tally, quantity=quantity, absent="empty_bins", **keys) == wanted


def cells_of(table):
    return table.loc[table.index.repeat(table["count"])].drop(columns="count")


@pytest.mark.parametrize("names", [["cells"], ["red", "green"]])
def test_a_well_whose_cells_all_died_counts_among_coordinates(read, names):
    table, keys = full_table(x=X[:4], population=names), {"bin": 5, "names": names}
    keys["domain"] = {"x": [0.5, 19.5], "spacing": 1}
    wanted, cells = read(table, **keys), cells_of(table)
    keys["quantity"] = "coordinates"
    assert "set 'absent: empty_wells'" in read(cells, **keys)[2]
    assert read(cells, absent="empty_wells", **keys) == wanted
    marked = pd.concat([cells, pd.DataFrame({"time": [2], "replicate": ["b"]})])
    assert read(marked, **keys) == wanted


@pytest.mark.parametrize("quantity", ["count", "coordinates"])
def test_two_spellings_of_a_population_add_no_zeros_to_each_other(read, quantity):
    table = full_table(x=X[:4], population=["cells"])
    keys = {"bin": 5, "domain": {"x": [0.5, 19.5], "spacing": 1}}
    wanted = read(table, **keys)
    table.loc[table.replicate == "a", "population"] = "Cells"
    table = cells_of(table) if quantity == "coordinates" else table
    assert read(table, quantity=quantity, absent="empty_wells", **keys) == wanted


def test_a_cell_with_no_position_is_refused(read):
    cells = pd.DataFrame({"time": [0, 0, 1], "x": [3, None, 4]})
    with pytest.raises(cellpop.CellpopError, match=r"data.csv:3.*only the one row of an image"):
        read(cells, quantity="coordinates")


@pytest.mark.parametrize("quantity", ["count", "density"])
def test_absent_bins_are_warned_of_unless_they_are_missing(read, quantity):
    table = full_table(x=X).assign(count=3).rename(columns={"count": quantity})
    assert read(table)[2] == ""
    assert "lacks 1 value of its bins" in read(table.drop(index=6))[2]
    assert read(table.drop(index=6), absent="missing")[2] == ""
    table.loc[6, quantity] = None
    assert ("write 0" in read(table)[2]) == (quantity == "count")
    assert "stay missing" in read(table, bin=5, absent="empty_bins")[2]


def test_wells_that_are_each_harvested_once_are_no_gaps(read):
    table = full_table().assign(count=3)
    table["replicate"] += table.time.astype(str)
    assert read(table, domain=None)[2] == ""
    assert "some replicates lack times" in read(table[:-1], domain=None)[2]
    assert "give each empty well a row" in read(table[:-1], domain=None)[2]
    with pytest.raises(cellpop.CellpopError, match="none has them all"):
        read(table, domain=None, absent="empty_wells")


@pytest.mark.parametrize(
    ("keys", "error"),
    [({}, "give their width as 'bin'"), ({"bin": 4}, "bins of 4 do not fill the gap")],
)
def test_bins_are_added_only_on_a_stated_grid(read, keys, error):
    with pytest.raises(cellpop.CellpopError, match=error):
        read(full_table(x=X), absent="empty_bins", **keys)


@pytest.mark.parametrize(
    ("name", "values", "warned"),
    [
        ("well", np.arange(120), True),
        ("treatment", np.resize(["control", "drug"], 120), True),
        ("conc", np.resize([0, 0.1, 1], 120), True),
        ("TRACK_ID", np.arange(120) % 60, False),
        ("area", np.arange(120) % 17, False),
        ("POSITION_Y", np.arange(120) % 3, False),
        ("file", np.repeat(["first.tif", "last.tif"], 60), False),
    ],
)
def test_groups_of_cells_that_would_be_added_up_are_warned_of(read, name, values, warned):
    cells = pd.DataFrame({"time": np.repeat([0, 1], 60), "x": 3.5, name: values})
    assert (f"'{name}' is not read" in read(cells, quantity="coordinates")[2]) == warned


def test_a_population_with_no_rows_at_the_start_is_warned_of(loaded):
    rows = [(0, "red"), (1, "red"), (1, "green")]
    content = "time,population,x,density\n"
    content += "".join(f"{time},{name},{x},1\n" for time, name in rows for x in range(3))
    sources = {name: {"file": "data.csv", "where": {"population": name}} for _, name in rows}
    both = {name: CELLS | {"initial": source} for name, source in sources.items()}
    assert "at time 1, and another population at 0" in loaded(content, populations=both)[1]
