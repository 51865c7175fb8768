"""Each layout of a public data set, with invented numbers, against its clean long table."""

import zipfile

import numpy as np
import pytest
from measuring import fit_point
from sheets import Tall, write_workbook

import cellpop
from cellpop import _limits

X, TIMES, VOLUME = list(range(25, 500, 50)), (0, 12, 24), 50 * 1000
RNG = np.random.default_rng(0)
# (time, replicate or population, place)
COUNTS = RNG.poisson(
    [[60 * 1.03**t / (1 + np.exp((np.array(X) - 200 - 3 * t) / 30))] * 2 for t in TIMES]
).tolist()
DENSITY = (np.array(COUNTS)[:, 0] / VOLUME).tolist()
CELLS = {"diffusion": "D", "growth": "r"}


def write(folder, files, mark=","):
    for name, rows in files.items():
        if isinstance(rows, dict):
            write_workbook(folder / name, rows)
        else:
            (folder / name).write_text("".join(mark.join(map(str, row)) + "\n" for row in rows))


def load(folder, source, names=("a",), starts=True):
    source = source | {"file": str(folder / source["file"])}
    start = source if starts else "1e-3 * (x < 200)"
    return cellpop.load_study(
        {
            "parameters": {"D": 100, "r": 0.02},
            "domain": {"x": [25, 475], "spacing": 50, "cross_section": 1000},
            "populations": {name: CELLS | {"initial": start} for name in names},
            "observations": source,
            "fit": {"D": [1, 1e4], "r": [1e-3, 1]},
            "pde": {"reference": 1},
        }
    )


def same_fit(folder, clean, files, source, mark=",", **options):
    write(folder, {"clean.csv": clean})
    write(folder, files, mark)
    ours, theirs = (
        fit_point(load(folder, one, **options), {})["estimates"]
        for one in (source, {"file": "clean.csv"})
    )
    assert np.isfinite(list(theirs.values())).all()
    assert np.array(list(ours.values())) == pytest.approx(np.array(list(theirs.values())), rel=1e-4)


def long(label=None, names=("a",)):
    rows = [
        [t, x, n / VOLUME, name][: 3 + bool(label)]
        for t, own in zip(TIMES, COUNTS, strict=True)
        for name, counts in zip(names, own, strict=False)
        for x, n in zip(X, counts, strict=True)
    ]
    return [["time", "x", "density", label][: 3 + bool(label)], *rows]


def turned(rows):
    return [list(row) for row in zip(*rows, strict=True)]


WIDE = turned([[0, *X], *([t, *own] for t, own in zip(TIMES, DENSITY, strict=True))])
SECOND = [[x, 1e-5, 1e-5, 1e-5] for x in X]
NAMED = [["Day", "Position (um)", "Cells / area", "Group"]]
NAMED += [
    [t / 24, x, d * k, group]
    for group, k in (("Control", 1), ("drug", 2))
    for t, x, d in long()[1:]
]
MERGED = [["group", *long()[0]]]
MERGED += [
    [None if i else Tall(name), t, x, k * d]
    for name, k in (("a", 2), ("b", 1))
    for i, (t, x, d) in enumerate(long()[1:])
]
CHOSEN = {
    "columns": {"time": "day", "x": "Position (um)", "density": 3},
    "where": {"group": "control"},
    "scale": {"time": 24},
}


@pytest.mark.parametrize(
    ("files", "source"),
    [
        ({"d.csv": WIDE}, {}),
        ({"d.csv": turned(WIDE)}, {}),
        ({"d.csv": [["An assay"], ["", "0 h", "12 h", "24 h"], *WIDE[1:]]}, {}),
        ({"d.csv": turned(WIDE)}, {"layout": "times_down"}),
        ({"d.csv": WIDE + SECOND}, {"second_block": "sd"}),
        ({"d.csv": WIDE + WIDE[:1] + SECOND}, {"second_block": "ignore"}),
        ({"d.csv": NAMED}, CHOSEN),
        (
            {
                "d.csv": [
                    ["Time", *TIMES, "Total"],
                    *([*row, 9] for row in WIDE[1:]),
                    ["Mean", 1, 2, 3, 4],
                ]
            },
            {},
        ),
        ({"d.csv": turned(long()[1:])}, {"layout": "rows", "columns": ["time", "x", "density"]}),
        *(
            ({f"d.{kind}": {"S": MERGED}}, {"where": {"group": "b"}})
            for kind in ("xlsx", "xls", "ods")
        ),
        ({"d.csv": long()[1:]}, {"columns": ["time", "x", "density"]}),
        ({"d.csv": turned(long())}, {"layout": "rows"}),
        *(
            ({f"d.{kind}": {"Data": [[], *([None, *row] for row in WIDE)]}}, {})
            for kind in ("xlsx", "xls", "ods")
        ),
        *(
            ({f"d.{kind}": {"Notes": [["By us"]], "Counts": NAMED}}, CHOSEN | {"sheet": "Counts"})
            for kind in ("xlsx", "xls", "ods")
        ),
    ],
)
def test_a_profile_for_each_time(tmp_path, files, source):
    same_fit(tmp_path, long(), files, source | {"file": next(iter(files))})


@pytest.mark.parametrize("mark", [";", "\t", " "])
def test_a_wide_table_with_other_marks(tmp_path, mark):
    rows = [[str(value).replace(".", "," if mark == ";" else ".") for value in row] for row in WIDE]
    same_fit(tmp_path, long(), {"d.txt": rows}, {"file": "d.txt"}, mark)


SHEETS = {
    f"{t}h": [["Counts at", f"{t} hours"], ["Position", *X], ["Rep 1", *own[0]], ["Rep 2", *own[1]]]
    for t, own in zip(TIMES, COUNTS, strict=True)
}


@pytest.mark.parametrize(
    "columns", [{"x": "Position", "count": ["Rep 1", "Rep 2"]}, ["x", "count", "count"]]
)
def test_a_sheet_for_each_time_with_labelled_rows(tmp_path, columns):
    source = {"file": "d.xls", "sheet": "{time}h", "layout": "rows", "columns": columns}
    same_fit(tmp_path, long("replicate", "12"), {"d.xls": SHEETS | {"About": [["A"]]}}, source)


def test_a_file_for_each_time_with_no_heading(tmp_path):
    files = {f"t{t}.txt": turned([X, *own]) for t, own in zip(TIMES, COUNTS, strict=True)}
    source = {"file": "t{time}.txt", "columns": ["x", "red", "green"], "quantity": "count"}
    names = ("red", "green")
    same_fit(tmp_path, long("population", names), files, source, "\t", names=names)


PLACES = [
    [
        [x + RNG.uniform(-24, 24), RNG.uniform(0, 1000)]
        for x, n in zip(X, own[0], strict=True)
        for _ in range(n)
    ]
    for own in COUNTS
]
SPOTS = [
    ["LABEL", "ID", "POSITION_X", "POSITION_Y", "FRAME"],
    ["Label", "Spot ID", "X", "Y", "Frame"],
    ["Label", "Spot ID", "X", "Y", "Frame"],
    ["", "", "(pixel)", "(pixel)", ""],
    *(
        [f"ID{i}", i, 2 * x, 2 * y, frame]
        for frame, own in enumerate(PLACES)
        for i, (x, y) in enumerate(own)
    ),
]
TRACKED = {"file": "d.csv", "scale": {"time": 12, "length": 0.5}}


@pytest.mark.parametrize(
    ("files", "source"),
    [
        (
            {f"{t}.csv": own for t, own in zip(TIMES, PLACES, strict=True)},
            {"file": "{time}.csv", "columns": ["x", "y"]},
        ),
        ({"d.csv": SPOTS}, TRACKED | {"columns": {"time": "FRAME", "x": "POSITION_X"}}),
        ({"d.csv": SPOTS}, TRACKED | {"columns": {"time": "Frame", "y": "Y"}}),
    ],
)
def test_the_coordinates_of_cells(tmp_path, files, source):
    same_fit(tmp_path, long(), files, source | {"quantity": "coordinates"})


def test_fronts_of_single_specimens(tmp_path):
    rows = [[t, 200 + 3 * t + 0.02 * t * t + e] for t in (6, 12, 24, 36) for e in (-2, 0, 2)]
    table = [["CellLine", "InitialCondition", "Day", "R"]]
    table += [
        [line, size, t, r * size / 5e3] for line in "AB" for size in (2500, 5000) for t, r in rows
    ]
    source = {"file": "d.xlsx", "columns": {"time": "Day", "front": "R"}}
    source |= {"where": {"CellLine": "A", "InitialCondition": 5e3}}
    write(tmp_path, {"d.xlsx": {"S": table}})
    ((_, seen),) = load(tmp_path, source, starts=False).observations
    assert np.transpose([seen.time, seen.density]) == pytest.approx(np.array(rows))


def test_totals_with_a_column_for_each_population(tmp_path):
    write(tmp_path, {"d.csv": [["Time (h)", "Red", "Green"], [12, 5, 6], [24, 7, ""]]})
    ((_, seen),) = load(tmp_path, {"file": "d.csv"}, ("red", "green"), starts=False).observations
    assert (seen.data.quantity, seen.population.tolist()) == ("cells", ["green", "red", "red"])
    assert (seen.time.tolist(), seen.density.tolist()) == ([12, 12, 24], [6, 5, 7])


@pytest.mark.parametrize(
    ("files", "source", "said"),
    [
        ({"d.csv": WIDE + SECOND}, {}, "second block starts at line 12.*\n  second_block: sd"),
        ({"d.csv": [[0, 1, 2], [1, 5, 5], [2, 5, 5]]}, {}, "\n  layout: times_across"),
        ({"d.csv": long()[1:]}, {}, r"no headings.*\n  columns: \[x, a, remark\]"),
        ({"d.csv": long()[1:]}, {"columns": ["x", "a"]}, "has 3 columns, and 'columns' names 2"),
        ({"d.csv": NAMED}, {}, r'\n  columns: {time: Day, x: "Position \(um\)"'),
        ({"d.csv": NAMED}, CHOSEN | {"where": {}}, "\n  where: {Group: Control}"),
        ({"d.csv": NAMED}, CHOSEN | {"where": {"Group": "ctrl"}}, "there are Control, drug"),
        ({"d.csv": NAMED}, CHOSEN | {"where": {"Grup": "a"}}, "did you mean 'Group'"),
        ({"d.csv": NAMED}, {"columns": {"x": "Place"}}, "no column 'Place' among Day"),
        ({"d.csv": NAMED}, {"colums": {}}, "did you mean 'columns'"),
        ({"d.csv": WIDE[1:]}, {"layout": "times_across"}, "starts with a row of rising times"),
        ({"d.csv": [["", "0 h", "30 min", "2 d"], *WIDE[1:]]}, {}, "several units, h, min, d"),
        ({"d.csv": [["Day", "R"], [1, 2]]}, {}, "{time: Day, QUANTITY: R}"),
        ({"d.csv": [["x", "a"], [25, 1]]}, {}, "\n  quantity: density"),
        ({"d.csv": [["time", "a"], [1, 1]]}, {}, "a start needs places"),
        ({"d.csv": WIDE}, {"file": "e{time}.csv"}, "no file has such a name; there are d.csv"),
        ({"d.xls": SHEETS}, {}, 'the sheets 0h, 12h, 24h.*\n  sheet: "{time}h"'),
        ({"d.xls": SHEETS}, {"sheet": "{time}h"}, "\n  layout: rows"),
        (
            {"d.xlsx": {"S": [*long()[:3], [0, 125, "lost"]]}},
            {},
            r"\[S\]:4: column density: 'lost'",
        ),
        ({"d.xlsx": [["time,x"]]}, {}, "damaged, or not a workbook"),
        *(
            ({f"d.{kind}": {"S": [*long(), [36, 25, "=1+1"]]}}, {}, "no stored value")
            for kind in ("xlsx", "xls", "ods")
        ),
    ],
)
def test_what_cannot_be_read_says_what_was_found(tmp_path, files, source, said):
    write(tmp_path, files)
    with pytest.raises(cellpop.CellpopError, match=said):
        load(tmp_path, {"file": next(iter(files))} | source).model()


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods"])
def test_a_workbook_that_is_cut_short(tmp_path, kind):
    write(tmp_path, {f"d.{kind}": {"S": long()}})
    (path := tmp_path / f"d.{kind}").write_bytes(path.read_bytes()[:1200])
    with pytest.raises(cellpop.CellpopError, match="damaged"):
        load(tmp_path, {"file": path.name}).model()


def test_a_workbook_that_is_too_large(tmp_path, monkeypatch):
    write(tmp_path, {"d.xlsx": {"S": long()}})
    monkeypatch.setattr(_limits, "WORKBOOK_CELLS", 50)
    with pytest.raises(cellpop.CellpopError, match="over the limit of 50 cells"):
        load(tmp_path, {"file": "d.xlsx"}).model()
    with zipfile.ZipFile(tmp_path / "d.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("filler", bytes(2_000_000))
    monkeypatch.setattr(_limits, "WORKBOOK_BYTES", 1_000_000)
    with pytest.raises(cellpop.CellpopError, match="unpacks to more than the limit"):
        load(tmp_path, {"file": "d.xlsx"}).model()


def test_the_account_says_what_was_read_and_left_out(tmp_path):
    write(tmp_path, {"d.ods": {"Notes": [["By us"]], "Counts": NAMED}})
    start, seen = load(tmp_path, CHOSEN | {"file": "d.ods", "sheet": "Counts"}).account()
    assert "10 values of density, 1 time(s) (0), 10 place(s) in x (25 to 475)" in start
    assert "30 values of density, 3 time(s) (0 to 24)" in seen
    assert seen.endswith("before the start, the sheet 'Notes', 30 values by 'where'")


def test_a_table_of_points_may_hold_remarks(tmp_path, study):
    (tmp_path / "points.csv").write_text("a,why\n1,the control\n2,\n")
    own = study(parameters={"a": 1}, pressure="a * rho", points="points.csv")
    assert own.points == [{"a": 1}, {"a": 2}]


def test_a_total_of_a_population_that_is_called_cells(tmp_path):
    write(tmp_path, {"d.csv": [["time", "cells"], [30, 5]]})
    source = {"file": "d.csv", "scale": {"time": "1 / 60"}}
    ((_, seen),) = load(tmp_path, source, ("cells",), starts=False).observations
    assert (seen.data.quantity, seen.time.tolist(), seen.density.tolist()) == ("cells", [0.5], [5])


@pytest.mark.parametrize(
    ("files", "source", "said"),
    [
        ({"d.csv": long("replicate", ("A", "Mean"))}, {}, "Mean count as replicates"),
        ({"d.csv": [["x", "time", "count"], [0, 1, 5], [50, 1, 5]]}, {}, "must be its centre"),
        (
            {"t1.csv": long(), "t30min.csv": long()},
            {"file": "t{time}.csv", "where": {"time": 12}},
            "t30min.csv: not read",
        ),
        ({"d.xls": {"1h": long()[:11], "2 h": long()}}, {"sheet": "{time}h"}, "2 h: not read"),
    ],
)
def test_a_doubtful_reading_gets_a_warning(tmp_path, files, source, said):
    write(tmp_path, files)
    with pytest.warns(cellpop.CellpopWarning, match=said):
        load(tmp_path, {"file": next(iter(files))} | source, starts=False).model()


@pytest.mark.parametrize(
    ("rows", "source"),
    [([["", "Day 0", "Day 1", "Day 2"], *WIDE[1:]], {}), (NAMED, CHOSEN | {"scale": {}})],
)
def test_days_in_a_heading_are_a_unit(tmp_path, rows, source):
    write(tmp_path, {"d.csv": rows})
    ((_, seen),) = load(tmp_path, source | {"file": "d.csv"}).observations
    assert [unit.casefold() for name, unit in seen.data.units if name == "time"] == ["day"]
