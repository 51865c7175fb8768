"""A study's stored results, for Python and notebooks."""

import json
import mmap
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from cellpop._columns import OPTIONAL, TABLES, VARIABLES
from cellpop._errors import CellpopError, suggestion, warn
from cellpop._plots import plot_data as drawn
from cellpop._storage.integrity import is_damaged
from cellpop._storage.result_chunks import FORMULA_START

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TABLES = tuple(dict.fromkeys([*TABLES, "runs", *OPTIONAL]))
_LABELS = (
    *("method", "population", "parameter", "noise_note"),
    *(name for name, column in VARIABLES.items() if column.type is str or column.flags),
)

_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
# From version 3.1, pandas reads every digit by default and warns of this option.
_EXACT_DIGITS: dict[str, Any] = {} if _PANDAS >= (3, 1) else {"float_precision": "round_trip"}


def open_results(folder: str | os.PathLike[str]) -> "Results":
    """Open the results in a study's folder, such as `results/fig5`.

    The warnings that the workflow gave are issued again. Raises `CellpopError` if the folder holds
    no results.
    """
    results = Results(Path(folder))
    warn(results.warnings)
    return results


class _Table:
    """An attribute that reads the table of its name afresh, so that callers may change it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, results: "Results | None", owner: type) -> Any:
        return self if results is None else results._table(self.name)


class Results:
    """A study's tables, profiles and figures, as they were when opened.

    The attributes `answers`, `fronts`, `speeds`, `discrepancies`, `split`, `interfaces`, `waves`,
    `numbers`, `outputs` and `runs` are DataFrames with the columns of their CSV files. So are
    `misfits`, `fit`, `orders`, `modes`, `measures`, `sensitivity` and `thresholds`, where the study
    has them. `warnings` lists the workflow's warnings, and `folder` is where the files are.
    """

    answers = _Table()
    fronts, speeds, discrepancies, split = _Table(), _Table(), _Table(), _Table()
    interfaces, waves, numbers, runs = _Table(), _Table(), _Table(), _Table()
    misfits, fit, orders, modes = _Table(), _Table(), _Table(), _Table()
    outputs, measures, sensitivity, thresholds = _Table(), _Table(), _Table(), _Table()

    def __init__(self, folder: Path) -> None:
        if not (folder / "summary.nc").is_file():
            others = [str(file.parent) for file in folder.parent.glob("*/summary.nc")]
            others = [str(file.parent) for file in folder.glob("*/summary.nc")] or others
            raise CellpopError(f"{folder}: not a study's results{suggestion(str(folder), others)}")
        self.folder = folder.absolute()
        self._drawn = drawn.Results(self.folder)
        self._profiles = self._drawn.profiles  # opened now, so that it is of the same run
        self._files = {}
        for name in _TABLES:
            if (path := folder / f"{name}.csv").exists():
                if is_damaged(path):
                    raise CellpopError(f"{path}: has been cut short; run the study again")
                with path.open("rb") as file:
                    self._files[name] = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self.warnings: list[str] = json.loads(self._drawn.summary.attrs["warnings"])

    def __repr__(self) -> str:
        own = self._drawn
        points = (
            f"{len(own.points):,} points over {', '.join(own.swept)}" if own.swept else "1 point"
        )
        return (
            f"<Results '{self.folder.name}': {points}; {', '.join(own.methods)}\n"
            f" tables: {', '.join(self._files)}; also profiles() and plot()>"
        )

    def _table(self, name: str) -> pd.DataFrame:
        if name not in self._files:
            raise _NoTable(f"{self.folder}: no table '{name}'; it has {', '.join(self._files)}")
        self._files[name].seek(0)
        names = ["population", *self._drawn.words]
        table = pd.read_csv(
            self._files[name],
            dtype=dict.fromkeys([*_LABELS, *names], str),
            keep_default_na=False,
            na_values=[""],
            **_EXACT_DIGITS,
        )
        for name in table.columns.intersection(names):  # undo `as_text`
            table[name] = table[name].str.replace(f"^'({FORMULA_START})", r"\1", regex=True)
        return table

    def profiles(self, method: str | None = None, point: int | None = None) -> xr.Dataset:
        """Return the densities, pressures and fields of profiles.nc as an xarray Dataset.

        `method` selects one method, and `point` one sweep point by its number. One point comes in
        memory, on its own sites and times. All points together are read as they are used.
        """
        own, data = self._drawn, self._profiles
        if method is not None:
            if method not in own.methods:
                hint = suggestion(str(method), own.methods)
                raise CellpopError(f"{self.folder}: no method '{method}'{hint}")
            data = data.sel({"method": method})
        if point is None:
            return data.copy()
        if point not in own.points:
            raise CellpopError(
                f"{self.folder}: has points 0 to {len(own.points) - 1}, not {point!r}"
            )
        data = data.sel(point=point, time=own.saved_times(point)).compute()
        for axis in own.axes:
            data = data.dropna(axis, how="all", subset=["density"])
        return data

    def plot(self, name: str = "profiles") -> "Figure":
        """Draw one of the study's figures, by the name of its file, and return the Matplotlib
        figure.
        """
        from cellpop._plots.figures import FIGURES

        if name not in FIGURES:
            raise CellpopError(f"no figure '{name}'{suggestion(str(name), FIGURES)}")
        if (figure := FIGURES[name](self._drawn)) is None:
            raise CellpopError(
                f"{self.folder}: this study has nothing to show in the figure '{name}'"
            )
        return figure


class _NoTable(CellpopError, AttributeError):
    """Raised for a table that the study lacks. As an AttributeError, it lets `hasattr` work."""
