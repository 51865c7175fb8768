"""The wait for two small studies, back to back with earlier releases, which must be in git."""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.common import ROOT, verdict

_FIRST_RELEASE, _LAST_UNREFINED = "fd540de", "25b83d6"
_ROUNDS = 3
_EDITS = {
    "one more realisation": ("realisations: 8", "realisations: 9"),
    "another mobility": ("mobility: 1", "mobility: 1.1"),
}


def _loop(source: Path, folder: Path, text: str) -> dict[str, float]:
    """Seconds of `cellpop run` with an empty kernel cache, and then after each edit.

    With no `text` the study is the starter.
    """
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
    study = folder / "study.yaml"
    study.write_text(text or study.read_text())
    seconds = {"cold": cellpop("run")}
    for name, edit in _EDITS.items():
        study.write_text(study.read_text().replace(*edit))
        seconds[name] = cellpop("run")
    return seconds


def _compare(release: str, text: str, cold: float, warm: float) -> None:
    with tempfile.TemporaryDirectory() as parent:
        archive, old = Path(parent, "old.tar"), Path(parent, "old")
        subprocess.run(["git", "archive", "-o", archive, release], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, old)
        rounds = [
            [_loop(source, Path(parent, f"{i}-{source.name}"), text) for source in (old, ROOT)]
            for i in range(_ROUNDS)
        ]
    for name in ("cold", *_EDITS):
        before, now = (statistics.median(pair[side][name] for pair in rounds) for side in (0, 1))
        print(f"{name}: {now:.1f} s, against {before:.1f} s")
        verdict(f"over the time of {release}", now / before, most=cold if name == "cold" else warm)


def main() -> None:
    print("The README's study")
    readme = re.findall(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    _compare(_LAST_UNREFINED, readme[0], 1.3, 1.3)
    print("The starter study")
    _compare(_FIRST_RELEASE, "", 0.6, 0.5)
