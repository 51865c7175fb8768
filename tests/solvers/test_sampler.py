"""The sampler against the exact binomial law."""

import numba
import numpy as np
import pytest
from scipy import stats

from cellpop._solvers.lattice.binomial import SLOT, draw, enqueue, result
from cellpop._solvers.lattice.random import uniforms
from cellpop._solvers.lattice.rejection import log_odds, log_odds_bounds
from cellpop._vector.simd import LANES, absolute, floor, load, store

KEY = np.random.SeedSequence(1).generate_state(2, np.uint64)
REGIMES = [
    *[
        (1, 1e-4),
        (2, 0.01),
        (5000, 1e-7),
        (5000, 4e-4),
        (2500, 0.015),
        (10**12, 3e-12),
    ],  # inversion
    *[(1, 0.3), (7, 0.5), (79, 0.5), (300, 0.02), (40, 0.97), (3, 0.999)],  # with a large p
    *[
        (80, 0.5),
        (100, 0.58),
        (4001, 0.01),
        (10**6, 0.3),
        (10**9, 5e-8),
        (10**14, 0.9),
    ],  # rejection
]


@numba.njit
def sample(n, p, key):
    out, queue, spare = np.zeros(n.size), np.zeros(64 * SLOT), np.zeros(64, np.int64)
    for start in range(0, n.size, 64 * LANES):
        places, queued = np.zeros(64, np.int64), 0
        for at in range(start, min(n.size, start + 64 * LANES), LANES):
            places[queued] = at
            queued += enqueue(queue, queued, load(n, at), load(p, at), uniforms(key, at))
        draw(queue, queued, spare)
        for slot in range(queued):
            store(out, places[slot], result(queue, slot))
    return out


def agreement(draws, n, p):
    """The p-value of chi-squared, on bins that reach far into both tails."""
    law, tails = stats.binom(n, p), np.geomspace(30 / len(draws), 0.5, 25)
    edges = np.unique(np.concatenate([[0], law.ppf(tails), law.isf(tails)]))
    edges = edges[(law.sf(edges) * len(draws) > 10) & (law.cdf(edges) * len(draws) > 10)]
    expected = np.diff(np.concatenate([[0], law.cdf(edges), [1]])) * len(draws)
    return stats.chisquare(
        np.bincount(np.searchsorted(edges, draws), minlength=len(expected)), expected
    ).pvalue


@pytest.mark.parametrize(("n", "p"), REGIMES)
def test_each_regime(n, p):
    draws = sample(np.full(2**21, float(n)), np.full(2**21, p), KEY)
    assert 0 <= draws.min() <= draws.max() <= n
    assert (draws == np.floor(draws)).all()
    assert agreement(draws, n, p) > 1e-4


@pytest.mark.parametrize("regimes", [REGIMES[:6], REGIMES], ids=["small", "all"])
def test_a_lane_is_not_disturbed_by_its_neighbours(regimes):
    which = np.random.default_rng(0).integers(len(regimes), size=2**23)
    n, p = np.array(regimes).T
    draws = sample(n[which], p[which], KEY)
    assert min(agreement(draws[which == i], *regime) for i, regime in enumerate(regimes)) > 1e-4


@pytest.mark.parametrize(("n", "p"), [(1, 0.54), (1, 0.9), (2, 0.6), (1, 0.4), (3, 0.01)])
def test_a_draw_alone_in_its_block(n, p):
    counts = np.zeros(2**20)
    counts[::LANES] = n
    assert agreement(sample(counts, np.full(2**20, p), KEY)[::LANES], n, p) > 1e-4


def test_certain_outcomes():
    n, p = np.resize([0, 0, 9, 9, 1e9, 1e9], 96), np.resize([0.0, 1.0], 96)
    assert (sample(n, p, KEY) == n * p).all()


@numba.njit
def acceptance(n, p, k):
    out = np.zeros((3, n.size))
    for at in range(0, n.size, LANES):
        count, chance = load(n, at), load(p, at)
        mode = floor((count + 1.0) * chance)
        guess, margin = log_odds_bounds(
            absolute(load(k, at) - mode), 1.0 / (count * chance * (1.0 - chance))
        )
        store(out[0], at, log_odds(count, chance, load(k, at), mode))
        store(out[1], at, guess)
        store(out[2], at, margin)
    return out


def test_the_acceptance_test_is_exact_and_its_shortcut_is_a_true_bound():
    rng = np.random.default_rng(0)
    p, mean = (
        0.5 * 10 ** -rng.exponential(1, 2**17).clip(0, 6),
        40 * 10 ** rng.exponential(1, 2**17).clip(0, 5),
    )
    n = np.ceil(mean / p)
    k = np.round(mean + 3 * np.sqrt(mean) * rng.normal(size=n.size)).clip(0, n)
    exact, guess, margin = acceptance(n, p, k)
    expected = np.log(stats.binom.pmf(k, n, p) / stats.binom.pmf(np.floor((n + 1) * p), n, p))
    np.testing.assert_allclose(exact, expected, atol=1e-8)
    assert (np.abs(expected - guess) <= margin + 1e-10).all()


def test_uniforms_are_uniform_and_uncorrelated_across_counters_and_keys():
    @numba.njit
    def stream(key):
        out = np.empty(2**20)
        for at in range(0, out.size, LANES):
            store(out, at, uniforms(key, at))
        return out

    u, other = stream(KEY), stream(KEY + np.uint64([0, 1]))
    assert stats.kstest(u, "uniform").pvalue > 1e-3
    for partner in (other, *(np.roll(u, lag) for lag in (1, 2, 16, 1040))):
        assert stats.chisquare(np.histogram2d(u, partner, 32)[0].ravel()).pvalue > 1e-3
