import json

import jsonschema
import pytest
from support import ROOT

import cellpop
from cellpop._config.schema import json_schema
from cellpop._model.identity import description
from cellpop._study.study import Study

CLEAN = """\
title: Café
parameters: {beta: 4e-6, P: 1e5}
domain: {x: [-5, 5], spacing: 0.5}
time: {step: 0.01, save: [1]}
pressure: 2 * rho
populations:
  cells:
    mobility: 1e-6
    growth: atan(beta * (P - p)) / (2 * pi)
    initial: 100 * exp(-x**2)
"""
PASTED = CLEAN.replace("4e-6", "4×10^−6").replace("[-5", "[−5").replace("2 * pi", "2 × π")


def load(tmp_path, content):
    path = tmp_path / "study.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return cellpop.load_study(path)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("2 * rho", "2\u00a0×\u00a0rho"),
        CLEAN.replace("2 * rho", "2 × rho").encode("cp1252"),
        CLEAN.replace("[1]", "[1.0]").replace("1e5", "100000"),
        CLEAN + "sweep:\n#  beta: [1, 2]\n",
        PASTED,
    ],
)
def test_the_same_study_however_it_was_saved(tmp_path, content):
    study = load(tmp_path, content)
    assert study.spec.title == "Café"
    assert description(study.model(), "ibm") == description(load(tmp_path, CLEAN).model(), "ibm")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mobility", "mobilty", r":8: .*unknown key 'mobilty'; did you mean 'mobility'"),
        ("(beta *", "(betta *", r":9: .*unknown name 'betta'; did you mean 'beta'"),
        ("title: Café", "pressure: rho", r":5: duplicate key 'pressure', first given on line 1"),
        ("title: Café", "sweep: {bta: [1]}", r":1: sweep.bta: .*did you mean 'beta'"),
        ("title: Café", "sweep: {P: {from: 1, to: 2, cont: 3}}", r":1: .*did you mean 'count'"),
        ("title: Café", "sweep: {P: [1, 1.0]}", r":1: .*P = 1.0 is given twice"),
        ("title: Café", "methods: [ibm, pdee]", r":1: .*did you mean 'pde'"),
        ("title: Café", "realisations: true", r":1: realisations: expected a number"),
        ("title: Café", "title: !!python/object:os.system x", r":1: YAML tags"),
        ("title: Café", "fit: {P: [1, 2]}", r":1: fit: a fit needs 'observations'"),
        ("P: 1e5", "P: 1e5, speed: 1", r":2: .*name of an output column"),
        ("P: 1e5", "P: 1e5, rho: 1", r":2: .*already has a meaning"),
        ("P: 1e5", "P: 2 * Q, Q: P", r":2: .*in a circle"),
        ("P: 1e5", "P: 9**9**9", r":2: parameters.P: does not come to a finite number"),
        ("P: 1e5", "P: .nan", r":2: parameters.P: not a finite number"),
        ("100 * exp(-x**2)", "x", r":10: .*negative at x = -5"),
        ("100 * exp(-x**2)", "1 / x**2", r":10: .*not finite at x = 0"),
        ("2 * rho", "1e5 - rho", r":5: pressure: the pressure law decreases"),
        ("2 * rho", "2 * p", r":5: pressure: unknown name 'p'"),
        ("spacing: 0.5", "spacing: 0.3", r":3: domain.x: .*whole number of spacings"),
        ("spacing: 0.5", "spacing: 1e-12", r":3: domain.x: more sites than the limit"),
        ("save: [1]", "save: {every: 1e-9, until: 1}", r":4: .*more saved times than the limit"),
        ("step: 0.01", "step: 1e-15", r":4: .*steps, over the limit"),
        ("    mobility: 1e-6", "    nu: 0.1\n    mobility: 1", r":7: .*not both"),
        ("    mobility", "\tmobility", r":8: not valid YAML.*not tabs"),
        ("pressure: 2 * rho\n", "", r":1: the key 'pressure' is missing"),
    ],
)
def test_faults_name_the_file_the_line_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(cellpop.CellpopError, match=r"study\.yaml" + message):
        load(tmp_path, CLEAN.replace(old, new)).model()


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(60))
HUGE = "{from: 1, to: 2, count: 100000}"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (ALIASES, "entries, aliases included"),
        ("a: &a [*a]", "no finished anchor"),
        ("a: " + "[" * 5000, "nested deeper"),
        ("#" * 1_000_001, "larger than the limit"),
        (CLEAN + f"sweep: {{P: {HUGE}, beta: {HUGE}}}", "points are over the limit"),
        (CLEAN + f"sweep: {{P: {HUGE}}}\nrealisations: 1000", "runs are over the limit"),
        (PASTED.encode() + b"# caf\xe9", ":1: in mixed or unknown encodings"),
        ("", "a study is a mapping"),
        (b"\x89PNG\0\0\0\0\x81", "not text"),
    ],
    ids=range(9),
)
def test_limits(tmp_path, content, message):
    with pytest.raises(cellpop.CellpopError, match=message):
        load(tmp_path, content)


def test_the_published_schema_is_current_and_accepts_the_shipped_studies():
    schema = json.loads((ROOT / "config/study.schema.json").read_text("utf-8"))
    assert schema == json_schema(), "regenerate it with `make reference`"
    for path in [*(ROOT / "config/studies").rglob("*.yaml"), ROOT / "config/starter.yaml"]:
        data = Study(path, path.read_text("utf-8")).document.data
        jsonschema.validate(data, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(data | {"sweeps": {}}, schema)
