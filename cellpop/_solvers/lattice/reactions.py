"""The first stage of a step in the general lattice kernel: each cell's fate, and the influx.

A fate is a division, a death or a change of population. A cell has at most one in a step.
"""

import numpy as np

from cellpop._simd.interpreter import evaluate, weighted
from cellpop._simd.jit import inline
from cellpop._simd.load_store import item, load, store
from cellpop._simd.vector import (
    LANES,
    absolute,
    any_of,
    fma,
    maximum,
    minimum,
    splat,
    where,
)
from cellpop._solvers.common.discretisation import SIGNED, Equations
from cellpop._solvers.common.general_terms import any_invalid
from cellpop._solvers.lattice.daughters import keep_attempts
from cellpop._solvers.lattice.workspace import GROWTH, INVALID, UNSTABLE, LatticeWorkspace
from cellpop._solvers.sampling.multinomial import (
    multinomial,
    put_cells,
    put_chance,
    taken,
    taken_in_all,
)
from cellpop._solvers.sampling.workspace import QUEUED, Queue, pop_slot, queue_of

STIFFNESS, COMPRESSION = 1, 2  # rows of `LatticeWorkspace.bounds`
_CHECK_EVERY = 8  # steps: too few for an instability to grow much
_SLACK = 1 + 1e-5
# A binomial with this many trials is a Poisson draw, to a relative error of its mean over this.
_TRIALS = 2.0**52
_BATCH = QUEUED // 2


@inline
def sample_fates(
    e: Equations, w: LatticeWorkspace, thread: int, tau: float, step: int, chunk: np.ndarray
) -> None:
    """Evaluate the formulas on a chunk of blocks, and apply one step's fates and influx.

    `w.laws` and `w.state` change in place; new cells wait in `w.born` until every population has
    been drawn. An invalid formula sets the INVALID alarm and nothing is drawn, and a probability
    out of range sets GROWTH.
    """
    fates, influx, populations = e.general[0].fates, e.general[0].influx, len(e.mobility)
    if not read_laws(e, w, thread, tau, step, chunk):
        return
    q, size = queue_of(w.queues, thread), w.state.shape[1]
    for first in range(0, len(chunk) if len(fates) or w.everywhere else 0, _BATCH):
        blocks, born, low = chunk[first : first + _BATCH], w.born[thread], 0
        for h in range(len(born)):
            for slot in range(len(blocks)):
                store(born[h], slot * LANES, 0.0)
        for h in range(populations):
            # The jumps count up from 0, and these draws count down.
            counter, high = -2 * (step * populations + h + 1) * size, low
            while high < len(fates) and fates[high, 0] == h:
                high += 1
            if high > low and not _draw_fates(w, q, born, fates[low:high], tau, counter, blocks):
                w.alarms[GROWTH] = True
            if influx[h]:
                _draw_influx(e, w, q, born[h], w.laws[influx[h]], tau, counter + size, blocks)
            low = high
        for h in range(populations):
            for slot, at in enumerate(blocks):
                store(w.state[h], at, load(w.state[h], at) + load(born[h], slot * LANES))
        keep_attempts(e.daughters, e, born, blocks)


@inline
def read_laws(
    e: Equations, w: LatticeWorkspace, thread: int, tau: float, step: int, blocks: np.ndarray
) -> bool:
    """Evaluate the formulas into `w.laws` on `blocks`, and return whether all are valid.

    If one is not, set the INVALID alarm. Every eighth step, also fill `w.bounds` and set the
    UNSTABLE alarm if `tau` is too long or the pressure law falls; that does not affect the result.
    """
    evaluate(e.program, thread, w.state, w.density_per_cell, w.laws, blocks)
    if any_invalid(e, w.laws, blocks):
        w.alarms[INVALID] = True
        return False
    if step % _CHECK_EVERY == 0:
        evaluate(e.general[0].bounds, thread, w.state, w.density_per_cell, w.bounds, blocks)
        _check_stability(e, w, tau, blocks)
    return True


@inline
def _check_stability(e: Equations, w: LatticeWorkspace, tau: float, blocks: np.ndarray) -> None:
    """Set the UNSTABLE alarm if `tau` exceeds the stability limit, or the pressure law falls."""
    for at in blocks:
        rate, inside = load(w.bounds[STIFFNESS], at), load(e.inside, at) > 0.0
        falls = load(w.bounds[COMPRESSION], at) < 0.0
        if any_of(inside & (falls | ((tau * rate > _SLACK) & (rate < np.inf)))):
            w.alarms[UNSTABLE] = True


@inline
def _draw_fates(
    w: LatticeWorkspace,
    q: Queue,
    born: np.ndarray,
    fates: np.ndarray,
    tau: float,
    counter: int,
    blocks: np.ndarray,
) -> bool:
    """Draw one population's fates as a multinomial; return False if the chances are invalid.

    `fates` is its rows of `GeneralTerms.fates`. Each cell that has a fate is removed from
    `w.state`, and its offspring are added to `born`, which is (population, site) packed in the
    order of `blocks`.
    """
    counts = w.state[fates[0, 0]]
    for slot, at in enumerate(blocks):
        put_cells(q, slot, load(counts, at))
    for k in range(len(fates)):
        rates, signed = w.laws[fates[k, 1]], fates[k, 3] == SIGNED
        for slot, at in enumerate(blocks):
            rate = tau * load(rates, at)
            put_chance(q, slot, k, absolute(rate) if signed else maximum(rate, 0.0))
    drawn = multinomial(q, blocks, len(fates), w.key, counter)
    for k in range(len(fates)):
        rates, offspring, target = w.laws[fates[k, 1]], fates[k, 3], born[fates[k, 2]]
        todo = drawn.few | drawn.many
        while todo:
            slot, todo = pop_slot(todo)
            at, events = item(blocks, slot), taken(q, drawn, slot, k, len(fates))
            each = (
                where(load(rates, at) > 0.0, 2.0, 0.0) if offspring == SIGNED else splat(offspring)
            )
            store(target, slot * LANES, fma(each, events, load(target, slot * LANES)))
            store(counts, at, load(counts, at) - events)
    return drawn.valid


@inline
def _draw_influx(
    e: Equations,
    w: LatticeWorkspace,
    q: Queue,
    born: np.ndarray,
    rates: np.ndarray,
    tau: float,
    counter: int,
    blocks: np.ndarray,
) -> None:
    """Add to `born` a Poisson number of cells on each site, for an influx at these `rates`.

    `rates` is a padded row of density per unit time, and `born` is packed in the order of `blocks`.
    The mean field adds the expected number.
    """
    for slot, at in enumerate(blocks):
        each = weighted(e.program, splat(w.density_per_cell * _TRIALS), at)
        put_cells(q, slot, _TRIALS * load(e.inside, at))
        put_chance(
            q, slot, 0, minimum(maximum(tau * load(rates, at), 0.0) / maximum(each, 1e-300), 1.0)
        )
    drawn = multinomial(q, blocks, np.int64(1), w.key, counter)
    for slot in range(len(blocks)):
        store(born, slot * LANES, load(born, slot * LANES) + taken_in_all(q, drawn, slot, 1))
