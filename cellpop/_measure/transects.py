"""The transects along which a front is sought: lattice rows, or rays about a centre."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import label, map_coordinates

from cellpop._analysis.initial_region import (
    Region,
    colony_of,
    dense_sites,
    in_frame,
    leaders,
    runs_of,
)
from cellpop._expressions.formula import Formula
from cellpop._model.model import Model
from cellpop._model.terms import exchange_cells
from cellpop._study.sweep import number

_RAYS_IN_A_PLANE, _RAYS_IN_AN_OCTANT = 720, 250
_SPECK = 0.1  # of the largest bare patch: a smaller one is noise in the start, and no gap


@dataclass(frozen=True)
class _Gap(Region):
    """The largest bare patch, which the front is followed into."""

    with_others: np.ndarray  # its sites, and those of every other patch that counts as a gap


class Transects:
    """The lines through the domain along which a front's position is measured.

    They work in a frame in which each periodic axis is cut open at `cuts`. `framed` puts an array
    into that frame.
    """

    distance: np.ndarray  # along each transect, rising in the direction of travel
    site_distance: np.ndarray  # the same for each site
    last: np.ndarray  # the index at which each transect ends
    description: str
    sign = 1  # turns a distance into the coordinate or radius that is reported
    power = 1  # the exponent of the power mean over the transects' crossings
    axis: int | None = None  # along which a planar front travels
    gap: np.ndarray | None = None  # the sites of the gap that the front closes
    level: float | None = None  # the density at which the front is measured, if the study sets one

    def __init__(self, model: Model, region: Region) -> None:
        self.grid, self.cuts, self.averages = model.grid, region.cuts, model.averages
        self.opposed = np.zeros(len(model.names), bool)  # populations that go the other way
        # Where cells pass between populations, the front of them all is of interest too.
        self._with_total = exchange_cells(model.by_name)
        self._names = model.names
        self.resting = [not grows for grows in model.grows]

    @property
    def names(self) -> list[str]:
        """The populations whose fronts are followed, then "total" if that has its own front."""
        has_total = self._with_total and not self.opposed.any()
        return [*self._names, "total"] if has_total else [*self._names]

    @property
    def signs(self) -> np.ndarray:
        """The factor of ±1 from distance to position for each of `names`, as a column."""
        signs = np.where(self.opposed, -self.sign, self.sign)
        return np.resize(signs, len(self.names))[:, None]

    @property
    def gap_dimensions(self) -> int:
        """The dimension of the gap's size: 1 for a width, 2 for an area and 3 for a volume."""
        return self.grid.dimensions if self.axis is None or self.grid.radial_dimension else 1

    def framed(self, values: np.ndarray) -> np.ndarray:
        """Return the array with each periodic axis rolled so that it starts at its cut."""
        return in_frame(values, self.cuts)

    def sample(self, values: np.ndarray) -> np.ndarray:
        """Return (profile, *space) values along the transects, as (profile, transect, distance)."""
        raise NotImplementedError

    def follow(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the densities shifted or mirrored to keep each front in view, and the offsets.

        `density` is framed, with shape (realisation, time, population, *space). Each profile's
        offset is to be added to the distances measured on it. By default nothing moves.
        """
        return density, np.zeros(density.shape[:3])

    def _place(self, axis: int, site: float | np.ndarray) -> np.ndarray:
        """Return the coordinate along `axis` of a site index in the frame."""
        return self.grid.origin[axis] + (site + np.array(self.cuts[axis])) * self.grid.spacing

    def _rows(self, values: np.ndarray) -> np.ndarray:
        """Return (profile, *space) values as lattice rows along `axis`: (profile, row, site)."""
        assert self.axis is not None
        rows = np.moveaxis(values, 1 + self.axis, -1)
        return rows.reshape(len(values), -1, rows.shape[-1])

    def _along_axis(self, values: np.ndarray) -> np.ndarray:
        return values.reshape([-1 if a == self.axis else 1 for a in range(len(self.cuts))])


class OneSite(Transects):
    """A stand-in for the transects of a well-mixed study, which has no front."""

    distance, last, site_distance = np.arange(2.0), np.array([1]), np.array([-np.inf])
    description, axis = "none, as the study has no domain", 0

    def sample(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values[:, None], 2, axis=-1)


class Rows(Transects):
    """The lattice's rows in one direction, up to the wall or to the middle of a gap."""

    axis: int

    def __init__(
        self, model: Model, region: Region, axis: int, sign: int, gap: np.ndarray | None
    ) -> None:
        super().__init__(model, region)
        self.axis, self.sign, name = axis, sign, model.grid.axes[axis]
        places = model.grid.coordinates()[name] + region.cuts[axis] * model.grid.spacing
        self.site_distance = self._along_axis(sign * places)
        self.distance = sign * places[::sign]
        if gap is not None:
            self.gap, middle = gap, region.centre[axis]
            reach = middle if sign > 0 else len(places) - 1 - middle
            self.distance = self.distance[: max(2, math.floor(reach) + 1)]
        elif model.grid.periodic[axis] and axis in region.bounded:
            self.gap = np.ones(model.grid.shape, bool)
        self.last = np.array([len(self.distance) - 1])
        self.description = f"along {'-' if sign < 0 else ''}{name}"

    def sample(self, values: np.ndarray) -> np.ndarray:
        return self._rows(values)[..., :: self.sign][..., : len(self.distance)]

    def follow(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the densities in each population's moving frame, and that frame's offsets.

        On a periodic axis the frame goes round with the population, and ends in the gap ahead of
        it. A population that comes from the far wall is mirrored. The offsets have shape
        (realisation, time, population), and are to be added to the distances measured.
        """
        if self.opposed.any():
            density = density.copy()
            density[:, :, self.opposed] = np.flip(density[:, :, self.opposed], 3 + self.axis)
            mirror = self.opposed * -(self.distance[0] + self.distance[-1])
            return density, np.broadcast_to(mirror, density.shape[:3])
        moved = np.zeros(density.shape[:3], int)
        if not self.grid.periodic[self.axis] or len(self.distance) < self.grid.shape[self.axis]:
            return density, moved
        density = density.copy()
        for run, population in np.ndindex(len(density), density.shape[2]):
            profiles, ahead = density[run, :, population], 0
            for time, row in enumerate(self.sample(profiles).mean(axis=1)):
                moved[run, time, population] = ahead = ahead + _to_gap(np.roll(row, -ahead))
                profiles[time] = np.roll(profiles[time], -self.sign * ahead, self.axis)
        return density, moved * self.grid.spacing


class Shells(Rows):
    """The one row of a radial domain: outwards, or inwards as cells close a hole."""

    def __init__(self, model: Model, region: Region, sign: int) -> None:
        super().__init__(model, region, 0, sign, None)
        self.gap = np.arange(model.grid.size) == 0 if sign < 0 else None
        self.description = f"radius {'of the gap ' if sign < 0 else ''}about the centre"


def _to_gap(ring: np.ndarray) -> int:
    """Return the number of sites from a periodic profile's start to the middle of a gap.

    A gap is a stretch under half of the peak. It is the one in which the start lies, so the result
    may be negative, or else the next one. With no gap the result is 0.
    """
    empty = ring < ring.max() / 2
    if not empty.any():
        return 0
    firsts, lengths = runs_of(empty)
    if firsts[-1] + lengths[-1] >= len(ring):
        return int(firsts[-1] + lengths[-1] // 2 - len(ring))
    return int(firsts[0] + lengths[0] // 2)


class Sides(Transects):
    """The rows on both sides of a straight gap, inwards. The position is its half-width."""

    axis: int
    sign = -1

    def __init__(self, model: Model, gap: _Gap, axis: int) -> None:
        super().__init__(model, gap)
        self.axis, self.gap = axis, gap.with_others
        count, middle = model.grid.shape[axis], round(2 * gap.centre[axis]) / 2
        radii = np.arange(max(middle, count - 1 - middle), -0.25, -1)
        self._sites = np.clip([middle - radii, middle + radii], 0, count - 1).astype(int)
        self.distance = -radii * model.grid.spacing
        self.last = np.array([len(radii) - 1])
        self.site_distance = self._along_axis(-abs(np.arange(count) - middle) * model.grid.spacing)
        where = f"{model.grid.axes[axis]} = {self._place(axis, middle):.6g}"
        self.description = f"half-width of the gap about {where}"

    def sample(self, values: np.ndarray) -> np.ndarray:
        return self._rows(values)[..., self._sites].reshape(len(values), -1, len(self.distance))


class Rays(Transects):
    """Evenly spread directions from a region's centre, or towards it if the region is a gap."""

    def __init__(self, model: Model, region: Region) -> None:
        super().__init__(model, region)
        closes = isinstance(region, _Gap)
        grid, centre, top = model.grid, region.centre, np.array(model.grid.shape) - 1
        self.power, self.sign = len(top), -1 if closes else 1
        directions = _directions(len(top))
        directions = np.where(centre < 0, np.abs(directions), directions)
        directions = np.where(centre > top, -np.abs(directions), directions)
        room = np.where(directions > 0, top - centre, centre)
        self.last = np.floor(2 * (room / np.abs(directions)).min(axis=1) + 1e-9).astype(int)
        steps = np.arange(max(1, self.last.max()) + 1)[:: self.sign] / 2
        self.distance = self.sign * steps * grid.spacing
        self._beyond = steps > self.last[:, None] / 2
        # Inwards, a ray has the density at its wall until it enters the domain.
        steps = np.minimum(steps, self.last[:, None] / 2)
        self._points = centre[:, None, None] + directions.T[:, :, None] * steps
        if isinstance(region, _Gap):
            self.gap, self.last = (
                region.with_others,
                np.full_like(self.last, len(self.distance) - 1),
            )
        offsets = np.meshgrid(
            *(np.arange(n) - c for n, c in zip(grid.shape, centre, strict=True)), indexing="ij"
        )
        self.site_distance = self.sign * grid.spacing * np.sqrt(sum(o**2 for o in offsets))
        where = ", ".join(f"{self._place(*entry).round(12) + 0:.6g}" for entry in enumerate(centre))
        self.description = f"radius {'of the gap ' if closes else ''}about ({where})"

    def sample(self, values: np.ndarray) -> np.ndarray:
        samples = np.stack(
            [map_coordinates(profile, self._points, order=1, mode="nearest") for profile in values]
        )
        if self.gap is None:
            samples[:, self._beyond] = 0
        return samples


def _directions(dimensions: int) -> np.ndarray:
    """Return evenly spread unit vectors, a set that every mirror of the lattice leaves unchanged.

    In 3D they are a Fibonacci lattice on each octant.
    """
    if dimensions == 1:
        return np.array([[-1.0], [1.0]])
    if dimensions == 2:
        angles = math.tau * (np.arange(_RAYS_IN_A_PLANE) + 0.5) / _RAYS_IN_A_PLANE
        return np.column_stack([np.cos(angles), np.sin(angles)])
    middles = np.arange(_RAYS_IN_AN_OCTANT) + 0.5
    height, turn = middles / len(middles), math.pi / 2 * (middles * (math.sqrt(5) - 1) / 2 % 1)
    ring = np.sqrt(1 - height**2)
    octant = np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
    return np.concatenate([octant * signs for signs in itertools.product((1, -1), repeat=3)])


def _gap_in(model: Model) -> "_Gap | None":
    """Return the largest bare patch in the initial state, as the gap that the cells close.

    Return None if there is none, or if a population that drives the front starts as a slab or a
    colony, and so does not reach across the domain along every axis.
    """
    dense = [dense_sites(model, [population]) for population in leaders(model)]
    if any(Region.of(sites, model.grid).bounded for sites in dense):
        return None
    bare = Region.of(~dense_sites(model, leaders(model)), model.grid)
    patches, count = label(bare.sites)
    if not count:
        return None
    sizes = np.bincount(patches[bare.sites])
    return _Gap(patches == sizes.argmax(), bare.cuts, (sizes >= _SPECK * sizes.max())[patches])


def choose_transects(model: Model, front: str, level: Formula | None = None) -> Transects:
    """Return the transects for a model, given the study's `front` and `front_level`."""
    transects = _transects_for(model, front)
    transects.level = number(level, ("front_level",), model.parameters) if level else None
    return transects


def _transects_for(model: Model, front: str) -> Transects:
    """Return the kind of transects that `front` asks for.

    `auto` follows a slab of growing cells along its axis, and any other colony radially. Where the
    cells surround a gap, it follows them into that.
    """
    if model.grid.size == 1:
        return OneSite(model, colony_of(model))
    gap = _gap_in(model)
    region = gap or colony_of(model)
    if model.grid.radial_dimension and front == "radius":
        return Shells(model, region, region.heading(0))
    if front not in ("auto", "radius"):
        axis = model.grid.axes.index(front[-1])
        ahead = gap.with_others if gap and axis in gap.bounded else None
        return Rows(model, region, axis, -1 if front[0] == "-" else 1, ahead)
    bounded = region.bounded or [0]
    if front == "radius" or len(bounded) > 1:
        return Rays(model, region)
    if gap:
        return Sides(model, gap, bounded[0])
    heading = region.heading(bounded[0])
    if model.grid.radial_dimension:
        rows: Rows = Shells(model, region, heading)
    else:
        rows = Rows(model, region, bounded[0], heading, None)
    if not model.grid.periodic[rows.axis]:
        # Two populations may face each other from the two walls.
        for population in leaders(model):
            touches = Region.of(dense_sites(model, [population]), model.grid).touches[rows.axis]
            rows.opposed[model.names.index(population.name)] = touches[:: rows.sign] == (
                False,
                True,
            )
    return rows
