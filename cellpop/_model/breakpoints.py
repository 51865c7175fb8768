"""The breakpoints of a run: the times on which every solver must land.

They are the saved times, the events, and the times at which a formula jumps or turns. A part of a
formula that reads the time alone is monotonic between two of them, so no dose can hide inside a
step.
"""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cellpop import _limits
from cellpop._errors import CellpopError
from cellpop._expressions.calculus import derivative
from cellpop._expressions.formula import JUMPS, Formula, Node
from cellpop._expressions.interval import interval_bounds

TIME = "t"
# Relative to a time: nearer than the first, two are one; by the second, a jump has happened.
_SAME, _PAST = 5e-12, 1e-11
_ROUNDING, _BRIEFEST = 5e-14, 9e-11
_FIRST_PIECES, _HALVINGS = 257, 70


class TimeInterval(NamedTuple):
    """The part of a run between two consecutive breakpoints."""

    start: float
    end: float
    stretch: float  # the time between the formulas' jumps or turns before and after it
    earliest: float  # formulas read the time clamped to this range, and so stay on
    latest: float  # this interval's side of each jump


def just_after(time: float) -> float:
    """Return a time that is later by a relative 1e-11, at which a jump at `time` has happened."""
    return time * (1 + _PAST) or 1e-300


def timed_parts(law: Formula) -> Iterator[Node]:
    """Yield the largest subexpressions of a formula that read the time and nothing else."""
    if law.names == {TIME}:
        yield law.tree
    elif TIME in law.names and isinstance(law.tree, tuple):
        for operand in law.tree[1:]:
            yield from timed_parts(Formula(operand))


def formula_breakpoints(laws: Iterable[Formula], end: float) -> list[float]:
    """Return the times before `end` at which a subexpression of t alone jumps or turns.

    They are sorted and positive. Raises `CellpopError` if there are too many.
    """
    parts = {part for law in laws for part in timed_parts(law)}
    jumps: set[Node] = {n for part in parts for n in Formula(part).parts() if n[0] in JUMPS}
    jumps |= {("sign", derivative(part, {TIME: 1.0})) for part in parts}
    return _merged([float(f"{time:.13g}") for node in jumps for time in _changes(node, end)], end)


def lost_span(law: Formula, end: float) -> float | None:
    """Return a time at which a formula jumps twice, too briefly to land between; or None."""
    jumps = {
        node for part in timed_parts(law) for node in Formula(part).parts() if node[0] in JUMPS
    }
    times = sorted(time for node in jumps for time in _changes(node, end))
    return next((a for a, b in pairwise(times) if _ROUNDING < (b - a) / b < _BRIEFEST), None)


def intervals(fixed: Iterable[float], switched: list[float]) -> list[TimeInterval]:
    """Return the intervals into which the breakpoints cut a run.

    The `fixed` times are saved times and events, of which the latest is the end. `switched` are the
    sorted times at which formulas jump or turn. The fixed are exact, so a switched time within
    rounding of one gives way to it.
    """
    stops, times = np.unique(list(fixed)), np.array(switched)
    after = np.searchsorted(stops, times)
    apart = np.minimum(stops[after] - times, times - stops[after - 1]) > _SAME * times
    stops, ends = np.union1d(stops, times[apart]), [0.0, *switched, float(stops[-1])]
    stretches = np.searchsorted(ends, (stops[1:] + stops[:-1]) / 2).tolist()
    return [
        TimeInterval(
            start, end, ends[i] - ends[i - 1], just_after(ends[i - 1]), ends[i] * (1 - _PAST)
        )
        for (start, end), i in zip(pairwise(stops.tolist()), stretches, strict=True)
    ]


def _merged(times: list[float], end: float) -> list[float]:
    """Return the times strictly between 0 and `end`, sorted, with near duplicates dropped."""
    kept = [0.0]
    for time in sorted(times):
        if time > kept[-1] * (1 + _SAME) and 1e-15 * end < time < end * (1 - _SAME):
            kept.append(time)
    return kept[1:]


@lru_cache(maxsize=256)
def _changes(node: Node, end: float) -> tuple[float, ...]:
    """Return the times before `end` at which a piecewise constant formula changes, unsorted.

    Intervals are bisected until interval arithmetic shows that they hold no change, or they are as
    short as rounding allows. Raises `CellpopError` if there are too many changes.
    """
    formula = Formula(node)
    if TIME not in formula.names:
        return ()
    edges = np.linspace(0, end, _FIRST_PIECES + 1)
    low, high = edges[:-1], edges[1:]

    def differ() -> np.ndarray:
        return np.abs(formula({TIME: high}) - formula({TIME: low})) > 0

    with np.errstate(all="ignore"):
        for _ in range(_HALVINGS):
            least, most = interval_bounds(node, {TIME: (low, high)})
            doubtful = (least < most) | differ()
            if doubtful.sum() > 3 * _limits.STOPS:  # the bounds are too wide to settle anything
                doubtful = differ()
            low, high = low[doubtful], high[doubtful]
            if differ().sum() > _limits.STOPS:
                raise CellpopError(f"it jumps or turns over {_limits.STOPS:,} times in a run")
            if not (high - low > 1e-15 * high).any():
                break
            middle = (low + high) / 2
            low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        return tuple(high[differ()].tolist())
