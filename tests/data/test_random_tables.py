"""Random tables in random layouts: every cell that was written is either used or reported."""

import math
import re
import tempfile
from pathlib import Path

from hypothesis import given, settings
from hypothesis import strategies as st
from sheets import write_workbook

from cellpop._config.schema import DataFile
from cellpop._data.read import read_measurements
from cellpop._data.tables.blocks import Block
from cellpop._data.tables.cells import joined
from cellpop._data.tables.sources import Setting

HEADINGS = ["A1", "A1 (Std Err)", "B2, Image 1", "n (dish 1)", "n (dish 2)", "#7", "10 µM", "Área"]
NOTES = ["Plate 1", "Operator: Kim", "# exported", "End of run"]
MIXED = Setting(("x",), 0, ("a",), (0, 0))
READING = st.one_of(st.integers(1, 99_999).map(lambda n: n / 100), st.just(""))


@st.composite
def tables(draw):
    """The rows of a file, the keys that read it, and what they should read and leave."""
    headings = draw(st.lists(st.sampled_from(HEADINGS), min_size=1, max_size=5, unique=True))
    hours = sorted(draw(st.lists(st.integers(0, 99), min_size=2, max_size=6, unique=True)))
    # The first and the last readings are there, so that the others can be gaps.
    between = st.lists(READING, min_size=len(hours) - 2, max_size=len(hours) - 2)
    values = {name: [i + 0.5, *draw(between), i + 9] for i, name in enumerate(headings)}
    wells = draw(st.lists(st.sampled_from(headings), min_size=1, unique=True))
    clock = draw(st.booleans())
    columns = {"Elapsed": [f"{t}:00:00" if clock else t for t in hours], **values}
    order = draw(st.permutations(list(columns)))
    if order[0] == "#7":  # a first heading with a # would make the line a comment
        order = order[1:] + order[:1]
    block = [[name, *columns[name]] for name in order]
    turned, ranged = draw(st.booleans()), draw(st.booleans())
    block = block if turned else [list(row) for row in zip(*block, strict=True)]
    margin = draw(st.integers(0, 2))
    above = [[note] for note in draw(st.lists(st.sampled_from(NOTES), max_size=3))]
    below = [[note] for note in draw(st.lists(st.sampled_from(NOTES), max_size=2))]
    if ranged:  # then anything may stand around it
        above += [[1, 2, 3], []] * draw(st.integers(0, 1))
        below += [[], *block] * draw(st.integers(0, 1))
    rows = [*above, *([""] * margin + row for row in block), *below]
    own = range(len(above) + 1, len(above) + len(block) + 1)
    keys = {"layout": "rows"} if turned else {}
    if ranged:
        keys["range"] = str(Block(own[0], own[-1], margin, margin + len(block[0]) - 1))
    first = 1 if ranged or turned else 1 + margin
    choose = (lambda name: first + order.index(name)) if draw(st.booleans()) else str
    keys["columns"] = {"time": choose("Elapsed"), "cells": list(map(choose, wells))}
    read = [(t, n) for name in wells for t, n in zip(hours, values[name], strict=True)]
    others = {line for line, cells in enumerate(rows, 1) if cells and line not in own}
    return rows, keys, read, set(headings) - set(wells), others


@settings(max_examples=300)
@given(tables(), st.sampled_from([",", ";", "\t", "|", ".xlsx", ".ods"]))
def test_what_was_written_is_read_or_reported(table, kind):
    rows, keys, expected, unread, other_lines = table
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"d{kind if '.' in kind else '.txt'}")
        if "." in kind:
            write_workbook(path, {"S": [[None if c == "" else c for c in row] for row in rows]})
        else:
            comma = [[str(c).replace(".", ",") for c in row] for row in rows]
            path.write_text(joined(comma if kind == ";" else rows, kind), encoding="utf-8")
        data = read_measurements(Path(folder), DataFile(file=path.name, **keys), MIXED)
    values = ["" if math.isnan(value) else value for value in data.density.tolist()]
    assert list(zip(data.time.tolist(), values, strict=True)) == expected
    said = "; ".join(data.left_out)
    assert set(re.findall(r"'(.*?)'", said)) == unread
    spans = [
        span for one in re.findall(r"lines? [^;(]*\((.*?)\)", said) for span in one.split(", ")
    ]
    ends = [list(map(int, span.split(" to "))) for span in spans]
    assert {line for own in ends for line in range(own[0], own[-1] + 1)} == other_lines
