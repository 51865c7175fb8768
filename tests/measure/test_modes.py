"""A mode's growth rate, against the eigenvalues of the linearised problem."""

import numpy as np
import pytest
from measuring import tables
from support import shipped

import cellpop


def rates(folder, **point):
    return tables(shipped("fingering"), folder, **point)["modes"].set_index("method")


def test_the_pde_converges_on_the_eigenvalue(tmp_path):
    coarse, fine = (rates(tmp_path, chi=chi) for chi in (0.1, 0.05))
    errors = [table["mode_growth"]["pde"] / 0.0630 - 1 for table in (coarse, fine)]
    print(errors)
    assert abs(errors[1]) < abs(errors[0]) < 0.06
    assert coarse["mode_note"]["pde"] == ""
    assert coarse["mode_growth"]["theory"] == pytest.approx(0.0630, rel=0.06)


def test_a_mode_decays_where_theory_says_so(tmp_path):
    table = rates(tmp_path, ratio=0.1, p0=0.266)
    assert table["mode_growth"].tolist() == pytest.approx([-0.0835] * 2, rel=0.1)
    assert table.loc["pde", ["wavenumber", "mobility_ratio", "kappa"]].tolist() == pytest.approx(
        [np.pi / 4, 0.1, 1]
    )


@pytest.mark.parametrize(
    ("point", "method", "message"),
    [
        ({"chi": 0.2}, "pde", "not resolved"),
        ({"chi": 0.2, "eps": 0}, "pde", "the amplitude is 0"),
        ({"chi": 0.2, "eps": 0.8}, "pde", "no longer small"),
        ({"chi": 0.2, "ratio": 2}, "theory", "the populations mix"),
    ],
)
def test_a_doubtful_rate_says_why(tmp_path, point, method, message):
    assert message in rates(tmp_path, **point)["mode_note"][method]


@pytest.mark.parametrize(("periodic", "wave"), [([], "cos(pi * x)"), (["x"], "sin(pi * x + 1)")])
def test_diffusion_damps_a_mode_along_either_axis_and_at_any_phase(tmp_path, periodic, wave):
    study = {
        "domain": {"x": [0.05, 3.95], "y": [0, 20], "spacing": 0.1, "periodic": periodic},
        "time": {"save": {"every": 0.2, "until": 1}},
        "populations": {
            "a": {
                "diffusion": 0.1,
                "growth": "1e-9",
                "initial": f"1 / (1 + exp(4 * (y - 8) + {wave}))",
            },
            "b": {"diffusion": 0.1, "initial": f"1 - 1 / (1 + exp(4 * (y - 8) + {wave}))"},
        },
        "mode": {"number": 2 if periodic else 4},
        "methods": ["pde"],
        "pde": {"start": "exact"},
    }
    row = tables(cellpop.load_study(study), tmp_path)["modes"].iloc[0]
    assert row["mode_growth"] == pytest.approx(-0.1 * np.pi**2, rel=0.015)
