"""The check of the study's own measures for the errors of a step, a grid or a rounded start.

The solvers and their checks judge a population by its whole mass. A measure may single out a part
that is nothing beside that, such as a treated region.
"""

from collections.abc import Iterator

import numpy as np

from cellpop._measure.ensemble import Ensemble
from cellpop._measure.measure_check import MeasureCheck, MeasureError
from cellpop._measure.pde_warnings import START_ADVICE
from cellpop._measure.region_sizes import region_errors, unchecked_edges
from cellpop._methods import IBM, MEAN_FIELD, METHODS, PDE
from cellpop._storage.run_files import stream
from cellpop._storage.run_folders import RunFolder
from cellpop._study.measures import needed_for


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
        check = MeasureCheck(mean_field, "in the limit of short steps", limit, limit, tolerance)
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

    def against(role: str, how: str, is_finer: bool = False) -> MeasureCheck:
        state = checks[role]
        (boxes,) = (
            stream(folders[role], 1, model, boxes=True) if refine > 1 or is_finer else [state]
        )
        return MeasureCheck(pde, how, state, boxes, tolerance)

    of_steps: dict[str, float] = {}
    if "pde_check" in checks:
        remedy = f"lower pde.tolerance to {model.with_tight_pde().pde.tolerance:.1g} or less"
        for error in against("pde_check", "with shorter steps").errors(doubted, remedy):
            of_steps[error.measure] = error.size
            yield error
    if "start_check" in checks:
        yield from against("start_check", "from the start's formula").errors(doubted, START_ADVICE)
    finer = "pde_reference" if "pde_reference" in checks else "pde_limit"
    has_finer = finer in checks and model.grid.size > 1
    others = [name for name in METHODS if name in ensembles.keys() - doubted and refine > 1]
    if not (has_finer or others):
        return
    (state,), flagged = stream(folders[PDE.name], 1, model), set()
    if has_finer:
        check = against(finer, "on a finer grid", is_finer=True)
        yield from unchecked_edges(pde, check.state, check.boxes, tolerance)
        for error in check.grid_errors():
            flagged |= {error.measure} if error.note else set()
            # The finer grid has shorter steps too, so it is blamed only if those fall short.
            yield from [error] if of_steps.get(error.measure, 0) <= error.size / 2 else ()
        (boxes,) = stream(folders[PDE.name], 1, model, boxes=True) if refine > 1 else [state]
        by_region = region_errors(pde, state, boxes, tolerance)
        yield from (error for error in by_region if error.measure not in flagged)
    if others:
        check = MeasureCheck(
            pde, "on the sites, where other methods are read", state, state, tolerance
        )
        remedy = "to compare methods, put edges midway between sites or use a finer spacing"
        yield from check.errors(others, remedy)
