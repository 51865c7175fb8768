"""The events that can happen on one site: their rates, and what each does.

A jump, or a division into a neighbouring site, is tried at a rate that leaves out the room there.
The room then decides whether it succeeds (thinning), so a site's rate need not follow its
neighbours' room.
"""

import numpy as np

from cellpop._simd.interpreter import run_on_one_site
from cellpop._simd.jit import inline, short_loops
from cellpop._simd.load_store import item, put
from cellpop._solvers.common.discretisation import (
    DIFFUSION,
    MOBILITY,
    ROOM,
    SIGNED,
    TAXIS,
    Equations,
)
from cellpop._solvers.gillespie.groups import exchange_rates
from cellpop._solvers.gillespie.workspace import EventWorkspace
from cellpop._solvers.lattice.workspace import INVALID, LatticeWorkspace

NO_SITE = -1


@inline
def _add(w: LatticeWorkspace, h: int, site: int, cells: float) -> None:
    i = h * w.state.shape[1] + site
    put(w.state, i, item(w.state, i) + cells)


@inline
def _law(w: LatticeWorkspace, row: int, site: int) -> float:
    return item(w.laws, row * w.laws.shape[1] + site)


@inline
def _density_per_cell(e: Equations, w: LatticeWorkspace, site: int) -> float:
    weights = e.program.weights
    return w.density_per_cell * item(weights, site) if len(weights) else w.density_per_cell


@inline
def evaluate_site(e: Equations, w: LatticeWorkspace, s: EventWorkspace, site: int) -> None:
    """Bring `w.laws` up to date on a site whose cells have changed, or set the INVALID alarm."""
    short_loops()
    (rows, size), r, places = w.state.shape, s.program.registers, s.program.places
    scale, total = _density_per_cell(e, w, site), 0.0
    for row in range(len(e.mobility)):
        total += item(w.state, row * size + site)
        put(r, row, item(w.state, row * size + site) * scale)
    for row in range(len(e.mobility), rows):
        put(r, row, item(w.state, row * size + site))
    for row in range(len(places)):
        put(r, rows + row, item(places, row * size + site))
    put(r, rows + len(places), total * scale)
    run_on_one_site(s.program.code, r)
    for k in range(len(s.live_rows)):
        row, value = item(s.live_rows, k), item(r, item(s.program.outputs, k))
        put(w.laws, row * size + site, value)
        if not (value >= item(e.general[0].floors, row) and abs(value) < np.inf):
            w.alarms[INVALID] = True


@inline
def exchange_if_alone(w: LatticeWorkspace, s: EventWorkspace, site: int, there: int) -> bool:
    """If a lone cell has jumped to an empty site, exchange the two sites' laws and rates.

    Return whether it has. That is the usual event on a sparse lattice, and needs no evaluation
    where all sites obey the same laws.
    """
    short_loops()
    size, left, arrived = w.state.shape[1], 0.0, 0.0
    for row in range(len(w.state)):
        left += item(w.state, row * size + site)
        arrived += item(w.state, row * size + there)
    if left != 0 or arrived != 1:
        return False
    for k in range(len(s.live_rows)):
        row = item(s.live_rows, k) * size
        here = item(w.laws, row + site)
        put(w.laws, row + site, item(w.laws, row + there))
        put(w.laws, row + there, here)
    exchange_rates(s.groups, site, there)
    return True


@inline
def face_row(e: Equations, h: int, column: int) -> int:
    """Return the row of `laws` for one of population `h`'s coefficients of movement; 0 if fixed."""
    return item(e.general[0].faces, h * e.general[0].faces.shape[1] + column)


@inline
def _on_face(w: LatticeWorkspace, row: int, i: int, j: int) -> float:
    return 0.5 * (_law(w, row, i) + _law(w, row, j)) if row else 1.0


@inline
def _jump_rate(e: Equations, w: LatticeWorkspace, h: int, site: int, way: int) -> float:
    """Return a cell's rate of jumping to the neighbour numbered `way`, were its room 1."""
    short_loops()
    size, fields = w.state.shape[1], e.taxis.shape[1]
    there = int(item(e.links[0].targets, way * size + site))
    drift = item(e.mobility, h) * (_law(w, 0, site) - _law(w, 0, there))
    drift *= _on_face(w, face_row(e, h, MOBILITY), site, there)
    for field in range(fields):
        row = (len(e.mobility) + field) * size
        pull = item(e.taxis, h * fields + field)
        pull *= _on_face(w, face_row(e, h, TAXIS + field), site, there)
        drift += pull * (item(w.state, row + there) - item(w.state, row + site))
    spread = item(e.diffusion, h) * _on_face(w, face_row(e, h, DIFFUSION), site, there)
    return item(e.links[0].rates, way * size + site) * (max(spread, 0.0) + max(drift, 0.0))


@inline
def _fate_rate(e: Equations, w: LatticeWorkspace, k: int, site: int) -> float:
    rate = _law(w, item(e.general[0].fates, 4 * k + 1), site)
    return abs(rate) if item(e.general[0].fates, 4 * k + 3) == SIGNED else max(rate, 0.0)


@inline
def _influx_rate(e: Equations, w: LatticeWorkspace, h: int, site: int) -> float:
    row = item(e.general[0].influx, h)
    return max(_law(w, row, site), 0.0) / _density_per_cell(e, w, site) if row else 0.0


@inline
def site_rate(e: Equations, w: LatticeWorkspace, s: EventWorkspace, site: int) -> float:
    """Return the rate at which anything is tried on a site."""
    short_loops()
    total, ways = 0.0, len(e.links[0].rates)
    for h in range(len(e.mobility)):
        total += _influx_rate(e, w, h, site)
        cells = item(w.state, h * w.state.shape[1] + site)
        if cells:
            if item(s.is_steered, h):
                rate = 0.0
                for way in range(ways):
                    rate += _jump_rate(e, w, h, site, way)
            else:
                rate = ways * item(e.diffusion, h) * item(s.strongest, site)
            rate *= item(s.most_room, h)
            for k in range(item(s.first_fates, h), item(s.first_fates, h + 1)):
                rate += _fate_rate(e, w, k, site)
            total += cells * rate
    return total


@inline
def try_event(
    e: Equations, w: LatticeWorkspace, s: EventWorkspace, site: int, rest: float, uniform: float
) -> int:
    """Try the event at `rest`, where the site's rates are laid end to end from 0.

    Return the other site that has changed, `site` if it alone has, or NO_SITE if nothing happened.
    `uniform` is a further random number.
    """
    short_loops()
    ways, size = len(e.links[0].rates), w.state.shape[1]
    for h in range(len(e.mobility)):
        cells = item(w.state, h * size + site)
        if cells:
            scale = cells * item(s.most_room, h)
            if item(s.is_steered, h):
                for way in range(ways):
                    rest -= scale * _jump_rate(e, w, h, site, way)
                    if rest < 0:
                        return _jump(e, w, h, site, way, uniform * item(s.most_room, h))
            else:
                rest -= scale * ways * item(e.diffusion, h) * item(s.strongest, site)
                if rest < 0:
                    way = int(uniform * ways)
                    needed = (uniform * ways - way) * item(s.most_room, h) * item(s.strongest, site)
                    needed /= item(e.links[0].rates, way * size + site)
                    return _jump(e, w, h, site, way, needed)
            for k in range(item(s.first_fates, h), item(s.first_fates, h + 1)):
                rest -= cells * _fate_rate(e, w, k, site)
                if rest < 0:
                    return _meet_fate(e, w, s, k, site, uniform)
        rest -= _influx_rate(e, w, h, site)
        if rest < 0:
            _add(w, h, site, 1.0)
            return site
    return NO_SITE


@inline
def _jump(e: Equations, w: LatticeWorkspace, h: int, site: int, way: int, needed: float) -> int:
    """Move a cell to its neighbour numbered `way`, if the room there is more than `needed`."""
    there = int(item(e.links[0].targets, way * w.state.shape[1] + site))
    row = face_row(e, h, ROOM)
    if not needed < (_law(w, row, there) if row else 1.0):
        return NO_SITE
    _add(w, h, site, -1.0)
    _add(w, h, there, 1.0)
    return there


@inline
def _meet_fate(
    e: Equations, w: LatticeWorkspace, s: EventWorkspace, k: int, site: int, uniform: float
) -> int:
    """Let one cell meet the fate in row `k` of the fates; the result is as for `try_event`."""
    fates, links, there = e.general[0].fates, e.links[0], site
    h, target, offspring = item(fates, 4 * k), item(fates, 4 * k + 2), item(fates, 4 * k + 3)
    if offspring == SIGNED:
        offspring = 2 if _law(w, item(fates, 4 * k + 1), site) > 0 else 0
    if target >= len(e.mobility):
        division = s.divisions[target - len(e.mobility)]
        target, row = division[1], division[2]
        directions = 2 * len(e.strides)
        way = int(uniform * directions)
        if way >= len(links.rates) or not links.rates[way, site]:
            return NO_SITE
        there = int(links.targets[way, site])
        if row and not uniform * directions - way < _law(w, row, there):
            return NO_SITE
        _add(w, target, there, 1.0)
    _add(w, h, site, -1.0)
    _add(w, target, site, offspring)
    return there
