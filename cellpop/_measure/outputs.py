"""The outputs at one point: the numbers at the last saved time that a sweep is asked about."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from cellpop._columns import FAILED_NOTE, TABLES
from cellpop._measure.ensemble import Ensemble
from cellpop._measure.measure_check import MeasureError
from cellpop._measure.measure_errors import doubt_of
from cellpop._measure.statistics import Moments, wilson
from cellpop._methods import METHODS, PDE
from cellpop._model.terms import changing
from cellpop._storage.result_chunks import ResultChunk
from cellpop._study.measures import CELLS, DISCREPANCY, EXTINCT_SHARE, SPEED, outputs_of
from cellpop._study.study import Study

_FEW_CELLS = 50


class Estimate(NamedTuple):
    """One row of outputs.csv."""

    value: float = np.nan
    low: float = np.nan
    high: float = np.nan
    error: float = np.nan  # the standard error, which is 0 for a deterministic method
    realisations: int = 0  # that have a value
    note: str = ""


def _mean_of(ensemble: Ensemble, moments: Moments, at: Any, note: str = "") -> Estimate:
    """Return the estimate of the mean of the entry `at` of some running moments."""
    mean, margin, count = moments.mean[at], moments.margin[at], int(moments.count[at])
    error = moments.deviation[at] / np.sqrt(count) if ensemble.random else 0.0
    if not note and count < ensemble.realisations:
        lacking = f" in {ensemble.realisations - count} of {ensemble.realisations} realisations"
        note = "no finite value" + lacking * ensemble.random
    return Estimate(mean, mean - margin, mean + margin, error, count, note)


def _leader(ensemble: Ensemble, study: Study) -> int:
    """Return the row of the front whose speed is the output.

    It is the total's if that is followed, or else the first growing population's, or the first's.
    """
    names = ensemble.transects.names
    return names.index(
        "total" if "total" in names else (changing(study.spec.populations) or names)[0]
    )


def _estimates(ensemble: Ensemble, study: Study, errors: list[MeasureError]) -> dict[str, Estimate]:
    """Return the estimates of all outputs but the discrepancy, even those that a method lacks."""
    row, count, numbers = _leader(ensemble, study), ensemble.realisations, ensemble.numbers()
    share, low, high = (numbers[f"extinct_{part}"][-1, -1] for part in ("share", "low", "high"))
    error = np.sqrt(np.divide(share * (1 - share), count - 1))
    unsettled = ensemble.speeds.values()["speed_note"][row]
    cells = _mean_of(ensemble, ensemble.moments["cells"], (-1, -1))
    found = {
        SPEED: _mean_of(ensemble, ensemble.speeds.speed, row, unsettled),
        CELLS: cells._replace(low=np.maximum(cells.low, 0)),
        EXTINCT_SHARE: Estimate(share, low, high, error, count),
    }
    for place, name in enumerate(ensemble.measures):
        low, high = (ensemble.measured()[f"value_{end}"][-1, place] for end in ("low", "high"))
        mean = _mean_of(ensemble, ensemble.moments["measures"], (-1, place))
        note = mean.note or "all realisations agree, so the interval has no width" * bool(
            low == high
        )
        note = "; ".join(filter(None, [doubt_of(name, ensemble, errors), note]))
        found[name] = mean._replace(low=low, high=high, note=note)
    return found


def _may_hide_outcome(ensemble: Ensemble, tolerance: float) -> bool:
    """Return whether a population's survival is up to chance, yet alike in all realisations so far.

    Either it is at times small and has never died out, or it has never been there at the end. The
    realisations' spread then says nothing of the other outcome. This holds until there are enough
    of them to put its chance under the `tolerance`.
    """
    units = ensemble.moments["cells"].mean / ensemble.weight
    is_small = ((units > 0) & (units < _FEW_CELLS)).any(axis=1)
    is_alike = (is_small & (ensemble.moments["extinct"].mean[:, -1] == 0)) | (units[:, -1] < 1e-9)
    return bool(is_alike.any() and wilson(np.zeros(()), ensemble.realisations)[1] > tolerance)


def output_chunks(
    study: Study,
    ensembles: dict[str, Ensemble],
    failures: dict[str, str],
    answer: dict[str, Any],
    errors: list[MeasureError],
) -> Iterator[ResultChunk]:
    """Yield a point's rows of outputs.csv, and what the decision to go on needs besides.

    `failures` has the cause for each method that has no ensemble, and `answer` the values of the
    answer's chunks. The measures' numerical `errors` go into their notes.
    """
    for method in (name for name in METHODS if name in study.spec.methods):
        names = outputs_of(study.spec, method)
        if method in failures:
            found = dict.fromkeys(names, Estimate(note=FAILED_NOTE + failures[method]))
        else:
            found = _estimates(ensemble := ensembles[method], study, errors)
            found[DISCREPANCY] = _discrepancy(answer, ensemble.realisations, failures)
            if ensemble.random:
                yield _single_results(ensemble, study, names)
        columns = zip(*(found[name] for name in names), strict=True)
        values = dict(zip(TABLES["outputs"].variables, columns, strict=True))
        yield ResultChunk("outputs", {"method": method, "output": names}, values)
    random = (ensemble for ensemble in ensembles.values() if ensemble.random)
    tolerance = study.spec.report.tolerance
    if study.spec.has_rounds and any(_may_hide_outcome(one, tolerance) for one in random):
        yield ResultChunk(None, {}, {"may_hide_outcome": True})


def _discrepancy(answer: dict[str, Any], count: int, failures: dict[str, str]) -> Estimate:
    if PDE.name in failures:
        return Estimate(note=FAILED_NOTE + failures[PDE.name])
    parts = ("discrepancy", "discrepancy_low", "discrepancy_high", "discrepancy_error")
    value, low, high, error = (answer.get(part, np.nan) for part in parts)
    return Estimate(value, low, high, error, count, "" if np.isfinite(high) else "no interval")


def _single_results(ensemble: Ensemble, study: Study, names: list[str]) -> ResultChunk:
    """Return the outputs that each realisation has by itself."""
    speeds, cells, measured = map(np.concatenate, zip(*ensemble.endings, strict=True))
    own = {SPEED: speeds[:, _leader(ensemble, study)], CELLS: cells}
    own |= dict(zip(ensemble.measures, measured.T, strict=True))
    labels = {"method": ensemble.method, "realisation": np.arange(len(cells)), "output": names}
    columns = [own.get(name, cells * np.nan) for name in names]
    return ResultChunk(None, labels, {"single_result": np.transpose(columns)})
