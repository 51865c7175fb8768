"""The arrays of one run on the lattice."""

from typing import NamedTuple

import numpy as np

# Why a run paused, as places in `Walk.alarms`.
CROWDED, GROWTH, JUMP, FIELD = range(4)


class Walk(NamedTuple):
    state: np.ndarray  # (population counts then fields, site)
    laws: np.ndarray  # (pressure then growth rates then reactions, site)
    table: np.ndarray  # (row of laws, count on a site), where the laws depend on nothing else
    leaving: np.ndarray  # (population, direction, site)
    spare: np.ndarray  # (thread, site of a chunk): workspace
    queue: np.ndarray  # (thread, ...): the sampler's workspace
    places: np.ndarray  # (thread, 2, slot): the block of each queued draw, and more workspace
    grows: np.ndarray  # (population)
    can_run_out: np.ndarray  # (field)
    neighbours: np.ndarray
    awake: np.ndarray  # (population then any, slot): offsets of blocks
    awake_count: np.ndarray
    status: np.ndarray  # (population then any, block)
    alarms: np.ndarray
    key: np.ndarray
    random: bool
    density_per_cell: float
    safe_cells: float
