"""The speed of a front that is pulled by its leading edge.

Ahead of the front the state is uniform and at rest. Small amounts u of what is absent there obey
∂u/∂t = D ∇²u + J u, so a profile exp(−k x) travels at λ(k) / k, λ being the largest eigenvalue of
k² D + J. A start with no tail takes the least of those speeds. What happens behind the edge can
only push the front faster.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from cellpop._analysis.rate_bounds import RateBounds
from cellpop._expressions.calculus import times
from cellpop._expressions.formula import Formula, Node
from cellpop._model.features import LINEAR_SPEED
from cellpop._model.model import Model

_LEAST_SHARE = 0.1  # of the sites, that must start in the state ahead
_TRACE = 1e-60  # stands for 0, at which a rate per cell need not be defined
_STILL = 1e-3  # a relative change over the whole run that counts as none


class LinearSpeed(NamedTuple):
    speed: float
    carried: np.ndarray  # (population): whether it travels with the front


def linear_speed(model: Model) -> LinearSpeed | None:
    """None unless cells move at random into a uniform state in which they multiply."""
    if not model.features <= LINEAR_SPEED:
        return None
    start = model.initial_state().reshape(len(model.members), -1)
    sizes = start.max(axis=1, keepdims=True).clip(1e-100)
    _, first, counts = np.unique(
        (start / sizes).round(6), axis=1, return_index=True, return_counts=True
    )
    for index in np.argsort(-counts, kind="stable")[
        : (counts >= _LEAST_SHARE * counts.sum()).sum()
    ]:
        ahead = np.where(start[:, first[index]] > 5e-7 * sizes[:, 0], start[:, first[index]], 0)
        if found := _invasion(_Edge(model, ahead), start):
            return found
    return None


class _Edge:
    """The model's laws in the state ahead, with a trace of whatever is absent there."""

    def __init__(self, model: Model, ahead: np.ndarray) -> None:
        self.model, self.bounds, self.ahead = model, RateBounds(model), ahead.copy()
        self.passing = [not getattr(one, "steady", False) for one in model.members]
        for row, field in enumerate(model.fields, len(model.names)):
            if field.steady:
                self.ahead[row] = max(self.walls(row), default=0.0)
        self.absent: list[int] = np.flatnonzero((self.ahead == 0) & self.passing).tolist()

    def value(self, node: Node, trace: float = _TRACE) -> float:
        state = np.where(self.ahead == 0, trace, self.ahead)[:, None]
        places = dict.fromkeys(self.model.grid.axes, np.zeros(1))
        return Formula(node)(self.model.variables(state, 0.0, places)).item()

    def limit(self, node: Node) -> float:
        """As the traces tend to 0; NaN if there is none."""
        near, nearer = self.value(node), self.value(node, _TRACE**2)
        if np.isclose(near, nearer, 1e-6, 0):
            return near
        return 0.0 if abs(nearer) < abs(near) / 2 else np.nan

    def slope(self, row: int, other: int) -> float:
        return self.limit(self.bounds.slope(self.bounds.change(row), other))

    def walls(self, row: int) -> list[float]:
        return [float(wall({})) for _, _, wall in getattr(self.model.members[row], "walls", ())]

    def rests(self, row: int) -> bool:
        """Whether a row would stay as it is, or is a field that no cell would notice."""
        model, slow = self.model, _STILL / self.model.times[-1]
        read = {name for key, law in model.laws() if key[0] == "populations" for name in law.names}
        read |= {name for one in model.fields if one.name in read for name in one.reaction.names}
        if row >= len(model.names) and model.members[row].name not in read:
            return True
        if not self.passing[row]:
            # With no uptake ahead, the field there would slope all the way to the cells.
            uptake = -self.slope(row, row)
            if not uptake > slow or any(self.slope(other, row) for other in self.absent):
                return False
            slow = _STILL * uptake
        still = abs(self.limit(self.bounds.change(row))) <= slow * self.ahead[row]
        return still and np.allclose(self.walls(row), self.ahead[row], _STILL, 0)


def _invasion(edge: _Edge, start: np.ndarray) -> LinearSpeed | None:
    model, bounds, absent = edge.model, edge.bounds, np.array(edge.absent)
    populations = len(model.names)
    growth = np.array([[edge.slope(i, j) for j in edge.absent] for i in edge.absent])
    if not (growth.size and np.isfinite(growth).all()):
        return None
    if not all(map(edge.rests, range(len(start)))):
        return None
    spread = [times(bounds.value(h, "diffusion"), bounds.room(h)) for h in range(populations)]
    diffusion = np.array([edge.limit(d) for d in spread] + [one.diffusion for one in model.fields])
    links = csr_array(growth.T != 0)
    reaches = np.isfinite(dijkstra(links))
    seeded = reaches[start[absent].any(axis=1)].any(axis=0)
    speeds = np.zeros(len(absent))
    count, groups = connected_components(links, connection="strong")
    for group in (groups == number for number in range(count)):
        if seeded[group].any():
            speed = _least_speed(growth[np.ix_(group, group)], diffusion[absent[group]])
            fed = reaches[group].any(axis=0)
            speeds[fed] = np.maximum(speeds[fed], speed)
    carried = np.zeros(len(start), bool)
    carried[absent] = (speeds > 0) & (speeds >= speeds.max(initial=0) * (1 - 1e-9))
    # Other cells that lie in the front's way are no part of the uniform state.
    others = np.setdiff1d(absent[absent < populations], np.flatnonzero(carried))
    blocked = (start[others].any(axis=0) & ~start[carried].any(axis=0)).any()
    if blocked or not carried[:populations].any():
        return None
    return LinearSpeed(float(speeds.max()), carried[:populations])


def _least_speed(growth: np.ndarray, diffusion: np.ndarray) -> float:
    def rate(k: float) -> float:
        return float(np.linalg.eigvals(growth + np.diag(k * k * diffusion)).real.max())

    if not (diffusion.max() > 0 and rate(0) > 1e-12 * np.abs(growth).max()):
        return 0.0
    usual = np.sqrt(rate(0) / diffusion.max())
    found = minimize_scalar(
        lambda power: rate(usual * np.exp(power)) / (usual * np.exp(power)),
        bounds=(-3, 15),
        options={"xatol": 1e-8},
    )
    return float(found.fun)
