"""The request for a study's fit, and its result. Both are named by all that the fit depends on."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from cellpop._expressions.formula import PLACEHOLDERS, Formula
from cellpop._fingerprint import FITTING, NUMERICS, package_code
from cellpop._methods import MEAN_FIELD, PDE
from cellpop._model.identity import digest
from cellpop._storage.atomic import read_json, write_text
from cellpop._storage.integrity import is_damaged
from cellpop._study.fit_setup import tasks_of
from cellpop._study.name_checks import formulas
from cellpop._study.study import SNAPSHOT, Study, at_point, read_study
from cellpop._study.sweep import condition_of
from cellpop._text import plain_name
from cellpop._workflow.planning.plan import Plan, data_digest, make_plan
from cellpop._workflow.planning.rounds import present_round

_PRESENTATION = ("title", "description", "units", "plots")
# Every other key counts, so that a new one cannot be forgotten. The sweep counts by its points,
# and a measure only if it is observed.
_IRRELEVANT = {
    *_PRESENTATION,
    "report",
    *("methods", "realisations", "seed", "front", "convergence", "particles", "mode"),
    *("sweep", "points", "sample", "threshold", "measures"),
}


def _plain(node: Any) -> Any:
    """Return part of a study in a JSON form that ignores key order and formulas' spelling."""
    if isinstance(node, Formula):
        return str(node)
    if isinstance(node, BaseModel | dict):
        return sorted(([plain_name(k), _plain(v)] for k, v in dict(node).items()), key=str)
    return list(map(_plain, node)) if isinstance(node, list) else node


def fit_key(study: Study) -> str:
    """Return a hash of all that a study's fit depends on: settings, points, data and code."""
    settings = _plain({key: value for key, value in study.spec if key not in _IRRELEVANT})
    code = package_code(*FITTING)
    parts = (part for _, formula in formulas(study.spec) for part in formula.parts())
    seed = study.spec.seed if any(part[0] in PLACEHOLDERS for part in parts) else None
    fronts = any(source.data.quantity in ("front", "gap") for _, source in study.observations)
    front = study.spec.front if fronts else None
    measures = {name: _plain(list(study.measures[name])) for name in study.observed_measures}
    return digest([settings, study.points, data_digest(study), code, seed, front, measures])


def fit_file(results: Path, key: str) -> Path:
    """Return the path of a fit's joined result, in the study's folder `results`."""
    return results / "work" / f"fit-{key}.json"


def fit_tasks(study: Study) -> dict[str, list[str]]:
    """Return the name of each task of a study's fit, with those of the tasks that it waits for."""
    return tasks_of(study.spec, list(study.bounds), study.points)


def fit_kernel(study: Study, task: str) -> str:
    """Return the name of the kernel with which a task of the fit solves the model."""
    model = study.ranges(study.points[0], fixed_step=False).model
    return model.kernel(MEAN_FIELD if MEAN_FIELD.name in task and not model.auto_step else PDE)


def task_file(results: Path, key: str, task: str) -> Path:
    """Return the path of one fit task's result, in the study's folder `results`."""
    return results / "work" / f"tasks-{key}" / f"{task}.json"


def request_fit(study: Study, results: Path, key: str) -> None:
    """Save a snapshot of the study for the jobs of the fit with this `key` to read.

    Any of their results that are damaged are deleted, and so made again.
    """
    for path in filter(is_damaged, task_file(results, key, "").parent.glob("*.json")):
        path.unlink()
    write_text(fit_file(results, key).with_suffix(SNAPSHOT), study.snapshot)


def requested_study(results: Path, key: str) -> Study:
    """Return the study as `request_fit` saved it."""
    return read_study(fit_file(results, key).with_suffix(SNAPSHOT))


def read_fits(results: Path, key: str) -> list[dict[str, Any]]:
    """Return the stored fit of each sweep point, or an empty list if it is still to be done."""
    return read_json(fit_file(results, key)) or []


def _rounds_key(study: Study, fits: list[dict[str, Any]]) -> str:
    """Return a hash of all that the outcomes of a study's trials, and its decisions, depend on."""
    settings = _plain({key: value for key, value in study.spec if key not in _PRESENTATION})
    # The order of the populations decides whose speed is the output, and warnings name places.
    places = [study.document.place((key,)) for key in ("threshold", "realisations")]
    order = [list(study.spec.populations), list(study.points[0])]
    code = package_code(*NUMERICS)
    return digest([settings, order, places, study.points, data_digest(study), fits, code])


def present_plan(study: Study, results: Path, job_seconds: float | None) -> Plan:
    """Return the plan of a study's present round, at the estimates of any stored fit.

    Until a fit is done, the plan is a draft at the starting values. Nothing is written.
    """
    fits = read_fits(results, fit_key(study)) if study.bounds else []
    stage = None
    if study.spec.has_rounds:
        stage = present_round(study, results, _rounds_key(study, fits))
    return make_plan(study, results, fits, job_seconds, stage)


def fit_warnings(plan: Plan) -> Iterator[str]:
    """Yield the fits' warnings, each with its place in the study file and its sweep point."""
    for point, fit in zip(plan.points, plan.fits, strict=False):
        study = plan.study
        conditional = condition_of(study.spec, {})
        at = at_point({k: v for k, v in point.items() if k not in conditional})
        yield from (f"{study.document.place(('fit',))}: {text}{at}" for text in fit["warnings"])
