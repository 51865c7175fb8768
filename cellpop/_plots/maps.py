"""Two and three dimensions: the IBM, the PDE and their difference, side by side."""

from typing import Any

import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.figure import Figure

from cellpop._plots import style
from cellpop._plots.profiles import Update
from cellpop._plots.results import Results, spread

_MOST_ROWS = 6


def draw_maps(results: Results, moving: bool = False) -> tuple[Figure, list[Update]]:
    """A row for each point, time, quantity and, in 3D, slice; as many of each as fit."""
    quantities = [("density", {"population": name}, name) for name in results.populations]
    if "field" in results.profiles.dims:
        quantities += [
            ("concentration", {"field": f}, f)
            for f in results.profiles["field"].to_numpy().tolist()
        ]
    most = 3 if moving else _MOST_ROWS
    cuts = (
        [None] if len(results.axes) == 2 else ["z", "y", "x"] if len(results.points) == 1 else ["z"]
    )
    points = spread(results.points, most)
    quantities = quantities[: max(1, most // (len(points) * len(cuts)))]
    room = max(1, min(3, most // (len(points) * len(cuts) * len(quantities))))
    rows = [
        (point, times, quantity, cut)
        for point in points
        for times in (
            [results.saved_times(point)]
            if moving
            else [[t] for t in results.shown_times(point, room)]
        )
        for quantity in quantities
        for cut in cuts
    ][: 2 * _MOST_ROWS]
    methods = results.compared
    figure, axes = style.panels(results, len(rows), 2 * len(methods) - 1, height=2.7, width=2.8)
    updates: list[Update] = []
    for row, (point, times, (name, labels, words), cut) in zip(axes, rows, strict=True):
        array = results.profile(name, point, method=methods, time=times, **labels)
        if not array.size:
            continue
        heading = [results.describe(point), "" if moving else f"t = {times[0]:g}"]
        if cut:
            array = _slice(
                array, cut, results.profile("density", point, method=methods[0], time=0.0)
            )
            heading.append(f"{cut} = {array[cut].item():g}")
        top = float(array.max()) or 1.0
        for ax, method in zip(row, methods, strict=False):
            image = _show(
                ax, array.sel({"method": method}), updates, cmap="rocket_r", vmin=0, vmax=top
            )
            ax.set_title(style.NAMES[method])
        figure.colorbar(
            image, ax=row[len(methods) - 1], label=style.axis_label(words, array), shrink=0.85
        )
        row[0].set_title(
            style.literal(", ".join(filter(None, [style.NAMES[methods[0]], *heading])))
        )
        if len(methods) == 2:
            gap = array.isel(method=0, drop=True) - array.isel(method=1, drop=True)
            reach = float(np.nan_to_num(np.abs(gap).max())) or 1.0
            colours = sns.color_palette("vlag", as_cmap=True)
            figure.colorbar(
                _show(row[2], gap, updates, cmap=colours, vmin=-reach, vmax=reach), shrink=0.85
            )
            row[2].set_title(" − ".join(style.NAMES[method] for method in methods))
    return figure, updates


def _slice(array: xr.DataArray, axis: str, start: xr.DataArray) -> xr.DataArray:
    """Through the middle of where the first population starts densest."""
    if not start.size:
        return array.isel({axis: 0})
    along = start.isel(population=0).sum([dim for dim in "xyz" if dim != axis]).to_numpy()
    densest = np.flatnonzero(along >= along.max() * (1 - 1e-9))
    return array.isel({axis: densest[len(densest) // 2]})


def _show(ax: Any, array: xr.DataArray, updates: list[Update], **colours: Any) -> Any:
    across, up = (array[dim] for dim in array.dims[1:])
    half = float(across[1] - across[0]) / 2
    extent = [float(c[end]) + side * half for c in (across, up) for end, side in ((0, -1), (-1, 1))]
    values, times = array.to_numpy(), array["time"].to_numpy()
    image = ax.imshow(
        values[-1].T, origin="lower", extent=extent, interpolation="nearest", **colours
    )
    ax.set(
        xlabel=style.axis_label(str(across.name), across), ylabel=style.axis_label(str(up.name), up)
    )
    if not 0.2 < len(up) / len(across) < 5:
        ax.set_aspect("auto")
    updates.append(lambda time: image.set_data(values[np.searchsorted(times, time, "right") - 1].T))
    return image
