"""The grids on which a PDE may be solved to show that it has converged: the cap on that cost."""

from collections.abc import Iterator

from cellpop._analysis.cost import Cost, CostEstimator
from cellpop._methods import PDE
from cellpop._model.model import Model, PdeSettings

# A grid beyond those that the study asks for is passed over if it is estimated to need more.
_MOST_SECONDS, _MOST_MEGABYTES, _MOST_FACTOR = 10, 1000, 128
_USUAL_GRIDS = 4
_QUICK_SECONDS = 0.2


def _refined(model: Model, factor: int) -> Model:
    """Beyond the reference's grid the tolerance falls faster, so that time errors keep up."""
    pde = model.pde
    tolerance = pde.tolerance * min(1, 4 / factor)
    return model.with_numerics(pde=PdeSettings(pde.refine * factor, pde.start, tolerance))


def grids(model: Model, estimator: CostEstimator) -> Iterator[tuple[Model, Cost]]:
    """The model on its own grid, and on each affordable one that halves the boxes again."""
    factor = 1
    while True:
        cost = estimator.cost(PDE, finer := _refined(model, factor))
        dear = cost.seconds > _MOST_SECONDS or cost.megabytes > _MOST_MEGABYTES
        if factor > model.pde.reference and (dear or factor > _MOST_FACTOR):
            return
        yield finer, cost
        factor *= 2


def least_refine(model: Model, estimator: CostEstimator) -> int:
    """That of the reference. An edge or a patch in a formula can fall between the same boxes on
    several grids in a row, so where formulas read the place, every quick grid is solved too."""
    least = model.pde.refine * model.pde.reference
    if any(law.names & set(model.grid.axes) for law in model.formulas):
        quick = (one for one, cost in grids(model, estimator) if cost.seconds < _QUICK_SECONDS)
        return max([least, *(one.pde.refine for one in quick)])
    return least


def refinement_cost(model: Model, estimator: CostEstimator) -> Cost:
    """The time of the grids that it usually takes, and the memory of the finest."""
    costs = [cost for _, cost in grids(model, estimator)]
    factor = least_refine(model, estimator) // model.pde.refine
    usual = costs[: max(_USUAL_GRIDS, factor.bit_length())]
    seconds = sum(cost.seconds for cost in usual)
    return usual[-1]._replace(seconds=seconds, megabytes=costs[-1].megabytes)
