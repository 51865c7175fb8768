"""Takes a run's steps, and answers the kernel's alarms: by shorter steps, or by stopping."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cellpop import _limits
from cellpop._analysis.step_limits import SLACK, StepLimits, round_down
from cellpop._methods import IBM
from cellpop._model.terms import fates_in_words
from cellpop._simd.threads import run_on_threads
from cellpop._solvers.common.discretisation import Discretisation, Equations
from cellpop._solvers.common.outcomes import Stop, Stopped
from cellpop._solvers.lattice import kernel
from cellpop._solvers.lattice.reactions import COMPRESSION, STIFFNESS
from cellpop._solvers.lattice.workspace import (
    FIELD,
    GROWTH,
    INVALID,
    JUMP,
    UNSOLVED,
    UNSTABLE,
    LatticeWorkspace,
)
from cellpop._solvers.steady.fields import SteadyFields

_STRETCH = 32  # steps that are halved after an alarm
_MOST_HALVINGS = 16
_OTHER_NUMBERS = np.array([0xD1B54A32D192ED03, 0x8CB92BA72F3D8DD7], np.uint64)


class Fault(NamedTuple):
    """What an alarm of the kernel means: the reason to stop, unless shorter steps mend it."""

    reason: Stop
    details: dict[str, Any]  # the fields of the reason's message
    spoilt: bool = False  # the last step is at fault, and not only those to come
    mendable: bool = True  # by shorter steps


def _instability(bounds: np.ndarray, step: float) -> Fault:
    if (bounds[COMPRESSION] < 0).any():
        return Fault(Stop.FALLING_PRESSURE, {}, mendable=False)
    rates = bounds[STIFFNESS]
    safe = round_down(1 / rates[np.isfinite(rates)].max())
    return Fault(Stop.UNSTABLE, {"step": step, "safe": safe}, spoilt=True)


@dataclass
class StabilityGuard:
    """Judges the states that make the kernel pause."""

    limits: StepLimits
    _safe: dict[float, float] = field(default_factory=dict)

    def safe_cells(self, step: float) -> float:
        if step not in self._safe:
            self._safe[step] = float(self.limits.safe_cells(step))
        return self._safe[step]

    def fault(
        self, walk: LatticeWorkspace, step: float, e: Equations, on_jump: Stop
    ) -> Fault | None:
        """None if the alarm was only a crowd that is stable with its real mixture."""
        model = self.limits.ranges.model
        reasons = {GROWTH: Stop.FATE_PROBABILITY, JUMP: on_jump, FIELD: Stop.NEGATIVE_FIELD}
        for alarm, reason in reasons.items():
            if walk.alarms[alarm]:
                advice = "check the laws"
                advice += "" if model.auto_step else f", or use a time.step below {step:g}"
                fates = fates_in_words(model.populations)
                return Fault(reason, {"fates": fates, "advice": advice}, spoilt=True)
        if walk.alarms[UNSTABLE]:
            return _instability(walk.bounds[:, e.inside > 0], step)
        counts = walk.state[: len(model.populations)]
        counts = counts * e.program.weights if len(e.program.weights) else counts
        counts = counts[:, counts.sum(axis=0) > walk.safe_cells]
        cells = counts.sum(axis=0)
        density = cells / model.grid.volume
        if cells.max() > _limits.CELLS_PER_SITE:
            return Fault(Stop.TOO_MANY_CELLS, {"limit": _limits.CELLS_PER_SITE}, mendable=False)
        details = {"step": step, "density": density.max(), "advice": ""}
        if not self.limits.rising(density).all():
            if walk.random:
                count = f", which is {cells.max():.0f} cells on a site"
                details["advice"] = f"{count}; raise domain.cross_section"
            mendable = not self.limits.one_cell_can_break_law
            return Fault(Stop.FAILING_PRESSURE, details, spoilt=True, mendable=mendable)
        mobility = model.transport.mobility @ counts / cells
        rate = self.limits.stiffness(density, mobility).max()
        if step * rate <= SLACK:
            return None
        if rate < np.inf:
            details["advice"] = f"; there the largest safe step is {round_down(1 / rate):g}"
        return Fault(Stop.UNSTABLE_CROWD, details)


@dataclass
class Stepper:
    """With `spare_steps`, a step that proves too long is halved for a while, and so on.

    The state before a step decides whether it is too long, so halving favours no outcome. The one
    exception is a step in which several events together cross a pole of the pressure law. That
    cannot happen as the step tends to 0, so it is drawn again in halves.
    """

    ON_JUMP: ClassVar[Stop] = Stop.JUMP_PROBABILITY  # what the kernel's JUMP alarm means

    team: np.ndarray
    scheme: Discretisation
    equations: Equations
    steady: SteadyFields
    walk: LatticeWorkspace
    guard: StabilityGuard
    per_call: int
    pause: Callable[[float], None]
    spare_steps: float
    time: float = 0.0

    def advance_interval(self, tau: float, pace: float, first: int, last: int) -> None:
        """Steps of length `tau`, from number `first` up to number `last`, where the model's step is
        shortened by `pace`."""
        self.walk = self.walk._replace(origin=self.time, first_step=first)
        self._take(tau, self.guard.limits.ranges.model.step * pace, first, last, 0)

    def _take(self, tau: float, full: float, step: int, last: int, halvings: int) -> None:
        walk = self.walk._replace(
            key=self.walk.key + _OTHER_NUMBERS[: len(self.walk.key)] * np.uint64(halvings),
            safe_cells=self.guard.safe_cells(full),
            first_step=self.walk.first_step << halvings,
        )
        while step < last:
            go_back = self.snapshot() if self.spare_steps else None
            reached = self.advance(walk, tau, step, min(last, step + self.per_call))
            fault = None
            if walk.alarms.any():
                self._stop_if_invalid(walk, self.time + (reached - 1 - step) * tau)
                fault = self.guard.fault(walk, full, self.equations, self.ON_JUMP)
            if fault and not (
                fault.mendable and halvings < _MOST_HALVINGS and self.spare_steps > 0
            ):
                raise Stopped(self.time + (reached - step) * tau, fault.reason, **fault.details)
            if fault and fault.spoilt and go_back:
                # A draw depends only on its number, so the sound steps come out as they did.
                go_back()
                reached = self.advance(walk, tau, step, reached - 1)
            self.time += (reached - step) * tau
            step = reached
            self.pause(self.time)
            if fault:
                until = min(last, step + _STRETCH)
                self.spare_steps -= until - step
                self._take(tau / 2, full / 2, 2 * step, 2 * until, halvings + 1)
                step = until

    def snapshot(self) -> Callable[[], None]:
        """Gives a function that brings back all that steps change."""
        copies = [(array, array.copy()) for array in (self.walk.state, *self.steady.memory)]

        def go_back() -> None:
            for array, earlier in copies:
                array[:] = earlier

        return go_back

    def _stop_if_invalid(self, walk: LatticeWorkspace, time: float) -> None:
        if walk.alarms[UNSOLVED]:
            raise Stopped(time, Stop.UNSOLVED_FIELD, fault=self.steady.failure())
        if walk.alarms[INVALID]:
            self.scheme.stop_if_invalid(time, walk.laws, self.equations.general[0].floors)
            raise Stopped(time, Stop.INVALID_FORMULA, key="a formula", fault="is out of range")

    def advance(self, walk: LatticeWorkspace, tau: float, first: int, last: int) -> int:
        walk.alarms[:] = False
        advance = kernel.ADVANCE[self.scheme.model.kernel(IBM)]
        arguments = self.equations, walk, self.steady.data, tau, first, last
        reached: int = run_on_threads(self.team, advance, *arguments)
        return reached
