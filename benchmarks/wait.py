"""The wait for two small studies, back to back with earlier releases, which must be in git."""

import re
import statistics
from pathlib import Path

from benchmarks.common import ROOT, seconds, verdict
from benchmarks.releases import FIRST_RELEASE, LAST_RELEASE, python, unpacked

_ROUNDS = 3
_EDITS = {
    "one more realisation": ("realisations: 8", "realisations: 9"),
    "another mobility": ("mobility: 1", "mobility: 1.1"),
}


def _loop(source: Path, folder: Path, text: str) -> dict[str, float]:
    """Seconds of `cellpop run` with an empty kernel cache, and then after each edit.

    With no `text` the study is the starter.
    """

    def cellpop(command: str) -> float:
        main = "from cellpop._cli import main; main()"
        return seconds(python, source, folder, "-c", main, command)

    cellpop("init")
    study = folder / "study.yaml"
    study.write_text(text or study.read_text())
    taken = {"cold": cellpop("run")}
    for name, edit in _EDITS.items():
        study.write_text(study.read_text().replace(*edit))
        taken[name] = cellpop("run")
    return taken


def _compare(release: str, text: str, cold: float, warm: float) -> None:
    with unpacked(release) as old:
        rounds = [
            [_loop(source, old.with_name(f"{i}-{source.name}"), text) for source in (old, ROOT)]
            for i in range(_ROUNDS)
        ]
    for name in ("cold", *_EDITS):
        before, now = (statistics.median(pair[side][name] for pair in rounds) for side in (0, 1))
        print(f"{name}: {now:.1f} s, against {before:.1f} s")
        verdict(f"over the time of {release}", now / before, most=cold if name == "cold" else warm)


def main() -> None:
    print("The README's study")
    readme = re.findall(r"```yaml\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    _compare(LAST_RELEASE, readme[0], 1 / 1.4, 1.3)
    print("The starter study")
    _compare(FIRST_RELEASE, "", 0.6, 0.5)
