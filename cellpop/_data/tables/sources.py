"""Finding the files and sheets that one source of data names, as in `day{time}.csv`."""

import glob
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from cellpop import _limits
from cellpop._config.schema import DataFile
from cellpop._data.tables import arrays
from cellpop._data.tables.workbook import SUFFIXES, read_sheets
from cellpop._data.units import seconds_in
from cellpop._errors import CellpopError, suggestion
from cellpop._formatting import listed, quoted
from cellpop._text import read_text

_NUMBER = r"-?\d+(?:[.,]\d+)?"
_SLOTS = {"{time}": _NUMBER, "{replicate}": r"[^/]+?", "{population}": r"[^/]+?"}
_SLOT = re.compile(f"({'|'.join(_SLOTS)})")


class Part(NamedTuple):
    """One file, sheet or array of a source, as the text of a table."""

    name: Path  # for messages, with any sheet
    text: str
    labels: dict[str, str]  # what its name says of all its rows
    left_out: list[str]  # the other sheets or variables of its file, and what is not in its range
    missed: list[str]  # files or sheets that nearly have a name of its pattern
    is_a_sheet: bool = True


def _labels(pattern: str, name: str) -> dict[str, str] | None:
    """Return what a pattern's placeholders stand for in a name, or None if it does not fit.

    So `day{time}.csv` and `day3.csv` give `{"time": "3"}`.
    """
    chunks = _SLOT.split(pattern)
    found = re.fullmatch(
        "".join(f"({_SLOTS[p]})" if p in _SLOTS else re.escape(p) for p in chunks), name
    )
    return found and {
        slot[1:-1]: text for slot, text in zip(chunks[1::2], found.groups(), strict=True)
    }


def _alike(folder: Path, file: str) -> list[str]:
    return sorted(glob.glob(_SLOT.sub("*", glob.escape(file)), root_dir=folder))


def _missed(pattern: str, names: list[str]) -> list[str]:
    numbered = (name for name in names if re.search(r"\d", name) and _SLOT.search(pattern))
    return [name for name in numbered if _labels(pattern, name) is None]


def files_of(folder: Path, file: str) -> dict[Path, dict[str, str]]:
    """Return the paths in `folder` that fit a name or pattern, each with its placeholders' text.

    So `day{time}.csv` may give `day3.csv` with `{"time": "3"}`. A pattern that nothing fits is
    returned as a file's name, so that reading it reports the error.
    """
    if (folder / file).exists() or not _SLOT.search(file):
        return {folder / file: {}}
    found = {
        folder / name: labels for name in _alike(folder, file) if (labels := _labels(file, name))
    }
    return found or {folder / file: {}}


def parts_of(folder: Path, source: DataFile) -> Iterator[Part]:
    """Read each file, sheet or array that a source names, relative to `folder`."""
    missed = _missed(source.file, _alike(folder, source.file))
    for path, labels in files_of(folder, source.file).items():
        if _SLOT.search(source.file) and not path.exists():
            near = listed(sorted(file.name for file in path.parent.glob(f"*{path.suffix}")))
            raise CellpopError(
                f"{path}: no file has such a name" + (f"; there are {near}" if near else "")
            )
        if path.suffix.lower() in SUFFIXES:
            yield from _sheets(path, source.sheet, labels, missed)
        elif path.suffix.lower() in arrays.SUFFIXES:
            text, others = arrays.read_arrays(path, source.sheet)
            yield Part(path, text, labels, [f"the variable '{name}'" for name in others], missed)
        elif source.sheet is not None:
            raise CellpopError(
                f"{path}: 'sheet' is for workbooks ({', '.join(SUFFIXES)}) and arrays"
            )
        else:
            yield Part(
                path, read_text(path, _limits.TABLE_BYTES), labels, [], missed, is_a_sheet=False
            )


def _sheets(
    path: Path, wanted: str | None, labels: dict[str, str], missed: list[str]
) -> Iterator[Part]:
    left_out: list[str] = []

    def choose(names: list[str]) -> list[str]:
        if not names:
            raise CellpopError(f"{path}: the workbook is empty")
        chosen = names if wanted is None else [n for n in names if _labels(wanted, n) is not None]
        if wanted is None and len(names) > 1:
            line = f"sheet: {quoted(_timed_pattern(names) or names[0])}"
            raise CellpopError(
                f"{path}: it has the sheets {listed(names, 12)}; add a line such as\n  {line}"
            )
        if not chosen:
            raise CellpopError(f"{path}: no sheet '{wanted}'{suggestion(str(wanted), names)}")
        left_out.extend(name for name in names if name not in chosen)
        return chosen

    for name, text in read_sheets(path, choose).items():
        own = labels | (_labels(wanted or "", name) or {})
        others = [f"the sheet '{other}'" for other in left_out]
        near = missed + _missed(wanted or "", left_out)
        yield Part(Path(f"{path}[{name}]"), text, own, others, near)


def _timed_pattern(names: list[str]) -> str:
    """Return a pattern with {time} that several sheets' names fit, or "" if none speaks of time."""
    shapes = [re.sub(_NUMBER, "{time}", name, count=1) for name in names]
    shape = max(shapes, key=shapes.count)
    words = re.findall(r"[^\W\d_]+", shape.replace("{time}", " ").casefold())
    timed = any(word in ("t", "time") or seconds_in(word) for word in words)
    return shape * (shapes.count(shape) > 1 and timed)


class Setting(NamedTuple):
    """What the study knows that helps to read its data."""

    axes: tuple[str, ...]  # to look for
    dimensions: int  # 0 if the study has no domain
    populations: tuple[str, ...]
    span: tuple[float, float]  # of the first axis
    time_unit: str = ""
    needs_times: bool = False  # as observations do, and a start does not
