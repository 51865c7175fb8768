"""Numeric arrays of NumPy and MATLAB, as the text of a table. Nothing in them is ever unpickled."""

import io
import math
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from cellpop import _limits
from cellpop._data.tables.cells import joined
from cellpop._errors import CellpopError, suggestion
from cellpop._formatting import listed, quoted
from cellpop._text import read_bytes

SUFFIXES = (".npy", ".npz", ".mat", ".pkl", ".pickle")
_PICKLE = "a pickle, which could run any code, so it is not loaded; save the numbers as CSV"
_MATLAB_NUMBERS = ("double", "single", "logical", "int", "uint")


class _Variable(NamedTuple):
    """An array's shape and kind, as the file declares them before the array is loaded."""

    shape: tuple[int, ...]
    kind: str  # "numbers", "pickle", or what else it holds
    load: Callable[[], np.ndarray]


def read_arrays(path: Path, chosen: str | None) -> tuple[str, list[str]]:
    """Return a NumPy or MATLAB file as tab-separated text, and the names of unread variables.

    The text holds the `chosen` variable or, if that is None, all numeric vectors and matrices.
    Raises `CellpopError` if the file is damaged, holds a pickle, or makes no single table.
    """
    data = read_bytes(path, _limits.TABLE_BYTES)
    try:
        variables = _variables(path, data)
        names = _choose(path, variables, chosen)
        arrays = {name: variables[name].load() for name in names}
    except CellpopError:
        raise
    except Exception as error:  # the readers raise many kinds, and document none
        raise CellpopError(f"{path}: damaged, or not a file of arrays ({error})") from None
    return _as_text(path, arrays), [name for name in variables if name not in names]


def _variables(path: Path, data: bytes) -> dict[str, _Variable]:
    if data.startswith(b"\x80") or path.suffix.lower() in SUFFIXES[-2:]:
        raise CellpopError(f"{path}: it is {_PICKLE}")
    if path.suffix.lower() == ".mat":
        return _of_matlab(path, data)
    if not data.startswith(b"PK"):
        return {path.stem: _of_numpy(lambda: io.BytesIO(data))}
    archive = zipfile.ZipFile(io.BytesIO(data))
    return {
        name.removesuffix(".npy"): _of_numpy(partial(archive.open, name))
        for name in archive.namelist()
    }


def _of_numpy(opened: Callable[[], IO[bytes]]) -> _Variable:
    file, npy = opened(), np.lib.format
    read = (
        npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    parts = [dtype[name] for name in dtype.names] if dtype.names else [dtype]
    kind = "numbers" if all(part.kind in "biuf" for part in parts) else f"values of type {dtype}"
    shape = (*shape, len(parts)) if dtype.names else shape
    return _Variable(shape, "pickle" if dtype.hasobject else kind, lambda: npy.read_array(opened()))


def _of_matlab(path: Path, data: bytes) -> dict[str, _Variable]:
    from scipy.io import loadmat, whosmat

    if data.startswith((b"MATLAB 7.3", b"# Created by Octave")):
        raise CellpopError(f"{path}: this kind of .mat file is not read; save it with -v7")

    def load(name: str) -> np.ndarray:
        return np.asarray(loadmat(io.BytesIO(data), variable_names=[name])[name])

    return {
        name: _Variable(
            shape,
            "numbers" if kind.startswith(_MATLAB_NUMBERS) else f"a MATLAB {kind}",
            partial(load, name),
        )
        for name, shape, kind in whosmat(io.BytesIO(data))
    }


def _sides(shape: tuple[int, ...]) -> list[int]:
    return [side for side in shape if side != 1]


def _choose(path: Path, variables: dict[str, _Variable], chosen: str | None) -> list[str]:
    """Return the names of the variables that make up the table, or refuse the file.

    Several make one table if a vector is among them and all share its length, or if they are a
    matrix and a vector for each of its sides.
    """
    if chosen is not None and chosen not in variables:
        raise CellpopError(f"{path}: no variable '{chosen}'{suggestion(chosen, variables)}")
    offered = variables if chosen is None else {chosen: variables[chosen]}
    for name, variable in offered.items():
        if variable.kind == "pickle":
            raise CellpopError(f"{path}: '{name}' holds Python objects as {_PICKLE}")
    sides = {
        name: _sides(variable.shape)
        for name, variable in offered.items()
        if variable.kind == "numbers"
    }
    sides = {name: own for name, own in sides.items() if len(own) in (1, 2) and all(own)}
    if not sides:
        held = [
            f"'{k}' ({variable.kind}, of shape {variable.shape})" for k, variable in offered.items()
        ]
        cause = f"a table needs real numbers in one or two dimensions, and it has {listed(held)}"
        raise CellpopError(f"{path}: {cause}")
    if sum(map(math.prod, sides.values())) > _limits.WORKBOOK_CELLS:
        raise CellpopError(f"{path}: over the limit of {_limits.WORKBOOK_CELLS:,} values")
    lengths = {own[0] for own in sides.values() if len(own) == 1}
    is_a_table = len(lengths) == 1 and all(lengths & {*own} for own in sides.values())
    is_a_grid = len(sides) == 3 and sorted(lengths) in (sorted(s) for s in sides.values() if s[1:])
    for name in (name for name, own in sides.items() if is_a_table and own == [*lengths] * 2):
        cause = f"'{name}' is square, so either its rows or its columns could be the replicates"
        raise CellpopError(f"{path}: {cause}; save each replicate as a vector, or save a table")
    if len(sides) > 1 and not (is_a_table or is_a_grid):
        lines = "".join(f"\n  sheet: {quoted(name)}  # {own}" for name, own in sides.items())
        raise CellpopError(f"{path}: its arrays make no one table; choose, by adding one of{lines}")
    return list(sides)


def _in_long_form(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Flatten a matrix and the vectors along its sides into columns, with a row for each value."""
    shape = next(array.shape for array in arrays.values() if array.ndim == 2)
    upright = {
        k: array[:, None] if array.shape == shape[:1] else array for k, array in arrays.items()
    }
    return {name: np.broadcast_to(array, shape).ravel() for name, array in upright.items()}


def _as_text(path: Path, arrays: dict[str, np.ndarray]) -> str:
    """Return the arrays as the columns of a tab-separated table.

    A lone array gets no headings. Beside a vector, the columns of a matrix `n` are headed `n_1`,
    `n_2` and so on.
    """
    columns: dict[str, np.ndarray] = {}
    if len({array.size for array in arrays.values() if array.squeeze().ndim == 1}) > 1:
        arrays = _in_long_form({name: array.squeeze() for name, array in arrays.items()})
    length = next((array.size for array in arrays.values() if len(_sides(array.shape)) == 1), 0)
    headed = len(arrays) > 1
    for name, array in arrays.items():
        if array.dtype.names:
            columns |= {field: array[field].ravel() for field in array.dtype.names}
            headed = True
        elif not headed:
            table = array if array.ndim == 2 else array.reshape(_sides(array.shape)[0], -1)
            columns |= {str(i): column for i, column in enumerate(table.T)}
        elif (array := array.squeeze()).ndim == 1:
            columns[name] = array
        else:
            across = array.T if len(array) == length else array
            columns |= {f"{name}_{i}": column for i, column in enumerate(across, 1)}
    if any(np.iscomplexobj(column) for column in columns.values()):
        raise CellpopError(f"{path}: it holds complex numbers")
    cells = [(own * 1).astype(str).tolist() for own in columns.values()]
    return joined([list(columns)] * headed + list(map(list, zip(*cells, strict=True))))
