"""The report of `cellpop status`, which writes nothing and takes no lock."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cellpop._formatting import counted, duration, file_size
from cellpop._storage.integrity import is_damaged
from cellpop._storage.run_folders import RunFolder
from cellpop._study.study import Study
from cellpop._workflow.jobs.failures import failures
from cellpop._workflow.jobs.progress import error_in
from cellpop._workflow.locking import at_work
from cellpop._workflow.planning import resources, staleness
from cellpop._workflow.planning.files import LOGS, REQUEST, RESULTS
from cellpop._workflow.planning.fits import fit_key, fit_tasks, present_plan, task_file
from cellpop._workflow.planning.plan import Plan
from cellpop._workflow.upkeep.stale_runs import ROOTS, entries, stored_files, used_folders

_STATES = _DONE, _TO_DO, _FAILED, _STALE = "done", "to do", "failed", "stale"
_MOST_SHOWN = 5


def status_report(study: Study, job_seconds: float | None) -> Iterator[str]:
    """Yield the lines that say what is done, to do, failed and stale in a study, and its disk."""
    results = RESULTS / study.name
    holder, plan = at_work(results.parent, study.name), present_plan(study, results, job_seconds)
    is_finished = False
    failed: list[str] = []
    if study.bounds and not plan.fits:
        key, tasks = fit_key(study), fit_tasks(study)
        done = sum(task_file(results, key, task).exists() for task in tasks)
        lines = [
            f"  fit: {done:,} of {counted(len(tasks), 'task')} done; the runs wait for it",
            f"  disk: {file_size(disk_of(results))}",
        ]
    elif plan.round:
        least, number = max(1, _seconds_left(plan)), int(plan.round.rpartition("-")[2]) + 1
        lines = [
            f"  round {number}: {counted(len(plan.points), 'point')}, which decide the next",
            f"  left: about {duration(least, least + plan.most_later_seconds)} on one core",
            f"  disk: {file_size(disk_of(results))}",
        ]
    else:
        counts, sizes = _count(plan)
        outputs = _state_of_outputs(plan)
        lines = [*_table(counts, sizes), f"  tables and figures: {outputs}"]
        is_finished = outputs == "current" and not any(counts[_TO_DO, root] for root in ROOTS)
        rest = sum(disk_of(e.path) for e in entries(results) if e.name not in ROOTS)
        lines[-1] += f"; with the working files, {file_size(rest)}" if rest else ""
        if any(counts[_TO_DO, root] for root in ROOTS):
            lines.append(f"  left: about {duration(max(1, _seconds_left(plan)))} on one core")
        if sizes[_STALE]:
            lines.append("  `cellpop clean` removes the stale runs, or says why it keeps them")
        failed = failures(plan) if counts[_FAILED, "runs"] else []
    if holder:
        yield f"{study.path}: running ({holder})"
    elif is_finished:
        yield f"{study.path}: finished{', with failed runs' if failed else ''}"
    else:
        yield f"{study.path}: {'not finished' if results.exists() else 'not started'}"
    yield from lines
    failed += [] if is_finished else _failed_jobs(plan)
    yield from (f"  failed: {cause}" for cause in failed[:_MOST_SHOWN])
    if more := len(failed[_MOST_SHOWN:]):
        yield f"  failed: and {more:,} more"


def _count(plan: Plan) -> tuple[Counter[tuple[str, str]], Counter[str]]:
    """Return the realisations by state and by root folder, and the bytes by state.

    Once a realisation has failed, the later ones of its point are not run, and count as failed.
    """
    counts: Counter[tuple[str, str]] = Counter()
    sizes: Counter[str] = Counter()
    used = used_folders(plan)
    for file in stored_files(plan.results):
        name, root = file.entry.name, file.folder.partition("/")[0]
        state = _STALE if file.is_stale(used) else _FAILED if name.endswith(".txt") else _DONE
        sizes[state] += file.size
        if state == _STALE and name.endswith(".nc"):
            counts[state, root] += int(name[:-3].partition("-")[2]) + 1 - file.first
    roots = (root for root in ROOTS if (plan.results / root).is_dir())
    stored = {f"{root}/{name}" for root in roots for name in os.listdir(plan.results / root)}
    for name, count in used.items():
        root, absent, to_do = name.partition("/")[0], count, count
        if name in stored:
            folder = RunFolder(plan.results / name)
            absent = sum(stop - first for first, stop in folder.missing((0, count)))
            if absent or folder.kind == "step_check":
                to_do = sum(stop - first for first, stop in folder.to_do(count))
                # A step check is done even if its step is too long to extrapolate from.
                absent = to_do if folder.kind == "step_check" else absent
            else:
                to_do = 0
        counts[_DONE, root] += count - absent
        counts[_TO_DO, root] += to_do
        counts[_FAILED, root] += absent - to_do
    return counts, sizes


def _table(counts: Counter[tuple[str, str]], sizes: Counter[str]) -> Iterator[str]:
    yield f"  {'':6}{ROOTS[0]:>11}{ROOTS[1]:>9}{'disk':>11}"
    for state in _STATES:
        runs, checks = (counts[state, root] for root in ROOTS)
        yield f"  {state:6}{runs:>11,}{checks:>9,}{file_size(sizes[state]):>11}"


def _state_of_outputs(plan: Plan) -> str:
    paths = [plan.results / name for name in staleness.outputs(plan.study)]
    whole = [path.exists() and not is_damaged(path) for path in paths]
    if any(whole) and not staleness.is_stamped(plan):
        return "out of date"
    return "current" if all(whole) and staleness.has_whole_outputs(plan) else "to do"


def _seconds_left(plan: Plan) -> float:
    jobs = (name for name in plan.jobs if not plan.output(name).exists())
    return sum(resources.of_planned_job(plan, j).seconds for j in jobs)


def _failed_jobs(plan: Plan) -> list[str]:
    """Return the first line of each error that a job has logged since the study last changed."""
    found = []
    with suppress(OSError):
        since = (plan.results / REQUEST).stat().st_mtime
        logs = [*LOGS.glob("compile-*.log"), *(LOGS / plan.results.name).rglob("*.log")]
        for log in sorted(logs) if staleness.is_stamped(plan) else ():
            with suppress(OSError):  # a retry has just deleted it
                is_recent = log.stat().st_mtime >= since
                if error := is_recent and error_in(log.read_text("utf-8", "replace")):
                    found.append(f"{error.removeprefix('error: ').splitlines()[0]} ({log})")
    return found


def disk_of(path: str | Path) -> int:
    """Return the bytes of a file, or of all the files below a folder."""
    try:
        if not Path(path).is_dir():
            return Path(path).stat().st_size
    except OSError:
        return 0
    return sum(disk_of(entry.path) for entry in entries(path))


def other_folders(studies: list[Path]) -> Iterator[str]:
    """Yield a line for each study's folder under results/ that is of none of these study files."""
    names = {path.stem for path in studies}
    for entry in sorted(entries(RESULTS), key=lambda entry: entry.name):
        if entry.name not in names and Path(entry.path, "work").is_dir():
            holder = at_work(RESULTS, entry.name)
            state = f"; running ({holder})" if holder else ""
            yield f"{entry.path}: not among these studies; {file_size(disk_of(entry.path))}{state}"
