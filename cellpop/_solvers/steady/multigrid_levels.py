"""The multigrid hierarchy: each level merges boxes in pairs along every axis, down to one line.

The mesh cells of a plane mesh are numbered as such boxes are, so the same levels serve to
precondition its own equations.
"""

from typing import NamedTuple

import numpy as np

from cellpop._simd.padded_grid import Layout, aligned_zeros
from cellpop._solvers.common.solver_grid import SolverGrid

# Rows of `Grids.work`.
RESIDUAL, FIRST, GUESS, SINK, INVERSE, UPTAKE, SEARCH, PRODUCT, CHANGE = range(9)
BLOCKS, GHOSTS, LINES = range(3)  # columns of `Grids.starts`


class Grids(NamedTuple):
    """All multigrid levels, end to end in flat arrays. The finest is laid out as the state is."""

    # (level + 1, 3): where each level begins in `blocks`, `ghosts` and `lines`
    starts: np.ndarray
    blocks: np.ndarray
    ghosts: np.ndarray  # rows of (ghost, the box that it copies)
    lines: np.ndarray  # a row for each line of boxes: (first box, its coarse parent, length)
    strides: np.ndarray  # (level, axis)
    conductance: np.ndarray  # (axis, box): of the face above it, for D / χ² = 1
    inside: np.ndarray
    sizes: np.ndarray  # the relative volumes of the finest level's boxes
    targets: np.ndarray  # (slot, box): on a plane mesh, each cell's neighbours; else empty
    couplings: np.ndarray  # (slot, box): the conductance to each of those neighbours
    # The finest level's boxes, one compartment after another, and where each compartment begins
    # and the last ends. Both are empty if the domain is connected.
    members: np.ndarray
    bounds: np.ndarray
    work: np.ndarray  # (row, box): the vectors of the V-cycle and of conjugate gradients


def _paired(values: np.ndarray, axes: range | list[int]) -> np.ndarray:
    """Return the sums of adjacent pairs of entries along each of `axes`.

    On an axis of odd length, the last entry stands alone.
    """
    for axis in axes:
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], 2), axis)
    return values


def _coarser(faces: list[np.ndarray]) -> list[np.ndarray]:
    """Return the next level's face conductances for each axis.

    A coarse face is as wide as the fine ones in it, and its boxes' centres are twice as far apart.
    """
    found = []
    for axis, fine in enumerate(faces):
        count = fine.shape[axis]
        kept = fine.take(np.arange(1, count + 1, 2).clip(max=count - 1), axis)
        others = [other for other in range(fine.ndim) if other != axis]
        found.append(_paired(kept, others) / 2 * (count > 2))
    return found


def _compartments(boxes: SolverGrid) -> tuple[np.ndarray, np.ndarray]:
    """Return `Grids.members` and `Grids.bounds`."""
    if boxes.grid.compartments().max() == 1:
        return np.empty(0, np.int64), np.empty(0, np.int64)
    numbers = boxes.grid.compartments(boxes.refine).ravel()
    members = boxes.layout.index.ravel()[numbers.argsort(kind="stable")]
    return members.astype(np.int64), np.bincount(numbers).cumsum()


def build(boxes: SolverGrid, walls: np.ndarray) -> tuple[Grids, np.ndarray]:
    """Return the multigrid levels for a solver's grid, and `walls` restricted to all of them.

    `walls` is (field, *space): each box's conductance to the field's Dirichlet values. The second
    result is (field, box), with the padded levels end to end as in `Grids`.
    """
    layout, mesh = boxes.layout, boxes.mesh
    faces = [np.ones(layout.shape) for _ in layout.shape]
    for axis, wraps in enumerate(layout.periodic):
        np.moveaxis(faces[axis], axis, 0)[-1] = wraps
    faces = list(boxes.open_faces[1::2] * 1.0) if boxes.grid.inside else faces
    sizes = layout.pad(np.broadcast_to(boxes.sizes, (1, *layout.shape)))[0]
    targets, couplings = np.empty((0, 0), np.int32), np.empty((0, 0))
    if mesh and (len(mesh.shape) > 1 or any(layout.periodic)):
        targets, couplings = boxes.links.targets, boxes.links.rates * sizes
    elif mesh:
        faces[0][:-1] = mesh.couplings
    lists: list[tuple[np.ndarray, ...]] = []
    arrays, strides, offset = [], [], 0
    while True:
        last = max(layout.shape[:-1], default=1) == 1
        inside = _paired(layout.unpad(layout.inside[None])[0], range(len(layout.shape))) > 0
        coarse = layout if last else Layout(inside.shape, layout.periodic, inside)
        parents = coarse.index[np.ix_(*(np.arange(n) // 2 for n in layout.shape))] + layout.size
        ghosts = layout.ghosts(1)
        ghosts = ghosts[np.array(layout.periodic)[ghosts[:, 2] // 2]]
        conductance = layout.pad(np.array(faces))
        for ghost, box, inward, _ in ghosts[ghosts[:, 2] % 2 == 1]:
            conductance[inward // 2, ghost] = conductance[inward // 2, box]
        firsts = (index[..., 0].ravel() + offset for index in (layout.index, parents))
        lines = np.column_stack(np.broadcast_arrays(*firsts, layout.shape[-1]))
        lists.append((layout.blocks + offset, ghosts[:, :2] + offset, lines))
        arrays.append(np.vstack([layout.inside, conductance, layout.pad(walls)]))
        strides.append(layout.strides)
        offset += layout.size
        if last:
            break
        layout, faces, walls = coarse, _coarser(faces), _paired(walls, range(1, walls.ndim)) / 2
    flat = aligned_zeros(len(arrays[0]), offset)
    flat[:] = np.hstack(arrays)
    blocks, ghosts, lines = map(np.concatenate, zip(*lists, strict=True))
    members, bounds = _compartments(boxes)
    grids = Grids(
        starts=np.cumsum([(0, 0, 0), *(tuple(map(len, level)) for level in lists)], axis=0),
        blocks=blocks,
        ghosts=np.ascontiguousarray(ghosts),
        lines=lines,
        strides=np.array(strides),
        conductance=flat[1 : 1 + len(faces)],
        inside=flat[0],
        sizes=sizes,
        targets=targets,
        couplings=couplings,
        members=members,
        bounds=bounds,
        work=aligned_zeros(CHANGE + 1, offset),
    )
    return grids, flat[1 + len(faces) :]
