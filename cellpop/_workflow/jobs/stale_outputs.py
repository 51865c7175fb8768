"""The job that clears a study's folder of outputs that an edit has made stale."""

import shutil
from pathlib import Path

from cellpop._errors import CellpopError
from cellpop._storage.atomic import exclusively, write_text
from cellpop._workflow.locking import concurrent_studies
from cellpop._workflow.planning.files import (
    ALWAYS,
    INDEX,
    INDEX_LIST,
    INDEX_LOCK,
    SOMETIMES,
    VERDICT,
    stamp,
)

_PLACEHOLDER = "<!doctype html><title>cellpop</title><p>A study is still being run.</p>\n"


def withdraw(results: Path, study: str, revision: str) -> None:
    """Delete a study's outputs and the joint report, then write the stamp of `revision`.

    Runs and fits are named by their content, so they stay.
    """
    folder = results / study
    old = [*folder.glob(stamp("*")), folder / VERDICT]
    if concurrent_studies(results):  # whose workflow may be about to look for the report
        with exclusively(results / INDEX_LOCK):
            (results / INDEX_LIST).unlink(missing_ok=True)
            write_text(results / INDEX, _PLACEHOLDER)
    else:
        old.append(results / INDEX)
    for path in (*old, *(folder / name for name in (*ALWAYS, *SOMETIMES))):
        try:
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)
        except OSError as error:
            raise CellpopError(f"{path}: cannot be deleted: {error.strerror}") from None
    write_text(folder / stamp(revision), "")
