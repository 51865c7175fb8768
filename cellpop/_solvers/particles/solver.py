"""The particle solver, which reuses the lattice's set-up, stepper and time loop."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cellpop import _limits
from cellpop._analysis.ranges import ModelRanges
from cellpop._methods import PARTICLES
from cellpop._model.model import Model
from cellpop._model.start import initial_values
from cellpop._solvers.common.outcomes import Stop
from cellpop._solvers.common.time_loop import Realisation
from cellpop._solvers.lattice.solver import (
    LatticeLoop,
    LatticeSolver,
    as_densities,
    random_key,
    with_general_tables,
)
from cellpop._solvers.lattice.stepper import Stepper
from cellpop._solvers.lattice.workspace import LatticeWorkspace
from cellpop._solvers.particles.kernel import ADVANCE
from cellpop._solvers.particles.particle_set import ParticleSet

# The particles' stability limit is τ μ ρ Π′ = 4 χ² / 3 in any dimension, and they keep to half.
_STIFFNESS = 1.5
_PARTICLE_KEY_OFFSET = np.array([0x9FB21C651E98DF25, 0xC2B2AE3D27D4EB4F], np.uint64)


class ParticleSolver(LatticeSolver):
    """The single-threaded off-lattice solver, whose particles each stand for `weight` cells."""

    def __init__(self, model: Model, threads: int = 1) -> None:
        self.given = model = model.without_lattice()
        super().__init__(with_general_tables(model))
        self.weight = ModelRanges(model).cells_per_particle
        cells = model.initial_cells()
        if model.pde.start == "exact":
            starts = [
                initial_values(population.initial, model.grid) for population in model.populations
            ]
            cells = np.array(starts) * model.grid.volume
        self.expected = cells / self.weight

    def _check_step(self) -> None:
        """Do nothing: the study has checked the step against the lattice's stricter limit."""

    @property
    def _diffusion_stiffness(self) -> float:
        return _STIFFNESS / self.model.grid.spacing**2

    @property
    def _work_per_step(self) -> float:
        return self.model.grid.size * (1 + self.model.particles.per_site)

    def realise(
        self, seed: int, index: int, progress: Callable[[float], None] | None
    ) -> Realisation:
        """Run realisation `index` of this seed, and return its densities, fields and positions.

        The positions are included only if the model asks for them.
        """
        key = random_key(self.given, seed, index) + _PARTICLE_KEY_OFFSET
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
    """The lattice's stepper, with the particle kernel and snapshots that include the particles."""

    ON_JUMP = Stop.PARTICLE_TOO_FAST

    particle_set: ParticleSet

    def snapshot(self) -> Callable[[], None]:
        """Copy the state and the particles, and return a function that restores both."""
        parts = super().snapshot(), self.particle_set.snapshot()

        def restore() -> None:
            for part in parts:
                part()

        return restore

    def advance(self, workspace: LatticeWorkspace, tau: float, first: int, last: int) -> int:
        """Call the particle kernel for steps `first` up to `last`, and return the next number.

        If the arrays fill up, they are enlarged and the steps repeated, with the same random
        numbers.
        """
        advance, restore = ADVANCE[self.scheme.model.kernel(PARTICLES)], self.snapshot()
        while True:
            workspace.alarms[:] = False
            particles = self.particle_set.workspace
            arguments = (
                self.team,
                self.equations,
                workspace,
                particles,
                self.steady.data,
                tau,
                first,
                last,
            )
            reached: int = advance(*arguments)
            if not particles.full[0]:
                return reached
            needed = 2 * particles.positions.shape[2]
            if particles.counts.sum() > _limits.PARTICLES:
                self.particle_set.refuse(self.time + (reached - first) * tau)
            restore()
            self.particle_set.make_room(needed)


@dataclass(kw_only=True)
class _ParticleLoop(LatticeLoop):
    """The time loop of the particles, whose events remove and add particles."""

    particle_set: ParticleSet

    def thin(self, state: np.ndarray, row: int, chances: np.ndarray) -> None:
        """Keep each particle of a population with the probability at its nearest site.

        `state` is not changed; the counts follow when the kernel next deposits the particles.
        """
        self.particle_set.thin(row, chances)

    def replace(self, state: np.ndarray, row: int, density: np.ndarray) -> None:
        """Bring a population to `density`, removing or adding particles on each site as needed.

        `state` gives the present counts, and is not changed.
        """
        old, new = state[row], density / self.unit
        self.particle_set.thin(row, np.minimum(new, old) / np.where(old > 0, old, 1))
        self.particle_set.add(row, np.maximum(new - old, 0) / self.particle_set.workspace.weight)

    def _apply_event(self, number: int, time: float) -> None:
        super()._apply_event(number, time)
        self.call_kernel()

    def detail(self) -> np.ndarray | None:
        """Return the particles' positions if the model asks to save them, or else None."""
        return self.particle_set.places() if self.model.particles.positions else None
