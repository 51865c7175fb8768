"""Two and three dimensions: maps of each method and lattice, side by side.

Beside two is their difference in 2D. In 3D the maps are one slice, and beside them is the profile
across the front, which takes in the whole volume.
"""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.profiles import Update, draw_curves, following, picked
from cellpop._plots.symbols import pretty

_MOST_ROWS = 6
_SIDE = 1.45  # inches

# A variable, the labels that pick from it, its name in words and the colour of its curves.
_Quantity = tuple[str, dict[str, str], str, Any]


def draw_maps(results: Results, moving: bool = False) -> tuple[Figure, list[Update]]:
    """Draw maps of a 2D or 3D study, and return the figure and the updates that animate it.

    There is a row for each point, quantity and, in 2D, time, as far as they fit. `moving` lays the
    figure out for a movie.
    """
    is_3d, methods = len(results.axes) == 3, results.compared
    rows, runs = _rows(results, moving, is_3d), len(results.side_by_side(results.points[0]))
    columns = runs + (is_3d or runs == 2)
    shape = results.profiles.sizes[results.axes[1]] / results.profiles.sizes[results.axes[0]]
    size = (_SIDE, _SIDE * (1 if is_3d else float(np.clip(shape, 0.6, 1.5))))
    title = "A slice, and the profile through the volume" if is_3d else "Spatial maps"
    figure, axes = figure_layout.panels(title, len(rows), columns, size)
    updates: list[Update] = []
    for row, (point, times, (name, labels, text, colour)) in zip(axes, rows, strict=True):
        shown = results.side_by_side(point)[:runs]
        array = picked(results, _gathered(results, name, shown, times), labels)
        if not array.size:
            continue
        label, where, titles = style.axis_label(text, array), [], [run[2] for run in shown]
        if not moving:
            where.append(style.time_label(results, times[-1]))
        if is_3d:
            profile, across, cut = _across_front(results, point, array)
            updates += draw_curves(row[-1], profile, colour, moving, [])
            row[-1].margins(x=0)
            row[-1].set(xlabel=style.axis_label(across, array["x"]), ylabel=label, ylim=(0, None))
            array = array.sel(cut, method="nearest")
            array = array if moving else array.isel(time=[-1])
            where += [f"{axis} = {array[axis].item():g}" for axis in cut]
        bottom = float(np.nan_to_num(array).min(initial=0))  # a convolution may be negative
        top = float(np.nan_to_num(array).max()) or 1.0
        for number, (ax, heading) in enumerate(zip(row, titles, strict=False)):
            image = _show(ax, array[number], updates, cmap="magma_r", vmin=bottom, vmax=top)
            ax.set_title(heading)
        where = [titles[0], style.point_label(results, point, but=results.lattice), *where]
        row[0].set_title(style.literal(", ".join(filter(None, where))))
        colour_bar(image, label)
        if runs == 2 and not is_3d:
            difference = array.isel(method=0, drop=True) - array.isel(method=-1, drop=True)
            reach = float(np.nan_to_num(np.abs(difference)).max()) or 1.0
            colour_bar(
                _show(row[2], difference, updates, cmap="RdBu_r", vmin=-reach, vmax=reach), ""
            )
            row[2].set_title(" − ".join(titles))
        for ax in row[1 : columns - is_3d]:
            ax.set_ylabel("")
    if is_3d:
        colours = list(dict.fromkeys(quantity[3] for _, _, quantity in rows))
        times = [] if moving else rows[0][1]
        style.legend(figure, style.method_keys(methods), style.time_keys(results, times, colours))
    return figure, updates


def _gathered(
    results: Results, name: str, runs: list[tuple[int, str, str]], times: list[float]
) -> xr.DataArray:
    """Return a variable of several (point, method, title) runs, joined along `method`.

    One method may then occur twice, on different lattices.
    """
    parts = [
        results.profile(name, point, method=[method], time=times).reset_coords(drop=True)
        for point, method, _ in runs
    ]
    return xr.concat(parts, "method", join="outer")


def _rows(results: Results, moving: bool, is_3d: bool) -> list[tuple[int, list[float], _Quantity]]:
    """Return the point, the times and the quantity for each row of maps.

    The quantity is (variable, labels that select from it, name in words, colour).
    """
    colours = style.population_colours(results.kinds)
    several = len(results.kinds) > 1
    quantities: list[_Quantity] = [
        (
            "density",
            {"population": name},
            "density" + (f", {pretty(name)}" if several else ""),
            colour,
        )
        for name, colour in zip(results.kinds, colours, strict=True)
    ]
    quantities += [("concentration", {"field": f}, pretty(f), style.GREY) for f in results.fields]
    most = 3 if moving or is_3d else _MOST_ROWS
    points = evenly_spaced(results.siblings, most)
    quantities = quantities[: max(1, most // len(points))]
    room = max(1, min(3, most // (len(points) * len(quantities))))

    def times_of_rows(point: int) -> list[list[float]]:
        if moving:
            return [results.saved_times(point)]
        if is_3d:
            return [results.shown_times(point, 3 if len(points) == 1 else 1)]
        return [[time] for time in results.shown_times(point, room)]

    rows = [
        (p, times, quantity)
        for p in points
        for times in times_of_rows(p)
        for quantity in quantities
    ]
    return rows[: 2 * _MOST_ROWS]


def _across_front(
    results: Results, point: int, array: xr.DataArray
) -> tuple[xr.DataArray, str, dict[str, float]]:
    """Return a 3D array's mean profile across the front, that axis's name, and where to slice.

    The mean is over spherical shells for a radial front, and otherwise over planes. `array` is
    (method, time, x, y, z), and the slice is given as {axis: coordinate}.
    """
    direction = results.summary["front_direction"][point].item()
    sites = {axis: array[axis].to_numpy() for axis in "xyz"}
    if not (about := re.search(r"about \((.+)\)", direction)):
        along = named[1] if (named := re.search(r"\b([xyz])\b", direction)) else "x"
        cut = "y" if along == "z" else "z"
        profile = array.mean([axis for axis in "xyz" if axis != along])
        return profile, along, {cut: sites[cut][len(sites[cut]) // 2]}
    centre = dict(zip("xyz", map(float, about[1].split(",")), strict=True))
    spacing = sites["x"][1] - sites["x"][0]
    offsets = []
    for axis, places in sites.items():
        offset, length = places - centre[axis], len(places) * spacing
        wraps = axis in results.spec.domain.periodic
        offsets.append((offset + length / 2) % length - length / 2 if wraps else offset)
        centre[axis] = places[np.abs(offsets[-1]).argmin()]
    radius = np.sqrt(sum(np.square(component) for component in np.ix_(*offsets))).ravel()
    _, shell, count = np.unique(np.rint(radius / spacing), return_inverse=True, return_counts=True)
    values = array.to_numpy().reshape(-1, radius.size)
    known = np.bincount(shell, np.isfinite(values).any(axis=0)).astype(float)
    known[known == 0] = np.nan
    means = np.array([np.bincount(shell, np.nan_to_num(volume)) / known for volume in values])
    means[np.isnan(values).all(axis=1)] = np.nan
    profile = xr.DataArray(
        means.reshape(*array.shape[:2], -1),
        {
            "method": array["method"].to_numpy(),
            "time": array["time"].to_numpy(),
            "radius": np.bincount(shell, radius) / count,
        },
    )
    # Shells further out only hold the corners.
    reach = max(np.abs(offset).max() for offset in offsets) + spacing / 2
    return profile.sel(radius=slice(reach)), "radius", {"z": centre["z"]}


def colour_bar(image: Any, label: str) -> None:
    """Add a labelled colour bar to the right of an image's axes."""
    bar = image.axes.inset_axes((1.05, 0, 0.05, 1), label=figure_layout.COLOUR_BAR)
    image.figure.colorbar(image, cax=bar, label=label)


def _show(ax: Any, array: xr.DataArray, updates: list[Update], **colours: Any) -> Any:
    """Draw the last time of a (time, across, up) array as an image, and return the image.

    A function that sets it to another time is appended to `updates`. `colours` go to `imshow`.
    """
    across, up = (array[dim] for dim in array.dims[1:])
    half = float(across[1] - across[0]) / 2
    extent = [float(c[end]) + side * half for c in (across, up) for end, side in ((0, -1), (-1, 1))]
    values = array.to_numpy().swapaxes(1, 2)
    image = ax.imshow(values[-1], origin="lower", extent=extent, interpolation="none", **colours)
    ax.set(
        xlabel=style.axis_label(str(across.name), across), ylabel=style.axis_label(str(up.name), up)
    )
    ax.spines[:].set_visible(True)
    ax.set_facecolor("0.8")  # which shows beyond a shaped domain
    if not 0.3 < len(up) / len(across) < 3:
        ax.set_aspect("auto")
    updates.append(following(image.set_data, array["time"].to_numpy(), values))
    return image
