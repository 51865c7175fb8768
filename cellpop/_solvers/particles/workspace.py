"""The arrays of one run of particles, beside those of the sites."""

from typing import NamedTuple

import numpy as np

from cellpop._simd.jit import inline
from cellpop._simd.vector import Lanes, floor, maximum, minimum, where

# Rows of `ParticleWorkspace.scratch`, for one block of particles. All but the first have one for each axis.
CHANCE, OFFSET, SLOPE, VELOCITY = 0, 1, 4, 7
ALONG, SCRATCH = 10, 14  # four rows for the weights along the last axis


class ParticleWorkspace(NamedTuple):
    positions: np.ndarray  # (population, axis, particle), in spacings from the first site
    counts: np.ndarray  # (population)
    before: np.ndarray  # (population): the counts as a step starts
    full: np.ndarray  # (1): there was no room for a new particle
    weight: float  # the cells that a particle stands for
    sites: np.ndarray  # (axis): how many
    periodic: np.ndarray  # (axis)
    first: int  # the offset of the first site
    ghosts: np.ndarray  # rows of (ghost, its site), corners included
    nearest: np.ndarray  # (lane): the offset of each particle's nearest site
    scratch: np.ndarray
    limits: np.ndarray  # (fate, lane): the chance of that fate or an earlier one
    key: np.ndarray  # of this step's random numbers


@inline
def inside(s: ParticleWorkspace, axis: int, x: Lanes) -> Lanes:
    """Reflected at a wall, or taken round a ring."""
    low, high = -0.5, s.sites[axis] - 0.5
    if s.periodic[axis]:
        x = x - s.sites[axis] * floor((x - low) * (1 / s.sites[axis]))
    else:
        x = where(x < low, 2 * low - x, where(x > high, 2 * high - x, x))
    # This also keeps a place that is not a number from being used as one.
    return minimum(maximum(x, low), high)
