"""A model's densities at the observations, and how far they are from what was observed."""

import itertools

import numpy as np

from cellpop._model.model import Model
from cellpop._model.observations import Observations


class Probe:
    """Linear interpolation between sites, at each observation's time and place."""

    def __init__(self, model: Model, seen: Observations) -> None:
        self.seen, self.grid = seen, model.grid
        self.time = np.searchsorted(model.times, seen.time)
        self.row = np.array([[*model.names, "total"].index(name) for name in seen.population])
        self.sites = [
            np.interp(seen.places[axis], centres, np.arange(len(centres)))
            for axis, centres in model.grid.coordinates().items()
        ]

    def __call__(self, density: np.ndarray) -> np.ndarray:
        """(realisation, time, populations then total, *space) to (realisation, observation)"""
        result = np.zeros((len(density), len(self.time)))
        lows = [
            np.minimum(s.astype(int), n - 2)
            for s, n in zip(self.sites, self.grid.shape, strict=True)
        ]
        for corner in itertools.product((0, 1), repeat=len(lows)):
            index = np.add(lows, np.array(corner)[:, None])
            weight = np.prod(1 - np.abs(index - self.sites), axis=0)
            result += weight * np.moveaxis(density, 0, -1)[self.time, self.row, *index].T
        return result

    def residuals(self, predicted: np.ndarray) -> np.ndarray:
        return (predicted - self.seen.density)[self.seen.compared]

    def misfit(self, predicted: np.ndarray) -> dict[str, float]:
        residuals = self.residuals(predicted)
        return {
            "rmse": float(np.sqrt(np.mean(residuals**2))),
            "relative_misfit": float(
                np.linalg.norm(residuals) / np.linalg.norm(self.seen.density[self.seen.compared])
            ),
            "observations": len(residuals),
        }


def with_total(density: np.ndarray) -> np.ndarray:
    """Append the sum of the populations to (realisation, time, population, *space)."""
    return np.concatenate([density, density.sum(axis=2, keepdims=True)], axis=2)
