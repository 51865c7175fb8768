"""One panel of results against a swept parameter."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import seaborn as sns

from cellpop._plots import style
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.sweeps.axes import parameter_axis
from cellpop._plots.trends import Panel, Series

_MOST_GROUPS, _MOST_MARKED = 5, 40
_PATTERNS: dict[Any, Any] = {
    "--": "lines.dashed_pattern",
    ":": "lines.dotted_pattern",
    "-.": "lines.dashdot_pattern",
}


def against_parameter(ax: Any, results: Results, panel: Panel, name: str) -> dict[str, Any]:
    """Draw a panel against a swept parameter, and return the legend's entries for its colours.

    Points are joined if nothing else is swept, or one other parameter whose values give colours.
    """
    groups, keys = _groups(results, name)
    is_joined = bool(groups) and name not in results.words
    curves = [
        (series, points, colour or series.colour)
        for series in panel.series
        for points, colour in groups or [(np.array(results.points), None)]
        if series.known[points].any()
    ]
    rows = [_rows(results.values(name), series, points) for series, points, _ in curves]
    for table, (series, _, colour) in zip(rows, curves, strict=True):
        if series.has_band and is_joined and len(table) > 1:
            ax.fill_between("x", "low", "high", data=table, color=colour, alpha=0.17, linewidth=0)
        elif series.has_band:
            ax.vlines("x", "low", "high", data=table, color=colour, alpha=0.5, linewidth=1)
    if curves:
        tidy = pd.concat(rows, keys=range(len(rows)), names=["curve", "row"]).reset_index()
        looks = [(series, colour) for series, _, colour in curves]
        if is_joined:
            _lines(ax, tidy, looks)
        if not is_joined or max(map(len, rows)) < _MOST_MARKED:
            _markers(ax, tidy.dropna(subset="y"), looks, "" if is_joined else "X")
    parameter_axis(ax, "x", results, name)
    return keys


def _groups(results: Results, name: str) -> tuple[list[tuple[np.ndarray, Any]], dict[str, Any]]:
    """Return the points of each curve with its colour, and the legend's entries for those.

    There are no curves if the points do not line up along the parameter `name`.
    """
    points = np.array(results.points)
    others = [other for other in results.swept if other != name and np.ptp(results.values(other))]
    if not others:
        return [(points, None)], {}
    values = results.values(others[0])[points]
    levels, counts = np.unique(values, return_counts=True)
    if len(others) > 1 or counts.min() < 2:
        return [], {}
    shown = evenly_spaced(levels, _MOST_GROUPS * (2 if results.spec.threshold else 1))
    # Each parameter has its own range of colours, as the two share a key.
    colours = dict(zip(shown, style.ramp(len(shown), others[0] == results.swept[0]), strict=True))
    keys = {style.value_label(results, others[0], v): style.swatch(c) for v, c in colours.items()}
    return [(points[values == value], colour) for value, colour in colours.items()], keys


def _rows(x: np.ndarray, series: Series, points: np.ndarray) -> pd.DataFrame:
    """Return a series at some points as a table, in the order of the parameter's values `x`."""
    arrays = dict(zip(("y", "low", "high", "filled"), series.arrays, strict=True))
    columns = {name: array[points] for name, array in arrays.items() if array is not None}
    return pd.DataFrame({"x": x[points], "filled": True} | columns).sort_values("x", kind="stable")


def _dashes(dashes: Any) -> Any:
    """Return a Matplotlib line style as the lengths of its dashes, as seaborn takes it."""
    if dashes in _PATTERNS:
        return tuple(matplotlib.rcParams[_PATTERNS[dashes]])
    return "" if isinstance(dashes, str) else dashes[1]


def _lines(ax: Any, tidy: pd.DataFrame, looks: list[tuple[Series, Any]]) -> None:
    """Draw each curve of the table in its (series, colour), broken where a value is missing."""
    lines = {i: series.line(colour) for i, (series, colour) in enumerate(looks) if series.dashes}
    if lines:
        sns.lineplot(
            tidy.assign(stretch=tidy["y"].isna().cumsum())[tidy["curve"].isin(lines)],
            x="x",
            y="y",
            **dict.fromkeys(("hue", "style", "size"), "curve"),
            palette={i: line["color"] for i, line in lines.items()},
            dashes={i: _dashes(line.get("linestyle", "-")) for i, line in lines.items()},
            sizes={i: line["linewidth"] for i, line in lines.items()},
            units="stretch",
            estimator=None,
            legend=False,
            ax=ax,
        )


def _markers(ax: Any, tidy: pd.DataFrame, looks: list[tuple[Series, Any]], usual: str) -> None:
    """Mark each row of the table, with the `usual` marker for a series that has none."""
    markers = {i: mark for i, (series, _) in enumerate(looks) if (mark := series.marker or usual)}
    if not (tidy := tidy[tidy["curve"].isin(markers)]).empty:
        scale = 1 if len(tidy) < 500 else 0.3
        colours = [looks[curve][1] for curve in tidy["curve"]]
        faces = [
            c if is_filled else "w" for c, is_filled in zip(colours, tidy["filled"], strict=True)
        ]
        sns.scatterplot(
            tidy,
            x="x",
            y="y",
            style="curve",
            markers=markers,
            s=[scale * looks[curve][0].marker_size ** 2 for curve in tidy["curve"]],
            facecolor=matplotlib.colors.to_rgba_array(faces),
            edgecolor=matplotlib.colors.to_rgba_array(colours),
            linewidth=0.7 * scale,
            zorder=3,
            rasterized=scale < 1,
            legend=False,
            ax=ax,
        )
