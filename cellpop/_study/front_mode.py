"""The Fourier mode of a planar front's shape whose growth rate a study measures."""

import math
from typing import NamedTuple

import numpy as np

from cellpop._analysis.initial_region import colony_of
from cellpop._config import schema
from cellpop._errors import EntryError
from cellpop._model.model import Model
from cellpop._study.sweep import number


class Mode(NamedTuple):
    """A sinusoidal perturbation of a planar front, and the times over which it is measured."""

    axis: int  # along which the front travels
    wavenumber: float
    window: np.ndarray  # true for the saved times over which its growth is measured


def mode_of(mode: schema.Mode, model: Model) -> Mode:
    """Check a study's `mode` against the model, and return its axis, wavenumber and times.

    Raises `EntryError` if the front is not planar, the grid cannot resolve the mode, or fewer than
    two saved times lie in its window.
    """
    grid, bounded = model.grid, colony_of(model).bounded
    if len(bounded) != 1:
        cause = "a mode needs a planar front: growing cells that start across the whole of one axis"
        raise EntryError(("mode",), cause)
    across = 1 - bounded[0]
    halves, sites = 1 + grid.periodic[across], grid.shape[across]
    count = number(mode.number, ("mode", "number"), model.parameters)
    most = (sites - 1) // halves
    if count != round(count) or not 1 <= count <= most:
        cause = f"must be a whole number from 1 to {most} on {sites} sites, and is {count:g}"
        raise EntryError(("mode", "number"), cause)
    start = number(mode.start, ("mode", "from"), model.parameters)
    end = number(mode.until, ("mode", "until"), model.parameters) if mode.until else math.inf
    window = np.array([start <= time <= end for time in model.times])
    if window.sum() < 2:
        raise EntryError(("mode",), "two or more saved times must lie between 'from' and 'until'")
    return Mode(bounded[0], math.pi * halves * count / (sites * grid.spacing), window)
