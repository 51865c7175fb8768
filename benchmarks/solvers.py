"""Compiling, chosen steps and costly laws, back to back with the last release."""

import itertools
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import ROOT, verdict
from benchmarks.releases import LAST_RELEASE, python, unpacked

Run = tuple[dict[str, Any], str, int]  # a study, a method, and a number of realisations
_ROUNDS = 3
_CELLS = {"mobility": 1, "growth": "1 - p", "initial": "0.5 + 0.1 * cos(x)"}
_LINE = {"x": [0, 100], "spacing": 0.1, "cross_section": 1e4}
_STEADY = {"c": {"steady": True, "diffusion": 1, "consumption": "a * c", "boundary": 1}}
_NUTRIENT = {"c": {"diffusion": 1, "consumption": "0.3 * a * c", "initial": "1 + 0.5 * sin(x / 3)"}}
_PLAIN = "c alone"  # which shows what the rest of a run costs
_LAWS = {
    _PLAIN: "c",
    "tanh": "(1 + tanh(4 * (c - 0.5))) / 2",
    "sin": "(1 + sin(3 * c + x)) / 2",
    "cos": "(1 + cos(3 * c + x)) / 2",
    **{f"Hill, n = {n}": f"c**{n} / (0.5**{n} + c**{n})" for n in (6, 2.5, 2.7)},
}
_FRONT = {"initial": "x < 10", "mobility": 0}
_SMOOTH = {
    "Fisher-KPP": _FRONT | {"diffusion": 1, "growth": "1 - rho"},
    "births and deaths": _FRONT | {"diffusion": 1, "growth": None, "birth": 2, "death": "1 + rho"},
    "an Allee effect": _FRONT | {"diffusion": 1, "growth": "4 * (1 - rho) * (rho - 0.2)"},
    "pressure": _FRONT | {"mobility": 1},
}


def _study(cells: dict[str, Any], end: float = 0.01, **keys: Any) -> dict[str, Any]:
    study = {"domain": _LINE, "time": {"step": 1e-3, "save": [end]}, "pressure": "rho"}
    cells = {key: law for key, law in (_CELLS | cells).items() if law is not None}
    return study | {"populations": {"a": cells}} | keys


def _timed(source: Path, folder: Path, runs: list[Run]) -> list[float]:
    script = str(Path(__file__).with_name("timed_runs.py"))
    return [float(line) for line in python(source, folder, script, json.dumps(runs)).split()]


def _compiling(old: Path) -> None:
    """Each kernel is compiled in a new process, with an empty cache."""
    print("The first run of a model")
    mesh = {"x": [0, 5], "y": [0, 5], "spacing": 0.5, "cross_section": 1e3, "lattice": "hexagonal"}
    runs: dict[str, Run] = {
        "the IBM": (_study({}), "ibm", 1),
        "the general IBM": (_study({"influx": 0.1}), "ibm", 1),
        "the IBM with a steady field": (_study({}, fields=_STEADY), "ibm", 1),
        "the IBM on a mesh": (_study({}, domain=mesh), "ibm", 1),
        "the implicit PDE": (_study({}), "pde", 1),
        "the explicit PDE": (_study({"diffusion": 1}), "pde", 1),
        "particles": (_study({}), "particles", 1),
    }
    for name, run in runs.items():
        (before,), (now,) = (
            _timed(source, old.with_name(f"{name} {source.name}"), [run]) for source in (old, ROOT)
        )
        verdict(f"{name}: {now:.1f} s, against {before:.1f} s", before / now, least=1.4)
    shutil.copytree(ROOT / "cellpop", (second := old.with_name("second")) / "cellpop")
    (again,) = _timed(second, old.with_name(f"{name} {ROOT.name}"), [run])
    verdict(f"{name} from a second folder, over the first", again / now, most=0.2)


def _warm(old: Path, runs: dict[str, Run], least: float | None) -> None:
    """Each round is a new process, so a chosen step is verified in each, as in a workflow."""
    loading = [(_study(cells), "ibm", 1) for cells in ({}, {"influx": 0.1})]
    loading += [(_study({"diffusion": 1}), "pde", 1)]
    rounds = [
        [
            _timed(source, old.with_name(f"warm {source.name}"), [*loading, *runs.values()])
            for source in (old, ROOT)
        ]
        for _ in range(_ROUNDS)
    ]
    for name, before, now in zip(runs, *np.min(rounds, axis=0)[:, len(loading) :], strict=True):
        aim = None if name.startswith(_PLAIN) else least
        verdict(f"{name}: {now:.2f} s, against {before:.2f} s", before / now, least=aim)


def _steps(old: Path) -> None:
    print("16 realisations with no stated step")
    keys: dict[str, Any] = {"domain": _LINE | {"spacing": 0.5}, "time": {"save": [10, 20, 30]}}
    _warm(old, {name: (_study(cells, **keys), "ibm", 16) for name, cells in _SMOOTH.items()}, 2.5)


def _laws(old: Path) -> None:
    print("Growth that reads a nutrient c")
    runs = {}
    for (name, law), method in itertools.product(_LAWS.items(), ("ibm", "pde")):
        study = _study({"growth": f"{law} * (1 - p)"}, 4, fields=_NUTRIENT)
        runs[f"{name}, {method}"] = study, method, 4
    _warm(old, runs, 2)


def _plane(old: Path) -> None:
    plane = {"x": [0, 51.1], "y": [0, 51.1], "spacing": 0.1, "cross_section": 2e5}
    _warm(old, {"The IBM on 512² sites": (_study({}, 0.4, domain=plane), "ibm", 1)}, None)


def main() -> None:
    with unpacked(LAST_RELEASE) as old:
        for part in (_compiling, _steps, _laws, _plane):
            part(old)
