"""Earlier releases, from git, to run beside the present source."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.common import ROOT

FIRST_RELEASE, LAST_RELEASE = "fd540de", "25b83d6"


@contextmanager
def unpacked(commit: str) -> Iterator[Path]:
    """Give the source of a commit, in a temporary folder whose parent is free for other files."""
    with tempfile.TemporaryDirectory() as parent:
        archive, source = Path(parent, "old.tar"), Path(parent, "old")
        subprocess.run(["git", "archive", "-o", archive, commit], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, source)
        yield source


def python(source: Path, folder: Path, *arguments: str) -> str:
    """Run Python in `folder`, with cellpop from `source` and a cache there; return its output."""
    folder.mkdir(exist_ok=True)
    settings = {"PYTHONPATH": str(source), "CELLPOP_CACHE_DIR": str(folder / "cache")}
    environment = os.environ | settings | {"PYTHONDONTWRITEBYTECODE": ""}
    command = [sys.executable, "-P", *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{source}: {done.stderr}")
    return done.stdout
