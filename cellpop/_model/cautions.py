"""Set-ups that are valid, and probably not what was meant."""

from collections.abc import Iterator

import numpy as np

from cellpop._errors import Key
from cellpop._input.schema import StudyFile
from cellpop._model.laws import Laws
from cellpop._model.model import initial_values, whole_cells

_FAR_ABOVE = 3
_ROUNDING = 0.05


def cautions(laws: Laws, spec: StudyFile) -> Iterator[tuple[Key, str]]:
    model = laws.model
    uses_cells = spec.methods != ["pde"] or spec.pde.start == "cells"
    if laws.homeostasis and laws.initial_peak > laws.homeostasis:
        start, steady = laws.pressure(np.array([laws.initial_peak, laws.homeostasis]))
        if start > _FAR_ABOVE * steady > 0:
            ratio = f"{start / steady:.3g} times the homeostatic pressure"
            yield (
                ("populations",),
                f"the start is at {ratio}, so cells will first die back and spread",
            )
    for one in model.populations if uses_cells else ():
        key = ("populations", one.name, "initial")
        cells = whole_cells(one.initial, model.grid).sum()
        exact = initial_values(one.initial, model.grid).sum() * model.grid.volume
        remedy = "a site holds density × spacing^d × cross_section cells"
        if not cells:
            yield key, f"the start rounds to no cells; {remedy}"
        elif abs(cells - exact) > _ROUNDING * exact:
            change = f"{cells / exact - 1:+.0%}"
            yield key, f"rounding to whole cells changes the start's mass by {change}; {remedy}"
