"""What is refused, warned of and typeset for walls, shapes, exclusion and nonlocal fields."""

import re
import warnings

import pytest

import cellpop
from cellpop._model.identity import description
from cellpop._report.mathml import equations
from cellpop._storage.run_folders import folder_name
from cellpop._workflow.planning.check import check_report
from cellpop._workflow.planning.run_roles import roles

PLANE = {"x": [1, 8], "y": [1, 8], "spacing": 1}
CELLS = {
    "diffusion": 0.25,
    "room": "1 - rho",
    "birth": 0.1,
    "daughter": "neighbour",
    "initial": 0.5,
}
CLASSES = {"classes": {"u": [0, 1]}}
PLAIN = {"diffusion": 1, "initial": 1}
NEAR = {"convolve": "rho", "kernel": "distance < 2"}
EXCLUSION = {"domain": PLANE, "time": {"save": [1]}, "populations": {"a": CELLS}}
EXCLUSION |= {"ibm": {"algorithm": "gillespie", "start": "random"}}
SHELLS = {"radius": 4, "dimensions": 2, "spacing": 1}


def study_of(cells=CELLS, **keys):
    study = EXCLUSION | {"populations": {"a": cells}} | keys
    return cellpop.load_study({key: value for key, value in study.items() if value is not None})


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        (
            {"domain": PLANE | {"lattice": "hexagonal"}},
            "hexagonal lattice does not support 'daughter",
        ),
        (
            {"domain": SHELLS, "cells": PLAIN, "fields": {"c": NEAR}},
            "radial domain does not support 'convolve'",
        ),
        (
            {"domain": PLANE | {"lattice": "voronoi", "inside": "x < 4"}, "cells": PLAIN},
            "a domain with 'inside'",
        ),
        (
            {"domain": SHELLS | {"inside": "radius < 2"}},
            "domain.inside: a radial domain cannot be shaped",
        ),
        ({"methods": ["particles"]}, "particles does not support 'daughter: neighbour'"),
        ({"methods": ["particles"], "cells": PLAIN | {"boundary": 0}}, "a 'boundary' for cells"),
        (
            {"methods": ["particles"], "cells": PLAIN, "fields": {"c": {"integral": "rho"}}},
            "'integral'",
        ),
        ({"domain": None}, "a.daughter: this needs a 'domain'"),
        (
            {"domain": None, "cells": PLAIN, "fields": {"c": NEAR}},
            "c.convolve: this needs a 'domain'",
        ),
        ({"domain": PLANE | {"inside": "x**2 - 9"}}, "must be a condition.* is -8 at x = 1"),
        ({"domain": PLANE | {"inside": "x > 9"}}, "domain.inside: it holds on no site"),
        ({"domain": PLANE | {"inside": "rho > 0"}}, "domain.inside: unknown name 'rho'"),
        ({"cells": CELLS | {"boundary": {"edge": 0}}}, "boundary.edge: the domain has no edge"),
        (
            {"cells": CELLS | {"boundary": {"z": [0, 0]}}},
            "boundary.z: the domain has no walls along z",
        ),
        ({"cells": CELLS | {"boundary": -1}}, "a.boundary: must not be negative"),
        ({"cells": CELLS | {"boundary": "0.5 - t"}}, "a.boundary: it is -0.5"),
        ({"fields": {"c": {"convolve": "rho"}}}, "fields.c: the key 'kernel' is missing"),
        ({"fields": {"c": {"initial": 1, "kernel": 1}}}, "fields.c: the key 'convolve' is missing"),
        (
            {"fields": {"c": NEAR | {"diffusion": 1}}},
            "c.diffusion: a field with 'convolve' cannot have",
        ),
        (
            {"fields": {"c": NEAR | {"integral": "rho"}}},
            "a field with 'integral' cannot have 'convolve'",
        ),
        ({"fields": {"c": NEAR | {"kernel": "x"}}}, "c.kernel: unknown name 'x'"),
        (
            {"fields": {"c": NEAR | {"kernel": "distance == 1"}}},
            "c.kernel: it is 0 at almost every distance",
        ),
        ({"fields": {"c": NEAR | {"kernel": "sqrt(1 - distance)"}}}, "c.kernel: it is not finite"),
        ({"fields": {"c": NEAR}, "parameters": {"distance": 1}}, "rename the parameter"),
        ({"fields": {"c": {"integral": "log(x - 1)"}}}, "c.integral: it is not finite at x = 1"),
        ({"fields": {"c": NEAR, "d": {"integral": "c"}}}, "d.integral: it reads 'c'"),
        (
            {"fields": {"c": NEAR, "s": {"steady": True, "production": "c", "consumption": "s"}}},
            "s.production: it reads 'c'",
        ),
        ({"fields": {"c": NEAR}, "events": [{"at": 0, "set": {"c": 1}}]}, "cannot be set"),
        ({"compare": {"average": ["z"]}}, "the domain has no axis z"),
        ({"compare": {"bin": 2.5}}, "compare.bin: must be a whole number"),
        ({"compare": {"average": ["y"]}, "front": "-y"}, "leaves no front along that axis"),
        ({"cells": PLAIN | {"classes": {"u": {"from": 0, "to": 1, "count": 513}}}}, "limit of 512"),
    ],
)
def test_refusals(keys, said):
    with (
        pytest.raises(cellpop.CellpopError, match=said),
        warnings.catch_warnings(action="ignore", category=cellpop.CellpopWarning),
    ):
        study_of(**keys).model()


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({}, ""),
        ({"domain": PLANE | {"spacing": 0.1, "cross_section": 100}}, ""),
        ({"ibm": {"start": "random"}}, "several cells can take the last place"),
        ({"cells": CELLS | {"daughter": "here"}}, "see daughter: neighbour"),
        ({"domain": PLANE | {"spacing": 0.5}}, "full at 0.25 cell"),
        ({"ibm": {"algorithm": "gillespie"}}, "ibm: {start: random} keeps the mean"),
        ({"cells": {"initial": 1, "boundary": 0}}, "never move, so none crosses"),
        ({"cells": CLASSES | {"initial": 2, "boundary": 0}}, "a.boundary: these cells never move"),
        ({"cells": CLASSES | {"initial": 2, "boundary": 0, "diffusion": "u"}}, ""),
        (
            {
                "cells": CLASSES | {"initial": 2, "boundary": 0, "taxis": {"c": "u"}},
                "fields": {"c": {"initial": "x"}},
            },
            "a_2.boundary: c has no value on this wall",
        ),
        ({"cells": CELLS | CLASSES | {"birth": "u", "diffusion": "u"}}, ""),
        ({"cells": CELLS | CLASSES | {"birth": 0}}, "a.daughter: these cells never divide"),
        ({"cells": CLASSES | {"room": "1 - rho", "initial": 0.1}}, "a.room: it limits jumps"),
        ({"cells": PLAIN | {"growth": "2 - rho"}}, "domain: a full site holds 2 cell"),
        ({"cells": PLAIN | {"growth": "2 - rho", "influx": 1000}}, ""),
        (
            {"cells": PLAIN | {"growth": "2 - c"}, "fields": {"c": NEAR}},
            "judging by the fields at the start, a full site holds",
        ),
    ],
)
def test_a_set_up_that_breaks_exclusion_is_warned_of(keys, said):
    with warnings.catch_warnings(record=True, action="always") as caught:
        study_of(**keys).model()
    assert [said in str(warning.message) for warning in caught] == [True] * bool(said)


def test_a_step_that_suits_the_present_mixture_is_warned_of_and_runs():
    """The limit is 0.005 / μ for cells of the mobility μ alone."""
    cells = {"classes": {"u": [0.1, 1]}, "mobility": "u", "switch": {"next": 0.01}}
    cells |= {"initial": "(u < 1) * (x < 2)"}
    keys = {
        "domain": {"x": [0, 4], "spacing": 0.1, "cross_section": 1e6},
        "pressure": "rho",
        "ibm": {},
    }
    with pytest.warns(cellpop.CellpopWarning, match="fill a site.*largest safe step is 0.005"):
        model = study_of(cells, **keys, time={"save": [1], "step": 0.0055}).model()
    assert float(cellpop.simulate(model).density[-1].sum()) == pytest.approx(20)
    with pytest.raises(cellpop.CellpopError, match=r"largest safe step is 0\.005"):
        study_of(cells, **keys, time={"save": [1], "step": 0.06}).model()


def test_what_each_run_depends_on():
    def names(**keys):
        model = study_of(**keys).model()
        return [folder_name(model, method) for method in ("ibm", "mean_field", "pde")]

    def changed(**keys):
        with warnings.catch_warnings(action="ignore", category=cellpop.CellpopWarning):
            return [new != old for new, old in zip(names(**keys), names(), strict=True)]

    assert changed(compare={"bin": 2}) == [False, False, False]
    assert changed(ibm={"start": "random"}) == [True, False, False]
    assert changed(time={"save": [1], "step": 0.3}) == [False, True, False]
    for keys in (
        {"ibm": {"algorithm": "gillespie"}},
        {"domain": PLANE | {"inside": "x < 4"}},
        {"cells": CELLS | {"boundary": 0}},
        {"cells": CELLS | {"daughter": "here"}},
    ):
        assert changed(**keys) == [True] * 3
    assert names(fields={"c": NEAR}) != names(fields={"c": NEAR | {"kernel": "distance < 3"}})


def test_an_ibm_with_no_step_has_none_checked():
    assert roles(study_of(methods=["ibm"], time={"save": [1]})) == ["ibm"]
    study_of(methods=["ibm"], time={"save": [1], "step": 100}).model()
    assert "step_check" in roles(study_of(CELLS | {"death": "t"}, methods=["ibm"]))


@pytest.mark.parametrize(("cells", "verdict"), [(0.5, "slower"), (1e5, "faster")])
def test_check_says_which_algorithm_is_faster(tmp_path, monkeypatch, cells, verdict):
    monkeypatch.chdir(tmp_path)
    growing = {"diffusion": 1, "growth": f"1 - rho / {2 * cells}", "initial": cells}
    study = study_of(growing, domain=PLANE | {"x": [1, 500]}, time={"save": [10]}, methods=["ibm"])
    said = rf"ibm: +gillespie; synchronous would be about [\d,]+ times {verdict}"
    assert re.search(said, "\n".join(check_report(study)))


def as_text(study):
    lines = equations(study.spec, study.classes.values())
    return [re.sub(r"<[^>]+>", "", "".join(line)).replace("&lt;", "<") for line in lines]


def test_the_equations_have_the_limit_the_walls_and_the_kernels():
    fields = {"c": NEAR, "n": {"integral": "rho"}}
    cells, domain = (
        CELLS | {"boundary": {"x": [1, "no_flux"], "edge": 0}},
        PLANE | {"inside": "x < y"},
    )
    text = as_text(study_of(cells, domain=domain, fields=fields))
    assert text[0].endswith("+0.1min(max(1−ρ,0),1)ρ")
    expected = ["c=Wc∗ρ", "Wc=[distance<2]", "n=∫ρdx", "on the domain wherex<y"]
    assert {*expected, "ρ=1on the lower x wall", "ρ=0on the edge"} <= set(text)


def test_what_is_written_of_many_classes_grows_no_faster_than_they_do():
    def study(count, slope=1):
        cells = {"classes": {"u": {"from": 0, "to": 1, "count": count}}, "initial": 10}
        return study_of(
            cells | {"growth": f"u - (sum({slope} * u * a) + a) / 1e4"}, domain=None, ibm={}
        )

    few, many = (len(str(description(study(count).model(), "pde"))) for count in (100, 400))
    assert many < 4.5 * few
    assert description(study(100).model(), "pde") != description(study(100, 2).model(), "pde")
    assert len(text := as_text(study(400))) < 12
    assert "and likewise a_003 to a_399" in text
