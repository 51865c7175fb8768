"""The travelling waves of Theorems 1 and 2, against exact and independently computed values."""

import numpy as np
import pytest
from support import CELLS, shipped

import cellpop


@pytest.mark.parametrize(
    ("figure", "overrides", "expected"),
    [
        ("fig3", {"beta": 1.5e-6}, {"speed": 0.244772}),
        ("fig3", {"beta": 4e-6}, {"speed": 0.311813}),
        ("fig3", {"beta": 4e-5}, {"speed": 0.380034}),
        ("fig4", {"gamma": 1.2}, {"speed": 0.392700}),
        ("fig4", {"gamma": 1.5}, {"speed": 0.407734}),
        ("fig4", {"gamma": 2}, {"speed": 0.424948}),
        ("fig5", {}, {"speed": 0.0406339, "layer_width": 18.5854, "interface_pressure": 60415.9}),
        ("fig5", {}, {"slope_behind": -0.0406339 / 2.5e-7, "slope_ahead": -60415.9 / 18.5854}),
        ("fig7", {}, {"speed": 0.0500480, "layer_width": 11.5943, "stable": True}),
        ("fig6", {}, {"speed": 0.458221, "stable": False}),
        ("fig8", {}, {"speed": 0.461372, "stable": False}),
    ],
)
def test_independently_computed_values(figure, overrides, expected):
    wave = cellpop.travelling_wave(shipped(figure).model(**overrides))
    assert {name: getattr(wave, name) for name in expected} == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("gamma", [0.5, 1, 2, 10, 80])
def test_the_exact_wave(model, gamma):
    wave, speed = (
        cellpop.travelling_wave(model(pressure=f"rho**{gamma}")),
        np.sqrt(gamma / (gamma + 1)),
    )
    assert wave.speed == pytest.approx(speed, rel=1e-5)
    exact = (1 - np.exp(speed * wave.profile["z"])).clip(0)
    np.testing.assert_allclose(wave.profile["pressure"], exact, atol=5e-3 if gamma < 1 else 1e-4)


@pytest.mark.parametrize(("figure", "cells"), [("fig5", 280714), ("fig7", 28071)])
def test_the_resting_layer_holds_its_cells(figure, cells):
    density = cellpop.travelling_wave(shipped(figure).model()).profile["density"]
    assert density.sel(population="resting").integrate("z") == pytest.approx(cells, rel=1e-4)
    assert not density.prod("population").any()


@pytest.mark.parametrize(
    ("populations", "reason"),
    [
        ({"a": CELLS | {"growth": 1}}, "does not fall from positive to zero"),
        ({"a": CELLS | {"growth": "(p - 0.2) * (1 - p)"}}, "growth must fall"),
        ({"a": CELLS | {"diffusion": 1}}, "do not cover 'diffusion'"),
        ({"a": CELLS | {"mobility": 0}}, "cannot move"),
        ({"a": CELLS, "b": CELLS}, "2 growing and 0 resting"),
        ({"a": CELLS, "b": {"mobility": 2, "initial": "0.1 * (x < 1)"}}, "does not start ahead"),
    ],
)
def test_says_why_no_theorem_applies(model, populations, reason):
    with pytest.raises(cellpop.CellpopError, match=f"no theorem applies: .*{reason}"):
        cellpop.travelling_wave(model(populations=populations))
