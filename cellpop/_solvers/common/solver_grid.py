"""The boxes or cells that a solver works on, and the way between them and the sites."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellpop._expressions.formula import Formula
from cellpop._geometry.grid import Grid
from cellpop._geometry.mesh import Mesh, mesh_of
from cellpop._geometry.spatial_noise import noise_in
from cellpop._model.model import initial_values
from cellpop._simd.neighbour_tables import Links, link
from cellpop._simd.padded_grid import Layout


@dataclass
class SolverGrid:
    """`refine` to a site and axis, or else the cells of the grid's lattice."""

    grid: Grid
    refine: int = 1

    def __post_init__(self) -> None:
        grid, refine = self.grid, self.refine
        self.mesh: Mesh | None = None if grid.regular else mesh_of(grid, refine)
        self.shape = self.mesh.shape if self.mesh else tuple(n * refine for n in grid.shape)
        self.layout = Layout(self.shape, grid.periodic)
        self.area = (grid.spacing / refine) ** 2
        # Whether they are the sites, or parts of them.
        self.nested = not (self.mesh and self.mesh.faces)

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each one's volume over that of a square box, or of the central one."""
        return self.mesh.sizes.reshape(self.shape) if self.mesh else np.ones(1)

    @cached_property
    def variables(self) -> dict[str, np.ndarray]:
        if self.mesh and not self.nested:
            return self.mesh.variables()
        return self.grid.variables(self.refine)

    @cached_property
    def links(self) -> Links:
        assert self.mesh
        pairs = self.mesh.pairs
        return link(self.layout, pairs, self.mesh.couplings / self.mesh.sizes[pairs])

    def wall(self, axis: int, side: int) -> np.ndarray:
        """Each one's rate of exchange with a value on that wall, for D = χ² = 1."""
        if self.mesh:
            return self.mesh.walls[axis, side].reshape(self.shape) / self.sizes
        beside = np.zeros(self.shape)
        np.moveaxis(beside, axis, 0)[-side] = 2
        return beside

    def place(self, box: int) -> str:
        return self.mesh.place(box) if self.mesh else self.grid.place(box, self.refine)

    def sample(self, start: Formula) -> np.ndarray:
        """A field's start. Means over the sites would give its gradient the lattice's jitter."""
        if not self.mesh or self.nested:
            return initial_values(start, self.grid, self.refine)
        noise = noise_in(start, self.grid).items()
        return start(self.variables | {k: self.mesh.from_sites(v, amounts=False) for k, v in noise})

    def distribute(self, cells: np.ndarray) -> np.ndarray:
        """A population's whole cells, from the sites to the lattice's own. None is lost."""
        if not self.mesh or self.nested:
            return cells
        rest, whole = np.modf(self.mesh.from_sites(cells, amounts=True))
        extra = np.diff(np.floor(np.cumsum(rest) + 0.5 + 1e-7), prepend=0)
        return whole + extra.reshape(self.shape)

    def on_sites(self, state: np.ndarray, counted: int) -> np.ndarray:
        """Of a padded state, whose first `counted` rows hold numbers of cells."""
        rows, sites = self.layout.unpad(state), self.grid.shape
        if self.mesh and not self.nested:
            moved = (self.mesh.to_sites(row, amounts=i < counted) for i, row in enumerate(rows))
            return np.array(list(moved))
        if self.refine == 1:
            return rows
        if self.mesh:
            sizes = self.sizes.reshape(-1, self.refine)
            return (rows.reshape(len(rows), *sizes.shape) * sizes).sum(axis=2) / sizes.sum(axis=1)
        parts = rows.reshape(len(rows), *(n for count in sites for n in (count, self.refine)))
        return parts.mean(axis=tuple(range(2, parts.ndim, 2)))
