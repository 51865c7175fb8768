"""Only blocks that hold cells or lie next to some are awake, so empty space costs nothing."""

import numpy as np

from cellpop._simd.jit import helper, inline
from cellpop._simd.load_store import item, load, store
from cellpop._simd.vector import LANES, any_of
from cellpop._solvers.common.discretisation import (
    Equations,
)
from cellpop._solvers.lattice.workspace import LatticeWorkspace

AWAKE, _WOKE_NEIGHBOURS = 1, 2


@inline
def flag_activation(e: Equations, w: LatticeWorkspace, blocks: np.ndarray) -> None:
    for h in range(len(w.leaving)):
        status, counts = w.status[h], w.state[h]
        for index in range(len(blocks) if w.active_count[h] < len(e.blocks) else 0):
            at = item(blocks, index)
            if item(status, at >> 4) == AWAKE and any_of(load(counts, at) > 0.0):
                w.needs_activation[0] = True


@inline
def activate(w: LatticeWorkspace) -> None:
    """Wake the neighbours of newly occupied blocks."""
    populations, _, size = w.leaving.shape
    w.needs_activation[0] = False
    for h in range(populations):
        for at in w.active[h, : w.active_count[h]]:
            if w.status[h, at // LANES] == AWAKE and any_of(load(w.state, h * size + at) > 0.0):
                _wake(w, h, at)


@inline
def _wake(w: LatticeWorkspace, h: int, at: int) -> None:
    _wake_around(
        w.neighbours[at // LANES], w.status, w.active, w.active_count, h, w.activate_together
    )


@helper
def _wake_around(
    around: np.ndarray,
    status: np.ndarray,
    active: np.ndarray,
    count: np.ndarray,
    h: int,
    activate_together: bool,
) -> None:
    rows = (
        range(0, len(count), 1) if activate_together else range(h, len(count), len(count) - 1 - h)
    )
    for at in around:
        for row in rows:
            if not status[row, at // LANES]:
                status[row, at // LANES] = AWAKE
                active[row, count[row]] = at
                count[row] += 1
    status[h, around[-1] // LANES] = _WOKE_NEIGHBOURS


@inline
def clear_outgoing(w: LatticeWorkspace, outgoing: np.ndarray) -> None:
    """Those of `LatticeWorkspace.leaving` or `LatticeWorkspace.outgoing`."""
    populations, directions, size = outgoing.shape
    for h in range(populations):
        for direction in range(h * directions, (h + 1) * directions):
            for at in w.active[h, : w.active_count[h]]:
                store(outgoing, direction * size + at, 0)


@helper
def reset_active(e: Equations, w: LatticeWorkspace) -> None:
    """Put to sleep what has emptied since the last call. Most fields keep every block awake."""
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
                _wake(w, h, at)
