"""Residuals whose sum of squares is least where the likelihood is greatest.

Each source has a noise level of its own, which is estimated with the parameters.
"""

import numpy as np

from cellpop._data.observations import Observations

_FLOOR = 0.01  # of the highest value under proportional noise, and else of the least or mean count
_LEAST_NOISE = 1e-3  # of a source's scale, or one that is met exactly would outweigh all others


class Noise:
    """The error model of one data source: additive, proportional or counting (Poisson) noise.

    `kind` applies unless the source names its own. `count` is the number of informative values,
    `scale` makes the residuals dimensionless, and `levels` are the observed values on that scale.
    """

    def __init__(self, source: Observations, kind: str) -> None:
        self.kind, self.compared = source.noise or kind, source.compared
        self.observed = values = source.density[source.compared]
        self.count, self.spread = source.informative(kind), np.ones(len(values))
        top = np.abs(source.density).max() or 1
        if self.kind == "additive":
            sd = (
                np.array([])
                if source.data.sd is None
                else source.data.sd[source.rows][source.compared]
            )
            if (known := sd > 0).any():
                self.spread = np.where(known, sd, sd[known].min()) / np.median(sd[known])
            self.scale, self.levels = top, values / self.spread / top
            return
        self.observed = values = np.maximum(values, 0)
        if self.kind == "proportional":
            self.floor, self.scale, self.levels = _FLOOR * top, 1.0, np.ones(len(values))
        else:
            self.floor = _FLOOR * values[values > 0].min(initial=values.mean() or top)
            self.scale, self.levels = 2 * np.sqrt(top), np.sqrt(values / top)

    @property
    def is_sparse(self) -> bool:
        """Whether most counts are 0 and most others 1, when the deviance overstates the noise."""
        cells = self.observed[self.observed > 0]
        is_mostly_empty = self.kind == "counting" and 0 < 2 * cells.size < self.observed.size
        return is_mostly_empty and bool(np.median(cells) == cells.min())

    def residuals(self, predicted: np.ndarray) -> np.ndarray:
        """Return the scaled residuals of the observations that are compared.

        By the kind of noise they are weighted differences, log ratios or Poisson deviance
        residuals.
        """
        model, observed = predicted[self.compared], self.observed
        if self.kind == "additive":
            return (model - observed) / self.spread / self.scale
        model = np.maximum(model, 0)
        if self.kind == "proportional":
            return np.log((model + self.floor) / (observed + self.floor))
        # Added to both, the floor bounds the pull of a cell where the model has none, with no bias.
        model, observed = model + self.floor, observed + self.floor
        deviance = 2 * (observed * np.log(observed / model) - observed + model)
        return np.sign(model - observed) * np.sqrt(np.maximum(deviance, 0)) / self.scale


def variances(noises: list[Noise], residuals: list[np.ndarray]) -> np.ndarray:
    """Return each source's maximum-likelihood residual variance, with a small floor added."""
    least = _LEAST_NOISE**2 if len(noises) > 1 else 1e-300
    pairs = zip(noises, residuals, strict=True)
    return np.array([values @ values / max(1, noise.count) + least for noise, values in pairs])


def weights(noises: list[Noise], residuals: list[np.ndarray]) -> np.ndarray:
    """Return a factor for each source's residuals that makes least squares maximum likelihood.

    The weighted squares add up to the number of values times the geometric mean of the sources'
    variances.
    """
    estimated = variances(noises, residuals)
    return np.sqrt(
        np.exp(np.average(np.log(estimated), weights=[n.count + 1e-9 for n in noises])) / estimated
    )


def akaike(noises: list[Noise], residuals: list[np.ndarray], parameters: int) -> float:
    """Return the Akaike information criterion (Akaike, 1974), counting each noise level too."""
    pairs = zip(noises, variances(noises, residuals), strict=True)
    fit = sum(
        noise.count * (np.log(2 * np.pi * variance * noise.scale**2) + 1)
        for noise, variance in pairs
    )
    return float(fit + 2 * (parameters + len(noises)))
