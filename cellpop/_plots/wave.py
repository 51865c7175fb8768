"""Simulated profiles in the moving frame, over the travelling wave."""

import numpy as np
from matplotlib.figure import Figure

from cellpop._methods import METHODS
from cellpop._plots import style
from cellpop._plots.profiles import line_style
from cellpop._plots.results import Results, spread


def wave(results: Results) -> Figure | None:
    if len(results.axes) > 1 or not results.has("wave_speed"):
        return None
    summary = results.summary
    tracks = summary["mean_position"].sel(
        {"population": results.growing[0], "method": results.compared}
    )
    usable = (
        summary["wave_speed"].notnull()
        & summary["front_direction"].str.startswith("along")
        & tracks.notnull().all("method").any("time")
    )
    points = spread([point for point in results.points if usable[point]], 3)
    if not points:
        return None
    figure, axes = style.panels(results, len(points), 2, height=3.3 if len(points) == 1 else 2.3)
    colours = style.population_colours(len(results.populations))
    theory = {"color": "black", "linewidth": 0.7, "zorder": 4}
    for (left, right), point in zip(axes, points, strict=True):
        own, track = summary.isel(point=point), tracks.isel(point=point).dropna("time")
        time, z = track["time"][-1].item(), own["wave_z"].to_numpy()
        sign = -1 if "-" in own["front_direction"].item() else 1
        for method in results.compared:
            at = {"method": method, "time": time}
            pressure, density = (
                results.profile("pressure", point, **at),
                results.profile("density", point, **at),
            )
            moved = sign * (pressure["x"] - track.sel(at).item())
            left.plot(moved, pressure, **line_style(method, "0.55"))
            for one, colour in zip(density, colours, strict=True):
                right.plot(moved, one, **line_style(method, colour))
        left.plot(z, own["wave_pressure"], **theory)
        right.plot(z, own["wave_density"].T, **theory)
        # From where the pressure is within 1% of homeostasis to just past the last cell.
        rear = z[
            np.argmax(own["wave_pressure"].to_numpy() < 0.99 * own["wave_pressure"].max().item())
        ]
        width = z[-2] - rear
        for ax, array in ((left, pressure), (right, density)):
            words = style.axis_label("distance from the front", array["x"])
            ax.set(
                xlim=(rear - 0.3 * width, z[-2] + 0.4 * width),
                ylim=(0, None),
                xlabel=words,
                ylabel=style.axis_label(str(array.name), array),
            )
        left.set_title(f"t = {time:g}")
        settled = own["settled"].sel(
            {"population": results.growing[0], "method": results.compared[-1]}
        )
        right.set_title(
            style.literal(
                ", ".join(filter(None, [results.describe(point), "" if settled else "not settled"]))
            )
        )
    named = {
        name: style.key(colour, linewidth=3)
        for name, colour in zip(results.populations, colours, strict=True)
    }
    methods = {
        style.NAMES[m]: style.key(
            "0.5", dashes=style.DASHES[m], linewidth=2.4 if METHODS[m].random else 1.1
        )
        for m in results.compared
    }
    style.legend(figure, methods, {"travelling wave": style.key("black", linewidth=0.7)}, named)
    return figure
