"""Pressure, density and fields against x, as in the paper: the IBM solid, the PDE dashed."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cellpop._plots import figure_layout, style
from cellpop._plots.insets import magnify
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import pretty

# Sets one artist to its data at a given time. A movie calls these in place of drawing a new figure.
Update = Callable[[float], None]
_FLAT = 6  # a curve this many times lower than its neighbour cannot be read on the same axis


class _Column(NamedTuple):
    """What one panel shows: a variable, at each of some labels and in their colours."""

    label: str
    variable: str
    curves: list[tuple[dict[str, str], Any]]


def draw_profiles(results: Results, moving: bool = False) -> tuple[Figure, list[Update]]:
    """Draw a 1D study's profiles, and return the figure and the updates that animate it.

    Each point has a row, unless a single curve stands for each and they can share one. `moving`
    lays the figure out for a movie.
    """
    shared = _can_share(results, moving)
    points = evenly_spaced(results.points, 9 if shared else 3 if moving else 5)
    times = {
        point: results.saved_times(point)
        if moving
        else results.shown_times(point, 1 if len(points) > 1 else 4)
        for point in points
    }
    shaded = [] if moving else times[points[0]]
    columns = _columns(results, points, apart=len(points) == 1 and len(shaded) > 1)
    rows = 1 if shared else len(points)
    across = len(columns) if rows > 1 else 2 if len(columns) == 4 else min(len(columns), 3)
    down = rows * -(-len(columns) // across)
    one_time = len(shaded) == 1 and all(shown == shaded for shown in times.values())
    title = "Spatial profiles"
    if one_time:
        title += f" at {style.time_label(results, shaded[0])}"
    elif shared and shaded:
        title += " at each point's last time"
    figure, axes = figure_layout.panels(style.literal(title), down, across)
    updates: list[Update] = []
    drawn: dict[Any, list[list[Any]]] = {}
    ramp = style.ramp(len(points))
    for number, point in enumerate(points):
        row = list(axes[number] if rows > 1 else axes.flat)
        for ax, (label, variable, curves) in zip(row, columns, strict=False):
            whole = results.profile(variable, point, method=results.compared, time=times[point])
            lines: list[Any] = []
            for labels, colour in curves:
                selected = picked(results, whole, labels)
                updates += draw_curves(
                    ax, selected, ramp[number] if shared else colour, moving, lines
                )
            drawn.setdefault(ax, []).append(lines)
            ax.set(xlabel=style.place_label(results, whole), ylabel=style.axis_label(label, whole))
        if rows > 1:
            heading = [style.point_label(results, point)]
            if len(shaded) == 1 and not one_time:
                heading.append(style.time_label(results, times[point][0]))
            for ax in row if point != points[-1] else ():
                ax.set_xlabel("")
            row[0].set_title(style.literal(", ".join(heading)))
    for ax in axes.flat:
        if ax not in drawn:
            ax.remove()
            continue
        ax.margins(x=0)
        ax.set_ylim(bottom=0 if ax.dataLim.y0 >= 0 else None)
        if results.spec.plots.insets and not moving:
            magnify(ax, drawn[ax])
    colours = ramp if shared else style.population_colours(results.kinds)
    names = (
        [style.point_label(results, point) for point in points]
        if shared
        else map(pretty, results.kinds)
    )
    style.legend(
        figure,
        style.method_keys(results.compared),
        dict(zip(names, map(style.swatch, colours), strict=True)) if len(colours) > 1 else {},
        style.time_keys(results, shaded, colours),
    )
    return figure, updates


def picked(results: Results, array: xr.DataArray, labels: dict[str, str]) -> xr.DataArray:
    """Return the array selected by `labels`, where a population means the sum of its classes."""
    kind = labels.get("population")
    return array.sel(labels) if kind is None else results.of_kind(array, kind)


def _can_share(results: Results, moving: bool) -> bool:
    """Return whether the points can share a panel: one density curve each, of similar height.

    `moving` says that the figure is for a movie.
    """
    one_time = moving or len(results.spec.plots.times or [0]) == 1
    if len(results.points) == 1 or len(results.kinds) > 1 or not one_time:
        return False
    densities = [
        results.profile("density", point, time=results.shown_times(point, 1)).to_numpy()
        for point in evenly_spaced(results.points, 9)
    ]
    peaks = [peak for density in densities if (peak := np.nan_to_num(density).max(initial=0))]
    return bool(max(peaks, default=0) <= _FLAT * min(peaks, default=0))


def _columns(results: Results, points: list[int], apart: bool) -> list[_Column]:
    """Return the panels of one row: any pressure, the densities, and up to three fields.

    With `apart`, three to six populations get a panel each, as their times would tangle.
    """
    colours = style.population_colours(results.kinds)
    curves = [({"population": n}, c) for n, c in zip(results.kinds, colours, strict=True)]
    columns = []
    if results.uses_pressure(points):
        columns.append(_Column("pressure", "pressure", [({}, style.GREY)]))
    if apart and 2 < len(curves) <= 6:
        for name, curve in zip(results.kinds, curves, strict=True):
            columns.append(_Column(f"density, {pretty(name)}", "density", [curve]))
    else:
        columns.append(_Column("density", "density", curves))
    return columns + [
        _Column(pretty(name), "concentration", [({"field": name}, style.GREY)])
        for name in results.fields[:3]
    ]


def draw_curves(
    ax: Any, array: xr.DataArray, colour: Any, moving: bool, lines: list[Any]
) -> list[Update]:
    """Draw a (method, time, place) array with a shade for each time, and return its updates.

    Those are functions, one for each method, that set its line to a given time. The lines are
    appended to `lines`. With `moving`, for a movie, each method has one line, which starts at the
    highest that it will reach.
    """
    if not array.size:
        return []
    x, times = array[array.dims[-1]].to_numpy(), array["time"].to_numpy()
    updates = []
    for method, values in zip(array["method"].to_numpy(), array.to_numpy(), strict=True):
        shown = values.max(axis=0, keepdims=True) if moving else values
        for y, shade in zip(shown, style.shades(colour, len(shown)), strict=True):
            lines += ax.plot(x, y, **style.line_style(method, shade))
        updates.append(following(lines[-1].set_ydata, times, values))
    return updates


def following(show: Callable[[np.ndarray], Any], times: np.ndarray, values: np.ndarray) -> Update:
    """Return an update that calls `show` with the last of the values saved by a given time."""
    return lambda time: show(values[np.searchsorted(times, time, "right") - 1])
