"""Where each direction leads: along an axis on the square lattice, or by a link on any other."""

from typing import Any

import numpy as np

from cellpop._simd.jit import inline, static_dispatch
from cellpop._simd.load_store import constant, item, load, prefetch, store
from cellpop._simd.vector import (
    LANES,
    Lanes,
    any_of,
    where,
)
from cellpop._solvers.common.discretisation import NEGLIGIBLE, Equations
from cellpop._solvers.lattice.migration_buffers import (
    collect_bytes,
    collect_reals,
    post_few,
    post_many,
)
from cellpop._solvers.lattice.workspace import LatticeWorkspace
from cellpop._solvers.sampling.multinomial import Shared, cells_in, taken
from cellpop._solvers.sampling.workspace import Queue

# A mesh has more rows to read than the processor follows by itself.
_AHEAD = 8 * LANES


@inline
def _always(e: Equations, direction: int, at: int) -> bool:
    return True


@inline
def _in_a_slot(e: Equations, direction: int, at: int) -> bool:
    return direction < e.links[0].slots[at // LANES]


@inline
def _a_stride_away(e: Equations, direction: int, at: int) -> Any:
    return at + constant(e.strides, direction >> 1) * (1 if direction & 1 else -1)


@inline
def _linked(e: Equations, direction: int, at: int) -> Any:
    i = direction * len(e.inside) + at
    # The next direction of the same blocks is read next; after the last, the first of later ones.
    ahead = i + len(e.inside) if direction + 1 < e.links[0].slots[at // LANES] else at + _AHEAD
    prefetch(e.links[0].targets, ahead)
    prefetch(e.links[0].rates, ahead)
    return load(e.links[0].targets, i)


@inline
def _as_it_is(e: Equations, direction: int, at: int, chance: Lanes) -> Lanes:
    return chance


@inline
def _by_the_face(e: Equations, direction: int, at: int, chance: Lanes) -> Lanes:
    return chance * load(e.links[0].rates, direction * len(e.inside) + at)


@inline
def _from_strides(e: Equations, w: LatticeWorkspace, h: int, blocks: np.ndarray) -> None:
    if w.random:
        collect_bytes(2 * len(e.strides), w.outgoing[h], e.strides, w.state[h], w.is_site, blocks)
    if w.overflow[0]:
        collect_reals(2 * len(e.strides), w.leaving[h], e.strides, w.state[h], e.inside, blocks)


@inline
def _from_threads(e: Equations, w: LatticeWorkspace, h: int, blocks: np.ndarray) -> None:
    for at in blocks:
        cells = load(w.state[h], at)
        for thread in range(w.leaving.shape[1]):
            cells += load(w.leaving[h, thread], at)
            store(w.leaving[h, thread], at, 0.0)
        store(w.state[h], at, where(cells < NEGLIGIBLE, 0.0, cells))


@inline
def _leave(
    e: Equations,
    w: LatticeWorkspace,
    thread: int,
    h: int,
    q: Queue,
    shared: Shared,
    blocks: np.ndarray,
) -> None:
    if w.random:
        post_few(2 * len(e.strides), w.outgoing[h], w.state[h], q, shared.few, blocks)
    if shared.many or w.overflow[0]:
        post_many(w.outgoing[h], w.leaving[h], w.overflow, w.state[h], q, shared.many, blocks)


@inline
def _arrive(
    e: Equations,
    w: LatticeWorkspace,
    thread: int,
    h: int,
    q: Queue,
    shared: Shared,
    blocks: np.ndarray,
) -> None:
    """Whole numbers add up alike in any order, so the IBM does not depend on the threads."""
    links, arrivals, parcel = e.links[0], w.leaving[h, thread], w.spare[thread]
    for slot, at in enumerate(blocks):
        cells = cells_in(q, slot)
        for direction in range(links.slots[at // LANES]):
            gone = taken(q, shared, slot, direction, len(links.rates))
            if any_of(gone > 0.0):
                cells -= gone
                store(parcel, 0, gone)
                for lane in range(LANES):
                    target = item(links.targets, direction * len(e.inside) + at + lane)
                    arrivals[np.uint32(target)] += parcel[lane]
        store(w.state[h], at, cells)


@inline
def _two_an_axis(e: Equations) -> int:
    return 2 * len(e.strides)


@inline
def _most_slots(e: Equations) -> int:
    return len(e.links[0].rates)


# Each takes `Equations.links` first.
count_directions = static_dispatch(_two_an_axis, _most_slots)
leads_anywhere = static_dispatch(_always, _in_a_slot)
neighbour = static_dispatch(_a_stride_away, _linked)
for_its_face = static_dispatch(_as_it_is, _by_the_face)
dispatch = static_dispatch(_leave, _arrive)
receive = static_dispatch(_from_strides, _from_threads)
