"""The control volumes that a solver works on, and the maps between them and the reported sites."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellpop._analysis.rate_checks import out_of_range
from cellpop._expressions.formula import Formula
from cellpop._geometry.grid import Grid
from cellpop._geometry.mesh import Mesh, mesh_of, wall_coupling
from cellpop._geometry.spatial_noise import noise_in
from cellpop._model.start import initial_values
from cellpop._simd.neighbour_tables import Links, link
from cellpop._simd.padded_grid import Layout


@dataclass
class SolverGrid:
    """A solver's boxes: `refine` to a site along each axis, or an irregular lattice's mesh cells.

    `layout` is their padded layout in memory, and `area` the square of their spacing.
    """

    grid: Grid
    refine: int = 1

    def __post_init__(self) -> None:
        grid, refine = self.grid, self.refine
        self.mesh: Mesh | None = None if grid.regular else mesh_of(grid, refine)
        self.shape = self.mesh.shape if self.mesh else tuple(n * refine for n in grid.shape)
        self.layout = Layout(self.shape, grid.periodic, grid.mask(refine) if grid.inside else True)
        self.area = (grid.spacing / refine) ** 2
        # Whether the boxes are the sites or subdivisions of them, so that no remapping is needed.
        self.nested = not (self.mesh and self.mesh.faces)

    @cached_property
    def sizes(self) -> np.ndarray:
        """Each box's volume relative to a square box or the central shell; just 1 if regular."""
        return self.mesh.sizes.reshape(self.shape) if self.mesh else np.ones(1)

    @cached_property
    def variables(self) -> dict[str, np.ndarray]:
        """The coordinates of the boxes' centres by axis name, for evaluating formulas."""
        if self.mesh and not self.nested:
            return self.mesh.variables()
        return self.grid.variables(self.refine)

    @cached_property
    def links(self) -> Links:
        """The adjacency tables, with the geometric factor χ² T / V of each jump."""
        if mesh := self.mesh:
            return link(self.layout, mesh.pairs, mesh.couplings / mesh.sizes[mesh.pairs])
        pairs = self.grid.neighbours(self.refine)
        return link(self.layout, pairs, np.ones(pairs.shape))

    @cached_property
    def open_faces(self) -> np.ndarray:
        """Which square boxes have a neighbour in each direction: 2a is down axis a, 2a + 1 up."""
        ways = np.ndindex(len(self.shape), 2)
        return np.array([self.grid.is_open(axis, side, self.refine) for axis, side in ways])

    def wall(self, axis: int, side: int) -> np.ndarray:
        """Return each box's rate of exchange with a fixed value on a wall, for D = χ² = 1."""
        return wall_coupling(self.grid, axis, side, self.refine)

    def place(self, box: int) -> str:
        """Return the position of the box with this flat index as text, for a message."""
        return self.mesh.place(box) if self.mesh else self.grid.place(box, self.refine)

    def sample(self, start: Formula, held: bool = False) -> np.ndarray:
        """Return a field's initial formula evaluated at the boxes' centres.

        Only its noise is remapped from the sites, as remapping the values would give their gradient
        the jitter of a mesh. A mesh cell beyond an end site reads it level with that site if it is
        invalid at the cell's centre, or if `held`.
        """
        if not self.mesh or self.nested:
            return initial_values(start, self.grid, self.refine)
        on_sites, sites = noise_in(start, self.grid).items(), self.grid.coordinates()
        noise = {name: self.mesh.from_sites(values, amounts=False) for name, values in on_sites}
        within = {axis: x.clip(*sites[axis][[0, -1]]) for axis, x in self.variables.items()}
        values = start(self.variables | noise)
        return np.where(held | out_of_range(values), start(within | noise), values)

    def distribute(self, cells: np.ndarray, rounded: bool) -> np.ndarray:
        """Return cell counts remapped from the sites to the mesh cells, with the total kept.

        They stay whole if `rounded`. Without a hexagonal or Voronoi mesh they are unchanged.
        """
        if not self.mesh or self.nested:
            return cells
        return self.mesh.share_out(cells, rounded=rounded)

    def on_sites(self, state: np.ndarray, counted: int) -> np.ndarray:
        """Return a padded state remapped or averaged onto the sites, with shape (row, *space).

        The first `counted` rows hold numbers of cells, and the others densities or concentrations.
        """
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
