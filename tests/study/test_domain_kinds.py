"""What a lattice, a radial domain or the particles cannot do is refused by name."""

import pytest
from support import CELLS

import cellpop

LINE = {"x": [0, 10], "spacing": 0.25, "cross_section": 400}
PLANE = LINE | {"y": [0, 2]}
BALL = {"radius": 5, "dimensions": 3, "spacing": 0.25, "cross_section": 4e4}
ROUND = {"populations": {"a": CELLS | {"initial": "radius < 2"}}}
SWEPT = {"parameters": {"kind": "square"}, "domain": PLANE | {"lattice": "kind"}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"domain": LINE | {"lattice": "hexagonal"}},
            "a hexagonal lattice has 2 dimensions, not 1",
        ),
        ({"domain": PLANE | {"z": [0, 1], "lattice": "voronoi"}}, "has 1 or 2 dimensions, not 3"),
        ({"domain": PLANE | {"lattice": "hexagon"}}, "did you mean 'hexagonal'"),
        ({"domain": PLANE | {"spacing": 0.004, "lattice": "voronoi"}}, "limit of 1,000,000"),
        (ROUND | {"domain": BALL | {"lattice": "voronoi"}}, "cannot have a voronoi lattice"),
        (ROUND | {"domain": BALL, "methods": ["particles"]}, "particles does not support a radial"),
        (ROUND | {"domain": BALL | {"dimensions": 1}}, "must be 2 or 3"),
        (ROUND | {"domain": BALL | {"dimensions": None}}, "'dimensions' is missing"),
        (ROUND | {"domain": BALL | {"x": [0, 1]}}, "give x or radius, not both"),
        (ROUND | {"domain": BALL | {"periodic": ["x"]}}, "the domain has no axis x"),
        (ROUND | {"domain": BALL | {"radius": 5.1}}, "not a whole number of spacings"),
        ({"domain": BALL}, "unknown name 'x'"),
        (
            ROUND
            | {"domain": BALL, "fields": {"c": {"initial": 0, "boundary": {"radius": [1, 1]}}}},
            "the centre is no wall",
        ),
        (
            {"methods": ["particles"], "particles": {"per_site": 1e8}},
            "over the limit of 20,000,000",
        ),
        ({"methods": ["particles"], "particles": {"per_site": 0}}, "per_site: must be positive"),
        (SWEPT | {"sweep": {"kind": ["square", 3]}}, "is not a lattice"),
        (SWEPT | {"sweep": {"kind": {"from": 0, "to": 1, "count": 2}}}, "can only be listed"),
        (SWEPT | {"pressure": "kind * rho"}, "names a lattice, so no formula can read it"),
        ({"mode": {}}, "needs x and y alone"),
        ({"domain": PLANE, "mode": {"number": 9}}, "a whole number from 1 to 8"),
        ({"domain": PLANE, "mode": {"from": 1.5}}, "two or more saved times"),
    ],
)
def test_a_fault_is_named(model, changes, message):
    with pytest.raises(cellpop.CellpopError, match=rf"study\.yaml:\d+: .*{message}"):
        model(**changes)


def test_a_study_keeps_its_own_radius(model):
    setup = model(parameters={"radius": 3}, populations={"a": CELLS | {"initial": "x < radius"}})
    assert setup.initial_cells().astype(bool).sum() == 12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"populations": {"a": CELLS | {"initial": "0.02 * (x == 1)"}}}, "starts as 0.64 particle"),
        ({"particles": {"per_site": 3}}, "the pressure is mostly noise"),
    ],
)
def test_too_few_particles_get_a_warning(model, changes, message):
    with pytest.warns(cellpop.CellpopWarning, match=message):
        model(methods=["particles"], **changes)
