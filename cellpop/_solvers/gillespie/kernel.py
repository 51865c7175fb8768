"""The event-driven kernel: Gillespie's algorithm, by composition and rejection.

Within a step, events are sampled exactly with the fields and the time held still, the time at the
step's middle. Fields then take the lattice's Euler step, from their rates at its start. A model
whose rates change only at events takes one step from each breakpoint to the next.
"""

from typing import Any

import numpy as np

from cellpop._simd.interpreter import evaluate
from cellpop._simd.jit import Entries, helper, inline, noinline, short_loops
from cellpop._simd.load_store import item, load, prefetch, put
from cellpop._simd.vector import LANES, any_of, max_of, maximum, splat, where
from cellpop._solvers.common.discretisation import ROOM, Equations
from cellpop._solvers.common.fluxes import add_wall_flux
from cellpop._solvers.common.general_terms import any_invalid, clamped_time, set_clock
from cellpop._solvers.common.nonlocal_fields import update_nonlocal_fields
from cellpop._solvers.gillespie.events import (
    NO_SITE,
    evaluate_site,
    exchange_if_alone,
    face_row,
    site_rate,
    try_event,
)
from cellpop._solvers.gillespie.groups import clear, pick, set_rate, total_rate
from cellpop._solvers.gillespie.workspace import DRAWS, EVENTS, NOT_BEGUN, EventWorkspace
from cellpop._solvers.lattice.field_step import add_field_diffusion, step_fields
from cellpop._solvers.lattice.steady_update import solve_if_requested, update_steady_fields
from cellpop._solvers.lattice.workspace import ALARMS, INVALID, LatticeWorkspace
from cellpop._solvers.sampling.splitmix import key_of_step, one_uniform
from cellpop._solvers.steady.newton import SteadyWorkspace

EVENTS_PER_CALL = 4_000_000  # between calls, Python reports progress and handles Ctrl-C
_DRAWS_IN_AN_EVENT = 5  # for its time, group, site, kind, and direction and success
_SITES_IN_CACHE = 30_000


def _advance(
    team: np.ndarray,
    e: Equations,
    w: LatticeWorkspace,
    s: EventWorkspace,
    steady: tuple[SteadyWorkspace, ...],
    tau: float,
    first: int,
    last: int,
) -> int:
    """Go on with the steps numbered from `first` up to but excluding `last`, on one thread.

    Return the number of the first step that is unfinished, or after an alarm, of the next one. A
    call ends after EVENTS_PER_CALL events, and the next resumes the step.
    """
    thread, limit = np.int64(0), s.counters[EVENTS] + EVENTS_PER_CALL
    solve_if_requested(steady, steady, w)
    for step in range(first, last):
        if s.elapsed[0] == NOT_BEGUN:
            time = w.origin + (step - w.first_step) * tau
            update_steady_fields(steady, steady, team, thread, e, w, time)
            set_clock(e.general, e, thread, time + tau / 2)
            put(s.program.registers, s.program.last_input, clamped_time(e, time + tau / 2))
            update_nonlocal_fields(
                e.nonlocal_fields, e.nonlocal_fields, team, thread, w.state, w.density_per_cell
            )
            evaluate(e.program, thread, w.state, w.density_per_cell, w.laws, e.blocks)
            if any_invalid(e, w.laws, e.blocks):
                w.alarms[INVALID] = True
                return step + 1
            add_wall_flux(e, w.state, w.laws[1:])
            add_field_diffusion(e, w, e.blocks)
            key_of_step(w.key, step, s.key)
            s.elapsed[0], s.counters[DRAWS] = 0.0, 0
            s.most_room[:] = 0
        if not _run_events(e, w, s, tau, limit):
            return step
        if w.alarms[INVALID]:
            return step + 1
        s.elapsed[0] = NOT_BEGUN
        step_fields(e, w, tau, e.blocks)
        for alarm in range(ALARMS):
            if w.alarms[alarm]:
                return step + 1
    return last


ADVANCE = Entries(_advance)  # by `Model.kernel`


@inline
def _start_afresh(e: Equations, w: LatticeWorkspace, s: EventWorkspace) -> int:
    """Empty the groups, and raise the bounds on room to its highest values or beyond.

    Every site on which anything can happen is listed in `s.changed`; return how many.
    """
    clear(s.groups)
    for h in range(len(e.mobility)):
        most, row = splat(0.0), face_row(e, h, ROOM)
        for at in e.blocks[: len(e.blocks) * (row > 0)]:
            most = maximum(most, where(load(e.inside, at) > 0.0, load(w.laws[row], at), 0.0))
        highest = max_of(most) if row else 1.0
        if highest > s.most_room[h]:
            s.most_room[h] = max(highest, 2 * s.most_room[h])
    count = 0
    for at in e.blocks:
        cells = splat(1.0 if w.everywhere else 0.0)
        for h in range(len(e.mobility)):
            cells += load(w.state[h], at)
        for site in range(at, at + LANES * any_of(cells > 0.0)):
            put(s.changed, count, site)
            count += item(e.inside, site) > 0
    return count


@inline
def _pick(s: EventWorkspace, key: Any, draws: int, total: float) -> tuple[int, float]:
    """Return the result of `pick` for the event whose random numbers start at `draws`."""
    share = total * one_uniform(key, draws + 1)
    return pick(s.groups, share, one_uniform(key, draws + 2))


@inline
def _prefetch_events(
    e: Equations, w: LatticeWorkspace, s: EventWorkspace, key: Any, draws: int, total: float
) -> None:
    """Start to load what coming events will probably read, as their random numbers are known.

    Each is looked at three times: for its group, for its site, and for the site that it aims at.
    """
    short_loops()
    links, size = e.links[0], len(e.inside)
    prefetch(s.groups.members, _pick(s, key, draws + 9 * _DRAWS_IN_AN_EVENT, total)[0])
    for ahead in range(3, 9, 3):
        at = draws + ahead * _DRAWS_IN_AN_EVENT
        site = item(s.groups.members, _pick(s, key, at, total)[0])
        link = int(one_uniform(key, at + 4) * len(links.rates)) * size + site
        prefetch(links.targets, link)
        prefetch(links.rates, link)
        prefetch(s.strongest, site)
        site = item(links.targets, link) if ahead == 3 else site
        prefetch(s.groups.places, 2 * site)
        prefetch(w.state, site)
        for k in range(min(len(s.live_rows), 4)):
            prefetch(w.laws, item(s.live_rows, k) * size + site)


@helper
def _run_events(
    e: Equations, w: LatticeWorkspace, s: EventWorkspace, tau: float, limit: int
) -> bool:
    """Sample events to the end of a step, or an alarm; return False if the `limit` comes first."""
    short_loops()
    noinline()
    key, draws, events, time = (
        (s.key[0], s.key[1]),
        s.counters[DRAWS],
        s.counters[EVENTS],
        s.elapsed[0],
    )
    changed, links, size = _start_afresh(e, w, s) if draws == 0 else 0, e.links[0], len(e.inside)
    while not w.alarms[INVALID]:
        for k in range(changed):
            site = int(item(s.changed, k))
            set_rate(s.groups, site, site_rate(e, w, s, site))
        total, there = total_rate(s.groups), NO_SITE
        wait = 1 / total
        while there == NO_SITE:
            if events >= limit:
                s.counters[DRAWS], s.counters[EVENTS], s.elapsed[0] = draws, events, time
                return False
            time -= np.log(one_uniform(key, draws)) * wait
            if not time < tau:
                s.counters[EVENTS] = events
                return True
            if size > _SITES_IN_CACHE:
                _prefetch_events(e, w, s, key, draws, total)
            member, bound = _pick(s, key, draws, total)
            site = item(s.groups.members, member)
            rest = bound * one_uniform(key, draws + 3)
            there = try_event(e, w, s, site, rest, one_uniform(key, draws + 4))
            draws, events = draws + _DRAWS_IN_AN_EVENT, events + 1
            if there != NO_SITE and s.sites_are_alike and exchange_if_alone(w, s, site, there):
                there = NO_SITE
        put(s.changed, 0, site)
        put(s.changed, 1, there)
        changed, exceeded = 1 + (there != site), False
        for k in range(changed):
            site = int(item(s.changed, k))
            evaluate_site(e, w, s, site)
            for h in range(len(e.mobility)):
                row = face_row(e, h, ROOM)
                exceeded |= row > 0 and item(w.laws, row * size + site) > item(s.most_room, h)
            for way in range(len(links.rates) * s.any_steered):
                put(s.changed, changed, item(links.targets, way * size + site))
                changed += 1
        if exceeded:
            changed = _start_afresh(e, w, s)
    s.elapsed[0] = time
    return True
