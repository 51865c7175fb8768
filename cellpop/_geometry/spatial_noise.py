"""The `noise()` of initial conditions: a seeded number on each site, uniform on (−1, 1)."""

import hashlib

import numpy as np

from cellpop._expressions.formula import Formula, Node
from cellpop._geometry.grid import Grid

_PREFIX = "noise_"


def seeded(formula: Formula, seed: int, owner: str) -> Formula:
    """Return the formula with each call of noise replaced by a variable whose name holds its seed.

    The seed so becomes part of a run's identity. `owner` identifies the formula, and makes its
    calls with no argument independent of those in other formulas.
    """

    def named(node: Node) -> Node | None:
        if not isinstance(node, tuple) or node[0] not in ("noise", "own_noise"):
            return None
        stream = (seed, node[1], owner if node[0] == "own_noise" else None)
        return _PREFIX + hashlib.sha256(ascii(stream).encode()).hexdigest()[:32]

    return formula.rewrite(named)


def uniform(stream: np.random.BitGenerator, count: int) -> np.ndarray:
    """Return `count` uniform numbers in (0, 1), from raw bits of the generator.

    NumPy promises that a raw stream never changes between versions, unlike its distributions.
    """
    return ((stream.random_raw(count) >> np.uint64(12)) + 0.5) * 2.0**-52


def noise_in(formula: Formula, grid: Grid) -> dict[str, np.ndarray]:
    """Return the values on the sites of each noise variable of a `seeded` formula, by name."""
    found = {}
    for name in formula.names - set(grid.axes):
        stream = np.random.PCG64(int(name.removeprefix(_PREFIX), 16))
        found[name] = 2 * uniform(stream, grid.size).reshape(grid.shape) - 1
    return found
