"""The cells that a population's net growth adds to each site, and those that then leave it."""

from typing import Any

import numpy as np

from cellpop._simd.jit import helper, inline, noinline, numba_inline, static_dispatch, unrolled
from cellpop._simd.load_store import constant, item, load, prefetch
from cellpop._simd.vector import (
    Lanes,
    absolute,
    any_of,
    fma,
    invert,
    maximum,
    splat,
    to_singles,
    where,
)
from cellpop._solvers.common.discretisation import DIFFUSION, ROOM, Equations
from cellpop._solvers.common.fluxes import drift, on_face, varying_drift
from cellpop._solvers.lattice.neighbours import (
    count_directions,
    dispatch,
    for_its_face,
    leads_anywhere,
    neighbour,
)
from cellpop._solvers.lattice.workspace import GROWTH, JUMP, LatticeWorkspace
from cellpop._solvers.sampling.multinomial import (
    ONE,
    begin,
    cells_in,
    draw,
    finish,
    first_sums,
    multinomial,
    next_sums,
    put_cells,
    put_chance,
    taken_in_all,
)
from cellpop._solvers.sampling.workspace import NO_SLOTS, Queue, first_of, queue_of, slots_for

# The range in which a chance per unit of pressure loses no digits in single precision.
_LEAST_PUSH, _MOST_PUSH = 1e-30, 1e10


@numba_inline
def send(
    e: Equations, w: LatticeWorkspace, thread: int, h: int, tau: float, step: int, chunk: np.ndarray
) -> None:
    (populations, _, size), directions = w.leaving.shape, count_directions(e.links, e)
    q, counts, activate_together = queue_of(w.queues, thread), w.state[h], slots_for(directions)
    counter, push, wander = (
        2 * (step * populations + h) * size,
        tau * e.mobility[h],
        tau * e.diffusion[h],
    )
    simple = w.random and not (len(e.links) or len(e.general) or e.taxis.shape[1])
    simple &= push == 0 or _LEAST_PUSH < push < _MOST_PUSH
    for first in range(0, len(chunk), activate_together):
        blocks = chunk[first : first + activate_together]
        if not w.grows[h]:
            for slot in range(len(blocks)):
                put_cells(q, slot, load(counts, item(blocks, slot)))
        elif not _grow(q, counts, w.laws[h + 1], blocks, tau, w.key, counter + size):
            w.alarms[GROWTH] = True
        slots = needed = (1 << len(blocks)) - 1
        if simple:
            slots = _begin_jumps(
                directions,
                q,
                w.laws,
                e.strides,
                blocks,
                push,
                wander,
                (w.key[0], w.key[1]),
                counter,
            )
            if directions > 2:
                _fetch(e, w, h, chunk[first + activate_together : first + 2 * activate_together])
            slots, needed = draw(q, directions, slots)
        for direction in range(directions if needed else 0):
            _put_chances(e, w, q, h, direction, tau, blocks, needed)
        shared = (
            finish(q, directions, slots, needed)
            if simple
            else multinomial(q, blocks, directions, w.key, counter)
        )
        if not shared.valid:
            w.alarms[JUMP] = True
        dispatch(e.links, e, w, thread, h, q, shared, blocks)


@unrolled
def _begin_jumps(
    directions: int,
    q: Queue,
    pressure: np.ndarray,
    strides: np.ndarray,
    blocks: np.ndarray,
    push: float,
    wander: float,
    key: Any,
    counter: int,
) -> int:
    """`_chance` in single precision, for a square lattice with no fields."""
    slots, sums = 0, (to_singles(splat(0.0)), to_singles(splat(0.0)))
    for slot in range(len(blocks)):
        at = item(blocks, slot)
        here = load(pressure, at)
        for direction in range(directions):
            there = at + constant(strides, direction >> 1) * (1 if direction & 1 else -1)
            chance = fma(maximum(0.0, to_singles(here - load(pressure, there))), push, wander)
            sums = (
                next_sums(q, slot, direction, sums, chance)
                if direction
                else first_sums(q, slot, chance)
            )
        slots |= begin(q, slot, sums, key, counter + at) << slot
    return slots


@inline
def _fetch(e: Equations, w: LatticeWorkspace, h: int, blocks: np.ndarray) -> None:
    """What the next blocks will need, to arrive while these are drawn."""
    size = w.state.shape[1]
    for index in range(len(blocks)):
        at = item(blocks, index)
        prefetch(w.state, h * size + at)
        prefetch(w.laws, (h + 1) * size + at)
        prefetch(w.laws, at + constant(e.strides, 0))


@inline
def _put_chances(
    e: Equations,
    w: LatticeWorkspace,
    q: Queue,
    h: int,
    direction: int,
    tau: float,
    blocks: np.ndarray,
    slots: int,
) -> None:
    wander = tau * e.diffusion[h]
    while slots:
        slot, slots = first_of(slots)
        at, chance = item(blocks, slot), splat(0.0)
        if leads_anywhere(e.links, e, direction, at):
            there = neighbour(e.links, e, direction, at)
            chance = _jump_chance(e.general, e, w, h, at, there, tau, wander)
            chance = for_its_face(e.links, e, direction, at, chance)
        put_chance(q, slot, direction, chance)


@helper
def _grow(
    q: Queue,
    counts: np.ndarray,
    rates: np.ndarray,
    blocks: np.ndarray,
    tau: float,
    key: np.ndarray,
    counter: int,
) -> bool:
    """Leaves the new counts in the queue. False if a chance is out of range."""
    noinline()
    if not len(key):
        return _grow_by_mean(q, counts, rates, blocks, tau)
    slots, words, one = NO_SLOTS, (key[0], key[1]), np.int64(1)
    for slot in range(len(blocks)):
        at = item(blocks, slot)
        put_cells(q, slot, load(counts, at))
        chance = absolute(to_singles(tau * load(rates, at)))
        slots |= begin(q, slot, (chance, chance), words, counter + at) << slot
    slots, needed = draw(q, one, slots)
    todo = needed
    while todo:
        slot, todo = first_of(todo)
        put_chance(q, slot, 0, absolute(tau * load(rates, item(blocks, slot))))
    shared = finish(q, one, slots, needed)
    todo = shared.few | shared.many
    while todo:
        slot, todo = first_of(todo)
        events, dying = taken_in_all(q, shared, slot, 1), load(rates, item(blocks, slot)) < 0.0
        put_cells(q, slot, cells_in(q, slot) + where(dying, 0.0 - events, events))
    return shared.valid


@inline
def _grow_by_mean(
    q: Queue, counts: np.ndarray, rates: np.ndarray, blocks: np.ndarray, tau: float
) -> bool:
    valid = True
    for slot in range(len(blocks)):
        n = load(counts, item(blocks, slot))
        rate = where(n > 0.0, tau * load(rates, item(blocks, slot)), 0.0)
        if any_of(invert(absolute(rate) <= ONE)):
            valid = False
        else:
            n = fma(n, maximum(rate, -1.0), n)
        put_cells(q, slot, n)
    return valid


@inline
def _chance(
    e: Equations, w: LatticeWorkspace, h: int, i: int, j: Any, tau: float, wander: float
) -> Lanes:
    return fma(tau, maximum(0.0, drift(e, h, w.state, w.laws, i, j)), wander)


@inline
def _varying_chance(
    e: Equations, w: LatticeWorkspace, h: int, i: int, j: Any, tau: float, wander: float
) -> Lanes:
    faces = e.general[0].faces
    spread = wander * maximum(0.0, on_face(w.laws, faces[h, DIFFUSION], i, j))
    chance = fma(tau, maximum(0.0, varying_drift(e, h, w.state, w.laws, i, j)), spread)
    return chance * maximum(0.0, on_face(w.laws, faces[h, ROOM], j, j))


_jump_chance = static_dispatch(_chance, _varying_chance)
