"""The comparison of a method's measures with those of a more accurate run."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellpop._analysis.numerical_error import NO_CELLS
from cellpop._expressions.formula import Formula
from cellpop._measure.ensemble import Ensemble
from cellpop._measure.own_measures import evaluate_measures
from cellpop._methods import METHODS, PDE
from cellpop._storage.result_chunks import ResultChunk
from cellpop._study.measures import Measure, needed_for

_NO_CANCELLING = {"+", "*", "/", "**", "sqrt", "exp"}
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


@dataclass
class MeasureCheck:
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
        self.judged: list[str] = []
        for name in needed_for(measures, measures):
            own, reads = measures[name], measures[name].formula.names & measures.keys()
            of_measures = {part[0] for part in own.formula.parts() if Formula(part).names & reads}
            is_product = reads and reads <= set(self.judged) and of_measures <= _NO_CANCELLING
            self.judged += [name] if (own.reduction or is_product) and not own.is_indicator else []

    def grid_errors(self) -> Iterator[MeasureError]:
        """Yield the errors that a run on a finer grid shows, with a refinement to try.

        That run is of no use if its boxes were not saved, as its laws and its measures would then
        put a region's edge in different places.
        """
        model = self.ensemble.model
        own, finer = model.pde.refine, self.boxes.shape[3] // model.grid.shape[0]
        if finer > own:
            # It shows this share of a first-order error. With no edge, the advice hopes for more.
            order = 1 if model.checking_factor > 2 else 2
            for error in self.errors([PDE.name], "set pde.refine to", seen=1 - own / finer):
                factor = min((error.size / self.tolerance) ** (1 / order), _MOST_ADVISED)
                enough = own * 2 ** math.ceil(math.log2(factor))
                yield error._replace(warning=f"{error.warning} {enough} or more")
        elif self.judged:
            note = "the PDE's grid error is not checked"
            warning = f"{note}, as a finer grid costs too much; pde.reference: 2 lifts that cap"
            yield MeasureError("", self.how, [PDE.name], 0, warning, note)

    def errors(self, doubted: list[str], remedy: str, seen: float = 1) -> Iterator[MeasureError]:
        """Yield the measures that are off, if their differences show the share `seen` of that.

        A reduction is judged against that of its formula's absolute value, so that terms may
        cancel. A formula of measures is judged if it cannot cancel, and if they pass. What a trace
        of cells would change is no error.
        """
        if not (judged := self.judged):
            return
        measures, times = self.ensemble.measures, self.ensemble.model.times
        found = self.ensemble.moments["measures"].mean.T[list(map(list(measures).index, judged))]
        better, sizes = np.split(self._measured([*judged, *(f"|{name}|" for name in judged)]), 2)
        scales = seen * np.maximum(abs(better), sizes)
        relative = np.nan_to_num(abs(found - better) / scales, posinf=np.inf)
        if (relative > self.tolerance).any():
            # The second trace's effect is taken, as the first makes a formula such as rho > 0 jump.
            of_a_trace = self._measured(judged, traces=2) - self._measured(judged, traces=1)
            relative[abs(found - better) <= abs(of_a_trace)] = 0
        label = METHODS[self.ensemble.method].label
        are_off = dict(zip(judged, relative > self.tolerance, strict=True))
        for name, own, other, errors in zip(judged, found, better, relative, strict=True):
            reads = [] if measures[name].reduction else needed_for(measures, [name])[:-1]
            is_off = are_off[name] & ~np.any([are_off[k] for k in reads if k in are_off], axis=0)
            if is_off.any():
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
        unsigned = {}
        for name, (reduction, formula) in measures.items():
            for read in () if reduction else formula.names & measures.keys():
                formula = formula.substitute(read, f"|{read}|")
            unsigned[f"|{name}|"] = Measure(reduction, Formula(("abs", formula.tree)))
        added = np.zeros((len(model.members), *[1] * len(model.grid.shape)))
        added[: len(model.names)] = traces * NO_CELLS / model.grid.volume
        states = self.state + added, self.boxes + added
        return evaluate_measures(measures | unsigned, names, model, *states)[0].T
