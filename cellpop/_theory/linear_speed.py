"""The linear spreading speed: that of a front which is pulled by its leading edge.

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
    """The linear spreading speed, and the populations that it applies to."""

    speed: float
    carried: np.ndarray  # (population): whether it travels with the front


def linear_speed(model: Model) -> LinearSpeed | None:
    """Return the linear spreading speed of the fastest invaders, or None if there is none.

    It applies where cells diffuse into a uniform state of rest in which they multiply. That state
    must fill at least a tenth of the sites at the start.
    """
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
        if found := _invasion(_LeadingEdge(model, ahead), start):
            return found
    return None


class _LeadingEdge:
    """The model's rates in the uniform state ahead of a front, with traces of what is absent.

    `ahead` has one value for each state row, but a steady field takes its highest wall value, or 0.
    `absent` lists the other rows that are 0, and a trace is a tiny positive stand-in for 0.
    """

    def __init__(self, model: Model, ahead: np.ndarray) -> None:
        self.model, self.bounds, self.ahead = model, RateBounds(model), ahead.copy()
        self.evolving = [not getattr(member, "steady", False) for member in model.members]
        for row, field in enumerate(model.fields, len(model.names)):
            if field.steady:
                self.ahead[row] = max(self.walls(row), default=0.0)
        self.absent: list[int] = np.flatnonzero((self.ahead == 0) & self.evolving).tolist()

    def value(self, node: Node, trace: float = _TRACE) -> float:
        """Evaluate a tree in the state ahead, with `trace` in place of each zero."""
        state = np.where(self.ahead == 0, trace, self.ahead)[:, None]
        places = dict.fromkeys(self.model.grid.axes, np.zeros(1))
        return Formula(node)(self.model.variables(state, 0.0, places)).item()

    def limit(self, node: Node) -> float:
        """Return a formula's limit in the state ahead of the front, or NaN if it has none.

        Every population and field that is absent there tends to 0 from above.
        """
        near, nearer = self.value(node), self.value(node, _TRACE**2)
        if np.isclose(near, nearer, 1e-6, 0):
            return near
        return 0.0 if abs(nearer) < abs(near) / 2 else np.nan

    def slope(self, row: int, other: int) -> float:
        """Return the Jacobian entry ∂(rate of change of `row`)/∂(`other`) in the state ahead."""
        return self.limit(self.bounds.slope(self.bounds.change(row), other))

    def walls(self, row: int) -> list[float]:
        """Return the fixed boundary values of a row; a population has none."""
        return [float(wall({})) for _, _, wall in getattr(self.model.members[row], "walls", ())]

    def is_at_rest(self, row: int) -> bool:
        """Return whether a row is at equilibrium ahead of the front, or is an unread field.

        A field is unread if no population's formula reads it, directly or through one other field.
        Equilibrium allows a relative change of 10⁻³ over the run, and any fixed wall values must
        match.
        """
        model, slow = self.model, _STILL / self.model.times[-1]
        read = {name for key, law in model.laws() if key[0] == "populations" for name in law.names}
        read |= {
            name for field in model.fields if field.name in read for name in field.reaction.names
        }
        if row >= len(model.names) and model.members[row].name not in read:
            return True
        if not self.evolving[row]:
            # With no uptake ahead, the field there would slope all the way to the cells.
            uptake = -self.slope(row, row)
            if not uptake > slow or any(self.slope(other, row) for other in self.absent):
                return False
            slow = _STILL * uptake
        still = abs(self.limit(self.bounds.change(row))) <= slow * self.ahead[row]
        return still and np.allclose(self.walls(row), self.ahead[row], _STILL, 0)


def _invasion(edge: _LeadingEdge, start: np.ndarray) -> LinearSpeed | None:
    """Return the linear speed into the state `edge`, given the initial state (row, site), or None.

    Each strongly connected group of absent rows that the start seeds has its own speed, and carries
    along the rows that it feeds. None means that the state is not at rest or has no finite
    Jacobian, that other cells lie in the way, or that no population spreads.
    """
    model, bounds, absent = edge.model, edge.bounds, np.array(edge.absent)
    populations = len(model.names)
    jacobian = np.array([[edge.slope(i, j) for j in edge.absent] for i in edge.absent])
    if not (jacobian.size and np.isfinite(jacobian).all()):
        return None
    if not all(map(edge.is_at_rest, range(len(start)))):
        return None
    spread = [times(bounds.value(h, "diffusion"), bounds.room(h)) for h in range(populations)]
    diffusion = np.array(
        [edge.limit(d) for d in spread] + [field.diffusion for field in model.fields]
    )
    links = csr_array(jacobian.T != 0)
    reaches = np.isfinite(dijkstra(links))
    seeded = reaches[start[absent].any(axis=1)].any(axis=0)
    speeds = np.zeros(len(absent))
    count, groups = connected_components(links, connection="strong")
    for group in (groups == number for number in range(count)):
        if seeded[group].any():
            speed = _least_speed(jacobian[np.ix_(group, group)], diffusion[absent[group]])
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
    """Return the minimum over k > 0 of λ(k) / k, or 0 if nothing grows or diffuses.

    λ is the largest real part of an eigenvalue of `growth` + k² diag(`diffusion`).
    """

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
