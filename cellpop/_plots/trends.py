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
from cellpop._plots.plot_data import Results, evenly_spaced

_MOST_COLOURS = 9


@dataclass
class Series:
    """One curve's values, on `point` or on `point` and `time`, with any interval and its style."""

    name: str
    values: xr.DataArray
    colour: Any
    dashes: Any = "-"
    marker: str = "o"
    low: xr.DataArray | None = None
    high: xr.DataArray | None = None
    filled: xr.DataArray | None = None  # hollow markers where false
    hollow: str = "not settled"  # the legend's label for the hollow markers
    broad: bool = False  # a pale line that others can show on, as the IBM has

    @cached_property
    def arrays(self) -> list[Any]:
        """The values, `low`, `high` and `filled` as arrays with the points first, or None."""
        return [
            None if array is None else array.variable.transpose("point", ...).to_numpy()
            for array in (self.values, self.low, self.high, self.filled)
        ]

    @property
    def known(self) -> np.ndarray:
        """The mask of the values that are finite."""
        return np.isfinite(self.arrays[0])

    @property
    def has_band(self) -> bool:
        """Whether any value has an interval."""
        return self.low is not None and bool(np.isfinite(self.arrays[1]).any())

    @property
    def marker_size(self) -> float:
        """The markers' width in points. The IBM's are larger, so as to show behind the others."""
        return 4.5 if self.broad else 3.0

    def line(self, colour: Any) -> dict[str, Any]:
        """Return Matplotlib's keywords for the series' line in this colour."""
        if self.broad:
            return {"color": style.lighter(colour, 0.5), "linewidth": 2.4}
        return {"color": colour, "linestyle": self.dashes, "linewidth": 1.1, "zorder": 2.5}


@dataclass
class Panel:
    """The series that share one vertical axis, with its label, scale and limits."""

    label: str
    series: list[Series]
    logarithmic: bool = False
    limits: tuple[float | None, float | None] = (None, None)
    zero_line: bool = False

    @property
    def over_time(self) -> bool:
        """Whether the series are drawn against time, and not against the swept parameters."""
        return "time" in self.series[0].values.dims


def spans_decades(values: Any) -> bool:
    """Return whether values are all positive, and so far apart as to need a logarithmic axis."""
    known = np.asarray(values)[np.isfinite(values)]
    return bool(known.size and known.max() > 300 * known.min() > 0)


def by_method(
    results: Results, data: xr.Dataset, name: str, low: str = "", high: str = "", filled: str = ""
) -> list[Series]:
    """Return a series of the variable `name` for each method, theory included, that has values.

    `low`, `high` and `filled` name the variables for its interval and its filled markers. Older
    results may lack any of them.
    """
    series = []
    for index, method in enumerate([*results.methods, "theory"] if name in data else []):
        values, *extras = (
            data[variable].isel(method=index) if variable in data else None
            for variable in (name, low, high, filled)
        )
        assert values is not None
        if (is_known := np.isfinite(values.to_numpy())).any():
            # A line with no markers would not show a value between two gaps.
            marker = style.MARKERS[method] or ("" if is_known.all() else "X")
            look = style.METHOD_COLOURS[method], style.DASHES[method], marker
            series.append(Series(style.NAMES[method], values, *look, *extras))  # type: ignore[arg-type]
            series[-1].broad = method == IBM.name
    return series


def draw_trends(
    results: Results, title: str, panels: list[Panel], paired: bool = False
) -> Figure | None:
    """Draw each panel against time or against each swept parameter; None if none has values.

    Time is used where a panel's series have that dimension, and otherwise each of the shown
    parameters. Panels with no values are left out. `paired` puts the rest in two columns.
    """
    panels = [panel for panel in panels if any(series.known.any() for series in panel.series)]
    if not panels:
        return None
    swept = results.shown_parameters[: 1 if results.spec.threshold else None]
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
        if name:
            from cellpop._plots.sweeps.against_parameter import against_parameter

            colour_keys |= against_parameter(ax, results, panel, name)
        else:
            colour_keys |= _against_time(ax, results, panel)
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


def _draw(ax: Any, times: np.ndarray, series: Series, pick: Any, colour: Any) -> None:
    """Draw the values of a series at the index `pick` against `times`, with any interval."""
    y, low, high, _ = (None if array is None else array[pick] for array in series.arrays)
    ax.plot(times, y, **series.line(colour))
    if series.has_band:
        ax.fill_between(times, low, high, color=colour, alpha=0.17, linewidth=0)
    if series.marker and len(times) < 8:
        look = {"color": colour, "markersize": series.marker_size, "markeredgewidth": 0.7}
        ax.plot(times, y, series.marker, zorder=3, **look)


def _keys(panels: list[Panel], coloured: bool) -> dict[str, Any]:
    """Return the legend's entries for the panels' series, which are grey unless `coloured`."""
    keys: dict[str, Any] = {}
    for panel in panels:
        for curve in panel.series:
            colour = curve.colour if coloured else style.GREY
            key = style.key(marker="" if panel.over_time else curve.marker, markersize=3.5)
            key.set(markerfacecolor=colour, markeredgecolor=colour, **curve.line(colour))
            keys[curve.name] = key
    series = [entry for panel in panels for entry in panel.series]
    if any(entry.has_band for entry in series):
        keys["95% interval"] = Patch(color="0.5", alpha=0.25, linewidth=0)
    for curve in (
        each for each in series if each.filled is not None and (~each.arrays[3] & each.known).any()
    ):
        keys[curve.hollow] = style.key(
            dashes="", marker="o", markersize=4, markerfacecolor="white", markeredgewidth=0.7
        )
    return keys


def _against_time(ax: Any, results: Results, panel: Panel) -> dict[str, Any]:
    """Draw a panel against time, and return the legend's entries for the points' colours."""
    points = evenly_spaced(results.points, _MOST_COLOURS)
    colours = dict(zip(points, style.ramp(len(points)), strict=True)) if len(points) > 1 else {}
    times = results.summary["time"].to_numpy()
    for point in points:
        saved = np.isin(times, results.saved_times(point))
        for series in panel.series:
            colour = colours.get(point, series.colour)
            _draw(ax, times[saved], series, (point, saved), colour)
    ax.set_xlabel(style.axis_label("time", results.summary["time"]))
    return {style.point_label(results, p): style.swatch(c) for p, c in colours.items()}
