"""Divisions that put a cell on a neighbouring site, in a synchronous step.

The attempts are drawn with the other fates. Each then picks one of the 2d directions, and succeeds
with the chance that the room there had at the start of the step.
"""

import numpy as np

from cellpop._simd.jit import if_nonempty, inline
from cellpop._simd.load_store import gather, item, load, store
from cellpop._simd.vector import LANES, any_of, maximum, minimum, splat
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.lattice.workspace import LatticeWorkspace
from cellpop._solvers.sampling.multinomial import multinomial, put_cells, put_chance, taken
from cellpop._solvers.sampling.workspace import queue_of

_FIRST_COUNTER = 2**62  # the jumps count up from 0, and the fates down
_BATCH = 8


@if_nonempty
def keep_attempts(e: Equations, born: np.ndarray, blocks: np.ndarray) -> None:
    """Copy the attempts from the last rows of `born`, which is packed in the order of `blocks`."""
    attempts = e.daughters[0].attempts
    for k in range(len(attempts)):
        for slot, at in enumerate(blocks):
            store(attempts[k], at, load(born[len(e.mobility) + k], slot * LANES))


@if_nonempty
def place_daughters(e: Equations, w: LatticeWorkspace, step: int) -> None:
    """Carry out the step's attempts in `w.state`. Only one thread may call this.

    A success leaves a daughter on the mother's site and another beside it, and a failure leaves the
    mother.
    """
    divisions, size = e.daughters[0].divisions, w.state.shape[1]
    for k in range(len(divisions)):
        counter = _FIRST_COUNTER + (step * len(divisions) + k) * size
        for first in range(0, len(e.blocks), _BATCH):
            _place(e, w, k, counter, e.blocks[first : first + _BATCH])


@inline
def _place(e: Equations, w: LatticeWorkspace, k: int, counter: int, blocks: np.ndarray) -> None:
    tables, size = e.daughters[0], w.state.shape[1]
    divisions, attempts, links = tables.divisions, tables.attempts, tables.links
    mothers, daughters, room = w.state[divisions[k, 0]], w.state[divisions[k, 1]], divisions[k, 2]
    q, ways, arriving, tried = queue_of(w.queues, 0), len(links.rates), w.spare[0], False
    for slot, at in enumerate(blocks):
        put_cells(q, slot, load(attempts[k], at))
        tried |= any_of(load(attempts[k], at) > 0.0)
    if not tried:
        return
    for slot, at in enumerate(blocks):
        for way in range(ways):
            chance = load(links.rates, way * size + at) * (0.5 / len(e.strides))
            if room:
                there = gather(w.laws, room * size, load(links.targets, way * size + at))
                chance *= minimum(maximum(there, 0.0), 1.0)
            put_chance(q, slot, way, chance)
    drawn = multinomial(q, blocks, ways, w.key, counter)
    for slot, at in enumerate(blocks):
        divided = splat(0.0)
        for way in range(ways):
            store(arriving, 0, taken(q, drawn, slot, way, ways))
            divided += load(arriving, 0)
            for lane in range(LANES):
                daughters[np.uint32(item(links.targets, way * size + at + lane))] += arriving[lane]
        store(mothers, at, load(mothers, at) + (load(attempts[k], at) - divided))
        store(daughters, at, load(daughters, at) + divided)
        store(attempts[k], at, 0.0)
