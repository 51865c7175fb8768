"""The sequence of grids for a refinement study of the PDE, limited by their estimated cost."""

from collections.abc import Iterator

from cellpop._analysis.cost import Cost, CostEstimator
from cellpop._methods import PDE
from cellpop._model.model import Model, PdeSettings

# A grid beyond those that the study asks for is passed over if it is estimated to need more.
_MOST_SECONDS, _MOST_MEGABYTES, _MOST_FACTOR = 10, 1000, 128
_MOST_SAVED = 2_000_000  # values on the boxes of a grid that is over twice as fine
_USUAL_GRIDS = 4
_QUICK_SECONDS = 0.2


def _refined(model: Model, factor: int) -> Model:
    """Return the model with boxes `factor` times smaller along each axis.

    Beyond a factor of 4 the tolerance is tightened too, so that time errors keep pace with those of
    space.
    """
    pde = model.pde
    tolerance = pde.tolerance * min(1, 4 / factor)
    finer = model.with_numerics(pde=PdeSettings(pde.refine * factor, pde.start, tolerance))
    is_wanted = pde.refine < finer.pde.refine <= pde.boxes_at
    is_small = factor == 2 or finer.box_values <= _MOST_SAVED
    return finer.saving_boxes() if is_wanted and is_small else finer


def grids(model: Model, estimator: CostEstimator) -> Iterator[tuple[Model, Cost]]:
    """Yield the model and its cost at 1, 2, 4, ... times its own refinement, while affordable.

    Factors up to `pde.reference` are yielded whatever they cost.
    """
    factor = 1
    while True:
        cost = estimator.cost(PDE, finer := _refined(model, factor))
        too_costly = cost.seconds > _MOST_SECONDS or cost.megabytes > _MOST_MEGABYTES
        if factor > model.pde.reference and (too_costly or factor > _MOST_FACTOR):
            return
        yield finer, cost
        factor *= 2


def least_refine(model: Model, estimator: CostEstimator) -> int:
    """Return the refinement factor that a convergence study should reach even if grids agree.

    It is `pde.refine` × `pde.reference`. An edge or patch in a formula can fall between the same
    boxes on several grids in a row, so if any formula reads the position it is raised to the finest
    grid that is quick to solve.
    """
    least = model.pde.refine * model.pde.reference
    if any(law.names & set(model.grid.axes) for law in model.formulas):
        quick = (finer for finer, cost in grids(model, estimator) if cost.seconds < _QUICK_SECONDS)
        return max([least, *(finer.pde.refine for finer in quick)])
    return least


def refinement_cost(model: Model, estimator: CostEstimator) -> Cost:
    """Estimate a refinement study's cost: the usual grids' time, and the finest one's memory."""
    costs = [cost for _, cost in grids(model, estimator)]
    factor = least_refine(model, estimator) // model.pde.refine
    usual = costs[: max(_USUAL_GRIDS, factor.bit_length())]
    seconds = sum(cost.seconds for cost in usual)
    stored = max(usual, key=lambda cost: cost.details)
    return usual[-1]._replace(
        seconds=seconds,
        megabytes=costs[-1].megabytes,
        stored_bytes=stored.stored_bytes,
        details=stored.details,
    )
