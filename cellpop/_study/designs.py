"""The designs of a `sample`, as points in the unit cube.

The columns follow the parameters in name order. A larger count only appends points, except to a
Latin hypercube, so stored runs are kept.
"""

import warnings

import numpy as np

from cellpop._config.schema import MORRIS, SALTELLI, Sample

_LEVELS = 4  # of Morris's grid


def block_size(sample: Sample) -> int:
    """Return the number of consecutive points that each of the sample's `count` stands for."""
    return {SALTELLI: len(sample.ranges) + 2, MORRIS: len(sample.ranges) + 1}.get(sample.method, 1)


def unit_design(sample: Sample, seed: int) -> np.ndarray:
    """Return the sample's points, with shape (count, `block_size`, parameter)."""
    from scipy.stats import qmc

    size, rng = len(sample.ranges), np.random.default_rng(seed)
    if sample.method == MORRIS:
        return np.array([_trajectory(size, rng) for _ in range(sample.count)])
    engine = qmc.LatinHypercube if sample.method == "latin_hypercube" else qmc.Sobol
    with warnings.catch_warnings(action="ignore"):  # the study warns of an unbalanced count itself
        unit = engine(size * (2 if sample.method == SALTELLI else 1), rng=rng).random(sample.count)
    if sample.method != SALTELLI:
        return np.asarray(unit[:, None])
    # Saltelli et al. (2010): A, B, and then for each parameter A with that one taken from B.
    a, b = unit[:, None, :size], unit[:, None, size:]
    return np.hstack([a, b, np.where(np.eye(size, dtype=bool), b, a)])


def _trajectory(size: int, rng: np.random.Generator) -> np.ndarray:
    """Return a path (Morris, 1991) that moves each parameter once, by half of the grid's levels."""
    start, turn = rng.integers(_LEVELS, size=size), rng.permutation(size)
    has_moved = np.arange(size + 1)[:, None] > turn
    return np.asarray((start + has_moved * _LEVELS // 2) % _LEVELS / (_LEVELS - 1))
