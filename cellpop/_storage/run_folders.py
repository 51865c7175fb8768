"""Which runs a study's folder holds. It reads names only, so planning needs no heavy import.

A run's folder is named by a hash of all that its numbers depend on. It holds files of
realisations, `<first>-<last>.nc`, and a `failed-<realisation>.txt` if the model stopped one.
The folder of a step's check also holds the step that it settled on, and that of a converged PDE its
errors.
"""

import json
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cellpop._fingerprint import REFINEMENT, solver_code, solver_source
from cellpop._methods import method_of
from cellpop._model.identity import description, digest
from cellpop._model.model import Model
from cellpop._storage.atomic import write_text

Span = tuple[int, int]  # the first realisation, and the one after the last


_STEP = "step.json"
CONVERGENCE = "convergence.json"
_BY = "\nsource: "


def folder_name(model: Model, kind: str) -> str:
    """`kind` is a method, or "step_check"."""
    random = method_of(kind).random
    content = [description(model, kind), model.seed if random else None, solver_code(kind)]
    # Only these two treat a chosen step otherwise than the same step stated.
    content += ["chosen"] * (model.auto_step and (random or kind == "step_check"))
    content += [solver_code(REFINEMENT)] * bool(model.pde.aim)
    return f"{kind}-{digest(content)}"


class VerifiedStep(NamedTuple):
    step: float
    warning: str


@dataclass
class RunFolder:
    path: Path

    def _names(self) -> list[str]:
        try:
            return os.listdir(self.path)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def file(self, span: Span) -> Path:
        return self.path / f"{span[0]}-{span[1] - 1}.nc"

    def spans(self) -> list[Span]:
        matches = (re.fullmatch(r"(\d+)-(\d+)\.nc", name) for name in self._names())
        return sorted((int(match[1]), int(match[2]) + 1) for match in matches if match)

    def missing(self, wanted: Span, also: Iterable[Span] = ()) -> list[Span]:
        """The parts of `wanted` that are neither stored nor among `also`."""
        gaps, (reached, end) = [], wanted
        for first, stop in sorted([*self.spans(), *also, (end, end)]):
            if reached < min(first, end):
                gaps.append((reached, min(first, end)))
            reached = max(reached, stop)
        return gaps

    @property
    def kind(self) -> str:
        return self.path.name.rpartition("-")[0]

    def failure(self, realisations: int, *, by_any_code: bool = False) -> str | None:
        """The cause of the first. An upgrade may mend a failure without changing any number that
        was stored, so one that other code recorded is tried again."""
        matches = (re.fullmatch(r"failed-(\d+)\.txt", name) for name in self._names())
        for first in sorted(int(m[1]) for m in matches if m and int(m[1]) < realisations):
            cause, _, source = (self.path / f"failed-{first}.txt").read_text("utf-8").partition(_BY)
            if by_any_code or source == solver_source(self.kind):
                return cause
        return None

    def record_failure(self, realisation: int, cause: str) -> None:
        write_text(self.path / f"failed-{realisation}.txt", cause + _BY + solver_source(self.kind))

    def verified_step(self) -> VerifiedStep | None:
        """None until the check is complete."""
        try:
            found = VerifiedStep(**json.loads((self.path / _STEP).read_text("utf-8")))
        except (OSError, ValueError, TypeError):
            return None
        return found if self.spans() or self.failure(1) else None

    def record_step(self, verified_step: VerifiedStep) -> None:
        write_text(self.path / _STEP, json.dumps(verified_step._asdict()))

    def to_do(self, realisations: int, due: Iterable[Span] = ()) -> list[Span]:
        """What is missing and not `due`, unless the model has stopped a run."""
        if self.kind == "step_check":
            return [] if due or self.verified_step() else [(0, 1)]
        gaps = self.missing((0, realisations), due)
        return [] if gaps and self.failure(realisations) else gaps
