"""The sampler against the exact binomial and multinomial laws."""

import itertools

import numba
import numpy as np
import pytest
from scipy import special, stats

from cellpop._simd.load_store import load, store
from cellpop._simd.vector import LANES, absolute, floor
from cellpop._solvers.sampling.binomial_btrs import log_odds, log_odds_bounds
from cellpop._solvers.sampling.multinomial import multinomial, put_cells, put_chance, taken
from cellpop._solvers.sampling.splitmix import (
    random_bits,
    substream_bits,
    uniforms,
    uniforms_from_bits,
)
from cellpop._solvers.sampling.workspace import QUEUED, queue_of, queues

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


@numba.njit(_nrt=False, error_model="numpy")
def _share(all_queues, all_blocks, n, chances, key, out):
    q, valid = queue_of(all_queues, 0), True
    for first in range(0, len(all_blocks), QUEUED):
        blocks = all_blocks[first : first + QUEUED]
        for slot, at in enumerate(blocks):
            put_cells(q, slot, load(n, at))
            for k in range(len(chances)):
                put_chance(q, slot, k, load(chances[k], at))
        shared = multinomial(q, blocks, len(chances), key, np.int64(0))
        valid &= shared.valid
        for slot, at in enumerate(blocks):
            for k in range(len(chances)):
                store(out[k], at, taken(q, shared, slot, k, len(chances)))
    return valid


def share(n, chances, key=KEY):
    """(outcome, site), or None if the chances are refused."""
    n, chances = np.array(n, float), np.array(chances, float, order="C")
    out, blocks = np.zeros(chances.shape), np.arange(0, len(n), LANES)
    return out if _share(queues(1, len(chances)), blocks, n, chances, key, out) else None


def sample(n, p, key):
    return share(n, [p], key)[0]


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


@pytest.mark.parametrize("most", [2.0**-6, 0.49])
def test_single_precision_gives_the_exact_inverse_of_uniforms_next_to_a_threshold(most):
    """One lane of each block gets a chance that puts a sum of terms just beside its uniform."""
    rng, size = np.random.default_rng(3), 2**16
    u = shared_stream(KEY)[::LANES]
    mean = 10 ** rng.uniform(-2, np.log10(38), size)
    n = np.ceil(mean / most * 10 ** rng.exponential(1.5 if most < 0.1 else 0.3, size).clip(0, 7))
    k = np.minimum(stats.binom.ppf(u, n, mean / n), n - 1)
    offset = rng.choice([-1, 1], size) * 10 ** rng.uniform(-9, -3, size)
    p = special.betainccinv(k + 1, n - k, np.clip(u + offset, 1e-12, 1 - 1e-12))
    p = np.where((p < 0.5) & (n * p < 39), p, mean / n)
    # SciPy's own sums are 1e-8 off at the largest n.
    ratios = np.maximum(n - np.arange(120)[:, None], 0) / np.arange(1, 121)[:, None] * p / (1 - p)
    gaps = np.cumprod([np.exp(n * np.log1p(-p)), *ratios], axis=0).cumsum(axis=0) - u
    nearest = np.abs(gaps).min(axis=0)
    assert np.mean(nearest < 1e-6) > 0.3
    counts, chances = np.zeros((2, size * LANES))
    counts[::LANES], chances[::LANES] = n, p
    draws, clear = sample(counts, chances, KEY)[::LANES], nearest > 1e-12
    np.testing.assert_array_equal(draws[clear], (gaps < 0).sum(axis=0)[clear])


SHARES = [
    (3, [0.1, 0.25]),
    (4, [0.25, 0.25, 0.25, 0.25]),
    (5, [0.3, 0.0, 0.02, 0.1, 0.0]),
    (5000, [2e-4, 0.0, 1e-5, 6e-4]),
    (900, [1e-3, 2e-3, 0.0, 5e-4, 1e-3, 3e-3]),
    (2000, [5e-3, 1e-2]),
    (200, [0.2, 0.15, 0.1]),  # near the most that are assigned one by one
    (10**6, [0.1, 0.0, 1e-5, 0.6]),
    (50, [0.005] * 150),  # too many outcomes for single precision
]


@pytest.mark.parametrize(("n", "chances"), SHARES, ids=range(len(SHARES)))
def test_every_group_of_outcomes_has_its_binomial_law(n, chances):
    size, chances = 2**21 // len(chances) // LANES * LANES, np.array(chances)
    draws = share(np.full(size, n), np.repeat(chances[:, None], size, axis=1))
    assert draws.min() >= 0
    assert draws.sum(axis=0).max() <= n
    assert not draws[chances == 0].any()
    used = np.flatnonzero(chances)[[0, 1, -2, -1] if len(chances) > 6 else slice(None)]
    for group in (list(one) for k in (1, 2, 3) for one in itertools.combinations(used, k)):
        assert agreement(draws[group].sum(axis=0), n, chances[group].sum()) > 1e-5


def test_the_joint_law_of_a_few_cells_and_their_neighbours():
    """Two lanes share a word of random bits, and two cells share a lane's."""
    size, chances = 2**20, np.array([0.2, 0.1, 0.15])
    draws = share(np.full(size, 3), np.repeat(chances[:, None], size, axis=1)).astype(int)
    states = [one for one in itertools.product(range(4), repeat=3) if sum(one) <= 3]
    law = np.array(
        [stats.multinomial.pmf([*one, 3 - sum(one)], 3, [*chances, 0.55]) for one in states]
    )
    number = np.zeros((4, 4, 4), int)
    number[*np.transpose(states)] = range(len(states))
    found = number[*draws]
    pairs = np.bincount(found[::2] * len(states) + found[1::2], minlength=len(states) ** 2)
    expected = np.outer(law, law).ravel() * size / 2
    common = expected > 10
    pooled = [np.append(x[common], x[~common].sum()) for x in (pairs, expected)]
    assert stats.chisquare(*pooled).pvalue > 1e-4


def test_an_outcome_far_rarer_than_the_first_bits_can_tell():
    """It is decided only where a cell's first 15 bits tie with a bound."""
    size, rare = 2**20, 2e-6
    for chances in ([rare, 0.2, 0.2], [0.2, rare, 0.2], [0.2, 0.2, rare]):
        draws = share(np.full(size, 80), np.repeat(np.array(chances)[:, None], size, axis=1))
        found = int(draws[chances.index(rare)].sum())
        assert stats.binomtest(found, 80 * size, rare).pvalue > 1e-4


def test_sites_with_one_outcome_beside_sites_with_a_choice():
    size = 2**18
    kinds = np.array([[0.01, 0, 0], [0, 0.01, 0], [0, 0, 0.01], [0.004, 0, 0.006], [0, 0, 0]])
    which = np.random.default_rng(1).integers(len(kinds), size=size)
    draws = share(np.full(size, 400), kinds[which].T)
    for kind, outcome in np.ndindex(kinds.shape):
        found, p = draws[outcome, which == kind], kinds[kind, outcome]
        assert agreement(found, 400, p) > 1e-4 if p else not found.any()


@pytest.mark.parametrize("key", [KEY, KEY[:0]], ids=["drawn", "mean"])
@pytest.mark.parametrize("bad", [0.6, 1e40, np.inf, np.nan])
def test_chances_out_of_range_are_refused_only_where_there_are_cells(key, bad):
    n, chances = np.full(LANES, 1e4), np.full((2, LANES), 1e-9)
    chances[:, 5] = 0.5, bad
    n[5] = 1
    assert share(n, chances, key) is None
    n[5] = 0
    assert not share(n, chances, key)[:, 5].any()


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


@numba.njit
def plain_stream(key):
    out = np.empty(2**20)
    for at in range(0, out.size, LANES):
        store(out, at, uniforms(key, at))
    return out


@numba.njit
def shared_stream(key):
    out = np.empty(2**20)
    for at in range(0, out.size, LANES):
        bits = random_bits(key, at)
        store(out, at, uniforms_from_bits(bits, substream_bits(bits, 1)))
    return out


@pytest.mark.parametrize("stream", [plain_stream, shared_stream])
def test_uniforms_are_uniform_and_uncorrelated_across_counters_and_keys(stream):
    u, other = stream(KEY), stream(KEY + np.uint64([0, 1]))
    assert stats.kstest(u, "uniform").pvalue > 1e-3
    last_bits = u * 2**32 % 1
    for partner in (other, last_bits, *(np.roll(u, lag) for lag in (1, 2, 16, 1040))):
        assert stats.chisquare(np.histogram2d(u, partner, 32)[0].ravel()).pvalue > 1e-3
