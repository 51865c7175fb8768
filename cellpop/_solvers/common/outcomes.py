"""The reasons for which a run can stop before its last time, each with its message."""

from enum import Enum

from cellpop._errors import CellpopError


class Stop(Enum):
    """A reason to stop. Its value is the message, whose fields `Stopped` fills in."""

    FATE_PROBABILITY = "a {fates} probability exceeded 1 or was not a number; {advice}"
    JUMP_PROBABILITY = "a jump probability exceeded 1 or was not a number; {advice}"
    PARTICLE_TOO_FAST = "a particle moved more than two spacings in a step; {advice}"
    NEGATIVE_FIELD = "a field became negative or not finite; {advice}"
    UNSTABLE = "the step {step:g} became unstable; the largest safe step is {safe:g}"
    UNSTABLE_CROWD = "the step {step:g} became unstable as rho reached {density:.6g}{advice}"
    FALLING_PRESSURE = "the pressure law falls as the density rises"
    FAILING_PRESSURE = "the pressure law falls or fails at rho = {density:.6g}{advice}"
    PRESSURE_POLE = (
        "the pressure {fault}, as if a site has passed a pole of its law; "
        "raise domain.cross_section"
    )
    TOO_MANY_CELLS = "a site holds over {limit:.0e} cells"
    TOO_MANY_EVENTS = (
        "it has tried over {limit:.0e} events; with so many cells, use the synchronous algorithm"
    )
    BLOW_UP = "the density grows without bound, and is {density:.3g}"
    NO_STEP = (
        "no step meets the tolerance; "
        "a law is not finite, falls or blows up near rho = {density:.6g}"
    )
    INVALID_FORMULA = "{key} {fault}"
    UNSOLVED_FIELD = "{fault}"


# These follow from the model itself, so no shorter step is tried.
_AT_ANY_STEP = (Stop.INVALID_FORMULA, Stop.UNSOLVED_FIELD)


class Stopped(CellpopError):
    """A run that the model has stopped at `time`, for a `reason`."""

    def __init__(self, time: float, reason: Stop, **details: object) -> None:
        super().__init__(f"the run stopped at t = {time:.6g}: {reason.value.format(**details)}")
        self.time, self.reason = time, reason

    @property
    def depends_on_step(self) -> bool:
        """Whether a run with a shorter time step might avoid it."""
        return self.reason not in _AT_ANY_STEP
