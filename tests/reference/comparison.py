"""How far apart two results are."""

import numpy as np
from scipy import stats

_CUTS = [0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99]


def l1(run):
    """(time, row)"""
    return np.abs(run).reshape(*run.shape[:2], -1).sum(axis=2)


def relative_errors(run, expected):
    """(time, row). Below a millionth of its peak, a row is judged against that millionth.

    A steady field whose solution is 0 is left with rounding errors, which the last term outweighs.
    """
    size = l1(expected)
    return l1(run - expected) / np.maximum(size, 1e-6 * size.max(axis=0) + 1e-30)


def statistics(runs, model):
    """Named arrays of (realisation, *any), from (realisation, time, row, *space)."""
    count, populations = len(runs), len(model.populations)
    rows = runs[:, 1:].reshape(count, len(model.times) - 1, len(model.names), -1)
    # Particles can deposit exactly half a cell, which the last bit must not round either way.
    cells = np.floor(rows[:, :, :populations] * model.grid.volume + 1 / np.sqrt(5))
    places = np.indices(model.grid.shape).reshape(len(model.grid.shape), -1).T
    signs = np.random.default_rng(0).integers(-1, 2, (cells[0].size, 8))
    scores = (cells - cells.mean(axis=0)) / np.maximum(cells.std(axis=0), 0.1)
    return {
        "cells on a site": cells,
        "a field on a site": rows[:, :, populations:],
        "all cells": cells.sum(axis=-1),
        "first moment": cells @ places,
        "second moment": cells @ (2 * places - places.max(axis=0)) ** 2,
        "random sum": cells.reshape(count, -1) @ signs,
        "variance over sites": (scores**2).sum(axis=-1),
        "covariance of neighbours": (scores[..., 1:] * scores[..., :-1]).sum(axis=-1),
        "covariance of populations": (scores[:, :, 1:] * scores[:, :, :-1]).sum(axis=-1),
    }


def chance_of_difference(one, other, model):
    """A bound on the chance that two samples of one law differ this much, and where they do.

    Each statistic is cut at quantiles of the pooled sample. The number of `one` above a cut, or
    between two, is then hypergeometric, so the tests are exact in the tails and with ties, and
    Bonferroni's bound joins them.
    """
    n, total = len(one), len(one) + len(other)
    tests, least, place = 0, 1.0, ""
    for name, values in statistics(np.concatenate([one, other]), model).items():
        if not values.size:
            continue
        ordered = np.sort(values, axis=0)
        rounding = 1e-11 * np.abs(values).max() + 1e-14
        cuts = ordered[(np.array(_CUTS) * total).astype(int)] + rounding
        above = values[:, None] > cuts
        sets = np.concatenate([above, above[:, 1:3] & ~above[:, -2:-4:-1]], axis=1)
        ours, both = sets[:n].sum(axis=0), sets.sum(axis=0)
        tests += both.size
        scores = np.abs(ours - both * n / total) / np.sqrt(both * (total - both) + 1)
        worst = np.unravel_index(scores.argmax(), scores.shape)
        law = stats.hypergeom(total, both[worst], n)
        if (chance := 2 * min(law.cdf(ours[worst]), law.sf(ours[worst] - 1))) < least:
            index = tuple(map(int, worst[1:]))
            a, b = (f"{v.mean():.6g} ± {v.std():.3g}" for v in np.split(values[:, *index], [n]))
            least, place = chance, f"{name} {index}: {a}, not {b}"
    return min(1.0, least * tests), place
