"""Warnings about a start or a law that a hexagonal or Voronoi lattice does not represent well."""

from collections.abc import Iterator

import numpy as np

from cellpop._analysis.beyond_end_sites import held_where_invalid
from cellpop._errors import Key
from cellpop._expressions.formula import Formula
from cellpop._formatting import percent
from cellpop._geometry.mesh import mesh_of
from cellpop._model.model import Model

_START, _LAW = 0.02, 0.05  # the relative errors that need no warning
# Laws are tried at these shares of the run, in a uniform state at this share of each row's start.
_MOMENTS, _LEVEL = (0.13, 0.47, 0.91), 0.37


def rounding_on_mesh(model: Model) -> Iterator[tuple[Key, str]]:
    """Yield a warning for each start that whole cells on the mesh distort, as seen on the sites."""
    mesh = mesh_of(model.grid, 1)
    for name, cells in zip(model.names, model.initial_cells(), strict=True):
        whole, exact = (
            mesh.to_sites(mesh.share_out(cells, rounded=way), amounts=True) for way in (True, False)
        )
        if (error := np.abs(whole - exact).sum()) > _START * cells.sum():
            cause = f"whole cells on the mesh put it {percent(error / cells.sum())} off"
            effect = "alike in every realisation, which will count as the lattice's error"
            remedy = "raise domain.cross_section, or set ibm: {start: random}"
            yield ("populations", name, "initial"), f"{cause}, {effect}; {remedy}"


def laws_on_mesh(model: Model) -> Iterator[tuple[Key, str]]:
    """Yield a warning for each law that the mesh cells' centres sample unlike the square sites.

    The difference of its two means is judged against its mean distance from its median on the
    sites, which for a niche is the niche's own contribution.
    """
    grid, mesh = model.grid, mesh_of(model.grid, 1)
    peaks = model.initial_state().max(axis=tuple(range(1, 1 + len(grid.shape))), keepdims=True)
    state = _LEVEL * np.where(peaks > 0, peaks, 1)

    def error(law: Formula, time: float) -> float:
        on_sites, on_mesh = (
            np.broadcast_to(law(model.variables(state, time, where.variables())), where.shape)
            for where in (grid, mesh)
        )
        with np.errstate(all="ignore"):
            base = np.median(on_sites)
            change = np.average(on_mesh.ravel() - base, weights=mesh.sizes) - np.mean(
                on_sites - base
            )
            return float(np.nan_to_num(abs(change) / np.abs(on_sites - base).mean(), posinf=1))

    held = held_where_invalid(model)
    for key, law in (*held.laws(), *held.event_laws()):
        if law.names.isdisjoint(grid.axes):
            continue
        if (worst := max(error(law, share * model.times[-1]) for share in _MOMENTS)) > _LAW:
            cause = "it is too narrow or too sharp for the centres of the mesh cells"
            effect = (
                f"its integral is off that on square sites by {percent(worst)} of its variation"
            )
            yield key, f"{cause}, so {effect}; widen it, or take a finer domain.spacing"
