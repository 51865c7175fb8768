"""The check of the study's own measures for the errors of a step, a grid or a rounded start.

The solvers and their checks judge a population by its whole mass. A measure may single out a part
that is nothing beside that, such as a treated region.
"""

from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cellpop._analysis.numerical_error import NO_CELLS
from cellpop._expressions.formula import Formula
from cellpop._measure.ensemble import Ensemble
from cellpop._measure.own_measures import evaluate_measures
from cellpop._measure.pde_warnings import START_ADVICE
from cellpop._methods import IBM, MEAN_FIELD, PDE, Method
from cellpop._model.model import Model
from cellpop._storage.result_chunks import ResultChunk
from cellpop._study.measures import Measure, needed_for

_FINER = ("pde_reference", "pde_limit")
# By the role of a more accurate run: the method that it checks, and how it differs.
_CHECKS = {
    "pde_check": (PDE, "with shorter steps"),
    "step_check": (MEAN_FIELD, "in the limit of short steps"),
    "start_check": (PDE, "from the start's formula"),
} | dict.fromkeys(_FINER, (PDE, "on a finer grid"))


class MeasureError(NamedTuple):
    """A measure that a method gives with more than the tolerated error, at some saved time."""

    measure: str
    method: Method
    size: float  # the largest relative error
    warning: str
    at_the_end: str  # the two values at the last time, or "" if they agree there

    def chunk(self) -> ResultChunk:
        """Return the chunk from which the study's warning is made."""
        values = {"checked_measure": self.measure, "checked_method": self.method.name}
        return ResultChunk(
            None, {}, values | {"measure_error": self.size, "measure_warning": self.warning}
        )


def roles_on_boxes(model: Model, roles: Collection[str]) -> list[str]:
    """Return the roles whose runs a point's measures read on boxes finer than the sites."""
    finer = [role for role in _FINER if role in roles][:1]
    return [*finer, *[PDE.name, "pde_check", "start_check"] * (model.pde.refine > 1)]


def measure_errors(
    ensembles: dict[str, Ensemble], runs: dict[str, np.ndarray], tolerance: float
) -> list[MeasureError]:
    """Return an entry for each measure and method that is off by more than `tolerance`.

    `runs` are by role, each (1, time, row, *boxes). The finer grid has shorter steps too, so it is
    blamed only if those are not.
    """
    found: dict[tuple[str, Method], MeasureError] = {}
    for role, (method, _) in _CHECKS.items():
        if role in runs and method.name in ensembles:
            for error in _errors(ensembles[method.name], role, runs[role], tolerance):
                first = found.get((error.measure, method), error)
                at_the_end = first.at_the_end or error.at_the_end
                found[error.measure, method] = first._replace(at_the_end=at_the_end)
    return list(found.values())


def doubt_of(name: str, ensemble: Ensemble, errors: list[MeasureError]) -> str:
    """Return the reason to doubt a measure at the last time, or one that it reads; else "".

    The IBM shares the error of the mean field's step, if it takes that step.
    """
    shares_step = ensemble.method == IBM.name and ensemble.model.takes_step(IBM)
    method = MEAN_FIELD.name if shares_step else ensemble.method
    doubts = {one.measure: one.at_the_end for one in errors if one.method.name == method}
    reads = reversed(needed_for(ensemble.measures, [name])) if doubts else ()
    return next(filter(None, map(doubts.get, reads)), "")


def _errors(
    ensemble: Ensemble, role: str, run: np.ndarray, tolerance: float
) -> Iterator[MeasureError]:
    """Yield the measures in which a method differs from `run`, the more accurate one of a role.

    Only reductions over the domain are judged, against the same reduction of the formula's
    absolute value, so that terms may cancel. What a mere trace of cells would change is no error.
    """
    model, measures, (method, how) = ensemble.model, ensemble.measures, _CHECKS[role]
    judged = [name for name, own in measures.items() if own.reduction and not own.is_indicator]
    refine = run.shape[3] // model.grid.shape[0]
    # A finer grid shows this share of a first-order error. It is of no use if its boxes were not
    # saved, as its laws and its measures would then put a region's edge in different places.
    seen = 1 - model.pde.refine / refine if role in _FINER else 1
    if not judged or seen <= 0:
        return
    unsigned = {
        f"|{name}|": Measure(
            measures[name].reduction, Formula(("abs", measures[name].formula.tree))
        )
        for name in judged
    }

    def measured(names: Iterable[str], traces: int = 0) -> np.ndarray:
        """Return (measure, time) values of `run`, with so many traces of cells on each site."""
        state = run.copy()
        state[:, :, : len(model.names)] += traces * NO_CELLS / model.grid.volume
        return evaluate_measures(measures | unsigned, names, model, state)[0].T

    better, sizes = np.split(measured([*judged, *unsigned]), 2)
    found = ensemble.moments["measures"].mean.T[[list(measures).index(name) for name in judged]]
    scales = seen * np.abs([found, better, sizes]).max(axis=0)
    relative = np.nan_to_num(abs(found - better) / scales)
    if (relative > tolerance).any():
        # The second trace's effect is taken, as the first makes a formula such as rho > 0 jump.
        relative[abs(found - better) <= abs(measured(judged, 2) - measured(judged, 1))] = 0
    for name, own, other, errors in zip(judged, found, better, relative, strict=True):
        if not (is_off := errors > tolerance).any():
            continue
        # The last time is that of the outputs, so it is the one to name if it is off at all.
        time = -1 if is_off[-1] else errors.argmax()
        values = f"{own[time]:.3g}, but {other[time]:.3g} {how}"
        others = f" ({is_off.sum()} saved times are off)" * bool(is_off.sum() > 1)
        warning = f"at t = {model.times[time]:g} the {method.label} gives {values}{others}"
        warning += f"; {_remedy(role, model, refine)}"
        at_the_end = f"the {method.label}'s {name} is {values}" * bool(is_off[-1])
        yield MeasureError(name, method, errors.max(), warning, at_the_end)


def _remedy(role: str, model: Model, refine: int) -> str:
    """Return the setting that reduces the error shown by a role's run, on `refine` boxes."""
    if role == "pde_check":
        return f"lower pde.tolerance to {model.with_tight_pde().pde.tolerance:.1g} or less"
    if role == "step_check":
        return f"state a time.step of {model.step / 4:.2g} or less"
    return START_ADVICE if role == "start_check" else f"set pde.refine to {refine} or more"
