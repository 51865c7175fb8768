"""A start or a law that a mesh does not represent well gets a warning, and others do not."""

import re

import numpy as np
import pytest

import cellpop

pytestmark = pytest.mark.parametrize("kind", ["hexagonal", "voronoi"])


@pytest.fixture
def warned(study, kind):
    def warnings(cells, section=1e5, **keys):
        domain = {"x": [0, 1.9], "y": [0, 1.9], "spacing": 0.1, "cross_section": section}
        populations = {"a": {"diffusion": 0.01, "initial": 1} | cells}
        found = study(domain=domain | {"lattice": kind}, populations=populations, **keys)
        list(found.checked(found.points))
        return found, [text for text in found.warnings.values() if "mesh" in text]

    return warnings


@pytest.mark.parametrize(
    ("cells", "keys", "message"),
    [
        ({"death": "10 * (x == 0)"}, {}, r"a\.death: .* integral is off by 100% of"),
        ({"birth": "(0.3 < t < 0.31) * (0.99 < x) * (a > 9) * (x < 1.01)"}, {}, r"a\.birth: read"),
        ({}, {"fields": {"c": {"initial": "abs(y - 1) < 0.001"}}}, r"c\.initial: read"),
        (
            {"classes": {"u": [0.1, 0.2]}},
            {"events": [{"at": 0.5, "survival": {"a": "1 - u * (x == 1)"}}]},
            r"survival\.a(_1)?: read",
        ),
        ({}, {"events": [{"at": 0.5, "survival": {"a": "y != 1"}}]}, r"survival\.a: .* by 100%"),
    ],
)
def test_a_law_that_the_centres_miss_is_named(warned, cells, keys, message):
    (text,) = warned(cells, **keys)[1]
    assert re.search(message, text)


@pytest.mark.parametrize(
    "law", ["sqrt(x)", "x * y * rho", "1 + sin(3 * x)", "1 + 0 * x", "x < 0.95"]
)
def test_a_law_that_the_mesh_resolves_gets_no_warning(warned, law):
    assert not warned({"birth": law})[1]


def test_the_stated_distortion_of_a_start_is_that_of_the_run(warned):
    cells = {"initial": "1 + (x * y > 1)"}
    rounded, (text,) = warned(cells, section=100)
    drawn, none = warned(cells, section=100, ibm={"start": "random"})
    whole, exact = (
        cellpop.simulate(one.ranges({}).model, "mean_field")["density"][0].to_numpy()
        for one in (rounded, drawn)
    )
    stated = float(re.search(r"initial: whole cells on the mesh put it ([\d.]+)% off", text)[1])
    assert stated == pytest.approx(100 * np.abs(whole - exact).sum() / exact.sum(), rel=0.05)
    assert not none
    assert not warned(cells, section=1e4)[1]
