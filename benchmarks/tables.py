"""How the time and the memory of reading a data file grow with its rows."""

import tempfile
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import cellpop
from benchmarks.common import fastest, verdict
from cellpop._data.tables.cells import joined

_FEW = 5000
_WELLS = ["A1", "A2", "A3"]
_Source = dict[str, Any]


def _rows(count: int) -> list[list[Any]]:
    readings = np.random.default_rng(0).uniform(1, 9, (count, 6)).round(4).tolist()
    return [[time, *row] for time, row in enumerate(readings)]


def _write(path: Path, rows: list[list[Any]]) -> None:
    path.write_text(joined([list(map(str, row)) for row in rows], ","), encoding="utf-8")


def _imager(path: Path, count: int) -> _Source:
    header = ["Elapsed", *_WELLS, *(f"{well} (Std Err)" for well in _WELLS)]
    _write(path, [["Vessel Name: plate"], [], header, *_rows(count)])
    return {"columns": {"time": "Elapsed", "cells": _WELLS}}


def _clock(path: Path, count: int) -> _Source:
    block = [["Time", *_WELLS], *([f"{t}:30:00", *row[:3]] for t, *row in _rows(count))]
    _write(path, [*block, [], *block])
    return {"range": f"A1:D{count + 1}", "columns": {"cells": _WELLS}}


def _wells_in_rows(path: Path, count: int) -> _Source:
    wells = [f"W{number}" for number in range(count)]
    _write(
        path,
        [["Time", *range(6)], *([w, *r[1:]] for w, r in zip(wells, _rows(count), strict=True))],
    )
    return {"layout": "rows", "columns": {"cells": wells[::10]}}


def _groups(path: Path, count: int) -> _Source:
    rows = ([i // 20, f"#{i % 10}", "ab"[i // 10 % 2], row[0]] for i, *row in _rows(count))
    _write(path, [["replicate", "time", "kind", "cells"], *([r[1], r[0], *r[2:]] for r in rows)])
    return {"where": {"kind": "a"}}


def _wide(path: Path, count: int) -> _Source:
    _write(path, [["x", *range(1, 7)], *([x / count, *row] for x, *row in _rows(count))])
    return {"layout": "times_across"}


def _array(path: Path, count: int) -> _Source:
    np.save(path.with_suffix(".npy"), np.array(_rows(count))[:, :4])
    return {"file": str(path.with_suffix(".npy")), "columns": ["time", *["cells"] * 3]}


_LAYOUTS: dict[str, Callable[[Path, int], _Source]] = {
    "an imager's columns": _imager,
    "a range of elapsed times": _clock,
    "a row for each well": _wells_in_rows,
    "a long table with where": _groups,
    "a wide table": _wide,
    "an array": _array,
}


def _cost(write: Callable[[Path, int], _Source], count: int) -> tuple[float, int]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        keys = {
            "populations": {"a": {"initial": 1}},
            "observations": {"file": str(path)} | write(path, count),
        }
        keys |= {"domain": {"x": [0, 1], "spacing": 0.5}} if write is _wide else {}

        def read() -> None:
            cellpop.load_study(keys).account()

        seconds = fastest(read)
        tracemalloc.start()
        read()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak


def main() -> None:
    for name, write in _LAYOUTS.items():
        few, many = _cost(write, _FEW), _cost(write, 10 * _FEW)
        print(f"{name}: {10 * _FEW:,} rows take {many[0]:.1f} s and {many[1] / 1e6:.0f} MB")
        verdict("  time, over a tenth of the rows", many[0] / few[0], most=13)
        verdict("  memory, likewise", many[1] / few[1], most=13)
