"""The figure that every plot is drawn on: panels of a set size, and margins made to fit the text.

Matplotlib's constrained layout measures every tick several times at each save. Here the few texts
that decide a margin are measured once, and the figure grows around its panels. Lengths are inches.
"""

import io
import textwrap
from functools import cache, lru_cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from cellpop._plots.ticks import choose_ticks, tick_labels

DPI = 180
COLOUR_BAR = "colour bar"  # the label of a child Axes that stands to the right of its panel
_EDGE, _PADDING, _TICK = 0.07, 0.14, 0.1
_LEADING = 1.3 / 72  # a line's height, for each point of its font's size


class FigureLayout(Figure):
    """A Matplotlib figure that shows itself in a notebook, and keeps real text in a PDF."""

    panel_size = (2.5, 1.9)

    def savefig(self, *args: Any, **options: Any) -> None:
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=130)
        return picture.getvalue()


def panels(
    title: str, rows: int, columns: int, size: tuple[float, float] | None = None
) -> tuple[Figure, Any]:
    """Return an empty figure and its (row, column) array of axes. Call `arrange` once filled.

    Unless a panel's `size` is given, the figure comes out about as wide as a printed page.
    """
    width, height = size or ({1: 3.3, 2: 2.4}.get(columns, 1.8), 1.35 if rows > 2 else 1.8)
    figure = FigureLayout(dpi=DPI)
    figure.set_layout_engine("none")  # whatever the user's settings say
    figure.panel_size = (width, height)
    FigureCanvasAgg(figure)
    figure.suptitle(title, ha="left")
    return figure, figure.subplots(rows, columns, squeeze=False)


def arrange(figure: Figure, final: bool = False) -> None:
    """Choose the ticks, wrap long labels, and size the figure so that nothing is clipped.

    If it is `final`, the axes' labels are fixed in place, which spares measuring at each save.

    The figure must come from `panels`, and is changed in place.
    """
    assert isinstance(figure, FigureLayout)
    width, height = figure.panel_size
    specs: list[Any] = [ax.get_subplotspec() for ax in figure.axes]
    positions = [(spec.rowspan.start, spec.colspan.start) for spec in specs]
    rows, columns = np.max(positions, axis=0) + 1
    (left, right), (above, below) = np.zeros((2, columns)), np.zeros((2, rows))
    for ax, (row, column) in zip(figure.axes, positions, strict=True):
        needs = _margins(ax, width, height)
        left[column], right[column] = np.maximum((left[column], right[column]), needs[:2])
        above[row], below[row] = np.maximum((above[row], below[row]), needs[2:])
    rights, bottoms = _EDGE + np.cumsum(left + width + right), np.cumsum(above + height + below)
    key = np.zeros(2)
    for legend in figure.legends:
        key = np.array(legend.get_window_extent().size) / figure.dpi + 2 * _EDGE
    across = rights[-1] + key[0]
    title = figure.texts[0]
    heading = _EDGE + _wrap(title, across - 2 * _EDGE)
    down = heading + max(bottoms[-1], key[1] + heading)
    figure.set_size_inches(across, down)
    title.set_position((_EDGE / across, 1 - _EDGE / down))
    for ax, (row, column) in zip(figure.axes, positions, strict=True):
        x, y = rights[column] - right[column] - width, down - heading - bottoms[row] + below[row]
        ax.set_position((x / across, y / down, width / across, height / down))
        ax.set_in_layout(True)  # so that a user can still turn a layout engine on
        if final:
            ticks = _widest(tick_labels(ax.yaxis), _tick_size())
            _pin(ax.yaxis, (0, 0.5), (-_TICK - ticks - 0.02, 0))
            _pin(ax.xaxis, (0.5, 0), (0, -_TICK - _tick_size() * _LEADING + 0.02))


def _pin(axis: Any, place: tuple[float, float], offset: tuple[float, float]) -> None:
    """Fix an axis's label at `place`, in axes coordinates, plus an `offset` in inches."""
    shift = ScaledTranslation(*offset, axis.figure.dpi_scale_trans)
    axis.set_label_coords(*place, transform=axis.axes.transAxes + shift)


def _margins(ax: Any, width: float, height: float) -> tuple[float, ...]:
    """Return the inches that a panel needs on its left, right, top and bottom.

    This also chooses its ticks and wraps its labels.
    """
    choose_ticks(ax.xaxis, 5 if width > 2 else 4)
    choose_ticks(ax.yaxis, 6 if height > 1.5 else 4)
    left = _beside(ax.yaxis, height)
    right = max(_PADDING, _widest(tick_labels(ax.xaxis)[-1:], _tick_size()) / 2 + _EDGE)
    # The common factor stands over the tick labels, clear of the panel's title.
    ax.yaxis.get_offset_text().set_horizontalalignment("right")
    ax.yaxis.OFFSETTEXTPAD = 6
    for child in ax.child_axes:
        if child.get_label() == COLOUR_BAR:
            choose_ticks(child.yaxis, 4)
            child.yaxis.get_offset_text().set(x=1, horizontalalignment="left")
            child.yaxis.OFFSETTEXTPAD = 6
            right = 0.1 * width + _beside(child.yaxis, height) + _PADDING
        else:
            choose_ticks(child.xaxis, 3)
            choose_ticks(child.yaxis, 2)
    above = max(_wrap(ax.title, width) + 0.12, 0.24)
    below = _TICK + _tick_size() * _LEADING + _EDGE
    factor = bool(ax.xaxis.get_major_formatter().get_offset()) * _tick_size() * _LEADING
    below += max(_wrap(ax.xaxis.label, width), factor)
    return left, right, above, below


def _beside(axis: Any, height: float) -> float:
    """Return the inches that a vertical axis's ticks and label take across.

    The label is wrapped in place to suit a panel `height` inches high.
    """
    ticks = _widest(tick_labels(axis), _tick_size()) + _TICK
    factor = _widest([axis.get_major_formatter().get_offset()], _tick_size())
    return max(ticks + _wrap(axis.label, height + 0.2) + 0.04, factor + _TICK)


def _tick_size() -> float:
    return float(matplotlib.rcParams["ytick.labelsize"])


def _wrap(text: Text, room: float) -> float:
    """Break a text in place into lines at most `room` inches wide, and return its height."""
    content, size = text.get_text().replace(r"\$", "$"), float(text.get_fontsize())
    lines, letters = content.splitlines(), len(content)
    while letters > 4 and (widest := _widest(lines, size)) > room:
        letters = min(letters - 1, int(max(map(len, lines)) * room / widest))
        lines = [
            line for part in content.splitlines() for line in textwrap.wrap(part, letters or 1)
        ]
    text.set_text("\n".join(lines).replace("$", r"\$"))
    return len(lines) * size * _LEADING


def _widest(lines: list[str], size: float) -> float:
    """Return the width in inches of the widest line of text at this font size."""
    families = tuple(matplotlib.rcParams["font.family"])
    return max((_width(line, size, families) for line in lines if line), default=0.0)


@lru_cache(maxsize=4096)
def _width(line: str, size: float, families: tuple[str, ...]) -> float:
    font = FontProperties(family=list(families), size=size)
    return _renderer().get_text_width_height_descent(line, font, False)[0] / DPI


@cache
def _renderer() -> RendererAgg:
    return RendererAgg(1, 1, DPI)
