"""Sobol indices and elementary effects, of the output's expectation and so net of chance."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cellpop._columns import FAILED_NOTE
from cellpop._config.schema import MORRIS
from cellpop._formatting import counted
from cellpop._measure.statistics import student
from cellpop._study.designs import block_size, unit_design
from cellpop._study.measures import DISCREPANCY
from cellpop._study.study import Study
from cellpop._sweeps.trials import Outcome
from cellpop._text import plain_name

CONSTANT = "The output does not vary between the design's points."
_UNCLEAR = {  # by whether there is any noise
    True: "The parameters' effect is not clear of chance; add realisations or points.",
    False: "Too few points make up the variance; raise the count.",
}
_RESAMPLES = 999
_MOST_LOST = 0.2  # the share of a design's blocks that may lack a value
_SKEWED = 2  # the skewness of an exponential distribution
_CONSTANT = 1e-9  # a relative spread that is only rounding
_INDICES, _EFFECTS = ("first_order", "total_order"), ("mean_effect", "absolute_effect")


class Response(NamedTuple):
    """One output over a design. Each array has shape (block, point of the block)."""

    values: np.ndarray
    errors: np.ndarray  # standard errors
    runs: np.ndarray  # labels, which are equal where points share their runs and so their noise

    def covariance(self, first: Any, second: Any) -> np.ndarray:
        """Return the covariance of the noise between two selections of each block's points."""
        shared = self.runs[:, first] == self.runs[:, second]
        return np.asarray(self.errors[:, first] * self.errors[:, second] * shared)

    def noise_between(self, first: Any, second: Any) -> np.ndarray:
        """Return the variance that noise adds to the difference between two such selections."""
        own = self.errors[:, first] ** 2 + self.errors[:, second] ** 2
        return np.asarray(own - 2 * self.covariance(first, second))


def _variance_of_sum(errors: np.ndarray, runs: np.ndarray) -> float:
    """Return the variance of a sum of noises with these signed errors, alike where `runs` are."""
    labels = np.unique(runs, return_inverse=True)[1].ravel()
    return float(np.sum(np.bincount(labels, errors.ravel()) ** 2))


def sobol_indices(response: Response, seed: int) -> dict[str, np.ndarray] | None:
    """Return the first-order and total indices with 95% bootstrap intervals, by column name.

    The estimators are those of Saltelli et al. (2010) and Jansen (1999), less the variance that
    noise adds to each term. The result is None if the output's variance is not clear of that.
    """
    from scipy.stats import bootstrap

    values = response.values - response.values[:, :2].mean()
    a, b, mixed = [0], [1], slice(2, None)
    first = values[:, b] * (values[:, mixed] - values[:, a])
    first -= response.covariance(b, mixed) - response.covariance(b, a)
    total = ((values[:, a] - values[:, mixed]) ** 2 - response.noise_between(a, mixed)) / 2
    squares = (values[:, a] ** 2 + values[:, b] ** 2 - response.noise_between(a, b)) / 2
    terms = np.hstack([first, total, squares, (values[:, a] + values[:, b]) / 2])

    def statistic(blocks: np.ndarray) -> np.ndarray:
        means = terms[blocks].mean(axis=0)
        variance = means[-2] - means[-1] ** 2
        return np.append(means[:-2] / variance, variance)

    blocks = np.arange(len(terms))
    with warnings.catch_warnings(action="ignore"):  # of an index that is 0 in every resample
        low, high = bootstrap(
            (blocks,),
            statistic,
            n_resamples=_RESAMPLES,
            vectorized=False,
            method="percentile",
            rng=np.random.default_rng(seed),
        ).confidence_interval
    if not low[-1] > 0:
        return None
    parts = {"": statistic(blocks), "_low": low, "_high": high}
    return {
        name + end: array[:-1].reshape(2, -1)[row] + 0.0
        for row, name in enumerate(_INDICES)
        for end, array in parts.items()
    }


def elementary_effects(response: Response, unit: np.ndarray) -> dict[str, np.ndarray]:
    """Return Morris's statistics with 95% Student intervals, by column name.

    `unit` is the design. An effect is a change in the output, scaled to the whole range.
    """
    moves = np.diff(unit, axis=1)
    turn, steps = np.abs(moves).argmax(axis=1), moves.sum(axis=1)

    def by_parameter(array: np.ndarray) -> np.ndarray:
        return np.asarray(np.take_along_axis(array, turn, axis=1) / steps)

    before, after = slice(-1), slice(1, None)
    effects = by_parameter(np.diff(response.values, axis=1))
    noise = by_parameter(np.sqrt(np.maximum(response.noise_between(before, after), 0)))
    # Trajectories that meet share their runs, whose noise their spread then leaves out.
    shared = np.zeros(steps.shape[1])
    for column in range(len(shared)):
        ends = np.stack([turn[:, column], turn[:, column] + 1], axis=1)
        runs, errors = (
            np.take_along_axis(own, ends, 1) for own in (response.runs, response.errors)
        )
        signed = errors * [-1, 1] / steps[:, [column]] / len(steps)
        apart = np.sum(noise[:, column] ** 2) / len(steps) ** 2
        shared[column] = max(0, _variance_of_sum(signed, runs) - apart)
    found: dict[str, np.ndarray] = {}
    for name, sample in zip(_EFFECTS, (effects, np.abs(effects)), strict=True):
        mean, variance = sample.mean(axis=0), sample.var(axis=0, ddof=1) / len(sample)
        margin = student(len(sample) - 1) * np.sqrt(variance + shared)
        found |= {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}
    found["absolute_effect_low"] = np.maximum(found["absolute_effect_low"], 0)
    chance = math.sqrt(2 / math.pi) * np.abs(noise).mean(axis=0)
    return found | {"effect_sd": effects.std(axis=0, ddof=1), "chance_effect": chance}


def sensitivity_rows(study: Study, outcomes: list[Outcome]) -> Iterator[dict[str, Any]]:
    """Yield the rows of sensitivity.csv, given the outcome at each of the study's points.

    There is a design at each point of any other sweep, and `point` is the number of its first.
    """
    sample, seed = study.spec.sample, study.spec.seed
    assert sample
    unit, ordered = unit_design(sample, seed), sorted(sample.ranges)
    numbers = np.arange(len(outcomes)).reshape([len(factor) for factor in study.factors.values()])
    numbers = np.moveaxis(numbers, list(study.factors).index(("sample",)), -1)

    def analyse(response: Response, kept: np.ndarray) -> dict[str, np.ndarray] | None:
        if sample.method == MORRIS:
            return elementary_effects(response, unit[kept])
        return sobol_indices(response, seed)

    names = _EFFECTS if sample.method == MORRIS else _INDICES
    blank = [name + end for name in names for end in ("", "_low", "_high")]
    blank += ["effect_sd", "chance_effect"] * (sample.method == MORRIS)
    for design in numbers.reshape(-1, numbers.shape[-1]):
        own = [outcomes[number] for number in design]
        for method, outputs in own[0].estimates.items():
            for output in outputs:
                found, remarks = _of_one_output(own, method, output, block_size(sample), analyse)
                for name in sample.ranges:
                    labels = {"method": method, "output": output, "parameter": plain_name(name)}
                    row = {
                        k: float(found[k][ordered.index(name)]) if found else np.nan for k in blank
                    }
                    yield {"point": int(design[0])} | labels | row | remarks


def _of_one_output(
    outcomes: list[Outcome],
    method: str,
    output: str,
    size: int,
    analyse: Callable[[Response, np.ndarray], dict[str, np.ndarray] | None],
) -> tuple[dict[str, np.ndarray] | None, dict[str, Any]]:
    """Return one output's statistics, or None if they are withheld, and its further columns.

    A block of `size` points is left out if any of them has no value.
    """
    estimates = [outcome.estimates[method][output] for outcome in outcomes]
    values, _, _, errors, counts = np.array([one[:5] for one in estimates]).T.reshape(5, -1, size)
    runs = np.reshape([outcome.runs[method] for outcome in outcomes], values.shape)
    known = np.isfinite(values + errors)
    kept = known.all(axis=1)
    failed = sum(one.note.startswith(FAILED_NOTE) for one in estimates)
    remarks: dict[str, Any] = dict.fromkeys(("output_mean", "output_sd", "chance_share"), np.nan)
    remarks |= {"points_failed": failed, "points_missing": int((~known).sum()) - failed}
    found, notes = None, []
    if lost := int((~kept).sum()):
        cause = next(one.note for one, ok in zip(estimates, known.ravel(), strict=True) if not ok)
        notes.append(
            f"{lost:,} of {len(kept):,} blocks are left out, as a point has no value ({cause})."
        )
    if lost > _MOST_LOST * len(kept):
        notes.append("That is too many to say anything of the ranges as a whole.")
    else:
        response = Response(values[kept], errors[kept], runs[kept])
        mean, spread = response.values.mean(), response.values.var()
        # Of the noise that points share, a part goes into their mean and not their spread.
        noise = (
            np.mean(response.errors**2)
            - _variance_of_sum(response.errors, response.runs) / response.values.size**2
        )
        variance, chance = spread - noise, np.mean(response.errors**2 * counts[kept])
        remarks["output_mean"] = float(mean)
        if math.sqrt(spread) <= _CONSTANT * abs(mean):
            remarks["output_sd"] = 0.0
            notes.append(CONSTANT)
        else:
            if variance > 0:
                # The discrepancy is of the mean, so a single realisation has none.
                share = np.nan if output == DISCREPANCY else chance / (chance + variance)
                remarks |= {"output_sd": math.sqrt(variance), "chance_share": float(share)}
            else:
                notes.append("The points differ by no more than chance would make them.")
            if abs(np.mean((response.values - mean) ** 3)) > _SKEWED * spread**1.5:
                notes.append(
                    "A few points hold most of the variance, so the intervals may be far too "
                    "narrow; the output's logarithm, as a measure, may do better."
                )
            if not (found := analyse(response, kept)):
                notes.append(_UNCLEAR[bool(chance)])
    if doubts := [
        one.note for one, ok in zip(estimates, known.ravel(), strict=True) if ok and one.note
    ]:
        notes.append(f"The value is doubtful at {counted(len(doubts), 'point')} ({doubts[0]}).")
    return found, remarks | {"sensitivity_note": " ".join(notes)}
