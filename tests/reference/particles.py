"""The particles of docs/explanation/particles.md in plain NumPy, for many realisations at once.

A population is an array of (particle, 1 + axis): its realisation, then its place in spacings.
"""

from itertools import product

import numpy as np

from reference.model import Model, StepTooLongError

_FILLING = {1: [], 2: [0.6180339887498949], 3: [0.7548776662466927, 0.5698402909980532]}


class Particles(Model):
    def __init__(self, study, weight):
        super().__init__(study)
        self.unit, self.sites = weight / self.grid.volume, np.array(self.grid.shape)
        self.wraps = np.isin(list(self.grid.axes), study["domain"].get("periodic", []))

    def run(self, realisations, rng):
        """(realisation, time, row, *space)"""
        self.rng, state = rng, np.stack([self.start()] * realisations, axis=1)
        self.positions = {name: self.placed(state[i]) for i, name in enumerate(self.populations)}
        return np.moveaxis(self._run_lattice(self.deposited(state), None, None), 2, 0)

    def placed(self, density):
        """Rounded cumulatively, and spread evenly in each box."""
        expected = density.reshape(len(density), -1) / self.unit
        ends = np.floor(np.cumsum(expected, axis=1) + self.rng.random((len(density), 1)))
        counts = np.diff(ends, prepend=0).astype(int).ravel()
        box = np.repeat(np.arange(counts.size), counts)
        rank = np.arange(len(box)) - (np.cumsum(counts) - counts)[box]
        within = [0 * rank + 0.5, (rank + 0.5) / counts[box]]
        for step in _FILLING[len(self.sites)]:
            within.append((rank * step + self.rng.random(counts.size)[box]) % 1)
        return (np.array(np.unravel_index(box, density.shape)) + within - 0.5).T

    def _stencil(self, particles):
        """Each nearby site, with the spline's weight there and the gradient of that."""
        nearest = np.minimum(np.floor(particles[:, 1:] + 0.5), self.sites - 1)
        u = (particles[:, 1:] - nearest).T
        weights = np.array([(0.5 - u) ** 2 / 2, 0.75 - u**2, (0.5 + u) ** 2 / 2])
        slopes, axes = np.array([u - 0.5, -2 * u, u + 0.5]), range(len(u))
        for sides in product(range(3), repeat=len(u)):
            site = nearest + sides - 1
            site = np.where(self.wraps, site % self.sites, site.clip(0, self.sites - 1))
            own = weights[sides, axes]
            gradient = [slopes[sides[a], a] * np.delete(own, a, 0).prod(axis=0) for a in axes]
            index = (particles[:, 0].astype(int), *site.T.astype(int))
            yield index, own.prod(axis=0), np.array(gradient) / self.grid.spacing

    def deposited(self, state):
        state = state.copy()
        for row, particles in enumerate(self.positions.values()):
            state[row] = 0
            for index, weight, _ in self._stencil(particles):
                np.add.at(state[row], index, self.unit * weight)
        return state

    def read(self, values, particles):
        """The value and the gradient at each particle."""
        terms = [(values[i] * w, values[i] * slope) for i, w, slope in self._stencil(particles)]
        return map(sum, zip(*terms, strict=True))

    def shifted(self, particles, by):
        x, sites = particles[:, 1:] + 0.5 + by, self.sites
        x = np.where(self.wraps, x % sites, sites - np.abs(sites - np.abs(x)))
        return np.column_stack([particles[:, 0], x - 0.5])

    def lattice_step(self, state, time, tau, share, arrive):
        state = self.with_steady_fields(state, time)
        now, after = self.variables(state.copy(), time), {name: [] for name in self.positions}
        for name, particles in self.positions.items():
            number, left = self.rng.random(len(particles)), np.ones(len(particles), bool)
            fates = self._rates(name, now, particles)
            apart = self._separation(name, now, particles, sum(fate[0] for fate in fates))
            for rate, target, offspring in fates:
                number = number - tau * rate
                meets, left = left & (number < 0), left & (number >= 0)
                met = particles[meets]
                way = self.rng.normal(size=(len(met), len(self.sites)))
                way *= apart[meets, None] / (2 * np.linalg.norm(way, axis=1, keepdims=True))
                signs = {0: [], 1: [0], 2: [-1, 1]}[offspring]
                after[target] += [self.shifted(met, sign * way) for sign in signs]
            if (number < -1).any():
                raise StepTooLongError
            counts = self.rng.poisson(tau * self.influx(name, now) / self.unit)
            new = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0)
            within = self.rng.uniform(-0.5, 0.5, new[:, 1:].shape)
            after[name] += [particles[left], self.shifted(new, within)]
        self.positions = {
            k: self._moved(k, np.vstack(parts), now, tau) for k, parts in after.items()
        }
        for name, one in self.fields.items():
            change = 0 if one.get("steady") else tau * self.field_rate(name, now, least=1e-199)
            state[self.names.index(name)] = np.maximum(now[name] + change, 0)
        return self.deposited(state)

    def _separation(self, name, now, particles, rate):
        mobility = self.on_sites(self.populations[name].get("mobility", 0), now)
        factors = (mobility, self.on_sites("p", now), self.room(name, now))
        spread = np.prod([next(self.read(one, particles)) for one in factors], axis=0).clip(0)
        return np.minimum(1, np.sqrt(spread / np.maximum(rate, 1e-100)) / 2 / self.grid.spacing)

    def _rates(self, name, now, particles):
        """A net rate is split into births and deaths only at the particle."""
        fates = [(next(self.read(r, particles)), *rest) for r, *rest in self.fates(name, now)]
        if "growth" in self.populations[name]:
            net = fates[0][0] - fates[1][0]
            fates[:2] = [(np.maximum(net, 0), name, 2), (np.maximum(-net, 0), name, 0)]
        return fates

    def _moved(self, name, particles, now, tau):
        one = self.populations[name]

        def at(formula):
            return self.read(self.on_sites(formula, now), particles)

        (room, room_slope), (spread, spread_slope) = (
            self.read(self.room(name, now), particles),
            at(one.get("diffusion", 0)),
        )
        pull = spread_slope - next(at(one.get("mobility", 0))) * list(at("p"))[1]
        for field, sensitivity in one.get("taxis", {}).items():
            pull = pull + next(at(sensitivity)) * list(at(field))[1]
        noise = self.rng.uniform(-1, 1, pull.shape) * np.sqrt(6 * tau * spread * room)
        shift = tau * (room * pull + 2 * spread * room_slope) + noise
        return self.shifted(particles, shift.T / self.grid.spacing)

    def _thinned(self, name, chances):
        own = self.positions[name]
        nearest = np.minimum(np.floor(own + 0.5), np.array(chances.shape) - 1).astype(int)
        return own[self.rng.random(len(own)) < chances[tuple(nearest.T)]]

    def after_events(self, state, time, share):
        for event in (event for at, event in self.events if at == time):
            state = self.with_steady_fields(state, time)
            now = self.variables(state.copy(), time)
            for name, law in event.get("survival", {}).items():
                self.positions[name] = self._thinned(name, self.on_sites(law, now))
            for name, law in event.get("set", {}).items():
                state[self.names.index(name)] = new = self.on_sites(law, now)
                if name in self.populations:
                    kept = self._thinned(name, new / np.maximum(now[name], 1e-300))
                    added = self.placed(np.maximum(new - now[name], 0))
                    self.positions[name] = np.vstack([kept, added])
            state = self.deposited(state)
        return self.with_steady_fields(state, time * (1 + 1e-12))
