"""The model of docs/explanation/model.md in NumPy and SciPy, importing nothing from cellpop.

A study is the dict of a study file, with numbers for its parameters, `mobility` in place of `nu`,
and lists of times. Its formulas are Python over NumPy arrays, so `a < x < b` must be written
`(a < x) * (x < b)`. Each time at which a law jumps or turns must be a parameter `switch_...`.

A state is (row, *space), or (row, realisation, *space): the populations' densities, then the
fields, each in name order. A run is (time, *state).

A new term goes into `Model.lattice_step` and `Model.derivative`.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from reference.grids import Grid, Mesh, Shells

FUNCTIONS = {
    name: getattr(np, name)
    for name in ("exp", "log", "sqrt", "abs", "floor", "where", "sin", "cos", "atan", "tanh", "pi")
} | {"min": np.minimum, "max": np.maximum}


class StepTooLongError(Exception):
    """A chance exceeds 1."""


@cache
def _compiled(formula):
    return compile(str(formula), "<formula>", "eval")


class Model:
    def __init__(self, study, centres=None, start=None):
        """A mesh needs the `centres` of its cells, and the state in them at the `start`."""
        domain, self.study, self.given = study["domain"], study, start
        self.grid = (Shells if "radius" in domain else Grid)(domain)
        self.grid = self.grid if centres is None else Mesh(domain, centres)
        self.populations = dict(sorted(study["populations"].items()))
        self.fields = dict(sorted(study.get("fields", {}).items()))
        self.names = [*self.populations, *self.fields]
        self.is_random = study.get("ibm", {}).get("start") == "random"
        self._convolutions = {}
        self.times = sorted({0, *study["time"]["save"]})
        parameters = study.get("parameters", {})
        self.constants = FUNCTIONS | parameters | self.grid.coordinates
        self.breakpoints = sorted(v for k, v in parameters.items() if k.startswith("switch_"))
        self.events = [
            (self.value(time, {}), event)
            for event in study.get("events", [])
            for time in event["at"]
        ]
        self.stops = {*self.times, *self.breakpoints, *(time for time, _ in self.events)}

    def value(self, formula, variables):
        return eval(_compiled(formula), self.constants, variables)

    def start(self):
        """Densities are rounded to the nearest whole cell on each site, halves upwards.

        A random start has its mean here.
        """
        if self.given is not None:
            return self.given
        rows = (self.populations | self.fields).values()
        state = np.array([self.value(r.get("initial", 0), {}) + self.grid.zeros for r in rows])
        cells = state[: len(self.populations)] * self.grid.volume
        if not self.is_random:
            state[: len(cells)] = np.floor(cells * (1 + 1e-14) + 0.5) / self.grid.volume
        return state * self.grid.inside

    def drawn_start(self, realisations, rng):
        """The fractions of a cell are laid end to end round a circle, and one point is drawn."""
        state = np.stack([self.start()] * realisations, axis=1)
        point = rng.random(state.shape[1:]) if self.is_random else 0
        for row in range(len(self.populations) * self.is_random):
            rest, whole = np.modf(state[row] * self.grid.volume)
            state[row], point = (whole + (point < rest)) / self.grid.volume, (point - rest) % 1
        return state

    def variables(self, state, time):
        rho = state[: len(self.populations)].sum(axis=0)
        now = dict(zip(self.names, state, strict=True)) | {"rho": rho, "t": time}
        return now | {"p": self.value(self.study.get("pressure", 0), now) + np.zeros_like(rho)}

    # The rules

    def fates(self, name, now):
        """Each is a rate, and the population and the number of the cells that replace one.

        A rate need not be finite where there are no cells.
        """

        def rate(formula):
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.where(now[name] > 0, self.value(formula, now), 0)

        one = self.populations[name]
        growth = rate(one.get("growth", 0))
        return [
            (np.maximum(growth, 0) + rate(one.get("birth", 0)), name, 2),
            (np.maximum(-growth, 0) + rate(one.get("death", 0)), name, 0),
            (self.crossings(name, now)[0], name, 0),
            *((rate(law), target, 1) for target, law in one.get("switch", {}).items()),
            *((rate(law), target, 2) for target, law in one.get("divide_into", {}).items()),
        ]

    def on_sites(self, formula, now):
        return (self.value(formula, now) + np.zeros_like(now["rho"])) * self.grid.inside

    def goes_beside(self, name, offspring):
        return offspring == 2 and self.populations[name].get("daughter") == "neighbour"

    def placements(self, name, now):
        """For each direction, the chance that a division succeeds in putting a cell there."""
        grid, room = self.grid, np.minimum(self.room(name, now), 1)
        return [
            grid.beside(room, *way) * ~grid.wall[way] / len(grid.directions)
            for way in grid.directions
        ]

    def fixed_values(self, name):
        """By wall: an axis and a side, or "edge"."""
        boundary = (self.populations | self.fields)[name].get("boundary", "no_flux")
        if not isinstance(boundary, dict):
            edge = {"edge": boundary} if "inside" in self.study["domain"] else {}
            boundary = dict.fromkeys(self.grid.axes, [boundary] * 2) | edge
        found = {"edge": boundary.get("edge", "no_flux")}
        for label, axis in self.grid.axes.items():
            pair = boundary.get(label, ["no_flux"] * 2)
            found |= {(axis, -1): pair[0], (axis, 1): pair[1]}
        return {wall: value for wall, value in found.items() if value != "no_flux"}

    def wall_coupling(self, wall):
        return self.grid.edge_coupling() if wall == "edge" else self.grid.wall_coupling(*wall)

    def crossings(self, name, now):
        """The rate at which a cell leaves through the walls, and the density that arrives."""
        one, leaving, arriving = self.populations[name], 0 * now["rho"], 0 * now["rho"]
        for wall in self.fixed_values(name):
            rows = (self.on_sites(self.fixed_values(k).get(wall, k), now) for k in self.names)
            there = self.variables(np.array(list(rows)), now["t"])

            def mean(formula, there=there):
                return (self.value(formula, now) + self.value(formula, there)) / 2

            pull = mean(one.get("mobility", 0)) * (now["p"] - there["p"])
            pull += sum(mean(s) * (there[c] - now[c]) for c, s in one.get("taxis", {}).items())
            spread, coupling = mean(one.get("diffusion", 0)), self.wall_coupling(wall)
            leaving += coupling * self.room(name, there) * (spread + np.maximum(pull, 0))
            inwards = self.room(name, now) * (spread + np.maximum(-pull, 0))
            arriving += coupling * there[name] * inwards
        return leaving, arriving

    def influx(self, name, now):
        return (
            self.on_sites(self.populations[name].get("influx", 0), now)
            + self.crossings(name, now)[1]
        )

    def room(self, name, now):
        return np.maximum(self.on_sites(self.populations[name].get("room", 1), now), 0)

    def on_face(self, formula, now, direction):
        values = self.on_sites(formula, now)
        return (values + self.grid.beside(values, *direction)) / 2

    def drift(self, name, now, direction):
        """(μ (p_i − p_j) + Σ s (c_j − c_i))₊ T / V"""
        one, grid = self.populations[name], self.grid
        mobility = self.on_face(one.get("mobility", 0), now, direction)
        pull = mobility * (now["p"] - grid.beside(now["p"], *direction))
        for field, sensitivity in one.get("taxis", {}).items():
            rise = grid.beside(now[field], *direction) - now[field]
            pull += self.on_face(sensitivity, now, direction) * rise
        return np.maximum(pull, 0) * grid.coupling(*direction)

    def diffusion_rate(self, name, now, direction):
        """D T / V"""
        diffusion = self.populations[name].get("diffusion", 0)
        return self.on_face(diffusion, now, direction) * self.grid.coupling(*direction)

    def field_rate(self, name, now, least=-np.inf):
        """D ∇²c + production − consumption."""
        one, grid, c = self.fields[name], self.grid, now[name]
        differences = sum(
            (grid.beside(c, *way) - c) * grid.coupling(*way) for way in grid.directions
        )
        for wall, fixed in self.fixed_values(name).items():
            differences += (self.value(fixed, now) - c) * self.wall_coupling(wall)
        rate = (
            one.get("diffusion", 0) * differences
            + self.value(one.get("production", 0), now)
            - self.value(one.get("consumption", 0), now | {name: np.maximum(c, least)})
        )
        return np.where(grid.inside, rate, -c)

    def nonlocal_field(self, name, now):
        one, grid = self.fields[name], self.grid
        values = self.on_sites(one.get("integral", one.get("convolve")), now)
        if "integral" in one:
            amounts = values * grid.volume / grid.cross_section
            return amounts.sum(tuple(range(-len(grid.shape), 0)), keepdims=True) * grid.inside
        if name not in self._convolutions:
            self._convolutions[name] = grid.convolution(
                lambda distance: self.value(one["kernel"], {"distance": distance})
            )
        flat = values.reshape(-1, grid.zeros.size) @ self._convolutions[name].T
        return flat.reshape(values.shape) * grid.inside

    def with_steady_fields(self, state, time):
        """With the derived fields; steady ones by Newton's method on a matrix of differences."""
        rows = [self.names.index(name) for name, one in self.fields.items() if one.get("steady")]
        state = state.copy()
        for name, one in self.fields.items():
            if {"integral", "convolve"} & set(one):
                state[self.names.index(name)] = self.nonlocal_field(
                    name, self.variables(state, time)
                )
        for iteration in range(100 * bool(rows)):
            if iteration == 50:  # A field that makes itself can be held at 0, so start from above.
                state[rows] = 10 * self.grid.inside
            count = state[rows].size
            trials = np.repeat(state[:, None], 1 + count, axis=1)
            nudges = 1e-7 * np.eye(count).reshape(count, *state[rows].shape)
            trials[rows, 1:] += nudges.swapaxes(0, 1)
            now = self.variables(trials, time)
            rates = np.stack([self.field_rate(self.names[row], now) for row in rows], axis=1)
            rates = rates.reshape(1 + count, count)
            step = np.linalg.solve((rates[1:] - rates[0]).T / 1e-7, -rates[0])
            state[rows] = np.maximum(state[rows] + step.reshape(state[rows].shape), 0)
            if np.abs(step).max() < 1e-10:
                return state
        assert not rows, "the reference found no steady field"
        return state

    def after_events(self, state, time, share):
        for event in (event for at, event in self.events if at == time):
            now = self.variables(self.with_steady_fields(state, time), time)
            rows = {name: now[name] for name in self.names}
            for name, law in event.get("survival", {}).items():
                cells = now[name] * self.grid.volume
                rows[name] = share(cells, [self.on_sites(law, now)])[0] / self.grid.volume
            for name, law in event.get("set", {}).items():
                rows[name] = self.on_sites(law, now)
                if name in self.populations:
                    rest, whole = np.modf(rows[name] * self.grid.volume)
                    rows[name] = (whole + share(np.ones_like(rest), [rest])[0]) / self.grid.volume
            state = np.array(list(rows.values()))
        return self.with_steady_fields(state, time * (1 + 1e-12))

    def _time_loop(self, state, advance, share, stops=()):
        """A saved time shows the state after any events."""
        reached = {0: self.after_events(state, 0, share)}
        for start, end in pairwise(sorted({*self.stops, *stops})):
            reached[end] = self.after_events(advance(reached[start], start, end), end, share)
        return np.array([reached[time] for time in self.times])

    # The lattice

    def lattice_step(self, state, time, tau, share, arrive):
        """`share(cells, chances)` says how many cells take each of some exclusive chances, and
        `arrive(mean)` how many come from outside."""
        grid, now, rows = self.grid, self.variables(self.with_steady_fields(state, time), time), []
        after = {name: now[name] * grid.volume for name in self.populations}
        for name in self.populations:
            fates = self.fates(name, now)
            met = share(now[name] * grid.volume, [tau * rate for rate, _, _ in fates])
            for cells, (_, target, offspring) in zip(met, fates, strict=True):
                if self.goes_beside(name, offspring):
                    placed = share(cells, self.placements(name, now))
                    for direction, daughters in zip(grid.directions, placed, strict=True):
                        after[target] = after[target] + grid.moved(daughters, *direction)
                    cells = placed.sum(axis=0)
                after[name] = after[name] - cells
                after[target] = after[target] + offspring * cells
            after[name] = after[name] + arrive(tau * self.influx(name, now) * grid.volume)
        for name, cells in after.items():
            rates = [
                (self.drift(name, now, way) + self.diffusion_rate(name, now, way))
                * grid.beside(self.room(name, now), *way)
                for way in grid.directions
            ]
            jumps = share(cells, [tau * rate for rate in rates])
            for direction, leaving in zip(grid.directions, jumps, strict=True):
                cells = cells + grid.moved(leaving, *direction)
            rows.append(np.maximum(cells, 0) / grid.volume)  # against rounding
        for name, one in self.fields.items():
            # Uptake at a fixed rate goes on where the field has run out, and takes what arrives.
            change = 0 if one.get("steady") else tau * self.field_rate(name, now, least=1e-199)
            rows.append(np.maximum(now[name] + change, 0))  # uptake takes no more than is there
        return np.array(rows)

    def step_at(self, time):
        """The stated step, or a shorter one in a short interval between breakpoints."""
        step, bounds = self.study["time"]["step"], np.array([0, *self.breakpoints, self.times[-1]])
        brief = np.clip(self.times[-1] / (len(bounds) - 1), 4 * step, 100 * step)
        stretch = bounds[bounds > time].min() - bounds[bounds <= time].max()
        return step * min(1, stretch / brief) if self.breakpoints else step

    def _run_lattice(self, state, share, arrive):
        """A stop that is not a whole number of steps away is reached by a shorter one."""

        def advance(state, start, end):
            step = self.step_at(start)
            for time in np.arange(start, end - 1e-6 * step, step):
                tau = min(step, end - time)
                state = self.lattice_step(state, time * (1 + 1e-12), tau, share, arrive)
            return state

        return self._time_loop(state, advance, share)

    def mean_field(self):
        return self._run_lattice(self.start(), _mean_shares, lambda mean: mean)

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

        state = self.drawn_start(realisations, rng)
        return np.moveaxis(self._run_lattice(state, share, rng.poisson), 2, 0)

    # Continuous time

    def transitions(self, cells):
        """The rate of each event that can happen, and the whole cells after it.

        `cells` is (population, *space). Fields stay at their start, and nothing reads the time.
        """
        grid, count = self.grid, len(self.populations)
        state = np.concatenate([cells / grid.volume, self.start()[count:]])
        now, one = self.variables(state, 0), np.eye(cells.size).reshape(*cells.shape, *cells.shape)
        for h, name in enumerate(self.populations):
            # Each has its rates, a population, what it adds, and any way that one cell then goes.
            events = [(self.influx(name, now) * grid.volume, h, one[h], None)]
            for way in grid.directions:
                rate = self.drift(name, now, way) + self.diffusion_rate(name, now, way)
                rate = cells[h] * rate * grid.beside(self.room(name, now), *way)
                events.append((rate, h, 0 * one[h], way))
            for rate, target, offspring in self.fates(name, now):
                k, ways = self.names.index(target), [(1, None)]
                if self.goes_beside(name, offspring):
                    ways = zip(self.placements(name, now), grid.directions, strict=True)
                change = offspring * one[k] - one[h]
                events += [(cells[h] * rate * chance, k, change, way) for chance, way in ways]
            for rate, k, change, way in events:
                for site in map(tuple, np.argwhere(rate > 0)):
                    moved = grid.moved(one[k][site], *way) if way else 0
                    yield rate[site], cells + change[site] + moved

    def derivative(self, state, time, face):
        """`face(behind, here, ahead)` is a value on the face that a box has ahead of it."""
        grid = self.grid
        now = self.variables(self.with_steady_fields(np.maximum(state, 0), time), time)
        rates = {name: self.influx(name, now) for name in self.populations}
        for name in self.populations:
            density, room = now[name], self.room(name, now)
            for rate, target, offspring in self.fates(name, now):
                flow = rate * density
                if self.goes_beside(name, offspring) and face is koren:
                    flow = flow * np.minimum(room, 1)
                elif self.goes_beside(name, offspring):
                    placed = flow * np.array(self.placements(name, now))
                    for direction, daughters in zip(grid.directions, placed, strict=True):
                        rates[target] = rates[target] + grid.moved(daughters, *direction)
                    flow = placed.sum(axis=0)
                rates[name] = rates[name] - flow
                rates[target] = rates[target] + offspring * flow
            for axis, side in grid.directions:
                behind, ahead = (grid.beside(density, axis, way) for way in (-side, side))
                # Room is that of the next box, on the face that it has towards this one.
                facing = face(grid.beside(room, axis, side), room, grid.beside(room, axis, -side))
                carried = face(behind, density, ahead) * grid.beside(facing, axis, side)
                flux = self.drift(name, now, (axis, side)) * carried
                flux += (
                    self.diffusion_rate(name, now, (axis, side))
                    * density
                    * grid.beside(room, axis, side)
                )
                rates[name] = rates[name] + grid.moved(flux * grid.volume, axis, side) / grid.volume
        for name, one in self.fields.items():
            rates[name] = 0 * now[name] if one.get("steady") else self.field_rate(name, now)
        return np.array(list(rates.values()))

    def _integrate(self, face, stops, tolerance):
        sizes = np.array([np.full(self.grid.shape, row.max() or 1) for row in self.start()])

        def advance(state, start, end):
            def slope(time, flat):
                time = np.clip(time, start * (1 + 1e-12), end * (1 - 1e-12))
                return self.derivative(flat.reshape(sizes.shape), time, face).ravel()

            solution = solve_ivp(
                slope,
                (start, end),
                state.ravel(),
                rtol=tolerance,
                atol=1e-3 * tolerance * sizes.ravel(),
                max_step=(end - start) / 4,
            )
            assert solution.success, solution.message
            return np.maximum(solution.y[:, -1].reshape(sizes.shape), 0)

        return self._time_loop(self.start(), advance, _mean_shares, stops)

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


def _mean_shares(cells, chances):
    return cells * _possible(cells, chances)


def _possible(cells, chances):
    chances = np.where(cells > 0, chances, 0.0)
    if not (chances.sum(axis=0) <= 1 + 1e-9).all():
        raise StepTooLongError
    return chances
