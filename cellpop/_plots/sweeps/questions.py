"""Figures of what a sweep was asked: which parameters matter, and where a threshold lies."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from cellpop._formatting import percent
from cellpop._methods import METHODS
from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results
from cellpop._plots.sweeps.against_parameter import against_parameter
from cellpop._plots.sweeps.axes import output_label, parameter_axis
from cellpop._plots.sweeps.validity import answer_keys, answers_of, mark_answers
from cellpop._plots.symbols import pretty
from cellpop._plots.trends import Panel, by_method
from cellpop._study.measures import DISCREPANCY
from cellpop._study.sweep import number
from cellpop._text import plain_name

_MOST_PANELS = 12
_STATISTICS = {
    "first_order": "first-order index",
    "total_order": "total index",
    "mean_effect": "mean effect, μ",
    "absolute_effect": "mean absolute effect, μ*",
}
_COLOURS = (style.DISTINCT[3], style.DISTINCT[0])


def sensitivity(results: Results) -> Figure | None:
    """Draw the indices or effects, with a panel for each output and method that has any."""
    table = results.tidy("sensitivity")
    if not (names := [name for name in _STATISTICS if name in table]):
        return None
    table = table.dropna(subset=names[0])
    if not (parts := list(table.groupby(["output", "method", "point"], sort=False))[:_MOST_PANELS]):
        return None
    parameters, columns = table["parameter"].unique(), min(len(parts), 3)
    figure, axes = figure_layout.panels(
        "Which parameters matter",
        -(-len(parts) // columns),
        columns,
        (1.8, 0.3 + 0.3 * len(parameters)),
    )
    for ax, ((output, method, point), part) in zip(axes.flat, parts, strict=False):
        bars = part.melt("parameter", names)
        look = {"palette": list(_COLOURS), "saturation": 1, "errorbar": None, "legend": False}
        sns.barplot(bars, x="value", y="parameter", hue="variable", orient="y", ax=ax, **look)
        for name, shift in zip(names, (-0.2, 0.2), strict=True):
            ends = part[f"{name}_low"], part[f"{name}_high"]
            ax.hlines(np.arange(len(part)) + shift, *ends, color=style.INK, linewidth=0.8)
        ax.axvline(0, color=style.INK, linewidth=0.6)
        ax.set_yticks(range(len(part)), [style.literal(pretty(name)) for name in parameters])
        others = [name for name in results.swept if name not in parameters]
        at = [style.value_label(results, name, results.values(name)[point]) for name in others]
        share = part["chance_share"].iloc[0]
        chance = f"chance: {percent(share)} of a run's variance" if share > 0 else ""
        title = ", ".join([output_label(results, output), METHODS[method].label, *at])
        ax.set(title=title, xlabel=chance, ylabel="")
        if "first_order" in names:
            ax.set_xlim(min(0, ax.get_xlim()[0]), max(1, ax.get_xlim()[1]))
    for ax in axes.flat[len(parts) :]:
        ax.remove()
    keys = {_STATISTICS[name]: Patch(color=c) for name, c in zip(names, _COLOURS, strict=True)}
    style.legend(figure, keys, {"95% interval": style.key(linewidth=0.8)})
    return figure


def threshold(results: Results) -> Figure | None:
    """Draw the output that a search has followed and, over another sweep, the thresholds."""
    if not (asked := results.spec.threshold):
        return None
    name, output = plain_name(asked.parameter), plain_name(asked.output or DISCREPANCY)
    level = number(asked.value, ()) if asked.value else results.spec.report.tolerance
    table, names = results.tidy("thresholds"), ["result", "result_low", "result_high"]
    found = table.dropna(subset="threshold")
    others = [other for other in results.shown_parameters if other != name][: min(1, len(found))]
    title = f"Where {pretty(output)} crosses {level:g}" if asked.value else "Where the answer turns"
    figure, (axes,) = figure_layout.panels(style.literal(title), 1, 1 + len(others))
    series = by_method(results, results.summary[names].sel(output=output), *names)
    if not asked.output:  # extinction or single realisations may decide, and not the discrepancy
        series, answers = [replace(one, marker="") for one in series], answers_of(results)
        mark_answers(axes[0], answers.assign(x=results.values(name), y=answers[""]))
    colours = against_parameter(axes[0], results, Panel("", series), name)
    axes[0].axhline(level, color=style.INK, linewidth=0.6, linestyle="-.")
    axes[0].set_ylabel(output_label(results, output))
    if output == DISCREPANCY and results.summary["discrepancy"].min() > 0:
        axes[0].set_yscale("log", nonpositive="clip")
        axes[0].set_ylim(bottom=min(float(results.summary["discrepancy"].min()), level) / 2)
    ends = found["threshold_low"], found["threshold_high"]
    axes[0].hlines(np.full(len(found), level), *ends, color=style.INK, linewidth=1.5, zorder=4)
    axes[0].plot(
        found["threshold"], np.full(len(found), level), "|", color=style.INK, ms=9, zorder=4
    )
    for other in others:
        _curve(axes[1], results, table.assign(x=results.values(other)[table["point"]]), other)
        axes[1].set(ylabel=style.literal(f"threshold of {pretty(name)}"))
        axes[1].set_yscale(asked.scale)
    keys = {
        METHODS[method].label: style.key(
            style.GREY if colours else METHODS[method].colour,
            METHODS[method].dashes,
            marker=METHODS[method].marker,
            markersize=3.5,
        )
        for method in table["method"].unique()
    }
    keys = keys if asked.output else answer_keys(answers)
    keys["threshold and interval"] = style.key(linewidth=1.5, marker="|", markersize=9)
    style.legend(figure, keys, colours)
    return figure


def _curve(ax: Any, results: Results, table: pd.DataFrame, other: str) -> None:
    """Draw each method's thresholds against the parameter `other`, whose values are in `x`."""
    table = table.sort_values(["method", "x"])
    is_joined = other not in results.words and not table.duplicated(["method", "x"]).any()
    ax.vlines("x", "threshold_low", "threshold_high", data=table, color=style.INK, linewidth=1)
    sns.lineplot(
        table.assign(stretch=(table["threshold"].isna() | (not is_joined)).cumsum()),
        x="x",
        y="threshold",
        hue="method",
        style="method",
        palette=style.METHOD_COLOURS,
        markers=style.MARKERS | {"theory": "o"},
        dashes=False,
        units="stretch",
        estimator=None,
        markersize=4,
        linewidth=1.1,
        legend=False,
        ax=ax,
    )
    parameter_axis(ax, "x", results, other)
