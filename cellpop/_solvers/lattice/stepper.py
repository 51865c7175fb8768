"""Calls the lattice kernel, and responds to its alarms by halving the step or stopping the run."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np

from cellpop import _limits
from cellpop._analysis.step_limits import SLACK, StepLimits, round_down
from cellpop._methods import MEAN_FIELD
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

_HALVED_STEPS = 32  # steps that are halved after an alarm
_MOST_HALVINGS = 16
_HALVING_KEY_OFFSET = np.array([0xD1B54A32D192ED03, 0x8CB92BA72F3D8DD7], np.uint64)


class Fault(NamedTuple):
    """What an alarm of the kernel means: the reason to stop, unless shorter steps can avoid it."""

    reason: Stop
    details: dict[str, Any]  # the fields of the reason's message
    undo_last_step: bool = False  # the last step was itself invalid, and not only those to come
    recoverable: bool = True  # shorter steps may avoid it


def _instability(bounds: np.ndarray, step: float) -> Fault:
    """Return the `Fault` for an UNSTABLE alarm, given `LatticeWorkspace.bounds` on the sites."""
    if (bounds[COMPRESSION] < 0).any():
        return Fault(Stop.FALLING_PRESSURE, {}, recoverable=False)
    rates = bounds[STIFFNESS]
    safe = round_down(1 / rates[np.isfinite(rates)].max())
    return Fault(Stop.UNSTABLE, {"step": step, "safe": safe}, undo_last_step=True)


@dataclass
class StabilityGuard:
    """Diagnoses the state after the kernel has set an alarm, against the model's step limits."""

    limits: StepLimits
    _safe: dict[float, float] = field(default_factory=dict)

    def safe_cells(self, step: float) -> float:
        """Return the site count up to which `step` is stable for any mixture of populations."""
        if step not in self._safe:
            self._safe[step] = float(self.limits.safe_cells(step))
        return self._safe[step]

    def fault(
        self, workspace: LatticeWorkspace, step: float, e: Equations, on_jump: Stop
    ) -> Fault | None:
        """Return the `Fault` that the workspace's alarms indicate, for a step of this length.

        Return None if a site was merely crowded, and is stable with its actual mixture of
        populations. `on_jump` is the reason to give for the JUMP alarm.
        """
        model = self.limits.ranges.model
        reasons = {GROWTH: Stop.FATE_PROBABILITY, JUMP: on_jump, FIELD: Stop.NEGATIVE_FIELD}
        for alarm, reason in reasons.items():
            if workspace.alarms[alarm]:
                advice = "check the laws"
                advice += "" if model.auto_step else f", or use a time.step below {step:g}"
                fates = fates_in_words(model.populations)
                return Fault(reason, {"fates": fates, "advice": advice}, undo_last_step=True)
        if workspace.alarms[UNSTABLE]:
            return _instability(workspace.bounds[:, e.inside > 0], step)
        counts = workspace.state[: len(model.populations)]
        counts = counts * e.program.weights if len(e.program.weights) else counts
        counts = counts[:, counts.sum(axis=0) > workspace.safe_cells]
        cells = counts.sum(axis=0)
        density = cells / model.grid.volume
        if cells.max() > _limits.CELLS_PER_SITE:
            return Fault(Stop.TOO_MANY_CELLS, {"limit": _limits.CELLS_PER_SITE}, recoverable=False)
        details = {"step": step, "density": density.max(), "advice": ""}
        if not self.limits.pressure_is_valid(density).all():
            if workspace.random:
                count = f", which is {cells.max():.0f} cells on a site"
                details["advice"] = f"{count}; raise domain.cross_section"
            recoverable = not self.limits.one_cell_can_pass_pole
            return Fault(
                Stop.FAILING_PRESSURE, details, undo_last_step=True, recoverable=recoverable
            )
        mobility = model.transport.mobility @ counts / cells
        rate = self.limits.stiffness(density, mobility).max()
        if step * rate <= SLACK:
            return None
        if rate < np.inf:
            details["advice"] = f"; there the largest safe step is {round_down(1 / rate):g}"
        return Fault(Stop.UNSTABLE_CROWD, details)


@dataclass
class Stepper:
    """Takes a run's fixed steps, and recovers from a step that proves too long by halving it.

    Halving is recursive, lasts for a few steps, and draws on the budget `spare_steps`. With no
    budget left, the run stops.

    The state before a step decides whether it is too long, so halving favours no outcome. The one
    exception is a step in which several events together cross a pole of the pressure law. That
    cannot happen as the step tends to 0, so it is drawn again in halves.
    """

    ON_JUMP: ClassVar[Stop] = Stop.JUMP_PROBABILITY  # what the kernel's JUMP alarm means

    team: np.ndarray
    scheme: Discretisation
    equations: Equations
    steady: SteadyFields
    workspace: LatticeWorkspace
    guard: StabilityGuard
    per_call: int  # the most steps in one call of the kernel
    report: Callable[[float], None]  # is given the time after each call
    spare_steps: float
    time: float = 0.0

    def advance_interval(self, tau: float, step_factor: float, first: int, last: int) -> None:
        """Take the steps of length `tau` numbered from `first` up to but excluding `last`.

        Stability is judged for the model's step times `step_factor`. Raise `Stopped` if the run
        cannot go on.
        """
        self.workspace = self.workspace._replace(origin=self.time, first_step=first)
        self._take(tau, self.guard.limits.ranges.model.step * step_factor, first, last, 0)

    def _take(self, tau: float, full: float, step: int, last: int, halvings: int) -> None:
        """Take the steps of length `tau` numbered `step` to `last` − 1, halving them after a fault.

        Stability is judged for the length `full`, and `halvings` is the depth of recursion. Raise
        `Stopped` if halving cannot help, or its budget is spent.
        """
        workspace = self.workspace._replace(
            key=self.workspace.key
            + _HALVING_KEY_OFFSET[: len(self.workspace.key)] * np.uint64(halvings),
            safe_cells=self.guard.safe_cells(full),
            first_step=self.workspace.first_step << halvings,
        )
        while step < last:
            restore = self.snapshot() if self.spare_steps else None
            reached = self.advance(workspace, tau, step, min(last, step + self.per_call))
            fault = None
            if workspace.alarms.any():
                self._stop_if_invalid(workspace, self.time + (reached - 1 - step) * tau)
                fault = self.guard.fault(workspace, full, self.equations, self.ON_JUMP)
            if fault and not (
                fault.recoverable and halvings < _MOST_HALVINGS and self.spare_steps > 0
            ):
                raise Stopped(self.time + (reached - step) * tau, fault.reason, **fault.details)
            if fault and fault.undo_last_step and restore:
                # A draw depends only on its counter, so the valid steps repeat exactly.
                restore()
                reached = self.advance(workspace, tau, step, reached - 1)
            self.time += (reached - step) * tau
            step = reached
            self.report(self.time)
            if fault:
                until = min(last, step + _HALVED_STEPS)
                self.spare_steps -= until - step
                self._take(tau / 2, full / 2, 2 * step, 2 * until, halvings + 1)
                step = until

    def snapshot(self) -> Callable[[], None]:
        """Copy the state and the steady solver's memory; return a function to restore them."""
        copies = [(array, array.copy()) for array in (self.workspace.state, *self.steady.memory)]

        def restore() -> None:
            for array, earlier in copies:
                array[:] = earlier

        return restore

    def _stop_if_invalid(self, workspace: LatticeWorkspace, time: float) -> None:
        """Raise `Stopped` for an UNSOLVED or INVALID alarm, which no shorter step would avoid."""
        if workspace.alarms[UNSOLVED]:
            raise Stopped(time, Stop.UNSOLVED_FIELD, fault=self.steady.failure())
        if workspace.alarms[INVALID]:
            self.scheme.stop_if_invalid(time, workspace.laws, self.equations.general[0].floors)
            raise Stopped(time, Stop.INVALID_FORMULA, key="a formula", fault="is out of range")

    def advance(self, workspace: LatticeWorkspace, tau: float, first: int, last: int) -> int:
        """Clear the alarms, take steps `first` to `last` − 1, and return the next step's number.

        An alarm ends the call after the step that set it, so the result can be less than `last`. It
        can also equal `last` with an alarm set.
        """
        workspace.alarms[:] = False
        advance = kernel.ADVANCE[self.scheme.model.kernel(MEAN_FIELD)]
        arguments = self.equations, workspace, self.steady.data, tau, first, last
        reached: int = run_on_threads(self.team, advance, *arguments)
        return reached
