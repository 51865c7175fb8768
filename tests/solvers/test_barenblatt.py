"""Barenblatt's solution from t = 1 to t = 4, and how round a colony stays.

The bounds are 1.2 times the errors of independent implementations. Run with -s for the errors.
"""

import numpy as np
import pytest
import xarray as xr
from scipy.ndimage import map_coordinates
from support import free

import cellpop

SPACINGS = (0.2, 0.1, 0.05)


def exact(gamma, d, time, squares):
    """p = β (t^2β − r²) / 2t, with β = 1 / (d γ + 2)."""
    beta = 1 / (d * gamma + 2)
    return np.maximum(beta * (time ** (2 * beta) - squares) / (2 * time), 0) ** (1 / gamma)


def in_boxes(gamma, d, time, spacing):
    """Its mean over each site's box."""
    x = spacing * np.arange(-round(2 / spacing), round(2 / spacing) + 1)
    fine = (x[:, None] + spacing * (np.arange(16) - 7.5) / 16).ravel()
    values = exact(gamma, d, time, sum(np.ix_(*[fine**2] * d)))
    means = values.reshape([len(x), 16] * d).mean(axis=tuple(range(1, 2 * d, 2)))
    return xr.DataArray(means, dict.fromkeys("xy"[:d], x), name="density")


def spread(folder, method, gamma, d, spacing, lattice="square", **keys):
    in_boxes(gamma, d, 1, spacing).to_dataframe().to_csv(folder / "start.csv")
    domain = {"spacing": spacing, "cross_section": 1e9, "lattice": lattice}
    model = free(
        domain=domain | {axis: [-2, 2] for axis in "xy"[:d]},
        time={"save": [3]},
        pressure=f"rho**{gamma}",
        populations={"cells": {"mobility": 1, "initial": {"file": str(folder / "start.csv")}}},
        methods=[method],
        **keys,
    )
    density, expected = (
        cellpop.simulate(model, method)["density"][:, 0],
        in_boxes(gamma, d, 4, spacing),
    )
    assert density[-1].sum().item() == pytest.approx(density[0].sum().item(), rel=1e-10)
    return 100 * np.abs(density[-1].to_numpy() - expected.to_numpy()).sum() / expected.sum().item()


def assert_no_worse(errors, tabled):
    print(np.round(errors, 2))
    assert (np.array(errors) <= 1.2 * np.array(tabled)).all()


@pytest.mark.parametrize("method", ["mean_field", "ibm"])
@pytest.mark.parametrize(
    ("lattice", "d", "tabled"),
    [
        ("square", 2, (4.9, 3.3, 2.0)),
        ("hexagonal", 2, (5.2, 3.5, 2.1)),
        ("voronoi", 2, (5.0, 3.4, 2.1)),
        ("voronoi", 1, (5.0, 3.4, 2.1)),
    ],
)
def test_on_every_lattice(tmp_path, method, lattice, d, tabled):
    assert_no_worse([spread(tmp_path, method, 2, d, chi, lattice) for chi in SPACINGS], tabled)


@pytest.mark.parametrize(("d", "tabled"), [(1, (0.86, 0.32, 0.09)), (2, (1.59, 0.67, 0.23))])
def test_with_particles(tmp_path, d, tabled):
    keys = {"particles": {"per_site": 64}}
    assert_no_worse([spread(tmp_path, "particles", 1, d, chi, **keys) for chi in SPACINGS], tabled)


@pytest.mark.parametrize("method", ["ibm", "mean_field", "pde"])
@pytest.mark.parametrize("d", [2, 3])
def test_on_shells(tmp_path, method, d):
    """Discs are held to the square lattice's errors. Those are for the plane, and a ball has half
    as many cells again near its edge, where the error is."""
    errors = []
    for spacing in SPACINGS:
        fine = (spacing * (np.arange(round(2 / spacing) * 64) + 0.5) / 64).reshape(-1, 64)
        volumes = (fine ** (d - 1)).sum(axis=1)
        start, end = ((exact(2, d, t, fine**2) * fine ** (d - 1)).sum(axis=1) for t in (1, 4))
        rows = np.column_stack([fine.mean(axis=1), start / volumes])
        np.savetxt(tmp_path / "start.csv", rows, delimiter=",", header="radius,density")
        model = free(
            domain={"radius": 2, "dimensions": d, "spacing": spacing, "cross_section": 1e9},
            time={"save": [3]},
            pressure="rho**2",
            populations={"a": {"mobility": 1, "initial": {"file": str(tmp_path / "start.csv")}}},
        )
        cells = cellpop.simulate(model, method)["density"][-1, 0].to_numpy() * volumes
        assert cells.sum() == pytest.approx(start.sum(), rel=1e-3)
        errors.append(100 * np.abs(cells - end).sum() / end.sum())
    assert_no_worse(errors, np.array([4.9, 3.3, 2.0]) * d / 2)


@pytest.mark.parametrize(
    ("lattice", "least", "most"),
    [("square", 0.5, 0.75), ("hexagonal", 0, 0.15), ("voronoi", 0, 0.15)],
)
def test_a_colony_stays_round_but_for_the_square_lattice(lattice, least, most):
    """The fourfold amplitude of the contour at ρ = ½, in per cent of its radius."""
    start = "sqrt(max(1 - (x**2 + y**2) / 4, 0) / 2)"
    model = free(
        domain={
            "x": [-8, 8],
            "y": [-8, 8],
            "spacing": 0.2,
            "cross_section": 1e9,
            "lattice": lattice,
        },
        time={"save": [6]},
        pressure="rho**2",
        populations={"cells": {"mobility": 1, "growth": "1 - p", "initial": start}},
    )
    density = cellpop.simulate(model, "mean_field")["density"][-1, 0].to_numpy()
    ways, along = np.exp(2j * np.pi * np.arange(720) / 720), np.linspace(40, 0, 2000)
    rays = ways[:, None] * along
    values = map_coordinates(density, [40 + rays.real, 40 + rays.imag], order=1)
    radii = np.array([np.interp(0.5, np.maximum.accumulate(ray), along) for ray in values])
    fourfold = 100 * 2 * abs((radii * ways**4).mean()) / radii.mean()
    print(round(fourfold, 3))
    assert least <= fourfold < most
