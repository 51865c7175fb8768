"""Tables that could be misread: each gives the right value, or a warning, and no false alarm."""

import numpy as np
import pytest
from support import CELLS

import cellpop

BODY = "0,0,1\n0,1,2\n0,2,4\n12,0,9\n12,1,9\n12,2,9\n"
CLEAN = "time,x,density\n" + BODY
UNITS = {"length": "µm", "time": "h", "density": "cells/µm²"}


def wells(extra="", cell=lambda well, time, x: "", **times):
    """The nth well has density 10 n + its image's number, everywhere."""
    rows = [
        f"{time},{x},{well},{10 * n + image},{cell(well, time, x)}\n"
        for n, (well, own) in enumerate(times.items(), 1)
        for image, time in enumerate(own)
        for x in range(3)
    ]
    return f"time,x,replicate,density,{extra}\n" + "".join(rows)


@pytest.mark.parametrize(
    ("times", "source", "start", "compared", "warning"),
    [
        ({"A": [0, 12], "B": [0.1, 12.1]}, {}, 15, [12], "A at 0, B at 0.1"),
        ({"A": [0, 12], "B": [0.1, 12]}, {}, 15, [11.9, 12], "different times"),
        ({"A": [0, 12], "B": [0, 12.1]}, {}, 15, [12, 12.1], ""),
        ({"A": [0, 12, 24], "B": [2, 14, 26]}, {}, 15, [12, 24], "different times"),
        ({"A": [0, 1, 12], "B": [0.6, 1.6, 12.6]}, {}, 15, [1, 12], "different times"),
        ({"A": [0, 12, 24], "B": [0.1, 12.1, 24.1]}, {"time": 12}, 16, [12], "B at 12.1"),
        ({"A": [0, 12, 24], "B": [0.1, 12.1, 24.1]}, {"time": 12.1}, 16, [12], "A at 12,"),
        ({"A": [0, 12, 24], "B": [12.1, 24]}, {}, 10, [12, 12.1, 24], "leaves out"),
        ({"A": [0, 12, 96], "B": [11.9, 96]}, {}, 10, [11.9, 12, 96], "leaves out"),
        ({"A": [0], "B": [12], "C": [24]}, {}, 10, [12, 24], ""),
        ({"A": [0], "B": [1], "C": [2], "D": [48]}, {}, 10, [1, 2, 48], "leaves out"),
        ({"A": [0], "B": [0.1], "C": [24]}, {}, 15, [24], "different times"),
    ],
)
def test_wells_imaged_at_different_times(loaded, times, source, start, compared, warning):
    values, warnings, study = loaded(wells(**times), source=source, observations="data.csv")
    seen = study.observations[0][1]
    assert values == [start] * 3
    assert np.unique(seen.time[seen.compared]).tolist() == compared
    assert warning in warnings if warning else not warnings


def test_staggered_wells_in_a_file_that_holds_only_the_start(loaded):
    values, warnings, _ = loaded(wells(A=[0], B=[0.1]), time={"save": [24]})
    assert values == [15] * 3
    assert "different times" in warnings


def test_staggered_wells_that_are_not_labelled(loaded):
    content = wells(A=[0, 12], B=[0.1, 12.1]).replace(",A,", ",").replace(",B,", ",")
    assert "bunches of 2" in loaded(content.replace("replicate,", ""))[1]


def labelled(*rows):
    lines = [f"{x},{label},{well},{value}\n" for label, well, value in rows for x in range(3)]
    return "x,population,replicate,density\n" + "".join(lines)


@pytest.mark.parametrize(
    ("label", "well", "start", "warning"),
    [
        ("CELLS", 2, 2, ""),
        ("Cells", 1, 2, "read as one population"),
        ("cels", 2, 1, "marked 'cels' are left out"),
        ("", 2, 1, "with no population are left out"),
        ("cells2", 1, 1, ""),
    ],
)
def test_the_spelling_of_a_population(loaded, label, well, start, warning):
    values, warnings, _ = loaded(labelled(("cells", 1, 1), (label, well, 3)))
    assert values == [start] * 3
    assert warning in warnings if warning else not warnings


def test_populations_that_differ_only_in_case_stay_apart(loaded):
    both = {name: CELLS | {"initial": {"file": "data.csv"}} for name in "aA"}
    assert loaded(labelled(("a", 1, 1), ("A", 1, 3)), populations=both)[:2] == ([1] * 3, "")


def test_one_density_for_two_populations(loaded):
    def warnings(**second):
        sources = {"a": {"file": "data.csv"}, "b": {"file": "./data.csv"} | second}
        return loaded(CLEAN, populations={k: CELLS | {"initial": v} for k, v in sources.items()})[1]

    assert "'a' and 'b' each get the whole density" in warnings()
    assert not warnings(time=12)
    assert "names no populations" in warnings(time=12, population="red")


@pytest.mark.parametrize(
    ("name", "cell", "warns"),
    [
        ("line", lambda well, time, x: "PC3" if well in "AB" else "LNCaP", True),
        ("dose", lambda well, time, x: 10 * (well == "D"), True),
        ("drug", lambda well, time, x: "taxol" * (well == "D"), True),
        ("medium", lambda well, time, x: "old" if time < 20 else "new", True),
        ("side", lambda well, time, x: "left" if x < 1 else "right", True),
        ("notes", lambda well, time, x: "bubble" * (well == "D"), False),
        ("flag", lambda well, time, x: "blurred" * (well == "D" and time == 12), False),
        ("focus", lambda well, time, x: "poor" if (well, x) == ("A", 1) else "ok", False),
        ("sd", lambda well, time, x: (ord(well) + x + time) % 5, False),
        ("frame", lambda well, time, x: time // 12, False),
        ("taken", lambda well, time, x: f"2024-05-0{1 + time // 24}", False),
        ("image", lambda well, time, x: f"{well}{time}.tif", False),
        ("well", lambda well, time, x: f"{well}1", False),
        ("operator", lambda well, time, x: "Kim", False),
    ],
)
def test_a_column_that_is_not_read(loaded, name, cell, warns):
    content = wells(name, cell, **dict.fromkeys("ABCD", (0, 12, 24)))
    warnings = loaded(content, observations="data.csv")[1]
    assert warnings.count(f"the column '{name}' is not read") == warns


def test_repeated_places_name_the_column_that_differs(loaded):
    with pytest.raises(cellpop.CellpopError, match=r"data.csv:3: .*differ in 'drug'"):
        loaded("x,drug,density\n0,yes,1\n0,no,2\n")


@pytest.mark.parametrize(
    "layout", ["time ({}),x [{}],density ({})\n", "time,x,density\n{},{},{}\n"]
)
@pytest.mark.parametrize(
    ("units", "warning"),
    [
        (("hr", "um", "cells/um2"), ""),
        (("Hours", "microns", "cells per µm^2"), ""),
        (("hrs", "μm", "µm⁻²"), ""),
        (("h post scratch", "micrometres", "1/um**2"), ""),
        (("h", "µm", "mean"), ""),
        (("min", "um", "#/um2"), "time is in 'min', but units.time is 'h'"),
        (("s", "um", "cells um-2"), "time is in 's'"),
        (("frames", "um", "cells/um2"), "time is in 'frames'"),
        (("h", "mm", "cells/um2"), "x is in 'mm', but units.length is 'µm'"),
        (("h", "px", "cells/um2"), "x is in 'px'"),
        (("h", "um", "cells/mm²"), "density is in 'cells/mm²', but units.density is 'cells/µm²'"),
        (("h", "um", "10^-3 cells/um2"), "density is in"),
        (("h", "um", "cells/um"), "density is in"),
        (("h", "um", "%"), "density is in"),
    ],
)
def test_units_are_set_against_the_study(loaded, layout, units, warning):
    values, warnings, _ = loaded(layout.format(*units) + BODY, units=UNITS)
    assert values == [1, 2, 4]
    assert warning in warnings
    assert len(warnings.splitlines()) == bool(warning)


@pytest.mark.parametrize(
    "content",
    [
        "time_d,x_um,density\n" + BODY,
        "t (days),x,density\n" + BODY,
        "# time,x,density\n# d,um,-\n" + BODY,
        "time,x,density\n[d],,\n" + BODY,
        "time,x,density,time_unit\n" + BODY.replace("\n", ",d\n"),
    ],
)
def test_other_places_for_a_unit(loaded, content):
    assert "but units.time is 'h'" in loaded(content, units=UNITS)[1]


def test_files_are_set_against_each_other_where_the_study_has_no_units(tmp_path, loaded):
    (tmp_path / "later.csv").write_text("time (d),x,density\n1,0,1\n")
    warnings = loaded(CLEAN.replace("time", "time (h)"), observations="later.csv")[1]
    assert "later.csv: time is in 'd', but /data.csv gives time in 'h'" in warnings


@pytest.mark.parametrize(
    "content",
    [
        "T,X,Density\n" + BODY,
        "time,x,density\n-,-,\n" + BODY,
        "# x and density of well B2\n# t, x, density\n" + BODY,
        "# time x density\n" + BODY,
        "# time,x,density\n" + BODY.replace(",", " "),
        "% time (h)  x (um)  density\n" + BODY.replace(",", "   "),
        "#time\tx\tdensity\n" + BODY.replace(",", "\t"),
        "t,x,density\n" + BODY + "#24,0,9\n",
        "time,x,density,count,cells\n" + BODY.replace("\n", ",1,lost\n"),
        "# well,time,x,density\n" + "".join(f"cells,{row}\n" for row in BODY.split()),
        "# x,time,density\n" + CLEAN,
        "time,x,density,t\n" + BODY.replace("\n", ",7\n"),
    ],
)
def test_headings(loaded, content):
    values, warnings, study = loaded(content, observations="data.csv", units=UNITS)
    assert (values, warnings) == ([1, 2, 4], "")
    assert study.observations[0][1].time.tolist() == [0, 0, 0, 12, 12, 12]


def test_a_temperature_is_not_a_time(tmp_path, loaded):
    (tmp_path / "later.csv").write_text("time,x,density\n12,0,1\n")
    study = loaded("x,T,density\n0,37,1\n1,37,1\n2,37,1\n", observations="later.csv")[2]
    assert study.observations[0][1].time.tolist() == [12]


def test_a_damaged_first_row_is_not_taken_for_units(loaded):
    with pytest.raises(cellpop.CellpopError, match=r"data.csv:2: column time: 'h' is not"):
        loaded(CLEAN.replace("0,0,1", "h,0,1"))


def test_negative_noise_is_averaged_before_it_is_clipped(loaded):
    content = "time,x,replicate,density\n0,0,a,-.25\n0,0,b,.75\n0,1,a,-.25\n0,2,a,4\n1,0,a,-.5\n"
    values, warnings, study = loaded(content, observations="data.csv")
    assert values == [0.25, 0, 4]
    assert study.observations[0][1].density[-1] == -0.5
    assert warnings.count("data.csv:6: 3 negative value(s), down to -0.5") == 1
