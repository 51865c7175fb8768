"""Neighbour access for the lattice kernel: by strides on a square lattice, by links on a mesh.

Each operation has a version for both, and the choice is made when compiling.
"""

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
from cellpop._solvers.common.discretisation import LOWER, NEGLIGIBLE, Equations
from cellpop._solvers.common.fluxes import with_metric
from cellpop._solvers.lattice.migration_buffers import (
    collect_bytes,
    collect_floats,
    post_few,
    post_many,
)
from cellpop._solvers.lattice.workspace import LatticeWorkspace
from cellpop._solvers.sampling.multinomial import DrawResult, cells_in, taken
from cellpop._solvers.sampling.workspace import Queue

# A mesh has more rows to read than the processor follows by itself.
_AHEAD = 8 * LANES


@inline
def _exists_square(e: Equations, direction: int, at: int) -> bool:
    return True


@inline
def _exists_mesh(e: Equations, direction: int, at: int) -> bool:
    """Return whether any site of the block at `at` has a neighbour numbered `direction`."""
    return direction < e.links[0].slots[at // LANES]


@inline
def _neighbour_square(e: Equations, direction: int, at: int) -> Any:
    """Return the offset of the block one site from `at`: down axis a for 2a, up it for 2a + 1."""
    return at + constant(e.strides, direction >> 1) * (1 if direction & 1 else -1)


@inline
def _neighbour_mesh(e: Equations, direction: int, at: int) -> Any:
    """Return a vector of the offset of each site's neighbour numbered `direction`.

    A site that has no such neighbour gives its own offset.
    """
    i = direction * len(e.inside) + at
    # The next direction of the same blocks is read next; after the last, the first of later ones.
    ahead = i + len(e.inside) if direction + 1 < e.links[0].slots[at // LANES] else at + _AHEAD
    prefetch(e.links[0].targets, ahead)
    prefetch(e.links[0].rates, ahead)
    return load(e.links[0].targets, i)


@inline
def _scale_square(e: Equations, direction: int, at: int, chance: Lanes) -> Lanes:
    """Return `chance`, or 0 on the sites whose face in `direction` is a shaped domain's edge."""
    return with_metric(e, LOWER + direction, at, chance)


@inline
def _scale_mesh(e: Equations, direction: int, at: int, chance: Lanes) -> Lanes:
    """Return `chance` times the geometric factor of each site's face numbered `direction`."""
    return chance * load(e.links[0].rates, direction * len(e.inside) + at)


@inline
def _receive_square(e: Equations, w: LatticeWorkspace, h: int, blocks: np.ndarray) -> None:
    """Add to population `h` on `blocks` the cells that neighbours posted, on a square lattice."""
    if w.random:
        collect_bytes(2 * len(e.strides), w.outgoing[h], e.strides, w.state[h], w.is_site, blocks)
    if w.overflow[0]:
        collect_floats(2 * len(e.strides), w.leaving[h], e.strides, w.state[h], e.inside, blocks)


@inline
def _receive_mesh(e: Equations, w: LatticeWorkspace, h: int, blocks: np.ndarray) -> None:
    """Add to population `h` on `blocks` each thread's arrivals, and clear those, on a mesh."""
    for at in blocks:
        cells = load(w.state[h], at)
        for thread in range(w.leaving.shape[1]):
            cells += load(w.leaving[h, thread], at)
            store(w.leaving[h, thread], at, 0.0)
        store(w.state[h], at, where(cells < NEGLIGIBLE, 0.0, cells))


@inline
def _dispatch_square(
    e: Equations,
    w: LatticeWorkspace,
    thread: int,
    h: int,
    q: Queue,
    drawn: DrawResult,
    blocks: np.ndarray,
) -> None:
    """Move the drawn jumps of population `h` into the migration buffers, on a square lattice."""
    if w.random:
        post_few(2 * len(e.strides), w.outgoing[h], w.state[h], q, drawn.few, blocks)
    if drawn.many or w.overflow[0]:
        post_many(w.outgoing[h], w.leaving[h], w.overflow, w.state[h], q, drawn.many, blocks)


@inline
def _dispatch_mesh(
    e: Equations,
    w: LatticeWorkspace,
    thread: int,
    h: int,
    q: Queue,
    drawn: DrawResult,
    blocks: np.ndarray,
) -> None:
    """Move the drawn jumps of population `h` into this thread's row of arrivals, on a mesh.

    Whole numbers add up alike in any order, so the IBM does not depend on the threads.
    """
    links, arrivals, jumping = e.links[0], w.leaving[h, thread], w.spare[thread]
    for slot, at in enumerate(blocks):
        cells = cells_in(q, slot)
        for direction in range(links.slots[at // LANES]):
            gone = taken(q, drawn, slot, direction, len(links.rates))
            if any_of(gone > 0.0):
                cells -= gone
                store(jumping, 0, gone)
                for lane in range(LANES):
                    target = item(links.targets, direction * len(e.inside) + at + lane)
                    arrivals[np.uint32(target)] += jumping[lane]
        store(w.state[h], at, cells)


@inline
def _directions_square(e: Equations) -> int:
    return 2 * len(e.strides)


@inline
def _directions_mesh(e: Equations) -> int:
    return len(e.links[0].rates)


# Each takes `Equations.links` first.
count_directions = static_dispatch(_directions_square, _directions_mesh)
has_neighbour = static_dispatch(_exists_square, _exists_mesh)
neighbour = static_dispatch(_neighbour_square, _neighbour_mesh)
scale_by_face = static_dispatch(_scale_square, _scale_mesh)
dispatch = static_dispatch(_dispatch_square, _dispatch_mesh)
receive = static_dispatch(_receive_square, _receive_mesh)
