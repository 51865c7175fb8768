"""Pressure and density against x, as in the paper: the IBM solid, the PDE dashed."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cellpop._methods import METHODS
from cellpop._plots import style
from cellpop._plots.results import Results, spread

# Redraws one artist at a time. A movie calls these instead of building a figure for each frame.
Update = Callable[[float], None]


def draw_profiles(results: Results, moving: bool = False) -> tuple[Figure, list[Update]]:
    """One population at one time: the points share a row. Otherwise each point has its own."""
    fields = (
        results.profiles["field"].to_numpy().tolist() if "field" in results.profiles.dims else []
    )
    several = len(results.points) > 1
    one_time = moving or len(results.spec.plots.times or [0]) == 1
    shared = several and one_time and len(results.populations) == 1
    points = spread(results.points, 9 if shared else 3 if moving else 5)
    rows = 1 if shared else len(points)
    figure, axes = style.panels(
        results, rows, 2 + len(fields[:3]), height=3.3 if rows == 1 else 2.1
    )
    by_population = style.population_colours(len(results.populations))
    updates: list[Update] = []
    for number, point in enumerate(points):
        row = axes[0 if shared else number]
        colours = [style.ramp(len(points))[number]] if shared else by_population
        neutral = colours[0] if shared else "0.55"
        times = (
            results.saved_times(point)
            if moving
            else results.shown_times(point, 1 if several else 4)
        )
        curves: list[Any] = [(row[0], "pressure", {}, neutral, "pressure")]
        curves += [
            (row[1], "density", {"population": n}, c, "density")
            for n, c in zip(results.populations, colours, strict=True)
        ]
        curves += [
            (ax, "concentration", {"field": n}, neutral, n)
            for ax, n in zip(row[2:], fields, strict=False)
        ]
        for ax, name, labels, colour, words in curves:
            for method in results.compared:
                array = results.profile(name, point, method=method, time=times, **labels)
                updates += _curves(ax, array, method, colour, moving)
            ax.set(xlabel=style.axis_label("x", array["x"]), ylabel=style.axis_label(words, array))
        if not moving:
            when = "t = " + ", ".join(f"{time:g}" for time in times[:6])
            same_end = (
                np.ptp(results.summary["last_saved_time"].to_numpy()) == 0
                or results.spec.plots.times
            )
            row[0].set_title(
                when if same_end or not shared else "at each point's last time", loc="center"
            )
        if several and not shared:
            row[1].set_title(style.literal(results.describe(point)))
    for ax in axes.flat:
        ax.set_ylim(bottom=0)
        ax.margins(x=0)
        if results.spec.plots.insets and not moving:
            _magnify(ax, results, points)
    named = (
        zip(map(results.describe, points), style.ramp(len(points)), strict=True)
        if shared
        else zip(results.populations, by_population, strict=True)
    )
    style.legend(
        figure,
        style.method_keys(results.compared),
        {name: style.key(c, linewidth=3) for name, c in named},
    )
    return figure, updates


def line_style(method: str, colour: Any) -> dict[str, Any]:
    if METHODS[method].random:
        return {"color": colour, "linewidth": 2.4, "alpha": 0.75}
    return {
        "color": style.darker(colour),
        "linewidth": 1.1,
        "linestyle": style.DASHES[method],
        "zorder": 3,
    }


def _curves(ax: Any, array: xr.DataArray, method: str, colour: Any, moving: bool) -> list[Update]:
    if not array.size:
        return []
    values, times = array.to_numpy(), array["time"].to_numpy()
    lines = ax.plot(
        array["x"], values.max(axis=0) if moving else values.T, **line_style(method, colour)
    )
    return [lambda time: lines[0].set_ydata(values[np.searchsorted(times, time, "right") - 1])]


def _magnify(ax: Any, results: Results, points: list[int]) -> None:
    """One inset for each point, around the last whole cell of the first method's last curve."""
    curves = [line for line in ax.get_lines() if line.get_linestyle() == "-"] or ax.get_lines()
    each = len(curves) // len(points) if len(curves) >= len(points) else 1
    chosen = spread(curves[each - 1 :: each], 3)
    for number, curve in enumerate(chosen):
        x, y = curve.get_data()
        if not (y > 0).any():
            continue
        last = np.flatnonzero(y > 1e-12 * y.max())[-1]
        low, high = x[max(0, last - len(x) // 25)], x[min(len(x) - 1, last + len(x) // 12)]
        inset = ax.inset_axes((0.7, 0.72 - 0.32 * number, 0.29, 0.22), xlim=(low, high))
        colour = curve.get_color()
        for line in ax.get_lines():
            if np.array_equal(line.get_color(), colour) or np.array_equal(
                line.get_color(), style.darker(colour)
            ):
                inset.plot(
                    *line.get_data(),
                    color=line.get_color(),
                    linestyle=line.get_linestyle(),
                    linewidth=1.1,
                )
        inset.set_ylim(0, 1.1 * y[x >= low].max())
        inset.tick_params(labelsize=6, length=2, pad=1)
        inset.yaxis.get_offset_text().set_fontsize(6)
