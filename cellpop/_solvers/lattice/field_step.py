"""The forward Euler step of the fields that are not steady, for the lattice and the particles."""

import numpy as np

from cellpop._simd.interpreter import is_signed
from cellpop._simd.jit import inline
from cellpop._simd.load_store import load, store
from cellpop._simd.vector import any_of, fma, invert, maximum, where
from cellpop._solvers.common.discretisation import NEGLIGIBLE, Equations
from cellpop._solvers.common.fluxes import diffusion_term
from cellpop._solvers.lattice.workspace import FIELD, LatticeWorkspace


@inline
def add_field_diffusion(e: Equations, w: LatticeWorkspace, blocks: np.ndarray) -> None:
    """Add D ∇²c to each field's reaction in `w.laws`, which then holds its rate of change."""
    for row in range(len(e.mobility), len(w.state) * w.fields_evolve):
        for at in blocks:
            i = (row + 1) * w.state.shape[1] + at
            store(w.laws, i, load(w.laws, i) + diffusion_term(e, row, w.state, at))


@inline
def step_fields(e: Equations, w: LatticeWorkspace, tau: float, blocks: np.ndarray) -> None:
    """Advance the fields in `w.state` on `blocks` by `tau` times their rates in `w.laws`.

    A field that can run out is clamped at 0. Any other value that is negative beyond rounding, or
    not finite, sets the FIELD alarm.
    """
    populations, size = len(e.mobility), w.state.shape[1]
    for row in range(populations, len(w.state) * w.fields_evolve):
        if is_signed(e.program, row):
            continue
        for at in blocks:
            old = load(w.state, row * size + at)
            new = fma(tau, load(w.laws, (row + 1) * size + at), old)
            new = where(load(e.inside, at) > 0.0, new, 0.0)
            # Uptake takes no more than is there; any other negative value is a fault.
            if w.can_run_out[row - populations]:
                new = maximum(0.0, new)
            if any_of(invert((new >= -1e-9 * old) & (new < np.inf))):
                w.alarms[FIELD] = True
            store(w.state, row * size + at, where(new < NEGLIGIBLE, 0.0, new))
