"""Small studies for the tests to vary."""

import json
import warnings
from pathlib import Path

import cellpop

ROOT = Path(__file__).parents[1]
CELLS = {"mobility": 1, "growth": "1 - p", "initial": "x < 2"}
BASE = {
    "domain": {"x": [0, 10], "spacing": 0.25, "cross_section": 400},
    "time": {"save": [1, 2]},
    "pressure": "rho",
    "populations": {"tissue": CELLS},
}


def write_study(folder, name="study", **changes):
    """JSON is YAML, and with one key to a line errors have lines to name."""
    path = Path(folder, f"{name}.yaml")
    path.write_text(json.dumps(BASE | changes, indent=1, ensure_ascii=False), encoding="utf-8")
    return path


def shipped(name):
    return cellpop.load_study(next((ROOT / "config/studies").rglob(f"{name}.yaml")))


def relative_l1(one, other):
    return float(abs(one - other).sum() / abs(other).sum())


def case(name):
    """One of the studies that cellpop 0.1.0 got wrong."""
    return cellpop.load_study(ROOT / f"tests/cases/models/{name}.yaml")


def free(**study):
    """A model with none of the keys of BASE. Its cautions are other tests' business."""
    with warnings.catch_warnings(action="ignore", category=cellpop.CellpopWarning):
        return cellpop.load_study(study).model()


def answer_case(name):
    """One of the studies whose answer or front cellpop 0.3.0 got wrong."""
    return cellpop.load_study(ROOT / f"tests/cases/answers/{name}.yaml")
