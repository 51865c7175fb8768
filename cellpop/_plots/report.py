"""results/index.html: one offline page for all the studies."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from cellpop._columns import CAUSES, TABLES
from cellpop._plots.results import Results, spread
from cellpop._storage.atomic import write_text
from cellpop._version import __version__

_MOST_POINTS = 12
_CAPTIONS = {
    "profiles": "Densities by each method.",
    "observations": "The observations, the models and the range of single IBM runs.",
    "misfit": "Distance from the observations.",
    "convergence": "The parts of the discrepancy at the last time, with fitted power laws.",
    "speeds": "Front speed over the last quarter of each run.",
    "fronts": "Front position at half height.",
    "gap": "The width, area or volume that is still below half height.",
    "discrepancy": "Distance between the IBM's mean and the PDE.",
    "split": "Where that distance comes from.",
    "wave": "The simulations in the moving frame, over the travelling wave.",
    "interfaces": "Segregation (1 is complete), overtaking, and the kink in the pressure.",
    "roughness": "Spread of the front's position along the interface.",
}


def report(output: str, *studies: str) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cellpop._plots", "."), autoescape=True, trim_blocks=True
    )
    sections = [_section(Results(Path(output).parent / study)) for study in studies]
    write_text(
        Path(output),
        environment.get_template("report.html").render(studies=sections, version=__version__),
    )


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if pd.isna(value) else f"{value:.4g}" if isinstance(value, float) else str(value)


def _table(
    results: Results, title: str, data: Any, labels: list[str], columns: list[str]
) -> dict[str, Any] | None:
    by_point = "point" in data[columns].dims
    swept = results.swept if by_point else []
    if by_point:
        data = data.isel(point=spread(results.points, _MOST_POINTS))
        if len(results.points) > _MOST_POINTS:
            title += f" ({_MOST_POINTS} of {len(results.points):,} points)"
    order = ["point"] * by_point + [label for label in labels if label in data.dims]
    whole = data[columns].to_dataframe(dim_order=order).reset_index()
    parameters = pd.DataFrame({name: results.values(name)[whole["point"]] for name in swept})
    frame = pd.concat([parameters, whole[[*labels, *columns]]], axis=1)
    rows = [[_cell(value) for value in row] for row in frame.to_numpy(object).tolist()]
    rows = [row for row in rows if set(row[len(swept) + len(labels) :]) - {"", "no"}]
    used = [i for i in range(frame.shape[1]) if any(row[i] for row in rows)]
    head = [name if name in swept else name.replace("_", " ") for name in frame.columns[used]]
    return (
        {"title": title, "head": head, "rows": [[row[i] for i in used] for row in rows]}
        if rows
        else None
    )


def _section(results: Results) -> dict[str, Any]:
    summary, folder = results.summary, results.folder
    worst = results.at_end(results.worst)
    speeds = summary.sel(population=results.populations)
    tables = [
        "estimate" in summary
        and _table(results, "Fit", summary, ["parameter"], ["estimate", "low", "high"]),
        "rmse" in summary
        and _table(results, "Misfit", summary, ["method"], list(TABLES["misfits"].variables)),
        "fitted_order" in summary
        and _table(
            results, "Orders", summary, ["quantity"], ["fitted_order", "order_low", "order_high"]
        ),
        _table(
            results,
            "Discrepancy of the worst population at the last time (relative L1)",
            worst,
            ["population"],
            ["l1", "ibm_to_mean_field", *CAUSES, "main_cause"],
        ),
        _table(
            results, "Speeds", speeds, ["population", "method"], list(TABLES["speeds"].variables)
        ),
        _table(results, "Travelling wave", summary, [], list(TABLES["waves"].variables)),
    ]
    warnings = json.loads(summary.attrs["warnings"])
    simulated = speeds.sel({"method": results.methods})
    if unsettled := int((~simulated["settled"].sel(population=results.growing)).sum()):
        warnings.append(
            f"{unsettled} speed(s) of growing cells have not settled; the table of speeds says why."
        )
    advice = Counter(
        f"in {name}, the worst population, {text}" if len(results.populations) > 1 else text
        for name, text in zip(
            worst["population"].to_numpy(), worst["advice"].to_numpy(), strict=True
        )
        if text
    )
    parameters = {
        name: f"{value:.6g}" for name, value in json.loads(summary.attrs["parameters"]).items()
    }
    for name in results.swept:
        values = sorted(set(results.values(name).tolist()))
        few = ", ".join(f"{value:.4g}" for value in values)
        parameters[name] = (
            few
            if len(values) <= _MOST_POINTS
            else f"{len(values):,} values from {values[0]:.4g} to {values[-1]:.4g}"
        )
    return {
        "name": folder.name,
        "title": results.title,
        "description": results.spec.description,
        "parameters": parameters
        | {"realisations": summary.attrs["realisations"], "seed": summary.attrs["seed"]},
        "source": summary.attrs["study"],
        "warnings": warnings[:20] + [f"... and {len(warnings) - 20} more"] * (len(warnings) > 20),
        "advice": [
            (text, count if len(results.points) > 1 else 0) for text, count in advice.most_common()
        ],
        "figures": {
            name: text
            for name, text in _CAPTIONS.items()
            if (folder / "figures" / f"{name}.png").exists()
        },
        "movie": (folder / "movie.mp4").exists(),
        "tables": list(filter(None, tables)),
        "files": sorted(
            file.name for pattern in ("*.csv", "*.nc") for file in folder.glob(pattern)
        ),
    }
