"""The density at which a front is measured: half of its own height.

That is half of the population's peak, unless the peak has stayed behind, as in a niche or at a
source, while a lower front moves on. A lower front is a drop with a plateau or a gentle
slope behind it, which the tail of an ordinary front has not.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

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
    """Rows of densities, which it takes as their upper envelopes from ahead."""

    def __init__(self, rows: np.ndarray) -> None:
        self.envelope = np.maximum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]

    def reach(self, levels: np.ndarray) -> np.ndarray:
        """The sites up to the foremost with each of a row's levels, by bisection."""
        sites = self.envelope.shape[1]
        count = np.zeros(levels.shape, int)
        for bit in reversed(range(sites.bit_length())):
            more = np.minimum(count + 2**bit, sites)
            count = np.where(self.at(more - 1) >= levels, more, count)
        return count

    def at(self, sites: np.ndarray) -> np.ndarray:
        return np.take_along_axis(self.envelope, np.maximum(sites, 0), 1)

    def drop(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Its place, its width, and half its height. That is infinite if a wall cuts it short."""
        place, foot = self.reach(levels), self.reach(levels / 4)
        width = np.maximum(foot - place, _LEAST_WIDTH)
        half = self.at(place - _BEHIND * width) / 2
        return place, width, np.where(foot < self.envelope.shape[1], half, np.inf)


def front_levels(
    rows: np.ndarray, peak: np.ndarray, core: np.ndarray, floor: np.ndarray
) -> np.ndarray:
    """`rows` is (run, time, site), and the rest are (run, time).

    `core` counts the sites up to the foremost at half of the peak. No front is sought under the
    `floor`, and only one with a plateau just above it.
    """
    rows = uniform_filter1d(rows, _AVERAGED, mode="nearest")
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
    """A lower front counts once it has gone some widths and left the core behind. It is then
    followed, back and forth in time, wherever it is more than a width ahead of the core."""
    times = np.flatnonzero(np.isfinite(lower))
    halves = profiles.drop(np.nan_to_num(lower, posinf=0)[:, None])[2]
    shares = np.where(
        profiles.drop(halves)[2] <= _PLATEAU * halves, _BEHIND_A_PLATEAU, _BEHIND_A_SLOPE
    )
    places, widths, _ = profiles.drop(np.tile(lower[times], (len(lower), 1)))
    advancing = []
    for i, time in enumerate(times):
        gone = places[time, i] - places[:time, i]
        if (earlier := np.flatnonzero(gone >= _BEHIND * widths[time, i])).size:
            kept_up = (core[time] - core[earlier[-1]]) / gone[earlier[-1]]
            advancing += [i] * bool(kept_up < shares[time, 0])
    if not advancing:
        return usual
    every = np.arange(len(lower))
    nearest = np.array(advancing)[np.abs(every[:, None] - times[advancing]).argmin(axis=1)]
    levels = halves[times[nearest]]
    ahead = profiles.reach(levels)[:, 0] - core > widths[times[nearest], nearest]
    return np.where(ahead, np.minimum(levels[:, 0], usual), usual)
