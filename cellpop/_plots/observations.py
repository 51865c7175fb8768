"""The data with the models, what is left between them, and how sharply that fixes the estimates."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from cellpop._input.schema import CONDITION, DataFile
from cellpop._model.fitted import methods_of
from cellpop._plots import sheet, style
from cellpop._plots.names import number, pretty
from cellpop._plots.results import Results, spread

_MOST_PANELS = 9
_WORDS = {"count": "cells in a bin", "cells": "number of cells", "front": "front position"}


class _Series(NamedTuple):
    """One quantity of one population, at the point that fits its condition best."""

    point: int
    rows: xr.Dataset
    words: str
    placed: bool


def _series(results: Results) -> list[_Series]:
    if not results.has("relative_misfit"):
        return []
    summary, found = results.summary, []
    misfit = summary["relative_misfit"].min("method").fillna(np.inf).to_numpy()
    columns = [
        summary[name].to_numpy() if name in summary else [default] * summary.sizes["observation"]
        for name, default in (
            ("observed_condition", ""),
            ("observed_quantity", "density"),
            ("observed_population", ""),
        )
    ]
    keys = list(zip(*columns, strict=True))
    for key in list(dict.fromkeys(keys))[:_MOST_PANELS]:
        condition, quantity, name = key
        own = (
            results.values(CONDITION) == results.words[CONDITION].index(condition)
            if condition
            else True
        )
        point = int(np.where(own, misfit, np.inf).argmin())
        rows = summary.isel(point=point, observation=[one == key for one in keys])
        words = _WORDS.get(quantity, quantity) + f", {pretty(name)}" * (name != "total")
        found.append(
            _Series(
                point,
                rows,
                style.axis_label(words, rows["observed"]),
                quantity in ("density", "count"),
            )
        )
    return found


def _sheet(
    results: Results, title: str, series: list[_Series]
) -> tuple[Figure, list[Any], dict[float, Any]]:
    """With a panel for each series, and the colour of each time that is shown."""
    columns = 1 if len(series) < 3 else 2 + (len(series) != 4)
    figure, axes = sheet.panels(
        title, -(-len(series) // columns), columns, (4, 2.4) if columns == 1 else None
    )
    for ax in axes.flat[len(series) :]:
        ax.remove()
    placed = [one.rows["observed_time"] for one in series if one.placed]
    times = spread(np.unique(np.concatenate([[], *placed])), 6)
    for ax, one in zip(axes.flat, series, strict=False):
        best = "best point: " * (len(results.points) > max(1, len(results.spec.conditions)))
        ax.set_title(style.literal(best + style.point_label(results, one.point)))
    return figure, list(axes.flat), dict(zip(times, style.ramp(len(times)), strict=True))


def _curves(one: _Series, colours: dict[float, Any]) -> list[tuple[xr.Dataset, Any]]:
    if not one.placed:
        return [(one.rows, style.GREY)]
    times = one.rows["observed_time"].to_numpy()
    return [(one.rows.isel(observation=times == t), colour) for t, colour in colours.items()]


def _across(results: Results, one: _Series) -> tuple[str, str]:
    """The variable to draw against, and its label. Beyond 1D it is the observed value itself."""
    if one.placed and len(results.axes) > 1:
        return "observed", f"observed {one.words}"
    name = results.axes[0] if one.placed else "time"
    return f"observed_{name}", style.axis_label(name, one.rows[f"observed_{name}"])


def _time_keys(results: Results, colours: dict[float, Any]) -> dict[str, Any]:
    return {style.time_label(results, time): style.swatch(c) for time, c in colours.items()}


def observations(results: Results) -> Figure | None:
    if not (series := _series(results)):
        return None
    figure, axes, colours = _sheet(results, "The model against the observations", series)
    keys: dict[str, Any] = {}
    for ax, one in zip(axes, series, strict=False):
        across, label = _across(results, one)
        for rows, colour in _curves(one, colours):
            if across == "observed":
                _parity(ax, rows.sel({"method": results.compared[0]}), colour)
            else:
                _profile(ax, rows, across, results.compared, colour)
        if across == "observed":
            ax.axline((0, 0), slope=1, color="0.5", linewidth=0.7)
            ax.set(xlabel=label, ylabel=f"predicted by the {style.NAMES[results.compared[0]]}")
        else:
            # Subtracting a background can leave an observation below zero.
            ax.set(
                xlabel=label,
                ylabel=one.words,
                ylim=(0 if one.rows["observed"].min() >= 0 else None, None),
            )
            keys = {"observed": style.key(dashes="", marker="o", markersize=3)} | style.method_keys(
                results.compared
            )
    estimates = [one for one in series[0].rows.get("estimate", []) if one.notnull()]
    if estimates and not (results.spec.fitting or results.spec.conditions):
        fitted = ", ".join(
            f"{pretty(one['parameter'].item())} = {number(one.item())}" for one in estimates
        )
        axes[0].set_title("; ".join(filter(None, [axes[0].get_title(), f"fitted: {fitted}"])))
    if results.has("predicted_low"):
        keys["95% of single runs"] = Patch(color="0.5", alpha=0.3)
    style.legend(figure, keys, _time_keys(results, colours))
    return figure


def _profile(ax: Any, rows: xr.Dataset, across: str, methods: list[str], colour: Any) -> None:
    rows = rows.isel(observation=np.argsort(rows[across].to_numpy(), kind="stable"))
    x = rows[across]
    for method in methods:
        own = rows.sel({"method": method})
        ax.fill_between(
            x, own["predicted_low"], own["predicted_high"], color=colour, alpha=0.15, linewidth=0
        )
        ax.plot(x, own["predicted"], **style.line_style(method, colour))
    dots = {"markersize": 3.5, "markeredgecolor": "white", "markeredgewidth": 0.3, "zorder": 5}
    ax.plot(x, rows["observed"], "o", color=colour, **dots)


def _parity(ax: Any, rows: xr.Dataset, colour: Any) -> None:
    band = rows["predicted_low"], rows["predicted_high"]
    ax.vlines(rows["observed"], *band, color=colour, alpha=0.15, rasterized=True)
    ax.plot(rows["observed"], rows["predicted"], ".", color=colour, rasterized=True)


def residuals(results: Results) -> Figure | None:
    """Of the fitted methods. A pattern in them shows that the law is wrong."""
    if not results.spec.fit or not (series := _series(results)):
        return None
    fitted = [name for name in methods_of(results.spec) if name in results.methods]
    from_data = any(isinstance(one.initial, DataFile) for one in results.spec.populations.values())
    methods = fitted or results.compared[:1]
    figure, axes, colours = _sheet(results, "Observed minus predicted", series)
    looks: dict[str, dict[str, Any]] = {
        name: {"marker": style.MARKERS[name], "markersize": 2.5, "linestyle": ""}
        for name in methods
    }
    for ax, one in zip(axes, series, strict=False):
        across, label = _across(results, one)
        ax.axhline(0, color=style.INK, linewidth=0.6)
        for rows, colour in _curves(one, colours):
            rows = rows.isel(observation=(rows["observed_time"] > 0).to_numpy() | (not from_data))
            for name in methods:
                left = rows["observed"] - rows["predicted"].sel({"method": name})
                ax.plot(
                    rows[across], left, color=colour, rasterized=len(left) > 2000, **looks[name]
                )
        ax.set(xlabel=label, ylabel=one.words)
    keys = {style.NAMES[name]: Line2D([], [], color=style.GREY, **looks[name]) for name in methods}
    style.legend(figure, keys, _time_keys(results, colours))
    return figure


def likelihood(results: Results) -> Figure | None:
    """A panel for each parameter, with a curve for each method and each of some points."""
    fits = results.fits
    points = spread(results.points, 6) if fits else []
    rows = [(point, row) for point in points for row in fits[point] if row["curve"]]
    if not (names := list(dict.fromkeys(row["parameter"] for _, row in rows))[:_MOST_PANELS]):
        return None
    columns = min(len(names), 3)
    figure, axes = sheet.panels("Profile likelihoods", -(-len(names) // columns), columns)
    colours, keys = dict(zip(points, style.ramp(len(points)), strict=True)), {}
    for ax in axes.flat[len(names) :]:
        ax.remove()
    for ax, name in zip(axes.flat, names, strict=False):
        for point, row in (one for one in rows if one[1]["parameter"] == name):
            alone = len(points) == 1 or (
                row["shared"] and len(results.points) == len(results.spec.conditions)
            )
            colour, method = style.GREY if alone else colours[point], row["method"]
            look: dict[str, Any] = {
                "linestyle": style.DASHES[method],
                "marker": style.MARKERS[method],
                "markersize": 2.5,
                "linewidth": 1,
            }
            values, distances = np.transpose(row["curve"])
            ax.plot(values, np.exp(-(distances**2) / 2), color=colour, **look)
            keys[style.NAMES[method]] = Line2D([], [], color=style.GREY, **look)
            keys |= {} if alone else {style.point_label(results, point): style.swatch(colour)}
            ax.axhline(np.exp(-(row["limit"] ** 2) / 2), color="0.6", linewidth=0.6)
        ax.set(xlabel=style.literal(pretty(name)), ylabel="relative likelihood", ylim=(0, 1.05))
        if values.max() > 20 * values.min() > 0:
            ax.set_xscale("log")
    style.legend(figure, keys, {"95% limit": style.key("0.6", linewidth=0.6)})
    return figure
