"""Where a noisy curve crosses a level, by inverting a regression (Fieller's interval)."""

import numpy as np
from scipy.special import fdtrc

from cellpop._measure.statistics import student

_NODES = 4001
_MISFIT = 0.01  # the p-value under which a parabola is taken not to describe the curve


def inverse_regression(
    x: np.ndarray, excess: np.ndarray, errors: np.ndarray, realisations: np.ndarray
) -> tuple[float, float, float] | None:
    """Return where the mean of `excess` is 0, with the ends of a 95% interval, all from 0 to 1.

    At each `x` from 0 to 1, `excess` is an independent mean of some `realisations`, with these
    standard `errors`. The result is None if a parabola does not describe them, or has not exactly
    one root in that range.

    The fit is not weighted, as estimated errors are correlated with the means of skewed outputs.
    They enter its variance by the sandwich formula, with Satterthwaite's degrees of freedom.
    """
    design, nodes = np.vander(x, 3), np.linspace(0, 1, _NODES)
    solution, variances = np.linalg.pinv(design), errors**2
    leftover = np.eye(len(x)) - design @ solution
    expected = np.diag(leftover) * variances
    if not expected.sum() > 0:
        return None
    spread = leftover * np.outer(errors, errors)
    freedom = expected.sum() ** 2 / np.sum(spread**2)
    ratio = np.sum((leftover @ excess) ** 2) / expected.sum()
    if fdtrc(freedom, _satterthwaite(expected, realisations), ratio) < _MISFIT:
        return None
    weights = np.vander(nodes, 3) @ solution
    curve, parts = weights @ excess, weights**2 * variances
    if np.count_nonzero(np.diff(curve > 0)) != 1:
        return None
    margin = student(_satterthwaite(parts, realisations)) * np.sqrt(parts.sum(axis=-1))
    root = int(np.diff(curve > 0).argmax())
    # The band flares at the ends, where it may take in 0 again. The bracket has ruled that out.
    clear = np.flatnonzero(np.abs(curve) > margin)
    low, high = clear[clear <= root].max(initial=0), clear[clear > root].min(initial=_NODES - 1)
    share = curve[root] / (curve[root] - curve[root + 1])
    return float(root + share) / (_NODES - 1), float(nodes[low]), float(nodes[high])


def _satterthwaite(variances: np.ndarray, realisations: np.ndarray) -> np.ndarray:
    """Return the degrees of freedom of a sum, over the last axis, of estimated variances."""
    return np.asarray(
        variances.sum(axis=-1) ** 2 / (variances**2 / (realisations - 1)).sum(axis=-1)
    )
