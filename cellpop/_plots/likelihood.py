"""Profile likelihoods: how sharply the observations fix each estimate."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from cellpop._config.schema import CONDITION
from cellpop._plots import figure_layout, style
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import pretty

_MOST_PANELS, _MOST_POINTS, _NODES = 9, 7, 300


def likelihood(results: Results) -> Figure | None:
    """Draw each parameter's profile likelihood, by method and point; None if there are none."""
    points = evenly_spaced(results.points, _MOST_POINTS) if results.fits else []
    rows = [(point, row) for point in points for row in results.fits[point] if row["curve"]]
    if not (names := list(dict.fromkeys(row["parameter"] for _, row in rows))[:_MOST_PANELS]):
        return None
    columns = min(len(names), 3)
    figure, axes = figure_layout.panels("Profile likelihoods", -(-len(names) // columns), columns)
    colours = dict(zip(points, style.point_colours(results, points), strict=True))
    keys: dict[str, Any] = {}
    methods: dict[str, Any] = {}
    for ax in axes.flat[len(names) :]:
        ax.remove()
    for ax, name in zip(axes.flat, names, strict=False):
        curves = [pair for pair in rows if pair[1]["parameter"] == name]
        values = np.concatenate([np.transpose(row["curve"])[0] for _, row in curves])
        for point, row in curves:
            alone = len(points) == 1 or (row["shared"] and results.swept == [CONDITION])
            dashes = style.DASHES[row["method"]] if len({r["method"] for _, r in rows}) > 1 else "-"
            colour = style.INK if alone else colours[point]
            ax.plot(
                *_smooth(row["curve"], row["limit"]), color=colour, linestyle=dashes, linewidth=1.1
            )
            methods[style.NAMES[row["method"]]] = style.key(dashes=dashes)
            keys |= {} if alone else {style.point_label(results, point): style.swatch(colour)}
        ax.axhline(np.exp(-(1.96**2) / 2), color="0.6", linewidth=0.6, zorder=1)
        ax.set(xlabel=style.literal(pretty(name)), ylabel="relative likelihood", ylim=(0, 1.05))
        if values.max() > 20 * values.min() > 0:
            ax.set_xscale("log")
    style.legend(figure, methods, keys, {"95% limit": style.key("0.6", linewidth=0.6)})
    return figure


def _smooth(curve: list[list[float]], limit: float) -> tuple[np.ndarray, np.ndarray]:
    """Return parameter values and their relative likelihood, interpolated along a profile.

    `curve` holds (value, profile t statistic), and `limit` is the statistic's 95% threshold. The
    signed statistic is nearly straight (Bates and Watts, 1988), so that is interpolated, by a
    monotone cubic (PCHIP) that adds no wiggle. It is then taken from Student's scale to the normal
    one, so that with few observations the curve is as broad as its interval.
    """
    from scipy.interpolate import PchipInterpolator
    from scipy.special import ndtri, stdtr, stdtridf

    values, distances = np.transpose(curve)
    values, first = np.unique(values, return_index=True)
    signed = distances[first] * np.sign(values - values[distances[first].argmin()])
    if len(values) > 1:
        nodes = np.arange(len(values))
        dense = np.interp(np.linspace(0, nodes[-1], _NODES), nodes, values)
        values, signed = dense, PchipInterpolator(values, signed)(dense)
    normal = ndtri(stdtr(stdtridf(0.975, max(limit, 1.961)), -np.abs(signed)))
    return values, np.exp(-(normal**2) / 2)
