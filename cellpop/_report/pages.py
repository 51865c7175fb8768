"""Each study's own page, made as soon as it is finished, and the report of them all.

A page's content is also kept as JSON, from which the report and the terminal take it.
"""

import json
from pathlib import Path
from typing import Any

import jinja2

from cellpop._formatting import format_number
from cellpop._plots.captions import CAPTIONS
from cellpop._plots.plot_data import Results
from cellpop._plots.symbols import pretty
from cellpop._report.findings import Findings
from cellpop._report.mathml import equations
from cellpop._report.sweep import sweep
from cellpop._report.tables import tables
from cellpop._storage.atomic import write_text
from cellpop._version import __version__

_MOST_VALUES, _MOST_WARNINGS = 12, 20
_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("cellpop._report", "."), autoescape=True, trim_blocks=True
)


def write_page(page: Path, content: Path, files: list[str]) -> None:
    """Write a study's HTML to `page`, and what it shows as JSON to `content`.

    The results are read from the page's folder. `files` names the outputs that the study will have,
    for the page's links.
    """
    study = _content(Results(page.parent), files)
    write_text(content, json.dumps(study))
    _render(page, [study | {"folder": "."}])


def write_report(report: Path, contents: list[Path]) -> None:
    """Write the HTML report of several studies, from the JSON content of their pages."""
    studies = [json.loads(path.read_text("utf-8")) for path in contents]
    _render(report, [study | {"folder": f"./{study['name']}"} for study in studies])


def template() -> jinja2.Template:
    """Return the Jinja template of the pages, compiled on first use."""
    return _TEMPLATES.get_template("page.html")


def _render(path: Path, studies: list[dict[str, Any]]) -> None:
    write_text(path, template().render(studies=studies, version=__version__))


def _content(results: Results, files: list[str]) -> dict[str, Any]:
    """Return all that the template shows of one study, in a form that JSON can hold."""
    findings, attributes = Findings(results), results.summary.attrs
    warnings = json.loads(attributes["warnings"])
    settled = results.summary["settled"].sel(
        {"method": results.methods, "population": results.growing}
    )
    has_speed = results.summary["speed"].sel(
        {"method": results.methods, "population": results.growing}
    )
    if unsettled := int((~settled & has_speed.notnull()).sum()):
        warnings.append(
            f"{unsettled} front speed(s) have not settled; the table of speeds says why."
        )
    more = (
        [f"... and {len(warnings) - _MOST_WARNINGS} more"] if len(warnings) > _MOST_WARNINGS else []
    )
    return {
        "name": results.folder.name,
        "title": results.title,
        "description": results.spec.description,
        "answer": findings.answer,
        "tolerance": findings.limit,
        "discrepancy": findings.discrepancy(findings.worst),
        "total": findings.total_discrepancy(findings.worst),
        "where": findings.at(findings.worst) if findings.compared else "",
        "cause": findings.cause(findings.worst),
        "speeds": findings.against_theory(results.points),
        "headline": findings.headline,
        "findings": findings.of_study(),
        "warnings": warnings[:_MOST_WARNINGS] + more,
        "cautions": json.loads(attributes["warnings"]),
        "warning_count": len(json.loads(attributes["warnings"])),
        "equations": equations(results.spec, results.classes.values()),
        "parameters": _parameters(results),
        "sweep": sweep(findings),
        "figures": {
            name: text
            for name, text in CAPTIONS.items()
            if (results.folder / "figures" / f"{name}.png").exists()
        },
        "movie": results.spec.plots.movie,
        "tables": tables(results),
        "source": attributes["study"],
        "files": sorted(file for file in files if file.endswith((".csv", ".nc"))),
    }


def _parameters(results: Results) -> list[tuple[str, str]]:
    """Return (name, text) for each fixed or swept parameter, the realisations and the seed."""
    attributes = results.summary.attrs
    shown = [
        (pretty(k), format_number(v, 6)) for k, v in json.loads(attributes["parameters"]).items()
    ]
    for name in results.swept:
        values = sorted(set(results.values(name).tolist()))
        few = ", ".join(results.format_value(name, value) for value in values[:_MOST_VALUES])
        many = f"{len(values):,} values from {values[0]:.4g} to {values[-1]:.4g}"
        shown.append((pretty(name), few if len(values) <= _MOST_VALUES else many))
    sizes = dict.fromkeys((results.spec.sample_sizes[0], attributes["realisations"]))
    return [
        *shown,
        ("realisations", " to ".join(map(str, sizes))),
        ("seed", str(attributes["seed"])),
    ]
