"""The outputs over a sweep: against each parameter, over two at once, and over the seeds."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from cellpop._methods import METHODS, PDE
from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results
from cellpop._plots.sweeps.axes import grid_axes, is_grid, output_label, parameter_axis
from cellpop._plots.trends import Panel, by_method, draw_trends, spans_decades
from cellpop._study.measures import BUILT_IN, CELLS

_MOST_OUTPUTS, _MOST_DOTS = 6, 100


def _varying(table: pd.DataFrame) -> list[str]:
    """Return the first outputs in a table of them that differ between its points."""
    if table.empty:
        return []
    by_curve = table.groupby(["output", "method"], sort=False)["result"]
    varies = (by_curve.max() - by_curve.min()) > 1e-9 * by_curve.mean().abs()
    return list(dict.fromkeys(output for output, _ in varies.index[varies]))[:_MOST_OUTPUTS]


def against_parameters(results: Results) -> Figure | None:
    """Draw the last number of cells and measures against each parameter, by each method."""
    labels = results.summary["output"].to_numpy().tolist() if "result" in results.summary else []
    names = ("result", "result_low", "result_high")
    # The other outputs have figures of their own.
    shown = [label for label in labels if label == CELLS or label not in BUILT_IN]
    panels = [
        Panel(
            output_label(results, output),
            by_method(results, data, *names),
            spans_decades(data[names[0]]),
        )
        for output in shown[:_MOST_OUTPUTS]
        for data in [results.summary[list(names)].sel(output=output)]
    ]
    return draw_trends(results, "Outputs at the last time", panels)


def heat_maps(results: Results) -> Figure | None:
    """Draw each output over the first two parameters, with a column for each method."""
    table = results.tidy("outputs")
    if len(results.shown_parameters) < 2 or not (outputs := _varying(table)):
        return None
    across, up = results.shown_parameters[:2]
    table = table.assign(
        x=results.values(across)[table["point"]], y=results.values(up)[table["point"]]
    )
    title, is_regular = "Outputs at the last time", is_grid(results, across, up)
    if is_regular and len(table[["x", "y"]].drop_duplicates()) < len(results.points):
        title += ", averaged over the other parameters"
    figure, axes = figure_layout.panels(title, len(outputs), len(results.compared), (1.9, 1.5))
    for row, output in zip(axes, outputs, strict=True):
        own = table[table["output"] == output]
        if is_regular:
            own = own.groupby(["method", "y", "x"], as_index=False)["result"].mean()
        kind = LogNorm if spans_decades(own["result"]) else Normalize
        scale = kind(own["result"].min(), own["result"].max())
        methods = [method for method in results.compared if method in set(own["method"])]
        for ax, method in zip(row, methods, strict=False):
            part = own[own["method"] == method]
            if is_regular:
                cells = part.pivot(index="y", columns="x", values="result").reindex(
                    index=np.unique(results.values(up)), columns=np.unique(results.values(across))
                )
                plain = {"xticklabels": False, "yticklabels": False, "cbar": False}
                sns.heatmap(cells, cmap="viridis", norm=scale, ax=ax, **plain)
                grid_axes(ax, results, across, up)
            else:
                look = {"s": np.clip(3000 / len(part), 2, 24), "linewidth": 0, "rasterized": True}
                colours = {"hue": "result", "hue_norm": scale, "palette": "viridis"}
                sns.scatterplot(part, x="x", y="y", legend=False, ax=ax, **colours, **look)
                parameter_axis(ax, "x", results, across)
                parameter_axis(ax, "y", results, up)
            ax.set_title(METHODS[method].label)
        if methods:
            bar = ax.inset_axes((1.04, 0, 0.06, 1), label=figure_layout.COLOUR_BAR)
            figure.colorbar(
                ScalarMappable(scale, "viridis"), bar, label=output_label(results, output)
            )
        for ax in row[len(methods) :]:
            ax.remove()
    return figure


def seeds(results: Results) -> Figure | None:
    """Draw how each output is distributed over the realisations, at a few of the points."""
    if results.singles is None or results.singles.shape[2] < 2:
        return None
    summary, shown = results.summary, [p for p in results.points if p in results.seed_points]
    methods, labels = (summary[name].to_numpy().tolist() for name in ("method", "output"))
    places = [shown.index(point) for point in results.seed_points]
    index = pd.MultiIndex.from_product(
        [places, methods, range(results.singles.shape[2]), labels],
        names=["place", "method", "realisation", "output"],
    )
    table = pd.DataFrame({"result": results.singles.ravel()}, index).dropna().reset_index()
    if not (outputs := _varying(table)):
        return None
    random = [method for method in results.methods if METHODS[method].random]
    columns = min(len(outputs), 3)
    figure, axes = figure_layout.panels(
        "Single realisations at the last time",
        -(-len(outputs) // columns),
        columns,
        (3.0 if columns == 1 else 1.8, 0.5 + 0.2 * len(shown) * len(random)),
    )
    for ax, output in zip(axes.flat, outputs, strict=False):
        own = table[table["output"] == output]
        common: dict[str, Any] = {
            "x": "result",
            "y": "place",
            "hue": "method",
            "hue_order": random,
            "orient": "y",
        }
        common |= {"order": range(len(shown)), "palette": style.METHOD_COLOURS, "legend": False}
        sns.boxplot(own, fill=False, whis=(0, 100), linewidth=0.8, width=0.6, ax=ax, **common)
        dots = own[own["realisation"] < _MOST_DOTS]
        sns.stripplot(dots, jitter=False, dodge=True, size=2.5, alpha=0.35, ax=ax, **common)
        if PDE.name in results.methods:
            exact = summary["result"].sel({"method": PDE.name, "output": output})[shown]
            ax.plot(
                exact, range(len(shown)), "|", color=PDE.colour, markersize=11, mew=1.6, zorder=4
            )
        is_first = ax.get_subplotspec().is_first_col()
        texts = [style.literal(style.point_label(results, point)) * is_first for point in shown]
        ax.set_yticks(range(len(shown)), texts)
        ax.set(xlabel=output_label(results, output), ylabel="")
        ax.set_xscale("log" if spans_decades(own["result"]) else "linear")
    for ax in axes.flat[len(outputs) :]:
        ax.remove()
    keys = {
        f"{METHODS[m].label}: quartiles and range": style.key(METHODS[m].colour) for m in random
    }
    if PDE.name in results.methods:
        keys[PDE.label] = style.key(PDE.colour, "", marker="|", markersize=9, mew=1.6)
    style.legend(figure, keys)
    return figure
