"""Studies that ask what cannot be answered are refused when they are read."""

import pytest
from made_up import study_of

from cellpop import CellpopError

SEARCH = {"parameter": "a", "from": 0, "to": 1, "output": "n", "value": 1}
RANGES = {name: {"from": 0, "to": 1} for name in "abc"}
SALTELLI = {"method": "saltelli", "count": 8, "ranges": RANGES}
GROWING = {"from": 4, "to": 16}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"measures": {"u": "v", "v": "2 * u"}}, "measures.u: defined in a circle: u → v → u"),
        ({"measures": {"u": {"max": "u * rho"}}}, "measures.u: defined in a circle: u → u"),
        ({"measures": {"u": "tissue"}}, "only inside integral, max, min or mean"),
        ({"measures": {"u": {"max": "tisue"}}}, "measures.u.max: unknown name 'tisue'; did you"),
        ({"measures": {"u": {"sum": "rho"}}}, "unknown key 'sum'"),
        ({"measures": {"u": {"max": "rho", "min": "rho"}}}, "give one of integral"),
        ({"measures": {"u": {}}}, "give one of integral"),
        ({"measures": {"u": {"max": "x"}}}, "'x' is a place, but the study has no 'domain'"),
        ({"measures": {"u": {"max": "p"}}}, "the key 'pressure' is missing"),
        *(({"measures": {name: 1}}, "already names") for name in ("a", "tissue", "speed", "t")),
        ({"measures": {"rho": 1}}, "already has a meaning"),
        ({"parameters": {"a": "n", "b": 1, "c": 1}}, "parameters.a: unknown name 'n'"),
        ({"threshold": SEARCH | {"output": "cell"}}, "unknown output 'cell'; did you mean 'cells'"),
        ({"threshold": SEARCH | {"output": "speed"}}, "the output 'speed' needs a 'domain'"),
        ({"threshold": SEARCH | {"output": "discrepancy"}}, "needs the methods ibm and pde"),
        ({"threshold": SEARCH | {"output": "extinct_share"}}, "cannot cross 1"),
        ({"threshold": SEARCH | {"output": "extinct_share"}, "methods": ["pde"]}, "the method ibm"),
        ({"threshold": SEARCH | {"parameter": "d"}}, "unknown parameter 'd'"),
        ({"threshold": SEARCH | {"to": 0}}, "must be greater than 'from'"),
        ({"threshold": SEARCH | {"scale": "log"}}, "a log scale needs positive ends"),
        ({"threshold": SEARCH | {"value": None}}, "give both 'output' and 'value'"),
        ({"threshold": SEARCH | {"value": None, "output": None}}, "there is no answer unless"),
        (
            {
                "threshold": SEARCH | {"value": None, "output": None},
                "methods": ["ibm", "pde"],
                "pde": {"reference": 1},
            },
            "no answer is yes",
        ),
        ({"threshold": SEARCH, "realisations": 2}, "needs 4 or more 'realisations'"),
        ({"threshold": SEARCH, "sweep": {"a": [1, 2]}}, "'a' is already varied elsewhere"),
        ({"threshold": SEARCH, "realisations": 10**6}, "39,000,000 runs are over the limit"),
        ({"realisations": GROWING}, "say when to stop"),
        ({"realisations": GROWING | {"precision": {"z": 0.1}}}, "precision.z: unknown output"),
        ({"realisations": GROWING | {"precision": {"n": 5}}}, "0.05 stands for 5%"),
        ({"realisations": GROWING | {"from": 32}}, "must not be less than 'from'"),
        ({"realisations": GROWING | {"from": 2}}, "greater than or equal to 4"),
        ({"realisations": GROWING, "methods": ["pde"]}, "none of the study's methods has"),
        ({"sample": SALTELLI | {"count": 65536}}, "327,680 points are over the limit of 200,000"),
        ({"sample": SALTELLI | {"ranges": {"a": {"from": 1, "to": 0}}}}, "greater than 'from'"),
        ({"sample": SALTELLI | {"count": 2}}, "intervals need at least 4"),
        ({"sample": SALTELLI, "realisations": 1}, "from chance needs 2 or more"),
        ({"sweep": {"a": [1, 2]}, "plots": {"parameters": ["b"]}}, "'b' is not swept"),
    ],
)
def test_the_error_names_the_place_and_the_cause(changes, message):
    with pytest.raises(CellpopError) as error:
        study_of(**{"realisations": 4} | changes)
    assert message in str(error.value)
