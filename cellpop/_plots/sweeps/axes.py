"""Axes that show a swept parameter, and the labels of outputs."""

from typing import Any

import numpy as np

from cellpop._plots import style
from cellpop._plots.plot_data import Results
from cellpop._plots.symbols import number, pretty

_MOST_LEVELS, _MOST_TICKS = 30, 5


def parameter_axis(ax: Any, side: str, results: Results, name: str) -> None:
    """Label and scale the axis `side`, "x" or "y", for a parameter. Call it after drawing."""
    levels = np.unique(results.values(name))
    settings: dict[str, Any] = {"label": style.literal(pretty(name))}
    if name in results.words:
        labels = [style.literal(results.format_value(name, kind)) for kind in levels]
        settings |= {"ticks": levels, "ticklabels": labels}
        settings["lim"] = levels[0] - 0.5, levels[-1] + 0.5
    elif results.is_logarithmic(name):
        settings["scale"] = "log"
    # The whole range is shown, even if results are missing at its ends.
    ax.update_datalim([(levels[0],) * 2, (levels[-1],) * 2], side == "x", side == "y")
    for key, value in settings.items():
        getattr(ax, f"set_{side}{key}")(value)
    ax.autoscale_view()


def is_grid(results: Results, across: str, up: str) -> bool:
    """Return whether two parameters have few values, and the sweep has every pair of them."""
    sizes = [len(np.unique(results.values(name))) for name in (across, up)]
    pairs = set(zip(results.values(across), results.values(up), strict=True))
    return max(sizes) <= _MOST_LEVELS and len(pairs) == sizes[0] * sizes[1]


def grid_axes(ax: Any, results: Results, across: str, up: str) -> None:
    """Label a heat map's columns and rows with some of two parameters' values, rising upwards."""
    for axis, name in ((ax.xaxis, across), (ax.yaxis, up)):
        levels = np.unique(results.values(name))
        places = np.arange(0, len(levels), -(-len(levels) // _MOST_TICKS))
        texts = [results.format_value(name, value, _short) for value in levels[places]]
        axis.set_ticks(places + 0.5, map(style.literal, texts))
        axis.set_label_text(style.literal(pretty(name)))
    ax.invert_yaxis()


def _short(value: float) -> str:
    return number(float(f"{value:.3g}"))


def output_label(results: Results, output: str) -> str:
    """Return an output's name for an axis, with its units if those are known."""
    if output == "speed":
        return style.axis_label("front speed", results.summary["speed"])
    return {"cells": "number of cells", "extinct_share": "share extinct"}.get(
        output
    ) or style.literal(pretty(output))
