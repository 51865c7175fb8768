"""Read the data files of one of a study's conditions: its initial profiles and its observations."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from cellpop._config.schema import CONDITION, MEASURE, DataFile, Regular
from cellpop._data.absent_rows import with_absent_rows
from cellpop._data.binning import binned
from cellpop._data.initial_profile import Start, choose_start, late_starts, shared_starts
from cellpop._data.label_matching import respelt
from cellpop._data.measurements import find_time
from cellpop._data.observations import Observations, observe
from cellpop._data.read import Measurements, read_measurements
from cellpop._data.regrid import miscounted, remap
from cellpop._data.tables.column_roles import map_choices
from cellpop._data.tables.sources import Setting, files_of
from cellpop._data.unit_conflicts import unit_conflicts
from cellpop._errors import CellpopError, Key, suggestion
from cellpop._formatting import counted, listed
from cellpop._geometry.grid import Grid
from cellpop._model.start import Sampled
from cellpop._study.definition import StudyDefinition
from cellpop._study.domain import grid_for_data, grid_of
from cellpop._study.sweep import Point, number
from cellpop._text import plain_name

_MOST_NOTES = 12


class ConditionData:
    """The initial profiles and observations of one experimental condition, read on first use.

    `condition` is empty in a study with no conditions. Warnings are added to the study's.
    """

    def __init__(self, study: StudyDefinition, condition: str) -> None:
        self.study, self.condition, spec = study, condition, study.spec
        self._sampled: dict[tuple[str, Grid], Sampled] = {}
        self._initials = {
            name: self._for_condition(population.initial)
            for name, population in spec.populations.items()
            if isinstance(population.initial, DataFile)
        }
        listing = isinstance(spec.observations, list)
        self._sources: dict[Key, DataFile] = {
            (("observations", i) if listing else ("observations",)): self._for_condition(source)
            for i, source in enumerate(spec.sources)
        }

    def _for_condition(self, source: DataFile) -> DataFile:
        """Return the data source with this condition's name in place of each `{condition}`."""

        def filled(text: str) -> str:
            return text.replace(f"{{{CONDITION}}}", self.condition) if self.condition else text

        where = {name: list(map(filled, values)) for name, values in source.where.items()}
        changes = {
            "file": filled(source.file),
            "sheet": source.sheet and filled(source.sheet),
            "where": where,
            "columns": map_choices(source.columns, str, filled),
        }
        return source.model_copy(update={key: value for key, value in changes.items() if value})

    @property
    def files(self) -> list[Path]:
        """The paths of all the data files that this condition reads."""
        sources = (*self._initials.values(), *self._sources.values())
        return [
            path for source in sources for path in files_of(self.study.path.parent, source.file)
        ]

    @cached_property
    def _values(self) -> Point:
        """The values of all parameters at the condition's first sweep point."""
        points = (
            p for p in self.study.points if not self.condition or p[CONDITION] == self.condition
        )
        return self.study.values(next(points))

    def _read(self, key: Key, source: DataFile, all_times: bool) -> Measurements:
        """Read one data source and, unless the study is well mixed, apply its binning.

        `key` is the source's place in the study file, for errors. `all_times` is true for
        observations, which need times, and false for an initial profile.
        """
        with self.study.located():
            grid = grid_of(self.study.spec, self._values)
        first = grid.coordinates()[grid.axes[0]]
        # Other axes than the domain's are read so as to be refused, unless cells are counted.
        axes = (
            grid.axes
            if grid.radial_dimension or source.quantity == "coordinates"
            else ("x", "y", "z")
        )
        spec = self.study.spec
        names = (*spec.populations, *self.study.classes)
        setting = Setting(
            axes, len(spec.axes), names, (first[0], first[-1]), spec.units.time, all_times
        )
        if source.measure or MEASURE in source.columns:
            return self._read_measure(key, source, setting)
        with self._reading(key):
            data = read_measurements(self.study.path.parent, source, setting, all_times=all_times)
            if source.quantity == "coordinates" or source.adds_zeros:
                # Zeros are added for each label, so two spellings of one would halve its mean.
                data = respelt(data, [*names, source.population or "total"])
            own = grid_for_data([axis for axis in data.places if axis in grid.axes], grid, spec)
            data = data if spec.well_mixed else binned(data, own, source.bin)
            return with_absent_rows(data, own, source)

    def _read_measure(self, key: Key, source: DataFile, setting: Setting) -> Measurements:
        """Read the observations of one of the study's measures, which take a population's place."""
        name, known = plain_name(source.measure or ""), self.study.measures
        with self._reading(key):
            if key[0] != "observations" or source.population or source.bin or not name:
                cause = "observations of a measure name it under 'measure'"
                raise CellpopError(f"{cause}, and are not a start, nor of a population or a bin")
            if source.adds_zeros:
                raise CellpopError("'absent' can add zeros to cells, but not to a measure")
            if name not in known:
                hint = suggestion(name, known) or "; define it under 'measures'"
                raise CellpopError(f"unknown measure '{name}'{hint}")
            # Its table is that of a number of cells in a study with no domain.
            roles = source.columns
            columns: Any = [_as_cells(role, name) for role in roles]
            if isinstance(roles, dict):
                columns = dict(zip(columns, roles.values(), strict=True))
            data = read_measurements(
                self.study.path.parent,
                source.model_copy(update={"columns": columns} if roles else {}),
                setting._replace(dimensions=0, populations=(name,)),
                all_times=True,
            )
            if data.places:
                raise CellpopError(f"{data.path}: it holds places, but a measure has none")
            if data.population is not None and set(data.population) != {name}:
                raise CellpopError(f"{data.path}: it holds populations; choose one with 'where'")
        return replace(data, quantity=MEASURE, population=np.full(len(data.time), name))

    @cached_property
    def _start_data(self) -> dict[str, Measurements]:
        """The measurements for each population that starts from a data file."""
        found = {}
        for name, source in self._initials.items():
            found[name] = data = self._read(key := ("populations", name, "initial"), source, False)
            if self.study.spec.well_mixed and data.quantity == "cells":
                places = {"x": np.zeros(len(data.time))}
                found[name] = replace(data, quantity="density", places=places)
            elif not data.places and data.quantity != "density":
                cause = f"{data.path}: a start needs places, and this holds '{data.quantity}'"
                raise self.study.document.error(key, cause)
        return found

    @cached_property
    def _measured(self) -> dict[Key, Measurements]:
        """The measurements of each source of observations, by its key in the study file."""
        found = {}
        for key, source in self._sources.items():
            data = self._read(key, source, True)
            if source.population and data.population is None:
                data = replace(data, population=np.full(len(data.time), source.population))
            elif source.population:
                cause = "the file names its populations; choose with where: {population: ...}"
                raise self.study.document.error((*key, "population"), cause)
            if isinstance(self.study.spec.observations, str) and not self.study.spec.fitting:
                # The first release weighed all values alike, and its studies keep their estimates.
                unused = ("the column 'sd'",) if data.sd is not None else ()
                data = replace(data, sd=None, left_out=data.left_out + unused)
            if source.time is not None:
                chosen = data.time == find_time(data.time, source.time)
                data = replace(data, density=np.where(chosen, data.density, np.nan))
            found[key] = data
        return found

    @cached_property
    def _starts(self) -> dict[str, Start]:
        """The initial profile of each population that starts from a data file.

        Computing these also records the warnings about all data files.
        """
        spec, found = self.study.spec, {}
        labels = {name: source.population or name for name, source in self._initials.items()}
        read = [labels.get(name, name) for name in spec.populations]
        files: list[tuple[Key, Measurements]] = []
        for name, data in self._start_data.items():
            key, duration = ("populations", name, "initial"), self._duration(data)
            with self._reading(key):
                found[name] = choose_start(data, self._initials[name], name, read, duration)
            files.append((key, data))
        files += self._measured.items()
        warnings = [(key, warning) for key, data in files for warning in data.warnings]
        warnings += unit_conflicts(files, dict(spec.units))
        of_starts = [(name, warning) for name, start in found.items() for warning in start.warnings]
        of_starts += late_starts(found, self._initials)
        warnings += [
            (("populations", n, "initial"), d) for n, d in (*of_starts, *shared_starts(found))
        ]
        places: dict[str, Key] = {}
        for place, warning in warnings:
            # A file that serves twice is spoken of once.
            self.study.warn(places.setdefault(warning, place), warning, kind=warning)
        return found

    def _duration(self, start: Measurements) -> float:
        """Return roughly how long the study runs, from the initial data `start`.

        That is to the last observation or, with none, the last saved time. It is the scale for
        judging whether replicates' first readings count as simultaneous.
        """
        if self._measured:
            return float(
                max(data.time.max() for data in self._measured.values()) - start.time.min()
            )
        save = self.study.spec.time.save
        ends = [save.until] if isinstance(save, Regular) else save or []
        with self.study.located():
            return max((number(end, ("time", "save"), self._values) for end in ends), default=0.0)

    @cached_property
    def observations(self) -> list[Observations]:
        """The observations of each data source, with times counted from the start."""
        starts, found = self._starts, []
        times = {start.time for start in starts.values()}
        for key, data in self._measured.items():
            with self._reading(key):
                if len(times) > 1:
                    raise CellpopError("the populations start from data of different times")
                if start := max(times, default=None):
                    warning = f"times are counted from the initial data's, {start:g}"
                    self.study.warn(("observations",), warning)
                names = [*self.study.spec.populations, *self.study.classes]
                names = list(self.study.measures) if data.quantity == MEASURE else names
                found.append(observe(data, names, starts, self._sources[key].noise))
        return found

    def sampled(self, name: str, grid: Grid) -> Sampled:
        """Return the initial density of population `name`, regridded from its data to `grid`.

        Missing values are interpolated, with a warning.
        """
        if (name, grid) not in self._sampled:
            key, start = ("populations", name, "initial"), self._starts[name]
            with self._reading(key):
                own = grid_for_data(start.data.places, grid, self.study.spec)
                sampled, missing = remap(start, own)
            across = np.broadcast_to(sampled.values.T, grid.shape[::-1]).T
            self._sampled[name, grid] = replace(sampled, values=across)
            if missing:
                file = self._initials[name].file
                self.study.warn(key, f"{missing} missing value(s) in {file} were interpolated")
            elif warning := miscounted(start, sampled, own):
                self.study.warn(key, warning)
        return self._sampled[name, grid]

    def account(self) -> Iterator[str]:
        """Yield a description of what was read from each data source, and what was left out."""
        for name, start in self._starts.items():
            yield f"start of {name}: {_describe_data(start.data, start.rows)}"
        whose = f" of {self.condition}" if self.condition else ""
        for source in self.observations:
            early = int((~np.isnan(source.data.density)).sum() - source.compared.sum())
            unused = [f"{counted(early, 'value')} at or before the start"] if early else []
            yield f"observations{whose}: {_describe_data(source.data, slice(None), unused)}"

    @contextmanager
    def _reading(self, key: Key) -> Iterator[None]:
        """Make any `CellpopError` raised inside name the study file's line for `key`."""
        try:
            yield
        except CellpopError as error:
            raise self.study.document.error(key, str(error)) from None


def _as_cells(role: str, measure: str) -> str:
    return "cells" if role in (MEASURE, measure) else role


def _describe_data(
    data: Measurements, rows: np.ndarray | slice, unused: list[str] | None = None
) -> str:
    """Return a description of some rows of a data file: their extent, and what was left out.

    `unused` holds further phrases for the list of what was left out.
    """

    def values(name: str, column: np.ndarray) -> str:
        distinct = np.unique(column[rows])
        ends = dict.fromkeys(f"{distinct[i]:g}" for i in (0, -1))
        return f"{len(distinct):,} {name} ({' to '.join(ends)})"

    missing = int(np.isnan(data.density[rows]).sum())
    parts = [
        f"{counted(len(data.time[rows]) - missing, 'value')} of {data.quantity}",
        values("time(s)", data.time),
    ]
    parts += [values(f"place(s) in {axis}", places) for axis, places in data.places.items()]
    parts += [f"{len(set(data.wells[rows]))} replicate(s)"]
    if data.population is not None:
        parts += [f"of {listed(np.unique(data.population[rows]).tolist())}"]
    for axis, widths in data.widths.items():
        distinct = dict.fromkeys(f"{width:.4g}" for width in np.unique(widths[rows]))
        parts.append(f"bins of {' and '.join(distinct)} in {axis}")
    if data.sd is not None:
        parts.append("with deviations")
    left_out = (
        ([counted(missing, "missing value")] if missing else [])
        + (unused or [])
        + list(data.left_out)
    )
    lines = [f"{data.path}: {', '.join(parts)}", *data.notes[:_MOST_NOTES]]
    if left_out:
        lines.append(f"left out: {', '.join(left_out)}")
    return "\n".join(lines).replace("\n", "\n    ")
