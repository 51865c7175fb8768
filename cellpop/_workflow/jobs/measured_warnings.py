"""The warnings that a study's measurements give, each at the sweep point where it is worst."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from cellpop._storage.result_chunks import read_chunks
from cellpop._study.study import at_point
from cellpop._workflow.planning.plan import Plan


def measured_warnings(plan: Plan) -> Iterator[str]:
    """Yield the warnings about the PDE, and then those about the measures."""
    place = plan.study.document.place
    for _, text in _at_worst_point(plan, "pde_warning", "pde_excess", "pde_fault"):
        yield f"{place(('pde',))}: {text}"
    if plan.study.measures:
        yield from _of_missing_values(plan)
        keys = ("measure_warning", "measure_error", "checked_measure", "measure_check")
        for (name, _), text in _at_worst_point(plan, *keys):
            yield f"{place(('measures', name) if name else ('measures',))}: {text}"


def _at_worst_point(
    plan: Plan, warning: str, size: str, *labels: str
) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield the values of `labels`, and for each the `warning` with the largest `size`.

    Those are names of the chunks' values. Points mostly share their faults, so one stands for all.
    """
    found = defaultdict(list)
    for point, chunk in read_chunks(plan.archives, {warning, size, *labels}):
        text, error, *group = (chunk.values[key].item() for key in (warning, size, *labels))
        found[tuple(group)].append((error, text + at_point(plan.points[point])))
    for subject, points in found.items():
        _, text = max(points, key=lambda pair: pair[0])
        yield subject, text + f", the worst of {len(points):,} such points" * (len(points) > 1)


def _of_missing_values(plan: Plan) -> Iterator[str]:
    """Yield a warning for each measure that some realisations lack, where the most do.

    Where all lack it the tables show that, so it is only warned of at the last time.
    """
    worst: dict[str, tuple[tuple[bool, float], str]] = {}
    for point, chunk in read_chunks(plan.archives, {"value_count"}):
        (method,), (counts,) = chunk.labels["method"], chunk.values["value_count"]
        total, is_lacking = plan.count(point, method), counts < plan.count(point, method)
        is_lacking[:-1] &= counts[:-1] > 0
        for time, place in np.argwhere(is_lacking):
            name, count = chunk.labels["measure"][place], counts[time, place]
            rank = count == 0, count / total
            if name not in worst or rank < worst[name][0]:
                some = f"the mean of {method} is of the {count} of {total} runs with a finite value"
                text = some if count else f"{method} has no finite value"
                at = f"at t = {chunk.labels['time'][time]:g}, {text}{at_point(plan.points[point])}"
                worst[name] = rank, at
    for name, (_, text) in worst.items():
        yield f"{plan.study.document.place(('measures', name))}: {text}; see value_count"
