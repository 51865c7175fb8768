"""Which runs a study's folder holds. It reads names only, so planning needs no heavy import.

A run's folder is named by a hash of all that its numbers depend on. It holds files of
realisations, `<first>-<last>.nc`, and a `failed-<realisation>.txt` if the model stopped one.
"""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from cellpop._fingerprint import solver_code
from cellpop._model.model import Model, digest
from cellpop._storage.atomic import write_text

Span = tuple[int, int]  # the first realisation, and the one after the last


def folder_name(model: Model, method: str) -> str:
    seed = model.seed if method == "ibm" else None
    return f"runs/{method}-{digest([model.description(method), seed, solver_code(method)])}"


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

    def failure(self, realisations: int) -> str | None:
        matches = (re.fullmatch(r"failed-(\d+)\.txt", name) for name in self._names())
        first = min((int(match[1]) for match in matches if match), default=realisations)
        return (
            (self.path / f"failed-{first}.txt").read_text("utf-8") if first < realisations else None
        )

    def record_failure(self, realisation: int, cause: str) -> None:
        write_text(self.path / f"failed-{realisation}.txt", cause)
