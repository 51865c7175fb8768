"""Simulated profiles in the moving frame, over the travelling wave."""

import numpy as np
from matplotlib.figure import Figure

from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import pretty

_NEEDED = [
    *("mean_position", "front_direction", "settled"),
    *("wave_z", "wave_pressure", "wave_density"),
]


def wave(results: Results) -> Figure | None:
    """Draw the simulated profiles in the front's frame, over the travelling wave.

    Up to three points are shown. Return None unless the study is one-dimensional and has such a
    wave.
    """
    if len(results.spec.axes) > 1 or not results.has("wave_z"):
        return None
    summary = results.summary[_NEEDED]
    tracks = summary["mean_position"].sel(
        {"population": results.growing[0], "method": results.compared}
    )
    usable = (
        summary["wave_z"].notnull().any("wave_node")
        & summary["front_direction"].str.startswith("along")
        & tracks.notnull().all("method").any("time")
    )
    points = evenly_spaced([point for point in results.points if usable[point]], 3)
    if not points:
        return None
    figure, axes = figure_layout.panels("The front against the travelling wave", len(points), 2)
    colours = style.population_colours(results.populations)
    # Rings, as a third line would hide the dashes.
    theory = {"marker": "o", "markersize": 3.2, "markeredgewidth": 0.5, "markerfacecolor": "none"}
    rings = theory | {"color": style.INK, "linestyle": "", "markevery": 0.05, "zorder": 4}
    for (left, right), point in zip(axes, points, strict=True):
        at_point, track = summary.isel(point=point), tracks.isel(point=point).dropna("time")
        time, z = track["time"][-1].item(), at_point["wave_z"].to_numpy()
        sign = -1 if "-" in at_point["front_direction"].item() else 1
        pressure, density = (
            results.profile(name, point, method=results.compared, time=time)
            for name in ("pressure", "density")
        )
        for row, method in enumerate(results.compared):
            moved = sign * (pressure["x"].to_numpy() - track.to_numpy()[row, -1])
            left.plot(moved, pressure.to_numpy()[row], **style.line_style(method, style.GREY))
            for profile, colour in zip(density.to_numpy()[row], colours, strict=True):
                right.plot(moved, profile, **style.line_style(method, colour))
        left.plot(z, at_point["wave_pressure"].to_numpy(), **rings)
        right.plot(
            z, at_point["wave_density"].dropna("population", how="all").to_numpy().T, **rings
        )
        # From where the pressure is within 1% of homeostasis to just past the last cell.
        rear = z[
            np.argmax(
                at_point["wave_pressure"].to_numpy() < 0.99 * at_point["wave_pressure"].max().item()
            )
        ]
        width = z[-2] - rear
        for ax, array in ((left, pressure), (right, density)):
            label = style.axis_label("distance from the front", array["x"])
            ax.set(
                xlim=(rear - 0.3 * width, z[-2] + 0.4 * width),
                ylim=(0, None),
                xlabel=label if point == points[-1] else "",
                ylabel=style.axis_label(str(array.name), array),
            )
        settled = at_point["settled"].sel(
            {"population": results.growing[0], "method": results.compared[-1]}
        )
        heading = [style.point_label(results, point), style.time_label(results, time)]
        left.set_title(style.literal(", ".join(filter(None, heading))))
        right.set_title("" if settled else "not settled")
    named = dict(zip(map(pretty, results.populations), map(style.swatch, colours), strict=True))
    style.legend(
        figure,
        style.method_keys(results.compared),
        {"travelling wave": style.key(dashes="", **theory)},
        named if len(named) > 1 else {},
    )
    return figure
