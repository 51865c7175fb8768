"""How far a 95% interval reaches, when the weights of the sources are estimates too.

A source with few values tells little of its noise, and the fit tends to pass too near them and then
to trust it too much. So each source's degrees of freedom are its values less its leverage. They are
combined by Satterthwaite's rule (1946), and the variance is raised as in Meier (1953). With one
source all this comes to Student's interval.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

_LEAST_FREEDOM = 0.9  # with less, the fit has all but passed through a source


class IntervalWidths(NamedTuple):
    """Each has an entry for each parameter. The first two are NaN if there is no interval."""

    margin: np.ndarray  # of the linearised interval
    limit: np.ndarray  # of the profile's distance
    weakest: np.ndarray  # the source that does most to widen them


def interval_widths(
    jacobian: np.ndarray,
    inverse: np.ndarray,
    residuals: np.ndarray,
    sources: np.ndarray,
    counts: np.ndarray,
) -> IntervalWidths:
    """`inverse` is that of JᵀJ. Residual i belongs to sources[i], and `counts` says how many of
    each source's are informative."""
    own, counts = sources == np.arange(len(counts))[:, None], np.maximum(counts, 1)
    influence = jacobian @ inverse
    freedoms = np.maximum(counts - own @ (influence * jacobian).sum(axis=1), 1e-9)
    parts = own @ influence**2 + 1e-300  # (source, parameter)
    shares = parts / parts.sum(axis=0)
    doubts = shares**2 / freedoms[:, None]
    freedom = 1 / doubts.sum(axis=0)
    student = np.where(freedom < _LEAST_FREEDOM, np.nan, stdtrit(freedom, 0.975))
    factor = student**2 * (1 + 4 / freedoms @ (shares * (1 - shares)))
    margin = np.sqrt(factor * (own @ residuals**2 / freedoms @ parts))
    # The likelihood falls as that of one source with this freedom, and this many values, would.
    values = freedom * (counts / freedoms @ shares)
    rise = np.expm1(values * np.log1p(factor / freedom) / counts.sum())
    return IntervalWidths(margin, np.sqrt(rise * freedoms.sum()), doubts.argmax(axis=0))
