"""Each method against the reference, on studies that nobody chose."""

import itertools
import warnings

import numpy as np
import pytest
from hypothesis import strategies as st

import cellpop
from cellpop._solvers.simulate import Solver
from reference import studies
from reference.comparison import chance_of_difference, l1, relative_errors
from reference.general_studies import general, walled
from reference.model import Model, StepTooLongError
from reference.trials import NoVerdictError, at_a_step, for_many, is_stop, load, simulate

REALISATIONS = 800
FALSE_ALARM = 1e-6  # for each study, so that a thorough run has under one chance in a thousand
PDE_ERROR = 0.005
FEEDING = ("switch", "divide_into")
STEP_ERROR = 0.005 * 1.1  # cellpop's promise, and a margin since it can only estimate the error

ON_THE_LATTICE = {
    "lone cells": studies.lone_cells(),
    "few cells": studies.coupled(studies.FEW, running_out=True),
    "many cells": studies.coupled(studies.MANY, running_out=True),
    "a dose": studies.dosed(),
    "general terms": general(),
    "time and events": general(timed=True),
    "walls and shapes": walled(timed=True),
    "a convolution": walled(kernels=True),
}
IN_CONTINUOUS_TIME = {
    "coupled": studies.coupled(),
    "lone cells": studies.lone_cells(),
    "pressure only": studies.pressure_only(),
    "a dose": studies.dosed(),
    "a late start": studies.late_starters(),
    "general terms": general(),
    "time and events": general(timed=True),
    "a steady field": general(timed=True, steady=True),
    "walls and shapes": walled(timed=True),
    "a steady field in a shape": walled(steady=True),
    "a convolution": walled(kernels=True),
}


def solve_pde(model):
    """A solver that makes no headway fails, and does not hang the tests."""
    reports = itertools.count()

    def progress(part):
        assert next(reports) < 2000, f"the PDE crawls at t = {part * model.times[-1]:.3g}"

    return Solver(model, "pde").run(0, 0, progress)


def assert_within(errors, bound, reference):
    time, row = np.unravel_index(errors.argmax(), errors.shape)
    place = f"{reference.names[row]} at t = {reference.times[time]:g}"
    assert errors.max() <= bound, f"an error of {errors.max():.3%} in {place}"


@pytest.mark.parametrize("kind", ON_THE_LATTICE)
def test_the_mean_field_equals_the_reference(tmp_path, kind):
    def check(example):
        study = at_a_step(example, tmp_path)
        run, expected = simulate(load(study, tmp_path), "mean_field"), Model(study).mean_field()
        for ours, theirs in zip(run.swapaxes(0, 1), expected.swapaxes(0, 1), strict=True):
            atol = (rtol if "near" in study.get("fields", {}) else 1e-12) * np.abs(theirs).max()
            np.testing.assert_allclose(ours, theirs, rtol=rtol, atol=atol)

    # The two integrate a kernel over a site by different rules.
    rtol = 1e-3 if kind == "a convolution" else 1e-10
    examples = st.tuples(ON_THE_LATTICE[kind], studies.schedules(longest=20))
    for_many(examples, check, examples=20, most_excused=0.2)


@pytest.mark.parametrize(
    ("kind", "examples"),
    [
        ("lone cells", 12),
        ("few cells", 5),
        ("many cells", 5),
        ("a dose", 3),
        ("general terms", 6),
        ("time and events", 5),
        ("walls and shapes", 6),
    ],
)
def test_the_ibm_has_the_distribution_of_the_reference(tmp_path, kind, examples):
    def compare(study):
        solver, reference = Solver(load(study, tmp_path), "ibm"), Model(study)
        ours = np.array([solver.run(0, i) for i in range(REALISATIONS)])
        theirs = reference.ibm(REALISATIONS, np.random.default_rng(0))
        chance, place = chance_of_difference(ours, theirs, reference)
        assert chance > FALSE_ALARM, place

    def check(example):
        """A chance crowd can stop a realisation, and then all are run at a shorter step."""
        for shorter in (1, 0.75, 0.3):
            try:
                return compare(at_a_step(example, tmp_path, shorter))
            except StepTooLongError:
                pass
            except cellpop.CellpopError as error:
                if not is_stop(error):
                    raise
        raise NoVerdictError("stopped at 0.3 of the step too")

    strategy = st.tuples(ON_THE_LATTICE[kind], studies.schedules(longest=6))
    for_many(strategy, check, examples, most_excused=0.2)


@pytest.mark.parametrize(("bias", "seen"), [(0, False), (0.3, True)])
def test_the_comparison_sees_a_lone_cell_drift(bias, seen):
    """The cell jumps right with chance 0.53 and left with 0.41, where both should be 0.41."""

    def biased_walk(pull):
        cell = {"diffusion": 1, "taxis": {"u": pull}, "initial": "x == 0"}
        return Model(
            {
                "domain": {"x": [-8, 8], "spacing": 1},
                "time": {"step": 0.41, "save": [2.46]},
                "pressure": "rho",
                "populations": {"a": cell},
                "fields": {"u": {"initial": "x + 8"}},
            }
        )

    rng = np.random.default_rng(0)
    one, other = (biased_walk(pull).ibm(REALISATIONS, rng) for pull in (bias, 0))
    assert (chance_of_difference(one, other, biased_walk(0))[0] < FALSE_ALARM) == seen


@pytest.mark.parametrize("kind", IN_CONTINUOUS_TIME)
def test_the_pde_matches_a_tight_solution(tmp_path, kind):
    def check(study):
        run, reference = solve_pde(load(study, tmp_path)), Model(study)
        errors = relative_errors(run, reference.pde(studies.stops_of(study)))
        assert_within(errors, PDE_ERROR, reference)

    for_many(IN_CONTINUOUS_TIME[kind], check, examples=6, most_excused=0)


def test_the_pde_grows_a_small_mode_as_a_tight_solution_does(tmp_path):
    def check(study):
        run, reference = solve_pde(load(study, tmp_path)), Model(study)
        expected = reference.pde(tolerance=1e-10)
        # Errors are relative to the departure from the steady state, not to the state.
        steady = np.round(expected[0].mean(axis=tuple(reference.grid.axes.values())), 3)
        departure = l1(expected - steady.reshape(-1, *[1] * len(reference.grid.shape)))
        errors = l1(run - expected) / departure.max(axis=1, keepdims=True)
        assert_within(errors, 2 * PDE_ERROR, reference)

    for_many(studies.seeded(), check, examples=8, most_excused=0)


@pytest.mark.parametrize("kind", IN_CONTINUOUS_TIME)
def test_a_chosen_step_is_accurate_or_comes_with_a_warning(tmp_path, kind):
    def check(study):
        model, reference = load(study, tmp_path), Model(study)
        with warnings.catch_warnings(record=True, action="always") as caught:
            run = simulate(model, "mean_field")
        for warning in caught:
            if "time error" in str(warning.message):
                assert warning.category is cellpop.CellpopWarning
                raise NoVerdictError(warning.message)
        rows, expected = reference.populations, reference.mean_field_limit(studies.stops_of(study))
        errors, sizes = (
            one[:, : len(rows)] for one in (relative_errors(run, expected), l1(expected))
        )
        # The promise for a population that others feed, in docs/explanation/step.md.
        least = np.minimum(1e-3 * sizes.sum(axis=1), 100 / reference.grid.volume)
        for row, name in enumerate(rows):
            if any(name in one.get(key, ()) for one in rows.values() for key in FEEDING):
                errors[:, row] *= np.minimum(1, (sizes[:, row] + 1e-30) / (least + 1e-30))
        assert_within(errors, STEP_ERROR, reference)

    for_many(IN_CONTINUOUS_TIME[kind], check, examples=5, most_excused=0.2)
