"""Magnified views of the leading edge, set into a panel of profiles."""

from typing import Any

import numpy as np

from cellpop._plots.plot_data import evenly_spaced


def magnify(ax: Any, points: list[list[Any]]) -> None:
    """Add insets that magnify the leading edge, for up to three of a panel's sweep points.

    `points` holds each point's Matplotlib lines. An inset is centred near the end of the foremost
    solid line.

    The insets stand to the right of the curves, and the axis is made longer if they need the room.
    """
    chosen = evenly_spaced([lines for lines in points if any(map(_end, lines))], 3)
    reach = []
    for number, lines in enumerate(chosen):
        solid = [line for line in lines if line.get_linestyle() == "-" and _end(line)]
        curve = max(solid or lines, key=_end)
        (x, y), last = curve.get_data(), _end(curve) - 1
        low, high = x[max(0, last - len(x) // 25)], x[min(len(x) - 1, last + len(x) // 12)]
        height = 0.2 if len(chosen) > 1 else 0.5
        inset = ax.inset_axes((0.68, 0.93 - height - 0.32 * number, 0.32, height), xlim=(low, high))
        for line in lines:
            inset.plot(
                *line.get_data(),
                color=line.get_color(),
                linestyle=line.get_linestyle(),
                linewidth=min(line.get_linewidth(), 1.3),
                zorder=line.get_zorder(),
            )
        inset.set_ylim(0, 1.1 * y[x >= low].max())
        inset.tick_params(labelsize=6, length=2, pad=1)
        inset.yaxis.get_offset_text().set_fontsize(6)
        reach.append(x[np.flatnonzero(y > 0.2 * y.max())[-1]])
    if reach:
        left, right = ax.get_xlim()
        ax.set_xlim(left, max(right, left + (max(reach) - left) / 0.55))


def _end(line: Any) -> int:
    """Return how many values a plotted line has up to its last that is above zero; 0 if none is."""
    y = np.nan_to_num(line.get_ydata())
    return int(np.flatnonzero(y > 1e-12 * y.max())[-1]) + 1 if y.max() > 0 else 0
