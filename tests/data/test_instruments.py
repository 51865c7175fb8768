"""Instruments' exports give the values that were measured, or a message that leads to them."""

import datetime
import pickle
import re

import numpy as np
import openpyxl
import pytest
from instruments import HOURS, OTHER, READINGS, WELLS, biotek, incucyte, tecan
from ruamel.yaml import YAML
from scipy.io import savemat
from sheets import write_workbook
from support import ROOT

import cellpop
from cellpop import _limits
from cellpop._data.tables.cells import joined
from cellpop._study.study import read_study

CASES = ROOT / "tests/cases/instruments"
BOTH = {"cells": list(WELLS)}
TABLE = [["time", *WELLS], *zip(HOURS, *WELLS.values(), strict=True)]


@pytest.fixture
def read(tmp_path):
    """The (time, value) pairs of a file. `read.said` has its account and its warnings."""

    def of(file, rows=None, mark=",", study=(), **source):
        if rows and file.endswith((".xlsx", ".ods", ".xls")):
            cells = [[None if cell == "" else cell for cell in row] for row in rows]
            write_workbook(tmp_path / file, {"Sheet1": cells})
        elif rows:
            (tmp_path / file).write_text(joined(rows, mark), encoding="utf-8")
        keys = {
            "populations": {"a": {"growth": 0.1, "initial": 100}},
            "observations": {"file": file, **source},
        }
        YAML().dump(keys | dict(study), tmp_path / "study.yaml")
        study = read_study(tmp_path / "study.yaml")
        ((_, seen),) = study.observations
        of.sd = None if seen.data.sd is None else seen.data.sd[seen.rows].tolist()
        of.account, of.warnings = "\n".join(study.account()), "\n".join(study.warnings.values())
        return sorted(zip(seen.time.tolist(), seen.density.tolist(), strict=True))

    return of


def by_the_hints(read, file, rows=None, choice=0, **source):
    """Add the lines that each error prints, or one of them if they are a choice, until it reads."""
    for _ in range(4):
        try:
            return read(file, rows, **source)
        except cellpop.CellpopError as error:
            message, *lines = str(error).replace("QUANTITY:", "density:").splitlines()
            assert lines, message
            source |= YAML(typ="safe").load(
                "\n".join(lines[choice:][:1] if "one of" in message else lines)
            )
    pytest.fail(f"the hints lead nowhere: {message}")


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("number_reads_other_column", [100, 110, 140, 150, 190, 205]),
        ("bracket_headings", [100, 110, 140, 150, 190, 205]),
        ("replicate_in_brackets", [100, 110, 140, 150, 190, 205]),
        ("blocks_stacked", [100, 110, 140, 150, 190, 205]),
        ("number_shifts", [41, 52, 63]),
        ("numbers_only", [100, 140, 190]),
        ("array_mat", [100, 140, 190]),
        ("array_npy", [100, 140, 190]),
        ("clock_times", [100, 110, 104, 113, 109, 118, 400, 420]),
        ("class_totals", [90, 100, 117, 40, 48, 55]),
    ],
)
def test_the_values_of_each_case(name, values):
    study = read_study(CASES / f"{name}.yaml")
    assert study.observations[0][1].density.tolist() == values
    assert not study.warnings


def test_the_cases_of_labels_and_groups():
    wells = read_study(CASES / "hash_labels.yaml")
    assert wells.ranges({}).model.populations[0].initial.values.tolist() == [60] * 3
    warnings = {}
    for name in ("hash_labels", "false_group_warning", "numeric_groups_pooled"):
        (study := read_study(CASES / f"{name}.yaml")).ranges({})
        warnings[name] = "".join(study.warnings.values())
    assert "(1000, 3000, 9000) are pooled" in warnings.pop("numeric_groups_pooled")
    assert not any(warnings.values())


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("nul_in_text", "nul_in_text.csv:2: it holds a NUL"),
        ("sheet_hint", "\n  sheet: Sheet1$"),
        ("sheet_hint_followed", "the time is given twice"),
        ("blocks_side_by_side", "\n  range: A2:B4  # 0 h\n  range: D2:E5  # 10 h$"),
    ],
)
def test_the_cases_that_are_refused(name, said):
    with pytest.raises(cellpop.CellpopError, match=said):
        cellpop.load_study(CASES / f"{name}.yaml").model()


ROWS = {"layout": "rows", "columns": BOTH}
GROUPED = [["dose", *TABLE[0]]]
GROUPED += [
    [dose if not t else "", t, a * k, b] for dose, k in ((0, 2), (10, 1)) for t, a, b in TABLE[1:]
]
BY_WELL = [["dose", "replicate", "time", "cells"], [0, 1, 0, 5], ["", 1, 12, 6], ["", 2, 6, 7]]
BY_WELL += [
    ["" if t or well == "B3" else 10, well, t, n]
    for well, own in WELLS.items()
    for t, n in zip(HOURS, own, strict=True)
]
SECONDS = {"scale": {"time": "1 / 3600"}}


@pytest.mark.parametrize("file", ["d.csv", "d.xlsx", "d.ods"])
@pytest.mark.parametrize(
    ("rows", "source"),
    [
        (tecan(), SECONDS),
        (tecan(turned=True), SECONDS),
        (tecan(second=True), SECONDS),
        (tecan(turned=True, second=True), SECONDS),
        (biotek(), {}),
        (biotek(results=True), {}),
        (incucyte(), {}),
        (TABLE[1:], {}),
        (incucyte(), {"columns": BOTH}),
        (list(zip(*TABLE[1:], strict=True)), {}),
        (TABLE, {"layout": "times_down"}),
        (
            [
                ["Group", "Well", *(f"{t} h" for t in HOURS)],
                *(["a", k, *v] for k, v in WELLS.items()),
            ],
            {},
        ),
        (
            [["time", "cells_1", "cells_2"], *TABLE[1:]],
            {"study": {"populations": {"cells": {"initial": 1}}}},
        ),
        (list(zip(["Well", *WELLS], *TABLE[1:], strict=True)), {}),
        (list(zip(*TABLE[1:], strict=True)), {"columns": ["time", "cells", "cells"]}),
        ([["time", "cells_1", "cells_2"], *TABLE[1:]], {}),
        ([["Day", *WELLS, "dead"], *([*row, 7] for row in TABLE[1:])], {}),
        ([*biotek()[:-2], ["", "0:00:00", 0, 0, 0]], {}),
        (list(zip(*TABLE, strict=True)), {"layout": "times_across"}),
    ],
)
def test_an_export_is_read_by_following_the_hints(read, file, rows, source):
    assert np.array(by_the_hints(read, file, rows, **source)) == pytest.approx(np.array(READINGS))
    assert not read.warnings


@pytest.mark.parametrize(
    ("rows", "source"),
    [
        (incucyte(), {"columns": {"time": 2, "cells": [3, 4]}}),
        ([["", *row] for row in incucyte()], {"columns": {"time": 3, "cells": [4, 5]}}),
        ([["Cycles", 4], *(["", *row] for row in zip(*TABLE, strict=True))], ROWS),
        (biotek(), {"columns": BOTH}),
        (tecan(), {"columns": BOTH} | SECONDS),
        (tecan(turned=True), {"columns": BOTH, "layout": "rows"} | SECONDS),
        (biotek(results=True), {"range": "$b$7:e11", "columns": {"time": 1, "cells": [3, 4]}}),
        (biotek(), {"range": "B7:E", "columns": BOTH}),
        (TABLE[1:], {"columns": {"time": 1, "cells": [2, 3]}}),
        ([["time", "Q", "Q"], *TABLE[1:]], {"columns": {"cells": ["Q #2", "Q #3"]}}),
        (
            [["time", "drug", "drug"], ["", "rep 1", "rep 2"], *TABLE[1:]],
            {"columns": {"cells": "drug"}},
        ),
        (GROUPED, {"columns": BOTH, "where": {"dose": 10}}),
        (BY_WELL, {"where": {"dose": 10}}),
        (
            [
                ["", *["drug"] * 4],
                ["Time", "R1", "R2", "Mean", "SD"],
                *([*r, 1, 2] for r in TABLE[1:]),
            ],
            {"columns": {"time": "Time", "cells": "drug"}},
        ),
        (
            [["Sample", *(f"Hour {t}" for t in HOURS)], *([k, *v] for k, v in WELLS.items())],
            {"layout": "rows", "columns": {"time": "Sample", **BOTH}},
        ),
        ([["", 1, 2], *TABLE[1:]], {"columns": {"time": 1, "cells": [2, 3]}}),
        ([["title"]] * 120 + TABLE, {"columns": BOTH}),
        (
            [*zip(["time", "#1", "#2"], *TABLE[1:], strict=True)],
            {"layout": "rows", "columns": {"cells": ["#1", "#2"]}},
        ),
    ],
)
@pytest.mark.parametrize("mark", [",", ";", "\t"])
def test_an_export_with_its_columns_given(read, rows, source, mark):
    assert np.array(read("d.txt", rows, mark, **source)) == pytest.approx(np.array(READINGS))
    assert not read.warnings


@pytest.mark.parametrize(
    ("above", "below", "values"),
    [
        (["drug"] * 3, ["Mean", "SD", "N"], [100]),
        (["drug"] * 3, ["R1", "Avg.", "%CV"], [5]),
        (["drug"] * 3, ["Rep 1", "Rep 2", "Mittelwert"], [5, 100]),
        (["drug"] * 3, ["Rep 1", "Rep2", "Rep 3*"], [3, 5, 100]),
        (["drug"] * 3, ["Blank", "A", "B"], [3, 5]),
        (["drug"] * 3, ["Mean OD", "B2", "C10"], [3, 5]),
        (["drug"] * 3, [1, 2, 3], [3, 5, 100]),
        (["drug", "", ""], ["R1", "R2", "Temperature"], [5, 100]),
    ],
)
def test_the_columns_under_a_groups_heading(read, above, below, values):
    rows = [["", *above], ["Day", *below], [1, 100, 5, 3], [2, 100, 5, 3]]
    found = read("d.xlsx", rows, columns={"time": "Day", "cells": "drug"})
    assert found == [(day, value) for day in (1, 2) for value in values]


def test_each_block_is_listed_and_its_line_chooses_it(read):
    rows = tecan(turned=True, second=True)
    second = by_the_hints(read, "d.xlsx", rows, choice=1, **SECONDS)
    assert sorted(value for _, value in second) == sorted(np.ravel(list(OTHER.values())))
    assert re.findall(r"range: .*", read.account) == [
        "range: A11:G15  # OD600",
        "range: A18:G22  # GFP",
    ]
    assert "2 columns after the last reading (6 to 7)" in read.account


def test_the_account_gives_every_line_that_is_left_out(read):
    rows = [["An assay"], *TABLE[:2], ["# fed"], TABLE[0], *TABLE[2:], [48], ["The end"]]
    assert read("d.csv", rows, columns=BOTH) == READINGS
    assert read.account.endswith(
        "left out: 1 line above the headings (1), 1 line as comments (4), "
        "1 line with the headings again (5), 2 lines after the last reading (9 to 10)"
    )


@pytest.mark.parametrize(
    "time",
    [
        lambda h: f"{h:02}:00:00.000",
        lambda h: f"{h // 24}.{h % 24:02}:00:00" if h >= 24 else f"{h}:00:00",
        lambda h: f"{h // 24} days {h % 24:02}:00:00",
        lambda h: f"{60 * h}min" if h == 12 else f"{3600 * h}s",
        lambda h: str(datetime.timedelta(hours=h)),
    ],
)
def test_elapsed_times_in_other_forms(read, time):
    assert read("d.csv", biotek(time), columns=BOTH) == READINGS


@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm:ss", "mm:ss"])
@pytest.mark.parametrize(("unit", "hour"), [("", 1), ("min", 60), ("days", 1 / 24), ("cycles", 1)])
def test_the_times_of_excel_in_the_studys_unit(read, tmp_path, form, unit, hour):
    hours, book = [0, 0.5, 24, 25, 1500], openpyxl.Workbook()
    book.active.append(["Time", "cells"])
    for row, own in enumerate(hours, 2):
        book.active.append([own / 24, 100])
        book.active.cell(row, 1).number_format = form
    book.save(tmp_path / "d.xlsx")
    times = [time for time, _ in read("d.xlsx", study={"units": {"time": unit}})]
    assert times == pytest.approx(np.multiply(hours, hour))
    assert ("time is in 'h'" in read.warnings) == (unit == "cycles")


def test_times_that_name_their_unit_keep_it_unless_the_study_has_one(read):
    rows = timed("Day 1", "Day 2")
    assert read("d.csv", rows) == [(1, 5), (2, 5)]
    assert read("d.csv", rows, study={"units": {"time": "h"}}) == [(24, 5), (48, 5)]


def test_elapsed_times_beside_decimal_commas(read):
    rows = [["time", "cells"], ["0:30:00", "0,125"], ["1:00:00", "1,250"]]
    assert read("d.csv", rows, ";") == [(0.5, 0.125), (1, 1.25)]


def timed(*times, heading="time"):
    return [[heading, "cells"], *([time, 5] for time in times)]


@pytest.mark.parametrize(
    ("rows", "source", "said"),
    [
        (timed("12:00:00", "23:00:00", "1:00:00"), {}, "whole days were lost"),
        (timed("0:30", "1:00"), {}, "read as hours and minutes"),
        ([*TABLE, [48, "OVER", 400]], {"columns": BOTH}, "from line 6 on, are over the instrument"),
        ([*TABLE, [48, 390]], {"columns": BOTH}, "line 6 stops short"),
        ([*TABLE, [], *TABLE[1:]], {"columns": BOTH}, "blocks are pooled"),
        ([["time", "A", "Hours", "B"], [1, 5, 2, 6]], {"columns": {"cells": "B"}}, "nearer"),
        (
            [["time", "A"], ["h", "SD"], [1, 5], [2, 6]],
            {"columns": {"cells": "A"}},
            "'SD' on line 2",
        ),
        ([["kind", "time", "cells"], ["a", 1, 5], ["", 2, 6]], {"where": {"kind": "a"}}, "have no"),
        (GROUPED, {"columns": BOTH}, r"groups \(0, 10\) are pooled"),
        ([*TABLE, [], *TABLE], {"columns": BOTH}, "blocks are pooled"),
        ([*TABLE[1:], ["GFP"], *TABLE[1:]], {"columns": ["time", "cells", "cells"]}, "are pooled"),
        ([["", "time", "m", "n"], [0, 1, 5, 6]], {"columns": {"cells": 3}}, "so 3 is 'm'"),
        ([["", "time", "m", "n"], ["", 1, 5, 6]], {"columns": {"cells": 2}}, "write 3 for 2"),
        ([["time", 1, 2], ["B2", 5, 6], ["time", 1, 3], ["B3", 5, 7]], ROWS, "lies nearer"),
        (
            [["time", "A", "", "Hours", "B"], [1, 5, "", 2, 6]],
            {"columns": {"cells": "B"}},
            "nearer",
        ),
        ([*TABLE, [48, "OVER", "OVER"]], {"columns": BOTH}, "2 reading.s., from line 6 on"),
        (incucyte(), {"columns": {"time": 2, "cells": 5}}, "seems to hold its errors"),
        ([["time", "n (A)"], [1, 5]], {"columns": {"cells": "n (B)"}}, r"so 'n \(A\)' is read"),
        ([["time", 0, 2], [1, 5, 6]], {"columns": {"cells": 2}}, 'write "2"'),
        ([["", "n", "time"], ["", 5, 1]], {"columns": {"cells": 1}}, "write 2 for 1"),
        ([["well", "time", "cells"], ["A", 1, 5], ["#B3", 1, 6]], {}, "'#B3', is read as data"),
        ([["well", "time", "cells"], ["A", 1, 5], ["# B", 1, 6]], {}, "left out as a comment"),
    ],
)
def test_a_doubtful_export_gets_a_warning(read, rows, source, said):
    read("d.csv", rows, **source)
    assert re.search(said, read.warnings)


@pytest.mark.parametrize(
    ("rows", "source", "said"),
    [
        (timed("30:00", "1:00:00"), {}, "d.csv:2: .*'30:00' is written otherwise than '1:00:00'"),
        (timed("0:30:00", 2), {}, "d.csv:3: .*'2' is written otherwise"),
        (timed("2020-01-02 10:00:00"), {}, "give the time that has elapsed"),
        ([[0, "5*"], [1, 6]], {"columns": {"time": 1, "cells": 2}}, "d.csv:1: .*'5.' is not"),
        ([["time", "cells"], [1, "2,920.5"]], {}, "write it without grouping"),
        (TABLE, {"range": "E8:A6"}, "the range 'E8:A6' should give its first and its last cell"),
        (TABLE, {"range": "A20:C30"}, "the range A20:C30 is empty"),
        ([["time", "n (A)", "n (B)"], [1, 2, 3]], {"columns": {"cells": "n"}}, "two columns"),
        ([["time", "x", "density"], [1, 2, 3]], {}, "places, but the study has no 'domain'"),
        ([*TABLE[:2], [12, 141], *TABLE[3:]], {"columns": BOTH}, "d.csv:3: 2 values under 3"),
    ],
)
def test_what_cannot_be_read(read, rows, source, said):
    with pytest.raises(cellpop.CellpopError, match=said):
        read("d.csv", rows, **source)


LINE = {"domain": {"x": [0, 20], "spacing": 10}}
LONG = [[t, x, 1 + t + x] for t in (1, 2) for x in (0, 10, 20)]
WIDE = [["", 1, 2], *([x, 2 + x, 3 + x] for x in (0, 10, 20))]
GROUPS = [[*row, group] for group in ("Dose: 0, washed", "drug") for row in LONG]


@pytest.mark.parametrize(
    "rows",
    [
        [["Day", "Position (um)", "Cells / area"], *LONG],
        [["time", "x", "a"], *LONG],
        [["time", "x", "density", "Kind: a"], *GROUPS],
        [*WIDE, *WIDE],
        [*zip(["Day", "Position", "Cells"], *LONG, strict=True)],
    ],
)
def test_the_hints_for_profiles_lead_to_their_values(read, rows):
    assert by_the_hints(read, "d.csv", rows, study=LINE) == [(t, n) for t, _, n in LONG]


def test_the_hints_for_sheets_lead_to_their_values(read, tmp_path):
    write_workbook(tmp_path / "d.xlsx", {"Day 1": [["cells"], [5]], "Day 2": [["cells"], [7]]})
    assert by_the_hints(read, "d.xlsx") == [(1, 5), (2, 7)]
    write_workbook(tmp_path / "d.xlsx", {"Plate 1": TABLE, "Plate 2": TABLE[:2]})
    assert by_the_hints(read, "d.xlsx") == READINGS


def test_a_condition_names_its_column(tmp_path):
    (tmp_path / "d.csv").write_text(joined(TABLE, ","))
    source = {"file": str(tmp_path / "d.csv"), "columns": {"cells": "{condition}"}}
    keys = {"conditions": dict.fromkeys(WELLS), "observations": source}
    study = cellpop.load_study(keys | {"populations": {"a": {"initial": 1}}})
    assert {name: seen.density.tolist() for name, seen in study.observations} == WELLS


MATRIX, COUNTS = np.array(TABLE[1:]), np.array(list(WELLS.values()))


@pytest.mark.parametrize("kind", ["npz", "mat"])
@pytest.mark.parametrize(
    ("arrays", "source"),
    [
        ({"data": MATRIX, "note": "by us", "dose": 5}, {}),
        ({"data": MATRIX.T.astype("f4")}, {"layout": "rows"}),
        ({"data": MATRIX, "other": np.ones((2, 9))}, {}),
        ({"time": HOURS, **WELLS}, {}),
        ({"t": HOURS, "n": COUNTS}, {}),
        ({"t": HOURS, "n": COUNTS.T}, {"columns": {"cells": ["n_1", "n_2"]}}),
    ],
)
def test_arrays(read, tmp_path, kind, arrays, source):
    path = tmp_path / f"d.{kind}"
    savemat(path, arrays, do_compression=True) if kind == "mat" else np.savez(path, **arrays)
    assert by_the_hints(read, path.name, **source) == READINGS
    assert ("the variable 'note'" in read.account) == ("note" in arrays)


@pytest.mark.parametrize("turned", [False, True])
def test_a_matrix_with_a_vector_for_each_side(read, tmp_path, turned):
    density = np.reshape([n for _, _, n in LONG], (2, 3))
    savemat(
        tmp_path / "d.mat",
        {"x": [0, 10, 20], "t": [1, 2], "density": density.T if turned else density},
    )
    assert read("d.mat", study=LINE) == [(t, n) for t, _, n in LONG]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("file", ["d.npy", "d.npz", "d.pkl", "plain.npy"])
def test_a_pickle_is_refused_and_never_loaded(read, tmp_path, file):
    array = np.array([Trap(tmp_path / "loaded")] * 2)
    np.save(tmp_path / "d.npy", array)
    np.savez(tmp_path / "d.npz", time=[1, 2], cells=array)
    for name in ("d.pkl", "plain.npy"):
        (tmp_path / name).write_bytes(pickle.dumps(array))
    with pytest.raises(cellpop.CellpopError, match="a pickle"):
        read(file)
    assert not (tmp_path / "loaded").exists()


def test_arrays_that_cannot_be_read(read, tmp_path, monkeypatch):
    np.save(tmp_path / "cube.npy", np.ones((2, 2, 2)))
    np.savez_compressed(tmp_path / "large.npz", np.zeros((100, 2)))
    savemat(tmp_path / "complex.mat", {"a": MATRIX * 1j})
    (tmp_path / "cut.npy").write_bytes((CASES / "array.npy").read_bytes()[:-8])
    monkeypatch.setattr(_limits, "WORKBOOK_CELLS", 100)
    causes = {"cube.npy": "one or two dimensions", "large.npz": "over the limit of 100"}
    for file, said in (causes | {"complex.mat": "complex", "cut.npy": "damaged"}).items():
        with pytest.raises(cellpop.CellpopError, match=f"{file}: .*{said}"):
            read(file, columns=["time", "cells"])


def test_the_first_label_of_a_turned_table_may_be_written_as_a_comment(read):
    rows = [["", "# time", 1, 2], ["", "a", 58, 553]]
    assert read("d.csv", rows, layout="rows") == [(1, 58), (2, 553)]


def test_a_footer_of_statistics_is_refused_with_a_way_to_leave_it_out(read):
    rows = [["time", "cells"], [1, 10], [2, 30], ["Mean", 20]]
    with pytest.raises(cellpop.CellpopError, match=r"d.csv:4: .*'Mean'.*'range'"):
        read("d.csv", rows)
    assert read("d.csv", rows, range="A1:B3") == [(1, 10), (2, 30)]


@pytest.mark.parametrize(
    "below",
    [
        ["Ave", "Dev", "n", "x"],
        ["0 nM", "1 nM", "10 nM", "100 nM"],
        ["Live", "Dead", "Total", "SD"],
        ["ctrl", "ctrl", "dose", "dose"],
    ],
)
def test_unlike_columns_under_one_heading_are_not_pooled(read, below):
    rows = [["", *["HeLa"] * 4], ["Day", *below]]
    rows += [[1, 10, 20, 30, 40], [2, 11, 21, 31, 41]]
    with pytest.raises(cellpop.CellpopError, match=r"'HeLa' heads the columns 2 .* their numbers"):
        read("d.xlsx", rows, columns={"time": "Day", "cells": "HeLa"})
    found = read("d.xlsx", columns={"time": 1, "cells": [4, 5]})
    assert found == [(1, 30), (1, 40), (2, 31), (2, 41)]


def test_a_groups_heading_gives_its_deviations_too(read):
    rows = [["Day", *["drug"] * 3], ["", "Mean", "SD", "N"], [1, 100, 5, 3], [2, 200, 7, 3]]
    found = read("d.xlsx", rows, columns={"time": "Day", "cells": "drug", "sd": "drug"})
    assert (found, read.sd) == ([(1, 100), (2, 200)], [5, 7])
    assert "cells from 'drug #2 (Mean)'; sd from 'drug #3 (SD)'" in read.account


@pytest.mark.parametrize(
    ("headings", "columns", "sd", "warning"),
    [
        (["cells_1", "cells_2", "sd_1", "sd_2"], {}, [30, 40], ""),
        (["cells_1", "cells_2", "sd_1", "sd_2"], {"cells": ["cells_1", "cells_2"]}, [30, 40], ""),
        (["cells_1", "cells_2", "sd_1", "n"], {}, None, "not plain whose"),
        (["control", "SD", "drug", "SD.1"], {"cells": "drug"}, [40], ""),
        (["control", "SD", "drug", "SD"], {"cells": "drug"}, [40], ""),
        (["control", "SD", "drug", "n"], {"cells": "drug"}, [20], "though it follows 'control'"),
        (["control", "drug", "SD", "SD"], {"cells": "drug"}, None, "not plain whose"),
        (["control", "n", "drug", "SD"], {"cells": "drug"}, [40], ""),
    ],
)
def test_deviations_go_only_with_their_own_values(read, headings, columns, sd, warning):
    read("d.csv", [["time", *headings], [1, 10, 20, 30, 40]], columns=columns)
    assert read.sd == sd
    assert warning in read.warnings if warning else not read.warnings


def test_replicates_with_no_heading_are_pointed_out(read):
    rows = [["time", "control", "blank", "drug", ""], [1, 10, 20, 30, 40], [2, 11, 21, 31, 41]]
    assert read("d.xlsx", rows, columns={"cells": "drug"}) == [(1, 30), (2, 31)]
    assert "column 5, after 'drug', are not read" in read.warnings
    with pytest.raises(cellpop.CellpopError, match="repeat or merge its heading"):
        read("d.csv", rows, columns={"cells": "drug"})
    rows[0][-1] = "drug"
    for file in ("d.xlsx", "d.csv"):
        found = read(file, rows, columns={"cells": "drug"})
        assert found == [(1, 30), (1, 40), (2, 31), (2, 41)]


@pytest.mark.parametrize("every", [6, 12, 18])
def test_clock_times_that_lost_their_days_get_a_warning_at_any_interval(read, every):
    read("d.csv", [["time", "cells"], *([f"{every * i % 24}:00:00", i + 1] for i in range(6))])
    assert "whole days were lost" in read.warnings


def test_days_and_hours_as_an_imager_names_its_scans(read):
    rows = [["time", "cells"], ["0d12h00m", 1], ["1d 12h", 2], ["2d00h30m", 3]]
    assert read("d.csv", rows) == [(12, 1), (36, 2), (48.5, 3)]


def test_the_hint_for_wells_down_and_times_across(read):
    rows = [["Well", 0, 12], *([f"A{i}", i, 10 * i] for i in range(1, 5))]
    found = by_the_hints(read, "d.csv", rows)
    assert found == [(time, i * factor) for time, factor in ((0, 1), (12, 10)) for i in range(1, 5)]


def test_a_square_matrix_beside_the_times_is_refused(read, tmp_path):
    np.savez(tmp_path / "d.npz", time=[1, 2], cells=[[1, 2], [3, 4]])
    with pytest.raises(cellpop.CellpopError, match="'cells' is square"):
        read("d.npz")


@pytest.mark.parametrize("file", ["d.csv", "d.xlsx"])
def test_groups_whose_headings_are_not_merged(read, file):
    rows = [["Time (h)", "control", "", "", "drug", "", ""], [1, *range(6)], [2, *range(10, 16)]]
    assert [value for _, value in by_the_hints(read, file, rows)] == [0, 1, 2, 10, 11, 12]
    assert [value for _, value in read(file, columns={"cells": "drug"})] == [3, 4, 5, 13, 14, 15]
    assert not read.warnings
    rows.insert(1, ["", *["Mean", "SD", "N"] * 2])
    assert read(file, rows, columns={"time": 1, "cells": "drug", "sd": "drug"}) == [(1, 3), (2, 13)]
    assert read.sd == [4, 14]
    rows[0][0], rows[1][0] = rows[1][0], rows[0][0]
    assert read(file, rows, columns={"time": 1, "cells": "drug"}) == [(1, 3), (2, 13)]


def test_an_odd_column_under_a_groups_heading_is_left_out_with_a_warning(read):
    rows = [["Day", *["drug"] * 3], ["", "R1", "R2", "repeat"], [1, 10, 20, 30]]
    assert read("d.xlsx", rows, columns={"time": "Day", "cells": "drug"}) == [(1, 10), (1, 20)]
    assert "'repeat' is not read" in read.warnings


def test_the_hint_for_a_table_of_statistics_reads_the_mean(read):
    rows = [["Time (h)", "Mean", "SD", "N"], [1, 100, 5, 3], [2, 200, 7, 3]]
    assert (by_the_hints(read, "d.csv", rows), read.sd) == ([(1, 100), (2, 200)], [5, 7])
    with pytest.raises(cellpop.CellpopError, match="both the values and their 'sd'"):
        read("d.csv", columns={"cells": "Mean", "sd": "Mean"})


def test_times_of_day_get_a_warning_and_labelled_replicates_none(read):
    rows = [["time", "cells"], ["9:00:00", 1], ["17:00:00", 2], ["9:30:00", 3]]
    read("d.csv", rows)
    assert "whole days were lost" in read.warnings
    read("d.csv", [[*row, label] for row, label in zip(rows, ["replicate", *"aab"], strict=True)])
    assert "whole days were lost" not in read.warnings


@pytest.mark.parametrize(("column", "warns"), [("{condition}", False), (2, True)])
def test_conditions_that_read_the_same_column_get_a_warning(tmp_path, column, warns):
    (tmp_path / "d.csv").write_text(joined(TABLE, ","))
    source = {"file": str(tmp_path / "d.csv"), "columns": {"cells": column}}
    keys = {"conditions": dict.fromkeys(WELLS), "observations": source}
    study = cellpop.load_study(keys | {"populations": {"a": {"initial": 1}}})
    list(study.checked(study.points))
    assert ("read the same values" in "".join(study.warnings.values())) == warns


def test_cycle_numbers_in_place_of_readings_get_a_warning(read):
    """As in an export with a block for each well, whose name heads the row of cycles."""
    rows = [["A1", 1, 2, 3, 4], ["Time [s]", 0, 60, 120, 180], ["Mean", 0.1, 0.2, 0.3, 0.4]]
    read("d.csv", rows, layout="rows", columns={"cells": "A1"})
    assert "numbers of cycles" in read.warnings
    assert read("d.csv", layout="rows", columns={"cells": "Mean"})[-1] == (180, 0.4)
    assert not read.warnings


@pytest.mark.parametrize("doses", [[0.1, 1, 10], [1, 10, 100], [0, 5, 10]])
def test_numeric_doses_under_a_heading_are_not_replicates(read, doses):
    rows = [["Time", *["drug"] * 3], ["Time", *doses], [1, 10, 20, 30], [2, 11, 21, 31]]
    with pytest.raises(cellpop.CellpopError, match="not plainly its cells"):
        read("d.xlsx", rows, columns={"cells": "drug"})


def test_a_sample_size_among_replicates_gets_a_warning(read):
    rows = [
        ["time", "a", "", "", "b", "", ""],
        *([t, *[10 * t, t / 2, 3] * 2] for t in range(1, 5)),
    ]
    read("d.csv", rows, columns={"cells": "b"})
    assert "is 3 throughout" in read.warnings
    assert read("d.csv", columns={"cells": [5, 6]})[:2] == [(1, 0.5), (1, 10)]


def test_a_second_block_of_deviations_that_is_not_there_gets_a_warning(read):
    rows = [["x", "1 h", "SD", "2 h", "SD"], *([x, 1, 0.1, 2, 0.2] for x in range(3))]
    domain = {"domain": {"x": [0, 2], "spacing": 1}}
    read("d.csv", rows, study=domain, layout="times_across", second_block="sd")
    assert "no deviations are read" in read.warnings


def test_the_columns_of_a_last_group_can_be_chosen_by_number(read):
    rows = [["time", "a", "", "", "b", "", ""], [1, 10, 1, 3, 20, 2, 3], [2, 30, 3, 3, 40, 4, 3]]
    assert read("d.csv", rows, columns={"cells": 5, "sd": 6}) == [(1, 20), (2, 40)]
    assert read.sd == [2, 4]
    assert read("d.csv", columns={"cells": 2, "sd": 3}) == [(1, 10), (2, 30)]


def test_the_hint_for_several_columns_of_deviations(read):
    rows = [["time", "control", "SD", "drug", "SD"], [1, 10, 1, 20, 2]]
    with pytest.raises(cellpop.CellpopError, match="leave 'sd' out"):
        read("d.csv", rows, columns={"cells": "drug", "sd": "SD"})
    assert (read("d.csv", columns={"cells": "drug"}), read.sd) == ([(1, 20)], [2])
