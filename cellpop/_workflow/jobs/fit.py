"""The jobs of a fit: one for each of its tasks, and the one that joins them."""

import json
from pathlib import Path
from typing import Any

from cellpop._errors import CellpopError
from cellpop._fitting.tasks import joined, run_task
from cellpop._storage.atomic import read_json, write_text
from cellpop._study.study import Study
from cellpop._workflow.jobs.compile import warm_up
from cellpop._workflow.jobs.progress import Progress
from cellpop._workflow.planning.fits import (
    fit_file,
    fit_kernel,
    fit_key,
    fit_tasks,
    requested_study,
    task_file,
)


def fit_task(results: Path, study: str, key: str, task: str) -> None:
    """Run one task of the fit with this `key`, and store its result as JSON."""
    requested = requested_study(results / study, key)
    warm_up(fit_kernel(requested, task))
    earlier = [_read(task_file(results / study, key, name)) for name in fit_tasks(requested)[task]]
    found = run_task(requested, task, earlier, Progress(f"{study} {task}").say)
    _store(requested, key, task_file(results / study, key, task), found)


def fit(results: Path, study: str, key: str) -> None:
    """Join the stored results of a fit's tasks into the fit's own file."""
    requested = requested_study(results / study, key)
    found = {name: _read(task_file(results / study, key, name)) for name in fit_tasks(requested)}
    _store(requested, key, fit_file(results / study, key), joined(requested, found))


def _read(path: Path) -> Any:
    if (found := read_json(path)) is None:
        raise CellpopError(f"{path}: cannot be read; delete it and run again")
    return found


def _store(study: Study, key: str, path: Path, result: Any) -> None:
    """Write a result as JSON, or raise `CellpopError` if the study's fit key is no longer `key`.

    That happens if a data file or cellpop itself changes during the run.
    """
    if fit_key(study) != key:
        raise CellpopError(
            f"{study.path}: a data file or cellpop changed during the run; run again"
        )
    write_text(path, json.dumps(result))
