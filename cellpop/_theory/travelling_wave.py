"""The travelling waves of the paper's Theorems 1 and 2, by shooting from the homeostatic saddle.

With w = −μ ρ p' the flux of cells, the wave equation is w dw = c w dρ − μ G ρ² dp. It is
integrated down in ρ by the trapezoidal rule, whose steps solve in closed form and which needs no
derivative or inverse of the pressure law. The speed c is the one at which the foremost cells move
with the wave: w = c ρ.
"""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np
import xarray as xr
from scipy.optimize import brentq

from cellpop._analysis.initial_region import colony_of, in_frame
from cellpop._analysis.ranges import ModelRanges, first_where
from cellpop._analysis.regularisation import is_singular
from cellpop._errors import CellpopError
from cellpop._model.features import TRAVELLING_WAVE, in_words
from cellpop._model.model import Model, Population
from cellpop._storage.datasets import described

_NODES = 3000
# The largest ratio of growth at the edge to that at half density. Gompertz's law stays below it.
_STEEPEST = 100
PROFILE_NODES = 400


@dataclass(frozen=True)
class TravellingWave:
    """A planar travelling wave of the continuum model, as `travelling_wave` returns it.

    Theorem 1 covers one growing population that invades empty space. Theorem 2 covers a growing
    population, of mobility μ₁, that pushes a layer of resting cells, of mobility μ₂, ahead of it.
    All values are in the study's units.

    - `theorem`: the theorem that applies, 1 or 2.
    - `speed`: the speed that the front of a simulation approaches.
    - `stable`: false for a wave of Theorem 2 with μ₁ > μ₂. Simulations do not approach that wave,
      so `speed` and `profile` are then those of the growing population alone.
    - `profile`: an `xarray.Dataset` with `density(population, z)` and `pressure(z)`. The coordinate
      z moves with the wave and increases in its direction of travel, and the growing cells end at
      z = 0.
    - `note`: a caveat on how well simulations will match the wave, or an empty string.

    The other attributes describe the wave of Theorem 2, even if it is unstable. Under Theorem 1
    they are NaN.

    - `segregated_speed`: the speed c of the wave in which the two populations stay apart. It equals
      `speed` if that wave is stable.
    - `layer_width`: the width of the layer of resting cells.
    - `interface_pressure`: the pressure where the two populations meet, at z = 0.
    - `slope_behind`: the pressure gradient just behind the interface, −c / μ₁.
    - `slope_ahead`: the pressure gradient in the resting layer, −c / μ₂.
    """

    theorem: int
    speed: float
    stable: bool
    profile: xr.Dataset  # density(population, z) and pressure(z); the growing cells end at z = 0
    note: str = ""
    segregated_speed: float = math.nan
    layer_width: float = math.nan
    interface_pressure: float = math.nan
    slope_behind: float = math.nan
    slope_ahead: float = math.nan

    def __repr__(self) -> str:
        stable = "stable" if self.stable else "unstable"
        return f"<TravellingWave: speed {self.speed:.6g}; Theorem {self.theorem}, {stable}>"


def travelling_wave(model: Model) -> TravellingWave:
    """Return the planar travelling wave that a model's start leads to, as a `TravellingWave`.

    `model` comes from `load_study(path).model()`. No simulation is run: the wave's equation is
    solved by shooting, to a relative error of about 10⁻⁶.

    The cells must move by pressure alone. One population must grow, at a rate that falls to zero as
    the pressure rises, and the pressure must be continuous and 0 without cells (Theorem 1). There
    may also be one resting population, which starts ahead of the growing one and does not reach the
    far wall (Theorem 2). For any other model this raises `CellpopError`, with the reason why no
    theorem applies.
    """
    colony = colony_of(model)
    if len(colony.bounded) > 1 and growing_and_resting(model)[1]:
        raise _no_theorem("Theorem 2 is for one planar front")
    axis = next(iter(colony.bounded), 0)
    return planar_wave(model, axis, colony.heading(axis))


def _no_theorem(reason: str) -> CellpopError:
    return CellpopError(f"no theorem applies: {reason}")


def mobility_of(population: Population) -> float:
    """Return the constant mobility μ of a population that `growing_and_resting` has accepted."""
    assert isinstance(population.mobility, float), "growing_and_resting refuses a formula"
    return population.mobility


def planar_wave(model: Model, axis: int, sign: int) -> TravellingWave:
    """Return the wave that travels along `axis`, up it if `sign` is 1 and down it if −1.

    Raise `CellpopError` if no theorem applies.
    """
    growing, resting = growing_and_resting(model)
    shooter = _Shooter(ModelRanges(model), growing)
    colony, layer = _cross_section_counts(model, growing, resting, axis, sign)
    if resting is None or not layer.any():
        speed, behind = shooter.alone()
        return TravellingWave(1, speed, True, _profile(model, growing, behind))
    if model.grid.radial_dimension:
        raise _no_theorem("Theorem 2 is for one planar front")
    if not mobility_of(resting):
        raise _no_theorem(f"{resting.name} cannot move")
    if layer[-1]:
        raise _no_theorem(
            f"{resting.name} reaches the far wall, so it is squeezed and not carried along"
        )
    # The resting cells in a column of unit cross-section.
    grid = model.grid
    mass = layer.sum() / grid.volume * grid.spacing * grid.shape[axis] / grid.size
    speed, behind, ahead = shooter.pushing(mobility_of(resting), mass)
    theorem = {
        "segregated_speed": speed,
        "layer_width": float(ahead[0, -1]),
        "interface_pressure": float(ahead[2, 0]),
        "slope_behind": -speed / mobility_of(growing),
        "slope_ahead": -speed / mobility_of(resting),
    }
    if mobility_of(growing) > mobility_of(resting):
        note = "unstable, as the growing cells are the more mobile; the speed is theirs alone"
        speed, behind = shooter.alone()
        return TravellingWave(2, speed, False, _profile(model, growing, behind), note, **theorem)
    among = layer[: np.flatnonzero(colony).max(initial=-1) + 1].sum() / layer.sum()
    if among > 0.5:
        raise _no_theorem(f"most of {resting.name} does not start ahead of {growing.name}")
    note = ""
    if among > 0.01:
        note = "some resting cells start among the growing ones; the theorem has them all ahead"
    elif mobility_of(growing) == mobility_of(resting):
        note = "equal mobilities: the interface is neutral, so noise or a lattice erodes it"
    elif _leaks(
        mobility_of(growing) / mobility_of(resting),
        shooter.growth(ahead[1, :1])[0] * grid.spacing / speed,
    ):
        note = "on this lattice growing cells may leak through the layer; a finer one holds them"
    return TravellingWave(2, speed, True, _profile(model, growing, behind, ahead), note, **theorem)


def _leaks(ratio: float, growth: float) -> bool:
    """Return whether growing cells that stray into the resting layer on a lattice can outrun it.

    `ratio` is μ₁ / μ₂, and `growth` is G χ / c at the interface.
    """
    return growth > ratio - 1 - math.log(ratio)


def _cross_section_counts(
    model: Model, growing: Population, resting: Population | None, axis: int, sign: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the initial counts of growing and of resting cells in each cross-section along `axis`.

    Both are ordered in the direction of travel. A colony that touches no wall has two fronts, and
    the resting cells behind its centre are left to the other one.
    """
    region, count = colony_of(model), model.grid.shape[axis]
    cells = in_frame(model.initial_cells(), region.cuts)
    sums = np.moveaxis(cells, 1 + axis, 1).reshape(len(cells), count, -1).sum(axis=2)
    colony = sums[model.names.index(growing.name)]
    layer = sums[model.names.index(resting.name)] if resting else 0 * colony
    if not any(region.touches[axis]):
        layer = layer * np.clip(0.5 + sign * (np.arange(count) - region.centre[axis]), 0, 1)
    return colony[::sign], layer[::sign]


def growing_and_resting(model: Model) -> tuple[Population, Population | None]:
    """Return the growing population, and the resting one or None.

    Raise `CellpopError` if the model has other populations, or features that the theorems do not
    cover. A resting population's number of cells cannot change.
    """
    if beyond := model.features - TRAVELLING_WAVE:
        raise _no_theorem(f"they do not cover {in_words(beyond)}")
    growing = list(compress(model.populations, model.grows))
    resting = [population for population in model.populations if population not in growing]
    if len(growing) != 1 or len(resting) > 1:
        counts = f"{len(growing)} growing and {len(resting)} resting"
        raise _no_theorem(
            f"they need one growing population and at most one resting; here are {counts}"
        )
    return growing[0], next(iter(resting), None)


class _Shooter:
    """Solves the wave equation of one growing population by shooting in the density.

    `top` is the homeostatic density, and `bottom` the density at which the pressure becomes
    positive. The constructor raises `CellpopError` if the theorems' hypotheses fail.
    """

    def __init__(self, ranges: ModelRanges, growing: Population) -> None:
        self.ranges, self.growing = ranges, growing
        top = ranges.homeostatic_density(growing)
        if not mobility_of(growing):
            raise _no_theorem(f"{growing.name} cannot move")
        if top is None:
            raise _no_theorem("growth does not fall from positive to zero at any pressure")
        onset = first_where(lambda density: ranges.pressure(density) > 0, top)
        if ranges.pressure(np.zeros(1))[0] != 0 or onset is None or onset > top * (1 - 1e-9):
            raise _no_theorem("the pressure must be 0 without cells, and positive at homeostasis")
        self.top, self.bottom = top, onset
        # A table of arc length in (ρ, p, G), to put nodes wherever any of them changes fast.
        ends = np.geomspace(1e-10, 0.5, 4000)
        fractions = np.unique(np.concatenate([ends, 1 - ends, np.linspace(0, 1, 4001)]))
        self.density = self.bottom + (top - self.bottom) * fractions
        pressure, growth = ranges.pressure(self.density), self.growth(self.density)
        if not (np.diff(growth) <= 1e-12 * growth.max()).all():
            raise _no_theorem("growth must fall as the pressure rises")
        singular = is_singular(ranges, growing.growth)
        if singular and growth[0] > _STEEPEST * np.interp(top / 2, self.density, growth):
            raise _no_theorem("the growth rate has no bound as the density tends to 0")
        if not pressure[-1] > 0 or np.diff(pressure).max() > 0.1 * pressure[-1]:
            raise _no_theorem("the pressure law must be continuous up to homeostasis")
        self.arc = fractions + pressure / pressure[-1] + (growth[0] - growth) / growth[0]
        self.speed_scale = math.sqrt(mobility_of(growing) * pressure[-1] * growth[0])

    def growth(self, density: np.ndarray) -> np.ndarray:
        """Return the growth rate G at each density, with negative values set to 0."""
        return np.maximum(self.ranges.rate(self.growing.growth, density)[0], 0)

    def _nodes(self, high: float, low: float) -> np.ndarray:
        """Return densities from `high` to `low`, at Chebyshev points of arc length in (ρ, p, G)."""
        start, end = np.interp([high, low], self.density, self.arc)
        along = (1 - np.cos(np.linspace(0, math.pi, _NODES))) / 2
        return np.interp(start + (end - start) * along, self.arc, self.density)

    def _sources(self, density: np.ndarray) -> tuple[list[float], list[float]]:
        """Return, for each step between the densities, Δρ / 2 and −2 μ ∫ G ρ² dp."""
        middle = (density[1:] + density[:-1]) / 2
        drop = -np.diff(self.ranges.pressure(density))
        source = 2 * mobility_of(self.growing) * self.growth(middle) * middle**2 * drop
        return (np.diff(density) / 2).tolist(), np.maximum(source, 0).tolist()

    @staticmethod
    def _fluxes(speed: float, halves: list[float], sources: list[float]) -> list[float]:
        """Return the flux w at each node, by the trapezoidal rule from w = 0 at homeostasis.

        `halves` and `sources` are the two results of `_sources`, and `speed` is the trial wave
        speed c.
        """
        flux, fluxes = 0.0, [0.0]
        for half, source in zip(halves, sources, strict=True):
            shift = speed * half
            flux = shift + math.sqrt((flux + shift) ** 2 + source)
            fluxes.append(flux)
        return fluxes

    def alone(self) -> tuple[float, np.ndarray]:
        """Return the speed of the wave of Theorem 1, and its profile as rows z, ρ and p."""
        # The shot stops short of zero density, where steps would be large beside the density.
        density = self._nodes(self.top, max(self.bottom, 2e-5 * self.top))
        steps = self._sources(density)

        def excess(speed: float) -> float:
            return self._fluxes(speed, *steps)[-1] - speed * density[-1]

        speed = brentq(excess, 0, 2 * self.speed_scale, xtol=1e-9 * self.speed_scale)
        return speed, self._behind(speed, density)

    def pushing(self, mobility: float, mass: float) -> tuple[float, np.ndarray, np.ndarray]:
        """Return Theorem 2's wave speed, and its profiles behind and ahead of the interface.

        Each profile has rows z, ρ and p. `mobility` (μ₂) and `mass` (per unit cross-section) are
        the resting layer's. There p' = −c / μ₂, so its mass is (μ₂ / c) ∫ ρ dp up to the interface.
        """

        def speed_for(interface: float) -> float:
            density = self._nodes(interface, self.bottom)
            return -mobility / mass * float(np.trapezoid(density, self.ranges.pressure(density)))

        def excess(interface: float) -> float:
            speed = speed_for(interface)
            return (
                self._fluxes(speed, *self._sources(self._nodes(self.top, interface)))[-1]
                - speed * interface
            )

        interface = brentq(excess, self.bottom, self.top, xtol=1e-12 * self.top)
        speed, density = speed_for(interface), self._nodes(interface, self.bottom)
        pressure = self.ranges.pressure(density)
        ahead = np.stack([(pressure[0] - pressure) * mobility / speed, density, pressure])
        return speed, self._behind(speed, self._nodes(self.top, interface)), ahead

    def _behind(self, speed: float, density: np.ndarray) -> np.ndarray:
        """Return rows z, ρ and p of the growing cells' profile, from dz = −μ dp / velocity.

        `density` falls from homeostasis to the front, which is at z = 0. The first five nodes are
        dropped, as z diverges at homeostasis.
        """
        velocity = np.array(self._fluxes(speed, *self._sources(density))) / density
        # Shooting loses the velocity in the last traces of density, where it tends to c.
        velocity = np.where(density < 1e-3 * self.top, speed, velocity)
        pressure = self.ranges.pressure(density)
        widths = (
            -mobility_of(self.growing)
            * np.diff(pressure)
            * 2
            / (velocity[1:] + velocity[:-1] + 1e-300)
        )
        z = np.append(-np.cumsum(widths[::-1])[::-1], 0)
        return np.stack([z, density, pressure])[:, 5:]


def _profile(
    model: Model, growing: Population, behind: np.ndarray, ahead: np.ndarray | None = None
) -> xr.Dataset:
    """Return the wave's profile as a Dataset, from rows z, ρ and p behind and ahead of z = 0.

    Both sides of a discontinuity are nodes, a billionth of the wave's width apart.
    """
    parts = [behind] if ahead is None else [behind, ahead]
    count = (PROFILE_NODES - 2) // len(parts)
    parts = [part[:, np.linspace(0, part.shape[1] - 1, count).astype(int)] for part in parts]
    start, end = behind[0, 0], parts[-1][0, -1]
    z, total, pressure = np.hstack([*parts, [[end, 2 * end - start], [0, 0], [0, 0]]])
    z[count:] += 1e-9 * (end - start)
    z[-2] += 1e-9 * (end - start)
    for i in np.flatnonzero(np.diff(z) <= 0):
        z[i + 1] = np.nextafter(z[i], np.inf)
    is_behind = np.arange(len(z)) < count
    density = [total * (is_behind == (population is growing)) for population in model.populations]
    profile = xr.Dataset(
        {"density": (("population", "z"), density), "pressure": ("z", pressure)},
        coords={
            "population": model.names,
            "z": ("z", z, {"long_name": "distance ahead of the last growing cell"}),
        },
    )
    return described(profile, model.units)
