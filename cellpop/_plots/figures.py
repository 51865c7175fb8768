"""Every figure that suits a study."""

import multiprocessing
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

from matplotlib.figure import Figure

from cellpop._plots import measurements
from cellpop._plots.maps import draw_maps
from cellpop._plots.observations import observations
from cellpop._plots.profiles import Update, draw_profiles
from cellpop._plots.results import Results
from cellpop._plots.wave import wave
from cellpop._storage.atomic import atomically


def densities(results: Results, moving: bool = False) -> tuple[Figure, list[Update]]:
    return (draw_profiles if len(results.axes) == 1 else draw_maps)(results, moving)


_FIGURES: dict[str, Callable[[Results], Figure | None]] = {
    "profiles": lambda results: densities(results)[0],
    "fronts": measurements.fronts,
    "gap": measurements.gap,
    "wave": wave,
    "speeds": measurements.speeds,
    "discrepancy": measurements.discrepancy,
    "split": measurements.split,
    "interfaces": measurements.interfaces,
    "roughness": measurements.roughness,
    "convergence": measurements.convergence,
    "observations": observations,
    "misfit": measurements.misfit,
}
_open = cache(Results)


def figures(output: str, threads: str = "1") -> None:
    """`output` is the folder `figures` of a study's results."""
    Path(output).mkdir(parents=True, exist_ok=True)
    draw = partial(_save, Path(output))
    # Forked before any file is open, so that the workers share the imports and no handles.
    with ProcessPoolExecutor(int(threads), multiprocessing.get_context("fork")) as pool:
        list(pool.map(draw, _FIGURES))


def _save(folder: Path, name: str) -> None:
    warnings.filterwarnings("ignore", "Glyph .* missing")
    if figure := _FIGURES[name](_open(folder.parent)):
        for kind, metadata in (("png", {}), ("pdf", {"CreationDate": None})):
            with atomically(folder / f"{name}.{kind}") as temporary:
                figure.savefig(temporary, format=kind, dpi=130, metadata=metadata)
            figure.set_layout_engine("none")  # the first file's layout serves the second
