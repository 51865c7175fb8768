"""The observations with the models that fit best, and what is left between them."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cellpop._config.schema import CONDITION, DataFile
from cellpop._methods import IBM, PDE
from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, spread
from cellpop._plots.symbols import number, pretty
from cellpop._study.fit_setup import methods_of

_MOST_SERIES, _MOST_TIMES, _MOST_ACROSS = 12, 6, 4
_WORDS = {"count": "cells in a bin", "cells": "number of cells", "front": "front position"}
_RIVAL_DASHES = (":", "-.", (0, (6, 2)))
_SAVED = {"cells": "mean_cells", "front": "mean_position", "gap": "mean_gap"}


class _Series(NamedTuple):
    """One quantity of one population, at the point that fits its condition best."""

    number: int
    point: int
    rows: xr.Dataset
    quantity: str
    population: str
    words: str  # for its axis
    rivals: list[int]  # the condition's other points, from the best

    @property
    def placed(self) -> bool:
        return self.quantity in ("density", "count")

    def at(self, time: float | None) -> xr.Dataset:
        if time is None:
            return self.rows
        return self.rows.isel(observation=self.rows["observed_time"].to_numpy() == time)


def _series(results: Results) -> list[_Series]:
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
    for index, ((condition, quantity, name), own) in zip(range(_MOST_SERIES), groups, strict=False):
        fitting = results.points
        if condition:
            place = results.words[CONDITION].index(condition)
            fitting = [point for point in fitting if results.values(CONDITION)[point] == place]
        point, *rivals = sorted(fitting, key=misfit.__getitem__)
        rows = summary.isel(point=point, observation=own.index)
        whose = f", {pretty(name)}" * (name != "total" and len(results.populations) > 1)
        words = style.axis_label(_WORDS.get(quantity, quantity) + whose, rows["observed"])
        found.append(_Series(index, point, rows, quantity, name, words, rivals))
    return found


class _Layout:
    """A panel for each series, with a colour for each time. If `apart`, each time has its own."""

    def __init__(self, results: Results, title: str, series: list[_Series], apart: bool) -> None:
        self.results = results
        apart = apart and all(one.placed for one in series)
        most = _MOST_ACROSS if apart and len(series) > 1 else _MOST_TIMES
        shown: list[list[Any]] = [
            spread(np.unique(one.rows["observed_time"]), most) if one.placed else [None]
            for one in series
        ]
        times = sorted({time for own in shown for time in own if time is not None})
        if not apart:
            times = spread(times, most)
            shown = [times if one.placed else [None] for one in series]
        self.colours = dict(zip(times, style.ramp(len(times)), strict=True))
        self.apart = apart = (apart and len(times) > 1) or (
            len(times) == 1 and all(one.placed for one in series)
        )
        rows = [[[time] for time in own] if apart else [own] for own in shown]
        count, across = sum(map(len, rows)), max(map(len, rows))
        if not apart or len(series) == 1:
            across = 1 if count == 1 else 2 if count in (2, 4) else 3
            places = list(range(count))
        else:
            places = [i * across + j for i, own in enumerate(rows) for j in range(len(own))]
        size = {1: (4, 2.4), _MOST_ACROSS: (1.35, 1.05)}.get(across)
        self.figure, axes = figure_layout.panels(title, places[-1] // across + 1, across, size)
        contents = [(one, own) for one, row in zip(series, rows, strict=True) for own in row]
        self.panels = [(axes.flat[i], *own) for i, own in zip(places, contents, strict=True)]
        for place, ax in enumerate(axes.flat):
            if place not in places:
                ax.remove()
        self._places, self._across = places, across

    def finish(self, *keys: dict[str, Any]) -> Figure:
        """Give the panels their titles, and their axes' labels only at the figure's edges."""
        results, labels = self.results, {}
        best = "best: " * (len(results.points) > max(1, len(results.spec.conditions)))
        for place, (ax, one, times) in zip(self._places, self.panels, strict=True):
            point = best + style.point_label(results, one.point).removeprefix(f"{CONDITION} = ")
            first = next(other for other, own, _ in self.panels if own is one)
            title = [
                point * (ax is first),
                style.time_label(results, times[0]) if self.apart else "",
            ]
            ax.set_title(style.literal(", ".join(filter(None, title))))
            labels[place] = ax.get_xlabel(), ax.get_ylabel()
            ends = np.array([a.get_ylim() for a, own, _ in self.panels if own.words == one.words])
            ax.set_ylim(ends.min(), ends.max())
        for place, (ax, _, _) in zip(self._places, self.panels, strict=True):
            if labels.get(place + self._across, ("", ""))[0] == labels[place][0]:
                ax.set_xlabel("")
            if place % self._across and labels[place - 1][1] == labels[place][1]:
                ax.set_ylabel("")
        colours = {style.time_label(results, t): style.swatch(c) for t, c in self.colours.items()}
        style.legend(self.figure, *keys, {} if self.apart else colours)
        return self.figure


def _across(results: Results, one: _Series) -> tuple[str, str]:
    """The variable to draw against, and its label. Beyond 1D it is the observed value itself."""
    if one.placed and len(results.axes) > 1:
        return "observed", f"observed {one.words}"
    name = results.axes[0] if one.placed else "time"
    return f"observed_{name}", style.axis_label(name, one.rows[f"observed_{name}"])


def _dots(count: int) -> dict[str, Any]:
    """The more points a panel has, the smaller and fainter they are, so that its curves show."""
    crowding = float(np.clip(np.log10(max(count, 1) / 30) / 2, 0, 1))
    look = {"markersize": 3.8 - 2.3 * crowding, "alpha": 0.9 - 0.6 * crowding}
    return look | {
        "markeredgewidth": 0,
        "linestyle": "",
        "rasterized": count > 2000,
        "zorder": 4 if count <= 100 else 2.2,
    }


def observations(results: Results) -> Figure | None:
    """Translucent bands would mix where they cross, so with bands each time has its own panel."""
    if not (series := _series(results)):
        return None
    banded = results.has("predicted_low")
    keys: dict[str, Any] = {}
    crowded = any(one.rows.sizes["observation"] > 600 for one in series)
    layout = _Layout(results, "The model against the observations", series, banded or crowded)
    for ax, one, times in layout.panels:
        across, label = _across(results, one)
        look = _dots(sum(one.at(time).sizes["observation"] for time in times))
        for time in times:
            rows = one.at(time)
            own = layout.colours[time] if len(times) > 1 else None
            if across == "observed":
                _parity(ax, rows.sel({"method": results.compared[0]}), own or style.GREY, look)
                continue
            ax.plot(
                rows[across],
                rows["observed"],
                "o",
                color=own or (style.INK if look["zorder"] > 3 else "0.45"),
                **look,
            )
            for method in results.compared:
                colour = own or style.METHOD_COLOURS[method]
                line = _model(ax, results, one, rows, across, method, colour)
                shade = {"color": _line(method, style.GREY, results)["color"]} if own else {}
                keys[style.NAMES[method]] = Line2D([], [], **line | shade)
        keys |= _rivals(ax, results, one)
        if across == "observed":
            ax.axline((0, 0), slope=1, color=style.INK, linewidth=0.7, zorder=3)
            ax.set(xlabel=label, ylabel=f"predicted by the {style.NAMES[results.compared[0]]}")
        else:
            # Subtracting a background can leave an observation below zero.
            bottom = 0 if one.rows["observed"].min() >= 0 else None
            ax.set(xlabel=label, ylabel=one.words, ylim=(bottom, None))
    if keys:
        keys = {"observed": style.key(dashes="", marker="o", markersize=3)} | keys
    if banded:
        keys["95% of single runs"] = Patch(color=IBM.colour, alpha=0.2, linewidth=0)
    figure = layout.finish(keys)
    estimates = [one for one in series[0].rows.get("estimate", []) if one.notnull()]
    if estimates and not (results.spec.fitting or results.spec.conditions):
        fitted = (f"{pretty(e['parameter'].item())} = {number(e.item())}" for e in estimates)
        figure.suptitle(
            f"The model against the observations; fitted: {', '.join(fitted)}", ha="left"
        )
    return figure


def _rivals(ax: Any, results: Results, one: _Series) -> dict[str, Any]:
    """The PDE at the other points of a small swept fit, which are other laws for the same data."""
    keys = {}
    if results.fits and not one.placed and PDE.name in results.methods:
        for point, dashes in zip(one.rivals, _RIVAL_DASHES, strict=False):
            if curve := _curve(results, one._replace(point=point), one.rows, PDE.name):
                look: dict[str, Any] = {"color": style.GREY, "linewidth": 0.9, "linestyle": dashes}
                ax.plot(*curve, zorder=2.4, **look)
                keys[style.point_label(results, point, but=CONDITION)] = Line2D([], [], **look)
    return keys


def _line(method: str, colour: Any, results: Results) -> dict[str, Any]:
    """Above the points. A lone method needs no dashes."""
    look = style.line_style(method, colour) | {"zorder": 2.5 + (method == PDE.name)}
    return look | ({"linestyle": "-", "linewidth": 1.4} if len(results.compared) == 1 else {})


def _is_a_line(results: Results, one: _Series, nodes: np.ndarray) -> bool:
    """Straight pieces through few places or times, or across events, would pass for the model."""
    return len(nodes) >= (50 if results.spec.events and not one.placed else 8)


def _model(
    ax: Any, results: Results, one: _Series, rows: xr.Dataset, across: str, method: str, colour: Any
) -> dict[str, Any]:
    """Draw its curve, and the range of its single runs at the observations. Returns its look."""
    x, first = np.unique(rows[across], return_index=True)
    own = rows.isel(observation=first).sel({"method": method})
    band = own["predicted_low"], own["predicted_high"]
    if _is_a_line(results, one, x):
        ax.fill_between(x, *band, color=colour, alpha=0.2, linewidth=0)
    else:
        ax.vlines(x, *band, color=colour, alpha=0.25, linewidth=5, zorder=1)
    curve = _curve(results, one, own, method) if len(x) else None
    x, y = curve if curve and len(curve[0]) > len(x) else (x, own["predicted"].to_numpy())
    look = _line(method, colour, results)
    if not _is_a_line(results, one, x):
        look |= {"color": colour, "linestyle": "", "marker": style.MARKERS[method], "markersize": 7}
        look |= {"markerfacecolor": "none", "markeredgewidth": 0.8}
    ax.plot(x, y, **look)
    return look


def _curve(
    results: Results, one: _Series, rows: xr.Dataset, method: str
) -> tuple[np.ndarray, np.ndarray] | None:
    """The model between the observations, where the results hold it."""
    summary, kind = results.summary.isel(point=one.point), one.population
    names = results.populations if kind == "total" else results.members(kind)
    if one.quantity == "density":
        time = rows["observed_time"][0].item()
        density = results.profile("density", one.point, method=method, time=time)
        total = density.sel(population=names).sum("population")
        return total[results.axes[0]].to_numpy(), total.to_numpy()
    if method == PDE.name and "fitted_curve" in summary:
        curve = summary["fitted_curve"].to_numpy()[one.number]
        if np.isfinite(curve).all():
            return np.linspace(0, summary["last_saved_time"].item(), len(curve)), curve
    if _SAVED.get(one.quantity) not in summary or (one.quantity != "cells" and len(names) > 1):
        return None
    times = results.saved_times(one.point)
    saved = summary[_SAVED[one.quantity]].sel(
        {"method": method, "time": times, "population": names}
    )
    values = saved.sum("population", skipna=False).to_numpy()
    return (np.array(times), values) if np.isfinite(values).all() else None


def _parity(ax: Any, rows: xr.Dataset, colour: Any, look: dict[str, Any]) -> None:
    band = rows["predicted_low"], rows["predicted_high"]
    ax.vlines(rows["observed"], *band, color="0.85", linewidth=0.6, rasterized=True, zorder=1)
    ax.plot(rows["observed"], rows["predicted"], "o", color=colour, **look)


def residuals(results: Results) -> Figure | None:
    """Of the fitted methods. A pattern in them shows that the law is wrong."""
    if not results.spec.fit or not (series := _series(results)):
        return None
    fitted = [name for name in methods_of(results.spec) if name in results.methods]
    from_data = any(isinstance(one.initial, DataFile) for one in results.spec.populations.values())
    methods = fitted or results.compared[:1]
    layout = _Layout(results, "Observed minus predicted", series, apart=False)
    for ax, one, times in layout.panels:
        across, label = _across(results, one)
        look = _dots(len(methods) * sum(one.at(time).sizes["observation"] for time in times))
        ax.axhline(0, color=style.INK, linewidth=0.6, zorder=3)
        for time in times:
            rows, colour = one.at(time), layout.colours.get(time, style.GREY)
            rows = rows.isel(observation=(rows["observed_time"] > 0).to_numpy() | (not from_data))
            for name in methods:
                left = rows["observed"] - rows["predicted"].sel({"method": name})
                ax.plot(rows[across], left, color=colour, marker=style.MARKERS[name], **look)
        ax.set(xlabel=label, ylabel=one.words)
    return layout.finish(
        {
            style.NAMES[name]: style.key(style.GREY, "", marker=style.MARKERS[name], markersize=3)
            for name in methods
        }
    )
