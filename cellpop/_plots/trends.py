"""Measurements against time, and against the swept parameters."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from cellpop._plots import style
from cellpop._plots.results import Results, spread

_MOST_COLOURS = 9


@dataclass
class Series:
    """Values on `point`, or on `point` and `time`."""

    name: str
    values: xr.DataArray
    colour: Any
    dashes: Any = "-"
    marker: str = "o"
    low: xr.DataArray | None = None
    high: xr.DataArray | None = None
    filled: xr.DataArray | None = None  # hollow markers where false

    @property
    def has_band(self) -> bool:
        return self.low is not None and bool(self.low.notnull().any())


Panel = tuple[str, list[Series]]


def by_method(
    results: Results, data: xr.Dataset, name: str, low: str = "", high: str = "", filled: str = ""
) -> list[Series]:
    series = []
    for method in [*results.methods, "theory"]:
        own = data.sel({"method": method})
        if own[name].notnull().any():
            extras = [own[extra] if extra else None for extra in (low, high, filled)]
            look = style.METHOD_COLOURS[method], style.DASHES[method], style.MARKERS[method]
            series.append(Series(style.NAMES[method], own[name], *look, *extras))
    return series


def _draw(
    ax: Any, x: np.ndarray, one: Series, pick: Any, colour: Any, joined: bool, marked: bool
) -> None:
    y, low, high, filled = (
        None if a is None else a.transpose("point", ...).to_numpy()[pick]
        for a in (one.values, one.low, one.high, one.filled)
    )
    assert y is not None
    if joined and len(x) > 1:
        ax.plot(x, y, color=colour, linestyle=one.dashes, linewidth=1.3)
        if one.has_band:
            ax.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
    elif one.has_band:
        ax.vlines(x, low, high, color=colour, alpha=0.5)
    if marked and (marker := one.marker or ("" if joined and len(x) > 1 else "x")):
        solid = np.ones(len(x), bool) if filled is None else filled
        ax.plot(x[solid], y[solid], marker, color=colour, markersize=4)
        ax.plot(x[~solid], y[~solid], marker, color=colour, markersize=5, markerfacecolor="white")


def _keys(rows: list[Panel], coloured: bool, marked: bool) -> dict[str, Any]:
    series = [one for _, group in rows for one in group]
    keys: dict[str, Any] = {
        one.name: style.key(
            one.colour if coloured else "0.15", one.dashes, marker=one.marker * marked
        )
        for one in series
    }
    if any(one.has_band for one in series):
        keys["95% interval"] = Patch(color="0.5", alpha=0.3)
    if any(one.filled is not None and (~one.filled & one.values.notnull()).any() for one in series):
        keys["not settled"] = style.key(dashes="", marker="o", markerfacecolor="white")
    return keys


def against_time(results: Results, rows: list[Panel]) -> Figure:
    columns = min(len(rows), 3)
    figure, axes = style.panels(results, -(-len(rows) // columns), columns)
    points = spread(results.points, _MOST_COLOURS)
    colours = dict(zip(points, style.ramp(len(points)), strict=True)) if len(points) > 1 else {}
    times = results.summary["time"]
    for ax, (words, series) in zip(axes.flat, rows, strict=False):
        for one in series:
            for point in points:
                saved = np.isin(times, results.saved_times(point))
                _draw(
                    ax,
                    times.to_numpy()[saved],
                    one,
                    (point, saved),
                    colours.get(point, one.colour),
                    True,
                    saved.sum() < 8,
                )
        ax.set(xlabel=style.axis_label("time", times), ylabel=words)
    for ax in axes.flat[len(rows) :]:
        ax.remove()
    style.legend(
        figure,
        _keys(rows, not colours, False),
        {results.describe(p): style.key(c, linewidth=3) for p, c in colours.items()},
    )
    return figure


def against_parameters(results: Results, rows: list[Panel]) -> Figure:
    """A column for each swept parameter. On a grid of two, the other one gives the colour."""
    swept = results.swept[:4]
    single = len(swept) == 1
    columns = min(len(rows), 3) if single else len(swept)
    figure, axes = style.panels(results, -(-len(rows) // columns) if single else len(rows), columns)
    values = {name: results.values(name) for name in results.swept}
    levels = {name: np.unique(column) for name, column in values.items()}
    is_grid = len(values) == 2 and np.prod([len(v) for v in levels.values()]) == len(results.points)
    for ax, (name, (words, series)) in zip(
        axes.flat, [(n, row) for row in rows for n in swept], strict=False
    ):
        x, order = values[name], np.argsort(values[name])
        groups: list[tuple[np.ndarray, Any]] = [(order, None)]
        if is_grid:
            (other,) = set(swept) - {name}
            shown = spread(levels[other], 5)
            groups = [
                (order[values[other][order] == v], c)
                for v, c in zip(shown, style.ramp(len(shown)), strict=True)
            ]
            keys = [style.key(colour, linewidth=3) for _, colour in groups]
            ax.legend(
                keys,
                [f"{v:.4g}" for v in shown],
                title=style.literal(other),
                fontsize=7,
                title_fontsize=8,
            )
        for one in series:
            for pick, colour in groups:
                _draw(
                    ax,
                    x[pick],
                    one,
                    pick,
                    one.colour if colour is None else colour,
                    single or bool(is_grid),
                    len(pick) < 40 or not single,
                )
        ax.set(xlabel=style.literal(name), ylabel=words)
        if x.min() > 0 and (
            results.spec.convergence
            or (x.max() > 8 * x.min() and np.median(levels[name]) < 0.4 * x.max())
        ):
            ax.set_xscale("log")
            if x.min() > 1e-3 and x.max() < 100 * x.min():
                # Powers of ten would be too few to read such an axis by.
                ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                ax.xaxis.set_major_formatter(FormatStrFormatter("%g"))
            ax.xaxis.set_minor_formatter(NullFormatter())
    for ax in axes.flat[len(rows) * len(swept) :]:
        ax.remove()
    style.legend(figure, _keys(rows, not is_grid, True))
    return figure
