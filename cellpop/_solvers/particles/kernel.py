"""The particle kernel: time steps of the off-lattice model.

In a step τ, with the formulas evaluated on the sites at its start, each particle
  1. has at most one fate (`reactions.py`);
  2. moves by τ v, and along each axis by a uniform random amount of variance 2 τ D ψ, where
     v = ψ (−μ ∇p + Σ s ∇c + ∇D) + 2 D ∇ψ and ψ is the room.
The terms in ∇D and ∇ψ make the limit that of the lattice. Fields take the lattice's Euler step.
"""

import numpy as np

from cellpop._simd.jit import Entries, helper, inline
from cellpop._simd.load_store import load, store
from cellpop._simd.vector import LANES, Lanes, absolute, any_of, fma, maximum, splat, sqrt, where
from cellpop._solvers.common.discretisation import DIFFUSION, MOBILITY, ROOM, TAXIS, Equations
from cellpop._solvers.common.fluxes import add_wall_flux
from cellpop._solvers.common.general_terms import set_clock
from cellpop._solvers.lattice.field_step import add_field_diffusion, step_fields
from cellpop._solvers.lattice.reactions import read_laws
from cellpop._solvers.lattice.steady_update import solve_if_requested, update_steady_fields
from cellpop._solvers.lattice.workspace import ALARMS, JUMP, LatticeWorkspace
from cellpop._solvers.particles.reactions import counter, sample_fates
from cellpop._solvers.particles.spline import coefficient, deposit, locate, mirror, sample
from cellpop._solvers.particles.workspace import SLOPE, VELOCITY, ParticleWorkspace, inside
from cellpop._solvers.sampling.splitmix import key_of_step, uniforms
from cellpop._solvers.steady.newton import SteadyWorkspace

_FURTHEST = 2.0  # spacings that drift may take a particle in one step


def _advance(
    team: np.ndarray,
    e: Equations,
    w: LatticeWorkspace,
    s: ParticleWorkspace,
    steady: tuple[SteadyWorkspace, ...],
    tau: float,
    first: int,
    last: int,
) -> int:
    """Take the steps numbered from `first` up to but excluding `last`, on one thread.

    Return the number of the next step, which is early after an alarm or if the particle arrays are
    full.
    """
    thread = np.int64(0)
    deposit(e, s, w.state)
    solve_if_requested(steady, steady, w)
    for step in range(first, last):
        time = w.origin + (step - w.first_step) * tau
        update_steady_fields(steady, steady, team, thread, e, w, time)
        set_clock(e.general, e, thread, time)
        if not read_laws(e, w, thread, tau, step, e.blocks):
            return step + 1
        mirror(s, w.laws)
        mirror(s, w.state[len(s.counts) :])
        key_of_step(w.key, step, s.key)
        sample_fates(e, w, s, tau)
        for h in range(len(s.counts)):
            _move(e, w, s, h, tau)
        add_wall_flux(e, w.state, w.laws[1:])
        add_field_diffusion(e, w, e.blocks)
        step_fields(e, w, tau, e.blocks)
        deposit(e, s, w.state)
        for alarm in range(ALARMS):
            if w.alarms[alarm] or s.full[0]:
                return step + 1
    return last


ADVANCE = Entries(_advance)  # by `Model.kernel`


@inline
def _update_velocity(s: ParticleWorkspace, kept: Lanes, pull: Lanes) -> None:
    """Set the scratch's velocity to `kept` times itself plus `pull` times the last gradient.

    That gradient is the one that the latest call of `sample` left in the SLOPE rows.
    """
    for axis in range(len(s.sites)):
        index, slope = (VELOCITY + axis) * LANES, load(s.scratch, (SLOPE + axis) * LANES)
        store(s.scratch, index, fma(pull, slope, kept * load(s.scratch, index)))


@inline
def _velocity(e: Equations, w: LatticeWorkspace, s: ParticleWorkspace, h: int) -> Lanes:
    """Put population `h`'s drift velocity into the VELOCITY rows of the scratch; return D ψ / χ².

    Both are for the particles of the latest call of `locate`. The velocity is in spacings χ per
    unit time, and ψ is the room, or volume-filling factor.
    """
    faces, one = e.general[0].faces, splat(1.0)
    for axis in range(len(s.sites)):
        store(s.scratch, (VELOCITY + axis) * LANES, 0.0)
    if e.mobility[h]:
        pull = -e.mobility[h] * coefficient(e, w, s, faces[h, MOBILITY])
        sample(e.strides, s.nearest, s.scratch, w.laws, np.int64(0))
        _update_velocity(s, one, pull)
    for field in range(e.taxis.shape[1]):
        if e.taxis[h, field]:
            pull = e.taxis[h, field] * coefficient(e, w, s, faces[h, TAXIS + field])
            sample(e.strides, s.nearest, s.scratch, w.state, len(s.counts) + field)
            _update_velocity(s, one, pull)
    spread = e.diffusion[h] * maximum(0.0, coefficient(e, w, s, faces[h, DIFFUSION]))
    if faces[h, DIFFUSION]:
        _update_velocity(s, one, splat(e.diffusion[h]))
    if faces[h, ROOM]:
        room = maximum(0.0, coefficient(e, w, s, faces[h, ROOM]))
        _update_velocity(s, room, where(room > 0.0, 2.0 * spread, 0.0))
        spread *= room
    return spread


@helper
def _move(e: Equations, w: LatticeWorkspace, s: ParticleWorkspace, h: int, tau: float) -> None:
    """Move every particle of population `h` by one step of drift and diffusion.

    Set the JUMP alarm if drift takes one more than two spacings.
    """
    moves, (_, axes, capacity) = bool(e.mobility[h] or e.diffusion[h]), s.positions.shape
    for field in range(e.taxis.shape[1]):
        moves |= e.taxis[h, field] != 0
    for at in range(0, s.counts[h] * moves, LANES):
        locate(e, s, h, at)
        spread, furthest = _velocity(e, w, s, h), splat(0.0)
        for axis in range(axes * bool(e.diffusion[h])):
            number = uniforms(s.key, counter(h, 2 + axis, at)) - 0.5
            i = (h * axes + axis) * capacity + at
            store(s.positions, i, fma(sqrt(24 * tau * spread), number, load(s.positions, i)))
        for axis in range(axes):
            i, shift = (
                (h * axes + axis) * capacity + at,
                tau * load(s.scratch, (VELOCITY + axis) * LANES),
            )
            furthest = maximum(furthest, where(absolute(shift) < np.inf, absolute(shift), np.inf))
            store(s.positions, i, inside(s, axis, load(s.positions, i) + shift))
        if any_of(furthest > _FURTHEST):
            store(s.scratch, SLOPE * LANES, furthest)
            for lane in range(min(LANES, s.counts[h] - at)):
                w.alarms[JUMP] |= s.scratch[SLOPE, lane] > _FURTHEST
