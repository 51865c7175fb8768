"""Cells and fields against time, which are the profiles of a study with no axis to draw."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import pretty

_MOST_FIELDS = 5


def time_courses(results: Results) -> Figure:
    """Draw the cells and the fields against time, if well mixed or averaged over every axis.

    Populations share a panel. In a sweep each point has a row, or a colour if there is only one
    population.
    """
    shared = len(results.kinds) == 1 and len(results.points) > 1
    points, fields = (
        evenly_spaced(results.points, 9 if shared else 5),
        results.fields[:_MOST_FIELDS],
    )
    amount = "cells" if results.spec.well_mixed else "mean density"
    rows, columns = 1 if shared else len(points), 1 + len(fields)
    figure, axes = figure_layout.panels("Time courses", rows, columns)
    colours = (
        style.point_colours(results, points) if shared else style.population_colours(results.kinds)
    )
    for number, point in enumerate(points):
        row, times = axes[0 if shared else number], results.saved_times(point)
        chosen: dict[str, Any] = {"method": results.compared, "time": times}
        density = results.profile("density", point, **chosen)
        curves = [(row[0], results.of_kind(density, kind)) for kind in results.kinds]
        curves += [
            (ax, results.profile("concentration", point, field=name, **chosen))
            for ax, name in zip(row[1:], fields, strict=True)
        ]
        curve_colours = (
            [colours[number]] * len(curves) if shared else [*colours, *[style.GREY] * len(fields)]
        )
        for (ax, values), colour in zip(curves, curve_colours, strict=True):
            # There are no values at a point where every method has failed.
            for method in values["method"].to_numpy().tolist() if values.size else ():
                line = np.ravel(values.sel({"method": method}))
                ax.plot(times, line, **style.line_style(method, colour))
        labels = [style.axis_label(amount, density), *(style.literal(pretty(f)) for f in fields)]
        for ax, label in zip(row, labels, strict=True):
            ax.set(xlabel=style.axis_label("time", density["time"]), ylabel=label)
        if rows > 1:
            row[0].set_title(style.literal(style.point_label(results, point)))
    for ax in axes.flat:
        ax.margins(x=0)
        ax.set_ylim(bottom=0 if ax.dataLim.y0 >= 0 else None)
    names = (
        [style.point_label(results, p) for p in points] if shared else map(pretty, results.kinds)
    )
    keys = dict(zip(names, map(style.swatch, colours), strict=True)) if len(colours) > 1 else {}
    style.legend(figure, style.method_keys(results.compared), keys)
    return figure
