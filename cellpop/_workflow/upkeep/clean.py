"""`cellpop clean`: remove the stored runs that a study does not use, and nothing else."""

import csv
import mmap
import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from cellpop._analysis.sampled_step_limits import longer_steps, shorter_steps
from cellpop._errors import CellpopError
from cellpop._formatting import counted, file_size
from cellpop._methods import METHODS
from cellpop._storage.run_folders import CONVERGENCE, STEP
from cellpop._study.study import Study
from cellpop._workflow.locking import Lock, at_work, new_token
from cellpop._workflow.planning.files import RESULTS
from cellpop._workflow.planning.fits import present_plan
from cellpop._workflow.planning.plan import Plan
from cellpop._workflow.planning.run_roles import folder_for
from cellpop._workflow.planning.staleness import is_stamped
from cellpop._workflow.upkeep.stale_runs import ROOTS, StoredFile, stored_files, used_folders

_MARKS = {STEP: b'"warning": ', CONVERGENCE: b'"refines": '}


def clean(study: Study, job_seconds: float | None, *, dry_run: bool) -> Iterator[str]:
    """Remove a study's stale runs, or with `dry_run` only list them, and yield what to print.

    Raises `CellpopError` if a run is working on the study.
    """
    results = RESULTS / study.name
    with Lock(RESULTS, new_token()) as lock:
        if dry_run and (holder := at_work(RESULTS, study.name)):
            yield f"{study.path}: nothing can be removed while it is running ({holder})"
            return
        files = list(stored_files(results))
        if files and not dry_run:
            lock.take([study.name], wait=False)
            files = list(stored_files(results))
        plan = present_plan(study, results, job_seconds)
        if files and study.bounds and not plan.fits:
            yield f"{study.path}: nothing is removed until the fit is done, which decides the runs"
            return
        if files and plan.round:
            yield f"{study.path}: nothing is removed until its last round, which decides the runs"
            return
        used = used_folders(plan)
        stale = [file for file in files if file.is_stale(used)]
        for reason, is_kept in _exceptions(plan, used) if stale else ():
            count, stale = len(stale), [file for file in stale if not is_kept(file)]
            if count > len(stale):
                yield f"{study.path}: keeps {counted(count - len(stale), 'file')} {reason}"
        folders: dict[str, int] = defaultdict(int)
        for file in stale:
            folders[file.folder] += file.size
        if dry_run:
            yield from (f"{results / f}: {file_size(size)}" for f, size in sorted(folders.items()))
        else:
            _remove(stale)
    if not stale:
        yield f"{study.path}: nothing to remove"
        return
    verb = "would remove" if dry_run else "removed"
    amount = f"{counted(len(stale), 'file')} of {counted(len(folders), 'run folder')}"
    yield f"{study.path}: {verb} {amount}, {file_size(sum(folders.values()))}"
    if (results / "runs.csv").exists() and not is_stamped(plan):
        yield "  its tables stay, but are out of date, and `open_runs` needs the runs behind them"


def _exceptions(plan: Plan, used: dict[str, int]) -> list[tuple[str, Callable[[StoredFile], bool]]]:
    """Return each reason to keep a file that the plan does not use, with its test."""
    linked = tuple(root for root in ROOTS if (plan.results / root).is_symlink())
    namesake, other = _of_a_namesake(plan), _at_other_steps(plan)
    tabulated, targets = _behind_current_tables(plan), _link_targets(plan, used)
    return [
        ("that a run in use links to", lambda f: os.path.realpath(f.entry) in targets),
        ("behind its current tables", lambda f: not f.is_stale(tabulated)),
        ("behind a link, which other studies may share", lambda f: f.folder.startswith(linked)),
        ("of another study of this name, which ran here last", lambda f: not f.is_stale(namesake)),
        ("at another step, which a check may yet choose", lambda f: not f.is_stale(other)),
        ("that cellpop did not write", lambda f: not _is_ours(Path(f.entry))),
    ]


def _link_targets(plan: Plan, used: dict[str, int]) -> set[str]:
    """Return the files that the used folders reach through symbolic links."""
    paths = (path for name in used for path in (plan.results / name).glob("*"))
    return {os.path.realpath(p) for p in paths if p.is_symlink() or p.parent.is_symlink()}


def _behind_current_tables(plan: Plan) -> dict[str, int]:
    """Return the folders in runs.csv if it is current. A damaged check may have lost them."""
    with suppress(OSError, KeyError, TypeError, ValueError):
        if is_stamped(plan):
            with (plan.results / "runs.csv").open(encoding="utf-8", newline="") as file:
                return {row["run_folder"]: int(row["realisations"]) for row in csv.DictReader(file)}
    return {}


def _at_other_steps(plan: Plan) -> dict[str, int]:
    """Return the folders that the plan would use if its unfinished checks changed their steps."""
    folders: dict[str, int] = {}
    for point, planned in enumerate(plan.folders) if plan.study.spec.time.step is None else ():
        if "step_check" in planned and not plan.verified_step(point):
            roles = [role for role in planned if role in METHODS and METHODS[role].fixed_step]
            model = plan.model(point, "step_check").canonical()
            for step in (*longer_steps(model), *shorter_steps(model)):
                for role in roles:
                    name = folder_for(role, plan.model(point, role, step))
                    folders[name] = max(folders.get(name, 0), plan.count(point, role))
    return folders


def _of_a_namesake(plan: Plan) -> dict[str, int]:
    """Return the folders of the last study that ran here, if it came from another file or none."""
    with suppress(OSError, ValueError, TypeError):
        saved = Plan.load(plan.results)
        if os.path.realpath(saved.path) != os.path.realpath(plan.path):
            return used_folders(saved)
    return {}


def _is_ours(path: Path) -> bool:
    """Return whether a file with one of cellpop's names is empty, or has its kind of content."""
    with suppress(OSError), path.open("rb") as file:
        if path.suffix == ".txt" or not path.stat().st_size:
            return True
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            return content.find(_MARKS.get(path.name, b"cellpop_version")) >= 0
    return False


def _remove(files: list[StoredFile]) -> None:
    # A folder's runs go first, so that if this is interrupted the rest counts as unfinished.
    for file in sorted(files, key=lambda file: not file.entry.name.endswith(".nc")):
        try:
            os.unlink(file.entry)
        except OSError as error:
            raise CellpopError(f"{file.entry.path}: cannot be deleted: {error.strerror}") from None
    for folder in {Path(file.entry).parent for file in files}:
        with suppress(OSError):  # it holds something else
            folder.rmdir()
