"""Validating a study file against the schema, with errors in the user's terms."""

from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from cellpop._config.schema import StudyFile
from cellpop._config.yaml_reader import Document
from cellpop._errors import CellpopError, Key, suggestion

_MOST_SHOWN = 5


def validate(document: Document) -> StudyFile:
    """Return a document's keys as a `StudyFile`, or raise an error that lists the first faults."""
    if not isinstance(document.data, dict):
        raise document.error((), "a study is a mapping with keys such as domain and populations")
    # A section whose entries are all commented out is as good as absent.
    given = {
        k: v for k, v in document.data.items() if v is not None or k not in StudyFile.model_fields
    }
    try:
        return StudyFile.model_validate(given)
    except ValidationError as failure:
        # A misspelt key also leaves one missing; the misspelling is the cause.
        faults = [f for f in failure.errors() if f["type"] == "extra_forbidden"] or failure.errors()
        lines = [str(_explain(document, fault)) for fault in faults[:_MOST_SHOWN]]
        raise CellpopError("\n".join(lines)) from None


def _explain(document: Document, fault: Any) -> CellpopError:
    key = tuple(p for p in fault["loc"] if p not in ("<map>", "<list>", "<other>", "[key]"))
    match fault["type"]:
        case "extra_forbidden":
            cause = f"unknown key '{key[-1]}'{suggestion(key[-1], _keys_at(key[:-1]))}"
            if fault["input"] is None and len(key) > 1:
                cause += " (inside {...}, quote a formula that holds commas)"
        case "missing":
            key, cause = key[:-1], f"the key '{key[-1]}' is missing"
        case "literal_error":
            choices = fault["ctx"]["expected"].replace(" or", ",").replace("'", "").split(", ")
            cause = f"'{fault['input']}' is not a choice{suggestion(str(fault['input']), choices)}"
        case "value_error":
            cause = str(fault["ctx"]["error"])
        case "string_type" if key == ("domain", "lattice"):
            cause = "expected one kind; to compare several, name a parameter here, and sweep that"
        case "model_type" if key == ("mode",):
            cause = "expected a mapping, such as {number: 1}"
        case "model_type" | "dict_type":
            cause = "expected a mapping of keys to values"
        case "list_type" if key == ("events",):
            cause = "expected a list; start each event with a dash, as in '- at: 5'"
        case "list_type" if isinstance(fault["input"], str | int | float):
            cause = f"expected a list, such as [{fault['input']}]"
        case "too_long" if key[-1] == "classes":
            cause = "a population can have one trait"
        case _:
            cause = fault["msg"].replace("Input should", "should").replace(" after validation", "")
    return document.error(key, cause)


def _keys_at(key: Key) -> list[str]:
    """Return the keys that are allowed in the section at `key`."""
    section: type[BaseModel] = StudyFile
    parts = iter(key)
    for part in parts:
        if isinstance(part, int):
            continue
        annotation = section.model_fields[str(part)].annotation
        if getattr(annotation, "__origin__", None) in (dict, list):
            next(parts, None)
        section = next(_sections(annotation))
    return [field.alias or name for name, field in section.model_fields.items()]


def _sections(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _sections(inner)
