"""Figures of the observations beside the models that fit best, and of the residuals."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cellpop._config.schema import CONDITION, MEASURE, DataFile
from cellpop._methods import IBM, PDE
from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import number, pretty
from cellpop._study.fit_setup import methods_of

_MOST_SERIES, _MOST_TIMES, _MOST_ACROSS = 12, 6, 4
_LABELS = {"count": "cells in a bin", "cells": "number of cells", "front": "front position"}
_RIVAL_DASHES = (":", "-.", (0, (6, 2)))
_SAVED = {"cells": "mean_cells", "front": "mean_position", "gap": "mean_gap"}


class _Series(NamedTuple):
    """One quantity of one population, at the point that fits its condition best."""

    number: int  # along the dimension `series` of summary.nc
    point: int
    rows: xr.Dataset
    quantity: str
    population: str
    label: str  # for its axis
    rivals: list[int]  # the condition's other points, from the best

    @property
    def placed(self) -> bool:
        """Whether the observations have positions, and so are drawn as profiles."""
        return self.quantity in ("density", "count")

    def at(self, time: float | None) -> xr.Dataset:
        """Return the observations at one time, or all of them if `time` is None."""
        if time is None:
            return self.rows
        return self.rows.isel(observation=self.rows["observed_time"].to_numpy() == time)


def _series(results: Results) -> list[_Series]:
    """Return up to 12 observed series from the results, each at its best-fitting point.

    They are grouped from summary.nc, as the data files need not be at hand. The order is that of
    `series_of`, which numbers `fitted_curve`, because each source is stored by population.
    """
    if not results.has("relative_misfit"):
        return []
    summary, found = results.summary, []
    misfit = summary["relative_misfit"].min("method").fillna(np.inf).to_numpy()
    if results.fits:
        misfit = np.nan_to_num([rows[0]["aic"] for rows in results.fits], nan=1e300)
    defaults = {"condition": "", "quantity": "density", "population": ""}
    labels = pd.DataFrame(
        {name: summary.get(f"observed_{name}", default) for name, default in defaults.items()}
    )
    groups: Any = labels.groupby(list(defaults), sort=False)
    for index, ((condition, quantity, name), group) in zip(
        range(_MOST_SERIES), groups, strict=False
    ):
        fitting = results.points
        if condition:
            place = results.words[CONDITION].index(condition)
            fitting = [point for point in fitting if results.values(CONDITION)[point] == place]
        point, *rivals = sorted(fitting, key=misfit.__getitem__)
        rows = summary.isel(point=point, observation=group.index)
        whose = f", {pretty(name)}" if name != "total" and len(results.populations) > 1 else ""
        label = style.axis_label(_LABELS.get(quantity, quantity) + whose, rows["observed"])
        label = style.literal(pretty(name)) if quantity == MEASURE else label
        found.append(_Series(index, point, rows, quantity, name, label, rivals))
    return found


class _Layout:
    """A figure with a panel for each series, and a colour for each observed time.

    If `apart`, each time of a profile gets a panel of its own.
    """

    def __init__(self, results: Results, title: str, series: list[_Series], apart: bool) -> None:
        self.results = results
        apart = apart and all(entry.placed for entry in series)
        most = _MOST_ACROSS if apart and len(series) > 1 else _MOST_TIMES
        shown: list[list[Any]] = [
            evenly_spaced(np.unique(entry.rows["observed_time"]), most) if entry.placed else [None]
            for entry in series
        ]
        times = sorted({time for item in shown for time in item if time is not None})
        if not apart:
            times = evenly_spaced(times, most)
            shown = [times if entry.placed else [None] for entry in series]
        self.colours = dict(zip(times, style.ramp(len(times)), strict=True))
        self.apart = apart = (apart and len(times) > 1) or (
            len(times) == 1 and all(entry.placed for entry in series)
        )
        rows = [[[time] for time in item] if apart else [item] for item in shown]
        count, across = sum(map(len, rows)), max(map(len, rows))
        if not apart or len(series) == 1:
            across = 1 if count == 1 else 2 if count in (2, 4) else 3
            places = list(range(count))
        else:
            places = [i * across + j for i, item in enumerate(rows) for j in range(len(item))]
        size = {1: (4, 2.4), _MOST_ACROSS: (1.35, 1.05)}.get(across)
        self.figure, axes = figure_layout.panels(title, places[-1] // across + 1, across, size)
        contents = [(entry, item) for entry, row in zip(series, rows, strict=True) for item in row]
        self.panels = [(axes.flat[i], *item) for i, item in zip(places, contents, strict=True)]
        for place, ax in enumerate(axes.flat):
            if place not in places:
                ax.remove()
        self._places, self._across = places, across

    def finish(self, *keys: dict[str, Any]) -> Figure:
        """Add titles and the legend, keep axis labels only at the edges, and return the figure.

        Each of `keys` maps legend labels to handles. Panels of one quantity get the same vertical
        limits.
        """
        results, labels = self.results, {}
        best = "best: " if len(results.points) > max(1, len(results.spec.conditions)) else ""
        for place, (ax, series, times) in zip(self._places, self.panels, strict=True):
            point = best + style.point_label(results, series.point).removeprefix(f"{CONDITION} = ")
            first = next(other for other, shown, _ in self.panels if shown is series)
            title = [
                point if ax is first else "",
                style.time_label(results, times[0]) if self.apart else "",
            ]
            ax.set_title(style.literal(", ".join(filter(None, title))))
            labels[place] = ax.get_xlabel(), ax.get_ylabel()
            ends = np.array(
                [a.get_ylim() for a, shown, _ in self.panels if shown.label == series.label]
            )
            ax.set_ylim(ends.min(), ends.max())
        for place, (ax, _, _) in zip(self._places, self.panels, strict=True):
            if labels.get(place + self._across, ("", ""))[0] == labels[place][0]:
                ax.set_xlabel("")
            if place % self._across and labels[place - 1][1] == labels[place][1]:
                ax.set_ylabel("")
        colours = {style.time_label(results, t): style.swatch(c) for t, c in self.colours.items()}
        style.legend(self.figure, *keys, {} if self.apart else colours)
        return self.figure


def _across(results: Results, series: _Series) -> tuple[str, str]:
    """Return the variable on a series' horizontal axis, and its label.

    That is position or time, or for profiles beyond 1D the observed value itself.
    """
    if series.placed and len(results.axes) != 1:
        return "observed", f"observed {series.label}"
    name = results.axes[0] if series.placed else "time"
    return f"observed_{name}", style.axis_label(name, series.rows[f"observed_{name}"])


def _dots(count: int) -> dict[str, Any]:
    """Return the marker style for `count` points: smaller and fainter when many, so curves show."""
    crowding = float(np.clip(np.log10(max(count, 1) / 30) / 2, 0, 1))
    look = {"markersize": 3.8 - 2.3 * crowding, "alpha": 0.9 - 0.6 * crowding}
    return look | {
        "markeredgewidth": 0,
        "linestyle": "",
        "rasterized": count > 2000,
        "zorder": 4 if count <= 100 else 2.2,
    }


def observations(results: Results) -> Figure | None:
    """Draw the observations with each method's predictions, or return None if there are none.

    Translucent bands would mix where they cross, so with bands each time has its own panel.
    """
    if not (series := _series(results)):
        return None
    banded = results.has("predicted_low")
    keys: dict[str, Any] = {}
    crowded = any(observed.rows.sizes["observation"] > 600 for observed in series)
    layout = _Layout(results, "The model against the observations", series, banded or crowded)
    for ax, entry, times in layout.panels:
        across, label = _across(results, entry)
        look = _dots(sum(entry.at(time).sizes["observation"] for time in times))
        for time in times:
            rows = entry.at(time)
            time_colour = layout.colours[time] if len(times) > 1 else None
            if across == "observed":
                _parity(
                    ax, rows.sel({"method": results.compared[0]}), time_colour or style.GREY, look
                )
                continue
            ax.plot(
                rows[across],
                rows["observed"],
                "o",
                color=time_colour or (style.INK if look["zorder"] > 3 else "0.45"),
                **look,
            )
            for method in results.compared:
                colour = time_colour or style.METHOD_COLOURS[method]
                line = _draw_prediction(ax, results, entry, rows, across, method, colour)
                shade = (
                    {"color": _line(method, style.GREY, results)["color"]} if time_colour else {}
                )
                keys[style.NAMES[method]] = Line2D([], [], **line | shade)
        keys |= _rivals(ax, results, entry)
        if across == "observed":
            ax.axline((0, 0), slope=1, color=style.INK, linewidth=0.7, zorder=3)
            ax.set(xlabel=label, ylabel=f"predicted by the {style.NAMES[results.compared[0]]}")
        else:
            # Subtracting a background can leave an observation below zero.
            bottom = 0 if entry.rows["observed"].min() >= 0 else None
            ax.set(xlabel=label, ylabel=entry.label, ylim=(bottom, None))
    if keys:
        keys = {"observed": style.key(dashes="", marker="o", markersize=3)} | keys
    if banded:
        keys["95% of single runs"] = Patch(color=IBM.colour, alpha=0.2, linewidth=0)
    figure = layout.finish(keys)
    estimates = [estimate for estimate in series[0].rows.get("estimate", []) if estimate.notnull()]
    if estimates and not (results.spec.fitting or results.spec.conditions):
        fitted = (f"{pretty(e['parameter'].item())} = {number(e.item())}" for e in estimates)
        figure.suptitle(
            f"The model against the observations; fitted: {', '.join(fitted)}", ha="left"
        )
    return figure


def _rivals(ax: Any, results: Results, series: _Series) -> dict[str, Any]:
    """Draw the PDE at the next best points of a swept fit, and return their legend entries.

    Those points are other laws for the same data. Only series against time get them.
    """
    keys = {}
    if results.fits and not series.placed and PDE.name in results.methods:
        for point, dashes in zip(series.rivals, _RIVAL_DASHES, strict=False):
            if curve := _curve(results, series._replace(point=point), series.rows, PDE.name):
                look: dict[str, Any] = {"color": style.GREY, "linewidth": 0.9, "linestyle": dashes}
                ax.plot(*curve, zorder=2.4, **look)
                keys[style.point_label(results, point, but=CONDITION)] = Line2D([], [], **look)
    return keys


def _line(method: str, colour: Any, results: Results) -> dict[str, Any]:
    """Return the line style of a method's prediction: above the points, and solid if alone."""
    look = style.line_style(method, colour) | {"zorder": 2.5 + (method == PDE.name)}
    return look | ({"linestyle": "-", "linewidth": 1.4} if len(results.compared) == 1 else {})


def _can_join(results: Results, series: _Series, nodes: np.ndarray) -> bool:
    """Return whether a prediction's `nodes`, its places or times, are enough to join by a line.

    Straight segments through few places or times, or across events, would pass for the model.
    """
    return len(nodes) >= (50 if results.spec.events and not series.placed else 8)


def _draw_prediction(
    ax: Any,
    results: Results,
    series: _Series,
    rows: xr.Dataset,
    across: str,
    method: str,
    colour: Any,
) -> dict[str, Any]:
    """Draw a method's prediction and the range of its single runs, and return its line style.

    `rows` are the observations, and `across` names their variable for the horizontal axis. Too few
    values to join are drawn as hollow markers.
    """
    x, first = np.unique(rows[across], return_index=True)
    predictions = rows.isel(observation=first).sel({"method": method})
    band = predictions["predicted_low"], predictions["predicted_high"]
    if _can_join(results, series, x):
        ax.fill_between(x, *band, color=colour, alpha=0.2, linewidth=0)
    else:
        ax.vlines(x, *band, color=colour, alpha=0.25, linewidth=5, zorder=1)
    curve = _curve(results, series, predictions, method) if len(x) else None
    x, y = curve if curve and len(curve[0]) > len(x) else (x, predictions["predicted"].to_numpy())
    look = _line(method, colour, results)
    if not _can_join(results, series, x):
        look |= {"color": colour, "linestyle": "", "marker": style.MARKERS[method], "markersize": 7}
        look |= {"markerfacecolor": "none", "markeredgewidth": 0.8}
    ax.plot(x, y, **look)
    return look


def _curve(
    results: Results, series: _Series, rows: xr.Dataset, method: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return (x, y) of the model between the observations, or None if the results lack it.

    x is position for a density, at the time of the first of `rows`, and is otherwise time.
    """
    summary, kind = results.summary.isel(point=series.point), series.population
    names = results.populations if kind == "total" else results.members(kind)
    if series.quantity == "density":
        time = rows["observed_time"][0].item()
        density = results.profile("density", series.point, method=method, time=time)
        total = density.sel(population=names).sum("population")
        return total[results.axes[0]].to_numpy(), total.to_numpy()
    if method == PDE.name and "fitted_curve" in summary:
        curve = summary["fitted_curve"].to_numpy()[series.number]
        if np.isfinite(curve).all():
            return np.linspace(0, summary["last_saved_time"].item(), len(curve)), curve
    times = results.saved_times(series.point)
    if series.quantity == MEASURE:
        own = summary["value"].sel({"method": method, "time": times, "measure": kind})
        return np.array(times), own.to_numpy()
    if _SAVED.get(series.quantity) not in summary or (
        series.quantity != "cells" and len(names) > 1
    ):
        return None
    saved = summary[_SAVED[series.quantity]].sel(
        {"method": method, "time": times, "population": names}
    )
    values = saved.sum("population", skipna=False).to_numpy()
    return (np.array(times), values) if np.isfinite(values).all() else None


def _parity(ax: Any, rows: xr.Dataset, colour: Any, look: dict[str, Any]) -> None:
    """Draw predicted against observed values, with the range of single runs."""
    band = rows["predicted_low"], rows["predicted_high"]
    ax.vlines(rows["observed"], *band, color="0.85", linewidth=0.6, rasterized=True, zorder=1)
    ax.plot(rows["observed"], rows["predicted"], "o", color=colour, **look)


def residuals(results: Results) -> Figure | None:
    """Draw observed minus predicted for the fitted methods, or return None without a fit."""
    if not results.spec.fit or not (series := _series(results)):
        return None
    fitted = [name for name in methods_of(results.spec) if name in results.methods]
    from_data = any(
        isinstance(population.initial, DataFile) for population in results.spec.populations.values()
    )
    methods = fitted or results.compared[:1]
    layout = _Layout(results, "Observed minus predicted", series, apart=False)
    for ax, observed, times in layout.panels:
        across, label = _across(results, observed)
        look = _dots(len(methods) * sum(observed.at(time).sizes["observation"] for time in times))
        ax.axhline(0, color=style.INK, linewidth=0.6, zorder=3)
        for time in times:
            rows, colour = observed.at(time), layout.colours.get(time, style.GREY)
            rows = rows.isel(observation=(rows["observed_time"] > 0).to_numpy() | (not from_data))
            for name in methods:
                left = rows["observed"] - rows["predicted"].sel({"method": name})
                ax.plot(rows[across], left, color=colour, marker=style.MARKERS[name], **look)
        ax.set(xlabel=label, ylabel=observed.label)
    return layout.finish(
        {
            style.NAMES[name]: style.key(style.GREY, "", marker=style.MARKERS[name], markersize=3)
            for name in methods
        }
    )
