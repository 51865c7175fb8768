"""The lattice kernel: against the reference and a cell-by-cell simulation, and its invariants."""

import numpy as np
import pytest
import xarray as xr
from reference.model import Model
from scipy import stats
from support import CELLS

import cellpop
from cellpop._solvers.lattice import kernel
from cellpop._solvers.lattice.solver import LatticeSolver, random_key

STEP, STEPS = 0.05, 4


def small_study(shape, periodic):
    axes = "xyz"[: len(shape)]
    return {
        "domain": {a: [0, n - 1] for a, n in zip(axes, shape, strict=True)}
        | {"spacing": 1, "periodic": periodic},
        "time": {"step": STEP, "save": [STEP * STEPS]},
        "pressure": "rho**1.2",
        "fields": {"c": {"initial": "x"}},
        "populations": {
            "a": {
                "mobility": 0.08,
                "growth": "3 * tanh((10 - p) / 5)",
                "initial": "9 * (x < 1) + (x == 2)",
            },
            "b": {
                "mobility": 0.02,
                "diffusion": 0.6,
                "taxis": {"c": 0.3},
                "initial": f"3 * ({axes[-1]} < 2)",
            },
        },
    }


def cell_by_cell(study, realisations, rng):
    """The reference's rules with a uniform number for each cell, in place of its multinomial."""

    def share(cells, chances):
        site = np.repeat(np.arange(cells.size), np.rint(cells).astype(int).ravel())
        edges = np.cumsum(chances, axis=0).reshape(len(chances), -1)
        choice = (rng.random(site.size) >= edges[:, site]).sum(axis=0)
        taken = [np.bincount(site[choice == k], minlength=cells.size) for k in range(len(chances))]
        return np.reshape(taken, (len(chances), *cells.shape))

    reference = Model(study)
    state = np.stack([reference.start()] * realisations, axis=1)
    for step in range(STEPS):
        state = reference.lattice_step(state, step * STEP, STEP, share, rng.poisson)
    return state[:2].swapaxes(0, 1).reshape(realisations, -1)


@pytest.mark.parametrize(("shape", "periodic"), [((5,), []), ((3, 3), ["y"])])
def test_the_ibm_has_the_distribution_of_its_cell_by_cell_twin(model, shape, periodic):
    study, rng = small_study(shape, periodic), np.random.default_rng(0)
    small = model(**study)
    lattice = LatticeSolver(small)
    ours = np.array([lattice.run(random_key(small, 0, i))[-1, :2].ravel() for i in range(6000)])
    twins = cell_by_cell(study, 6000, rng)
    # Each site's count, and sums and differences that see the correlations between sites.
    weights = np.vstack(
        [np.eye(ours.shape[1]), np.ones(ours.shape[1]), rng.integers(-1, 2, (10, ours.shape[1]))]
    )
    chances = []
    for one, other in zip(weights @ ours.T, weights @ twins.T, strict=True):
        edges = np.unique(
            np.quantile(np.concatenate([one, other]), np.linspace(0.02, 0.98, 12), method="lower")
        )
        table = np.array(
            [np.bincount(np.searchsorted(edges, v), minlength=len(edges) + 1) for v in (one, other)]
        )
        chances.append(stats.chi2_contingency(table[:, table.sum(axis=0) > 0]).pvalue)
    assert min(chances) > 0.01 / len(chances)


@pytest.mark.parametrize(
    ("shape", "periodic"), [((20,), []), ((8,), ["x"]), ((4, 17), ["x"]), ((3, 4, 3), ["y", "z"])]
)
def test_the_mean_field_is_the_expected_update(model, shape, periodic):
    study = small_study(shape, periodic)
    small, expected = model(**study), Model(study).mean_field()[-1, :2]
    np.testing.assert_allclose(
        cellpop.simulate(small, "mean_field")["density"][-1], expected, rtol=1e-12, atol=1e-14
    )


@pytest.mark.parametrize("cells", [30, 3e4, 3e12])
def test_the_ibm_conserves_whole_cells_exactly(model, cells):
    resting = {"mobility": 1, "diffusion": 0.1, "initial": "x < 2"}
    run = cellpop.simulate(
        model(
            domain={"x": [0, 10], "spacing": 0.25, "cross_section": 4 * cells},
            populations={"a": resting},
        )
    )
    counts = np.rint(run["density"] * cells)
    assert counts.sum(["population", "x"]).to_numpy().tolist() == [8 * cells] * 3
    assert counts[-1, 0, 9] > 0


def test_a_realisation_depends_on_the_model_the_seed_and_its_index_alone(model):
    two = {"a": CELLS, "b": {"mobility": 0.5, "initial": "3 < x < 4"}}
    run = cellpop.simulate(model(populations=two), seed=3, realisation=5)["density"]
    same = model(populations=dict(reversed(two.items())), time={"save": [0.5, 2]}, title="other")
    xr.testing.assert_equal(
        cellpop.simulate(same, seed=3, realisation=5)["density"].sel(time=2, population=["a", "b"]),
        run.sel(time=2),
    )
    for seed, realisation in ((3, 6), (4, 5), (5, 3)):
        assert not cellpop.simulate(model(populations=two), seed=seed, realisation=realisation)[
            "density"
        ].equals(run)


def test_the_rate_table_changes_nothing(model):
    stiff = model(pressure="rho**1.7")
    with_table, without = LatticeSolver(stiff), LatticeSolver(stiff)
    without.table = np.empty((0, 0, 2))
    assert with_table.table.size
    np.testing.assert_array_equal(
        *(one.run(random_key(stiff, 0, 0)) for one in (with_table, without))
    )


SPACES = [((40,), []), ((5, 19), ["y"]), ((3, 4, 17), ["x"])]


def heap(shape, periodic, cells, unit=1.0):
    """Its counts fall from `cells` to a few. The pressure is in some `unit`."""
    axes = "xyz"[: len(shape)]
    moving = {"mobility": 0.6 / unit, "initial": f"exp(-{np.log(cells) / 12} * ({'+'.join(axes)}))"}
    return {
        "domain": {a: [0, n - 1] for a, n in zip(axes, shape, strict=True)}
        | {"spacing": 1, "periodic": periodic, "cross_section": cells},
        "time": {"step": 0.1, "save": [6]},
        "pressure": f"{unit} * rho / 2",
        "populations": {"a": moving | {"diffusion": 0.02}, "b": moving},
    }


@pytest.mark.parametrize(("shape", "periodic"), SPACES)
@pytest.mark.parametrize("unit", [1e-45, 1e-9, 1.0, 1e28, 1e42])
def test_chances_in_single_precision_change_nothing(model, shape, periodic, unit):
    """A field, even an idle one, makes the kernel work out every chance in double precision."""
    study = heap(shape, periodic, 3000, unit)
    study["populations"]["a"]["growth"] = "0.5 - rho"
    study["populations"]["b"] |= {"mobility": 0, "diffusion": 0.05}
    plain, key = model(**study), random_key(model(), 0, 0)
    idle = model(**study, fields={"c": {"initial": 1}})
    np.testing.assert_array_equal(
        LatticeSolver(plain).run(key), LatticeSolver(idle).run(key)[:, :2]
    )


@pytest.mark.parametrize(("shape", "periodic"), SPACES)
@pytest.mark.parametrize("cells", [1e4, 1e6, 1e9])
def test_jumps_of_a_few_cells_beside_jumps_too_large_for_a_byte(model, shape, periodic, cells):
    setup = model(**heap(shape, periodic, cells))
    lattice = LatticeSolver(setup)
    (start, end), mean = lattice.run(random_key(setup, 0, 0)), lattice.run(None)[-1]
    np.testing.assert_array_equal(*(one.reshape(2, -1).sum(axis=1) for one in (start, end)))
    assert np.abs(mean - start).max() > 0.1 * cells
    assert (np.abs(end - mean) < 5 * np.sqrt(mean) + 3).all()


@pytest.mark.parametrize(("shape", "periodic"), SPACES)
def test_no_cell_is_lost_or_made_as_large_jumps_die_down(model, shape, periodic):
    study = heap(shape, periodic, 3e4) | {"time": {"step": 0.1, "save": [60]}}
    setup = model(**study)
    start, end = LatticeSolver(setup).run(random_key(setup, 0, 0))
    np.testing.assert_array_equal(*(one.reshape(2, -1).sum(axis=1) for one in (start, end)))


def test_blocks_are_activated_across_a_periodic_boundary(model):
    def run(centre):
        cells = CELLS | {"initial": f"abs(x - {centre}) < 1"}
        domain = {"x": [0, 24.75], "spacing": 0.25, "cross_section": 400, "periodic": ["x"]}
        return cellpop.simulate(
            model(domain=domain, time={"save": [9]}, populations={"a": cells}), "mean_field"
        )["density"]

    np.testing.assert_allclose(run(20).roll(x=-32), run(12), atol=1e-12)


def test_no_parameter_or_formula_recompiles_the_kernel(model):
    for changes in ({}, {"pressure": "3 * max(rho - 0.1, 0)"}, {"fields": {"c": {"initial": 1}}}):
        for method in ("ibm", "mean_field"):
            cellpop.simulate(model(**changes), method)
    cellpop.simulate(model(**small_study((3, 4, 3), [])))
    assert len(kernel.ADVANCE["lattice"].signatures) == 1
