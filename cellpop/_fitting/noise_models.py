"""Residuals whose sum of squares is least where the likelihood is greatest.

Each source has a noise level of its own, which is estimated with the parameters.
"""

import numpy as np
from scipy.special import xlogy

from cellpop._data.observations import Observations

_FLOOR = 0.01  # of the highest value under proportional noise, and of the least count
_LEAST_NOISE = 1e-3  # of a source's scale, or one that is met exactly would outweigh all others


class Noise:
    def __init__(self, seen: Observations, kind: str) -> None:
        self.kind, self.compared = seen.noise or kind, seen.compared
        self.observed = values = seen.density[seen.compared]
        self.count, self.spread = seen.informative(kind), np.ones(len(values))
        top = np.abs(seen.density).max() or 1
        if self.kind == "additive":
            sd = np.array([]) if seen.data.sd is None else seen.data.sd[seen.rows][seen.compared]
            if (known := sd > 0).any():
                self.spread = np.where(known, sd, sd[known].min()) / np.median(sd[known])
            self.scale, self.levels = top, values / self.spread / top
            return
        self.observed = values = np.maximum(values, 0)
        if self.kind == "proportional":
            self.floor, self.scale, self.levels = _FLOOR * top, 1.0, np.ones(len(values))
        else:
            self.floor = _FLOOR * values[values > 0].min(initial=top)
            self.scale, self.levels = 2 * np.sqrt(top), np.sqrt(values / top)

    def residuals(self, predicted: np.ndarray) -> np.ndarray:
        model, seen = predicted[self.compared], self.observed
        if self.kind == "additive":
            return (model - seen) / self.spread / self.scale
        model = np.maximum(model, 0)
        if self.kind == "proportional":
            return np.log((model + self.floor) / (seen + self.floor))
        model = np.hypot(model, self.floor)
        deviance = 2 * (xlogy(seen, seen / model) - seen + model)
        return np.sign(model - seen) * np.sqrt(np.maximum(deviance, 0)) / self.scale


def variances(noises: list[Noise], residuals: list[np.ndarray]) -> np.ndarray:
    least = _LEAST_NOISE**2 if len(noises) > 1 else 1e-300
    pairs = zip(noises, residuals, strict=True)
    return np.array([own @ own / max(1, noise.count) + least for noise, own in pairs])


def weights(noises: list[Noise], residuals: list[np.ndarray]) -> np.ndarray:
    """With these, the squares add up to N times the geometric mean of the sources' variances."""
    own = variances(noises, residuals)
    return np.sqrt(np.exp(np.average(np.log(own), weights=[n.count + 1e-9 for n in noises])) / own)


def akaike(noises: list[Noise], residuals: list[np.ndarray], parameters: int) -> float:
    pairs = zip(noises, variances(noises, residuals), strict=True)
    fit = sum(noise.count * (np.log(2 * np.pi * own * noise.scale**2) + 1) for noise, own in pairs)
    return float(fit + 2 * (parameters + len(noises)))
