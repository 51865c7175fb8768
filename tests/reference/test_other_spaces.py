"""Meshes, shells and particles against the reference, on studies that nobody chose."""

import json
import re

import numpy as np
import pytest
from hypothesis import strategies as st

import cellpop
from cellpop._analysis.ranges import ModelRanges
from cellpop._geometry.mesh import mesh_of
from cellpop._solvers.lattice.solver import LatticeSolver
from cellpop._solvers.simulate import Solver
from reference import studies
from reference.comparison import chance_of_difference, relative_errors
from reference.general_studies import general
from reference.model import Model, StepTooLongError
from reference.particles import Particles
from reference.test_random_studies import FALSE_ALARM, PDE_ERROR, assert_within
from reference.trials import NoVerdictError, at_a_step, for_many, is_stop, load

REALISATIONS = 500


@st.composite
def meshes(draw, cells):
    domain = draw(studies.domains(cells, dimensions=(2, 1)))
    kinds = ["voronoi", "hexagonal"] if "y" in domain else ["voronoi"]
    return domain | {"lattice": draw(st.sampled_from(kinds))}


@st.composite
def radii(draw, cells):
    """Along x, until `as_shells` renames it."""
    spacing, count = draw(st.sampled_from([1, 0.125])), draw(st.sampled_from([17, 2, 16, 5]))
    dimensions = draw(st.sampled_from([3, 2]))
    return {
        "x": [spacing / 2, (count - 0.5) * spacing],
        "spacing": spacing,
        "dimensions": dimensions,
        "cross_section": cells / spacing**dimensions,
        "periodic": [],
    }


def as_shells(study):
    study = json.loads(re.sub(r"\bx\b", "radius", json.dumps(study)))
    study["domain"]["radius"] = sum(study["domain"]["radius"])
    for field in study["fields"].values():
        if isinstance(field.get("boundary"), dict):
            field["boundary"] = {"radius": ["no_flux", field["boundary"]["radius"][0]]}
    return study


SPACES = {
    "a mesh": studies.coupled(where=meshes),
    "a mesh, with all terms": general(timed=True, where=meshes),
    "shells": studies.coupled(where=radii).map(as_shells),
    "shells, with all terms": general(timed=True, where=radii).map(as_shells),
}
STEADY = {
    "a mesh": general(steady=True, where=meshes),
    "shells": general(steady=True, where=radii).map(as_shells),
}


def reference_for(study, model):
    if "lattice" not in study["domain"]:
        return Model(study)
    centres, model = mesh_of(model.grid).centres.T, model.canonical()
    reference = Model(study, centres, LatticeSolver(model).start.reshape(-1, len(centres)))
    reference.given[: len(model.names)] /= reference.grid.volume
    return reference


def in_own_cells(solver, index=0):
    saved, details = solver.realise(0, index)
    return np.reshape(details, (*saved.shape[:2], -1)) if details else saved


@pytest.mark.parametrize("kind", SPACES)
def test_the_mean_field_equals_the_reference(tmp_path, kind):
    def check(example):
        model = load(study := at_a_step(example, tmp_path), tmp_path)
        run, expected = (
            in_own_cells(Solver(model, "mean_field")),
            reference_for(study, model).mean_field(),
        )
        for ours, theirs in zip(run.swapaxes(0, 1), expected.swapaxes(0, 1), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9 * theirs.max())

    for_many(st.tuples(SPACES[kind], studies.schedules(20)), check, 15, most_excused=0.2)


@pytest.mark.parametrize("kind", STEADY)
def test_a_steady_field_equals_the_reference(tmp_path, kind):
    def check(study):
        model = load(study := at_a_step((study, (0.3, [2, 9])), tmp_path), tmp_path)
        run, reference = in_own_cells(Solver(model, "mean_field")), reference_for(study, model)
        assert_within(relative_errors(run, reference.mean_field()), 1e-3, reference)

    for_many(STEADY[kind], check, 6, most_excused=0.2)


def same_distribution(folder, strategy, sample, examples):
    """`sample` gives cellpop's runs, the reference and its runs."""

    def check(example):
        for shorter in (1, 0.3):
            try:
                study = at_a_step(example, folder, shorter)
                ours, reference, theirs = sample(study, load(study, folder))
            except StepTooLongError:
                continue
            except cellpop.CellpopError as error:
                if is_stop(error):
                    continue
                raise
            chance, place = chance_of_difference(np.array(ours), theirs, reference)
            assert chance > FALSE_ALARM, place
            return
        raise NoVerdictError("stopped at 0.3 of the step too")

    for_many(st.tuples(strategy, studies.schedules(6)), check, examples, most_excused=0.25)


@pytest.mark.parametrize("kind", SPACES)
def test_the_ibm_has_the_distribution_of_the_reference(tmp_path, kind):
    def sample(study, model):
        solver, reference = Solver(model, "ibm"), reference_for(study, model)
        ours = [in_own_cells(solver, i) for i in range(REALISATIONS)]
        return ours, reference, reference.ibm(REALISATIONS, np.random.default_rng(0))

    same_distribution(tmp_path, SPACES[kind], sample, 4)


@pytest.mark.parametrize(
    "strategy",
    [studies.coupled(studies.MANY), general(studies.MANY), general(studies.MANY, timed=True)],
    ids=["coupled", "general terms", "time and events"],
)
def test_the_particles_have_the_distribution_of_the_reference(tmp_path, strategy):
    def sample(study, model):
        solver, reference = (
            Solver(model, "particles"),
            Particles(study, ModelRanges(model).cells_per_particle),
        )
        ours = [solver.run(0, i) for i in range(REALISATIONS)]
        return ours, reference, reference.run(REALISATIONS, np.random.default_rng(0))

    settings = {"methods": ["particles"], "particles": {"per_site": 6}}
    same_distribution(tmp_path, strategy.map(lambda study: study | settings), sample, 4)


@pytest.mark.parametrize("strategy", [*list(SPACES.values())[2:], STEADY["shells"]], ids=range(3))
def test_the_pde_on_shells_matches_a_tight_solution(tmp_path, strategy):
    def check(study):
        run, reference = Solver(load(study, tmp_path), "pde").run(0, 0), Model(study)
        errors = relative_errors(run, reference.pde(studies.stops_of(study)))
        assert_within(errors, PDE_ERROR, reference)

    for_many(strategy, check, examples=5, most_excused=0)
