"""Drive the particles' kernel as the lattice's is driven."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cellpop import _limits
from cellpop._analysis.ranges import ModelRanges
from cellpop._methods import PARTICLES
from cellpop._model.model import Event, Model, initial_values
from cellpop._solvers.common.outcomes import Stop
from cellpop._solvers.common.time_loop import Realisation
from cellpop._solvers.lattice.solver import LatticeLoop, LatticeSolver, as_densities, random_key
from cellpop._solvers.lattice.stepper import Stepper
from cellpop._solvers.lattice.workspace import LatticeWorkspace
from cellpop._solvers.particles.kernel import ADVANCE
from cellpop._solvers.particles.particle_set import ParticleSet

# The particles' stability limit is τ μ ρ Π′ = 4 χ² / 3 in any dimension, and they keep to half.
_STIFFNESS = 1.5
_OWN_NUMBERS = np.array([0x9FB21C651E98DF25, 0xC2B2AE3D27D4EB4F], np.uint64)
# It makes any model one that is solved as those with further terms are.
_NO_EVENT = Event((), (), ())


class ParticleSolver(LatticeSolver):
    def __init__(self, model: Model, threads: int = 1) -> None:
        self.given = model = model.without_lattice()
        super().__init__(replace(model, events=model.events or (_NO_EVENT,)))
        self.weight = ModelRanges(model).cells_per_particle
        cells = model.initial_cells()
        if model.pde.start == "exact":
            starts = [initial_values(one.initial, model.grid) for one in model.populations]
            cells = np.array(starts) * model.grid.volume
        self.expected = cells / self.weight

    def _check_step(self) -> None:
        """The study has checked it, for the lattice, whose limit is the lower."""

    @property
    def _neighbours(self) -> float:
        return _STIFFNESS / self.model.grid.spacing**2

    @property
    def _work(self) -> float:
        return self.model.grid.size * (1 + self.model.particles.per_site)

    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> Realisation:
        key = random_key(self.given, seed, index) + _OWN_NUMBERS
        lattice_loop = self._time_loop(key, progress, None)
        particle_set = ParticleSet(
            self.model.grid, self.layout, self.weight, lattice_loop.equations, key
        )
        for row, expected in enumerate(self.expected):
            particle_set.add(row, expected)
        lattice_loop.stepper = _Stepper(**vars(lattice_loop.stepper), particle_set=particle_set)
        loop = _ParticleLoop(**vars(lattice_loop), particle_set=particle_set)
        loop.call_kernel()
        return Realisation(as_densities(loop.run(), self.model), loop.details)


@dataclass(kw_only=True)
class _Stepper(Stepper):
    ON_JUMP = Stop.PARTICLE_TOO_FAST

    particle_set: ParticleSet

    def snapshot(self) -> Callable[[], None]:
        parts = super().snapshot(), self.particle_set.snapshot()

        def go_back() -> None:
            for part in parts:
                part()

        return go_back

    def advance(self, walk: LatticeWorkspace, tau: float, first: int, last: int) -> int:
        """Draws depend only on their numbers, so steps that ran out of room are taken again."""
        advance, go_back = ADVANCE[self.scheme.model.kernel(PARTICLES)], self.snapshot()
        while True:
            walk.alarms[:] = False
            swarm = self.particle_set.swarm
            arguments = self.team, self.equations, walk, swarm, self.steady.data, tau, first, last
            reached: int = advance(*arguments)
            if not swarm.full[0]:
                return reached
            needed = 2 * swarm.positions.shape[2]
            if swarm.counts.sum() > _limits.PARTICLES:
                self.particle_set.refuse(self.time + (reached - first) * tau)
            go_back()
            self.particle_set.make_room(needed)


@dataclass(kw_only=True)
class _ParticleLoop(LatticeLoop):
    particle_set: ParticleSet

    def thin(self, state: np.ndarray, row: int, chances: np.ndarray) -> None:
        self.particle_set.thin(row, chances)

    def replace(self, state: np.ndarray, row: int, density: np.ndarray) -> None:
        """Particles stay where they are, as far as the new density has room for them."""
        old, new = state[row], density / self.unit
        self.particle_set.thin(row, np.minimum(new, old) / np.where(old > 0, old, 1))
        self.particle_set.add(row, np.maximum(new - old, 0) / self.particle_set.swarm.weight)

    def _happen(self, number: int, time: float) -> None:
        super()._happen(number, time)
        self.call_kernel()

    def detail(self) -> np.ndarray | None:
        return self.particle_set.places() if self.model.particles.positions else None
