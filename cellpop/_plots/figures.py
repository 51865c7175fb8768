"""Every figure that suits a study: by name for a Python caller, and as files for the workflow."""

import gc
import os
import signal
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from multiprocessing import get_context, parent_process
from pathlib import Path
from threading import Thread
from typing import Any

from cellpop._forking import may_fork
from cellpop._gc_pause import gc_paused

# Otherwise a sixth of the time of these imports goes on searching them for garbage.
with gc_paused():
    from matplotlib.figure import Figure

    from cellpop._plots import figure_layout, font, measurements, modes, style
    from cellpop._plots.captions import CAPTIONS as CAPTIONS
    from cellpop._plots.likelihood import likelihood
    from cellpop._plots.maps import draw_maps
    from cellpop._plots.observations import observations, residuals
    from cellpop._plots.plot_data import Results
    from cellpop._plots.profiles import Update, draw_profiles
    from cellpop._plots.single_runs import single_runs
    from cellpop._plots.time_courses import time_courses
    from cellpop._plots.traits import traits
    from cellpop._plots.wave import wave
    from cellpop._storage.atomic import atomically

Drawing = Callable[[Results], Figure | None]
_FORMATS: dict[str, dict[str, Any]] = {
    "png": {"pil_kwargs": {"compress_level": 2}},
    "pdf": {"metadata": {"CreationDate": None}},
}
_job: list[Any] = []  # in a drawing process: the results, and the folder to write to


def densities(results: Results, moving: bool = False) -> tuple[Figure, list[Update]]:
    """Return the figure of densities that suits a study, and the updates that animate it.

    It shows time courses if there is no axis, profiles in 1D, and maps otherwise. `moving` lays
    it out for a movie.

    Each update takes a time, and sets one line or image to its data then. Time courses have none.
    """
    if not results.axes:
        return time_courses(results), []
    return (draw_profiles if len(results.axes) == 1 else draw_maps)(results, moving)


def _finished(draw: Drawing) -> Drawing:
    """Return a drawing function that also applies cellpop's style and arranges its figure."""

    def finished(results: Results) -> Figure | None:
        with style.look():
            if figure := draw(results):
                figure_layout.arrange(figure)
        return figure

    return finished


def _of_a_sweep(module: str, function: str) -> Drawing:
    """Return a drawing function from `sweeps`, which is imported only if there is a sweep."""

    def draw(results: Results) -> Figure | None:
        if not results.shown_parameters:
            return None
        drawing: Drawing = getattr(import_module(f"cellpop._plots.sweeps.{module}"), function)
        return drawing(results)

    return draw


_DRAWINGS: dict[str, Drawing] = {
    "validity": _of_a_sweep("validity", "validity"),
    "threshold": _of_a_sweep("questions", "threshold"),
    "sensitivity": _of_a_sweep("questions", "sensitivity"),
    "measures": measurements.measures,
    "outputs": _of_a_sweep("outputs", "against_parameters"),
    "heatmaps": _of_a_sweep("outputs", "heat_maps"),
    "seeds": _of_a_sweep("outputs", "seeds"),
    "profiles": lambda results: densities(results)[0],
    "specimens": single_runs,
    "traits": traits,
    "modes": modes.growth_rates,
    "amplitude": modes.amplitudes,
    "discrepancy": measurements.discrepancy,
    "split": measurements.split,
    "convergence": measurements.convergence,
    "observations": observations,
    "residuals": residuals,
    "likelihood": likelihood,
    "misfit": measurements.misfit,
    "speeds": measurements.speeds,
    "fronts": measurements.fronts,
    "wave": wave,
    "gap": measurements.gap,
    "cells": measurements.cells,
    "extinction": measurements.extinction,
    "interfaces": measurements.interfaces,
    "roughness": measurements.roughness,
}
# Each gives a figure that is ready to show or save, or None if it does not suit the study.
FIGURES: dict[str, Drawing] = {name: _finished(draw) for name, draw in _DRAWINGS.items()}


def warm_up() -> None:
    """Load the file writers and find the font, ahead of the first figure.

    Nothing is drawn, as Matplotlib would keep the font's file open. So a process may fork after it.
    """
    with gc_paused():
        for module in ("matplotlib.backends.backend_pdf", "PIL.PngImagePlugin", "netCDF4"):
            import_module(module)
    font.families()


def figures(output: str, threads: str = "1") -> None:
    """Write each figure that suits a study as PNG and PDF, using `threads` processes.

    `output` is the folder `figures` inside the study's results.
    """
    Path(output).mkdir(parents=True, exist_ok=True)
    warm_up()
    gc.freeze()  # or the collector would keep searching all that has been imported
    # No file is open yet, so forked processes share the imports and summary, and no handles.
    job = Results(Path(output).parent), Path(output)
    if job[0].shown_parameters:
        with gc_paused():
            import_module("seaborn")  # once, and not in each process
    if int(threads) == 1 or not may_fork():
        for name in _DRAWINGS:
            _save(*job, name)
        return
    with ProcessPoolExecutor(int(threads), get_context("fork"), _start_process, job) as pool:
        list(pool.map(_save_in_process, _DRAWINGS))


def _start_process(*job: Any) -> None:
    """Set up a drawing process: keep the results and folder, and exit when the parent does."""

    def end_with_the_job() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    _job.extend(job)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the job
    Thread(target=end_with_the_job, daemon=True).start()  # or a killed job would leave it waiting


def _save_in_process(name: str) -> None:
    results, folder = _job
    _save(results, folder, name)


def _save(results: Results, folder: Path, name: str) -> None:
    """Draw the named figure, if it suits the study, and write it into `folder` as PNG and PDF.

    Nobody restyles these, so they can take the small font and labels that are fixed in place.
    """
    with warnings.catch_warnings(), style.look(font.families()):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if figure := _DRAWINGS[name](results):
            figure_layout.arrange(figure, final=True)
            for kind, options in _FORMATS.items():
                with atomically(folder / f"{name}.{kind}") as temporary:
                    figure.savefig(temporary, format=kind, **options)
