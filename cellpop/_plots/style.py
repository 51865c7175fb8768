"""One look for every figure."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
import seaborn as sns
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cellpop._methods import METHODS
from cellpop._plots.results import Results

matplotlib.use("agg")
sns.set_theme(
    context="paper",
    style="ticks",
    font_scale=1.1,
    rc={
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.limits": (-3, 4),
        "pdf.fonttype": 42,
    },
)

NAMES = {name: method.label for name, method in METHODS.items()} | {"theory": "theory"}
DASHES = {name: method.dashes for name, method in METHODS.items()} | {"theory": "-."}
MARKERS = {name: method.marker for name, method in METHODS.items()} | {"theory": ""}
METHOD_COLOURS = {name: method.colour for name, method in METHODS.items()} | {"theory": "0.15"}


def population_colours(count: int) -> list[Any]:
    """Red then blue, as in the paper."""
    first = ["#d1383a", "#2c7bb6", "#2e9e5b", "#9467bd", "#c98a1b"]
    return first[:count] if count <= len(first) else list(sns.color_palette("husl", count))


def ramp(count: int) -> list[Any]:
    return (
        list(sns.color_palette("flare", as_cmap=True)(np.linspace(0, 1, count)))
        if count > 1
        else ["#d1383a"]
    )


def darker(colour: Any) -> tuple[float, ...]:
    return tuple(0.45 * part for part in matplotlib.colors.to_rgb(colour))


def literal(text: str) -> str:
    """Users' words are never read as mathtext."""
    return text.replace("$", r"\$")


def axis_label(words: str, array: xr.DataArray) -> str:
    return literal(f"{words} ({array.attrs['units']})" if "units" in array.attrs else words)


def panels(
    results: Results, rows: int, columns: int, height: float = 3.3, width: float = 4.3
) -> tuple[Figure, Any]:
    figure = Figure((width * columns + 1.8, height * rows + 0.4), layout="constrained")
    FigureCanvasAgg(figure)
    figure.suptitle(literal(textwrap.fill(results.title[:300], 45 * columns + 15)))
    return figure, figure.subplots(rows, columns, squeeze=False)


def key(colour: Any = "0.15", dashes: Any = "-", **style: Any) -> Line2D:
    return Line2D([], [], color=colour, linestyle=dashes, **style)


def method_keys(methods: list[str]) -> dict[str, Line2D]:
    return {NAMES[method]: key(dashes=DASHES[method]) for method in methods}


def legend(figure: Figure, *groups: dict[str, Any]) -> None:
    entries = [entry for group in groups for entry in group.items()]
    labels = [literal(textwrap.fill(label[:120], 26)) for label, _ in entries]
    figure.legend(
        [handle for _, handle in entries], labels, loc="outside right center", frameon=False
    )
