"""The last lines of a run: its warnings, its findings, and where to look."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from cellpop._storage.atomic import read_json
from cellpop._workflow.planning.files import INDEX, PAGE
from cellpop._workflow.upkeep.stale_runs import stale_notes

if TYPE_CHECKING:
    from cellpop._workflow.planning.snakefile_helpers import WorkflowHelper

_MOST_WARNINGS = 8
_MOST_FINDINGS = 16


def _page(folder: Path) -> dict[str, Any] | None:
    return read_json(folder / PAGE) if (folder / INDEX).exists() else None


def summary_lines(results: Path, helper: "WorkflowHelper", errors: str) -> list[str]:
    """Return a run's closing lines: its warnings, each study's findings and the report's path.

    A warning that occurs in the text `errors`, as that of a failed run does, is left out.
    """
    pages = {name: page for name in helper.studies if (page := _page(results / name))}
    measured = [text for page in pages.values() for text in page["cautions"]]
    warnings = [w for w in dict.fromkeys([*helper.all_warnings(), *measured]) if w not in errors]
    lines = [f"warning: {text}" for text in warnings[:_MOST_WARNINGS]]
    if more := len(warnings[_MOST_WARNINGS:]):
        lines.append(f"warning: the report has {more} more")
    for name, page in pages.items():
        if len(helper.studies) == 1:
            lines += [f"{name}: {page['title']}"]
            lines += [f"  {text}" for text in page["findings"][:_MOST_FINDINGS]]
        else:
            lines.append(f"{name}: {page['headline']}")
    lines += stale_notes(helper.plans.values())
    if (results / INDEX).exists():
        lines.append(f"Report: {results / INDEX}")
    return lines
