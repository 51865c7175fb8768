"""A population with classes is the same as its classes written out by hand."""

import numpy as np
import pytest
from support import free

import cellpop

LINE = {"domain": {"x": [0, 5], "spacing": 0.25, "cross_section": 4e4}, "time": {"save": [1]}}


@pytest.mark.parametrize("method", ["ibm", "mean_field", "pde"])
def test_classes_equal_populations_written_out(method):
    short = free(
        **LINE,
        pressure="sum((1 + u) * cells)",
        populations={
            "cells": {
                "classes": {"u": [0, 0.5, 1]},
                "mobility": "0.1 + u",
                "growth": "1 - u / 2 - cells",
                "switch": {"next": "1 + u", "previous": 0.3},
                "divide_into": {"cells_1": "0.2 * (u == 1)"},
                "initial": "0.2 * (x < 2)",
            }
        },
        events=[{"at": 0.5, "survival": {"cells": "exp(-u)"}}],
    )
    total, start = "(cells_1 + (cells_2 + cells_3))", "0.2 * (x < 2)"
    long = free(
        **LINE,
        pressure="1 * cells_1 + (1.5 * cells_2 + 2 * cells_3)",
        populations={
            f"cells_{i + 1}": {
                "mobility": 0.1 + i / 2,
                "growth": f"{1 - i / 4} - {total}",
                "switch": [{"cells_2": 1}, {"cells_1": 0.3, "cells_3": 1.5}, {"cells_2": 0.3}][i],
                "divide_into": {"cells_1": 0.2 * (i == 2)},
                "initial": start,
            }
            for i in range(3)
        },
        events=[{"at": 0.5, "survival": {f"cells_{i + 1}": f"exp(-{i / 2})" for i in range(3)}}],
    )
    assert cellpop.simulate(short, method).equals(cellpop.simulate(long, method))


@pytest.mark.parametrize("method", ["ibm", "mean_field", "pde"])
def test_a_trait_spreads_from_one_class_of_many_as_a_random_walk(method):
    cells = {
        "classes": {"u": {"from": -20, "to": 20, "count": 41}},
        "switch": {"next": 3, "previous": 1},
        "initial": "1e4 * (u == 0)",
    }
    run = cellpop.simulate(free(**LINE, populations={"cells": cells}), method)
    assert list(run["population"][[0, -1]]) == ["cells_01", "cells_41"]
    shares, u = run["density"][-1].mean("x").to_numpy() / 1e4, np.arange(-20, 21)
    assert shares.sum() == pytest.approx(1, rel=1e-12)
    assert shares @ u == pytest.approx(2, rel=1e-3)
    assert shares @ (u - 2) ** 2 == pytest.approx(4, rel=3e-3)
