"""Choose the density at which a front is measured, which is half of the front's own height.

That is half of the population's peak, unless the peak has stayed behind, as in a niche or at a
source, while a lower front moves on. A lower front is a drop with a plateau or a gentle slope
behind it, which the tail of an ordinary front has not.
"""

import numpy as np
from scipy.ndimage import binary_propagation, convolve1d

_TRIED = 0.3 * 2 ** (-np.arange(40) / 2)  # levels, as shares of the peak
# A front's width is the distance over which it falls from its level to a quarter of that. Its
# height is read some widths behind it.
_LEAST_WIDTH, _BEHIND = 2, 4
_AVERAGED = 5  # sites, so that one with many cells by chance is no drop
# The share of a lower front's advance that the core may have made. Cells that only spread from a
# step leave a slope too, but their core keeps up with more than the second share.
_BEHIND_A_PLATEAU, _BEHIND_A_SLOPE = 0.5, 0.1
_PLATEAU = 1.1  # the most that it rises from one reading of the height to the next


class _Profiles:
    """Density profiles (row, site), each replaced by its running maximum from the far end."""

    def __init__(self, rows: np.ndarray) -> None:
        self.envelope = np.maximum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]

    def reach(self, levels: np.ndarray) -> np.ndarray:
        """Return how many sites lie up to the foremost that reaches each of (row, n) `levels`."""
        sites = self.envelope.shape[1]
        count = np.zeros(levels.shape, int)
        for bit in reversed(range(sites.bit_length())):
            more = np.minimum(count + 2**bit, sites)
            count = np.where(self.at(more - 1) >= levels, more, count)
        return count

    def at(self, sites: np.ndarray) -> np.ndarray:
        """Return each row's running maximum at (row, n) `sites`; a negative one counts as 0."""
        return np.take_along_axis(self.envelope, np.maximum(sites, 0), 1)

    def drop(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the place, width and half height of the fall in density through each level.

        Place and width are in sites, and the fall ends at a quarter of the level. The height is the
        density four widths behind it, and is infinite if a wall cuts the fall short.
        """
        place, foot = self.reach(levels), self.reach(levels / 4)
        width = np.maximum(foot - place, _LEAST_WIDTH)
        half = self.at(place - _BEHIND * width) / 2
        return place, width, np.where(foot < self.envelope.shape[1], half, np.inf)


def front_levels(
    rows: np.ndarray, peak: np.ndarray, core: np.ndarray, floor: np.ndarray
) -> np.ndarray:
    """Return the density at which to measure each front: half the peak, or of a lower front ahead.

    `rows` are density profiles (run, time, site) in the direction of travel. The other arguments
    and the result have shape (run, time). `core` counts the sites up to the foremost at half of the
    `peak`. No front is sought under the density `floor`, and only one with a plateau just above it.
    """
    rows = convolve1d(rows, np.full(_AVERAGED, 1 / _AVERAGED), mode="nearest")
    profiles = _Profiles(rows.reshape(-1, rows.shape[-1]))
    tried = peak.reshape(-1, 1) * _TRIED
    tried = tried[:, : max(1, (tried >= floor.reshape(-1, 1)).sum(axis=1).max())]
    place, width, half = profiles.drop(tried)
    above = tried / floor.reshape(-1, 1)
    found = (above >= 1) & (half <= tried * np.minimum(above, 2))
    found &= place - _BEHIND * width > core.reshape(-1, 1)
    lower = np.where(found, tried, np.inf).min(axis=1).reshape(peak.shape)
    levels = peak / 2
    for run in np.flatnonzero(np.isfinite(lower).any(axis=1)):
        levels[run] = _followed(_Profiles(rows[run]), lower[run], core[run], levels[run])
    return levels


def _followed(
    profiles: _Profiles, lower: np.ndarray, core: np.ndarray, usual: np.ndarray
) -> np.ndarray:
    """Return one run's front level at each time: that of a lower front, or else the `usual`.

    `lower` is the level of a candidate drop at each time, or infinity. A drop counts once it has
    advanced by some widths and left the core behind. It is then followed, back and forth in time,
    while it is more than a width ahead of the core.

    `core` counts the sites up to the foremost at half of the peak, at each time.
    """
    found = np.isfinite(lower)
    places, widths, halves = profiles.drop(np.where(found, lower, np.finfo(float).tiny)[:, None])
    plateau = profiles.drop(halves)[2][:, 0] <= _PLATEAU * halves[:, 0]
    places, widths = places[:, 0], widths[:, 0]
    # A tail that grows where it lies has not advanced, so the start counts by its foremost cell.
    known, advancing = np.union1d(0, np.flatnonzero(found)), []
    for time in np.flatnonzero(found):
        earlier = known[(known < time) & (places[known] <= places[time] - _BEHIND * widths[time])]
        if earlier.size:
            kept_up = (core[time] - core[earlier[-1]]) / (places[time] - places[earlier[-1]])
            if kept_up < (_BEHIND_A_PLATEAU if plateau[time] else _BEHIND_A_SLOPE):
                advancing.append(time)
    if not advancing:
        return usual
    nearest = np.array(advancing)[np.abs(np.arange(len(lower))[:, None] - advancing).argmin(axis=1)]
    ahead = profiles.reach(halves[nearest])[:, 0] - core > widths[nearest]
    ahead = binary_propagation(np.isin(np.arange(len(lower)), advancing), mask=ahead)
    return np.where(ahead, np.minimum(halves[nearest, 0], usual), usual)
