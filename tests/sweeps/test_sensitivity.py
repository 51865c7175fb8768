"""Sobol indices and elementary effects, against functions whose own are known."""

import math

import numpy as np
import pandas as pd
import pytest
from made_up import outcome, study_of
from scipy import stats

from cellpop._measure.outputs import Estimate
from cellpop._sweeps.sensitivity import Response, sensitivity_rows, sobol_indices

CIRCLE = {name: {"from": "-pi", "to": "pi"} for name in "cab"}
UNIT = {name: {"from": 0, "to": 1} for name in "abc"}
VARIANCE = 49 / 8 + math.pi**4 / 50 + math.pi**8 / 1800 + 1 / 2
PARTS = np.array([(1 + math.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * math.pi**8 / 22500]) / VARIANCE
FIRST, TOTAL = [*PARTS[:2], 0], [PARTS[0] + PARTS[2], *PARTS[1:]]


def ishigami(a, b, c):
    return math.sin(a) + 7 * math.sin(b) ** 2 + 0.1 * c**4 * math.sin(a)


def analysed(function, method, count, ranges, noise=0.0, change=lambda one: one, seed=0, **more):
    more |= {"realisations": 4} if noise else {"methods": ["pde"]}
    study = study_of(sample={"method": method, "count": count, "ranges": ranges}, seed=seed, **more)

    def draw(rng, size, **point):
        return rng.normal(function(**point), noise, size)

    outcomes = [
        change(outcome(study, p, study.spec.sample_sizes[0], draw, seed)) for p in study.points
    ]
    rows = pd.DataFrame(sensitivity_rows(study, outcomes))
    return rows[rows.output == "n"].sort_values(["point", "parameter"], ignore_index=True)


def test_the_indices_of_the_ishigami_function():
    found = analysed(ishigami, "saltelli", 1024, CIRCLE)
    assert list(found.first_order) == pytest.approx(FIRST, abs=0.03)
    assert list(found.total_order) == pytest.approx(TOTAL, abs=0.03)
    assert (found.total_order_low < TOTAL).all()
    assert (found.total_order_high > TOTAL).all()
    assert found.output_sd[0] == pytest.approx(math.sqrt(VARIANCE), rel=0.02)
    assert found.chance_share[0] == 0


def test_without_noise_the_estimators_are_scipys():
    values = np.random.default_rng(0).normal(size=(64, 5)).cumsum(axis=1)
    found = sobol_indices(Response(values, 0 * values, np.arange(320).reshape(64, 5)), 0)
    given = {"f_A": values[None, :, 0], "f_B": values[None, :, 1], "f_AB": values.T[2:, None]}
    twin = stats.sobol_indices(func=given, n=64)
    assert found["first_order"] == pytest.approx(twin.first_order)
    assert found["total_order"] == pytest.approx(twin.total_order)


def test_chance_is_taken_out_of_the_indices_and_reported():
    found = analysed(ishigami, "saltelli", 1024, CIRCLE, noise=4)
    # Left in, it would add 0.22 to the total index of a parameter that does nothing.
    assert list(found.first_order) == pytest.approx(FIRST, abs=0.06)
    assert list(found.total_order) == pytest.approx(TOTAL, abs=0.06)
    assert found.chance_share[0] == pytest.approx(16 / (16 + VARIANCE), abs=0.02)


def test_the_intervals_cover_noisy_indices():
    exact, covered = np.array([1, 4, 0]) / 5, []
    for seed in range(20):
        found = analysed(lambda a, b, c: a + 2 * b, "saltelli", 64, UNIT, noise=0.6, seed=seed)
        for name in ("first_order", "total_order"):
            covered += list((found[f"{name}_low"] <= exact) & (exact <= found[f"{name}_high"]))
    assert np.mean(covered) >= 0.92


def test_points_that_share_their_runs_share_their_noise():
    """As where c enters only a measure. Subtracting their noise would give it a negative index."""
    study = study_of(sample={"method": "saltelli", "count": 256, "ranges": UNIT}, realisations=4)

    def draw(rng, size, a, b):
        return rng.normal(a + b, 1, size)

    outcomes = [outcome(study, {k: p[k] for k in "ab"}, 4, draw, 0) for p in study.points]
    rows = pd.DataFrame(sensitivity_rows(study, outcomes)).set_index(["output", "parameter"])
    assert rows.loc["n", "c"][["first_order", "total_order"]].tolist() == pytest.approx(
        [0, 0], abs=1e-12
    )


def spoiled(above, note):
    def change(one):
        return (
            one._replace(estimates={"pde": {"n": Estimate(note=note)}})
            if one.point["c"] > above
            else one
        )

    return change


def test_a_few_points_without_a_value_are_left_out_and_counted():
    found = analysed(
        lambda a, b, c: a, "saltelli", 256, UNIT, change=spoiled(63 / 64, "failed: it blew up")
    )
    assert list(found.total_order) == pytest.approx([1, 0, 0], abs=0.03)
    assert (found.points_failed[0], found.points_missing[0]) == (20, 0)
    assert (
        "of 256 blocks are left out, as a point has no value (failed: it blew up)"
        in found.sensitivity_note[0]
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"change": spoiled(0.5, "no front")}, "too many"),
        ({"function": lambda a, b, c: 3}, "does not vary"),
        ({"function": lambda a, b, c: 3, "noise": 1}, "not clear of chance"),
    ],
)
def test_indices_that_would_mislead_are_withheld(options, words):
    found = analysed(
        **{"function": lambda a, b, c: a} | options, method="saltelli", count=64, ranges=UNIT
    )
    assert found[["first_order", "total_order_high"]].isna().all(axis=None)
    assert words in found.sensitivity_note[0]


@pytest.mark.parametrize("method", ["saltelli", "morris"])
def test_a_strongly_skewed_output_gets_a_note(method):
    notes = [
        analysed(function, method, 16, UNIT).sensitivity_note[0]
        for function in (lambda a, b, c: math.exp(5 * (a + b + c)), lambda a, b, c: a + b + c)
    ]
    assert ["may be far too narrow" in note for note in notes] == [True, False]


def test_each_point_of_another_sweep_has_its_own_indices():
    ranges = {name: UNIT[name] for name in "ab"}
    found = analysed(lambda a, b, c: a + c * b, "saltelli", 256, ranges, sweep={"c": [0, 2]})
    assert list(found.point) == [0, 0, 1, 1]
    assert list(found.total_order) == pytest.approx([1, 0, 0.2, 0.8], abs=0.02)


def test_elementary_effects_are_changes_over_the_whole_range():
    ranges = {
        "b": {"from": 1, "to": 100, "scale": "log"},
        "a": {"from": 2, "to": 5},
        "c": UNIT["c"],
    }
    found = analysed(lambda a, b, c: -2 * a + math.log10(b) + (c - 0.5) ** 2, "morris", 40, ranges)
    assert list(found.mean_effect[:2]) == pytest.approx([-6, 2])
    assert list(found.absolute_effect) == pytest.approx([6, 2, 1 / 3])
    assert list(found.effect_sd) == pytest.approx([0, 0, 1 / 3], abs=0.02)
    assert found.mean_effect_low[2] < 0 < found.mean_effect_high[2]


def test_trajectories_that_meet_do_not_narrow_the_interval_of_an_effect():
    """Two parameters have only 16 points, whose noise 40 trajectories see again and again."""
    ranges, covered, chance = {name: UNIT[name] for name in "ab"}, [], []
    for seed in range(60):
        found = analysed(lambda a, b: a, "morris", 40, ranges, noise=1, seed=seed)
        covered += list((found.mean_effect_low <= [1, 0]) & (found.mean_effect_high >= [1, 0]))
        chance.append(found.loc[1, ["absolute_effect", "chance_effect"]].tolist())
    assert np.mean(covered) >= 0.9
    effect, expected = np.mean(chance, axis=0)
    assert effect == pytest.approx(expected, rel=0.12)


@pytest.mark.parametrize("method", ["saltelli", "morris"])
def test_a_larger_count_keeps_the_earlier_points(method):
    small, large = (
        study_of(sample={"method": method, "count": count, "ranges": UNIT}, methods=["pde"]).points
        for count in (8, 16)
    )
    assert large[: len(small)] == small
