"""The course of a run, alike for every method: its legs, its events and its saved times."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cellpop import _limits
from cellpop._analysis.rate_checks import describe_invalid, out_of_range
from cellpop._model.breakpoints import TimeInterval, just_after
from cellpop._model.model import Model
from cellpop._solvers.common.discretisation import Discretisation, Equations
from cellpop._solvers.common.outcomes import Stop, Stopped
from cellpop._solvers.steady.fields import SteadyFields


class Realisation(NamedTuple):
    saved: np.ndarray  # (time, populations then fields, *space)
    details: list[np.ndarray]  # see `TimeLoop.details`


@dataclass
class TimeLoop(ABC):
    model: Model
    scheme: Discretisation  # of the model as the kernel takes it
    equations: Equations
    steady: SteadyFields
    state: np.ndarray  # padded, and changed in place
    unit: np.ndarray  # on each box, the density that 1 stands for in a population's row
    # At each saved time, what the sites do not show: a mesh's own cells, or the particles.
    details: list[np.ndarray] = field(default_factory=list, kw_only=True)

    @abstractmethod
    def advance_interval(self, interval: TimeInterval) -> None:
        """Take the state from the leg's start to its end."""

    @abstractmethod
    def call_kernel(self) -> None:
        """For no steps, so that it only solves for the steady fields."""

    def share(self, cells: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """How many of the cells take their chance."""
        return cells * chances

    def thin(self, state: np.ndarray, row: int, chances: np.ndarray) -> None:
        """Keep each cell of a population with the chance on its box. `state` is not padded."""
        state[row] = self.share(state[row], chances)

    def replace(self, state: np.ndarray, row: int, density: np.ndarray) -> None:
        """A fraction of a cell is a whole one with that chance, which keeps the mean."""
        rest, whole = np.modf(density / self.unit)
        state[row] = whole + self.share(np.ones_like(rest), rest)

    def densities(self) -> np.ndarray:
        """And the fields, on the boxes."""
        state = self.scheme.layout.unpad(self.state)
        state[: len(self.model.names)] *= self.unit
        return state

    def detail(self) -> np.ndarray | None:
        return None if self.scheme.boxes.nested else self.densities()

    def run(self) -> np.ndarray:
        """(time, row, *space)"""
        model = self.model
        saved = np.empty((len(model.times), len(model.members), *model.grid.shape))
        index, intervals = {time: i for i, time in enumerate(model.times)}, model.intervals
        counted = len(model.names) * self.scheme.counts
        self.steady.forget()
        for before, interval in zip([None, *intervals], [*intervals, None], strict=True):
            time = before.end if before else 0.0
            sudden = not before or time in model.events_by_time
            for number in model.events_by_time.get(time, ()):
                self._settle(time, time or just_after(0))
                self._happen(number, time)
            sudden |= bool(before and interval and interval.earliest != before.earliest)
            if sudden or time in index:
                self._settle(time, just_after(time))
            if sudden:
                self.steady.start_from(self.state, time)
            if time in index:
                saved[index[time]] = self.scheme.boxes.on_sites(self.state, counted)
                if (detail := self.detail()) is not None:
                    self.details.append(detail)
            if interval:
                for general in self.equations.general:
                    general.window[:] = interval.earliest, interval.latest
                self.advance_interval(interval)
        return saved

    def _settle(self, time: float, clock: float) -> None:
        if self.steady.ask(clock):
            self.call_kernel()
            if failure := self.steady.failure():
                raise Stopped(time, Stop.UNSOLVED_FIELD, fault=failure)

    def _happen(self, number: int, time: float) -> None:
        """Every formula of an event reads the state from before that event."""
        model, boxes = self.scheme.model, self.scheme.boxes
        event, state = model.events[number], boxes.layout.unpad(self.state)
        before = model.variables(self.densities(), time, boxes.variables)

        def invalid(place: str, fault: str) -> Stopped:
            return Stopped(time, Stop.INVALID_FORMULA, key=f"events[{number}].{place}", fault=fault)

        def checked(values: np.ndarray, place: str, most: float) -> np.ndarray:
            if (bad := out_of_range(values, -1e-12 * np.abs(values).max(), most)).any():
                box = int(bad.argmax())
                said = describe_invalid(values.flat[box], boxes.place(box))
                raise invalid(place, said)
            return values.clip(0)

        for name, law in event.survival:
            row = model.names.index(name)
            chances = checked(
                np.where(state[row] > 0, law(before), 1), f"survival.{name}", 1 + 1e-12
            )
            self.thin(state, row, chances.clip(0, 1))
        for name, law in event.set:
            row = [*model.names, *model.field_names].index(name)
            values = checked(law(before), f"set.{name}", np.inf)
            if row < len(model.names):
                if (values * model.grid.volume > _limits.CELLS_PER_SITE).any():
                    cause = f"puts over {_limits.CELLS_PER_SITE:.0e} cells on a site"
                    raise invalid(f"set.{name}", cause)
                self.replace(state, row, values)
            else:
                state[row] = values
        self.state[:] = boxes.layout.pad(state)
