"""A study's profiles or maps as an MP4, by the ffmpeg that comes with imageio-ffmpeg."""

from contextlib import closing
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from cellpop._plots import style
from cellpop._plots.figures import densities
from cellpop._plots.results import Results, spread
from cellpop._storage.atomic import atomically

_MOST_FRAMES = 600
_SECONDS = 6


def movie(output: str) -> None:
    results = Results(Path(output).parent)
    figure, updates = densities(results, moving=True)
    times = spread(results.summary["time"].to_numpy(), _MOST_FRAMES)
    clock = figure.supxlabel(f"t = {times[-1]:g}")
    unit = style.literal(results.summary["time"].attrs.get("units", ""))
    canvas: Any = figure.canvas
    canvas.draw()
    figure.set_layout_engine("none")
    # Only the data and the clock are drawn again, over a stored background.
    changing = [
        clock,
        *(artist for ax in figure.axes for artist in (*ax.get_images(), *ax.get_lines())),
    ]
    for artist in changing:
        artist.set_visible(False)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    height, width = (size // 2 * 2 for size in np.asarray(canvas.buffer_rgba()).shape[:2])
    options = {
        "fps": min(30, max(2, round(len(times) / _SECONDS))),
        "macro_block_size": 2,
        "quality": None,
    }
    flags = ["-crf", "20", "-threads", "1", "-movflags", "+faststart", "-f", "mp4"]
    with (
        atomically(Path(output)) as temporary,
        closing(
            imageio_ffmpeg.write_frames(
                temporary, (width, height), "rgba", output_params=flags, **options
            )
        ) as film,
    ):
        film.send(None)
        for time in times:
            for update in updates:
                update(time)
            clock.set_text(f"t = {time:g} {unit}")
            canvas.restore_region(background)
            for artist in changing:
                artist.set_visible(True)
                figure.draw_artist(artist)
            film.send(np.asarray(canvas.buffer_rgba())[:height, :width].copy())
