"""One look for every figure: sizes for a printed page, and colours for colour-blind readers."""

import colorsys
import textwrap
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D

from cellpop._methods import IBM, METHODS, PARTICLES
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._plots.symbols import number, pretty

INK, GREY = "0.15", "0.38"
BEADS = (0, (0.01, 1.7))
_SETTINGS: dict[Any, Any] = {
    **dict.fromkeys(("font.size", "axes.labelsize", "axes.titlesize"), 8),
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), 7.5),
    **dict.fromkeys(("text.color", "axes.labelcolor", "axes.edgecolor"), INK),
    **dict.fromkeys(("xtick.color", "ytick.color"), INK),
    **dict.fromkeys(("axes.linewidth", "xtick.major.width", "ytick.major.width"), 0.6),
    **dict.fromkeys(("xtick.major.size", "ytick.major.size", "axes.labelpad"), 3),
    **dict.fromkeys(("xtick.major.pad", "ytick.major.pad"), 2.5),
    **dict.fromkeys(("axes.spines.top", "axes.spines.right", "legend.frameon"), False),
    **dict.fromkeys(("figure.facecolor", "axes.facecolor"), "white"),
    "figure.titlesize": 9.5,
    "axes.titley": 1.0,
    "axes.titlepad": 5,
    "legend.title_fontsize": 7.5,
    "legend.handlelength": 2.4,
    "legend.labelspacing": 0.4,
    "lines.solid_capstyle": "butt",
    "text.hinting": "no_hinting",  # slow, and of no use at the resolution of print
    "text.usetex": False,
}

NAMES = {name: method.label for name, method in METHODS.items()} | {"theory": "theory"}
DASHES = {name: method.dashes for name, method in METHODS.items()} | {"theory": "-."}
MARKERS = {name: method.marker for name, method in METHODS.items()} | {"theory": ""}
_COLOURS = {
    "red": "#d1383a",
    "blue": "#2277bb",
    "yellow": "#e0a100",
    "teal": "#22b5a8",
    "purple": "#7b3294",
    "green": "#3f9f2f",
}
METHOD_COLOURS = {name: method.colour for name, method in METHODS.items()} | {"theory": INK}
# Okabe and Ito's palette, without its yellow.
DISTINCT = ("#0072b2", "#e69f00", "#009e73", "#56b4e9", "#cc79a7", "#d55e00", "#7f7f7f")


def look(families: Sequence[str] = ("DejaVu Sans",)) -> AbstractContextManager[None]:
    """Return a context with cellpop's Matplotlib settings, which restores the caller's on exit."""
    return matplotlib.rc_context(_SETTINGS | {"font.family": list(families)})


def population_colours(names: Sequence[str]) -> list[Any]:
    """Return a colour for each population: red then blue, as in the paper, and so on.

    Among up to five, a population that is named after one of the colours gets that.
    """
    if len(names) >= len(_COLOURS):
        return [*map(tuple, matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, len(names))))]
    free = dict(_COLOURS)
    named = [free.pop(name.lower(), None) for name in names]
    rest = iter(free.values())
    return [colour or next(rest) for colour in named]


def ramp(count: int, second: bool = False) -> list[Any]:
    """Return `count` colours for ordered values. The `second` ramp is for another quantity."""
    name, first, last = ("viridis", 0.35, 0.8) if second else ("plasma", 0.08, 0.78)
    return [*map(tuple, matplotlib.colormaps[name](np.linspace(first, last, count)))]


def point_colours(results: Results, points: list[int]) -> list[Any]:
    """Return a colour for each point: from a ramp, or distinct ones if names are swept."""
    if results.words and len(points) <= len(DISTINCT):
        return list(DISTINCT[: len(points)])
    return ramp(len(points))


def lighter(colour: Any, share: float) -> tuple[float, ...]:
    """Return the RGB of a colour moved `share` of the way to white, with its saturation capped.

    It is moved in HLS, as mixing would turn it grey.
    """
    hue, lightness, saturation = colorsys.rgb_to_hls(*to_rgb(colour))
    return colorsys.hls_to_rgb(hue, lightness + share * (1 - lightness), min(saturation, 0.62))


def shades(colour: Any, count: int) -> list[Any]:
    """Return `count` shades of a colour for successive times, from light to dark."""
    if count == 1:
        return [colour]
    hue, _, saturation = colorsys.rgb_to_hls(*to_rgb(colour))
    # Early times turn towards yellow, which is light by nature, and late ones away from it.
    turn = -0.055 if 1 / 6 < hue < 5 / 6 else 0.055 if hue > 5 / 6 or hue < 0.05 else 0.02
    return [
        colorsys.hls_to_rgb((hue + turn * early) % 1, 0.44 + 0.16 * early, saturation**0.7)
        for early in np.linspace(1, -1, count)
    ]


def line_style(method: str, colour: Any) -> dict[str, Any]:
    """Return Matplotlib's keywords for a method's line in this colour.

    The IBM is a broad pale line, on which the other methods' dashes show in the full colour.
    """
    if method == IBM.name:
        return {"color": lighter(colour, 0.55), "linewidth": 2.8}
    if method == PARTICLES.name:
        return {"color": colour, "linewidth": 1.9, "linestyle": BEADS, "dash_capstyle": "round"}
    return {"color": colour, "linewidth": 1.1, "linestyle": DASHES[method], "zorder": 3}


def literal(text: str) -> str:
    """Return the text with each $ escaped, so that Matplotlib does not read it as mathtext."""
    return text.replace("$", r"\$")


def axis_label(label: str, array: xr.DataArray) -> str:
    """Return the label, followed by the array's units if it has any."""
    return literal(f"{label} ({array.attrs['units']})" if "units" in array.attrs else label)


def place_label(results: Results, array: xr.DataArray | xr.Dataset) -> str:
    """Return the label, with units, of the first axis of space."""
    return axis_label(results.axes[0], array[results.axes[0]])


def value_label(results: Results, name: str, value: Any) -> str:
    """Return one swept value as text, such as "β = 2" or "hexagonal lattice"."""
    text = results.format_value(name, value, number)
    return f"{text} lattice" if name == results.lattice else f"{pretty(name)} = {text}"


def point_label(results: Results, point: int, but: str = "") -> str:
    """Return a point's swept values as text, except that of the parameter `but`."""
    names = (name for name in results.swept if name != but)
    return ", ".join(value_label(results, name, results.values(name)[point]) for name in names)


def time_label(results: Results, time: float) -> str:
    """Return a time as text with its unit, such as "t = 24 h"."""
    return f"t = {time:g} {results.summary['time'].attrs.get('units', '')}".strip()


def key(colour: Any = INK, dashes: Any = "-", **style: Any) -> Line2D:
    """Return a line with no data, as a legend's handle."""
    style.setdefault("linewidth", 1.1)
    return Line2D([], [], color=colour, linestyle=dashes, **style)


def swatch(colour: Any) -> Line2D:
    """Return a legend's handle that shows only a colour."""
    return key(colour, linewidth=4)


def method_keys(methods: list[str]) -> dict[str, Line2D]:
    """Return the legend's entries for these methods' line styles, by label."""
    return {NAMES[method]: Line2D([], [], **line_style(method, GREY)) for method in methods}


def time_keys(results: Results, times: list[float], colours: list[Any]) -> dict[str, Any]:
    """Return the legend's entries for up to eight times, each in its shade of each colour.

    Only the first four colours are shown, and a single time gets no entry.
    """
    keys = [
        (time_label(results, time), tuple(map(swatch, row)))
        for time, *row in zip(times, *(shades(c, len(times)) for c in colours[:4]), strict=True)
    ]
    return dict(evenly_spaced(keys, 8)) if len(times) > 1 else {}


def _folded(label: str) -> str:
    return "\n".join(textwrap.fill(line, 24) for line in label.splitlines())


def legend(figure: Figure, *groups: dict[str, Any]) -> None:
    """Add one legend on the figure's right, from dictionaries of label to handle."""
    entries = [entry for group in groups for entry in group.items()]
    figure.legend(
        [handle for _, handle in entries],
        [literal(_folded(label[:120])) for label, _ in entries],
        loc="outside right center",
        handler_map={tuple: HandlerTuple(ndivide=None, pad=0)},
    )
