"""Measures the error of the lattice's step on the mean field, and settles a chosen step."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from cellpop._analysis.numerical_error import relative_errors
from cellpop._analysis.pulse_detection import PulseDetector
from cellpop._analysis.ranges import ModelRanges
from cellpop._analysis.sampled_step_limits import limits_of
from cellpop._analysis.step_limits import MOST_COST
from cellpop._model.model import Model
from cellpop._solvers.common.outcomes import Stopped
from cellpop._solvers.lattice.solver import LatticeSolver, steps_over

TOLERANCE = 0.005
_EXTRAPOLABLE = 0.03  # from an error this small, the limit is known to about its square
_CHEAP = 2e9  # site-steps: a few seconds
_PROGRESS = 1.5  # the factor by which two halvings must cut the error, where they are not cheap


@dataclass(frozen=True)
class Trial:
    """The mean field at one step, compared with that at a shorter one."""

    step: float
    saved: np.ndarray | None = None  # counts, then fields: (time, row, *space)
    limit: np.ndarray | None = None  # the same, extrapolated to a step of 0
    error: float = math.inf  # the largest relative L1 error of any row at any saved time
    place: str = ""  # where that is, or why the mean field stopped
    stopped: float = math.inf  # and when
    hopeless: bool = False  # and no step would help
    bound: bool = False  # the error is the most that a sudden change in a law could cause


@dataclass(frozen=True)
class StepChoice:
    trial: Trial  # at the step to use
    warning: str = ""

    @property
    def limit(self) -> np.ndarray | None:
        """The mean field at a step of 0, if this step is short enough to show it."""
        return self.trial.limit if self.trial.error <= _EXTRAPOLABLE else None


def verify_step(
    model: Model, threads: int = 1, progress: Callable[[float], None] | None = None
) -> StepChoice:
    """For a model in canonical order. A stated step is kept; a chosen one may be shortened."""
    return _StepRefinement(model, threads, progress).climb()


class _StepRefinement:
    def __init__(
        self, model: Model, threads: int, progress: Callable[[float], None] | None
    ) -> None:
        self.model, self.threads, self.progress = model, threads, progress
        self.pulse_detector = PulseDetector(model)
        # Steps that nest can err alike at every jump of a law, and so agree while both are wrong.
        self.ratio = math.e if self.pulse_detector else 2.0
        self._last: tuple[float, np.ndarray] | None = None

    def climb(self) -> StepChoice:
        trials = [self._try(self.model.step)]
        if not self.model.auto_step:
            return StepChoice(trials[0])
        steps = self._shorter_steps()
        while trials[-1].error > TOLERANCE and (step := next(steps, None)):
            if len(trials) > 1 and trials[-2].hopeless and trials[-1].hopeless:
                break
            if len(trials) > 2 and self._is_futile(trials[-3], trials[-1], step):
                # The last two halvings bought nothing, so the cheaper step stays.
                return _doubtful(trials[-3], futile=True)
            trials.append(self._try(step))
            del trials[1:-3]
        if trials[-1].error <= TOLERANCE:
            return StepChoice(trials[-1])
        return _doubtful(trials[0 if trials[-1].saved is None else -1], futile=False)

    def _shorter_steps(self) -> Iterator[float]:
        model = self.model
        shortest = float(f"{model.step / MOST_COST:.12g}")
        step = min(limits_of(ModelRanges(model)).refined_from_start(), model.step / 2)
        while step > shortest:
            yield step
            step /= 2
        yield shortest

    def _is_futile(self, earlier: Trial, later: Trial, step: float) -> bool:
        model = self.model
        work = model.times[-1] / step * (model.grid.size + 64) * len(model.rate_laws)
        better = later.error * _PROGRESS < earlier.error or later.stopped > 1.01 * earlier.stopped
        return work > _CHEAP and not better

    def _run(self, step: float, watch: "_Watch | None" = None) -> np.ndarray:
        if watch or not self._last or self._last[0] != step:
            lattice = LatticeSolver(replace(self.model, step=step), self.threads)
            self._last = step, lattice.run(None, self.progress, watch)
        return self._last[1]

    def _try(self, step: float) -> Trial:
        model, saved = self.model, None
        shorter = (
            min(step, max(interval.end - interval.start for interval in model.intervals))
            / self.ratio
        )
        watch = _Watch(self.pulse_detector, step) if self.pulse_detector else None
        try:
            saved = self._run(step)
            finer = self._run(shorter, watch)
        except Stopped as error:
            return Trial(
                step,
                saved,
                place=str(error),
                stopped=error.time,
                hopeless=not error.depends_on_step,
            )
        # The error is of first order: each step adds a part in proportion to its square.
        left = _squares(model, shorter) / _squares(model, step)
        limit = finer + (finer - saved) * (left / (1 - left))
        errors = relative_errors(model, saved - limit, finer)
        time, row = np.unravel_index(errors.argmax(), errors.shape)
        if watch and watch.effect > errors.max():
            place = f"where a law changes within one step, near t = {watch.when:.6g}"
            return Trial(step, saved, limit, watch.effect, place, bound=True)
        place = f"in {[*model.names, *model.field_names][row]} at t = {model.times[time]:g}"
        return Trial(step, saved, limit, float(errors.max()), place)


class _Watch:
    """Follows a run, for the largest error that the timing of one step could make."""

    def __init__(self, pulse_detector: PulseDetector, step: float) -> None:
        self.pulse_detector, self.step = pulse_detector, step
        self.time = self.effect = self.when = 0.0
        self.state = np.empty(0)

    def __call__(self, time: float, state: np.ndarray, *, afresh: bool) -> None:
        """A leg starts `afresh`, as an event may have changed the state."""
        model, duration = self.pulse_detector.model, time - self.time
        state[: len(model.populations)] /= model.grid.volumes
        if not afresh and duration > 0:
            least, states = max(TOLERANCE, self.effect), (self.state, state)
            found = self.pulse_detector.search(
                states, (self.time, time), self.step, least, peaks_only=False
            )
            if found:
                self.effect, self.when = found.effect, self.time + found.fraction * duration
        self.time, self.state = time, state


def _squares(model: Model, step: float) -> float:
    return sum(
        n * tau**2 for interval in model.intervals for tau, n in steps_over(model, interval, step)
    )


def _doubtful(trial: Trial, *, futile: bool) -> StepChoice:
    if trial.limit is None:
        cause = f"in the mean field {trial.place}"
        return StepChoice(
            trial, f"the chosen step {trial.step:g} could not be verified, as {cause}"
        )
    size = f"{trial.error:.1%}" if trial.error < 1 else "100% or more"
    leaves = "may leave a time error of up to" if trial.bound else "leaves a time error of"
    said = f"the chosen step {trial.step:g} {leaves} {size} {trial.place}"
    if futile:
        cause = "shorter steps do not reduce it, so the dynamics are probably unstable"
        return StepChoice(trial, f"{said}; {cause}")
    needed = trial.step * TOLERANCE / min(trial.error, 2)
    remedy = f"a time.step of {needed:.0e} or less would bring it near {TOLERANCE:.1%}"
    cap = f"is already 1/{MOST_COST} of the first guess"
    return StepChoice(trial, f"{said}, and {cap}; unless the dynamics are unstable, {remedy}")
