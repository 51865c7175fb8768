"""The start as its formula states it, against which the start on the sites is checked.

That start is rounded to whole cells, and read at the sites' centres, which moves an edge such as
x < 1 by up to half a site.
"""

from dataclasses import replace
from functools import lru_cache, partial, reduce

import numpy as np

from cellpop._config.schema import RANDOM
from cellpop._expressions.calculus import plus, times
from cellpop._expressions.formula import JUMPS, Formula, Node
from cellpop._geometry.grid import Grid
from cellpop._model.model import Model
from cellpop._model.start import initial_values

# A rank-1 lattice in a box, in widths from its centre, with 32 different offsets along each axis.
_OFFSETS = (np.outer(np.arange(32), (1, 13, 7)) % 32 + 0.5) / 32 - 0.5
_EDGES = JUMPS - {"==", "!=", "and", "or"}


def with_stated_start(model: Model) -> Model:
    """Return the model with an unrounded start, and a box that an edge cuts filled in part."""
    populations = tuple(
        replace(cells, initial=_averaged(cells.initial, model.grid, model.pde.refine))
        if isinstance(cells.initial, Formula)
        else cells
        for cells in model.populations
    )
    pde, ibm = replace(model.pde, start="exact"), replace(model.ibm, start=RANDOM)
    return replace(model, populations=populations, pde=pde, ibm=ibm)


@lru_cache(maxsize=64)
def _averaged(start: Formula, grid: Grid, refine: int) -> Formula:
    """Return the mean of `start` over points in each box, at which only its edges are read.

    It is `start` itself if that has no edge, or no value on the far side of one.
    """
    if not start.jumps_with(set(grid.axes)):
        return start
    offsets = (_OFFSETS * grid.spacing / refine).tolist()
    samples = [start.rewrite(partial(_shifted, grid, offset)).tree for offset in offsets]
    power = float(max(0, grid.radial_dimension - 1))
    weights: list[Node] = [
        ("**", ("+", grid.axes[0], offset[0]), power) if power else 1.0 for offset in offsets
    ]
    total = reduce(plus, map(times, weights, samples))
    mean = Formula(("max", 0.0, ("/", total, reduce(plus, weights))))
    return mean if np.isfinite(initial_values(mean, grid, refine)).all() else start


def _shifted(grid: Grid, offset: list[float], node: Node) -> Node | None:
    """Return an edge's tree as it is read at `offset` from a box's centre; None for any other."""
    if not (isinstance(node, tuple) and node[0] in _EDGES):
        return None
    moved = {axis: ("+", axis, by) for axis, by in zip(grid.axes, offset, strict=False)}
    return Formula(node).rewrite(lambda one: moved.get(one) if isinstance(one, str) else None).tree
