"""The wait for the starter study, back to back with the first release, which must be in git."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import ROOT, verdict

_FIRST_RELEASE = "fd540de"
_ROUNDS = 3
_EDITS = {
    "one more realisation": ("realisations: 8", "realisations: 9"),
    "another mobility": ("mobility: 1e-5", "mobility: 1.1e-5"),
}


def _loop(source: Path, folder: Path) -> dict[str, float]:
    """Seconds of `cellpop run` with an empty kernel cache, and then after each edit."""
    folder.mkdir()
    environment = os.environ | {
        "PYTHONPATH": str(source),
        "CELLPOP_CACHE_DIR": str(folder / "cache"),
    }
    environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def cellpop(*arguments: str) -> float:
        command = [sys.executable, "-P", "-c", "from cellpop._cli import main; main()", *arguments]
        start = time.perf_counter()
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        if done.returncode:
            sys.exit(f"{source}: {done.stderr}")
        return time.perf_counter() - start

    cellpop("init")
    seconds, study = {"cold": cellpop("run")}, folder / "study.yaml"
    for name, edit in _EDITS.items():
        study.write_text(study.read_text().replace(*edit))
        seconds[name] = cellpop("run")
    return seconds


def main() -> None:
    with tempfile.TemporaryDirectory() as parent:
        archive, old = Path(parent, "old.tar"), Path(parent, "old")
        subprocess.run(["git", "archive", "-o", archive, _FIRST_RELEASE], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, old)
        rounds = [
            [_loop(source, Path(parent, f"{i}-{source.name}")) for source in (old, ROOT)]
            for i in range(_ROUNDS)
        ]
    for name in ("cold", *_EDITS):
        before, now = (statistics.median(pair[side][name] for pair in rounds) for side in (0, 1))
        print(f"{name}: {now:.1f} s, against {before:.1f} s")
        verdict(
            "its share of the first release's time",
            now / before,
            most=0.6 if name == "cold" else 0.5,
        )
