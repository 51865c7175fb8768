"""Reading YAML 1.2 into plain data, with the line number of every key.

The data is built from the parser's events, so nesting and aliases are counted before they are
expanded, and no tag can construct an object.
"""

import io
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from cellpop import _limits
from cellpop._errors import CellpopError, Key

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_FROM_PYTHON = "# From a mapping in Python.\n"
_INTEGER = re.compile(r"[-+]?[0-9]{1,40}")
_FLOAT = re.compile(r"[-+]?(\.[0-9]+|[0-9]+\.?[0-9]*)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Document:
    """A parsed study file: its data, and the line on which each key stands."""

    path: Path
    data: Any
    lines: dict[Key, int]
    in_a_file: bool  # else the user has seen no lines

    def place(self, key: Key) -> str:
        """Return `file:line: key`, with the line of the nearest enclosing key that is written."""
        known = key
        while known and known not in self.lines:
            known = known[:-1]
        name = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key)
        line = f":{self.lines.get(known, 1)}" if self.in_a_file else ""
        return f"{self.path}{line}" + (f": {name[1:]}" if key else "")

    def error(self, key: Key, cause: str) -> CellpopError:
        """Return an error whose message starts with the file, line and key that it is about."""
        return CellpopError(f"{self.place(key)}: {cause}")


def parse_document(text: str, path: Path) -> Document:
    """Parse a study's text, raising an error with the line if it is not valid YAML."""
    builder = _Builder(path, YAML(typ="safe", pure=True).parse(text))
    try:
        in_a_file = not text.startswith(_FROM_PYTHON) or path.exists()
        return Document(path, builder.document(), builder.lines, in_a_file)
    except MarkedYAMLError as error:
        line = (error.problem_mark or error.context_mark).line + 1
        tabs = "; indent with spaces, not tabs" if "\\t" in str(error.problem) else ""
        start = error.context_mark
        since = f" ({error.context} from line {start.line + 1})" if start and error.context else ""
        raise CellpopError(f"{path}:{line}: not valid YAML: {error.problem}{since}{tabs}") from None
    except (YAMLError, AssertionError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise CellpopError(f"{path}:{line}: not valid YAML: {str(error).splitlines()[0]}") from None


def as_yaml(data: Mapping[str, Any]) -> str:
    """Return a study's mapping as the text of a study file, which is how results record it."""

    def plain(node: Any, key: Key) -> Any:
        node = node.tolist() if hasattr(node, "tolist") else node  # NumPy's and pandas's values
        if len(key) > _limits.STUDY_DEPTH:
            raise CellpopError(
                f"the study is nested deeper than the limit of {_limits.STUDY_DEPTH}"
            )
        if isinstance(node, Mapping):
            return {str(name): plain(value, (*key, name)) for name, value in node.items()}
        if isinstance(node, list | tuple | range):
            return [plain(value, (*key, i)) for i, value in enumerate(node)]
        if isinstance(node, str | os.PathLike):
            return str(os.fspath(node))
        if node is None or type(node) in (bool, int, float):
            return node
        advice = "write a formula as text" if callable(node) else "give a table as a file's path"
        cause = f"expected a number, text, a list or a mapping; {advice}"
        raise CellpopError(f"{'.'.join(map(str, key))}: got a {type(node).__name__}; {cause}")

    writer, text = YAML(typ="safe", pure=True), io.StringIO()
    writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    writer.width = 100
    writer.dump(plain(data, ()), text)
    return _FROM_PYTHON + text.getvalue()


class _Builder:
    """Builds plain data from YAML events, within the limits on depth and size."""

    def __init__(self, path: Path, stream: Iterator[Any]) -> None:
        self.path = path
        self.stream = stream
        self.lines: dict[Key, int] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.entries = 0

    def document(self) -> Any:
        data = None
        for event in self.stream:
            if isinstance(event, events.DocumentStartEvent):
                found = self._node(next(self.stream), ())
                if data is not None and found is not None:
                    raise self._error(event, "a second YAML document; keep one study to a file")
                data = found if data is None else data
        return data

    def _error(self, event: Any, cause: str) -> CellpopError:
        return CellpopError(f"{self.path}:{event.start_mark.line + 1}: {cause}")

    def _count(self, event: Any, entries: int) -> None:
        self.entries += entries
        if self.entries > _limits.STUDY_ENTRIES:
            limit = f"{_limits.STUDY_ENTRIES:,}"
            raise self._error(event, f"over the limit of {limit} entries, aliases included")

    def _node(self, event: Any, key: Key) -> Any:
        self.lines.setdefault(key, event.start_mark.line + 1)
        if len(key) > _limits.STUDY_DEPTH:
            raise self._error(event, f"nested deeper than the limit of {_limits.STUDY_DEPTH}")
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(event, f"alias *{event.anchor} has no finished anchor above it")
            value, entries = self.anchors[event.anchor]
            self._count(event, entries)
            return value
        if event.tag is not None:
            raise self._error(event, f"YAML tags such as {event.tag} are not supported")
        before = self.entries
        self._count(event, 1)
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, events.SequenceStartEvent):
            value = []
            while not isinstance(item := next(self.stream), events.SequenceEndEvent):
                value.append(self._node(item, (*key, len(value))))
        else:
            value = self._mapping(key)
        if event.anchor:
            self.anchors[event.anchor] = value, self.entries - before
        return value

    def _mapping(self, key: Key) -> dict[str, Any]:
        found: dict[str, Any] = {}
        while not isinstance(event := next(self.stream), events.MappingEndEvent):
            if not isinstance(event, events.ScalarEvent):
                raise self._error(event, "a key must be plain text")
            name = event.value
            if name in found:
                first = self.lines[(*key, name)]
                raise self._error(event, f"duplicate key '{name}', first given on line {first}")
            self.lines[(*key, name)] = event.start_mark.line + 1
            found[name] = self._node(next(self.stream), (*key, name))
        merged = found.pop("<<", {})
        if not isinstance(merged, dict):
            raise self._error(event, "'<<' merges one mapping")
        return merged | found


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style:
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else text
