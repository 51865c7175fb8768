"""The arrays that one run of particles needs besides the `LatticeWorkspace` of its sites."""

from typing import NamedTuple

import numpy as np

from cellpop._simd.jit import inline
from cellpop._simd.vector import Lanes, floor, maximum, minimum, where

# Rows of `ParticleWorkspace.scratch`, for one block of particles. All but the first are followed by
# a row for each other axis.
CHANCE, OFFSET, SLOPE, VELOCITY = 0, 1, 4, 7
ALONG, SCRATCH = 10, 14  # four rows for the weights along the last axis


class ParticleWorkspace(NamedTuple):
    """The particles' positions, and the scratch arrays for one block of LANES particles."""

    positions: np.ndarray  # (population, axis, particle), in spacings from the first site
    counts: np.ndarray  # (population): the number of its particles
    before: np.ndarray  # (population): the counts as a step starts
    full: np.ndarray  # (1): there was no room for a new particle
    weight: float  # the cells that a particle stands for
    sites: np.ndarray  # (axis): the number of sites
    periodic: np.ndarray  # (axis)
    first: int  # the offset of the first site
    ghosts: np.ndarray  # rows of (ghost, its site), corners included
    nearest: np.ndarray  # (lane): the offset of each particle's nearest site
    scratch: np.ndarray
    limits: np.ndarray  # (fate, lane): the chance of that fate or an earlier one
    key: np.ndarray  # the key of this step's random numbers


@inline
def inside(s: ParticleWorkspace, axis: int, x: Lanes) -> Lanes:
    """Return the coordinate `x` kept in the domain: reflected at a wall, or else wrapped round."""
    low, high = -0.5, s.sites[axis] - 0.5
    if s.periodic[axis]:
        x = x - s.sites[axis] * floor((x - low) * (1 / s.sites[axis]))
    else:
        x = where(x < low, 2 * low - x, where(x > high, 2 * high - x, x))
    # The clamp also replaces NaN, which must never become an index.
    return minimum(maximum(x, low), high)
