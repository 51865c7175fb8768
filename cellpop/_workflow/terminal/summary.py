"""The last lines of a run: its warnings, its findings, where to look, and what went wrong."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cellpop._storage.atomic import read_json
from cellpop._workflow.planning.files import INDEX, PAGE

if TYPE_CHECKING:
    from cellpop._workflow.planning.snakefile_helpers import WorkflowHelper

_MOST_WARNINGS = 8
_MOST_FINDINGS = 16


def _page(folder: Path) -> dict[str, Any] | None:
    return read_json(folder / PAGE) if (folder / INDEX).exists() else None


def summary_lines(results: Path, sweeps: "WorkflowHelper", errors: str) -> list[str]:
    """A failed run is also a warning on its page, and is left to the `errors` that follow."""
    pages = {name: page for name in sweeps.studies if (page := _page(results / name))}
    measured = [text for page in pages.values() for text in page["cautions"]]
    warnings = [w for w in dict.fromkeys([*sweeps.all_warnings(), *measured]) if w not in errors]
    lines = [f"warning: {text}" for text in warnings[:_MOST_WARNINGS]]
    if more := len(warnings[_MOST_WARNINGS:]):
        lines.append(f"warning: the report has {more} more")
    for name, page in pages.items():
        if len(sweeps.studies) == 1:
            lines += [f"{name}: {page['title']}"]
            lines += [f"  {text}" for text in page["findings"][:_MOST_FINDINGS]]
        else:
            lines.append(f"{name}: {page['headline']}")
    if (results / INDEX).exists():
        lines.append(f"Report: {results / INDEX}")
    return lines


def errors_in(rule: str, logs: list[str]) -> list[str]:
    """What a failed job said, from its first error on."""
    for log in logs:
        try:
            text = Path(log).read_text("utf-8", "replace")
        except OSError:
            continue
        if (start := f"\n{text}".find("\nerror: ")) >= 0:
            return [text[start:].rstrip()]
    where = f"see {logs[0]}, or run" if logs else "run"
    return [f"error: a job of the rule {rule} failed; {where} again with --verbose"]
