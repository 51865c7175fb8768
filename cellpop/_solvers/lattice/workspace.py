"""The arrays of one run on the lattice."""

from typing import NamedTuple

import numpy as np

from cellpop._solvers.sampling.workspace import Queue

# Why a run paused, as places in `LatticeWorkspace.alarms`.
CROWDED, GROWTH, JUMP, FIELD, INVALID, UNSTABLE, UNSOLVED = range(ALARMS := 7)


class LatticeWorkspace(NamedTuple):
    state: np.ndarray  # (population counts then fields, site)
    laws: np.ndarray  # (output of the program, site)
    bounds: np.ndarray  # likewise, for the program that watches further terms
    table: np.ndarray  # (pair, count on a site, 2), where the laws depend on nothing else
    tabulated: np.ndarray  # (pair, 2): the rows of the laws that it holds
    leaving: np.ndarray  # (population, direction, site); on a mesh, the arrivals by thread
    outgoing: np.ndarray  # the same as bytes, which hold nearly all of the IBM's
    overflow: np.ndarray  # (1): whether `leaving` is in use
    is_site: np.ndarray  # `Equations.inside`, as bytes
    needs_activation: (
        np.ndarray
    )  # (1): whether cells have reached a block whose neighbours may sleep
    spare: np.ndarray  # (thread, lane): workspace
    born: np.ndarray  # (thread, population, site of the queue): likewise
    indices: np.ndarray  # likewise, into the table
    queues: Queue  # one for each thread
    grows: np.ndarray  # (population): by a net rate alone, in the kernel for the paper's model
    can_run_out: np.ndarray  # (field)
    neighbours: np.ndarray
    active: np.ndarray  # (population then any, slot): offsets of blocks
    active_count: np.ndarray
    status: np.ndarray  # (population then any, block)
    alarms: np.ndarray
    key: np.ndarray
    random: bool
    density_per_cell: float
    safe_cells: float
    activate_together: bool  # cells change population, so all populations are awake wherever one is
    everywhere: bool  # cells may arrive on any site
    fields_evolve: bool  # a field changes with or without cells
    longest_interval: int  # between two solutions of the steady fields, in steps
    extrapolation_floor: float  # by their extrapolation, that is reason to shorten that interval
    origin: float = 0.0  # the time at which
    first_step: int = 0  # this step starts
