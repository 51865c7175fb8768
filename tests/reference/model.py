"""The model of docs/methods.md in plain NumPy and SciPy. It must import nothing from cellpop.

A study is the dict of a study file, with numbers for its parameters and coefficients, `mobility`
in place of `nu`, and a list of saved times. Its formulas are Python over NumPy arrays, so
`a < x < b` must be written `(a < x) * (x < b)`.

A state is (row, *space), or (row, realisation, *space): the populations' densities, then the
fields, each in name order. A run is (time, *state).

A new term goes into `Model.lattice_step` and `Model.derivative`.
"""

from functools import cache
from itertools import pairwise, product

import numpy as np
from scipy.integrate import solve_ivp

FUNCTIONS = {
    name: getattr(np, name)
    for name in ("exp", "log", "sqrt", "abs", "floor", "where", "sin", "cos", "atan", "tanh", "pi")
} | {"min": np.minimum, "max": np.maximum}


class StepTooLongError(Exception):
    """A chance exceeds 1."""


@cache
def _compiled(formula):
    return compile(str(formula), "<formula>", "eval")


class Grid:
    """Axes are counted from the end, as -1 for the last. A direction is an axis and -1 or 1."""

    def __init__(self, domain):
        names = [name for name in "xyz" if name in domain]
        self.spacing = domain["spacing"]
        self.volume = self.spacing ** len(names) * domain.get("cross_section", 1)
        self.axes = dict(zip(names, range(-len(names), 0), strict=True))
        self.directions = list(product(self.axes.values(), (-1, 1)))
        ends = [domain[name] for name in names]
        self.shape = tuple(round((last - first) / self.spacing) + 1 for first, last in ends)
        sites = dict(zip(names, np.indices(self.shape), strict=True))
        self.coordinates = {a: domain[a][0] + self.spacing * sites[a] for a in names}
        self.wall, self._neighbour = {}, {}
        for (name, axis), side in product(self.axes.items(), (-1, 1)):
            n, wraps = self.shape[axis], name in domain.get("periodic", [])
            there = np.arange(n) + side
            self._neighbour[axis, side] = there % n if wraps else there.clip(0, n - 1)
            self.wall[axis, side] = ~np.isin(sites[name] + side, range(n)) & (not wraps)

    def beside(self, values, axis, side):
        """Each site's neighbour's value; at a wall, its own."""
        return values.take(self._neighbour[axis, side], axis)

    def moved(self, leaving, axis, side):
        """The change on each site when `leaving` goes one way. Nothing crosses a wall."""
        leaving = np.where(self.wall[axis, side], 0, leaving)
        return np.where(self.wall[axis, -side], 0, self.beside(leaving, axis, -side)) - leaving


class Model:
    def __init__(self, study):
        self.study, self.grid = study, Grid(study["domain"])
        self.populations = dict(sorted(study["populations"].items()))
        self.fields = dict(sorted(study.get("fields", {}).items()))
        self.names = [*self.populations, *self.fields]
        self.times = sorted({0, *study["time"]["save"]})
        self.constants = FUNCTIONS | study.get("parameters", {}) | self.grid.coordinates

    def value(self, formula, variables):
        return eval(_compiled(formula), self.constants, variables)

    def start(self):
        """Densities are rounded to the nearest whole cell on each site, halves upwards."""
        rows = (self.populations | self.fields).values()
        state = np.array([self.value(r["initial"], {}) + np.zeros(self.grid.shape) for r in rows])
        cells = state[: len(self.populations)] * self.grid.volume
        state[: len(cells)] = np.floor(cells * (1 + 1e-14) + 0.5) / self.grid.volume
        return state

    def variables(self, state):
        rho = state[: len(self.populations)].sum(axis=0)
        p = self.value(self.study["pressure"], {"rho": rho}) + np.zeros_like(rho)
        return dict(zip(self.names, state, strict=True)) | {"rho": rho, "p": p}

    # The rules

    def growth(self, name, now):
        """G, which need not be finite where there are no cells."""
        with np.errstate(divide="ignore", invalid="ignore"):
            rate = self.value(self.populations[name].get("growth", 0), now)
        return np.where(now[name] > 0, rate, 0)

    def drift(self, name, now, direction):
        """(μ (p_i − p_j) + Σ s (c_j − c_i))₊ / χ²"""
        one, grid = self.populations[name], self.grid
        pull = one.get("mobility", 0) * (now["p"] - grid.beside(now["p"], *direction))
        for field, sensitivity in one.get("taxis", {}).items():
            pull += sensitivity * (grid.beside(now[field], *direction) - now[field])
        return np.maximum(pull, 0) / grid.spacing**2

    def wandering(self, name):
        """D / χ²"""
        return self.populations[name].get("diffusion", 0) / self.grid.spacing**2

    def field_rate(self, name, now):
        """D ∇²c + production − consumption. A fixed value sits χ/2 beyond the end site."""
        one, grid, c = self.fields[name], self.grid, now[name]
        boundary, differences = one.get("boundary", "no_flux"), 0
        for label, axis in grid.axes.items():
            pair = (
                boundary.get(label, ["no_flux"] * 2)
                if isinstance(boundary, dict)
                else [boundary] * 2
            )
            for side, fixed in zip((-1, 1), pair, strict=True):
                differences += grid.beside(c, axis, side) - c
                if fixed != "no_flux":
                    differences += 2 * (fixed - c) * grid.wall[axis, side]
        return (
            one.get("diffusion", 0) * differences / grid.spacing**2
            + self.value(one.get("production", 0), now)
            - self.value(one.get("consumption", 0), now)
        )

    # The lattice

    def lattice_step(self, state, tau, share):
        """`share(cells, chances)` says how many cells take each of some exclusive chances."""
        grid, now, rows = self.grid, self.variables(state), []
        for name in self.populations:
            cells, growth = now[name] * grid.volume, self.growth(name, now)
            (events,) = share(cells, [tau * np.abs(growth)])
            cells = cells + np.sign(growth) * events
            rates = [self.drift(name, now, way) + self.wandering(name) for way in grid.directions]
            jumps = share(cells, [tau * rate for rate in rates])
            for direction, leaving in zip(grid.directions, jumps, strict=True):
                cells = cells + grid.moved(leaving, *direction)
            rows.append(cells / grid.volume)
        for name in self.fields:
            # Uptake takes no more than is there.
            rows.append(np.maximum(now[name] + tau * self.field_rate(name, now), 0))
        return np.array(rows)

    def _walk(self, state, share):
        """A saved time that is not a whole number of steps away is reached by a shorter one."""
        step, saved = self.study["time"]["step"], [state]
        for start, end in pairwise(self.times):
            for time in np.arange(start, end - 1e-6 * step, step):
                state = self.lattice_step(state, min(step, end - time), share)
            saved.append(state)
        return np.array(saved)

    def mean_field(self):
        return self._walk(self.start(), lambda cells, chances: cells * _possible(cells, chances))

    def ibm(self, realisations, rng):
        """(realisation, time, row, *space)"""

        def share(cells, chances):
            cells = np.rint(cells).astype(np.int64)
            chances, drawn = _possible(cells, chances), np.zeros((len(chances), *cells.shape))
            taken = chances[:, cells > 0].T
            outcomes = np.column_stack([taken, np.maximum(1 - taken.sum(axis=1), 0)])
            outcomes /= outcomes.sum(axis=1, keepdims=True)
            drawn[:, cells > 0] = rng.multinomial(cells[cells > 0], outcomes).T[:-1]
            return drawn

        state = np.stack([self.start()] * realisations, axis=1)
        return np.moveaxis(self._walk(state, share), 2, 0)

    # Continuous time

    def derivative(self, state, face):
        """`face(behind, here, ahead)` is the density that the drift carries out of a box."""
        grid, now, rows = self.grid, self.variables(np.maximum(state, 0)), []
        for name in self.populations:
            density = now[name]
            rate = self.growth(name, now) * density
            for axis, side in grid.directions:
                behind, ahead = (grid.beside(density, axis, way) for way in (-side, side))
                flux = self.drift(name, now, (axis, side)) * face(behind, density, ahead)
                rate = rate + grid.moved(flux + self.wandering(name) * density, axis, side)
            rows.append(rate)
        return np.array(rows + [self.field_rate(name, now) for name in self.fields])

    def _integrate(self, face, stops, tolerance):
        state = self.start()
        sizes = np.array([np.full(self.grid.shape, row.max() or 1) for row in state])
        reached = {0: state}
        for start, end in pairwise(sorted({*self.times, *stops})):
            solution = solve_ivp(
                lambda _, y: self.derivative(y.reshape(sizes.shape), face).ravel(),
                (start, end),
                reached[start].ravel(),
                rtol=tolerance,
                atol=1e-3 * tolerance * sizes.ravel(),
                max_step=(end - start) / 4,
            )
            assert solution.success, solution.message
            reached[end] = solution.y[:, -1].reshape(sizes.shape)
        return np.array([reached[time] for time in self.times])

    def pde(self, stops=(), tolerance=1e-7):
        """The finite volumes, a box to a site. Put `stops` round whatever a step could miss."""
        return self._integrate(koren, stops, tolerance)

    def mean_field_limit(self, stops=(), tolerance=1e-7):
        """The mean field as τ → 0, which is the first-order upwind scheme."""
        return self._integrate(lambda behind, here, ahead: here, stops, tolerance)


def koren(behind, here, ahead):
    """here + φ(r) (here − behind) / 2, with φ(r) = max(0, min(2r, (1 + 2r) / 3, 2))."""
    slope = here - behind
    with np.errstate(over="ignore"):
        r = (ahead - here) / np.where(slope == 0, np.inf, slope)
        return here + np.clip(np.minimum(2 * r, (1 + 2 * r) / 3), 0, 2) * slope / 2


def _possible(cells, chances):
    chances = np.where(cells > 0, chances, 0.0)
    if not (chances.sum(axis=0) <= 1 + 1e-9).all():
        raise StepTooLongError
    return chances
