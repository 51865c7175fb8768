"""Measurements on their way from the jobs that make them to the study's files.

A result chunk is a block of some variables at one sweep point. Each `measure` job writes its chunks
to a zip archive, with their labels and, for those that belong to a table, their rows of CSV. Later
jobs join the archives.
"""

import csv
import io
import itertools
import json
import re
import zipfile
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from cellpop._columns import FRONT_STATUS, TABLES
from cellpop._storage.atomic import atomically
from cellpop._study.sweep import Point

# Matches the start of what a spreadsheet would run as a formula. It takes in any apostrophes that
# a name has of its own, so that taking one off always restores the name.
FORMULA_START = r"'*[=+@-]"
_SMALL_VALUES, _MEMBER_CHARACTERS = 64, 1_000_000


@dataclass
class ResultChunk:
    """A block of measured variables at one sweep point.

    `labels` maps each dimension to its coordinates, where a scalar counts as one coordinate. Every
    array in `values` is reshaped to those dimensions, in that order.
    """

    table: str | None  # the CSV table that it belongs to; None if it goes only to NetCDF
    labels: dict[str, Any]
    values: dict[str, Any]
    remarks: dict[str, str] = field(default_factory=dict)  # CSV columns with one text for all rows
    prefix: str = ""  # put before its variables' names in NetCDF

    def __post_init__(self) -> None:
        self.labels = {name: np.atleast_1d(labels).tolist() for name, labels in self.labels.items()}
        shape = tuple(map(len, self.labels.values()))
        self.values = {name: np.reshape(value, shape) for name, value in self.values.items()}


def as_text(label: Any) -> Any:
    """Return a label with a leading apostrophe if a spreadsheet would run it as a formula."""
    return f"'{label}" if isinstance(label, str) and re.match(FORMULA_START, label) else label


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV, with no index and with its text escaped by `as_text`."""
    escaped = {name: frame[name].map(as_text) for name in frame if frame[name].dtype.kind == "O"}
    frame.assign(**escaped).to_csv(path, index=False, lineterminator="\n")


def _rows(point: int, swept: Point, chunk: ResultChunk) -> Iterator[list[Any]]:
    """Yield a chunk's rows of CSV, one for each combination of its labels.

    Each starts with the point's number and its `swept` values.
    """
    table = TABLES[str(chunk.table)]
    start = [point, *map(as_text, swept.values())]
    remarks = [chunk.remarks[name] for name in table.remarks]
    columns = [
        [FRONT_STATUS[value] for value in values]
        if name == "front_status"
        else ["" if value != value else value for value in values]
        for name in table.variables
        for values in [chunk.values[name].ravel().tolist()]
    ]
    labels = itertools.product(*(map(as_text, own) for own in chunk.labels.values()))
    for place, values in zip(labels, zip(*columns, strict=True), strict=True):
        yield [*start, *place, *values, *remarks]


def write_archive(path: Path, chunks: Iterable[tuple[int, Point, ResultChunk]]) -> None:
    """Write a zip archive of chunks, each given with its point's number and swept values.

    A large array is a member by itself. Small ones are gathered with the chunks' labels as lines of
    JSON, and each table's rows as CSV.
    """
    texts: dict[str, io.StringIO] = defaultdict(io.StringIO)
    with (
        atomically(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):

        def flush(least: int) -> None:
            for kind in [kind for kind, text in texts.items() if text.tell() > least]:
                archive.writestr(f"{len(archive.filelist)}.{kind}", texts.pop(kind).getvalue())

        for point, swept, chunk in chunks:
            arrays: dict[str, Any] = {}
            for name, values in chunk.values.items():
                if values.size <= _SMALL_VALUES:
                    content = values.ravel().tolist()
                else:
                    content = f"{len(archive.filelist)}.bytes"
                    # Profiles hardly compress unshuffled, and are compressed in their final file.
                    how = None if chunk.table else zipfile.ZIP_STORED
                    archive.writestr(content, values.tobytes(), how)
                arrays[chunk.prefix + name] = values.dtype.str, content
            texts["json"].write(
                f"{' '.join(arrays)}\t{json.dumps([point, chunk.labels, arrays])}\n"
            )
            if chunk.table:
                writer = csv.writer(texts[f"{chunk.table}.csv"], lineterminator="\n")
                writer.writerows(_rows(point, swept, chunk))
            flush(_MEMBER_CHARACTERS)
        flush(0)


def read_chunks(
    paths: Iterable[Path], wanted: Collection[str]
) -> Iterator[tuple[int, ResultChunk]]:
    """Yield (point's number, chunk) from the archives, keeping only the `wanted` variables.

    A chunk that has none of them is skipped. Names include any prefix, and the chunks come back
    without their table and remarks.
    """
    wanted = set(wanted)
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            members = (member for member in archive.namelist() if member.endswith(".json"))
            for line in (line for m in members for line in archive.read(m).decode().splitlines()):
                names, _, text = line.partition("\t")
                if not wanted.isdisjoint(names.split()):
                    point, labels, arrays = json.loads(text)
                    values = {
                        name: np.frombuffer(archive.read(content), kind)
                        if isinstance(content, str)
                        else np.array(content, kind)
                        for name, (kind, content) in arrays.items()
                        if name in wanted
                    }
                    yield point, ResultChunk(None, labels, values)


def copy_rows(paths: Iterable[Path], table: str, file: IO[bytes]) -> None:
    """Append the archives' CSV rows for one table to an open file."""
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if member.endswith(f".{table}.csv"):
                    file.write(archive.read(member))
