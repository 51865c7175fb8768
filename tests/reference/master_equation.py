"""The exact distribution of a small lattice's states, from its master equation."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply


def distribution(model, time, most_cells):
    """The chance of each state, by its numbers of cells. States with too many are left out."""
    start = np.rint(model.start()[: len(model.populations)] * model.grid.volume)
    states, numbers, entries = [start], {key_of(start): 0}, []
    for number, cells in enumerate(states):
        for rate, after in model.transitions(cells):
            entries.append((-rate, number, number))
            if after.sum() <= most_cells:
                if key_of(after) not in numbers:
                    numbers[key_of(after)] = len(states)
                    states.append(after)
                entries.append((rate, numbers[key_of(after)], number))
    rates, rows, columns = zip(*entries, strict=True)
    generator = sparse.csc_array((rates, (rows, columns)), shape=[len(states)] * 2)
    chances = expm_multiply(time * generator, np.eye(1, len(states))[0])
    assert chances.sum() > 1 - 2e-4, "allow more cells"
    return dict(zip(numbers, chances, strict=True))


def key_of(cells):
    return tuple(np.rint(cells).astype(int).ravel().tolist())


def chance_of_misfit(counts, chances):
    """Pearson's test of how often each state was seen. The rare states are pooled."""
    total = sum(counts.values())
    common = [state for state, chance in chances.items() if chance * total >= 10]
    seen = np.array([counts.get(state, 0) for state in common])
    expected = total * np.array([chances[state] for state in common])
    rest = total - seen.sum(), total - expected.sum()
    square = ((seen - expected) ** 2 / expected).sum() + (rest[0] - rest[1]) ** 2 / max(rest[1], 2)
    return stats.chi2(len(common)).sf(square)


def total_variation(counts, chances):
    total = sum(counts.values())
    return sum(abs(counts.get(k, 0) / total - chances.get(k, 0)) for k in {*counts, *chances}) / 2
