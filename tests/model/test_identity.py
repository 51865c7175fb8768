"""A release recomputes a method only if its numbers changed, and a study keeps its identity."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass, fields, replace

import editions
import numpy as np
import pytest
import xarray as xr
from support import ROOT

import cellpop
from cellpop._fingerprint import solver_source
from cellpop._model import identity
from cellpop._model.model import Population
from cellpop._storage.run_folders import RunFolder, folder_name
from cellpop._study.study import Study

KINDS = list(editions.editions())


def probe(name):
    return cellpop.load_study(editions.PROBES / f"{name}.yaml").model()


@pytest.mark.parametrize("kind", KINDS)
def test_an_edition_has_the_numbers_of_its_probes(kind):
    assert not editions.changed(kind, editions.run_probes(kind)), "if meant, run `make editions`"


@pytest.mark.parametrize("kind", KINDS)
def test_the_source_is_the_one_that_its_edition_vouches_for(kind):
    assert editions.editions()[kind]["source"] == solver_source(kind), "run `make editions`"


def test_models_have_the_identity_that_they_had_in_the_first_release(monkeypatch):
    monkeypatch.setattr(
        "cellpop._storage.run_folders.solver_code", lambda _: "6d83d1abbb1b44d1c3c1"
    )
    assert folder_name(probe("paper"), "mean_field") == "mean_field-670956c46da193af0128"
    assert folder_name(probe("fields"), "mean_field") == "mean_field-7fad0cdced42686d2088"


def test_the_first_releases_mean_field_comes_out_again():
    stored = ROOT / "tests/stored/format_1"
    with xr.open_dataset(stored / "summary.nc") as summary:
        study = Study(stored / "study.yaml", summary.attrs["study"])
    again = cellpop.simulate(study.model(**study.points[0]), "mean_field")
    earlier = cellpop.open_runs(stored, method="mean_field", realisation=0)
    np.testing.assert_allclose(again["density"], earlier["density"], rtol=0, atol=1e-12)


def with_an_attribute(model, monkeypatch, identifiers, **given):
    """The model, as a later release might hold it: its population has one more attribute."""

    @dataclass(frozen=True)
    class Later(Population):
        stickiness: float = 0.0

    known = identity._IDENTIFIERS[Population]
    monkeypatch.setitem(
        identity._IDENTIFIERS, Later, known._replace(optional=known.optional | identifiers)
    )
    old = {one.name: getattr(model.populations[0], one.name) for one in fields(Population)}
    return identity.equations_of(replace(model, populations=(Later(**old, **given),)))


def test_a_new_attribute_changes_the_identity_only_of_studies_that_use_it(monkeypatch):
    model, named = probe("sparse"), {"stickiness": "adhesion"}
    assert with_an_attribute(model, monkeypatch, named) == identity.equations_of(model)
    (used,) = with_an_attribute(model, monkeypatch, named, stickiness=1.0)["populations"].values()
    assert used["adhesion"] == 1


def test_an_attribute_with_no_identifier_is_an_error(monkeypatch):
    with pytest.raises(NotImplementedError, match="stickiness"):
        with_an_attribute(probe("sparse"), monkeypatch, {})


def test_a_failure_that_other_code_recorded_is_tried_again(tmp_path):
    folder = RunFolder(tmp_path / "mean_field-0")
    folder.record_failure(0, "a cause")
    assert (folder.failure(1), folder.to_do(1)) == ("a cause", [])
    (folder.path / "failed-0.txt").write_text("a cause")
    assert (folder.failure(1), folder.to_do(1)) == (None, [(0, 1)])


NAMES = """
import json, sys, cellpop
from cellpop._model.identity import description
study = cellpop.load_study(sys.argv[1])
print(json.dumps([description(study.ranges(point).model, "ibm") for point in study.points]))
"""


def test_names_do_not_depend_on_the_processor(study):
    """It can fail only where NumPy has vector versions of its functions to turn off."""
    law = "10**-(5 + a) * exp(a) * atan(a) * log(2 + a) * (sin(a) + tanh(a) + 2)"
    setup = study(
        parameters={"a": 1},
        time={"step": 1e-3, "save": [1]},
        pressure="rho**1.3",
        populations={
            "b": {"nu": 0.1, "growth": f"{law} * (exp(-p) - 0.3 - a / 9)", "initial": 0.1}
        },
        sweep={"a": {"from": 0.01, "to": 1, "count": 400, "scale": "log"}},
    )
    wide = " ".join(np._core._multiarray_umath.__cpu_dispatch__)
    names = [
        subprocess.check_output([sys.executable, "-c", NAMES, setup.path], env=os.environ | extra)
        for extra in ({}, {"NPY_DISABLE_CPU_FEATURES": wide})
    ]
    assert json.loads(names[0]) == json.loads(names[1])
