"""A formula that changes within the last half site is warned of, with the size of the error."""

import math
import re
import warnings

import pytest

import cellpop

LINE = {"x": [0.05, 0.95], "spacing": 0.1, "cross_section": 1e6}
BALL = {"radius": 1, "dimensions": 3, "spacing": 0.1, "cross_section": 1e9}


def shares(cells, domain=LINE, **keys):
    study = {"domain": domain, "time": {"save": [1]}, "populations": {"a": {"initial": 1} | cells}}
    with warnings.catch_warnings(record=True, action="always") as caught:
        cellpop.load_study(study | keys).model()
    found = (re.search(r"misreads it by ([\d.]+)%", str(one.message)) for one in caught)
    return [float(match[1]) / 100 for match in found if match]


@pytest.mark.parametrize("width", [0.02, 0.1])
def test_the_share_is_that_of_a_boundary_layer_which_the_refined_pde_loses(width):
    """Over [0, χ/2], the source exp(−x / w) / w is held at its value on the first site."""
    lost = 1 - (1 + 0.05 / width) * math.exp(-0.05 / width)
    assert shares({"influx": f"exp(-x / {width}) / {width}"}) == [pytest.approx(lost, rel=0.06)]


@pytest.mark.parametrize(
    ("cells", "keys", "expected"),
    [
        ({"death": "rho * (x > 0.96)"}, {}, [1]),
        ({"influx": "radius > 0.96"}, {"domain": BALL}, [1]),
        ({}, {"events": [{"at": 0.5, "set": {"a": "x < 0.04"}}]}, [1]),
        ({"initial": "1 + 25 * (x < 0.04)"}, {"pde": {"start": "exact"}}, [0.5]),
        ({"initial": "1 + 25 * (x < 0.04)"}, {}, []),
        ({"influx": "x < 0.04"}, {"methods": ["ibm"]}, []),
        ({"influx": "x < 0.04"}, {"domain": LINE | {"inside": "x > 0.2"}}, []),
        ({"influx": "0.5 < x < 0.54"}, {}, []),
        ({"influx": "sqrt(x - 0.05) + 1 / (1 + exp(-40 * (x - 0.5)))"}, {}, []),
    ],
)
def test_only_what_the_pde_would_misread_is_warned_of(cells, keys, expected):
    assert shares(cells, **keys) == pytest.approx(expected, abs=0.02)
