"""Read the workflow's settings, and find the study files that `studies:` names."""

import glob
import re
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cellpop import _limits
from cellpop._config.yaml_reader import parse_document
from cellpop._errors import CellpopError, suggestion
from cellpop._resources import CONFIG
from cellpop._text import read_text

SETTINGS = ("studies", "job_seconds")
_CONFIG_FILE = Path("config/config.yaml")
Settings = tuple[list[Path], float | None]  # the study files, and how long a job should be


def _read_config(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    document = parse_document(read_text(path, _limits.STUDY_BYTES), path)
    if not isinstance(document.data, dict):
        raise document.error((), "expected a mapping with the key 'studies'")
    for key in document.data:
        if key not in SETTINGS:
            raise document.error((key,), f"unknown key '{key}'{suggestion(key, SETTINGS)}")
    return document.data


def read_settings(overrides: Mapping[str, Any], project: Path | None = None) -> Settings:
    """Return the study files, and `job_seconds` or None, from the config and `overrides`.

    The config is `config/config.yaml`. It and the studies are looked for in the working directory,
    and then in `project`. An unknown key or a missing study raises `CellpopError`.
    """
    path = project / _CONFIG_FILE if project and not _CONFIG_FILE.exists() else _CONFIG_FILE
    config = _read_config(path) | dict(overrides)
    place = f"{_CONFIG_FILE} or --config"
    for key in config:
        if key not in SETTINGS:
            raise CellpopError(f"{place}: unknown key '{key}'{suggestion(key, SETTINGS)}")
    return _settings(config, place, project)


def module_settings(config: Mapping[str, Any], project: Path | None) -> Settings:
    """Return the study files and the job length for the workflow as a Snakemake module.

    A module knows only the config that it is given, in which other keys are its parent's.
    """
    return _settings(config, "the module's `config:`", project)


def _settings(config: Mapping[str, Any], place: str, project: Path | None) -> Settings:
    entries = config.get("studies")
    entries = [entries] if isinstance(entries, str) else entries
    if not entries or not isinstance(entries, list):
        raise CellpopError(
            f"{place}: 'studies' must list study files; name one on the command line, "
            "or let `cellpop init` make a start"
        )
    seconds = config.get("job_seconds")
    if seconds is not None and not re.fullmatch(r"\d+\.?\d*", str(seconds)):
        raise CellpopError(f"{place}: job_seconds must be a number of seconds, not '{seconds}'")
    paths = find_studies(list(map(str, entries)), project)
    return paths, None if seconds is None else float(seconds)


def check_name(path: Path) -> None:
    """Raise `CellpopError` if a study file's stem cannot name a results folder here."""
    if not re.fullmatch(r"[^.{}*?\[\]\\][^{}*?\[\]\\]*", path.stem) or path.stem == "index.html":
        raise CellpopError(f"{path}: this name cannot name a results folder; rename the file")
    for name in (path.name, str(Path.cwd())):  # NetCDF refuses such paths
        if re.search("[\ud800-\udfff]", name):  # how Python keeps bytes that it cannot decode
            cause = f"not valid in the locale's encoding, {sys.getfilesystemencoding()}"
            raise CellpopError(f"{ascii(name)[1:-1]}: this name is {cause}; rename it, or set LANG")


def find_studies(entries: list[str], project: Path | None = None) -> list[Path]:
    """Return the distinct study files that paths, globs or bare names refer to.

    Two studies of one name are refused, as is a name that cannot name a results folder.
    """
    found: dict[str, Path] = {}
    for path in (path for entry in entries for path in _expand(entry, project)):
        check_name(path)
        # Folded, because some file systems do not tell the two folders apart.
        other = found.setdefault(path.stem.casefold(), path)
        if not other.samefile(path):
            raise CellpopError(
                f"{path}:1: two studies are named '{path.stem}'; the other is {other}:1"
            )
    return list(found.values())


def _expand(entry: str, project: Path | None) -> list[Path]:
    """Return the files for one entry: a path, a glob, or a study's bare name.

    A bare name is looked for under config/studies, and among the package's own studies. Raises
    `CellpopError` if nothing matches.
    """
    folders = [Path(), project] if project else [Path()]
    for folder in folders:
        if (folder / entry).is_file():
            return [folder / entry]
        matches = (folder / name for name in glob.glob(entry, root_dir=folder, recursive=True))
        if files := sorted(filter(Path.is_file, matches)):
            return files
    named = {
        path.stem: path
        for root in (CONFIG, *(folder / "config" for folder in reversed(folders)))
        for path in sorted(root.glob("studies/**/*.yaml"))
    }
    if entry in named:
        return [named[entry]]
    nearby = [str(path) for path in Path(entry).parent.glob("*.y*ml")]
    raise CellpopError(f"{entry}: no such study file{suggestion(entry, nearby + list(named))}")
