"""The arrays of one run on the lattice."""

from typing import NamedTuple

import numpy as np

from cellpop._solvers.sampling.workspace import Queue

# The reasons for which the kernel returns early, as indices into `LatticeWorkspace.alarms`.
CROWDED, GROWTH, JUMP, FIELD, INVALID, UNSTABLE, UNSOLVED = range(ALARMS := 7)


class LatticeWorkspace(NamedTuple):
    """The state, scratch arrays and settings of one run of the lattice kernel.

    The site axis is a padded row. Arrays of length 1 are flags that the kernel can change.
    """

    state: np.ndarray  # (population counts then fields, site)
    laws: np.ndarray  # (formula, site): the values of `Equations.program`
    bounds: np.ndarray  # (formula, site): the values of `GeneralTerms.bounds`
    table: np.ndarray  # (pair, count on a site, 2): tabulated rows of `laws`; may be empty
    tabulated: np.ndarray  # (pair, 2): the rows of `laws` that the table holds
    leaving: np.ndarray  # (population, direction, site): jumps; on a mesh, arrivals by thread
    outgoing: np.ndarray  # the jumps that fit into bytes, as nearly all of the IBM's do
    overflow: np.ndarray  # (1): whether `leaving` is in use
    is_site: np.ndarray  # `Equations.inside`, as bytes
    needs_activation: np.ndarray  # (1): cells are in a block that may have inactive neighbours
    spare: np.ndarray  # (thread, lane): scratch
    born: np.ndarray  # (thread, population, site of the queue): new cells of this step
    indices: np.ndarray  # (thread, site of the queue): total counts, to index the table
    queues: Queue  # one for each thread
    grows: np.ndarray  # (population): whether the basic kernel draws its net growth
    can_run_out: np.ndarray  # (field)
    neighbours: np.ndarray  # (block, slot): the offsets of adjacent blocks, then its own
    active: np.ndarray  # (each population then their union, slot): offsets of active blocks
    active_count: np.ndarray  # the length of each of those lists
    status: np.ndarray  # (each population then their union, block): 0 if inactive
    alarms: np.ndarray
    key: np.ndarray  # the key of the random numbers; empty for the mean field
    random: bool
    density_per_cell: float
    safe_cells: float  # a higher count on a site sets the CROWDED alarm
    activate_together: bool  # some population is fed, so all share their active blocks
    everywhere: bool  # an influx, a wall or a division may bring cells to any site
    fields_evolve: bool  # some field is not derived, and so changes with or without cells
    longest_interval: int  # the most steps between two solutions of the steady fields
    extrapolation_floor: float  # the error in extrapolating them that is always allowed
    origin: float = 0.0  # the time at which step `first_step` starts
    first_step: int = 0  # the number of the first step of the present length
