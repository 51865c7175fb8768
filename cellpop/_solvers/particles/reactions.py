"""Division, death, switching and influx of particles, at rates interpolated from the sites."""

import numpy as np

from cellpop._simd.elementary import exp
from cellpop._simd.jit import helper, inline
from cellpop._simd.load_store import load, store
from cellpop._simd.vector import LANES, Lanes, absolute, any_of, max_of, maximum, splat, sqrt, where
from cellpop._solvers.common.discretisation import MOBILITY, ROOM, SIGNED, Equations
from cellpop._solvers.lattice.workspace import GROWTH, LatticeWorkspace
from cellpop._solvers.particles.spline import coefficient, locate, sample
from cellpop._solvers.particles.workspace import CHANCE, SLOPE, VELOCITY, ParticleWorkspace, inside
from cellpop._solvers.sampling.multinomial import ONE
from cellpop._solvers.sampling.splitmix import substream_uniforms, uniforms

_MAX_POISSON_MEAN = 30.0  # a Poisson draw is a sum of draws with at most this mean


@inline
def counter(h: int, purpose: int, at: int) -> int:
    """Return the random-number counter for population `h`, a `purpose` and the block at `at`.

    The purpose is 0 for a fate, 1 for an arrival, and 2 + axis for a move.
    """
    return (8 * h + purpose) << 32 | at


@helper
def sample_fates(e: Equations, w: LatticeWorkspace, s: ParticleWorkspace, tau: float) -> None:
    """Apply one step's fates and influx to every population's particles, in place.

    A particle has at most one fate, and one that is created in this step has none.
    """
    fates, first = e.general[0].fates, 0
    for h in range(len(s.counts)):
        s.before[h] = s.counts[h]
    for h in range(len(s.counts)):
        last = first
        while last < len(fates) and fates[last, 0] == h:
            last += 1
        if last > first:
            _draw_fates(e, w, s, h, fates[first:last], tau)
        if e.general[0].influx[h]:
            _draw_influx(e, w, s, h, tau)
        first = last


@inline
def _draw_fates(
    e: Equations, w: LatticeWorkspace, s: ParticleWorkspace, h: int, fates: np.ndarray, tau: float
) -> None:
    """Draw and apply the `fates`, rows of `GeneralTerms.fates`, of population `h`'s particles.

    A total chance above 1 sets the GROWTH alarm. No particle's chance exceeds the highest of any
    site, so most blocks need no rates. Blocks go from the last to the first, so a particle that
    fills a gap has had its turn.
    """
    highest = splat(0.0)
    for at in e.blocks:
        total = splat(0.0)
        for k in range(len(fates)):
            total += absolute(load(w.laws[fates[k, 1]], at))
        highest = maximum(where(load(e.inside, at) > 0.0, total, 0.0), highest)
    most = tau * max_of(highest)
    for at in range((s.before[h] - 1) // LANES * LANES, -1, -LANES):
        numbers = uniforms(s.key, counter(h, 0, at))
        if not any_of(numbers < most):
            continue
        store(s.scratch, CHANCE * LANES, numbers)
        locate(e, s, h, at)
        total = splat(0.0)
        for k in range(len(fates)):
            chance = tau * sample(e.strides, s.nearest, s.scratch, w.laws, fates[k, 1])
            total += absolute(chance) if fates[k, 3] == SIGNED else maximum(chance, 0.0)
            # A net rate that is negative keeps its sign here.
            store(s.limits, k * LANES, where(chance < 0.0, 0.0 - total, total))
        store(s.scratch, VELOCITY * LANES, _separation(e, w, s, h, total / tau))
        for lane in range(min(LANES, s.before[h] - at) - 1, -1, -1):
            w.alarms[GROWTH] |= not abs(s.limits[len(fates) - 1, lane]) <= ONE
            for k in range(len(fates)):
                if s.scratch[CHANCE, lane] < abs(s.limits[k, lane]):
                    signed = 2 * (s.limits[k, lane] > 0)
                    offspring = signed if fates[k, 3] == SIGNED else fates[k, 3]
                    _replace(s, h, at + lane, fates[k, 2], offspring, lane)
                    break


@inline
def _separation(
    e: Equations, w: LatticeWorkspace, s: ParticleWorkspace, h: int, rate: Lanes
) -> Lanes:
    """Return the distance, at most one spacing, at which to place two daughters from each other.

    The pressure moves particles on one spot alike, so lineages would clump. Setting them apart acts
    as diffusion, so it is by at most half as far as the pressure spreads cells in a lifetime, 1 /
    `rate`.
    """
    faces = e.general[0].faces
    spread = e.mobility[h] * sample(e.strides, s.nearest, s.scratch, w.laws, np.int64(0))
    spread *= coefficient(e, w, s, faces[h, MOBILITY]) * coefficient(e, w, s, faces[h, ROOM])
    return where(spread < 4.0 * rate, sqrt(maximum(spread, 0.0) / (4.0 * rate)), 1.0)


@inline
def _add(s: ParticleWorkspace, h: int) -> int:
    """Append a particle to population `h` and return its index; with no room, set `s.full`.

    The caller sets its position. With no room, the index is that of the last existing particle.
    """
    s.full[0] |= s.counts[h] == s.positions.shape[2]
    s.counts[h] += not s.full[0]
    return max(0, int(s.counts[h]) - 1)


@helper
def _replace(
    s: ParticleWorkspace, h: int, particle: int, target: int, offspring: int, lane: int
) -> None:
    """Replace a particle of population `h` by `offspring` particles of population `target`.

    Two daughters are placed either side of it, in a random direction. The random seed and their
    separation are in column `lane` of the scratch's CHANCE and VELOCITY rows. The population's last
    particle then moves into the vacated index.
    """
    seed, apart = s.scratch[CHANCE, lane], s.scratch[VELOCITY, lane]
    axes, square, tries = s.positions.shape[1], 0.0, 1
    while not 1e-6 < square <= 1:
        square = 0.0
        for axis in range(axes):
            along = 2 * max_of(substream_uniforms(splat(seed), tries + axis)) - 1
            s.scratch[SLOPE + axis, 0], square = along, square + along * along
        tries += axes
    for daughter in range(offspring):
        new, reach = _add(s, target), apart * (offspring - 1) * (daughter - 0.5) / np.sqrt(square)
        for axis in range(axes):
            x = s.positions[h, axis, particle] + reach * s.scratch[SLOPE + axis, 0]
            s.positions[target, axis, new] = max_of(inside(s, axis, splat(x)))
    s.counts[h] -= 1
    for axis in range(axes):
        s.positions[h, axis, particle] = s.positions[h, axis, s.counts[h]]


@inline
def _draw_influx(
    e: Equations, w: LatticeWorkspace, s: ParticleWorkspace, h: int, tau: float
) -> None:
    """Add a Poisson number of particles to population `h` on each site, for one step's influx."""
    rates, scale = w.laws[e.general[0].influx[h]], tau / (w.density_per_cell * s.weight)
    for at in e.blocks:
        means = where(load(e.inside, at) > 0.0, scale * load(rates, at), 0.0)
        numbers = uniforms(s.key, counter(h, 1, at))
        # The chance of none is at least 1 less the mean.
        if any_of(numbers > 1.0 - means):
            store(s.scratch, CHANCE * LANES, numbers)
            store(s.scratch, VELOCITY * LANES, means)
            for lane in range(LANES):
                _add_on_site(e, s, h, at + lane, s.scratch[VELOCITY, lane], s.scratch[CHANCE, lane])


@helper
def _add_on_site(
    e: Equations, s: ParticleWorkspace, h: int, site: int, mean: float, seed: float
) -> None:
    """Add a Poisson number of particles with this `mean`, uniformly in the box of one site.

    They join population `h`. `site` is an offset in a padded row, and `seed` is a uniform number in
    (0, 1) that determines all the draws.
    """
    number, draws = seed, 0
    while mean > 0 and not s.full[0]:
        part, arrived = min(mean, _MAX_POISSON_MEAN), 0
        term = max_of(exp(splat(-part)))
        while number > term > 0 and not s.full[0]:
            arrived += 1
            number, term = number - term, term * part / arrived
            new, rest = _add(s, h), site - s.first
            for axis, stride in enumerate(e.strides):
                draws += 1
                within = max_of(substream_uniforms(splat(seed), draws)) - 0.5
                s.positions[h, axis, new], rest = rest // stride + within, rest % stride
        draws += 1
        mean, number = mean - part, max_of(substream_uniforms(splat(seed), draws))
