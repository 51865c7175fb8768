"""Net growth and jumps: the cells that each site of the lattice gains, and those that leave it."""

from typing import Any

import numpy as np

from cellpop._simd.jit import helper, inline, noinline, static_dispatch, unrolled
from cellpop._simd.load_store import constant, item, load, prefetch
from cellpop._simd.vector import (
    Lanes,
    absolute,
    any_of,
    fma,
    invert,
    maximum,
    splat,
    to_float32,
    where,
)
from cellpop._solvers.common.discretisation import DIFFUSION, ROOM, Equations
from cellpop._solvers.common.fluxes import drift, on_face, varying_drift
from cellpop._solvers.lattice.neighbours import (
    count_directions,
    dispatch,
    has_neighbour,
    neighbour,
    scale_by_face,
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
from cellpop._solvers.sampling.workspace import NO_SLOTS, Queue, pop_slot, queue_of, slots_for

# The range in which a chance per unit of pressure loses no digits in single precision.
_MIN_TAU_MOBILITY, _MAX_TAU_MOBILITY = 1e-30, 1e10


@inline
def send(
    e: Equations, w: LatticeWorkspace, thread: int, h: int, tau: float, step: int, chunk: np.ndarray
) -> None:
    """Draw population `h`'s net growth and then its jumps, on the block offsets in `chunk`.

    `w.state` is updated, and the cells that jump go into the migration buffers, for `receive` to
    deliver. `tau` is the step's length, and its number `step` selects the random numbers. An
    invalid probability sets an alarm. In the general kernel, `sample_fates` has drawn growth
    already.
    """
    (populations, _, size), directions = w.leaving.shape, count_directions(e.links, e)
    q, counts, batch = queue_of(w.queues, thread), w.state[h], slots_for(directions)
    counter, tau_mobility, tau_diffusion = (
        2 * (step * populations + h) * size,
        tau * e.mobility[h],
        tau * e.diffusion[h],
    )
    fast_path = w.random and not (len(e.links) or len(e.general) or e.taxis.shape[1])
    fast_path &= tau_mobility == 0 or _MIN_TAU_MOBILITY < tau_mobility < _MAX_TAU_MOBILITY
    for first in range(0, len(chunk), batch):
        blocks = chunk[first : first + batch]
        if not w.grows[h]:
            for slot in range(len(blocks)):
                put_cells(q, slot, load(counts, item(blocks, slot)))
        elif not _grow(q, counts, w.laws[h + 1], blocks, tau, w.key, counter + size):
            w.alarms[GROWTH] = True
        slots = needed = (1 << len(blocks)) - 1
        if fast_path:
            slots = _begin_jumps(
                directions,
                q,
                w.laws,
                e.strides,
                blocks,
                tau_mobility,
                tau_diffusion,
                (w.key[0], w.key[1]),
                counter,
            )
            if directions > 2:
                _prefetch_blocks(e, w, h, chunk[first + batch : first + 2 * batch])
            slots, needed = draw(q, directions, slots)
        for direction in range(directions if needed else 0):
            _put_chances(e, w, q, h, direction, tau, blocks, needed)
        drawn = (
            finish(q, directions, slots, needed)
            if fast_path
            else multinomial(q, blocks, directions, w.key, counter)
        )
        if not drawn.valid:
            w.alarms[JUMP] = True
        dispatch(e.links, e, w, thread, h, q, drawn, blocks)


@unrolled
def _begin_jumps(
    directions: int,
    q: Queue,
    pressure: np.ndarray,
    strides: np.ndarray,
    blocks: np.ndarray,
    tau_mobility: float,
    tau_diffusion: float,
    key: Any,
    counter: int,
) -> int:
    """Queue the jump probabilities of `blocks` in single precision, and return the slots to draw.

    This is the fast path for the basic kernel on a square lattice with no fields. Block k is in
    slot k of `q`, which must hold its cells already. The result is a bit mask of the slots in which
    some cell may jump. `tau_mobility` and `tau_diffusion` are τ μ / χ² and τ D / χ².
    """
    slots, sums = 0, (to_float32(splat(0.0)), to_float32(splat(0.0)))
    for slot in range(len(blocks)):
        at = item(blocks, slot)
        here = load(pressure, at)
        for direction in range(directions):
            there = at + constant(strides, direction >> 1) * (1 if direction & 1 else -1)
            chance = fma(
                maximum(0.0, to_float32(here - load(pressure, there))), tau_mobility, tau_diffusion
            )
            sums = (
                next_sums(q, slot, direction, sums, chance)
                if direction
                else first_sums(q, slot, chance)
            )
        slots |= begin(q, slot, sums, key, counter + at) << slot
    return slots


@inline
def _prefetch_blocks(e: Equations, w: LatticeWorkspace, h: int, blocks: np.ndarray) -> None:
    """Prefetch the counts and rates of the next `blocks`, while the present ones are drawn."""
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
    """Store in `q` the double-precision probability of population `h`'s jump in `direction`.

    Bit k of the mask `slots` selects `blocks[k]`; the other slots are left as they are.
    """
    tau_diffusion = tau * e.diffusion[h]
    while slots:
        slot, slots = pop_slot(slots)
        at, chance = item(blocks, slot), splat(0.0)
        if has_neighbour(e.links, e, direction, at):
            there = neighbour(e.links, e, direction, at)
            chance = _jump_chance(e.general, e, w, h, at, there, tau, tau_diffusion)
            chance = scale_by_face(e.links, e, direction, at, chance)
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
    """Draw divisions or deaths at the net `rates`, and leave the new counts in the queue.

    Return False if a probability is out of range. With an empty `key`, use the expected numbers.
    `counts` and `rates` are padded rows and are not changed. The counts of `blocks[k]` go into slot
    k, whose random numbers are those of `counter` plus the block's offset.
    """
    noinline()
    if not len(key):
        return _grow_by_mean(q, counts, rates, blocks, tau)
    slots, words, outcomes = NO_SLOTS, (key[0], key[1]), np.int64(1)
    for slot in range(len(blocks)):
        at = item(blocks, slot)
        put_cells(q, slot, load(counts, at))
        chance = absolute(to_float32(tau * load(rates, at)))
        slots |= begin(q, slot, (chance, chance), words, counter + at) << slot
    slots, needed = draw(q, outcomes, slots)
    todo = needed
    while todo:
        slot, todo = pop_slot(todo)
        put_chance(q, slot, 0, absolute(tau * load(rates, item(blocks, slot))))
    drawn = finish(q, outcomes, slots, needed)
    todo = drawn.few | drawn.many
    while todo:
        slot, todo = pop_slot(todo)
        events, dying = taken_in_all(q, drawn, slot, 1), load(rates, item(blocks, slot)) < 0.0
        put_cells(q, slot, cells_in(q, slot) + where(dying, 0.0 - events, events))
    return drawn.valid


@inline
def _grow_by_mean(
    q: Queue, counts: np.ndarray, rates: np.ndarray, blocks: np.ndarray, tau: float
) -> bool:
    """Queue the expected counts n (1 + `tau` × rate); return False if any |`tau` × rate| > 1."""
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
    e: Equations, w: LatticeWorkspace, h: int, i: int, j: Any, tau: float, tau_diffusion: float
) -> Lanes:
    """Return the probability that a cell of population `h` jumps from site i to j in a step.

    It is τ × drift₊ + `tau_diffusion`, the latter being τ D / χ², before any geometric factor.
    """
    return fma(tau, maximum(0.0, drift(e, h, w.state, w.laws, i, j)), tau_diffusion)


@inline
def _varying_chance(
    e: Equations, w: LatticeWorkspace, h: int, i: int, j: Any, tau: float, tau_diffusion: float
) -> Lanes:
    """Return `_chance` for coefficients that are formulas, times the room at the target j."""
    faces = e.general[0].faces
    spread = tau_diffusion * maximum(0.0, on_face(w.laws, faces[h, DIFFUSION], i, j))
    chance = fma(tau, maximum(0.0, varying_drift(e, h, w.state, w.laws, i, j)), spread)
    return chance * maximum(0.0, on_face(w.laws, faces[h, ROOM], j, j))


_jump_chance = static_dispatch(_chance, _varying_chance)
