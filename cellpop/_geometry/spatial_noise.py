"""Seeded noise in a start: one number on each site, uniform between −1 and 1."""

import hashlib

import numpy as np

from cellpop._expressions.formula import Formula, Node
from cellpop._geometry.grid import Grid

_PREFIX = "noise_"


def seeded(formula: Formula, seed: int, owner: str) -> Formula:
    """Each call of noise becomes a variable whose name holds its seed, and so names the runs."""

    def named(node: Node) -> Node | None:
        if not isinstance(node, tuple) or node[0] not in ("noise", "own_noise"):
            return None
        stream = (seed, node[1], owner if node[0] == "own_noise" else None)
        return _PREFIX + hashlib.sha256(ascii(stream).encode()).hexdigest()[:32]

    return formula.rewrite(named)


def uniform(stream: np.random.BitGenerator, count: int) -> np.ndarray:
    """Between 0 and 1. NumPy promises that a raw stream never changes, unlike its distributions."""
    return ((stream.random_raw(count) >> np.uint64(12)) + 0.5) * 2.0**-52


def noise_in(formula: Formula, grid: Grid) -> dict[str, np.ndarray]:
    found = {}
    for name in formula.names - set(grid.axes):
        stream = np.random.PCG64(int(name.removeprefix(_PREFIX), 16))
        found[name] = 2 * uniform(stream, grid.size).reshape(grid.shape) - 1
    return found
