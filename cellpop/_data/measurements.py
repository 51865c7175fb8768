"""The measurements of one source of data, in the form that every reader returns."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cellpop._errors import CellpopError

AXES = ("x", "y", "z", "radius")
LABELS = ("population", "replicate")


@dataclass(frozen=True)
class Measurements:
    """Measured values in long form: each array has one entry for each value."""

    path: Path
    density: np.ndarray  # or whatever the `quantity` is; NaN marks a missing value
    time: np.ndarray
    places: dict[str, np.ndarray]
    population: np.ndarray | None
    lines: np.ndarray | None = None
    replicate: np.ndarray | None = None
    units: tuple[tuple[str, str], ...] = ()  # a column, and a unit that the file gives it
    warnings: tuple[str, ...] = ()
    precision: float = 0.0  # the relative rounding error of the places
    quantity: str = "density"
    sd: np.ndarray | None = None
    files: np.ndarray | None = None  # of each row, where `path` stands for several
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # for `check`: the columns that were read, and the file's blocks
    widths: dict[str, np.ndarray] = field(default_factory=dict)  # of the bins, if there are any

    @property
    def wells(self) -> np.ndarray:
        """The replicate's label for each value; "" if the source has no replicates."""
        return np.full(self.density.size, "") if self.replicate is None else self.replicate

    @property
    def images(self) -> np.ndarray:
        """The `time` and `well` of each value, as records that can be sorted and compared."""
        kinds = [("time", float), ("well", self.wells.dtype)]
        return np.rec.fromarrays([self.time, self.wells], dtype=kinds)

    def bins(self, axis: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres of the distinct bins along an axis, in order, and their widths."""
        centres, first = np.unique(self.places[axis], return_index=True)
        return centres, self.widths[axis][first]

    def gaps(self, axis: str) -> np.ndarray:
        """Return the space between each bin along an axis and the next, in median bin widths."""
        centres, widths = self.bins(axis)
        return (np.diff(centres) - (widths[1:] + widths[:-1]) / 2) / np.median(widths)

    def place(self, row: int) -> str:
        """Return the file and line that a value came from, for a message."""
        path = self.path if self.files is None else self.files[row]
        return str(path) if self.lines is None else f"{path}:{self.lines[row]}"

    def error(self, row: int, cause: str) -> CellpopError:
        """Return, without raising it, an error that names the file and line of a value."""
        return CellpopError(f"{self.place(row)}: {cause}")

    def require_axes(self, axes: tuple[str, ...]) -> None:
        """Raise an error unless the values' places have exactly these axes."""
        if tuple(self.places) != axes:
            have, need = ", ".join(self.places), ", ".join(axes)
            hint = f"; with compare.average, {whole_columns(axes[-1])}"
            cause = f"the data has axes {have}, and the domain {need}"
            raise CellpopError(f"{self.path}: {cause}{hint * (0 < len(self.places) < len(axes))}")


def whole_columns(axis: str) -> str:
    """Return, for a message, how to give data that are averaged along a whole axis."""
    shaped = f"on a shaped domain give densities with no 'bin', at the middle of {axis}"
    return f"for whole columns leave out {axis}, if it is the last axis ({shaped})"


def find_time(times: np.ndarray, wanted: float) -> float | None:
    """Return the entry of `times` that equals `wanted` to within rounding, or None."""
    times = np.unique(times)
    distance = np.abs(times - wanted)
    near = min(1e-6 * abs(wanted), 1e-2 * np.diff(times).min(initial=np.inf))
    return float(times[distance.argmin()]) if distance.min() <= near else None
