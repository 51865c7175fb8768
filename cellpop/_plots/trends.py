"""Measurements against time, and against the swept parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cellpop._methods import IBM
from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, spread
from cellpop._plots.symbols import pretty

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
    hollow: str = "not settled"  # what those mean
    broad: bool = False  # a pale line that others can show on, as the IBM has

    @cached_property
    def arrays(self) -> list[Any]:
        """The values, `low`, `high` and `filled`, with the points first."""
        return [
            None if one is None else one.variable.transpose("point", ...).to_numpy()
            for one in (self.values, self.low, self.high, self.filled)
        ]

    @property
    def known(self) -> np.ndarray:
        return np.isfinite(self.arrays[0])

    @property
    def has_band(self) -> bool:
        return self.low is not None and bool(np.isfinite(self.arrays[1]).any())

    def line(self, colour: Any) -> dict[str, Any]:
        if self.broad:
            return {"color": style.lighter(colour, 0.5), "linewidth": 2.4}
        return {"color": colour, "linestyle": self.dashes, "linewidth": 1.1, "zorder": 2.5}


@dataclass
class Panel:
    """What goes on one upright axis."""

    label: str
    series: list[Series]
    logarithmic: bool = False
    limits: tuple[float | None, float | None] = (None, None)
    zero_line: bool = False

    @property
    def over_time(self) -> bool:
        return "time" in self.series[0].values.dims


def by_method(
    results: Results, data: xr.Dataset, name: str, low: str = "", high: str = "", filled: str = ""
) -> list[Series]:
    """A series for each method that has any values. Older results may lack a variable."""
    series = []
    for index, method in enumerate([*results.methods, "theory"] if name in data else []):
        values, *extras = (
            data[one].isel(method=index) if one in data else None
            for one in (name, low, high, filled)
        )
        assert values is not None
        if np.isfinite(values.to_numpy()).any():
            look = style.METHOD_COLOURS[method], style.DASHES[method], style.MARKERS[method]
            series.append(Series(style.NAMES[method], values, *look, *extras))  # type: ignore[arg-type]
            series[-1].broad = method == IBM.name
    return series


def draw_trends(
    results: Results, title: str, panels: list[Panel], paired: bool = False
) -> Figure | None:
    """Axes for each panel that has values: one against time, or one for each swept parameter."""
    panels = [panel for panel in panels if any(one.known.any() for one in panel.series)]
    if not panels:
        return None
    swept = results.swept[:4]
    places = [(panel, name) for panel in panels for name in ([""] if panel.over_time else swept)]
    columns = 2 if len(places) == 4 else min(len(places), 2 if paired else 3)
    if len(swept) > 1 and not any(panel.over_time for panel in panels):
        columns = len(swept)
    figure, axes = figure_layout.panels(style.literal(title), -(-len(places) // columns), columns)
    colour_keys: dict[str, Any] = {}
    for ax, (panel, name) in zip(axes.flat, places, strict=False):
        if panel.logarithmic:
            ax.set_yscale("log", nonpositive="clip" if panel.limits[0] else "mask")
        if panel.zero_line:
            ax.axhline(0, color=style.INK, linewidth=0.6, linestyle=style.DASHES["theory"])
        colour_keys |= (
            _against_parameter(ax, results, panel, name)
            if name
            else _against_time(ax, results, panel)
        )
        ax.set_ylabel(panel.label)
        if panel.limits != (None, None):
            if panel.limits[0] == 0:  # the margin above the curves then suits the whole range
                ax.update_datalim([(0, 0)], updatex=False)
                ax.autoscale(axis="y")
            ax.set_ylim(panel.limits)
    for ax in axes.flat[len(places) :]:
        ax.remove()
    style.legend(figure, _keys(panels, coloured=not colour_keys), colour_keys)
    return figure


def _draw(
    ax: Any, x: np.ndarray, one: Series, pick: Any, colour: Any, joined: bool, marked: bool
) -> None:
    y, low, high, filled = (None if array is None else array[pick] for array in one.arrays)
    assert y is not None
    joined = joined and len(x) > 1
    if joined:
        ax.plot(x, y, **one.line(colour))
        if one.has_band:
            ax.fill_between(x, low, high, color=colour, alpha=0.17, linewidth=0)
    elif one.has_band:
        ax.vlines(x, low, high, color=colour, alpha=0.5, linewidth=1)
    if marked and (marker := one.marker or ("" if joined else "x")):
        solid = np.ones(len(x), bool) if filled is None else filled
        # The IBM's markers are the larger, so that they show behind the others.
        look = {"color": colour, "markersize": 4.5 if one.broad else 3, "markeredgewidth": 0.7}
        for chosen, face in ((solid, colour), (~solid, "white")):
            if chosen.any():
                ax.plot(x[chosen], y[chosen], marker, markerfacecolor=face, zorder=3, **look)


def _keys(panels: list[Panel], coloured: bool) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for panel in panels:
        for one in panel.series:
            colour = one.colour if coloured else style.GREY
            key = style.key(marker="" if panel.over_time else one.marker, markersize=3.5)
            key.set(markerfacecolor=colour, markeredgecolor=colour, **one.line(colour))
            keys[one.name] = key
    series = [one for panel in panels for one in panel.series]
    if any(one.has_band for one in series):
        keys["95% interval"] = Patch(color="0.5", alpha=0.25, linewidth=0)
    for one in (
        one for one in series if one.filled is not None and (~one.arrays[3] & one.known).any()
    ):
        keys[one.hollow] = style.key(
            dashes="", marker="o", markersize=4, markerfacecolor="white", markeredgewidth=0.7
        )
    return keys


def _against_time(ax: Any, results: Results, panel: Panel) -> dict[str, Any]:
    """In a sweep, the point gives the colour. Returns the keys to those colours."""
    points = spread(results.points, _MOST_COLOURS)
    colours = dict(zip(points, style.ramp(len(points)), strict=True)) if len(points) > 1 else {}
    times = results.summary["time"].to_numpy()
    for point in points:
        saved = np.isin(times, results.saved_times(point))
        for one in panel.series:
            colour = colours.get(point, one.colour)
            _draw(ax, times[saved], one, (point, saved), colour, True, saved.sum() < 8)
    ax.set_xlabel(style.axis_label("time", results.summary["time"]))
    return {style.point_label(results, p): style.swatch(c) for p, c in colours.items()}


def _against_parameter(ax: Any, results: Results, panel: Panel, name: str) -> dict[str, Any]:
    """On a grid of two parameters, the other gives the colour. Returns the keys to those."""
    levels = {one: np.unique(results.values(one)) for one in results.swept}
    single = len(levels) == 1
    is_grid = len(levels) == 2 and np.prod([*map(len, levels.values())]) == len(results.points)
    x, keys = results.values(name), {}
    order = np.argsort(x)
    groups: list[tuple[np.ndarray, Any]] = [(order, None)]
    if is_grid:
        (other,) = set(levels) - {name}
        shown, groups = spread(levels[other], 5), []
        # Each parameter has its own range of colours, as the two share a key.
        colours = style.ramp(len(shown), second=other == results.swept[0])
        for value, colour in zip(shown, colours, strict=True):
            groups.append((order[results.values(other)[order] == value], colour))
            keys[style.value_label(results, other, value)] = style.swatch(colour)
    for one in panel.series:
        for pick, colour in groups:
            joined = (single or bool(is_grid)) and name not in results.words
            marked = len(pick) < 40 or not single
            _draw(ax, x[pick], one, pick, colour or one.colour, joined, marked)
    ax.set_xlabel(style.literal(pretty(name)))
    ax.update_datalim([(x.min(), 1), (x.max(), 1)], updatey=False)  # though values be missing
    if name in results.words:
        ax.set_xticks(
            levels[name], [style.literal(results.word(name, kind)) for kind in levels[name]]
        )
        ax.set_xlim(x.min() - 0.5, x.max() + 0.5)
    elif x.min() > 0 and (
        results.spec.convergence
        or (x.max() > 8 * x.min() and np.median(levels[name]) < 0.4 * x.max())
    ):
        ax.set_xscale("log")
    return keys
