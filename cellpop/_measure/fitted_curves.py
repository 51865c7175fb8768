"""The fitted PDE between the observed times, so that a few observations still get a true curve."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellpop._columns import CURVE_NODES
from cellpop._data.observations import series_of
from cellpop._errors import CellpopError
from cellpop._measure.misfit import ObservationOperator
from cellpop._methods import PDE
from cellpop._model.model import Model
from cellpop._solvers.simulate import Solver
from cellpop._storage.result_chunks import ResultChunk
from cellpop._study.study import Study

_MOST_VALUES = 10_000_000


def fitted_curves(study: Study, model: Model, condition: str) -> Iterator[ResultChunk]:
    """Solve the fitted PDE at evenly spaced times, and yield a curve for each observed series.

    A series is one quantity of one population in `condition`. Only those with no position, which
    are drawn against time, get a curve. Nothing is yielded if the study saves enough times already,
    the solution would be too large, or the PDE fails.
    """
    sources = [
        source
        for name, source in study.observations
        if name == condition and not source.data.places
    ]
    size = CURVE_NODES * model.grid.size * len(model.members)
    if not sources or len(model.times) > CURVE_NODES / 2 or size > _MOST_VALUES:
        return
    times = np.linspace(0, model.times[-1], CURVE_NODES)
    dense = replace(model, times=tuple(times.tolist())).canonical()
    dense = dense.saving_boxes() if study.observed_measures else dense
    try:
        solved = Solver(dense, PDE.name).realise(0, 0)
    except CellpopError:
        return  # the study's own run reports it
    series = series_of(study.observations)
    for source in sources:
        for name in np.unique(source.population).tolist():
            rows = np.zeros(CURVE_NODES, int)
            dense_series = replace(
                source, rows=rows, time=times, population=np.full(CURVE_NODES, name)
            )
            number = series.index((condition, source.data.quantity, name))
            labels = {"series": [number], "curve_node": np.arange(CURVE_NODES)}
            operator = ObservationOperator(dense, [dense_series], study)
            curve = operator(solved.saved[None], solved.on_boxes[None])
            yield ResultChunk(None, labels, {"fitted_curve": curve})
