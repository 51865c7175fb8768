"""Cells that die out count as extinct, even if no saved time has shown them."""

import pytest
from measuring import tables
from scipy.stats import binomtest

import cellpop

DOSE = {"survival": {"cells": 0.05}}


@pytest.mark.parametrize(
    ("cells", "events"),
    [
        ({"initial": 5}, [{"at": 0} | DOSE]),
        ({}, [{"at": 0.2, "set": {"cells": 5}}, {"at": 0.5} | DOSE]),
    ],
)
def test_a_cure_before_the_first_saved_time(tmp_path, cells, events):
    study = {
        "domain": {"x": [0, 1], "spacing": 1},
        "time": {"save": [1]},
        "populations": {"cells": cells},
        "events": events,
        "methods": ["ibm"],
        "realisations": 200,
    }
    numbers = tables(cellpop.load_study(study), tmp_path)["numbers"].query("time == 1")
    for share in numbers["extinct_share"]:
        assert binomtest(round(200 * share), 200, 0.95**10).pvalue > 0.01
