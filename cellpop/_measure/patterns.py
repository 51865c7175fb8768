"""How far single realisations are from their mean in shape, once counting noise is taken out.

Patterns of random phase cancel in the mean. Counting noise is spread evenly over the cosine modes,
so what stands well above that level in a realisation's deviation is structure.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import dctn, idctn

from cellpop._measure.statistics import Moments

_SIGMAS = 5
_MEDIAN_SQUARE = 0.455  # of a standard normal variable
_TURNOVER = 10  # by which births and deaths may raise the variance of a count over Poisson's


class Scatter(NamedTuple):
    """How far single realisations lie from their mean beyond counting noise, with a 95% margin."""

    size: float = 0.0  # relative L1, as the mean of the realisations
    margin: float = 0.0
    at_fronts: bool = False  # it lies where the PDE is steep, so it shifts what the PDE has too


def scatter(
    frames: list[np.ndarray], mean: np.ndarray, pde: np.ndarray, growth: float, count: int
) -> Scatter:
    """Return the mean relative L1 distance of realisations from their mean, less counting noise.

    `frames`, `mean` and `pde` hold one population's cells on each site. The frames are some of the
    `count` realisations behind the mean. Noise is multiplied along with the cells, which have grown
    by the factor `growth` since they were fewest.

    One realisation gives a size of 0.
    """
    if count == 1:
        return Scatter()
    sizes, where = Moments(), np.zeros(mean.shape)
    for cells in frames:
        # A realisation that is a multiple of the mean has the same shape.
        poisson = max(cells.sum(), mean.sum(), 1) / cells.size
        deviations = (cells - mean * scale for scale in (1, cells.sum() / max(mean.sum(), 1)))
        structure = min(
            (_above_noise(deviation, poisson, growth) for deviation in deviations), key=np.sum
        )
        sizes.add(np.array([structure.sum() / max(mean.sum(), 1)]))
        where += structure
    slope = np.sqrt(sum(np.gradient(pde, axis=a) ** 2 for a in range(pde.ndim) if pde.shape[a] > 1))
    # To shift a gentle slope by that much would take over a quarter of the domain.
    steep = np.sum(slope) * max(pde.shape) / 4 > where.sum() / len(frames)
    aligned = np.sum(where * slope) > 0.5 * np.linalg.norm(where) * np.linalg.norm(slope)
    # Each realisation is part of the mean, which so hides some of its deviation.
    unbiased = math.sqrt(count / (count - 1))
    return Scatter(sizes.mean * unbiased, sizes.margin * unbiased, bool(steep and aligned))


def _above_noise(deviation: np.ndarray, poisson: float, growth: float) -> np.ndarray:
    """Return the absolute deviation on each site after hard thresholding of its cosine modes.

    The noise's variance is estimated from the median mode, and is at least `poisson`.
    """
    modes = dctn(deviation, norm="ortho")
    noise = np.clip(np.median(modes**2) / _MEDIAN_SQUARE, poisson, poisson * _TURNOVER * growth)
    modes[modes**2 < _SIGMAS**2 * noise] = 0
    return np.asarray(np.abs(idctn(modes, norm="ortho")))
