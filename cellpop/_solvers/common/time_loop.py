"""The time loop that every method shares: intervals between breakpoints, events and saved times."""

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
    """The output of one run of a solver."""

    saved: np.ndarray  # (time, populations then fields, *space)
    details: list[np.ndarray]  # see `TimeLoop.details`

    @property
    def on_boxes(self) -> np.ndarray:
        """The solution of a PDE on its boxes, or on the sites if only those were saved."""
        return np.asarray(self.details) if len(self.details) else self.saved


@dataclass
class TimeLoop(ABC):
    """Takes one run through its intervals, applying events and saving the state between them.

    A subclass supplies the time stepping. The defaults for events are deterministic.
    """

    model: Model
    scheme: Discretisation  # of the regularised model that the kernel solves
    equations: Equations
    steady: SteadyFields
    state: np.ndarray  # padded, and changed in place
    unit: np.ndarray  # on each box, the density that 1 stands for in a population's row
    # At each saved time, what the sites do not show: mesh cells, finer boxes, or particles.
    details: list[np.ndarray] = field(default_factory=list, kw_only=True)

    @abstractmethod
    def advance_interval(self, interval: TimeInterval) -> None:
        """Advance the state from the start of the interval to its end."""

    @abstractmethod
    def call_kernel(self) -> None:
        """Call the kernel for no steps, so that it only solves any requested steady fields."""

    def successes(self, cells: np.ndarray, chances: np.ndarray) -> np.ndarray:
        """Return how many of the `cells` on each box succeed with probability `chances`.

        This default is the expected number, and the IBM overrides it with a binomial draw.
        """
        return cells * chances

    def thin(self, state: np.ndarray, row: int, chances: np.ndarray) -> None:
        """Keep each cell of a population with its box's probability, in an unpadded `state`."""
        state[row] = self.successes(state[row], chances)

    def replace(self, state: np.ndarray, row: int, density: np.ndarray) -> None:
        """Set a population's row of an unpadded `state` to the given `density`.

        In the IBM a fraction of a cell becomes a whole one with that probability, which keeps the
        mean.
        """
        rest, whole = np.modf(density / self.unit)
        state[row] = whole + self.successes(np.ones_like(rest), rest)

    def densities(self) -> np.ndarray:
        """Return densities and concentrations on the solver's grid, with shape (row, *space)."""
        state = self.scheme.layout.unpad(self.state)
        state[: len(self.model.names)] *= self.unit
        return state

    def detail(self) -> np.ndarray | None:
        """Return what to save besides the values on the sites: the state on a mesh, or None."""
        return None if self.scheme.boxes.nested else self.densities()

    def run(self) -> np.ndarray:
        """Run to the end, and return the state on the sites, of shape (saved time, row, *space).

        The rows are the populations, as counts if the solver holds counts, and then the fields.
        """
        model = self.model
        saved = np.empty((len(model.times), len(model.members), *model.grid.shape))
        index, intervals = {time: i for i, time in enumerate(model.times)}, model.intervals
        counted = len(model.names) if self.scheme.counts else 0
        self.steady.reset()
        for before, interval in zip([None, *intervals], [*intervals, None], strict=True):
            time = before.end if before else 0.0
            sudden = not before or time in model.events_by_time
            for number in model.events_by_time.get(time, ()):
                self._derive_fields(time, time or just_after(0))
                self._apply_event(number, time)
            sudden |= bool(before and interval and interval.earliest != before.earliest)
            if sudden or time in index:
                self._derive_fields(time, just_after(time))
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

    def _derive_fields(self, time: float, clock: float) -> None:
        """Work out the derived fields in `self.state`; steady ones to the tolerance TIGHT.

        Formulas read t = `clock`, which must be positive. If there is no solution, raise `Stopped`
        at `time`.
        """
        model, boxes = self.scheme.model, self.scheme.boxes
        if model.nonlocal_fields:
            variables = model.variables(self.densities(), clock, boxes.variables)
            for row, values in model.nonlocal_values(variables, boxes.sizes, boxes.refine):
                self.state[row, boxes.layout.index] = values
        if self.steady.request_solution(clock):
            self.call_kernel()
            if failure := self.steady.failure():
                raise Stopped(time, Stop.UNSOLVED_FIELD, fault=failure)

    def _apply_event(self, number: int, time: float) -> None:
        """Apply `model.events[number]` to `self.state`: first its survival, then what it sets.

        All its formulas read the state from before it. Raise `Stopped` if one is out of range.
        """
        model, boxes = self.scheme.model, self.scheme.boxes
        event, state = model.events[number], boxes.layout.unpad(self.state)
        before = model.variables(self.densities(), time, boxes.variables)

        def invalid(place: str, fault: str) -> Stopped:
            return Stopped(time, Stop.INVALID_FORMULA, key=f"events[{number}].{place}", fault=fault)

        def checked(values: np.ndarray, place: str, most: float) -> np.ndarray:
            values = model.grid.masked(values, boxes.refine)
            if (bad := out_of_range(values, -1e-12 * np.abs(values).max(), most)).any():
                box = int(bad.argmax())
                fault = describe_invalid(values.flat[box], boxes.place(box))
                raise invalid(place, fault)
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
