"""The error in the size of a measure's region, which is counted in whole boxes.

Two grids can put an edge in the same wrong place, so a finer run need not show this error.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from cellpop._expressions.calculus import times
from cellpop._expressions.formula import Formula
from cellpop._measure.ensemble import Ensemble
from cellpop._measure.measure_check import MeasureError
from cellpop._measure.own_measures import evaluate_measures
from cellpop._model.model import Model
from cellpop._study.measures import Measure, tests_in, tests_of_place

_MOST_PARTS, _MOST_VALUES = 32, 2_000_000  # of a box's side, and of the interpolated state


def region_errors(
    pde: Ensemble, state: np.ndarray, boxes: np.ndarray, tolerance: float
) -> list[MeasureError]:
    """Return an entry for each of the PDE's measures with a region whose size is too far off.

    `state` and `boxes` are the PDE's run, as for `evaluate_measures`.
    """
    found: dict[str, MeasureError] = {}
    for name, region, counted, size in _missized(pde.measures, pde.model, state, boxes, tolerance):
        if name not in found:
            error = abs(counted - size) / max(counted, size)
            enough = pde.model.pde.refine * 2 ** math.ceil(math.log2(max(2, error / tolerance)))
            note = f"the PDE's boxes give {region} a size of {counted:.3g}, not about {size:.3g}"
            warning = f"at the end, {note}; set pde.refine to {enough} or more"
            found[name] = MeasureError(name, "region", [pde.method], error, warning, note)
    return list(found.values())


def unchecked_edges(
    pde: Ensemble, state: np.ndarray, boxes: np.ndarray, tolerance: float
) -> Iterator[MeasureError]:
    """Yield a doubt of all measures if the finer run misplaces an edge in the model's formulas.

    `state` and `boxes` are that run's. It cannot show an error that it shares.
    """
    model = pde.model
    if boxes.shape[3] <= model.grid.shape[0] * model.pde.refine:
        return  # there is no finer run, which has a warning of its own
    tests = (test for law in model.formulas for test in tests_of_place(law, model.grid.axes))
    edges = {str(test): Measure("integral", test) for test in tests}
    if first := next(_missized(edges, model, state, boxes, tolerance), None):
        _, region, counted, size = first
        note = f"even on a finer grid, {region} has a size of {counted:.3g}, not about {size:.3g}"
        warning = f"{note}; put its edges midway between sites, or raise pde.refine"
        yield MeasureError("", "edge", [pde.method], 0, warning, note)


def _missized(
    measures: dict[str, Measure],
    model: Model,
    state: np.ndarray,
    boxes: np.ndarray,
    tolerance: float,
) -> Iterator[tuple[str, Formula, float, float]]:
    """Yield an integral's or mean's name, a region of it and two sizes, if those differ too much.

    The regions are where each of its comparisons holds, and where all do. The sizes are at the last
    time: counted in the PDE's boxes, and in parts of them over which the state is interpolated.
    """
    regions: dict[str, tuple[str, Formula]] = {}
    for name, (reduction, formula) in measures.items():
        if reduction in ("integral", "mean") and (tests := tests_in(formula)):
            inner = {part for test in tests for part in tests_in(test)[1:]}
            outer = [test for test in tests if test not in inner]
            every = Formula(reduce(times, (test.tree for test in outer)))
            regions |= {f"{name} {test}": (name, test) for test in [every, *outer]}
    parts = int((_MOST_VALUES / boxes[0, -1].size) ** (1 / len(model.grid.shape)))
    if not regions or parts < 2:
        return
    wanted = measures | {key: Measure("integral", test) for key, (_, test) in regions.items()}
    last, state, boxes = replace(model, times=model.times[-1:]), state[:, -1:], boxes[:, -1:]
    counted, interpolated = (
        evaluate_measures(wanted, regions, last, state, values)[0, 0].tolist()
        for values in (boxes, _interpolated(model, boxes, min(parts, _MOST_PARTS)))
    )
    for (name, test), own, size in zip(regions.values(), counted, interpolated, strict=True):
        if abs(own - size) > tolerance * size:  # false if either is missing
            yield name, test, own, size


def _interpolated(model: Model, boxes: np.ndarray, parts: int) -> np.ndarray:
    """Return (1, 1, row, *boxes) values interpolated linearly onto `parts` to each box's side."""
    from scipy.ndimage import zoom

    def finer(values: np.ndarray) -> np.ndarray:
        return np.asarray(zoom(values, parts, order=1, mode="nearest", grid_mode=True))

    # Boxes outside a shaped domain must have no weight.
    mask = model.grid.mask(boxes.shape[3] // model.grid.shape[0]).astype(float)
    weights = np.maximum(finer(mask), 1e-300)
    return np.array([[[finer(row * mask) / weights for row in boxes[0, 0]]]])
