"""The warning that a step or a grid leaves a large error in one of the study's own measures.

The solvers and their checks judge a population by its whole mass. A measure may single out a part
that is nothing beside that, such as a treated region.
"""

from collections.abc import Iterator

import numpy as np

from cellpop._expressions.formula import Formula
from cellpop._measure.ensemble import Ensemble
from cellpop._measure.own_measures import evaluate_measures
from cellpop._methods import MEAN_FIELD, PDE
from cellpop._storage.result_chunks import ResultChunk

# By the role of a more accurate run: the method that it checks, how it differs, and the remedy.
_CHECKS = {
    "pde_check": (PDE, "with shorter steps", "lower pde.tolerance"),
    "step_check": (MEAN_FIELD, "in the limit of short steps", "state a shorter time.step"),
    # Measures are read on the sites, so pde.refine would not move a region's edge with its law's.
    "pde_limit": (PDE, "on a finer grid", "use a finer spacing, with edges midway between sites"),
}


def measure_errors(
    ensembles: dict[str, Ensemble], runs: dict[str, np.ndarray], tolerance: float
) -> Iterator[ResultChunk]:
    """Yield a warning for each measure and method that is off by more than `tolerance`.

    `runs` are by role, each (1, time, row, *space). Only reductions over the domain are judged,
    against the same reduction of the formula's absolute value, so that terms may cancel. A chunk
    holds `checked_measure`, its `checked_method`, the relative `measure_error` and the
    `measure_warning`. The finer grid has shorter steps too, so it is blamed only if those are not.
    """
    warned = set()
    for role, (method, how, remedy) in _CHECKS.items():
        if role not in runs or method.name not in ensembles:
            continue
        ensemble, run = ensembles[method.name], runs[role]
        model, measures = ensemble.model, ensemble.measures
        for place, (name, measure) in enumerate(measures.items()):
            if not measure.reduction or measure.is_indicator or (name, method.name) in warned:
                continue
            unsigned = measure._replace(formula=Formula(("abs", measure.formula.tree)))
            better, size = (
                evaluate_measures(measures | {name: own}, [name], model, run)[0, :, 0]
                for own in (measure, unsigned)
            )
            found = ensemble.moments["measures"].mean[:, place]
            errors = np.nan_to_num(
                np.abs(found - better) / np.max(np.abs([found, better, size]), 0)
            )
            if errors[worst := errors.argmax()] > tolerance:
                warned.add((name, method.name))
                text = f"at t = {model.times[worst]:g} the {method.label} gives {found[worst]:.3g},"
                values = {
                    "checked_measure": name,
                    "checked_method": method.name,
                    "measure_error": errors[worst],
                    "measure_warning": f"{text} but {better[worst]:.3g} {how}; {remedy}",
                }
                yield ResultChunk(None, {}, values)
