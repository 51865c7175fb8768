"""A movie is whole, or absent with an error."""

import imageio_ffmpeg
import numpy as np
import pytest

from cellpop._errors import CellpopError
from cellpop._plots.movie import encode

FFMPEG = imageio_ffmpeg.get_ffmpeg_exe()


@pytest.mark.parametrize("frames", [2, 200], ids=["at the end", "on the way"])
@pytest.mark.parametrize(
    "script",
    [
        f'ulimit -f 2; exec "{FFMPEG}" "$@"',
        f'trap "" XFSZ; ulimit -f 2; exec "{FFMPEG}" "$@"',
        f'"{FFMPEG}" "$@"; echo "Error writing trailer: No space left on device" >&2',
    ],
    ids=["killed", "refused a write", "complains but exits with 0"],
)
def test_a_failure_of_ffmpeg_leaves_no_movie(tmp_path, monkeypatch, script, frames):
    program = tmp_path / "ffmpeg"
    program.write_text(f"#!/bin/sh\n{script}\n")
    program.chmod(0o755)
    monkeypatch.setattr(imageio_ffmpeg, "get_ffmpeg_exe", lambda: str(program))
    noise = np.random.default_rng(0).bytes
    with pytest.raises(CellpopError, match=r"movie\.mp4: cannot be written: ffmpeg failed"):
        encode(tmp_path / "movie.mp4", (noise(4 * 64 * 64) for _ in range(frames)), (64, 64), 2)
    assert list(tmp_path.iterdir()) == [program]
