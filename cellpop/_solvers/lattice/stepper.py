"""Takes a run's steps, and answers the kernel's alarms: by shorter steps, or by stopping."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError
from cellpop._model.step import SLACK, StepLimits, round_down
from cellpop._solvers.equations import Equations
from cellpop._solvers.lattice import kernel
from cellpop._solvers.lattice.walk import FIELD, GROWTH, JUMP, Walk
from cellpop._vector.team import run_together

_FAULTS = {
    GROWTH: "a division or death probability exceeded 1 or was not a number",
    JUMP: "a jump probability exceeded 1 or was not a number",
    FIELD: "a field became negative or not finite",
}
_STRETCH = 32  # steps that are halved after an alarm
_MOST_HALVINGS = 16
_OTHER_NUMBERS = np.array([0xD1B54A32D192ED03, 0x8CB92BA72F3D8DD7], np.uint64)


class Stopped(CellpopError):
    def __init__(self, time: float, cause: str) -> None:
        super().__init__(f"the run stopped at t = {time:.6g}: {cause}")
        self.time = time


class Fault(NamedTuple):
    cause: str
    spoilt: bool = False  # the last step is at fault, and not only those to come
    mendable: bool = True  # by shorter steps


@dataclass
class Guard:
    """Judges the states that make the kernel pause."""

    limits: StepLimits
    _safe: dict[float, float] = field(default_factory=dict)

    def safe_cells(self, step: float) -> float:
        if step not in self._safe:
            self._safe[step] = float(self.limits.safe_cells(step))
        return self._safe[step]

    def fault(self, walk: Walk, step: float) -> Fault | None:
        """None if the alarm was only a crowd that is stable with its real mixture."""
        model = self.limits.laws.model
        for alarm, cause in _FAULTS.items():
            if walk.alarms[alarm]:
                advice = "" if model.chosen else f", or use a time.step below {step:g}"
                return Fault(f"{cause}; check the laws{advice}", spoilt=True)
        counts = walk.state[: len(model.populations)]
        counts = counts[:, counts.sum(axis=0) > walk.safe_cells]
        cells = counts.sum(axis=0)
        density = cells / model.grid.volume
        if cells.max() > _limits.CELLS_PER_SITE:
            return Fault(f"a site holds over {_limits.CELLS_PER_SITE:.0e} cells", mendable=False)
        if not self.limits.rising(density).all():
            cause = f"the pressure law falls or fails at rho = {density.max():.6g}"
            if walk.random:
                cause += f", which is {cells.max():.0f} cells on a site; raise domain.cross_section"
            return Fault(cause, spoilt=True, mendable=not self.limits.one_cell_can_break_law)
        mobility = model.transport.mobility @ counts / cells
        rate = self.limits.stiffness(density, mobility).max()
        if step * rate <= SLACK:
            return None
        advice = (
            f"; there the largest safe step is {round_down(1 / rate):g}" if rate < np.inf else ""
        )
        return Fault(
            f"the step {step:g} became unstable as rho reached {density.max():.6g}{advice}"
        )


@dataclass
class Stepper:
    """With `spare_steps`, a step that proves too long is halved for a while, and so on.

    The state before a step decides whether it is too long, so halving favours no outcome. The one
    exception is a step in which several events together cross a pole of the pressure law. That
    cannot happen as the step tends to 0, so it is drawn again in halves.
    """

    team: np.ndarray
    equations: Equations
    walk: Walk
    guard: Guard
    per_call: int
    pause: Callable[[float], None]
    spare_steps: float
    time: float = 0.0

    def take(self, tau: float, step: int, last: int, halvings: int = 0) -> None:
        """Steps of length `tau`, from number `step` up to number `last`."""
        full = self.guard.limits.laws.model.step / 2**halvings
        walk = self.walk._replace(
            key=self.walk.key + _OTHER_NUMBERS * np.uint64(halvings),
            safe_cells=self.guard.safe_cells(full),
        )
        while step < last:
            before = walk.state.copy() if self.spare_steps else walk.state
            reached = self._advance(walk, tau, step, min(last, step + self.per_call))
            fault = self.guard.fault(walk, full) if walk.alarms.any() else None
            if fault and not (
                fault.mendable and halvings < _MOST_HALVINGS and self.spare_steps > 0
            ):
                raise Stopped(self.time + (reached - step) * tau, fault.cause)
            if fault and fault.spoilt:
                # A draw depends only on its number, so the sound steps come out as they did.
                walk.state[:] = before
                reached = self._advance(walk, tau, step, reached - 1)
            self.time += (reached - step) * tau
            step = reached
            self.pause(self.time)
            if fault:
                until = min(last, step + _STRETCH)
                self.spare_steps -= until - step
                self.take(tau / 2, 2 * step, 2 * until, halvings + 1)
                step = until

    def _advance(self, walk: Walk, tau: float, first: int, last: int) -> int:
        walk.alarms[:] = False
        reached: int = run_together(
            self.team, kernel.advance, self.equations, walk, tau, first, last
        )
        return reached
