"""The tables that the report prints, as text."""

from typing import Any

import pandas as pd

from cellpop._columns import CAUSES, FIT, TABLES
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import pretty
from cellpop._text import plain_name

_MOST_POINTS, _MOST_ROWS = 12, 100
_OUTPUT = ["result", "result_low", "result_high", "result_note"]


def _entry(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "" if pd.isna(value) else f"{value:.4g}" if isinstance(value, float) else str(value)


def _table(
    results: Results, title: str, data: Any, labels: list[str], columns: list[str]
) -> dict[str, Any] | None:
    """Return the title, head and rows of text for a table of `data`, or None if it is empty.

    `labels` are the coordinates that name a row, after the swept values, and `columns` the
    variables. It shows at most 12 points, and leaves out empty columns, and rows that hold only
    blanks or "no".
    """
    by_point = "point" in data[columns].dims
    swept = results.swept if by_point else []
    if by_point:
        data = data.isel(point=evenly_spaced(results.points, _MOST_POINTS))
        if len(results.points) > _MOST_POINTS:
            title += f" ({_MOST_POINTS} of {len(results.points):,} points)"
    order = (["point"] if by_point else []) + [label for label in labels if label in data.dims]
    whole = data[columns].to_dataframe(dim_order=order).reset_index()
    parameters = pd.DataFrame(
        {k: [results.format_value(k, v) for v in results.values(k)[whole["point"]]] for k in swept}
    )
    frame = pd.concat([parameters, whole[[*labels, *columns]]], axis=1)
    rows = [[_entry(value) for value in row] for row in frame.to_numpy(object).tolist()]
    rows = [row for row in rows if set(row[len(swept) + len(labels) :]) - {"", "no"}]
    used = [i for i in range(frame.shape[1]) if any(row[i] for row in rows)]
    head = [pretty(name) for name in frame.columns[used]]
    return (
        {"title": title, "head": head, "rows": [[row[i] for i in used] for row in rows]}
        if rows
        else None
    )


def _fits(results: Results) -> dict[str, Any] | None:
    """Return the table of estimates, or None if the results hold no rows of a fit."""
    rows = [
        [results.format_value(name, results.values(name)[point]) for name in results.swept]
        + [_entry(row[name]) for name in FIT[:-1]]
        + [f"{row['aic']:.1f}"]
        for point in evenly_spaced(results.points if results.fits else [], _MOST_POINTS)
        for row in results.fits[point]
    ]
    return (
        {"title": "Fit", "head": [*map(pretty, (*results.swept, *FIT))], "rows": rows}
        if rows
        else None
    )


def _of_a_design(results: Results, name: str, own: list[str]) -> dict[str, Any] | None:
    """Return the table `thresholds` or `sensitivity`, whose `own` parameters are not shown."""
    table, others = results.tidy(name), [k for k in results.swept if k not in map(plain_name, own)]
    if table.empty:
        return None
    rows = [
        [results.format_value(k, results.values(k)[point]) for k in others] + list(map(_entry, row))
        for point, *row in table.head(_MOST_ROWS).to_numpy(object).tolist()
    ]
    title = name.title() + f" ({_MOST_ROWS} of {len(table):,} rows)" * (len(table) > _MOST_ROWS)
    return {"title": title, "head": [*map(pretty, (*others, *table.columns[1:]))], "rows": rows}


def tables(results: Results) -> list[dict[str, Any]]:
    """Return each table that a study has values for, as its title, head and rows of text."""
    summary = results.summary
    worst = results.at_end(results.worst)
    speeds = summary.sel(
        population=(["total"] if results.follows_total else []) + results.populations
    )
    spec = results.spec
    found = [
        spec.threshold and _of_a_design(results, "thresholds", [spec.threshold.parameter]),
        spec.sample and _of_a_design(results, "sensitivity", list(spec.sample.ranges)),
        "result" in summary
        and _table(results, "Outputs at the last time", summary, ["output", "method"], _OUTPUT),
        _fits(results)
        or (
            "estimate" in summary
            and _table(results, "Fit", summary, ["parameter"], ["estimate", "low", "high"])
        ),
        "rmse" in summary
        and _table(results, "Misfit", summary, ["method"], list(TABLES["misfits"].variables)),
        "fitted_order" in summary
        and _table(
            results, "Orders", summary, ["quantity"], ["fitted_order", "order_low", "order_high"]
        ),
        _table(
            results,
            "The worst population against the study's own PDE at the last time (relative L1)",
            worst,
            ["population"],
            ["l1", "ibm_to_mean_field", *CAUSES, "main_cause"],
        ),
        "particle_l1" in summary
        and _table(
            results,
            "Discrepancy of the particles at the last time (relative L1)",
            results.final,
            ["population"],
            ["particle_l1", "particle_l1_low", "particle_l1_high", "cells_per_particle"],
        ),
        "mode_growth" in summary
        and _table(results, "Mode", summary, ["method"], list(TABLES["modes"].variables)),
        not spec.well_mixed
        and _table(
            results, "Speeds", speeds, ["population", "method"], list(TABLES["speeds"].variables)
        ),
        not spec.well_mixed
        and _table(results, "Travelling wave", summary, [], list(TABLES["waves"].variables)),
    ]
    return [table for table in found if table]
