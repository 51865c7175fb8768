"""The widths of 95% confidence intervals when each data source's noise level is estimated too.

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
    """The size of each unknown's 95% interval. `margin` and `limit` are NaN if it has none."""

    margin: np.ndarray  # the half-width of the linearised (Wald) interval
    limit: np.ndarray  # the value of the profile t statistic at the ends of its interval
    weakest: np.ndarray  # the source that does most to widen them


def interval_widths(
    jacobian: np.ndarray,
    inverse: np.ndarray,
    residuals: np.ndarray,
    sources: np.ndarray,
    counts: np.ndarray,
) -> IntervalWidths:
    """Return the widths of the 95% intervals at a least-squares minimum.

    `inverse` is (JᵀJ)⁻¹ for the Jacobian J. Residual i belongs to the data source `sources[i]`, and
    `counts` has each source's number of informative values.

    They are in the units of the unknowns in which J was taken.
    """
    membership, counts = sources == np.arange(len(counts))[:, None], np.maximum(counts, 1)
    influence = jacobian @ inverse
    freedoms = np.maximum(counts - membership @ (influence * jacobian).sum(axis=1), 1e-9)
    parts = membership @ influence**2 + 1e-300  # (source, parameter)
    shares = parts / parts.sum(axis=0)
    satterthwaite_terms = shares**2 / freedoms[:, None]
    freedom = 1 / satterthwaite_terms.sum(axis=0)
    student = np.where(freedom < _LEAST_FREEDOM, np.nan, stdtrit(freedom, 0.975))
    factor = student**2 * (1 + 4 / freedoms @ (shares * (1 - shares)))
    margin = np.sqrt(factor * (membership @ residuals**2 / freedoms @ parts))
    # The likelihood falls as that of one source with this freedom, and this many values, would.
    values = freedom * (counts / freedoms @ shares)
    rise = np.expm1(values * np.log1p(factor / freedom) / counts.sum())
    return IntervalWidths(
        margin, np.sqrt(rise * freedoms.sum()), satterthwaite_terms.argmax(axis=0)
    )
