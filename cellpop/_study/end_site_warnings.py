"""Warnings about formulas that change between the end sites and the ends of the domain.

A refined PDE reads no formula beyond the end sites, where one such as sqrt(x) may have no value.
However fine its grid, it then misses what a formula does in those last half sites.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from cellpop._errors import Key
from cellpop._expressions.formula import Formula
from cellpop._formatting import percent
from cellpop._geometry.grid import Grid
from cellpop._model.model import Model

_POINTS, _NOTICEABLE = 2**16, 0.02


def end_site_warnings(model: Model) -> Iterator[tuple[Key, str]]:
    """Yield a warning for each formula of the PDE that is noticeably off if held at the ends."""
    for key, formula in _formulas(model):
        shares = [_share_missed(part, model.grid) for part in _of_place(formula, model.grid)]
        if (share := max(shares, default=0)) > _NOTICEABLE:
            cause = "the PDE holds it constant over the half site at each end of the domain"
            effect = f"on any grid, which misreads it by {percent(share)}"
            yield key, f"{cause}, {effect}; use a finer domain.spacing"


def _formulas(model: Model) -> Iterator[tuple[Key, Formula]]:
    """Yield the formulas that a refined PDE reads on its boxes, with their keys."""
    yield from ((key, law) for key, law in model.laws() if key[2] != "boundary")
    for number, event in enumerate(model.events):
        for entry, laws in (("survival", event.survival), ("set", event.set)):
            yield from ((("events", number, entry, name), law) for name, law in laws)
    for cells in model.populations if model.pde.start == "exact" else ():
        if isinstance(cells.initial, Formula):
            yield ("populations", cells.name, "initial"), cells.initial
    for field in (one for one in model.fields if not one.is_derived):
        yield ("fields", field.name, "initial"), field.initial


def _of_place(formula: Formula, grid: Grid) -> Iterator[Formula]:
    """Yield the largest operations in a formula that read the coordinates and nothing else."""
    if isinstance(formula.tree, tuple) and not formula.names.isdisjoint(grid.axes):
        if formula.names <= set(grid.axes):
            yield formula
        else:
            for operand in formula.tree[1:]:
                yield from _of_place(Formula(operand), grid)


@lru_cache(maxsize=256)
def _share_missed(formula: Formula, grid: Grid) -> float:
    """Return the relative L1 distance between a formula and itself held beyond the end sites.

    It is found at seeded random points, of which those where the formula has no value are left out.
    """
    rng = np.random.default_rng(0)
    index = np.unravel_index(rng.choice(np.flatnonzero(grid.mask()), _POINTS), grid.shape)
    free, held = {}, {}
    for (axis, centres), i in zip(grid.coordinates().items(), index, strict=True):
        free[axis] = centres[i] + grid.spacing * rng.uniform(-0.5, 0.5, _POINTS)
        held[axis] = free[axis].clip(centres[0], centres[-1])
    weight = free[grid.axes[0]] ** max(grid.radial_dimension - 1, 0)
    values = np.array([formula(free), formula(held)]) * weight
    values = values[:, np.isfinite(values).all(axis=0)]
    return float(np.abs(values[0] - values[1]).sum() / (np.abs(values).max(axis=0).sum() or 1))
