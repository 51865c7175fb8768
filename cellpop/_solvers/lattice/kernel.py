"""The lattice kernel: time steps of the branching random walk, or of its mean field.

In a step τ, with p the pressure at its start, each cell of population h
  1. divides with probability τ G_h₊ or dies with probability τ G_h₋;
  2. then jumps from i to neighbour j with probability τ (drift(i, j)₊ + D_h / χ²).
Fields take a forward Euler step.

On any lattice but the square one, a jump's probability has its face's geometric factor
(`_geometry/mesh.py`). In the general kernel, the first stage is that of `reactions.py`.
"""

import numpy as np

from cellpop._simd.ghost_copies import copy_within
from cellpop._simd.interpreter import evaluate
from cellpop._simd.jit import (
    Entries,
    helper,
    if_nonempty,
    inline,
    noinline,
)
from cellpop._simd.load_store import item, load, store
from cellpop._simd.threads import CHUNK, barrier, claim, share
from cellpop._simd.vector import LANES, max_of, maximum, splat, to_int32
from cellpop._solvers.common.discretisation import Equations
from cellpop._solvers.common.fluxes import (
    add_wall_flux,
    fill_ghosts,
)
from cellpop._solvers.common.general_terms import fill_face_ghosts, set_clock
from cellpop._solvers.common.nonlocal_fields import update_nonlocal_fields
from cellpop._solvers.lattice.active_blocks import (
    activate,
    clear_outgoing,
    flag_activation,
    reset_active,
)
from cellpop._solvers.lattice.daughters import place_daughters
from cellpop._solvers.lattice.field_step import add_field_diffusion, step_fields
from cellpop._solvers.lattice.jumps import send
from cellpop._solvers.lattice.neighbours import (
    receive,
)
from cellpop._solvers.lattice.rate_table import look_up
from cellpop._solvers.lattice.reactions import sample_fates
from cellpop._solvers.lattice.steady_update import solve_if_requested, update_steady_fields
from cellpop._solvers.lattice.workspace import ALARMS, CROWDED, LatticeWorkspace
from cellpop._solvers.sampling.binomial import binomial
from cellpop._solvers.sampling.splitmix import uniforms
from cellpop._solvers.sampling.workspace import QUEUED
from cellpop._solvers.steady.newton import SteadyWorkspace

_STEPS_OF_OVERFLOW = 64  # after which the IBM's outgoing counts may fit into bytes again


def _advance(
    team: np.ndarray,
    thread: int,
    e: Equations,
    w: LatticeWorkspace,
    steady: tuple[SteadyWorkspace, ...],
    tau: float,
    first: int,
    last: int,
) -> int:
    """Take the steps numbered from `first` up to but excluding `last`, as one thread of the team.

    Return the number of the next step, which is early if an alarm was set. A step that sets one of
    `w.alarms` is still completed and counted. `w` is changed in place, and `steady` is empty if the
    model has no steady fields.
    """
    if thread == 0:
        solve_if_requested(steady, steady, w)
        reset_active(e, w)
    barrier(team)
    for start in share(team, thread, w.active_count[-1]):
        _prepare_all(e, w, thread, w.active[-1][_chunk(w, -1, start)])
    barrier(team)
    for step in range(first, last):
        active, time = w.active_count[-1], w.origin + (step - w.first_step) * tau
        update_steady_fields(steady, steady, team, thread, e, w, time)
        set_clock(e.general, e, thread, time)
        update_nonlocal_fields(
            e.nonlocal_fields, e.nonlocal_fields, team, thread, w.state, w.density_per_cell
        )
        _sample_fates(e.general, team, thread, e, w, tau, step)
        if thread == 0:
            place_daughters(e.daughters, e, w, step)
            fill_ghosts(e, w.laws[:1])
            fill_face_ghosts(e.general, e, w.laws)
            fill_ghosts(e, w.state[len(e.mobility) :])
            add_wall_flux(e, w.state, w.laws[1:])
            if step % _STEPS_OF_OVERFLOW == 0 and w.overflow[0] and w.outgoing.size:
                clear_outgoing(w, w.leaving)
                w.overflow[0] = False
        barrier(team)
        start = claim(team, thread, active, np.int64(-CHUNK))
        while start < active:
            for h in range(len(e.mobility)):
                send(e, w, thread, h, tau, step, w.active[h][_chunk(w, h, start)])
            add_field_diffusion(e, w, w.active[-1][_chunk(w, -1, start)])
            start = claim(team, thread, active, start)
        barrier(team)
        if thread == 0:
            for h in range(len(e.mobility)):
                if w.random:
                    copy_within(w.outgoing[h], e.crossings)
                if w.overflow[0]:
                    copy_within(w.leaving[h], e.crossings)
        barrier(team)
        start = claim(team, thread, active, np.int64(-CHUNK))
        while start < active:
            _end_step(e, w, thread, tau, w.active[-1][_chunk(w, -1, start)])
            start = claim(team, thread, active, start)
        barrier(team)
        # No thread sets an alarm before the next barrier, so all stop together.
        alarmed = False
        for alarm in range(ALARMS):
            alarmed |= w.alarms[alarm]
        if thread == 0 and w.needs_activation[0]:
            activate(w)
            _prepare_all(e, w, thread, w.active[-1][active : w.active_count[-1]])
        barrier(team)
        if alarmed:
            return step + 1
    return last


def _draw_all(w: LatticeWorkspace, cells: np.ndarray, chances: np.ndarray, counter: int) -> None:
    """Replace each count n in a padded row of `cells` by a Binomial(n, chance) draw, for events."""
    for at in range(0, len(cells), LANES):
        store(
            cells, at, binomial(load(cells, at), load(chances, at), uniforms(w.key, counter + at))
        )


ADVANCE, DRAW_ALL = Entries(_advance), Entries(_draw_all)  # by `Model.kernel`


@inline
def _chunk(w: LatticeWorkspace, row: int, start: int) -> slice:
    """Return the slice of `w.active[row]` that is the chunk at `start`; row −1 is the union."""
    return slice(start, min(start + CHUNK, w.active_count[row]))


@if_nonempty
def _sample_fates(
    team: np.ndarray, thread: int, e: Equations, w: LatticeWorkspace, tau: float, step: int
) -> None:
    """Run `sample_fates` on this thread's share of the active blocks, and wait for the team."""
    for start in share(team, thread, w.active_count[-1]):
        sample_fates(e, w, thread, tau, step, w.active[-1][_chunk(w, -1, start)])
    barrier(team)


@inline
def _end_step(
    e: Equations, w: LatticeWorkspace, thread: int, tau: float, chunk: np.ndarray
) -> None:
    """Complete a step on a chunk: deliver jumping cells, step the fields, and update the rates.

    A site with more than `w.safe_cells` cells sets the CROWDED alarm.
    """
    for first in range(0, len(chunk), QUEUED):
        blocks = chunk[first : first + QUEUED]
        for h in range(len(e.mobility)):
            receive(e.links, e, w, h, blocks)
        flag_activation(e, w, blocks)
        step_fields(e, w, tau, blocks)
        if _prepare(e, w, thread, blocks) > w.safe_cells:
            w.alarms[CROWDED] = True


@helper
def _prepare_all(e: Equations, w: LatticeWorkspace, thread: int, chunk: np.ndarray) -> None:
    """Call `_prepare` on a `chunk` of any length, in batches that fit its scratch array."""
    for first in range(0, len(chunk), QUEUED):
        _prepare(e, w, thread, chunk[first : first + QUEUED])


@inline
def _prepare(e: Equations, w: LatticeWorkspace, thread: int, blocks: np.ndarray) -> float:
    """Fill the next step's `w.laws` on at most QUEUED `blocks`; return their highest site count.

    The basic kernel's formulas do not read the time, so this can be done while a block is in the
    cache. The general kernel fills `w.laws` in `read_laws` instead. On a mesh the count is scaled
    to a site of the standard volume.
    """
    most = _count(w.state[: len(e.mobility)], e.program.weights, w.indices[thread], blocks)
    if most < w.table.shape[1]:
        look_up(w.table, w.tabulated, w.indices[thread], w.laws, blocks)
    elif not len(e.general):
        evaluate(e.program, thread, w.state, w.density_per_cell, w.laws, blocks)
    return float(most)


@helper
def _count(
    counts: np.ndarray, weights: np.ndarray, totals: np.ndarray, blocks: np.ndarray
) -> float:
    """Sum `counts` (population, site) on each site of `blocks`, and return the highest total.

    The totals go into the int32 array `totals`, packed in the order of `blocks`. Any `weights`
    multiply each site's total for the maximum only.
    """
    noinline()
    most = splat(0.0)
    for index in range(len(blocks)):
        at = item(blocks, index)
        total = load(counts, at)
        for h in range(1, len(counts)):
            total += load(counts, h * counts.shape[1] + at)
        store(totals, index * LANES, to_int32(total))
        most = maximum(total * load(weights, at) if len(weights) else total, most)
    return max_of(most)
