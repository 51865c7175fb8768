"""How far populations are segregated, and the kink in the pressure where two meet."""

import numpy as np

from cellpop._measure.lines import Lines, Rows

_SMEARED = 3  # sites on each side over which a lattice blurs the interface
_SPAN = 5  # sites over which the slope ahead is taken


def measure_interfaces(
    density: np.ndarray, pressure: np.ndarray, distance: np.ndarray, lines: Lines
) -> dict[str, np.ndarray]:
    """From density (realisation, time, population, *space) and the fronts, as (realisation, population, time)."""
    space = tuple(range(3, density.ndim))
    front = distance.swapaxes(1, 2)
    others = density.sum(axis=2, keepdims=True) - density
    own_mass, other_mass = density.sum(axis=space), others.sum(axis=space)
    behind = lines.site_distance < np.expand_dims(front, space)
    values = {
        "segregation": 1
        - np.minimum(density, others).sum(axis=space) / np.minimum(own_mass, other_mass),
        "overtaken": np.where(
            np.isnan(front), np.nan, (others * behind).sum(axis=space) / other_mass
        ),
    }
    slopes = np.full((2, *front.shape), np.nan)
    if isinstance(lines, Rows):

        def profile(array: np.ndarray) -> np.ndarray:
            rows = lines.sample(array.reshape(-1, *density.shape[3:])).mean(axis=1)
            return rows.reshape(*front.shape[:2], -1, len(lines.distance))

        slopes = _slopes(profile(pressure), profile(others - density) > 0, front, lines.distance)
        slopes[:, ~(values["overtaken"] < 0.5)] = np.nan
    values |= {"slope_behind": slopes[0], "slope_ahead": slopes[1], "kink": slopes[1] - slopes[0]}
    return {name: array.swapaxes(1, 2) for name, array in values.items()}


def _slopes(
    pressure: np.ndarray, outnumbered: np.ndarray, front: np.ndarray, distance: np.ndarray
) -> np.ndarray:
    """The steepest slope just behind each front, and the slope in the other population ahead."""
    spacing = distance[1] - distance[0]
    sites = np.searchsorted(distance, front)[..., None] + np.arange(
        -_SMEARED - 1, _SMEARED + _SPAN + 1
    )
    inside = (sites[..., 0] >= 0) & (sites[..., -1] < len(distance))
    sites = sites.clip(0, len(distance) - 1)
    near = np.take_along_axis(pressure, sites, -1)
    faces_others = np.take_along_axis(outnumbered, sites, -1)[..., -_SPAN - 1 :].all(axis=-1)
    behind = np.diff(near[..., : _SMEARED + 2]).min(axis=-1) / spacing
    ahead = (near[..., -1] - near[..., -_SPAN - 1]) / (_SPAN * spacing)
    return np.where(inside & faces_others, [behind, ahead], np.nan)
