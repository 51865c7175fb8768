"""The PDE's active blocks: those with cells, and their neighbours. They stay active."""

import numpy as np

from cellpop._simd.interpreter import evaluate
from cellpop._simd.jit import inline, numba_inline
from cellpop._simd.load_store import item, load
from cellpop._simd.vector import LANES, absolute, any_of
from cellpop._solvers.common.discretisation import NEGLIGIBLE, Equations
from cellpop._solvers.pde.workspace import PdeWorkspace, if_explicit

INACTIVE, FRONTIER, INTERIOR = range(3)


@numba_inline
def active(w: PdeWorkspace) -> np.ndarray:
    """Return the offsets of the active blocks."""
    return w.blocks[w.span[0] : w.span[1]]


@inline
def _occupied(state: np.ndarray, at: int) -> bool:
    """Return whether any row of `state` exceeds NEGLIGIBLE in size on the block at `at`."""
    found = False
    for row in range(len(state)):
        found |= any_of(absolute(load(state[row], at)) > NEGLIGIBLE)
    return found


@inline
def widen(w: PdeWorkspace) -> None:
    """Extend `w.span` before an implicit step, to keep an empty active block at each end.

    Each of the step's four stages spreads cells by one box, so none can cross that block.
    """
    if w.span[0] > 0 and _occupied(w.state, w.blocks[w.span[0]]):
        w.span[0] -= 1
    if w.span[1] < len(w.blocks) and _occupied(w.state, w.blocks[w.span[1] - 1]):
        w.span[1] += 1


@if_explicit
def activate(e: Equations, w: PdeWorkspace, state: np.ndarray, laws: np.ndarray) -> None:
    """Activate the neighbours of newly occupied blocks, and evaluate `laws` on them.

    This is done at each stage of the explicit method only.
    """
    listed = w.span[1]
    for index in range(listed if listed < len(w.blocks) and len(w.status) else 0):
        at = item(w.blocks, index)
        if item(w.status, at // LANES) == FRONTIER and _occupied(state, at):
            w.status[at // LANES] = INTERIOR
            for beside in w.neighbours[at // LANES]:
                if w.status[beside // LANES] == INACTIVE:
                    w.status[beside // LANES], w.blocks[w.span[1]] = FRONTIER, beside
                    w.span[1] += 1
    if w.span[1] > listed:
        evaluate(e.program, np.int64(0), state, 1.0, laws, w.blocks[listed : w.span[1]])
