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
from cellpop._plots.plot_data import Results, spread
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
    """Draw within this. It leaves the caller's own settings as they were."""
    return matplotlib.rc_context(_SETTINGS | {"font.family": list(families)})


def population_colours(names: Sequence[str]) -> list[Any]:
    """Red then blue, as in the paper; but a population that is named after a colour gets that."""
    if len(names) >= len(_COLOURS):
        return [*map(tuple, matplotlib.colormaps["turbo"](np.linspace(0.05, 0.95, len(names))))]
    free = dict(_COLOURS)
    own = [free.pop(name.lower(), None) for name in names]
    rest = iter(free.values())
    return [colour or next(rest) for colour in own]


def ramp(count: int, second: bool = False) -> list[Any]:
    """Colours for values in order. The `second` range is for another quantity in the figure."""
    name, first, last = ("viridis", 0.35, 0.8) if second else ("plasma", 0.08, 0.78)
    return [*map(tuple, matplotlib.colormaps[name](np.linspace(first, last, count)))]


def point_colours(results: Results, points: list[int]) -> list[Any]:
    """Names have no order, so they get distinct colours in place of a ramp."""
    if results.words and len(points) <= len(DISTINCT):
        return list(DISTINCT[: len(points)])
    return ramp(len(points))


def lighter(colour: Any, share: float) -> tuple[float, ...]:
    """That share of the way to white. Plain mixing would turn a dark colour grey."""
    hue, lightness, saturation = colorsys.rgb_to_hls(*to_rgb(colour))
    return colorsys.hls_to_rgb(hue, lightness + share * (1 - lightness), min(saturation, 0.62))


def shades(colour: Any, count: int) -> list[Any]:
    """A colour at each of some times: from light to dark, and turning a little in hue."""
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
    """Cells are a broad pale line, on which the other methods' dashes show in the full colour."""
    if method == IBM.name:
        return {"color": lighter(colour, 0.55), "linewidth": 2.8}
    if method == PARTICLES.name:
        return {"color": colour, "linewidth": 1.9, "linestyle": BEADS, "dash_capstyle": "round"}
    return {"color": colour, "linewidth": 1.1, "linestyle": DASHES[method], "zorder": 3}


def literal(text: str) -> str:
    """Users' words are never read as mathtext."""
    return text.replace("$", r"\$")


def axis_label(words: str, array: xr.DataArray) -> str:
    return literal(f"{words} ({array.attrs['units']})" if "units" in array.attrs else words)


def place_label(results: Results, array: xr.DataArray | xr.Dataset) -> str:
    """Of the first axis of space."""
    return axis_label(results.axes[0], array[results.axes[0]])


def value_label(results: Results, name: str, value: Any) -> str:
    word = results.word(name, value, number)
    return f"{word} lattice" if name == results.lattice else f"{pretty(name)} = {word}"


def point_label(results: Results, point: int, but: str = "") -> str:
    names = (name for name in results.swept if name != but)
    return ", ".join(value_label(results, name, results.values(name)[point]) for name in names)


def time_label(results: Results, time: float) -> str:
    return f"t = {time:g} {results.summary['time'].attrs.get('units', '')}".strip()


def key(colour: Any = INK, dashes: Any = "-", **style: Any) -> Line2D:
    style.setdefault("linewidth", 1.1)
    return Line2D([], [], color=colour, linestyle=dashes, **style)


def swatch(colour: Any) -> Line2D:
    return key(colour, linewidth=4)


def method_keys(methods: list[str]) -> dict[str, Line2D]:
    return {NAMES[method]: Line2D([], [], **line_style(method, GREY)) for method in methods}


def time_keys(results: Results, times: list[float], colours: list[Any]) -> dict[str, Any]:
    """Each time's shade of each of the colours."""
    keys = [
        (time_label(results, time), tuple(map(swatch, row)))
        for time, *row in zip(times, *(shades(c, len(times)) for c in colours[:4]), strict=True)
    ]
    return dict(spread(keys, 8)) if len(times) > 1 else {}


def _folded(label: str) -> str:
    return "\n".join(textwrap.fill(line, 24) for line in label.splitlines())


def legend(figure: Figure, *groups: dict[str, Any]) -> None:
    """One key for the whole figure, on its right."""
    entries = [entry for group in groups for entry in group.items()]
    figure.legend(
        [handle for _, handle in entries],
        [literal(_folded(label[:120])) for label, _ in entries],
        loc="outside right center",
        handler_map={tuple: HandlerTuple(ndivide=None, pad=0)},
    )
