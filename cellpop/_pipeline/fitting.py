"""The request for a study's fit, and its result. Both are named by all that the fit depends on."""

import json
from pathlib import Path
from typing import Any

from cellpop._fingerprint import package_code
from cellpop._input.text import plain_name
from cellpop._model.model import digest
from cellpop._model.names import formulas
from cellpop._model.study import Study
from cellpop._pipeline.plan import RESULTS, data_digest
from cellpop._storage.atomic import write_text


def fit_key(study: Study) -> str:
    spec = study.spec
    laws = sorted((plain_name(str(key)), str(formula)) for key, formula in formulas(spec))
    sources = {name: source.model_dump() for name, (_, source) in study.starts.items()}
    settings = [spec.domain.periodic, spec.pde.start, spec.pde.reference, sources, study.points]
    return digest(
        [
            laws,
            settings,
            data_digest(study),
            package_code("_input", "_model", "_solvers", "_measure"),
        ]
    )


def fit_file(study: str, key: str) -> Path:
    return RESULTS / study / "work" / f"fit-{key}.json"


def request_fit(study: Study, key: str) -> None:
    write_text(
        fit_file(study.name, key).with_suffix(".request"), json.dumps([str(study.path), study.text])
    )


def requested_study(study: str, key: str) -> Study:
    path, text = json.loads(fit_file(study, key).with_suffix(".request").read_text("utf-8"))
    return Study(Path(path), text)


def read_fits(study: str, key: str) -> list[dict[str, Any]]:
    fits: list[dict[str, Any]] = json.loads(fit_file(study, key).read_text("utf-8"))
    return fits
