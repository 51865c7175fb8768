"""Choosing the rows of a data file that a population's initial density is taken from."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from cellpop._config.schema import DataFile
from cellpop._data.label_matching import match_label
from cellpop._data.measurements import Measurements, find_time
from cellpop._data.replicate_alignment import ReplicateAlignment
from cellpop._errors import CellpopError, suggestion
from cellpop._formatting import listed


@dataclass(frozen=True)
class Start:
    """The rows of a data file that form one population's initial density."""

    data: Measurements
    rows: np.ndarray  # true for those that form the start
    time: float
    origins: dict[str, float]  # the time of each replicate's own starting profile
    warnings: list[str]


def choose_start(
    data: Measurements, source: DataFile, name: str, names: Collection[str], duration: float
) -> Start:
    """Return the rows that the population `name` starts from: each replicate's initial profile.

    The time is the `source`'s, or else the earliest. `names` are all the population labels that the
    study reads, and `duration` is how long it runs. Raises `CellpopError` if the data lack that
    time or that population.
    """
    time = float(data.time.min()) if source.time is None else find_time(data.time, source.time)
    if time is None:
        times = listed([f"{t:g}" for t in np.unique(data.time)], 12)
        raise CellpopError(f"{data.path}: no data at time {source.time:g}; it has {times}")
    label = source.population or name
    own = _rows_of(data, label, names)
    known = own & ~np.isnan(data.density)
    replicates, index = np.unique(data.wells, return_inverse=True)
    images = {
        w: np.unique(data.time[known & (index == i)]) for i, w in enumerate(replicates.tolist())
    }
    wells = ReplicateAlignment(
        {well: times for well, times in images.items() if times.size}, time, duration
    )
    if not wells.origins:
        raise CellpopError(f"{data.path}: at time {time:g} there is no density of '{label}'")
    origins = np.array([wells.origins.get(well, time) for well in replicates.tolist()])
    at_start = data.time == origins[index]
    warnings = [*wells.warnings(), *_about_labels(data, own, at_start, label, names)]
    if source.population and data.population is None:
        warnings.append(f"it names no populations, so 'population: {label}' gets its whole density")
    return Start(data, own & at_start, time, wells.origins, [f"{data.path}: {d}" for d in warnings])


def shared_starts(starts: Mapping[str, Start]) -> Iterator[tuple[str, str]]:
    """Yield (name, warning) for each set of populations that start from the same rows."""
    pending = dict(starts)
    while pending:
        start = next(iter(pending.values()))
        first, *others = (
            name for name, one in [*pending.items()] if one is start or _same(one, start)
        )
        if others:
            more = f" and {len(others) - 1} more" * (len(others) > 1)
            cause = f"'{first}' and '{others[0]}'{more} each get the whole density"
            times = f"{len(others) + 1} times" if more else "twice"
            remedy = "split it by a 'population' column"
            yield others[0], f"{start.data.path}: {cause}, so it is counted {times}; {remedy}"
        pending = {name: one for name, one in pending.items() if name not in (first, *others)}


def late_starts(
    starts: Mapping[str, Start], sources: Mapping[str, DataFile]
) -> Iterator[tuple[str, str]]:
    """Yield (name, warning) for each population whose earliest rows are later than another's."""
    first = min((start.time for start in starts.values()), default=0)
    for name, start in starts.items():
        if start.time > first and sources[name].time is None:
            cause = f"it starts from its earliest rows, at time {start.time:g}"
            other = f"another population at {first:g}"
            remedy = f"if it had no cells then, give it rows of 0, or else add time: {start.time:g}"
            yield name, f"{start.data.path}: {cause}, and {other}; {remedy}"


def _same(one: Start, other: Start) -> bool:
    return (
        one.data.path.resolve() == other.data.path.resolve()
        and one.time == other.time
        and np.array_equal(one.rows, other.rows)
        and np.array_equal(one.data.density, other.data.density, equal_nan=True)
    )


def _rows_of(data: Measurements, name: str, names: Collection[str]) -> np.ndarray:
    """Return a mask of the rows of the population `name`, or of all if the data name none.

    `names` are all the labels that the study reads. Raises `CellpopError` if no label matches.
    """
    if data.population is None:
        return np.ones(data.density.size, bool)
    labels = np.unique(data.population).tolist()
    own = [label for label in labels if name in match_label(label, names)]
    if not (own := own or [label for label in labels if match_label(label, [name])]):
        hint = suggestion(name, labels)
        raise CellpopError(f"{data.path}: no population '{name}'{hint} (see the key 'population')")
    return np.isin(data.population, own)


def _about_labels(
    data: Measurements, own: np.ndarray, at_start: np.ndarray, name: str, names: Collection[str]
) -> Iterator[str]:
    """Yield warnings of labels that may be misspelt, and of spellings that are read as one.

    `own` masks the rows of the population `name`, and `at_start` those at the starting time.
    """
    if data.population is None:
        return
    wells = {
        label: set(data.wells[at_start & (data.population == label)].tolist())
        for label in np.unique(data.population[at_start]).tolist()
    }
    taken = {
        label: wells.pop(label) for label in np.unique(data.population[own & at_start]).tolist()
    }
    covered = set().union(*taken.values())
    if sum(map(len, taken.values())) > len(covered):
        spellings = " and ".join(f"'{label}'" for label in taken)
        yield f"{spellings} are read as one population; if they are two, rename one"
    for label, its_wells in wells.items():
        alike = get_close_matches(label.casefold(), [name.casefold()], cutoff=0.75)
        if not label or (alike and not its_wells & covered and not match_label(label, names)):
            marked = f"marked '{label}'" if label else "with no population"
            yield f"the rows {marked} are left out of the start of '{name}'"
