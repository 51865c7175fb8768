"""How far populations are segregated, and the kink in the pressure where two meet."""

import numpy as np

from cellpop._measure.transects import Rows, Transects

_BEHIND = 2  # sites over which the slope behind the interface is taken
_BLURRED, _AHEAD = 3, 5  # sites skipped ahead of it, and those over which the slope is taken


def measure_interfaces(
    density: np.ndarray, pressure: np.ndarray, distance: np.ndarray, transects: Transects
) -> dict[str, np.ndarray]:
    """Return the segregation, overtaken share, pressure slopes and kink of each population.

    `density` has shape (realisation, time, population, *space), and `pressure` the same without the
    populations. The fronts' `distance` and each result are (realisation, population, time).

    The keys are columns of interfaces.csv. `overtaken` is the share of the other cells that lie
    behind the front. `kink` is `slope_ahead` less `slope_behind`; all three are NaN unless the
    transects are rows or shells and under half are overtaken.
    """
    density, pressure = transects.framed(density), transects.framed(pressure)
    space = tuple(range(3, density.ndim))
    density = density * transects.grid.sizes() if transects.grid.radial_dimension else density
    front = distance.swapaxes(1, 2)
    others = density.sum(axis=2, keepdims=True) - density
    own_mass, other_mass = density.sum(axis=space), others.sum(axis=space)
    overlap = np.minimum(density, others).sum(axis=space) / np.minimum(own_mass, other_mass)
    passed = (others * (transects.site_distance < np.expand_dims(front, space))).sum(axis=space)
    # On a ring, "behind" means nothing once a front has gone more than half way round.
    overtaken = np.where(
        (front <= transects.distance[-1]) & ~transects.opposed, passed / other_mass, np.nan
    )
    behind, ahead = np.full((2, *front.shape), np.nan)
    if isinstance(transects, Rows):

        def profile(array: np.ndarray) -> np.ndarray:
            rows = transects.sample(array.reshape(-1, *density.shape[3:])).mean(axis=1)
            return rows.reshape(*front.shape[:2], -1, len(transects.distance))

        spacing = transects.distance[1] - transects.distance[0]
        slopes = _slopes(profile(pressure), profile(density - others)) / spacing
        behind, ahead = np.where(overtaken < 0.5, slopes, np.nan)
    values = {"segregation": 1 - overlap, "overtaken": overtaken, "kink": ahead - behind}
    values |= {"slope_behind": behind, "slope_ahead": ahead}
    return {name: array.swapaxes(1, 2) for name, array in values.items()}


def _slopes(pressure: np.ndarray, lead: np.ndarray) -> np.ndarray:
    """Return the change in pressure per site behind the interface, and that ahead of it.

    The interface is the last site where `lead`, a population's excess over the others, is positive.
    Both are NaN if a wall is too near, or the others do not lie ahead.
    """
    count = lead.shape[-1]
    last = count - 1 - (lead > 0)[..., ::-1].argmax(axis=-1)
    sites = last[..., None] + np.array([-_BEHIND, 0, _BLURRED, _BLURRED + _AHEAD])
    inside = (sites[..., 0] >= 0) & (sites[..., -1] < count)
    sites = sites.clip(0, count - 1)
    faces_others = (np.take_along_axis(lead, sites, -1)[..., 2:] < 0).all(axis=-1)
    steps = np.diff(np.take_along_axis(pressure, sites, -1))
    return np.where(
        inside & faces_others, [steps[..., 0] / _BEHIND, steps[..., 2] / _AHEAD], np.nan
    )
