"""The linearised confidence intervals of a fit, and warnings about its estimates."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cellpop._analysis.cost import CostEstimator
from cellpop._analysis.ranges import ModelRanges
from cellpop._fitting.confidence_intervals import IntervalWidths, interval_widths
from cellpop._fitting.optimise import Minimum
from cellpop._fitting.problem import Problem, Variant, lost_to_rounding
from cellpop._fitting.staircase import stepped
from cellpop._methods import PDE
from cellpop._model.start import Sampled
from cellpop._refinement.grids import grids
from cellpop._study.sweep import Point

_CORRELATED = 0.98
_FLAT = 1e-4


class Diagnosis(NamedTuple):
    """A fit's estimates with their 95% intervals, and the warnings about them."""

    estimates: dict[str, list[float]]  # [estimate, low, high] for each unknown
    limits: dict[str, float]  # thresholds of the profile t statistic; NaN if none can be trusted
    warnings: list[str]


def diagnose(problem: Problem, best: Minimum) -> Diagnosis:
    """Return the estimates at a minimum, with Wald intervals and warnings.

    An estimate at a bound or along a flat direction has NaN for its interval. So have all, if one
    acts in steps or the model fails just beside it. The model is solved again to see whether the
    grid, or rounding the start to whole cells, would move an estimate.
    """
    norms = np.linalg.norm(best.jacobian, axis=0)
    norms[norms == 0] = 1
    _, singular, axes = np.linalg.svd(best.jacobian / norms, full_matrices=False)
    flat = (np.abs(axes[singular < _FLAT]) > 0.1).any(axis=0)
    inverse = axes.T / np.maximum(singular, 1e-3 * _FLAT) ** 2 @ axes / np.outer(norms, norms)
    sources = np.repeat(
        range(len(problem.noises)), [len(noise.observed) for noise in problem.noises]
    )
    counts = np.array([noise.count for noise in problem.noises])
    widths = interval_widths(best.jacobian, inverse, best.residuals, sources, counts)
    margin = widths.margin
    at_bound = np.minimum(best.unit, 1 - best.unit) < 1e-4
    # At a bound or along a flat direction the linearised interval means nothing.
    steps = stepped(problem, best)
    margin[flat | at_bound | best.blocked.any() | steps.any()] = np.nan
    limits = np.where(steps.any(), np.nan, widths.limit)
    estimate, low, high = (problem.values(best.unit + shift) for shift in (0, -margin, margin))
    warnings = [] if best.converged else ["the fit did not converge; try another start"]
    warnings += [*_met_exactly(problem, widths), *_of_sparse_counts(problem)]
    warnings += _identifiability_warnings(problem, best, inverse, margin, at_bound, flat, steps)

    def moved(residuals: np.ndarray) -> Point:
        """Return the estimates that other residuals would shift, by one Gauss–Newton step."""
        step = -inverse @ best.jacobian.T @ (residuals - best.residuals)
        far = np.abs(step) > np.maximum(margin / 2, 1e-3)
        values = problem.values(best.unit + step)
        return {name: values[name] for name, shifts in zip(values, far, strict=True) if shifts}

    if problem.study.spec.pde.reference != 1 and problem.method == PDE.name:
        warnings += _on_a_finer_grid(problem, best, moved)
    if problem.unrounded:
        warnings += _with_whole_cells(problem, best, moved)
    else:
        warnings += _with_stated_start(problem, best, moved)
    estimates = {
        name: [float(f"{v[name]:.8g}") for v in (estimate, low, high)] for name in problem.names
    }
    return Diagnosis(estimates, dict(zip(problem.names, limits.tolist(), strict=True)), warnings)


def _met_exactly(problem: Problem, widths: IntervalWidths) -> Iterator[str]:
    """Yield a warning for each data source so small that it leaves an unknown with no interval.

    The fit passes through its values, so its noise cannot be estimated.
    """
    every, lost = (
        [source for sources in problem.sources for source in sources],
        np.isnan(widths.limit),
    )
    for source in np.unique(widths.weakest[lost]).tolist():
        names = ", ".join(np.array(problem.names)[lost & (widths.weakest == source)])
        yield (
            f"{every[source].data.path} has too few values ({problem.noises[source].count}) to "
            f"tell its own noise, and the fit passes through them; so there is no interval for "
            f"{names}, which may be far off. Add values to it, or leave it out"
        )


def _of_sparse_counts(problem: Problem) -> Iterator[str]:
    """Yield a warning for each file of counts that are too sparse to estimate their dispersion."""
    every = (source.data.path for sources in problem.sources for source in sources)
    pairs = zip(every, problem.noises, strict=True)
    for path in dict.fromkeys(path for path, noise in pairs if noise.is_sparse):
        yield (
            f"{path} holds mostly counts of 0 and 1, so the intervals can be several times too "
            "wide, and differences in AIC too small; use wider bins, or add up its replicates"
        )


def _on_a_finer_grid(
    problem: Problem, best: Minimum, moved: Callable[[np.ndarray], Point]
) -> Iterator[str]:
    """Yield a warning for each estimate that depends on the PDE's grid or on the sites' size.

    This solves the model again. `moved` takes other residuals, and returns the new value of each
    estimate that they would shift appreciably.
    """
    model = problem.model(best.unit)
    *_, (finest, _) = grids(model, CostEstimator(ModelRanges(model)))
    factor = min(model.checking_factor, max(2, finest.pde.refine // model.pde.refine))
    as_fine = "twice as fine" if factor == 2 else f"{factor} times as fine"
    if (residuals := problem.residuals(best.unit, Variant(finer=factor))) is None:
        yield f"the estimates could not be checked on a grid {as_fine}: {problem.failure}"
        return
    for name, finer in moved(residuals).items():
        yield f"{name} depends on the grid ({finer:.4g} on one {as_fine}); raise pde.refine"
    # Results are averaged back onto the sites, which no finer grid of the PDE undoes.
    at_points = all(
        s.data.quantity == "density" and not s.data.widths
        for sources in problem.sources
        for s in sources
    )
    if at_points and model.pde.refine > 1 and not model.bins:
        sharp = problem.residuals(best.unit, Variant(sharp=True))
        for name in moved(sharp) if sharp is not None else ():
            remedy = "halve domain.spacing, or if the data are means over bins, give their 'bin'"
            yield f"{name} depends on the sites, over which the model is averaged; {remedy}"


def _with_stated_start(
    problem: Problem, best: Minimum, moved: Callable[[np.ndarray], Point]
) -> Iterator[str]:
    """Yield a warning for each estimate that makes up for how the start is put on the grid."""
    model, is_pde = problem.model(best.unit), problem.method == PDE.name
    fault = "how the start is put on the grid ({} from its formula)"
    if any(isinstance(one.initial, Sampled) for one in model.populations):
        if not (model.ibm.rounds_start and model.pde.start == "cells"):
            return
        fault = "rounding the measured start to whole cells ({} without)"
        remedy = "set ibm: {start: random}, with which no method rounds it"
    elif is_pde and model.pde.start == "exact":
        remedy = "raise pde.refine, or put its edges midway between sites"
    elif "start" in problem.study.spec.pde.model_fields_set and model.pde.start == "cells":
        return
    else:
        unrounded = "pde: {start: exact}" if is_pde else "ibm: {start: random}"
        remedy = f"set {unrounded}, and put any edge midway between sites"
    residuals = problem.residuals(best.unit, Variant(other_start=True))
    for name, value in moved(residuals).items() if residuals is not None else ():
        yield f"{name} depends on {fault.format(f'about {value:.4g}')}; {remedy}"


def _with_whole_cells(
    problem: Problem, best: Minimum, moved: Callable[[np.ndarray], Point]
) -> Iterator[str]:
    """Yield a warning if rounding the start to whole cells changes the fitted model.

    The fit used an unrounded start, but the runs after it do round theirs.

    `moved` takes other residuals, and returns the estimates that they would shift appreciably.
    """
    used = "the fit used an unrounded start, but the runs and misfits.csv start from whole cells"
    advice = "set pde: {start: exact} to run the PDE as it was fitted"
    lost, rounding = lost_to_rounding(problem.model(best.unit))
    if lost:
        yield f"{used}, and {rounding}"
    elif (residuals := problem.residuals(best.unit, Variant(other_start=True))) is None:
        yield f"{used}, with which {problem.failure}; {advice}"
    else:
        change = problem.relative(residuals - best.residuals, best.unit)
        if change > 1e-3 and (moved(residuals) or residuals @ residuals > 1.1**2 * best.squares):
            before, after = (
                np.sqrt(np.mean(values**2)) * problem.noises[0].scale
                for values in (best.residuals, residuals)
            )
            yield f"{used}, which changes the PDE's rmse from {before:.3g} to {after:.3g}; {advice}"


def _identifiability_warnings(
    problem: Problem,
    best: Minimum,
    inverse: np.ndarray,
    margin: np.ndarray,
    at_bound: np.ndarray,
    flat: np.ndarray,
    steps: np.ndarray,
) -> Iterator[str]:
    """Yield warnings about estimates that are at a bound, correlated or poorly constrained.

    `inverse` is (JᵀJ)⁻¹, and `margin` the intervals' half-widths as shares of the bounds' span. The
    three masks mark unknowns at a bound, along a flat direction of the misfit, and in which the
    misfit is piecewise constant. Estimates beside a failure of the model are warned of too.
    """
    if best.blocked.any():
        blocked = ", ".join(np.array(problem.names)[best.blocked])
        yield (
            f"the model fails just beside the estimate of {blocked}, so the fit may have stopped "
            "short of the best, and gives no intervals"
        )
    correlation = inverse / np.sqrt(np.outer(np.diag(inverse), np.diag(inverse)))
    for i, name in enumerate(problem.names):
        if at_bound[i]:
            side = "upper" if best.unit[i] > 0.5 else "lower"
            yield f"{name} is at its {side} bound, so it has no interval"
        partners = [j for j in range(len(flat)) if j != i and abs(correlation[i, j]) > _CORRELATED]
        for j in (j for j in partners if j > i):
            pair = f"{name} and {problem.names[j]}"
            yield f"the data cannot tell {pair} apart (correlation {correlation[i, j]:+.3f})"
        if steps[i] and (counted := problem.study.counted_measures):
            yield (
                f"the measure {counted[0]} changes in steps with {name}, so the estimate may be "
                "stuck near its start, and none has an interval; write a threshold such as "
                "c < 0.1 smoothly, as 1 / (1 + (c / 0.1)**20)"
            )
        elif steps[i]:
            yield (
                f"{name} acts in steps, as in x < {name}, so its value is only the best of a "
                "coarse search, and no estimate has an interval; "
                "write the step as a ramp, one spacing wide"
            )
        elif (flat[i] and not partners) or margin[i] > 0.5:
            yield f"the data hardly constrain {name}"
