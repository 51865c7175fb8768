"""A sample of the times, positions and field values at which a model's formulas may be evaluated.

It stands in for a run where none can be made, as in planning. Runs make their own checks.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cellpop._expressions.formula import Formula
from cellpop._model.breakpoints import TIME, timed_parts
from cellpop._model.model import Model
from cellpop._model.terms import with_laws

STEP_FACTOR = "#pace"  # the name of the variable for the step factor at each sampled time
_SITES, _MOMENTS, _MOST = 15, 16, 1024
_LEVELS = np.concatenate([[0], np.geomspace(1e-20, 1e20, 321)])


def _representative_columns(columns: np.ndarray, spread: int) -> np.ndarray:
    """Return the indices of `spread` evenly spaced columns, and of each row's extremes."""
    even = np.linspace(0, columns.shape[1] - 1, spread).astype(int)
    finite = np.nan_to_num(columns)
    return np.unique([*even, *finite.argmin(axis=1), *finite.argmax(axis=1)])


@dataclass
class StateSamples:
    """Representative times and states of a model, taken from its start, walls and events."""

    model: Model

    @cached_property
    def instants(self) -> np.ndarray:
        """The start, middle and end of every interval, and their step factors: shape (2, sample).

        The parts of formulas that read only the time have their extremes among these. A model with
        no such formula has just t = 0. Row 0 holds the times, and row 1 `Model.step_factor`, which
        multiplies the step there.
        """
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
        """A few of the `instants`, which include the extremes of each function of the time.

        The shape is (2, sample), as there: times, then step factors.
        """
        times, step_factors = self.instants
        parts = dict.fromkeys(part for law in self.model.timed_laws for part in timed_parts(law))
        values = np.array([step_factors, *(Formula(part)({TIME: times}) for part in parts)])
        values, first = np.unique(np.nan_to_num(values), axis=1, return_index=True)
        chosen = _representative_columns(np.concatenate([values, values * values[0]]), _MOMENTS)
        return self.instants[:, first[chosen]]

    @cached_property
    def sites(self) -> np.ndarray:
        """The initial state on a few sites, with shape (densities, fields, coordinates; sample).

        A steady field takes its highest boundary value, or the level at which it would balance if
        well mixed, whichever is larger.
        """
        model = self.model
        places = np.broadcast_arrays(*model.grid.variables().values())
        rows = np.concatenate([model.initial_state(), places])[:, model.grid.mask()]
        sample = rows[:, _representative_columns(rows, _SITES)]
        for row, field in enumerate(model.fields, len(model.names)):
            if field.steady and field.walls:
                sample[row] = self._on_walls(row)
        for row, field in enumerate(model.fields, len(model.names)):
            if field.steady:
                known = self.variables(sample, self.instants[0, 0])
                gain = field.reaction(known | {field.name: _LEVELS[:, None]}).mean(axis=1)
                sample[row] = np.maximum(sample[row], _LEVELS[(gain <= 0).argmax()])
        return sample

    def _on_walls(self, row: int) -> float:
        """Return the highest fixed boundary value, at any sampled time, of this row's field."""
        walls = self.model.fields[row - len(self.model.names)].walls
        return max(float(value({TIME: self.moments[0]}).max()) for _, _, value in walls)

    def variables(self, sample: np.ndarray, time: np.ndarray | float) -> dict[str, np.ndarray]:
        """Return the formula variables by name, for columns laid out as in `sites`, at `time`."""
        rows, axes = len(self.model.members), self.model.grid.axes
        places = dict(zip(axes, sample[rows:], strict=True))
        return self.model.variables(sample[:rows], time, places)

    @cached_property
    def states(self) -> np.ndarray:
        """The columns of `sites`, followed by variants of them.

        One variant has each field at its highest boundary value, one has the cells of each wall
        with a fixed density, and one follows each event that sets values.
        """
        model, found = self.model, [self.sites, self.sites.copy()]
        for row, field in enumerate(model.fields, len(model.names)):
            if field.walls:
                found[1][row] = self._on_walls(row)
        on_walls: dict[tuple[int, int], np.ndarray] = {}
        for row, population in enumerate(model.populations):
            for axis, side, value in population.walls:
                if (axis, side) not in on_walls:
                    on_walls[axis, side] = self.sites.copy()
                on_walls[axis, side][row] = value({TIME: self.moments[0]}).max()
        found += on_walls.values()
        rows = [*model.names, *model.field_names]
        for event in (event for event in model.events if event.set):
            after = self.sites.copy()
            for name, law in event.set:
                values = law(self.variables(self.sites, event.times[0]))
                after[rows.index(name)] = np.nan_to_num(values, posinf=0).clip(0)
            found.append(after)
        return np.concatenate(found, axis=1)

    @cached_property
    def _gains(self) -> list[tuple[str, Formula, float]]:
        """For each integral or convolution: its name, its integrand, and the ratio of the two.

        The ratio is that at the integrand's initial peak, or with none, for a uniform integrand.
        """
        model, found = self.model, []
        start = model.initial_state()
        for row, field in model.nonlocal_fields.items():
            assert field.integrand
            values = model.grid.masked(field.integrand(model.variables(start)))
            if values.flat[peak := np.abs(values).argmax()]:
                gain = start[row].flat[peak] / values.flat[peak]
            else:
                unit = with_laws(field, lambda _: Formula(1.0))
                gain = replace(model, fields=(unit,)).initial_fields().max()
            found.append((field.name, field.integrand, float(gain)))
        return found

    def nonlocal_estimates(self, variables: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """Return the integrals and convolutions, by name, for a peak with these local values.

        The integrands are taken to keep their initial shapes.
        """
        gains = self._gains if self.model.nonlocal_fields else []
        return {name: gain * np.nan_to_num(law(variables)) for name, law, gain in gains}

    def at_all_moments(self, sample: np.ndarray) -> np.ndarray:
        """Repeat each column at all `moments`, adding rows for the time and the step factor."""
        count = self.moments.shape[1]
        return np.vstack([sample.repeat(count, axis=1), np.tile(self.moments, sample.shape[1])])

    @cached_property
    def surroundings(self) -> dict[str, np.ndarray]:
        """Sampled fields, coordinates, times and step factors, by name, with shape (sample, 1)."""
        model = self.model
        names = [*model.field_names, *model.grid.axes]
        read = {name for _, law in model.laws() for name in law.names}
        sample = self.states[len(model.names) :]
        _, first = np.unique(sample[[name in read for name in names]], axis=1, return_index=True)
        columns = self.at_all_moments(sample[:, first])
        columns = columns[:, _representative_columns(columns, min(_MOST, columns.shape[1])), None]
        clock = {TIME: columns[-2]} if model.has_clock else {}
        return clock | dict(zip(names, columns, strict=False)) | {STEP_FACTOR: columns[-1]}
