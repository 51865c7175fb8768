"""Figures of the growth of a sinusoidal perturbation of the front, beside its theory."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import number
from cellpop._plots.trends import Panel, by_method, draw_trends

_LABELS = {"wavenumber": ("wavenumber", "k"), "mobility_ratio": ("mobility ratio", "M")}


def amplitudes(results: Results) -> Figure | None:
    """Draw the mode's amplitude against time on a log scale, or return None if there is no mode."""
    if not results.has("mode_amplitude"):
        return None
    label = style.axis_label("amplitude", results.summary["mode_amplitude"])
    series = by_method(results, results.summary, "mode_amplitude")
    return draw_trends(results, "Amplitude of the mode", [Panel(label, series, logarithmic=True)])


def growth_rates(results: Results) -> Figure | None:
    """Draw the mode's growth rate over a sweep, or return None without a sweep and a mode.

    It is drawn against the wavenumber and the mobility ratio, with the other as the colour. If
    those two do not tell the points apart, it is drawn against the swept parameters.
    """
    if len(results.points) == 1 or not results.has("mode_growth"):
        return None
    summary = results.summary
    rates = by_method(results, summary, "mode_growth", "mode_growth_low", "mode_growth_high")
    for series, notes in (
        (rate, summary["mode_note"].sel({"method": rate.values["method"]})) for rate in rates
    ):
        series.filled, series.hollow = (
            (notes == "") | (not series.marker),
            "doubtful: see modes.csv",
        )
    label = style.axis_label("growth rate", summary["mode_growth"])
    values = {name: np.nan_to_num(summary[name].isel(method=-1).to_numpy()) for name in _LABELS}
    varied = [name for name in _LABELS if np.ptp(values[name])]
    title = "Growth rate of the mode"
    if len(set(zip(*values.values(), strict=True))) < len(results.points):
        return draw_trends(results, title, [Panel(label, rates, zero_line=True)])
    figure, axes = figure_layout.panels(title, 1, len(varied))
    keys: dict[str, Any] = {}
    for ax, name in zip(axes.flat, varied, strict=True):
        (other,) = set(_LABELS) - {name}
        levels, x = evenly_spaced(np.unique(values[other]), 6), values[name]
        ax.axhline(0, color="0.6", linewidth=0.6)
        for level, colour in zip(levels, style.ramp(len(levels), name != varied[0]), strict=True):
            order = np.argsort(x)[values[other][np.argsort(x)] == level]
            for series in rates:
                y, low, high, sure = (array[order] for array in series.arrays)
                ax.plot(x[order], y, **_look(series.marker, colour))
                ax.plot(
                    x[order][~sure],
                    y[~sure],
                    markerfacecolor="white",
                    **_look(series.marker, colour),
                )
                ax.vlines(x[order], low, high, color=colour, linewidth=0.8)
            if len(levels) > 1:
                keys[f"{_LABELS[other][1]} = {number(level)}"] = style.swatch(colour)
        ax.set(xlabel=style.axis_label(" ".join(_LABELS[name]), summary[name]), ylabel=label)
    methods = {rate.name: Line2D([], [], **_look(rate.marker, style.GREY)) for rate in rates}
    if not all(rate.arrays[3].all() for rate in rates):
        methods[rates[0].hollow] = Line2D([], [], markerfacecolor="white", **_look("o", style.GREY))
    style.legend(figure, methods, keys)
    return figure


def _look(marker: str, colour: Any) -> dict[str, Any]:
    if not marker:
        return {"color": colour, "linestyle": "-", "linewidth": 0.9, "marker": "+", "markersize": 3}
    return {"color": colour, "linestyle": "", "marker": marker, "markersize": 3.5}
