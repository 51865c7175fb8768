"""Keep all of a study's outputs to one edition of the study, its data and cellpop.

Snakemake judges by dates and by its own records, which `--touch`, a copy or a checkpoint can
mislead. So every output waits for a stamp that is named after the edition, and that only the job
`withdraw` writes, once it has deleted the outputs of any other. Planning itself deletes no output,
since it cannot tell a dry run from a real one.
"""

import secrets
from pathlib import Path

from cellpop._fingerprint import NUMERICS, package_code
from cellpop._model.identity import digest
from cellpop._storage.atomic import read_json, write_text
from cellpop._study.study import Study
from cellpop._workflow.planning.files import (
    ALWAYS,
    FIGURE_LIST,
    INDEX_LIST,
    INDEX_REQUEST,
    PAGE,
    REQUEST,
    SOMETIMES,
    stamp,
)
from cellpop._workflow.planning.plan import Plan


def outputs(study: Study) -> list[str]:
    spec = study.spec
    wanted = (spec.observations, spec.fit, spec.convergence, spec.mode, spec.plots.movie)
    return ALWAYS + [name for name, is_wanted in zip(SOMETIMES, wanted, strict=True) if is_wanted]


def edition_of(plan: Plan) -> str:
    """The same before and after the study's fit."""
    code = package_code(*NUMERICS, "_plots", "_report")
    return digest([plan.text, plan.path, plan.data, code])


def _renew(request: Path) -> None:
    """Snakemake repeats a job whose input has both a later date and other content."""
    write_text(request, secrets.token_hex(8))


def is_intact(plan: Plan) -> bool:
    """Whether nothing is amiss but whole outputs, which Snakemake misses by itself."""
    folder = plan.results
    if (folder / "figures").exists():
        names = read_json(folder / FIGURE_LIST)
        if names is None or not all((folder / "figures" / name).exists() for name in names):
            return False
    if (folder / "index.html").exists() and not (folder / PAGE).exists():
        return False
    marks = (REQUEST, stamp(edition_of(plan)))
    return all((folder / name).exists() for name in marks) and plan.has_runs({})


def request_edition(plan: Plan) -> None:
    _renew(plan.results / REQUEST)
    (plan.results / stamp(edition_of(plan))).unlink(missing_ok=True)


def request_index(results: Path, studies: list[str]) -> None:
    """Unless it is already of these studies."""
    if read_json(results / INDEX_LIST) != studies or not (results / INDEX_REQUEST).exists():
        _renew(results / INDEX_REQUEST)
