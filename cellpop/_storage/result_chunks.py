"""Measurements on their way from the jobs that make them to the study's files.

A result chunk is a block of some variables at one sweep point. Each `measure` job writes its chunks
to a zip archive, with their labels and, for those that belong to a table, their rows of CSV. Later
jobs join the archives.
"""

import json
import re
import zipfile
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from cellpop._columns import FRONT_STATUS, TABLES, column_name
from cellpop._storage.atomic import atomically
from cellpop._study.sweep import Point

# Matches the start of what a spreadsheet would run as a formula. It takes in any apostrophes that
# a name has of its own, so that taking one off always restores the name.
FORMULA_START = r"'*[=+@-]"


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


def _rows(point: int, swept: Point, chunk: ResultChunk) -> str:
    """Return a chunk's rows as CSV text with no header, one for each combination of its labels.

    Each starts with the point's number and its `swept` values.
    """
    size = next(iter(chunk.values.values())).size
    columns: dict[str, Any] = {
        "point": np.full(size, point),
        **{k: str(as_text(v)) for k, v in swept.items()},
    }
    labels = [
        np.array([str(as_text(label)) for label in labels], object)
        for labels in chunk.labels.values()
    ]
    columns |= {
        k: v.ravel() for k, v in zip(chunk.labels, np.meshgrid(*labels, indexing="ij"), strict=True)
    }
    for name in TABLES[str(chunk.table)].variables:
        values = chunk.values[name].ravel()
        columns[column_name(name, swept)] = (
            np.array(FRONT_STATUS)[values] if name == "front_status" else values
        )
    columns |= {column_name(k, swept): chunk.remarks[k] for k in TABLES[str(chunk.table)].remarks}
    return pd.DataFrame(columns).to_csv(index=False, header=False, lineterminator="\n")


def write_archive(path: Path, chunks: Iterable[tuple[int, Point, ResultChunk]]) -> None:
    """Write a zip archive of chunks, each given with its point's number and swept values."""
    with (
        atomically(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        for number, (point, swept, chunk) in enumerate(chunks):
            arrays = {chunk.prefix + name: values for name, values in chunk.values.items()}
            heading = [point, chunk.labels, {k: v.dtype.str for k, v in arrays.items()}]
            archive.writestr(f"{number}.json", json.dumps(heading))
            for name, values in arrays.items():
                # Profiles hardly compress unshuffled, and are compressed in their final file.
                archive.writestr(
                    f"{number}.{name}",
                    values.tobytes(),
                    None if chunk.table else zipfile.ZIP_STORED,
                )
            if chunk.table:
                archive.writestr(f"{number}.{chunk.table}.csv", _rows(point, swept, chunk))


def read_chunks(
    paths: Iterable[Path], wanted: Collection[str]
) -> Iterator[tuple[int, ResultChunk]]:
    """Yield (point's number, chunk) from the archives, keeping only the `wanted` variables.

    A chunk that has none of them is skipped. Names include any prefix, and the chunks come back
    without their table and remarks.
    """
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if member.endswith(".json"):
                    point, labels, kinds = json.loads(archive.read(member))
                    values = {
                        name: np.frombuffer(archive.read(member.replace("json", name)), kind)
                        for name, kind in kinds.items()
                        if name in wanted
                    }
                    if values:
                        yield point, ResultChunk(None, labels, values)


def copy_rows(paths: Iterable[Path], table: str, file: IO[bytes]) -> None:
    """Append the archives' CSV rows for one table to an open file."""
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if member.endswith(f".{table}.csv"):
                    file.write(archive.read(member))
