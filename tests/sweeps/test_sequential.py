"""Doubling the realisations until a point is decided."""

import numpy as np
import pytest
from made_up import play, study_of
from measuring import tables

from cellpop._measure.statistics import at_risk, risk_of_look, student
from cellpop._sweeps.trials import Outcome, has_clear_answer


@pytest.mark.parametrize(
    ("first", "cap", "sizes"), [(4, 32, [4, 8, 16, 32]), (5, 33, [5, 10, 20, 33]), (6, 6, [6])]
)
def test_sizes_double_up_to_the_cap_and_share_a_risk_of_five_percent(first, cap, sizes):
    spec = study_of(realisations={"from": first, "to": cap, "precision": {"n": 0.1}}).spec
    assert spec.sample_sizes == sizes
    assert sum(risk_of_look(sizes, size) for size in sizes) == pytest.approx(0.05)


def final_estimates(study, draw):
    last, outcomes = play(study, draw)
    ends = {(one.point["a"], one.realisations): one.estimates["ibm"]["n"] for one in outcomes}
    return last, [ends[point["a"], size] for point, size in last["trials"]]


def test_intervals_cover_95_percent_although_narrow_ones_stop_a_point():
    study = study_of(
        sweep={"a": {"from": 0, "to": 1, "count": 2000}},
        realisations={"from": 4, "to": 256, "precision": {"n": 0.1}},
    )
    last, found = final_estimates(study, lambda rng, count, a: rng.normal(10, 2, count))
    assert len({size for _, size in last["trials"]}) >= 4
    assert all(one.high - one.low <= 0.2 * one.value for one in found)
    assert np.mean([one.low <= 10 <= one.high for one in found]) >= 0.95


def test_repeated_looks_at_a_borderline_point_err_under_5_percent_only_if_corrected():
    sizes = [4, 8, 16, 32, 64, 128, 256]
    samples = np.random.default_rng(1).normal(size=(4000, 256))

    def wrongly_decided(risk):
        wrong = np.zeros(len(samples), bool)
        for size in sizes:
            own = samples[:, :size]
            with at_risk(risk(size)):
                wrong |= abs(own.mean(1)) > student(size - 1) * own.std(1, ddof=1) / size**0.5
        return wrong.mean()

    assert wrongly_decided(lambda size: risk_of_look(sizes, size)) < 0.05
    assert wrongly_decided(lambda size: 0.05) > 0.2


def test_realisations_that_all_agree_are_not_precise_and_the_cap_is_reported():
    study = study_of(
        sweep={"a": [0, 1]}, realisations={"from": 4, "to": 16, "precision": {"n": 0.1}}
    )
    last, _ = final_estimates(study, lambda rng, count, a: rng.normal(10, a / 100, count))
    assert [size for _, size in last["trials"]] == [16, 4]
    (warning,) = last["warnings"]
    assert "after 16 realisations, 1 point did not reach it for n" in warning
    assert warning.endswith("(first at a = 0)")


@pytest.mark.parametrize(("start", "cap", "may_hide"), [(3, 8, True), (300, 8, False)])
def test_few_cells_that_have_all_survived_so_far_do_not_settle_a_yes(
    tmp_path, start, cap, may_hide
):
    study = study_of(
        populations={
            "tissue": {"initial": start, "birth": "8 * max(1 - rho / 1e4, 0)", "death": 0.5}
        },
        time={"save": [3], "step": 0.002},
        methods=["ibm", "pde"],
        realisations={"from": 4, "to": cap},
    )
    found = tables(study, tmp_path)
    assert found["answers"].answer[0] == "yes"
    assert ("may_hide_outcome" in found) == may_hide
    assert has_clear_answer(Outcome({}, cap, "yes", may_hide, {}, {})) != may_hide


def test_a_population_that_has_never_been_there_at_the_end_may_yet_be(tmp_path):
    study = study_of(
        populations={"tissue": {"initial": 1000}, "mutant": {"initial": 0}},
        events=[{"at": 0.5, "set": {"mutant": 0.001}}],
        measures={"n": {"integral": "mutant"}},
        realisations={"from": 4, "to": 8, "precision": {"cells": 0.1}},
    )
    found = tables(study, tmp_path)
    assert "may_hide_outcome" in found
    assert "all realisations agree" in found["outputs"].set_index("output").result_note["n"]
