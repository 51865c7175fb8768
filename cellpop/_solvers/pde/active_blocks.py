"""The blocks that are in use: those that hold cells or lie next to some. They never sleep again."""

import numpy as np

from cellpop._simd.interpreter import evaluate
from cellpop._simd.jit import inline
from cellpop._simd.load_store import item, load
from cellpop._simd.vector import LANES, absolute, any_of
from cellpop._solvers.common.discretisation import NEGLIGIBLE, Equations
from cellpop._solvers.pde.workspace import PdeWorkspace, if_explicit

ASLEEP, AT_THE_EDGE, SURROUNDED = range(3)


@inline
def in_use(e: Equations, w: PdeWorkspace) -> Equations:
    return Equations(w.blocks[w.span[0] : w.span[1]], *e[1:])


@inline
def _occupied(state: np.ndarray, at: int) -> bool:
    found = False
    for row in range(len(state)):
        found |= any_of(absolute(load(state[row], at)) > NEGLIGIBLE)
    return found


@inline
def widen(w: PdeWorkspace) -> None:
    """Before an implicit step, keep an empty block at each end of the line's span.

    Each of its four stages spreads cells by one box, so none can cross that block.
    """
    if w.span[0] > 0 and _occupied(w.state, w.blocks[w.span[0]]):
        w.span[0] -= 1
    if w.span[1] < len(w.blocks) and _occupied(w.state, w.blocks[w.span[1] - 1]):
        w.span[1] += 1


@if_explicit
def activate(e: Equations, w: PdeWorkspace, state: np.ndarray, laws: np.ndarray) -> None:
    """In an explicit stage, list the blocks that cells could now enter, and fill their laws."""
    listed = w.span[1]
    for index in range(listed if listed < len(w.blocks) and len(w.status) else 0):
        at = item(w.blocks, index)
        if item(w.status, at // LANES) == AT_THE_EDGE and _occupied(state, at):
            w.status[at // LANES] = SURROUNDED
            for beside in w.neighbours[at // LANES]:
                if w.status[beside // LANES] == ASLEEP:
                    w.status[beside // LANES], w.blocks[w.span[1]] = AT_THE_EDGE, beside
                    w.span[1] += 1
    if w.span[1] > listed:
        evaluate(e.program, np.int64(0), state, 1.0, laws, w.blocks[listed : w.span[1]])
