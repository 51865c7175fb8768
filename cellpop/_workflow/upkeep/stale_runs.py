"""Find the stored runs that a study's plan does not use."""

import os
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from cellpop._formatting import file_size
from cellpop._methods import METHODS
from cellpop._storage.run_folders import CONVERGENCE, STEP
from cellpop._workflow.planning.plan import Plan

ROOTS = ("runs", "checks")
_FOLDER = re.compile(rf"({'|'.join(METHODS)}|step_check)-[0-9a-f]{{20}}")
_FILE = re.compile(rf"(\d+)-\d+\.nc|failed-(\d+)\.txt|{re.escape(STEP)}|{re.escape(CONVERGENCE)}")
_WORTH_A_NOTE = 10e6  # bytes


class StoredFile(NamedTuple):
    """A file in a run folder, with a name that cellpop gives."""

    folder: str  # relative to the study's
    entry: os.DirEntry[str]
    first: int  # the first realisation that it is about

    @property
    def size(self) -> int:
        """Its bytes, or 0 if a live run has just replaced it."""
        try:
            return self.entry.stat().st_size
        except FileNotFoundError:
            return 0

    def is_stale(self, used: Mapping[str, int]) -> bool:
        """Return whether it lies beyond the realisations that are `used`, by folder."""
        return self.first >= used.get(self.folder, 0)


def entries(folder: str | Path) -> list[os.DirEntry[str]]:
    """Return a folder's entries apart from symbolic links; none if it is absent."""
    try:
        return [entry for entry in os.scandir(folder) if not entry.is_symlink()]
    except (FileNotFoundError, NotADirectoryError):
        return []


def stored_files(results: Path) -> Iterator[StoredFile]:
    """Yield the files of all the run folders in a study's folder."""
    for root in ROOTS:
        for folder in entries(results / root):
            for entry in entries(folder.path) if _FOLDER.fullmatch(folder.name) else ():
                if (match := _FILE.fullmatch(entry.name)) and entry.is_file():
                    yield StoredFile(f"{root}/{folder.name}", entry, int(match[1] or match[2] or 0))


def used_folders(plan: Plan) -> dict[str, int]:
    """Return each run folder that a plan uses, with the number of realisations that it uses."""
    # Of the points that share a folder, that with the most realisations comes last.
    return {
        folder: plan.count(point, role)
        for point in sorted(range(len(plan.points)), key=plan.counts.__getitem__)
        for role, folder in plan.verified_folders(point).items()
    }


def stale_notes(plans: Iterable[Plan]) -> list[str]:
    """Return a closing line for each study whose stale runs take much of the disk.

    That is over 10 MB, and more than either its other runs or a tenth of the free space.
    """
    notes = []
    for plan in (plan for plan in plans if not plan.round):
        used, files = used_folders(plan), list(stored_files(plan.results))
        stale = sum(file.size for file in files if file.is_stale(used))
        if stale > _WORTH_A_NOTE:
            total = sum(file.size for file in files)
            if stale > min(total - stale, shutil.disk_usage(plan.results).free / 10):
                notes.append(
                    f"{plan.results}: stale runs take {file_size(stale)} of {file_size(total)}; "
                    "`cellpop clean` removes them"
                )
    return notes
