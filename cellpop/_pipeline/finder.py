"""From what users write under `studies:` to study files."""

import glob
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellpop import _limits
from cellpop._errors import CellpopError, suggestion
from cellpop._input.document import parse_document
from cellpop._input.text import read_text
from cellpop._shipped_files import CONFIG

SETTINGS = ("studies", "job_seconds")


def _local_config() -> dict[str, Any]:
    path = Path("config/config.yaml")
    if not path.exists():
        return {}
    document = parse_document(read_text(path, _limits.STUDY_BYTES), path)
    if not isinstance(document.data, dict):
        raise document.error((), "expected a mapping with the key 'studies'")
    for key in document.data:
        if key not in SETTINGS:
            raise document.error((key,), f"unknown key '{key}'{suggestion(key, SETTINGS)}")
    return document.data


def read_settings(overrides: Mapping[str, Any]) -> tuple[list[Path], float | None]:
    """The study files, and how long a job should be."""
    config = _local_config() | dict(overrides)
    place = "config/config.yaml or --config"
    for key in config:
        if key not in SETTINGS:
            raise CellpopError(f"{place}: unknown key '{key}'{suggestion(key, SETTINGS)}")
    entries = config.get("studies")
    entries = [entries] if isinstance(entries, str) else entries
    if not entries or not isinstance(entries, list):
        raise CellpopError(
            f"{place}: 'studies' must list study files; `cellpop init` makes a start"
        )
    seconds = config.get("job_seconds")
    if seconds is not None and not re.fullmatch(r"\d+\.?\d*", str(seconds)):
        raise CellpopError(f"{place}: job_seconds must be a number of seconds, not '{seconds}'")
    return find_studies(list(map(str, entries))), None if seconds is None else float(seconds)


def find_studies(entries: list[str]) -> list[Path]:
    found: dict[str, Path] = {}
    for path in (path for entry in entries for path in _expand(entry)):
        if (
            not re.fullmatch(r"[^.{}*?\[\]\\][^{}*?\[\]\\]*", path.stem)
            or path.stem == "index.html"
        ):
            raise CellpopError(f"{path}: this name cannot name a results folder; rename the file")
        # Folded, because some file systems do not tell the two folders apart.
        other = found.setdefault(path.stem.casefold(), path)
        if not other.samefile(path):
            raise CellpopError(
                f"{path}:1: two studies are named '{path.stem}'; the other is {other}:1"
            )
    return list(found.values())


def _expand(entry: str) -> list[Path]:
    """A file, a glob, or the bare name of a study under config/studies or in the package."""
    if Path(entry).is_file():
        return [Path(entry)]
    if matches := sorted(filter(Path.is_file, map(Path, glob.glob(entry, recursive=True)))):
        return matches
    named = {
        path.stem: path
        for root in (CONFIG, Path("config"))
        for path in sorted(root.glob("studies/**/*.yaml"))
    }
    if entry in named:
        return [named[entry]]
    nearby = [str(path) for path in Path(entry).parent.glob("*.y*ml")]
    raise CellpopError(f"{entry}: no such study file{suggestion(entry, nearby + list(named))}")
