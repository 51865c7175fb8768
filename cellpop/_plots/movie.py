"""A study's profiles or maps as an MP4, by the ffmpeg that comes with imageio-ffmpeg."""

import subprocess
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import imageio_ffmpeg
import numpy as np

from cellpop._errors import CellpopError
from cellpop._plots import figure_layout, style
from cellpop._plots.figures import densities
from cellpop._plots.plot_data import Results, evenly_spaced
from cellpop._storage.atomic import atomically

_MOST_FRAMES = 600
_SECONDS = 6
_DPI = 150


def movie(output: str) -> None:
    """Write the movie of a study's densities to `output`, a path in the study's results folder."""
    results = Results(Path(output).parent)
    with style.look():
        figure, updates = densities(results, moving=True)
        figure_layout.arrange(figure)
    figure.set_dpi(_DPI)
    times = evenly_spaced(results.summary["time"].to_numpy(), _MOST_FRAMES)
    clock = figure.texts[0]
    title = clock.get_text()
    canvas: Any = figure.canvas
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

    def frames() -> Iterator[bytes]:
        for time in times:
            for update in updates:
                update(time)
            clock.set_text(f"{title} at {style.literal(style.time_label(results, time))}")
            canvas.restore_region(background)
            for artist in changing:
                artist.set_visible(True)
                figure.draw_artist(artist)
            yield np.asarray(canvas.buffer_rgba())[:height, :width].tobytes()

    encode(Path(output), frames(), (width, height), min(30, max(2, round(len(times) / _SECONDS))))


def encode(path: Path, frames: Iterator[bytes], size: tuple[int, int], rate: int) -> None:
    """Encode RGBA frames of `size` (width, height) as an H.264 MP4, at `rate` frames a second.

    It writes `path` atomically, and raises `CellpopError` if ffmpeg is missing or fails, which
    imageio-ffmpeg's own writer would not notice.
    """
    try:
        command = [imageio_ffmpeg.get_ffmpeg_exe(), "-y", "-v", "error"]
    except RuntimeError as error:
        raise CellpopError(f"{path}: {error}") from None
    command += ["-f", "rawvideo", "-pix_fmt", "rgba", "-s", "{}x{}".format(*size), "-r", str(rate)]
    command += ["-i", "-", "-an", "-vcodec", "libx264", "-pix_fmt", "yuv420p", "-crf", "20"]
    command += ["-threads", "1", "-movflags", "+faststart", "-f", "mp4"]
    with atomically(path) as temporary, ThreadPoolExecutor(1) as listener:
        ffmpeg = subprocess.Popen(
            [*command, temporary.absolute()], stdin=subprocess.PIPE, stderr=subprocess.PIPE
        )
        assert ffmpeg.stdin
        assert ffmpeg.stderr
        errors, fed = listener.submit(ffmpeg.stderr.read), False
        with suppress(BrokenPipeError), ffmpeg.stdin:
            ffmpeg.stdin.writelines(frames)
            fed = True
        with ffmpeg.stderr:
            lines = errors.result().decode(errors="replace").strip().splitlines()
        # Some versions report a failure to finish the file, and still exit with 0.
        if ffmpeg.wait() or lines or not fed:
            cause = lines[0] if lines else f"status {ffmpeg.returncode}"
            raise OSError(f"ffmpeg failed ({cause})")
