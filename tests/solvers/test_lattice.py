"""The IBM and the mean field against plain twins written from the model's definition."""

import itertools

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import CELLS

import cellpop
from cellpop._solvers.lattice import kernel
from cellpop._solvers.lattice.run import Lattice, random_key

STEP, STEPS = 0.05, 4
MOBILITY, DIFFUSION, TAXIS = (0.08, 0.02), (0, 0.6), (0, 0.3)


def small_model(model, shape, periodic):
    axes = "xyz"[: len(shape)]
    return model(
        domain={a: [0, n - 1] for a, n in zip(axes, shape, strict=True)}
        | {"spacing": 1, "periodic": periodic},
        time={"step": STEP, "save": [STEP * STEPS]},
        pressure="rho**1.2",
        fields={"c": {"initial": "x"}},
        populations={
            "a": {
                "mobility": MOBILITY[0],
                "growth": "3 * tanh((10 - p) / 5)",
                "initial": "9 * (x < 1) + (x == 2)",
            },
            "b": {
                "mobility": MOBILITY[1],
                "diffusion": DIFFUSION[1],
                "taxis": {"c": TAXIS[1]},
                "initial": f"3 * ({axes[-1]} < 2)",
            },
        },
    )


def jumps(site, h, pressure, periodic):
    """Each neighbour, with the chance of jumping to it. A jump through a wall is not made."""
    for axis, move in itertools.product(range(pressure.ndim), (-1, 1)):
        there = list(site)
        there[axis] += move
        if "xyz"[axis] in periodic:
            there[axis] %= pressure.shape[axis]
        if 0 <= there[axis] < pressure.shape[axis]:
            drift = MOBILITY[h] * (pressure[site] - pressure[*there]) + TAXIS[h] * (
                there[0] - site[0]
            )
            yield tuple(there), STEP * (max(drift, 0) + DIFFUSION[h])


def twin(start, periodic, rng):
    """One cell at a time; with no generator, their expected numbers."""
    counts = start
    for _ in range(STEPS):
        pressure, new = counts.sum(axis=0) ** 1.2, np.zeros_like(counts)
        for (h, *site), n in np.ndenumerate(counts):
            site = tuple(site)
            rate = STEP * 3 * np.tanh((10 - pressure[site]) / 5) if h == 0 else 0
            options = list(jumps(site, h, pressure, periodic))
            options.append((site, 1 - sum(chance for _, chance in options)))
            if rng is None:
                for there, chance in options:
                    new[h, *there] += n * (1 + rate) * chance
                continue
            for _cell in range(int(n)):
                for _daughter in range(1 + int(np.sign(rate)) if rng.random() < abs(rate) else 1):
                    u = rng.random()
                    new[
                        h, *next(there for there, chance in options if (u := u - chance) < 1e-12)
                    ] += 1
        counts = new
    return counts


@pytest.mark.parametrize(("shape", "periodic"), [((5,), []), ((3, 3), ["y"])])
def test_the_ibm_has_the_distribution_of_its_cell_by_cell_twin(model, shape, periodic):
    small, rng = small_model(model, shape, periodic), np.random.default_rng(0)
    lattice = Lattice(small)
    ours = np.array([lattice.run(random_key(small, 0, i))[-1, :2].ravel() for i in range(6000)])
    twins = np.array([twin(small.initial_cells(), periodic, rng).ravel() for _ in range(2000)])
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
    small = small_model(model, shape, periodic)
    expected = twin(small.initial_cells(), periodic, None)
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


def test_the_table_of_laws_changes_nothing(model):
    stiff = model(pressure="rho**1.7")
    with_table, without = Lattice(stiff), Lattice(stiff)
    without.table = np.empty((0, 0))
    assert with_table.table.size
    np.testing.assert_array_equal(
        *(one.run(random_key(stiff, 0, 0)) for one in (with_table, without))
    )


def test_blocks_wake_across_a_periodic_seam(model):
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
    cellpop.simulate(small_model(model, (3, 4, 3), []))
    assert len(kernel.advance.signatures) == 1
