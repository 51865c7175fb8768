"""Advise on the setting that would halve the discrepancy between the IBM and the converged PDE.

The discrepancy is modelled as the root sum of squares of its main cause and a fixed remainder. That
gives the factor by which the cause must shrink, and the cause's order of convergence turns the
factor into a setting.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cellpop._config.schema import SQUARE
from cellpop._formatting import percent
from cellpop._model.features import Feature
from cellpop._model.model import Model
from cellpop._refinement.convergence import Convergence
from cellpop._study.exclusion_warnings import cells_that_fit

_SATURATED = 0.5  # profiles this far apart hardly overlap
_LEAST_FACTOR = 0.1  # below this, the rest is too near half the discrepancy to estimate


def advice(row: Mapping[str, Any], model: Model, realisations: int, grids: Convergence) -> str:
    """Return advice on the change to the study that would about halve the discrepancy.

    `row` holds one population's discrepancy as `l1`, its split into causes, the mean field's
    distance from the PDE as `mean_field_l1`, and the PDE's `cells` on each site.

    `realisations` is the IBM's present number, and `grids` the converged PDE's error estimates.
    """
    cause, discrepancy = row["main_cause"], row["l1"]
    if cause == "noise_or_bias":
        more = more_realisations(realisations)
        return f"About {more:,} realisations would tell which of the two it is."
    if cause == "start_bias":
        return (
            "A finer spacing or more cells per site would bring the cells' start nearer the "
            "formula. With pde: {start: cells} the PDE would share their start instead."
        )
    if cause == "stochastic_bias":
        return more_cells(model, row["cells"])
    size = row[cause]
    if cause == "sampling_noise":
        # The discrepancy is then mostly chance, so the mean field gives the rest.
        rest = row["mean_field_l1"]
        discrepancy = math.hypot(size, rest)
    else:
        rest = math.sqrt(max(0.0, discrepancy**2 - size**2))
        rest = min(discrepancy, float(np.fmax(rest, row["sampling_noise"])))
    factor = math.sqrt(max(0.0, (discrepancy**2 / 4 - rest**2) / (discrepancy**2 - rest**2 or 1)))
    saturated = discrepancy > _SATURATED and cause != "sampling_noise"
    aim = 0.5 if saturated or factor < _LEAST_FACTOR else factor
    setting = _setting(cause, model, realisations, aim, grids)
    if saturated:
        return (
            f"{setting} is the thing to try, "
            "but a discrepancy this large need not shrink in proportion."
        )
    if cause == "lattice_bias" and model.grid.lattice != SQUARE:
        return (
            f"{setting} is the thing to try, but a mesh's error also depends on where its cells' "
            "centres fall, and on the rounding of the start to whole cells."
        )
    if row["sampling_noise"] > discrepancy:
        noise = percent(row["sampling_noise"])
        return (
            f"{setting} would halve that part, but sampling noise of {noise} would hide the gain."
        )
    if factor < _LEAST_FACTOR:
        return f"{setting} would halve that part, but other causes leave about {percent(rest)}."
    better = ", or better" if cause == "lattice_bias" else ""
    return f"{setting} would about halve the discrepancy{better}."


def _rounded(number: float) -> float:
    return float(f"{number:.2g}")


def more_realisations(realisations: int) -> int:
    """Return four times as many realisations, which halves an interval, but at least 8."""
    return max(8, 4 * realisations)


def more_cells(model: Model, cells: np.ndarray) -> str:
    """Return advice on how many more cells per site would halve the stochastic bias.

    `cells` is the present number on each site. With N cells on a site the bias falls as 1 / N, but
    behind a pulled front only as 1 / ln² N (Brunet and Derrida, 1997). Under exclusion, or with
    daughters beside their mothers, the sentences give the reason instead.
    """
    if model.grid.size == 1:
        return "Halving that part takes at least twice as many cells."
    reasons = []
    if any(cells_that_fit(model)):
        reasons.append("With few places on a site, neighbours are correlated, unlike in the PDE.")
    if Feature.NEIGHBOUR_DAUGHTERS in model.features:
        reasons.append(
            "Daughters stay near their mothers, which matters where cells seldom jump per division."
        )
    if reasons:
        return " ".join(reasons)
    section, pulled = model.grid.cross_section, max(4.0, max(cells.max(), 1) ** (math.sqrt(2) - 1))
    return (
        f"Halving that part takes at least twice the cells per site (cross_section {2 * section:g})"
        f", and about {_rounded(pulled):g} times where a front is pulled by its foremost cells."
    )


def _setting(cause: str, model: Model, realisations: int, factor: float, grids: Convergence) -> str:
    """Return, in words, the setting that should multiply the error from `cause` by `factor`.

    `cause` is sampling noise or step error; any other gets a finer spacing. The words are the
    subject of a sentence, such as "A time.step of 0.01".
    """
    times, grid = max(2, round(1 / factor)), model.grid
    if cause == "sampling_noise":
        return f"About {_rounded(realisations / factor**2):,.0f} realisations"
    if cause == "step_error":
        return f"A time.step of {model.step / times:.3g}"
    # A lattice that is too coarse for its error to fall in proportion shows in the PDE's grids.
    if grids.excesses[0] > 1:
        times = max(times, grids.refine_for(0.6 * grids.excesses[0]) // grids.refines[0])
    # The new spacing must be a finite decimal, so that the domain stays a whole number of them.
    times = next(n for n in itertools.count(times) if 10**n % n == 0)
    section = grid.cross_section * times**grid.dimensions
    same = f"cross_section {section:g} to keep the cells per site"
    if not grid.radial_dimension:
        outward = grid.spacing * (1 - 1 / times) / 2
        same += f", end sites {outward:.12g} further out to keep the domain"
    step = f"1/{times**2} of any stated step"
    return f"A spacing of {grid.spacing / times:.12g} (with {same}, and {step})"
