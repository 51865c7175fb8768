"""Steps of the branching random walk, or of its mean.

In a step τ, with p the pressure at its start, each cell of population h
  1. divides with probability τ G_h₊ or dies with probability τ G_h₋;
  2. then jumps from i to neighbour j with probability τ (drift(i, j)₊ + D_h / χ²).
The multinomial draw over neighbours is a chain of binomials. Fields take an Euler step.

Only blocks that hold cells or lie next to some are "awake", so empty space costs nothing.
"""

from typing import NamedTuple

import numpy as np

from cellpop._solvers.equations import (
    NEGLIGIBLE,
    Equations,
    add_wall_flux,
    drift,
    fill_ghosts,
    spreading,
)
from cellpop._solvers.jit import entry, helper, inline
from cellpop._solvers.lattice.binomial import draw, enqueue, result
from cellpop._solvers.lattice.random import uniforms
from cellpop._solvers.machine import evaluate
from cellpop._solvers.program import Program
from cellpop._solvers.simd import (
    LANES,
    absolute,
    any_of,
    copy_indexed,
    fma,
    invert,
    load,
    maximum,
    minimum,
    splat,
    store,
    store_indices,
    where,
)
from cellpop._solvers.team import CHUNK, meet, share

# Why a run paused, as places in `Walk.alarms`.
CROWDED, GROWTH, JUMP, FIELD = range(4)

_AWAKE, _WOKE_NEIGHBOURS = 1, 2
_ONE = 1 + 1e-9  # a probability of exactly 1 may be rounded up


class Walk(NamedTuple):
    state: np.ndarray  # (population counts then fields, site)
    laws: np.ndarray  # (pressure then growth rates then reactions, site)
    table: np.ndarray  # (row of laws, count on a site), where the laws depend on nothing else
    leaving: np.ndarray  # (population, direction, site)
    unspent: np.ndarray  # 1 minus the chances of the directions drawn so far; infinite if empty
    queue: np.ndarray  # (thread, ...): the sampler's workspace
    places: np.ndarray  # (thread, 2, slot): the block of each queued draw, and more workspace
    grows: np.ndarray  # (population)
    neighbours: np.ndarray
    awake: np.ndarray  # (population then any, slot): offsets of blocks
    awake_count: np.ndarray
    status: np.ndarray  # (population then any, block)
    alarms: np.ndarray
    key: np.ndarray
    random: bool
    density_per_cell: float
    safe_cells: float


@entry
def advance(
    team: np.ndarray, thread: int, e: Equations, w: Walk, tau: float, first: int, last: int
) -> int:
    """Take steps `first` up to `last`. Gives the next step's number, early after an alarm."""
    populations = len(e.mobility)
    if thread == 0:
        _reset_awake(e, w)
    meet(team)
    for step in range(first, last):
        occupied = w.awake[populations, : w.awake_count[populations]]
        for start in share(team, thread, len(occupied)):
            blocks = occupied[start : start + CHUNK]
            if not _look_up(w, blocks):
                evaluate(e.program, thread, w.state, w.density_per_cell, w.laws, blocks)
        meet(team)
        if thread == 0:
            fill_ghosts(e, w.laws[:1])
            fill_ghosts(e, w.state[populations:])
            add_wall_flux(e, w.state, w.laws[1:])
        meet(team)
        for start in share(team, thread, len(occupied)):
            _send(e, w, thread, tau, step, start)
        meet(team)
        if thread == 0:
            _cross_boundaries(e, w)
        meet(team)
        for start in share(team, thread, len(occupied)):
            _receive(e, w, tau, start)
        meet(team)
        if thread == 0:
            _wake(w)
        meet(team)
        if w.alarms[CROWDED] | w.alarms[GROWTH] | w.alarms[JUMP] | w.alarms[FIELD]:
            return step + 1
    return last


@inline
def _look_up(w: Walk, blocks: np.ndarray) -> bool:
    """Fill the laws from the table, with the very numbers that evaluating them would give."""
    populations, _, size = w.leaving.shape
    rows, counts = w.table.shape
    for at in blocks:
        total = load(w.state, at)
        for h in range(1, populations):
            total += load(w.state, h * size + at)
        if any_of(total >= counts):
            return False
        store_indices(w.unspent, at, total)
    for row in range(rows):
        if row == 0 or w.grows[row - 1]:
            for at in blocks:
                if row == 0 or w.status[row - 1, at // LANES]:
                    copy_indexed(w.table[row], w.unspent, w.laws[row], at)
    return True


@entry
def tabulate(
    program: Program, counts: np.ndarray, scale: float, laws: np.ndarray, blocks: np.ndarray
) -> None:
    evaluate(program, np.int64(0), counts, scale, laws, blocks)


@inline
def _chunk(w: Walk, row: int, start: int) -> slice:
    return slice(start, min(start + CHUNK, w.awake_count[row]))


@inline
def _send(e: Equations, w: Walk, thread: int, tau: float, step: int, start: int) -> None:
    """Births and deaths, then the cells that leave each site; and the fields' rates of change."""
    populations, directions, size = w.leaving.shape
    queue, places = w.queue[thread], w.places[thread]
    for h in range(populations):
        blocks, counter = (
            w.awake[h, _chunk(w, h, start)],
            (step * populations + h) * (directions + 1) * size,
        )
        if w.grows[h]:
            _grow(w, queue, places, h, tau, counter + directions * size, blocks)
        for direction in range(directions):
            _jump(e, w, queue, places, h, direction, tau, counter + direction * size, blocks)
    for row in range(populations, len(w.state)):
        for at in w.awake[populations, _chunk(w, populations, start)]:
            i = (row + 1) * size + at
            store(w.laws, i, load(w.laws, i) + spreading(e, row, w.state, at))


@inline
def _grow(
    w: Walk,
    queue: np.ndarray,
    places: np.ndarray,
    h: int,
    tau: float,
    counter: int,
    blocks: np.ndarray,
) -> None:
    counts, rates, queued = w.state[h], w.laws[h + 1], 0
    for at in blocks:
        n = load(counts, at)
        rate = where(n > 0.0, tau * load(rates, at), 0.0)
        p = absolute(rate)
        if any_of(invert(p <= _ONE)):
            w.alarms[GROWTH] = True
        elif w.random:
            places[0, queued] = at
            queued += enqueue(queue, queued, n, minimum(p, 1.0), uniforms(w.key, counter + at))
        else:
            store(counts, at, fma(n, maximum(rate, -1.0), n))
    draw(queue, queued, places[1])
    for slot in range(queued):
        at, events = places[0, slot], result(queue, slot)
        store(counts, at, load(counts, at) + where(load(rates, at) < 0.0, 0.0 - events, events))


@inline
def _jump(
    e: Equations,
    w: Walk,
    queue: np.ndarray,
    places: np.ndarray,
    h: int,
    direction: int,
    tau: float,
    counter: int,
    blocks: np.ndarray,
) -> None:
    """One link of the chain: of the cells that took no earlier direction, those that take this."""
    counts, leaving, queued = w.state[h], w.leaving[h, direction], 0
    offset = e.strides[direction >> 1] * (1 if direction & 1 else -1)
    wander = tau * e.diffusion[h]
    for at in blocks:
        n = load(counts, at)
        p = fma(tau, maximum(0.0, drift(e, h, w.state, w.laws, at, at + offset)), wander)
        unspent = load(w.unspent, at) if direction else where(n > 0.0, 1.0, np.inf)
        store(w.unspent, at, unspent - p)
        store(leaving, at, 0.0)
        if not any_of((p != 0.0) & (unspent < np.inf)):
            continue
        if any_of(invert(p <= unspent + (_ONE - 1)) & (unspent < np.inf)):
            w.alarms[JUMP] = True
            continue
        p = where(n > 0.0, minimum(p / maximum(unspent, 1e-300) if direction else p, 1.0), 0.0)
        if w.random:
            places[0, queued] = at
            queued += enqueue(queue, queued, n, p, uniforms(w.key, counter + at))
        else:
            store(leaving, at, n * p)
            store(counts, at, n - n * p)
    draw(queue, queued, places[1])
    for slot in range(queued):
        at, gone = places[0, slot], result(queue, slot)
        store(leaving, at, gone)
        store(counts, at, load(counts, at) - gone)


@inline
def _cross_boundaries(e: Equations, w: Walk) -> None:
    for h in range(len(w.leaving)):
        for k in range(len(e.ghosts)):
            ghost, site, inward, outward = (
                e.ghosts[k, 0],
                e.ghosts[k, 1],
                e.ghosts[k, 2],
                e.ghosts[k, 3],
            )
            w.leaving[h, inward, ghost] = w.leaving[h, outward, site]


@inline
def _receive(e: Equations, w: Walk, tau: float, start: int) -> None:
    populations, directions, size = w.leaving.shape
    for h in range(populations):
        for at in w.awake[h, _chunk(w, h, start)]:
            n = load(w.state, h * size + at)
            for axis in range(len(e.strides)):
                down, stride = (h * directions + 2 * axis) * size + at, e.strides[axis]
                n += load(w.leaving, down + stride) + load(w.leaving, down + size - stride)
            n *= load(e.inside, at)
            store(w.state, h * size + at, where(n < NEGLIGIBLE, 0.0, n))
    for row in range(populations, len(w.state)):
        for at in w.awake[populations, _chunk(w, populations, start)]:
            old = load(w.state, row * size + at)
            new = fma(tau, load(w.laws, (row + 1) * size + at), old)
            new = where(load(e.inside, at) > 0.0, new, 0.0)
            if any_of(invert((new >= -1e-9 * old) & (new < np.inf))):
                w.alarms[FIELD] = True
            store(w.state, row * size + at, where(new < NEGLIGIBLE, 0.0, new))


@inline
def _wake(w: Walk) -> None:
    """Wake the neighbours of newly occupied blocks, and watch for crowding."""
    populations, _, size = w.leaving.shape
    for at in w.awake[populations, : w.awake_count[populations]]:
        total = splat(0.0)
        for h in range(populations):
            n = load(w.state, h * size + at)
            total += n
            if w.status[h, at // LANES] != _WOKE_NEIGHBOURS and any_of(n > 0.0):
                _wake_around(w.neighbours[at // LANES], w.status, w.awake, w.awake_count, h)
        if any_of(total > w.safe_cells):
            w.alarms[CROWDED] = True


@helper
def _wake_around(
    around: np.ndarray, status: np.ndarray, awake: np.ndarray, count: np.ndarray, h: int
) -> None:
    for at in around:
        for row in (np.int64(h), len(count) - 1):
            if not status[row, at // LANES]:
                status[row, at // LANES] = _AWAKE
                awake[row, count[row]] = at
                count[row] += 1
    status[h, around[-1] // LANES] = _WOKE_NEIGHBOURS


@helper
def _reset_awake(e: Equations, w: Walk) -> None:
    """Put to sleep what has emptied since the last call. Fields keep every block awake."""
    populations, directions, size = w.leaving.shape
    for h in range(populations):
        for at in w.awake[h, : w.awake_count[h]]:
            w.status[h, at // LANES] = 0
            for direction in range(directions):
                store(w.leaving, (h * directions + direction) * size + at, 0.0)
        w.awake_count[h] = 0
    candidates = w.awake_count[populations]
    if len(w.state) == populations:
        for at in w.awake[populations, :candidates]:
            w.status[populations, at // LANES] = 0
        w.awake_count[populations] = 0
    for at in e.blocks:
        for h in range(populations):
            if any_of(load(w.state, h * size + at) > 0.0):
                _wake_around(w.neighbours[at // LANES], w.status, w.awake, w.awake_count, h)
