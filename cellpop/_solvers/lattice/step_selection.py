"""Measures the time-step error on the mean field, and finds an automatic step at which it is small.

The error is estimated by Richardson extrapolation from two step lengths (docs/explanation/step.md).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter

import numpy as np

from cellpop._analysis.numerical_error import relative_errors
from cellpop._analysis.pulse_detection import PulseDetector
from cellpop._analysis.sampled_step_limits import longer_steps, shorter_steps
from cellpop._analysis.step_limits import MAX_COST_FACTOR
from cellpop._model.model import Model
from cellpop._model.terms import cancelling_fates
from cellpop._solvers.common.outcomes import Stopped
from cellpop._solvers.lattice.solver import LatticeSolver, Watch, steps_over

TOLERANCE = 0.005
_LONGER_TOLERANCE = 0.002  # of a step beyond the first guess, as only time is gained by it
# Between saved times, in a population's number. The mean can forget an error that decided whether
# a realisation died out or crossed a threshold, and that changed the variance by twice as much.
_TRANSIENT_TOLERANCE = 0.02
_STEPS_TO_A_LOOK = 1024  # of the first guess, which are about an e-folding at the highest rate
_FEWEST_LOOKS = 16
# Of τ times the births and deaths that cancel, which the mean does not show. A step takes about
# that share off their variance.
_TURNOVER_TOLERANCE = 0.0081
_EXTRAPOLABLE = 0.03  # from an error this small, the limit is known to about its square
_CHEAP = 2e9  # site-steps: a few seconds
_PROGRESS = 1.5  # the factor by which two halvings must cut the error, where they are not cheap


@dataclass(frozen=True)
class Trial:
    """The mean field at one time step, with its error as estimated from a shorter step."""

    step: float
    saved: np.ndarray | None = None  # counts, then fields: (time, row, *space)
    limit: np.ndarray | None = None  # the same, extrapolated to a step of 0
    error: float = math.inf  # the largest relative L1 error of any row at any saved time
    place: str = ""  # where that is, or why the mean field stopped
    stopped: float = math.inf  # the time at which it stopped, if it did
    fails_at_any_step: bool = False  # it stopped for a reason that no shorter step would remove
    is_bound: bool = False  # `error` is only a bound on what a pulse within one step could cause
    allowed: float = TOLERANCE  # for this kind of error
    peak: float = 0.0  # the highest total density that was seen

    @property
    def excess(self) -> float:
        """The error as a multiple of what is allowed."""
        return self.error / self.allowed


@dataclass(frozen=True)
class StepChoice:
    """The outcome of `verify_step`: the trial at the step to use, and any warning about it."""

    trial: Trial  # at the step to use
    warning: str = ""

    @property
    def limit(self) -> np.ndarray | None:
        """The mean field extrapolated to a step of 0, or None if the error is too large."""
        return self.trial.limit if self.trial.error <= _EXTRAPOLABLE else None


def verify_step(
    model: Model, threads: int = 1, progress: Callable[[float], None] | None = None
) -> StepChoice:
    """Measure the time-step error of a model in canonical order, and return the step to use.

    A stated step is kept. An automatic one is lengthened or shortened to where the error is at most
    TOLERANCE, or else comes with a warning.
    """
    return _StepRefinement(model, threads, progress).choose()


class _StepRefinement:
    """The search for a time step, by step halving with Richardson extrapolation."""

    def __init__(
        self, model: Model, threads: int, progress: Callable[[float], None] | None
    ) -> None:
        self.model, self.threads, self.progress = model, threads, progress
        self.pulse_detector = PulseDetector(model)
        # Nested steps can make the same error at every discontinuity, and so agree while both are
        # wrong.
        self.ratio = math.e if self.pulse_detector else 2.0
        self._last: tuple[float, np.ndarray, _Totals] | None = None

    def choose(self) -> StepChoice:
        """Return the first accurate one of ever shorter steps, or else one with a warning."""
        if self.model.auto_step and self.pulse_detector.is_smooth():
            for longer in longer_steps(self.model):
                trial = self._try(longer, _LONGER_TOLERANCE)
                # Unbounded growth or an influx can pass the densities that the limits were for.
                if trial.excess <= 1 and longer <= next(longer_steps(self.model, trial.peak), 0):
                    return StepChoice(trial)
        trials = [self._try(self.model.step)]
        if not self.model.auto_step:
            return StepChoice(trials[0])
        steps = shorter_steps(self.model)
        while trials[-1].excess > 1 and (step := next(steps, None)):
            if len(trials) > 1 and trials[-2].fails_at_any_step and trials[-1].fails_at_any_step:
                break
            if len(trials) > 2 and self._is_futile(trials[-3], trials[-1], step):
                # The last two halvings bought nothing, so the cheaper step stays.
                return _with_warning(trials[-3], futile=True)
            trials.append(self._try(step))
            del trials[1:-3]
        if trials[-1].excess <= 1:
            return StepChoice(trials[-1])
        return _with_warning(trials[0 if trials[-1].saved is None else -1], futile=False)

    def _is_futile(self, earlier: Trial, later: Trial, step: float) -> bool:
        """Return whether a trial at `step` is costly, and `later` hardly beats `earlier`.

        `later` beats it by a clearly smaller error, or by running for longer before it stops.
        """
        model = self.model
        work = model.times[-1] / step * (model.grid.size + 64) * len(model.rate_laws)
        better = later.excess * _PROGRESS < earlier.excess or later.stopped > 1.01 * earlier.stopped
        return work > _CHEAP and not better

    def _run(self, step: float, pulses: Watch | None = None) -> tuple[np.ndarray, "_Totals"]:
        """Return the mean field's output at `step`, and for an automatic one its totals on the way.

        A repeat reuses the last run, unless it is to be watched for `pulses`.
        """
        if pulses or not self._last or self._last[0] != step:
            model, totals = self.model, _Totals(self.model)
            run = partial(LatticeSolver(replace(model, step=step), self.threads).run, None)
            if model.auto_step and not pulses:
                look = min(_STEPS_TO_A_LOOK * model.step, model.times[-1] / _FEWEST_LOOKS)
                saved = run(self.progress, totals, max(1, look / step))
            else:
                saved = run(self.progress, pulses)
            self._last = step, saved, totals
        return self._last[1:]

    def _try(self, step: float, allowed: float = TOLERANCE) -> Trial:
        """Run the mean field at `step` and at a shorter step, and estimate the error at `step`.

        If either run stops, the `Trial` has an infinite error and records why; `Stopped` is not
        raised.
        """
        model, saved = self.model, None
        shorter = (
            min(step, max(interval.end - interval.start for interval in model.intervals))
            / self.ratio
        )
        pulses = _PulseMonitor(self.pulse_detector, step) if self.pulse_detector else None
        try:
            saved, totals = self._run(step)
            finer, finer_totals = self._run(shorter, pulses)
        except Stopped as error:
            return Trial(
                step,
                saved,
                place=str(error),
                stopped=error.time,
                fails_at_any_step=not error.depends_on_step,
            )
        # The error is of first order: each step adds a part in proportion to its square.
        remaining = _sum_of_squared_steps(model, shorter) / _sum_of_squared_steps(model, step)
        limit = finer + (finer - saved) * (remaining / (1 - remaining))
        errors = relative_errors(model, saved - limit, finer)
        time, row = np.unravel_index(errors.argmax(), errors.shape)
        if pulses and pulses.effect > errors.max():
            place = f"where a law changes within one step, near t = {pulses.when:.6g}"
            return Trial(step, saved, limit, pulses.effect, place, is_bound=True)
        transient, place = _transient_error(model, totals, finer_totals)
        at_saved_time = f"in {[*model.names, *model.field_names][row]} at t = {model.times[time]:g}"
        rate, whose = max(totals.turnovers, default=(0.0, ""))
        trial = Trial(step, saved, limit, float(errors.max()), at_saved_time, allowed=allowed)
        others = (
            replace(
                trial, error=transient / (1 - remaining), place=place, allowed=_TRANSIENT_TOLERANCE
            ),
            replace(trial, error=step * rate, place=whose, allowed=_TURNOVER_TOLERANCE),
        )
        failed = (other for other in others if other.excess > 1)
        return replace(max([trial, *failed], key=attrgetter("excess")), peak=totals.peak)


class _PulseMonitor:
    """Follows a run, and records the largest effect of a pulse that one step could miss.

    A pulse is a change in a rate that is too brief or sudden for `step`. `effect` is the relative
    change in the state that it could cause, or 0 if none above TOLERANCE is found, and `when` is
    its time.
    """

    def __init__(self, pulse_detector: PulseDetector, step: float) -> None:
        self.pulse_detector, self.step = pulse_detector, step
        self.time = self.effect = self.when = 0.0
        self.state = np.empty(0)

    def __call__(self, time: float, state: np.ndarray, *, new_interval: bool) -> None:
        """Search the path since the last call, unless an event may have intervened.

        The counts in `state` are converted to densities in place, and the array is kept.
        """
        model, duration = self.pulse_detector.model, time - self.time
        state[: len(model.populations)] /= model.grid.volumes
        if not new_interval and duration > 0:
            least, states = max(TOLERANCE, self.effect), (self.state, state)
            found = self.pulse_detector.search(
                states, (self.time, time), self.step, least, peaks_only=False
            )
            if found:
                self.effect, self.when = found.effect, self.time + found.fraction * duration
        self.time, self.state = time, state


class _Totals:
    """Follows a run, and records each population's cells, by the time and whether after events.

    `peak` is the highest total density. `turnovers` has the rates per cell of the births and deaths
    that cancel, each with its population and time in words.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.peak = model, 0.0
        self.cells: dict[tuple[float, bool], np.ndarray] = {}
        self.turnovers: list[tuple[float, str]] = []

    def __call__(self, time: float, state: np.ndarray, *, new_interval: bool) -> None:
        model, counts = self.model, state[: len(self.model.names)].copy()
        totals = counts.reshape(len(counts), -1).sum(axis=1)
        self.cells[float(f"{time:.9g}"), new_interval] = totals
        state[: len(counts)] /= model.grid.volumes
        variables = model.variables(state, time)
        self.peak = max(self.peak, float(variables["rho"].max()))
        for population, cells, total in zip(model.populations, counts, totals, strict=True):
            if (turnover := cancelling_fates(population)).tree != 0:
                rate = np.nansum(cells * turnover(variables), where=cells > 0) / max(total, 1)
                self.turnovers.append(
                    (rate, f"in the variance of {population.name} at t = {time:.4g}")
                )


def _transient_error(model: Model, coarse: _Totals, fine: _Totals) -> tuple[float, str]:
    """Return the largest relative difference in a total of at least one cell, and where it is."""
    if not (shared := sorted(coarse.cells.keys() & fine.cells.keys())):
        return 0.0, ""
    first, second = (np.array([totals.cells[key] for key in shared]) for totals in (coarse, fine))
    errors = relative_errors(model, (first - second)[..., None], second.clip(1)[..., None])
    time, row = np.unravel_index(errors.argmax(), errors.shape)
    return float(errors.max()), f"in the number of {model.names[row]} at t = {shared[time][0]:.4g}"


def _sum_of_squared_steps(model: Model, step: float) -> float:
    """Return the sum of the squares of a run's step lengths, to which its error is proportional."""
    return sum(
        n * tau**2 for interval in model.intervals for tau, n in steps_over(model, interval, step)
    )


def _with_warning(trial: Trial, *, futile: bool) -> StepChoice:
    """Return the choice of this trial's step, with a warning that its error is large or unknown.

    With `futile` the warning says that shorter steps did not help; otherwise it suggests a step.
    """
    if trial.limit is None:
        cause = f"in the mean field {trial.place}"
        return StepChoice(
            trial, f"the chosen step {trial.step:g} could not be verified, as {cause}"
        )
    size = f"{trial.error:.1%}" if trial.error < 1 else "100% or more"
    leaves = "may leave a time error of up to" if trial.is_bound else "leaves a time error of"
    summary = f"the chosen step {trial.step:g} {leaves} {size} {trial.place}"
    if futile:
        cause = "shorter steps do not reduce it, so the dynamics are probably unstable"
        return StepChoice(trial, f"{summary}; {cause}")
    needed = trial.step * trial.allowed / min(trial.error, 2)
    remedy = f"a time.step of {needed:.0e} or less would bring it near {trial.allowed:.1%}"
    cap = f"is already 1/{MAX_COST_FACTOR} of the first guess"
    return StepChoice(trial, f"{summary}, and {cap}; unless the dynamics are unstable, {remedy}")
