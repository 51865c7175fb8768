"""A sample of the times, places and fields at which a model's laws may be read.

It stands in for a run where none can be made, as in planning. Runs check for themselves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellpop._expressions.formula import Formula
from cellpop._model.breakpoints import TIME, timed_parts
from cellpop._model.model import Model

STEP_FACTOR = "#pace"  # beside each time, the lattice's step there as a share of the model's
_SITES, _MOMENTS, _MOST = 15, 16, 1024
_LEVELS = np.concatenate([[0], np.geomspace(1e-20, 1e20, 321)])


def _telling(columns: np.ndarray, spread: int) -> np.ndarray:
    """The numbers of a few columns: some evenly spread, and those where each row is extreme."""
    even = np.linspace(0, columns.shape[1] - 1, spread).astype(int)
    finite = np.nan_to_num(columns)
    return np.unique([*even, *finite.argmin(axis=1), *finite.argmax(axis=1)])


@dataclass
class StateSamples:
    model: Model

    @cached_property
    def instants(self) -> np.ndarray:
        """Times and their paces: (2, sample). Laws of the time have their extremes among them."""
        model = self.model
        if not model.timed_laws:
            return np.array([[0.0], [1.0]])
        return np.array(
            [
                (min(max(time, interval.earliest), interval.latest), model.step_factor(interval))
                for interval in model.intervals
                for time in (interval.start, (interval.start + interval.end) / 2, interval.end)
            ]
        ).T

    @cached_property
    def moments(self) -> np.ndarray:
        """A few of the instants."""
        times, paces = self.instants
        parts = dict.fromkeys(part for law in self.model.timed_laws for part in timed_parts(law))
        values = np.array([paces, *(Formula(part)({TIME: times}) for part in parts)])
        values, first = np.unique(np.nan_to_num(values), axis=1, return_index=True)
        chosen = _telling(np.concatenate([values, values * values[0]]), _MOMENTS)
        return self.instants[:, first[chosen]]

    @cached_property
    def sites(self) -> np.ndarray:
        """The start on a few sites: (densities, fields then coordinates; sample).

        A steady field is at the highest value on its walls, or at the level that would balance it
        if it were well mixed.
        """
        model = self.model
        places = np.broadcast_arrays(*model.grid.variables().values())
        rows = np.concatenate([model.initial_state(), places]).reshape(-1, model.grid.size)
        sample = rows[:, _telling(rows, _SITES)]
        for row, one in enumerate(model.fields, len(model.names)):
            if one.steady and one.walls:
                sample[row] = self._on_walls(row)
        for row, one in enumerate(model.fields, len(model.names)):
            if one.steady:
                known = self.variables(sample, self.instants[0, 0])
                gain = one.reaction(known | {one.name: _LEVELS[:, None]}).mean(axis=1)
                sample[row] = np.maximum(sample[row], _LEVELS[(gain <= 0).argmax()])
        return sample

    def _on_walls(self, row: int) -> float:
        walls = self.model.fields[row - len(self.model.names)].walls
        return max(float(value({TIME: self.moments[0]}).max()) for _, _, value in walls)

    def variables(self, sample: np.ndarray, time: np.ndarray | float) -> dict[str, np.ndarray]:
        rows, axes = len(self.model.members), self.model.grid.axes
        places = dict(zip(axes, sample[rows:], strict=True))
        return self.model.variables(sample[:rows], time, places)

    @cached_property
    def states(self) -> np.ndarray:
        """The sites, also with each field as on its walls, and after each event has set things."""
        model, found = self.model, [self.sites, self.sites.copy()]
        for row, one in enumerate(model.fields, len(model.names)):
            if one.walls:
                found[1][row] = self._on_walls(row)
        rows = [*model.names, *model.field_names]
        for event in (event for event in model.events if event.set):
            after = self.sites.copy()
            for name, law in event.set:
                values = law(self.variables(self.sites, event.times[0]))
                after[rows.index(name)] = np.nan_to_num(values, posinf=0).clip(0)
            found.append(after)
        return np.concatenate(found, axis=1)

    def at_all_moments(self, sample: np.ndarray) -> np.ndarray:
        """Each column at each moment, with the time and the pace as two more rows."""
        count = self.moments.shape[1]
        return np.vstack([sample.repeat(count, axis=1), np.tile(self.moments, sample.shape[1])])

    @cached_property
    def surroundings(self) -> dict[str, np.ndarray]:
        """All that laws may read but the cells, as columns."""
        model = self.model
        names = [*model.field_names, *model.grid.axes]
        read = {name for _, law in model.laws() for name in law.names}
        sample = self.states[len(model.names) :]
        _, first = np.unique(sample[[name in read for name in names]], axis=1, return_index=True)
        columns = self.at_all_moments(sample[:, first])
        columns = columns[:, _telling(columns, min(_MOST, columns.shape[1])), None]
        clock = {TIME: columns[-2]} if model.has_clock else {}
        return clock | dict(zip(names, columns, strict=False)) | {STEP_FACTOR: columns[-1]}
