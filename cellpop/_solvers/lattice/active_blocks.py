"""The lattice's active blocks: those with cells and their neighbours. Empty space costs nothing."""

import numpy as np

from cellpop._simd.jit import helper, inline
from cellpop._simd.load_store import item, load, store
from cellpop._simd.vector import LANES, any_of
from cellpop._solvers.common.discretisation import (
    Equations,
)
from cellpop._solvers.lattice.workspace import LatticeWorkspace

ACTIVE, _NEIGHBOURS_ACTIVE = 1, 2


@inline
def flag_activation(e: Equations, w: LatticeWorkspace, blocks: np.ndarray) -> None:
    """Set `needs_activation` if cells are in a block whose neighbours may be inactive."""
    for h in range(len(w.leaving)):
        status, counts = w.status[h], w.state[h]
        for index in range(len(blocks) if w.active_count[h] < len(e.blocks) else 0):
            at = item(blocks, index)
            if item(status, at >> 4) == ACTIVE and any_of(load(counts, at) > 0.0):
                w.needs_activation[0] = True


@inline
def activate(w: LatticeWorkspace) -> None:
    """Activate the neighbours of newly occupied blocks, and clear `w.needs_activation`."""
    populations, _, size = w.leaving.shape
    w.needs_activation[0] = False
    for h in range(populations):
        for at in w.active[h, : w.active_count[h]]:
            if w.status[h, at // LANES] == ACTIVE and any_of(load(w.state, h * size + at) > 0.0):
                _activate_block(w, h, at)


@inline
def _activate_block(w: LatticeWorkspace, h: int, at: int) -> None:
    """Activate the block at offset `at` and its neighbours, for population `h`."""
    _activate_neighbours(
        w.neighbours[at // LANES], w.status, w.active, w.active_count, h, w.activate_together
    )


@helper
def _activate_neighbours(
    around: np.ndarray,
    status: np.ndarray,
    active: np.ndarray,
    count: np.ndarray,
    h: int,
    activate_together: bool,
) -> None:
    """Activate the blocks at the offsets `around`, the last being the centre, for population `h`.

    `status`, `active` and `count` are the workspace's `status`, `active` and `active_count`,
    changed in place. The blocks also join the last list, that of blocks active for any population,
    and with `activate_together` every population's.
    """
    rows = (
        range(0, len(count), 1) if activate_together else range(h, len(count), len(count) - 1 - h)
    )
    for at in around:
        for row in rows:
            if not status[row, at // LANES]:
                status[row, at // LANES] = ACTIVE
                active[row, count[row]] = at
                count[row] += 1
    status[h, around[-1] // LANES] = _NEIGHBOURS_ACTIVE


@inline
def clear_outgoing(w: LatticeWorkspace, outgoing: np.ndarray) -> None:
    """Zero a migration buffer, `w.leaving` or `w.outgoing`, on each population's active blocks."""
    populations, directions, size = outgoing.shape
    for h in range(populations):
        for direction in range(h * directions, (h + 1) * directions):
            for at in w.active[h, : w.active_count[h]]:
                store(outgoing, direction * size + at, 0)


@helper
def reset_active(e: Equations, w: LatticeWorkspace) -> None:
    """Rebuild the lists of active blocks from the state, dropping blocks that have emptied.

    If any field is not steady, the last list, on which fields are stepped, keeps every block. The
    migration buffers are zeroed too.
    """
    populations, _, size = w.leaving.shape
    clear_outgoing(w, w.outgoing)
    if w.overflow[0]:
        clear_outgoing(w, w.leaving)
    for h in range(populations):
        for at in w.active[h, : w.active_count[h]]:
            w.status[h, at // LANES] = 0
        w.active_count[h] = 0
    candidates = w.active_count[populations]
    if not w.fields_evolve:
        for at in w.active[populations, :candidates]:
            w.status[populations, at // LANES] = 0
        w.active_count[populations] = 0
    for at in e.blocks:
        for h in range(populations):
            if w.everywhere or any_of(load(w.state, h * size + at) > 0.0):
                _activate_block(w, h, at)
