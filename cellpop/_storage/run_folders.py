"""Name the folders of runs, and tell what each holds, with no heavy import to slow planning.

A run's folder is named by a hash of all that its numbers depend on. It holds files of realisations,
`<first>-<last>.nc`, and a `failed-<realisation>.txt` if the model stopped one. The folder of a time
step's check also holds the verified step, and that of a converged PDE its error estimates.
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
from cellpop._storage.integrity import is_damaged

Span = tuple[int, int]  # the first realisation, and the one after the last


STEP = "step.json"
CONVERGENCE = "convergence.json"
_BY = "\nsource: "
# The files that this process has checked, which are never changed in place.
_sound: set[str] = set()


def _is_sound(file: str) -> bool:
    if file not in _sound and not is_damaged(Path(file)):
        _sound.add(file)
    return file in _sound


def folder_name(model: Model, kind: str) -> str:
    """Return a run folder's name: `kind`, and a hash of all that its numbers depend on.

    `kind` is a method's name, or "step_check".
    """
    random = method_of(kind).random
    content = [description(model, kind), model.seed if random else None, solver_code(kind)]
    is_chosen = model.auto_step and model.takes_step(method_of(kind))
    # Only these two treat a chosen step otherwise than the same step stated.
    content += ["chosen"] * (is_chosen and (random or kind == "step_check"))
    content += [solver_code(REFINEMENT)] * bool(model.pde.aim)
    return f"{kind}-{digest(content)}"


class VerifiedStep(NamedTuple):
    """The time step that a step check arrived at, and its warning, which may be empty."""

    step: float
    warning: str


@dataclass
class RunFolder:
    """The folder of one model's realisations by one method. It need not exist yet."""

    path: Path

    def _names(self) -> list[str]:
        try:
            return os.listdir(self.path)
        except (FileNotFoundError, NotADirectoryError):
            return []

    def file(self, span: Span) -> Path:
        """Return the file's path for (first, stop) realisations: (0, 8) gives `0-7.nc`."""
        return self.path / f"{span[0]}-{span[1] - 1}.nc"

    def spans(self) -> list[Span]:
        """Return each stored file's first realisation and the one after its last, in order.

        A damaged file does not count, so its runs are made again.
        """
        names = self._names()
        if CONVERGENCE in names and not _is_sound(f"{self.path}/{CONVERGENCE}"):
            return []
        matches = filter(None, (re.fullmatch(r"(\d+)-(\d+)\.nc", name) for name in names))
        return sorted(
            (int(m[1]), int(m[2]) + 1) for m in matches if _is_sound(f"{self.path}/{m[0]}")
        )

    def missing(self, wanted: Span, also: Iterable[Span] = ()) -> list[Span]:
        """Return the spans within `wanted` that are neither stored nor covered by `also`."""
        absent, (reached, end) = [], wanted
        for first, stop in sorted([*self.spans(), *also, (end, end)]):
            if reached < min(first, end):
                absent.append((reached, min(first, end)))
            reached = max(reached, stop)
        return absent

    @property
    def kind(self) -> str:
        """The method's name, or "step_check", with which the folder's name starts."""
        return self.path.name.rpartition("-")[0]

    def failure(self, realisations: int, *, by_any_code: bool = False) -> str | None:
        """Return why the earliest failed run among the first `realisations` stopped, or None.

        An upgrade may mend a failure without changing any stored number. So a failure that other
        solver code recorded is ignored, and thus tried again, unless `by_any_code` is set.
        """
        matches = (re.fullmatch(r"failed-(\d+)\.txt", name) for name in self._names())
        for first in sorted(int(m[1]) for m in matches if m and int(m[1]) < realisations):
            cause, _, source = (
                (self.path / f"failed-{first}.txt").read_text("utf-8", "replace").partition(_BY)
            )
            if by_any_code or source == solver_source(self.kind):
                return cause
        return None

    def record_failure(self, realisation: int, cause: str) -> None:
        """Store why a realisation stopped, with the hash of the solver's source."""
        write_text(self.path / f"failed-{realisation}.txt", cause + _BY + solver_source(self.kind))

    def verified_step(self) -> VerifiedStep | None:
        """Return the outcome of this folder's step check, or None until that is complete."""
        try:
            found = VerifiedStep(**json.loads((self.path / STEP).read_text("utf-8")))
        except (OSError, ValueError, TypeError):
            return None
        return found if self.spans() or self.failure(1) else None

    def record_step(self, verified_step: VerifiedStep) -> None:
        """Store the outcome of a step check in step.json."""
        write_text(self.path / STEP, json.dumps(verified_step._asdict()))

    def to_do(self, realisations: int, due: Iterable[Span] = ()) -> list[Span]:
        """Return the spans of realisations that are neither stored nor `due` from some job.

        There are none once the model has stopped a run. A step check counts as one realisation.
        """
        if self.kind == "step_check":
            return [] if due or self.verified_step() else [(0, 1)]
        absent = self.missing((0, realisations), due)
        return [] if absent and self.failure(realisations) else absent
