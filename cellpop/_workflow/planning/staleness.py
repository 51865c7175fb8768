"""Keep all of a study's outputs to one revision: one state of the study, its data and cellpop.

Snakemake judges by dates and by its own records, which `--touch`, a copy or a checkpoint can
mislead. So every output waits for a stamp that is named after the revision, and that only the job
`withdraw` writes, once it has deleted the outputs of any other. Planning itself deletes no output,
since it cannot tell a dry run from a real one.
"""

import secrets
from pathlib import Path

from cellpop._fingerprint import NUMERICS, package_code
from cellpop._model.identity import digest
from cellpop._storage.atomic import read_json, write_text
from cellpop._storage.integrity import is_damaged
from cellpop._study.study import Study
from cellpop._workflow.planning.files import (
    ALWAYS,
    FIGURE_LIST,
    INDEX,
    INDEX_LIST,
    INDEX_REQUEST,
    PAGE,
    REQUEST,
    SOMETIMES,
    stamp,
)
from cellpop._workflow.planning.plan import Plan


def outputs(study: Study) -> list[str]:
    """Return the names of the outputs that a study has in its results folder."""
    spec = study.spec
    wanted = (
        *(spec.observations, spec.fit, spec.convergence, spec.mode),
        *(spec.measures, spec.has_sensitivity, spec.threshold, spec.plots.movie),
    )
    return ALWAYS + [name for name, is_wanted in zip(SOMETIMES, wanted, strict=True) if is_wanted]


def revision_of(plan: Plan) -> str:
    """Return the hash that names a study's revision, the same before and after its fit."""
    code = package_code(*NUMERICS, "_plots", "_report")
    return digest([plan.text, plan.path, plan.data, code])


def _renew(request: Path) -> None:
    """Write new random content to a request file, so that the job that reads it runs again.

    Snakemake repeats a job whose input has both a later date and other content.
    """
    write_text(request, secrets.token_hex(8))


def is_stamped(plan: Plan) -> bool:
    """Return whether the outputs in a study's folder are marked as of its current revision."""
    return (plan.results / stamp(revision_of(plan))).exists()


def has_whole_outputs(plan: Plan) -> bool:
    """Return whether those of a study's outputs that exist are undamaged, and have all their parts.

    Snakemake notices by itself if a whole output is missing.
    """
    folder = plan.results
    files = [folder / name for name in (*ALWAYS, *SOMETIMES, PAGE)]
    if (folder / "figures").exists():
        names = read_json(folder / FIGURE_LIST)
        figures = [folder / "figures" / name for name in names or ()]
        if names is None or not all(figure.exists() for figure in figures):
            return False
        files += figures
    if (folder / "index.html").exists() and not (folder / PAGE).exists():
        return False
    return not any(map(is_damaged, files))


def is_intact(plan: Plan) -> bool:
    """Return whether a study's folder is marked as of the current revision, and lacks no run."""
    is_marked = (plan.results / REQUEST).exists() and is_stamped(plan)
    return is_marked and has_whole_outputs(plan) and plan.has_runs({})


def request_revision(plan: Plan) -> None:
    """Make `withdraw` run again for a study, so that all its outputs are made afresh."""
    _renew(plan.results / REQUEST)
    (plan.results / stamp(revision_of(plan))).unlink(missing_ok=True)


def request_index(results: Path, studies: list[str]) -> None:
    """Make the report be written again, unless it already covers exactly these studies."""
    is_covered = read_json(results / INDEX_LIST) == studies and not is_damaged(results / INDEX)
    if not (is_covered and (results / INDEX_REQUEST).exists()):
        _renew(results / INDEX_REQUEST)
