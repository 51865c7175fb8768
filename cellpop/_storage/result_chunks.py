"""Measurements on their way from the jobs that make them to the study's files.

A part is a zip archive of pieces. A piece is a block of some variables at one sweep point, with
the labels of its dimensions and, if it belongs to a table, its rows of CSV.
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

# With any apostrophes that a name has of its own, so that taking one off always restores it.
FORMULA_START = r"'*[=+@-]"


@dataclass
class ResultChunk:
    """Every value has the dimensions of `labels`, in that order. A plain label is of length one."""

    table: str | None
    labels: dict[str, Any]
    values: dict[str, Any]
    remarks: dict[str, str] = field(default_factory=dict)  # the same on all of its rows
    prefix: str = ""  # of its variables' names, where they are arrays

    def __post_init__(self) -> None:
        self.labels = {name: np.atleast_1d(labels).tolist() for name, labels in self.labels.items()}
        shape = tuple(map(len, self.labels.values()))
        self.values = {name: np.reshape(value, shape) for name, value in self.values.items()}


def as_text(label: Any) -> Any:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{label}" if isinstance(label, str) and re.match(FORMULA_START, label) else label


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    words = {name: frame[name].map(as_text) for name in frame if frame[name].dtype.kind == "O"}
    frame.assign(**words).to_csv(path, index=False, lineterminator="\n")


def _rows(point: int, swept: Point, chunk: ResultChunk) -> str:
    size = next(iter(chunk.values.values())).size
    columns: dict[str, Any] = {
        "point": np.full(size, point),
        **{k: str(as_text(v)) for k, v in swept.items()},
    }
    labels = [
        np.array([str(as_text(one)) for one in labels], object) for labels in chunk.labels.values()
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


def write_part(path: Path, chunks: Iterable[tuple[int, Point, ResultChunk]]) -> None:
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
    """The pieces that hold any of the `wanted` variables, with their points."""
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
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                if member.endswith(f".{table}.csv"):
                    file.write(archive.read(member))
