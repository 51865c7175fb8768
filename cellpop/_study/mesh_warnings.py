"""Warnings about a start or a law that a hexagonal or Voronoi lattice does not represent well."""

import math
from collections.abc import Iterator
from functools import lru_cache, reduce

import numpy as np

from cellpop._analysis.beyond_end_sites import held_where_invalid
from cellpop._errors import Key
from cellpop._expressions.calculus import times
from cellpop._expressions.formula import Formula, Node
from cellpop._formatting import percent
from cellpop._geometry.grid import Grid
from cellpop._geometry.mesh import mesh_of
from cellpop._model.model import Model

_START, _LAW = 0.02, 0.05  # the relative errors that need no warning
_NODES = 100_000  # the least for the midpoint rule that gives a formula's true integral


def rounding_on_mesh(model: Model) -> Iterator[tuple[Key, str]]:
    """Yield a warning for each start that whole cells on the mesh distort, as seen on the sites."""
    mesh = mesh_of(model.grid, 1)
    for population, cells in zip(model.populations, model.initial_cells(), strict=True):
        whole, exact = (
            mesh.to_sites(mesh.share_out(cells, rounded=way), amounts=True) for way in (True, False)
        )
        if (error := np.abs(whole - exact).sum()) > _START * cells.sum():
            cause = f"whole cells on the mesh put it {percent(error / cells.sum())} off"
            effect = "alike in every realisation, which will count as the lattice's error"
            remedy = "set ibm: {start: random}"
            if isinstance(population.initial, Formula):
                remedy += ", or raise domain.cross_section"
            yield ("populations", population.name, "initial"), f"{cause}, {effect}; {remedy}"


def laws_on_mesh(model: Model) -> Iterator[tuple[Key, str]]:
    """Yield a warning for each law, or field's start, that the mesh cells' centres sample badly."""
    held, axes = held_where_invalid(model), set(model.grid.axes)
    starts = [(("fields", field.name, "initial"), field.initial) for field in model.fields]
    for key, law in (*held.laws(), *held.event_laws(), *starts):
        errors = [_sampling_error(part, model.grid) for part in _of_place(law.tree, axes)]
        if (worst := max(errors, default=0)) > _LAW:
            cause = "read at the centres of the mesh cells, its integral is off"
            size = f"by {percent(worst)} of its variation in space"
            yield key, f"{cause} {size}; smooth its edges over a few sites"


def _of_place(node: Node, axes: set[str]) -> Iterator[Formula]:
    """Yield the largest parts of a tree that read the place alone, with such factors multiplied."""
    if (formula := Formula(node)).names.isdisjoint(axes):
        return
    if formula.names <= axes:
        yield formula
        return
    assert isinstance(node, tuple)
    others = list(node[1:])
    if node[0] in ("*", "and"):
        factors = _factors(node)
        if of_place := [k for k in factors if Formula(k).names <= axes]:
            yield Formula(reduce(times, of_place))
        others = [k for k in factors if not Formula(k).names <= axes]
    for other in others:
        yield from _of_place(other, axes)


def _factors(node: Node) -> list[Node]:
    if isinstance(node, tuple) and node[0] in ("*", "and"):
        return [factor for side in node[1:] for factor in _factors(side)]
    return [node]


@lru_cache(maxsize=256)
def _sampling_error(part: Formula, grid: Grid) -> float:
    """Return the error of a formula's mean on the mesh, over its mean distance from its median.

    For a niche, that distance is its own contribution. The error is 1 if the formula varies on the
    sites and not on the mesh, as `x == 0` does, and 0 if it is constant or not finite.
    """
    mesh, half = mesh_of(grid, 1), grid.spacing / 2
    if not (read := {k: x for k, x in grid.coordinates().items() if k in part.names}):
        return 0.0
    refine = math.ceil((_NODES / math.prod(map(len, read.values()))) ** (1 / len(read)))
    offsets = np.linspace(-half, half, 4 * refine + 1)[1::2]
    nodes = np.ix_(*(np.add.outer(x, offsets).ravel() for x in read.values()))
    fine, on_mesh = part(dict(zip(read, nodes, strict=True))), part(mesh.variables()).ravel()
    with np.errstate(all="ignore"):
        if np.ptp(on_mesh) == 0 < np.ptp(part(grid.variables())):
            return 1.0
        base = np.median(fine)
        change = np.average(on_mesh - base, weights=mesh.sizes) - np.mean(fine - base)
        return float(np.nan_to_num(abs(change) / np.abs(fine - base).mean(), posinf=1))
