"""The search for a threshold, on curves whose crossings are known."""

import math

import numpy as np
import pytest
from made_up import play, study_of

from cellpop._study.sweep_checks import most_search_values


def search(draw, seed=0, study=None, **asked):
    study = study or study_of(
        methods=["pde"], threshold={"parameter": "a", "from": 0, "to": 10, "output": "n"} | asked
    )
    last, outcomes = play(study, draw, seed)
    (row,) = last["thresholds"]
    added = len({one.point["a"] for one in outcomes}) - study.spec.threshold.count
    assert added <= most_search_values(row["method"])
    assert bool(last["warnings"]) == (row["crossings"] != "one")
    return row


@pytest.mark.parametrize(
    ("curve", "asked", "exact"),
    [
        (lambda a: math.exp(-a), {"value": 0.01}, math.log(100)),
        (lambda a: a**3, {"value": 1e-3}, 0.1),
        (lambda a: float(a > math.pi), {"value": 0.5}, math.pi),
        (lambda a: a, {"value": 2.5}, 2.5),  # one of the first values
        (lambda a: a, {"value": -3, "from": -10, "to": -1}, -3),
        (lambda a: a**-0.5, {"value": 0.05, "from": 10, "to": 1e5, "scale": "log"}, 400),
        (lambda a: a, {"value": 7, "count": 2}, 7),
    ],
)
def test_a_deterministic_crossing_is_bracketed_to_one_percent(curve, asked, exact):
    row = search(lambda rng, count, a: [curve(a)], **asked)
    assert row["crossings"] == "one"
    assert row["threshold"] == pytest.approx(exact, rel=0.01)
    assert row["threshold_low"] <= exact <= row["threshold_high"]
    assert row["threshold_high"] - row["threshold_low"] <= 0.021 * abs(exact)


@pytest.mark.parametrize(
    ("curve", "crossings", "words"),
    [
        (lambda a: 2 + a, "none", "At all 9 values from 0 to 10, n is above 0.5"),
        (lambda a: math.sin(a), "several", "at least 4 times: between 0 and 1.25"),
        (lambda a: math.nan if 3 < a < 6 else a - 4, "unclear", "across values with no result"),
        (lambda a: math.nan if a > 3 else -1, "unclear", "no result at 6 values (3.75 to 10)"),
        # Two more crossings show only when the bracket is narrowed.
        (lambda a: float(a > 3.5 or 2.7 < a < 2.9), "several", "at least 3 times"),
    ],
)
def test_without_exactly_one_crossing_there_is_no_number(curve, crossings, words):
    row = search(lambda rng, count, a: [curve(a)], value=0.5)
    assert (row["crossings"], math.isnan(row["threshold"])) == (crossings, True)
    assert words in row["threshold_note"]


def cured(rng, count, a):
    return rng.random(count) < (1 - math.exp(-a)) ** 20


CURE = {"output": "extinct_share", "value": 0.5}, cured, -math.log(1 - 0.5 ** (1 / 20))
SKEWED = (
    {"value": 3},
    lambda rng, count, a: rng.exponential(math.exp(a / 4), count),
    4 * math.log(3),
)
STEP = {"value": 0.5}, lambda rng, count, a: rng.normal(a > 4.2, 0.3, count), 4.2


@pytest.mark.parametrize(
    ("case", "realisations", "most"),
    [
        (CURE, 32, 0.99),
        (CURE, {"from": 8, "to": 256}, 0.99),
        (SKEWED, 64, 0.99),
        (SKEWED, {"from": 4, "to": 256}, 0.99),
        (STEP, 16, 1),
    ],
)
def test_a_random_crossing_is_covered_about_as_often_as_claimed(case, realisations, most):
    asked, draw, exact = case
    study = study_of(
        threshold={"parameter": "a", "from": 0, "to": 10, "output": "n"} | asked,
        realisations=realisations,
    )
    rows = [search(draw, seed, study) for seed in range(200)]
    found = [row for row in rows if row["crossings"] == "one"]
    assert len(found) >= 190
    covered = np.mean([row["threshold_low"] <= exact <= row["threshold_high"] for row in found])
    assert 0.91 <= covered <= most
    assert np.median([row["threshold"] for row in found]) == pytest.approx(exact, rel=0.02)


@pytest.mark.parametrize("realisations", [4, 16, {"from": 4, "to": 128}])
@pytest.mark.parametrize(("measure", "scale"), [("m < 5", 1), ("100 * (m < 5)", 100)])
def test_a_few_realisations_that_agree_do_not_settle_a_side(measure, scale, realisations):
    study = study_of(
        measures={"m": {"max": "tissue"}, "n": measure},
        threshold={"parameter": "a", "from": 0, "to": 10, "output": "n", "value": 0.9 * scale},
        realisations=realisations,
    )
    exact = 5 + 1.2816

    def draw(rng, count, a):
        return scale * (rng.normal(size=count) < a - 5)

    rows = [search(draw, seed, study) for seed in range(60)]
    found = [row for row in rows if row["crossings"] == "one"]
    assert sum(not row["threshold_low"] <= exact <= row["threshold_high"] for row in found) <= 6
    assert len(found) >= 55 * isinstance(realisations, dict)


def test_an_outcome_that_small_samples_miss_makes_no_further_crossings():
    asked = {"parameter": "a", "from": 0.001, "to": 1, "scale": "log", "output": "n", "value": 150}
    study = study_of(threshold=asked, realisations={"from": 8, "to": 256})

    def draw(rng, count, a):
        return rng.normal(100, 10, count) + 1000 * (rng.random(count) < a)

    assert "several" not in {search(draw, seed, study)["crossings"] for seed in range(40)}


def test_a_stretch_at_the_level_is_reported_whole():
    row = search(lambda rng, count, a: [a // 2], value=2)
    assert (row["threshold_low"], row["threshold_high"]) == pytest.approx((4, 6), rel=0.1)
    assert "It equals 2 over a stretch" in row["threshold_note"]


def test_a_jump_or_a_pole_is_said_to_be_one():
    notes = [
        search(lambda rng, count, a, curve=curve: [curve(a)], value=0)["threshold_note"]
        for curve in (lambda a: 1 / (a - math.pi), lambda a: math.exp(a) - 20)
    ]
    assert ["It jumps there" in note for note in notes] == [True, False]


def test_noise_about_the_level_is_seldom_taken_for_a_crossing():
    study = study_of(
        threshold={"parameter": "a", "from": 0, "to": 10, "output": "n", "value": 0},
        realisations={"from": 4, "to": 64},
    )
    rows = [search(lambda rng, count, a: rng.normal(0, 1, count), s, study) for s in range(100)]
    assert sum(row["crossings"] != "unclear" for row in rows) <= 1


def test_each_point_of_another_sweep_has_its_own_threshold():
    study = study_of(
        methods=["pde"],
        threshold={"parameter": "a", "from": 0, "to": 10, "output": "n", "value": 4},
        sweep={"b": [1, 2, 0.1]},
    )
    last, _ = play(study, lambda rng, count, a, b: [a * b])
    assert [study.points[row["point"]]["b"] for row in last["thresholds"]] == [1, 2, 0.1]
    found = [row["threshold"] for row in last["thresholds"]]
    assert found == pytest.approx([4, 2, math.nan], nan_ok=True)
    assert [point for point, _ in last["trials"][:27]] == study.points
    assert (
        "1 of 3 search(es) found no single crossing, or a doubtful one. For pde (at b = 0.1)"
        in last["warnings"][0]
    )
