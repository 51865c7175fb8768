"""The tables and arrays of one run in continuous time."""

from typing import NamedTuple

import numpy as np

from cellpop._simd.bytecode import Program
from cellpop._solvers.gillespie.groups import Groups

# Indices into `EventWorkspace.counters`: the random numbers used and the events tried, so far.
DRAWS, EVENTS = range(2)
NOT_BEGUN = -1.0


class EventWorkspace(NamedTuple):
    """What the event-driven kernel needs besides the lattice's workspace."""

    groups: Groups
    program: Program  # for one site: those rows of `laws` that change with its cells
    live_rows: np.ndarray  # the row of `laws` for each of its outputs
    first_fates: np.ndarray  # (population, and one more): where its rows of the fates start
    divisions: np.ndarray  # `Daughters.divisions`, which may be empty
    # (population): whether its rates of jumping depend on the neighbours, by more than their room
    is_steered: np.ndarray
    any_steered: bool
    sites_are_alike: bool  # any two with the same cells have the same laws and the same rate
    most_room: np.ndarray  # (population): a bound on its room
    strongest: np.ndarray  # (site): the highest geometric factor of its faces
    changed: np.ndarray  # the sites whose rates have to be worked out again
    key: np.ndarray  # of the present step's random numbers
    elapsed: np.ndarray  # (1): the time since the present step began, or NOT_BEGUN
    counters: np.ndarray
