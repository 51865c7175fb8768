"""The growth of a wave along the front, beside the formula for it."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, spread
from cellpop._plots.symbols import number
from cellpop._plots.trends import Panel, by_method, draw_trends

_WORDS = {"wavenumber": ("wavenumber", "k"), "mobility_ratio": ("mobility ratio", "M")}


def amplitudes(results: Results) -> Figure | None:
    if not results.has("mode_amplitude"):
        return None
    label = style.axis_label("amplitude", results.summary["mode_amplitude"])
    series = by_method(results, results.summary, "mode_amplitude")
    return draw_trends(results, "Amplitude of the mode", [Panel(label, series, logarithmic=True)])


def growth_rates(results: Results) -> Figure | None:
    """Against the wavenumber and the mobility ratio, of which the other gives the colour."""
    if len(results.points) == 1 or not results.has("mode_growth"):
        return None
    summary = results.summary
    rates = by_method(results, summary, "mode_growth", "mode_growth_low", "mode_growth_high")
    for one, notes in (
        (one, summary["mode_note"].sel({"method": one.values["method"]})) for one in rates
    ):
        one.filled, one.hollow = (notes == "") | (not one.marker), "doubtful: see modes.csv"
    label = style.axis_label("growth rate", summary["mode_growth"])
    values = {name: np.nan_to_num(summary[name].isel(method=-1).to_numpy()) for name in _WORDS}
    varied = [name for name in _WORDS if np.ptp(values[name])]
    title = "Growth rate of the mode"
    if len(set(zip(*values.values(), strict=True))) < len(results.points):
        return draw_trends(results, title, [Panel(label, rates, zero_line=True)])
    figure, axes = figure_layout.panels(title, 1, len(varied))
    keys: dict[str, Any] = {}
    for ax, name in zip(axes.flat, varied, strict=True):
        (other,) = set(_WORDS) - {name}
        levels, x = spread(np.unique(values[other]), 6), values[name]
        ax.axhline(0, color="0.6", linewidth=0.6)
        for level, colour in zip(levels, style.ramp(len(levels), name != varied[0]), strict=True):
            own = np.argsort(x)[values[other][np.argsort(x)] == level]
            for one in rates:
                y, low, high, sure = (array[own] for array in one.arrays)
                ax.plot(x[own], y, **_look(one.marker, colour))
                ax.plot(
                    x[own][~sure], y[~sure], markerfacecolor="white", **_look(one.marker, colour)
                )
                ax.vlines(x[own], low, high, color=colour, linewidth=0.8)
            if len(levels) > 1:
                keys[f"{_WORDS[other][1]} = {number(level)}"] = style.swatch(colour)
        ax.set(xlabel=style.axis_label(" ".join(_WORDS[name]), summary[name]), ylabel=label)
    methods = {one.name: Line2D([], [], **_look(one.marker, style.GREY)) for one in rates}
    if not all(one.arrays[3].all() for one in rates):
        methods[rates[0].hollow] = Line2D([], [], markerfacecolor="white", **_look("o", style.GREY))
    style.legend(figure, methods, keys)
    return figure


def _look(marker: str, colour: Any) -> dict[str, Any]:
    if not marker:
        return {"color": colour, "linestyle": "-", "linewidth": 0.9, "marker": "+", "markersize": 3}
    return {"color": colour, "linestyle": "", "marker": marker, "markersize": 3.5}
