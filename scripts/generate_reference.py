"""Write the files that are generated from the code: `make reference` runs this.

They are the editors' JSON Schema, and the manual's references of study keys and output columns.
They are committed, so that they can be read without building anything, and a test keeps them
current.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from cellpop import _columns
from cellpop._config import schema
from cellpop._expressions.formula import Formula

ROOT = Path(__file__).parents[1]
_NOTICE = "<!-- Generated from {} by `make reference`. Edit that, and not this page. -->"
# Each section of a study file, with its heading and the page that explains it.
_SECTIONS: dict[type[schema.Section], tuple[str, str]] = {
    schema.StudyFile: ("The top level", "study-file.md"),
    schema.Domain: ("`domain`", "lattices.md"),
    schema.Time: ("`time`", "../explanation/step.md"),
    schema.Regular: ("Regular times", ""),
    schema.Population: ("A population", "terms.md"),
    schema.ScalarField: ("A field", "../explanation/model.md#fields"),
    schema.Walls: ("A `boundary`", "terms.md#walls-for-cells"),
    schema.Event: ("An event", "terms.md#events"),
    schema.Repeated: ("Repeated times", ""),
    schema.Range: ("A range", "study-file.md#sweeps"),
    schema.Sample: ("`sample`", "study-file.md#sweeps"),
    schema.Interval: ("A range of a sample", ""),
    schema.Reduction: ("A measure", "../how-to/sweeps.md#measures-of-your-own"),
    schema.Sequential: ("`realisations`", "../how-to/sweeps.md#realisations-until-it-is-decided"),
    schema.Threshold: ("`threshold`", "../how-to/sweeps.md#thresholds"),
    schema.Ibm: ("`ibm`", "../how-to/exclusion.md"),
    schema.Compare: ("`compare`", "../how-to/exclusion.md#comparing-averages"),
    schema.Pde: ("`pde`", "../explanation/methods.md#pde"),
    schema.Particles: ("`particles`", "../explanation/particles.md"),
    schema.Mode: ("`mode`", "outputs.md#modescsv"),
    schema.DataFile: ("A data file", "../how-to/data.md"),
    schema.Fitting: ("`fitting`", "../how-to/fitting.md"),
    schema.Units: ("`units`", ""),
    schema.Plots: ("`plots`", "figures.md"),
    schema.Report: ("`report`", "../explanation/answer.md"),
}


def _table(headings: list[str], rows: list[list[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (headings, *rows)]
    return "\n".join([lines[0], "|---" * len(headings) + "|", *lines[1:]])


def _anchor(heading: str) -> str:
    return "".join(filter(lambda c: c.isalnum() or c in " _", heading.lower())).replace(" ", "-")


def _parts(annotation: Any) -> Iterator[Any]:
    """Yield a type annotation and all that are nested in it."""
    yield annotation
    for inner in get_args(annotation):
        yield from _parts(inner)


def _default(field: FieldInfo) -> str:
    value = field.default
    if field.is_required():
        return "required"
    if isinstance(value, Formula):
        return f"`{value.tree:g}`" if isinstance(value.tree, float) else f"`{value}`"
    if isinstance(value, schema.Section) or value in (None, "", [], {}):
        return ""
    return "`" + json.dumps(value).replace('"', "") + "`"


def _meaning(field: FieldInfo) -> str:
    """Return a key's description, with its choices and links to the sections that it holds."""
    parts, text = list(_parts(field.annotation)), str(field.description)
    choices = [word for part in parts if get_origin(part) is Literal for word in get_args(part)]
    if choices and not any(get_origin(part) is dict for part in parts):
        text += f" Choices: {', '.join(f'`{word}`' for word in choices)}."
    held = [title for section, (title, _) in _SECTIONS.items() if section in parts]
    return text + "".join(f" See [{title.lower()}](#{_anchor(title)})." for title in held)


def keys_page() -> str:
    """Return the reference of every key of a study file."""
    blocks = [
        "# Keys of a study file",
        _NOTICE.format("cellpop/_config/schema.py"),
        "Unknown keys are errors. Any number of the model may be a "
        "[formula](study-file.md#formulas) of the parameters.",
    ]
    for section, (title, page) in _SECTIONS.items():
        rows = [
            [f"`{field.alias or name}`", _default(field), _meaning(field)]
            for name, field in section.model_fields.items()
        ]
        about = f"{section.__doc__} [More]({page})." if page else str(section.__doc__)
        blocks += [f"## {title}", about, _table(["key", "default", "meaning"], rows)]
    return "\n\n".join(blocks) + "\n"


def _column_table(columns: dict[str, _columns.Column]) -> str:
    kinds = {float: "number", str: "text", bool: "true or false"}
    rows = [
        [
            f"`{name}`",
            column.meaning,
            column.units.replace("{", "").replace("}", ""),
            ", ".join(f"`{flag}`" for flag in column.flags) or kinds[column.type],
        ]
        for name, column in columns.items()
    ]
    return _table(["name", "meaning", "units", "type"], rows)


def _group(group: _columns.Group) -> list[str]:
    dimensions = ", ".join(f"`{name}`" for name in ("point", *group.dimensions))
    remarks = ", ".join(f"`{name}`" for name in group.remarks)
    about = f"By {dimensions}." + (f" The CSV file also has {remarks}." if remarks else "")
    return [about, _column_table(group.variables)]


def columns_page() -> str:
    """Return the reference of every output column and variable."""
    blocks = [
        "# Columns and variables",
        _NOTICE.format("cellpop/_columns.py"),
        "[Outputs](outputs.md) defines each of these in full. The meaning is a variable's "
        "`long_name` in NetCDF, and its units are made of the study's own `units`. `observed` "
        "stands for those of the observed quantity, `gap` for a length, area or volume, and "
        "`space` for the domain's axes.",
    ]
    for name, group in _columns.TABLES.items():
        blocks += [f"## {name}.csv", *_group(group)]
    blocks += [
        "## profiles.nc",
        *(
            block
            for group in (*_columns.PROFILES, _columns.OF_THE_MODEL)
            for block in _group(group)
        ),
        "## summary.nc",
        "It holds the variables of all the tables, and these where the study has them.",
    ]
    listed = [*_columns.PROFILES, *_columns.TABLES.values()]
    blocks += [block for group in _columns.GROUPS if group not in listed for block in _group(group)]
    blocks += [
        "## Coordinates and other variables",
        "These belong to run files, observations, `fit.csv` and `orders.csv`, or label an axis.",
        _column_table(_columns.UNGROUPED),
    ]
    return "\n\n".join(blocks) + "\n"


def generated() -> dict[Path, str]:
    """Return the text of each generated file, by its path."""
    json_schema = json.dumps(schema.json_schema(), indent=2, ensure_ascii=False)
    return {
        ROOT / "config/study.schema.json": json_schema + "\n",
        ROOT / "docs/reference/keys.md": keys_page(),
        ROOT / "docs/reference/columns.md": columns_page(),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
