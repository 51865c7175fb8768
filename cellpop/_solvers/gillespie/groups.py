"""Picks a site in proportion to its rate, in a time that does not grow with the sites.

This is the composition-rejection method (Slepoy, Thompson and Plimpton, 2008). Sites are grouped by
the binary exponent of their rate, and each counts with its group's highest rate so far. The excess
is taken up by events at which nothing happens.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.core import types
from numba.cpython import mathimpl

from cellpop._simd.jit import inline, intrinsic
from cellpop._simd.load_store import item, put
from cellpop._solvers.sampling.workspace import pop_slot

GROUPS, _NONE = 48, -1
_RARE = 1e-2  # events in a whole run: rates that would give fewer on all the sites share one group


class Groups(NamedTuple):
    """The sites whose rate is positive, in groups."""

    members: np.ndarray  # (group, place in it): the site's offset
    counts: np.ndarray  # (group), and last a bit mask of those that have members
    bounds: np.ndarray  # (group): no member's rate is higher
    places: np.ndarray  # (site, 2): its group or _NONE, and its place in that
    unit: float  # the inverse of the least rate that is told from smaller ones


def empty_groups(size: int, duration: float) -> Groups:
    """Allocate groups for a padded row of sites. Memory is touched only as they fill."""
    return Groups(
        np.empty((GROUPS, size), np.int32),
        np.zeros(GROUPS + 1, np.int64),
        np.zeros(GROUPS),
        np.full((size, 2), _NONE, np.int32),
        2.0 ** math.ceil(math.log2(size * duration / _RARE)),
    )


@intrinsic
def _bits(typing: Any, value: Any) -> Any:
    """Return the bits of a float64 as an integer."""
    return types.int64(types.float64), lambda _, builder, __, values: mathimpl.f64_as_int64(
        builder, values[0]
    )


@inline
def clear(g: Groups) -> None:
    """Take every site out of its group."""
    for group in range(GROUPS):
        for place in range(g.counts[group]):
            g.places[g.members[group, place], 0] = _NONE
        g.counts[group] = 0
    g.counts[GROUPS] = 0


@inline
def set_rate(g: Groups, site: int, rate: float) -> None:
    """Put a site into the group for its new rate, or into none if that is 0."""
    size, old = g.members.shape[1], int(item(g.places, 2 * site))
    new = min(max((_bits(rate * g.unit) >> 52) - 1023, 0), GROUPS - 1) if rate > 0 else _NONE
    if new != old:
        if old != _NONE:
            count, place = item(g.counts, old) - 1, item(g.places, 2 * site + 1)
            last = item(g.members, old * size + count)
            put(g.members, old * size + place, last)
            put(g.places, 2 * last + 1, place)
            put(g.counts, old, count)
            put(g.counts, GROUPS, item(g.counts, GROUPS) & ~((count == 0) << old))
        if new != _NONE:
            count = item(g.counts, new)
            put(g.members, new * size + count, site)
            put(g.places, 2 * site + 1, count)
            put(g.counts, new, count + 1)
            put(g.counts, GROUPS, item(g.counts, GROUPS) | 1 << new)
        put(g.places, 2 * site, new)
    if new != _NONE and (rate > item(g.bounds, new) or item(g.counts, new) == 1):
        put(g.bounds, new, rate)


@inline
def exchange_rates(g: Groups, one: int, other: int) -> None:
    """Give each of two sites the other's place in the groups."""
    group, place = item(g.places, 2 * one), item(g.places, 2 * one + 1)
    _seat(g, one, item(g.places, 2 * other), item(g.places, 2 * other + 1))
    _seat(g, other, group, place)


@inline
def _seat(g: Groups, site: int, group: int, place: int) -> None:
    put(g.places, 2 * site, group)
    put(g.places, 2 * site + 1, place)
    if group != _NONE:
        put(g.members, group * g.members.shape[1] + place, site)


@inline
def total_rate(g: Groups) -> float:
    """Return the sum of the sites' bounds. It is summed afresh, so that no error builds up."""
    todo, total = item(g.counts, GROUPS), 0.0
    while todo:
        group, todo = pop_slot(todo)
        total += item(g.counts, group) * item(g.bounds, group)
    return total


@inline
def pick(g: Groups, share: float, uniform: float) -> tuple[int, float]:
    """Return a flat index into `members`, and that site's bound.

    `share` is uniform on the total rate, and `uniform` is a further random number.
    """
    group, todo = pop_slot(item(g.counts, GROUPS))
    while todo and share >= item(g.counts, group) * item(g.bounds, group):
        share -= item(g.counts, group) * item(g.bounds, group)
        group, todo = pop_slot(todo)
    return group * g.members.shape[1] + int(uniform * item(g.counts, group)), item(g.bounds, group)
