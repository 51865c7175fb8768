"""An approximate solution of (sink − D ∇²) x = residual, by one multigrid V-cycle.

The cycle is symmetric, so it can precondition conjugate gradients. Its last level is a line of
boxes and is solved by elimination, which in one dimension is all that there is to do.
"""

import numpy as np

from cellpop._simd.jit import helper, inline
from cellpop._simd.load_store import gather, load, store
from cellpop._simd.vector import Lanes, fma, splat, where
from cellpop._solvers.steady.multigrid_levels import (
    BLOCKS,
    FIRST,
    GHOSTS,
    GUESS,
    INVERSE,
    LINES,
    RESIDUAL,
    SINK,
    UPTAKE,
    Grids,
)

_RELAXATION = 0.8  # of Jacobi's smoother


@inline
def on_level(g: Grids, level: int) -> slice:
    """Return the slice of `g.blocks` that belongs to a level."""
    return slice(g.starts[level, BLOCKS], g.starts[level + 1, BLOCKS])


@inline
def wrap(g: Grids, level: int, x: np.ndarray) -> None:
    """Fill the ghosts of `x` on a level's periodic axes."""
    for k in range(g.starts[level, GHOSTS], g.starts[level + 1, GHOSTS]):
        x[g.ghosts[k, 0]] = x[g.ghosts[k, 1]]


@inline
def outflow(g: Grids, level: int, x: np.ndarray, at: int) -> Lanes:
    """Return −χ² ∇²x on one block of a level, with no flux through walls.

    Summing differences keeps the digits that a large D would cancel.
    """
    here, total = load(x, at), splat(0.0)
    for axis in range(len(g.conductance)):
        stride, face = g.strides[level, axis], axis * len(g.inside) + at
        total = fma(load(g.conductance, face), here - load(x, at + stride), total)
        total = fma(load(g.conductance, face - stride), here - load(x, at - stride), total)
    return total


@inline
def exact_outflow(g: Grids, x: np.ndarray, at: int) -> Lanes:
    """Return −χ² ∇²x, times the box's size, on a block of the finest level.

    On a mesh this uses the true faces, whereas `outflow` uses the preconditioner's square stencil.
    """
    if not len(g.targets):
        return outflow(g, 0, x, at)
    total = splat(0.0)
    for place in range(at, g.targets.size, g.targets.shape[1]):
        drop = load(x, at) - gather(x, 0, load(g.targets, place))
        total = fma(load(g.couplings, place), drop, total)
    return total


@inline
def apply_matrix(g: Grids, diffusion: float, spread: Lanes, x: np.ndarray, at: int) -> Lanes:
    """Return the product (sink − D ∇²) x on a block, given `spread` = −χ² ∇²x there.

    `diffusion` is D / χ². The sink is the diagonal term that `prepare` stored: linearised uptake
    plus loss to fixed wall values.
    """
    sink = load(g.work, SINK * len(g.inside) + at)
    return fma(diffusion, spread, sink * load(x, at)) * load(g.inside, at)


@inline
def _restrict(g: Grids, level: int, fine: np.ndarray, coarse: np.ndarray) -> None:
    """Restrict `fine` on a level to `coarse` on the next, by summing each coarse box's children."""
    for at in g.blocks[on_level(g, level + 1)]:
        store(coarse, at, 0.0)
    for k in range(g.starts[level, LINES], g.starts[level + 1, LINES]):
        pairs, sums = fine[g.lines[k, 0] :], coarse[g.lines[k, 1] :]
        for j in range((g.lines[k, 2] + 1) // 2):  # past an odd end lies a 0
            sums[j] += pairs[2 * j] + pairs[2 * j + 1]


@inline
def _prolong(g: Grids, level: int, coarse: np.ndarray, fine: np.ndarray) -> None:
    """Add the piecewise constant prolongation of `coarse` to `fine` on this level."""
    for k in range(g.starts[level, LINES], g.starts[level + 1, LINES]):
        pairs, values = fine[g.lines[k, 0] :], coarse[g.lines[k, 1] :]
        for j in range((g.lines[k, 2] + 1) // 2):
            pairs[2 * j] += values[j]
            pairs[2 * j + 1] += values[j]


@inline
def _coarsest_line(g: Grids) -> tuple[int, int]:
    """Return the offsets of the first and the last box of the coarsest level, which is a line."""
    return g.lines[-1, 0], g.lines[-1, 0] + g.lines[-1, 2] - 1


@helper
def prepare(g: Grids, diffusion: float, walls: np.ndarray) -> None:
    """Set up the V-cycle for the linearised uptake in the finest level's row UPTAKE.

    This fills each level's sink and Jacobi diagonal, and factorises the coarsest level. `walls`
    holds the conductance to Dirichlet values, and `diffusion` is D / χ².
    """
    uptake, sink, inverse = g.work[UPTAKE], g.work[SINK], g.work[INVERSE]
    for level in range(len(g.strides)):
        if level:
            _restrict(g, level - 1, uptake, uptake)
        for at in g.blocks[on_level(g, level)]:
            own, faces = fma(diffusion, load(walls, at), load(uptake, at)), splat(0.0)
            for axis in range(len(g.conductance)):
                face = axis * len(g.inside) + at
                faces += load(g.conductance, face)
                faces += load(g.conductance, face - g.strides[level, axis])
            store(sink, at, own)
            diagonal = fma(diffusion / _RELAXATION, faces, own)
            store(inverse, at, where(load(g.inside, at) > 0.0, 1.0 / diagonal, 0.0))
    # The line is cut open if it is a ring. Each pivot is a sum, so a small sink is not lost.
    (first, last), carried = _coarsest_line(g), 0.0
    for i in range(first, last + 1):
        above = diffusion * g.conductance[-1, i] if i < last else 0.0
        drained = sink[i] + carried
        inverse[i] = 1 / (drained + above) if g.inside[i] else 0.0
        carried = drained * above * inverse[i]


@helper
def v_cycle(g: Grids, diffusion: float) -> None:
    """Apply one V-cycle, with damped Jacobi smoothing, from the row RESIDUAL to the row GUESS.

    Both are rows of `g.work`, and the row FIRST is overwritten as scratch. `prepare` must have been
    called with the same `diffusion`, which is D / χ².
    """
    residual, x, out, inverse = g.work[RESIDUAL], g.work[FIRST], g.work[GUESS], g.work[INVERSE]
    levels = len(g.strides) - 1
    for level in range(levels):
        for at in g.blocks[on_level(g, level)]:
            store(x, at, load(inverse, at) * load(residual, at))
        wrap(g, level, x)
        for at in g.blocks[on_level(g, level)]:
            store(
                out,
                at,
                load(residual, at) - apply_matrix(g, diffusion, outflow(g, level, x, at), x, at),
            )
        _restrict(g, level, out, residual)
    (first, last), above, value = _coarsest_line(g), g.conductance[-1], 0.0
    for i in range(first, last + 1):
        out[i] = value = residual[i] * inverse[i] + (diffusion * above[i - 1] * inverse[i]) * value
    for i in range(last - 1, first - 1, -1):
        out[i] = value = out[i] + (diffusion * above[i] * inverse[i]) * value
    for level in range(levels - 1, -1, -1):
        _prolong(g, level, out, x)
        wrap(g, level, x)
        for at in g.blocks[on_level(g, level)]:
            rest = load(residual, at) - apply_matrix(g, diffusion, outflow(g, level, x, at), x, at)
            store(out, at, fma(load(inverse, at), rest, load(x, at)) * load(g.inside, at))
