"""The check of the study's own measures for the errors of a step, a grid or a rounded start.

The solvers and their checks judge a population by its whole mass. A measure may single out a part
that is nothing beside that, such as a treated region.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellpop._analysis.numerical_error import NO_CELLS
from cellpop._expressions.formula import Formula
from cellpop._measure.ensemble import Ensemble
from cellpop._measure.own_measures import evaluate_measures
from cellpop._measure.pde_warnings import START_ADVICE
from cellpop._methods import IBM, MEAN_FIELD, METHODS, PDE
from cellpop._storage.result_chunks import ResultChunk
from cellpop._storage.run_files import stream
from cellpop._storage.run_folders import RunFolder
from cellpop._study.measures import Measure, needed_for

_MOST_ADVISED = 16  # times the study's pde.refine


class MeasureError(NamedTuple):
    """A reason to doubt a measure, which the methods in `doubted` share."""

    measure: str  # or "" for all of them
    check: str  # names the check that found it
    doubted: list[str]
    size: float  # the relative error at the time that the warning names
    warning: str
    note: str  # for outputs.csv; empty if the value at the last time is sound

    def chunk(self) -> ResultChunk:
        """Return the chunk from which the study's warning is made."""
        values = {"checked_measure": self.measure, "measure_check": self.check}
        return ResultChunk(
            None, {}, values | {"measure_error": self.size, "measure_warning": self.warning}
        )


def measure_errors(
    ensembles: dict[str, Ensemble],
    checks: dict[str, np.ndarray],
    folders: dict[str, RunFolder],
    tolerance: float,
) -> list[MeasureError]:
    """Return an entry for each measure and check that shows an error of over `tolerance`.

    `checks` has the runs that are of no method by their roles, as `stream` gives them on the sites.
    """
    found: list[MeasureError] = []
    if (mean_field := ensembles.get(MEAN_FIELD.name)) and "step_check" in checks:
        model, limit = mean_field.model, checks["step_check"]
        check = _Check(mean_field, "in the limit of short steps", limit, limit, tolerance)
        doubted = [MEAN_FIELD.name, *[IBM.name] * model.takes_step(IBM)]
        found += check.errors(doubted, f"state a time.step of {model.step / 4:.2g} or less")
    if PDE.name in ensembles:
        found += _of_the_pde(ensembles, checks, folders, tolerance)
    return found


def doubt_of(name: str, ensemble: Ensemble, errors: list[MeasureError]) -> str:
    """Return the chief reason to doubt a measure at the last time, or one that it reads; or ""."""
    reads = ["", *needed_for(ensemble.measures, [name])] if errors else []
    own = [e for e in errors if e.note and e.measure in reads and ensemble.method in e.doubted]
    return max(own, key=lambda e: (e.measure == name, e.size)).note if own else ""


def _of_the_pde(
    ensembles: dict[str, Ensemble],
    checks: dict[str, np.ndarray],
    folders: dict[str, RunFolder],
    tolerance: float,
) -> Iterator[MeasureError]:
    """Yield the errors of the PDE's steps, start and grid, and of reading others on the sites."""
    pde, doubted = ensembles[PDE.name], [PDE.name]
    model, refine = pde.model, pde.model.pde.refine

    def against(role: str, how: str, is_finer: bool = False) -> _Check:
        state = checks[role]
        (boxes,) = (
            stream(folders[role], 1, model, boxes=True) if refine > 1 or is_finer else [state]
        )
        return _Check(pde, how, state, boxes, tolerance)

    of_steps: dict[str, float] = {}
    if "pde_check" in checks:
        remedy = f"lower pde.tolerance to {model.with_tight_pde().pde.tolerance:.1g} or less"
        for error in against("pde_check", "with shorter steps").errors(doubted, remedy):
            of_steps[error.measure] = error.size
            yield error
    if "start_check" in checks:
        yield from against("start_check", "from the start's formula").errors(doubted, START_ADVICE)
    finer = "pde_reference" if "pde_reference" in checks else "pde_limit"
    if finer in checks and model.grid.size > 1:
        for error in against(finer, "on a finer grid", is_finer=True).grid_errors():
            # The finer grid has shorter steps too, so it is blamed only if those fall short.
            yield from [error] if of_steps.get(error.measure, 0) <= error.size / 2 else ()
    if refine > 1 and (others := [name for name in METHODS if name in ensembles.keys() - doubted]):
        (state,) = stream(folders[PDE.name], 1, model)
        check = _Check(pde, "on the sites, where other methods are read", state, state, tolerance)
        remedy = "to compare methods, put edges midway between sites or use a finer spacing"
        yield from check.errors(others, remedy)


@dataclass
class _Check:
    """The comparison of a deterministic method's measures with those of another run.

    That run is `state` on the sites and `boxes` on its boxes, and `how` says how it differs.
    """

    ensemble: Ensemble
    how: str
    state: np.ndarray
    boxes: np.ndarray
    tolerance: float

    def __post_init__(self) -> None:
        measures = self.ensemble.measures
        self.judged = [k for k, own in measures.items() if own.reduction and not own.is_indicator]

    def grid_errors(self) -> Iterator[MeasureError]:
        """Yield the errors that a run on a finer grid shows, with a refinement to try.

        That run is of no use if its boxes were not saved, as its laws and its measures would then
        put a region's edge in different places.
        """
        model = self.ensemble.model
        own, finer = model.pde.refine, self.boxes.shape[3] // model.grid.shape[0]
        if finer > own:
            # It shows this share of a first-order error, and the advice hopes for second order.
            for error in self.errors([PDE.name], "set pde.refine to", seen=1 - own / finer):
                factor = min(math.sqrt(error.size / self.tolerance), _MOST_ADVISED)
                enough = own * 2 ** math.ceil(math.log2(factor))
                yield error._replace(warning=f"{error.warning} {enough} or more")
        elif self.judged:
            note = "the PDE's grid error is not checked"
            warning = f"{note}, as a finer grid costs too much; pde.reference: 2 lifts that cap"
            yield MeasureError("", self.how, [PDE.name], 0, warning, note)

    def errors(self, doubted: list[str], remedy: str, seen: float = 1) -> Iterator[MeasureError]:
        """Yield the measures that are off, if their differences show the share `seen` of that.

        Only reductions over the domain are judged, against the same reduction of the formula's
        absolute value, so that terms may cancel. What a trace of cells would change is no error.
        """
        if not (judged := self.judged):
            return
        measures, times = self.ensemble.measures, self.ensemble.model.times
        found = self.ensemble.moments["measures"].mean.T[list(map(list(measures).index, judged))]
        better, sizes = np.split(self._measured([*judged, *(f"|{name}|" for name in judged)]), 2)
        relative = np.nan_to_num(abs(found - better) / (seen * sizes), posinf=np.inf)
        if (relative > self.tolerance).any():
            # The second trace's effect is taken, as the first makes a formula such as rho > 0 jump.
            of_a_trace = self._measured(judged, traces=2) - self._measured(judged, traces=1)
            relative[abs(found - better) <= abs(of_a_trace)] = 0
        label = METHODS[self.ensemble.method].label
        for name, own, other, errors in zip(judged, found, better, relative, strict=True):
            if (is_off := errors > self.tolerance).any():
                # The last time is that of the outputs, so it is the one to name if it is off.
                time = -1 if is_off[-1] else errors.argmax()
                values = f"{own[time]:.3g}, but {other[time]:.3g} {self.how}"
                count = f" ({is_off.sum()} saved times differ)" * bool(is_off.sum() > 1)
                warning = f"at t = {times[time]:g} the {label} gives {values}{count}; {remedy}"
                note = f"the {label}'s {name} is {values}" * bool(is_off[-1])
                yield MeasureError(name, self.how, doubted, errors[time], warning, note)

    def _measured(self, names: Iterable[str], traces: int = 0) -> np.ndarray:
        """Return the other run's (measure, time) values, with so many traces of cells on each site.

        A name such as |peak| stands for the measure of its formula's absolute value.
        """
        model, measures = self.ensemble.model, self.ensemble.measures
        unsigned = {
            f"|{name}|": Measure(reduction, Formula(("abs", formula.tree)))
            for name, (reduction, formula) in measures.items()
        }
        added = np.zeros((len(model.members), *[1] * len(model.grid.shape)))
        added[: len(model.names)] = traces * NO_CELLS / model.grid.volume
        states = self.state + added, self.boxes + added
        return evaluate_measures(measures | unsigned, names, model, *states)[0].T
