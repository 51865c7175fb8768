"""The map of where the PDE can stand in for the cells."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from cellpop._columns import NO, UNCLEAR, YES
from cellpop._formatting import percent
from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results
from cellpop._plots.sweeps.axes import grid_axes, is_grid, parameter_axis

_FAILED = "a run failed"
# From the best answer to the worst.
_COLOURS = {YES: "#0173b2", UNCLEAR: "#d9b200", _FAILED: "#949494", NO: "#d55e00"}
_MARKERS = {YES: "o", UNCLEAR: "D", _FAILED: "s", NO: "X"}
_MOST_ACROSS, _MOST_UP = 7, 10  # cells of a heat map that have room for their numbers


def answers_of(results: Results) -> pd.DataFrame:
    """Return each point's `answer`, with its discrepancy in the columns "", "_low" and "_high"."""
    summary = results.summary
    table = pd.DataFrame({end: summary[f"discrepancy{end}"] for end in ("", "_low", "_high")})
    return table.assign(
        answer=np.where(summary["answer_population"] == "", _FAILED, summary["answer"])
    )


def answer_keys(table: pd.DataFrame, is_marked: bool = True) -> dict[str, Any]:
    """Return the legend's entries for the answers, as markers or else as a heat map's colours."""
    return {
        answer: style.key(colour, "", marker=_MARKERS[answer], markersize=5, markeredgewidth=0)
        if is_marked
        else style.swatch(_pale(colour))
        for answer, colour in _COLOURS.items()
        if answer != _FAILED or _FAILED in set(table["answer"])
    }


def validity(results: Results) -> Figure | None:
    """Draw the answer over each pair of parameters, or the discrepancy along the only one."""
    if not results.has("discrepancy"):
        return None
    table, names = answers_of(results), results.shown_parameters
    pairs, tolerance = list(combinations(names, 2)), results.spec.report.tolerance
    title = f"Where the PDE can stand in for the cells, to within {100 * tolerance:g}%"
    columns = min(len(pairs), 3) or 1
    size = (3.3, 2.3) if columns == 1 else (2.0, 1.8)
    figure, axes = figure_layout.panels(title, len(pairs) // 3 or 1, columns, size)
    for ax, (across, up) in zip(axes.flat, pairs, strict=False):
        table["x"], table["y"] = results.values(across), results.values(up)
        if is_grid(results, across, up):
            _heat_map(ax, table)
            grid_axes(ax, results, across, up)
        else:
            mark_answers(ax, table)
            parameter_axis(ax, "x", results, across)
            parameter_axis(ax, "y", results, up)
    if not pairs:
        _along(axes[0, 0], table.assign(x=results.values(names[0]), y=table[""]), tolerance)
        parameter_axis(axes[0, 0], "x", results, names[0])
    is_marked = not pairs or not all(is_grid(results, *pair) for pair in pairs)
    keys = answer_keys(table, is_marked)
    style.legend(
        figure, keys, {} if pairs else {"tolerance": style.key(dashes="-.", linewidth=0.6)}
    )
    return figure


def _pale(colour: str) -> tuple[float, ...]:
    return style.lighter(colour, 0.6)


def _heat_map(ax: Any, table: pd.DataFrame) -> None:
    """Colour each pair of values by its worst answer, and write its largest discrepancy on it."""
    ranked = table.assign(rank=table["answer"].map(list(_COLOURS).index))
    cells = ranked.groupby(["y", "x"])[["rank", ""]].max().unstack()
    up, across = cells["rank"].shape
    has_room = across <= _MOST_ACROSS and up <= _MOST_UP
    sns.heatmap(
        cells["rank"],
        cmap=ListedColormap(list(map(_pale, _COLOURS.values()))),
        vmin=-0.5,
        vmax=len(_COLOURS) - 0.5,
        annot=cells[""].map(percent) if has_room else False,
        fmt="",
        annot_kws={"size": 6.5, "color": style.INK},
        linewidths=0.5,
        xticklabels=False,
        yticklabels=False,
        cbar=False,
        ax=ax,
    )
    if len(table) > up * across:
        ax.set_title("the worst over the other parameters")


def mark_answers(ax: Any, table: pd.DataFrame) -> None:
    """Mark each point with its answer, in a shuffled order so that none hides the others."""
    sns.scatterplot(
        table.sample(frac=1, random_state=0),
        x="x",
        y="y",
        hue="answer",
        style="answer",
        palette=_COLOURS,
        markers=_MARKERS,
        s=np.clip(4000 / len(table), 2, 24),
        linewidth=0,
        rasterized=len(table) > 1000,
        zorder=3,
        legend=False,
        ax=ax,
    )


def _along(ax: Any, table: pd.DataFrame, tolerance: float) -> None:
    """Draw the discrepancy with its interval, marked by the answer, against the `tolerance`."""
    ax.vlines("x", "_low", "_high", data=table, color="0.7", linewidth=0.8)
    ax.axhline(tolerance, color=style.INK, linewidth=0.6, linestyle="-.")
    mark_answers(ax, table)
    ax.set_ylabel("discrepancy, with its 95% interval")
    if table["y"].max() > 10 * tolerance and table["y"].min() > 0:
        ax.set_yscale("log", nonpositive="clip")
        ax.set_ylim(bottom=min(table["y"].min(), tolerance) / 2)
    else:
        ax.set_ylim(bottom=0)
