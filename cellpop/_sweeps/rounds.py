"""Decide a study's next round of trials, or its last, from the outcomes of the earlier ones."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from cellpop._formatting import counted, listed
from cellpop._study.measures import EXTINCT_SHARE
from cellpop._study.study import Study, at_point
from cellpop._study.sweep import product
from cellpop._study.sweep_checks import most_search_values, searched_methods
from cellpop._sweeps.threshold import DOUBTFUL, ONE, Search
from cellpop._sweeps.trials import (
    History,
    Outcome,
    Pending,
    Trial,
    has_clear_answer,
    imprecise,
    is_precise,
    label_of,
)
from cellpop._text import plain_name


def next_round(study: Study, outcomes: list[Outcome]) -> dict[str, Any]:
    """Return the fields of the next `Round`, given the outcomes of all trials so far.

    Once nothing is left to decide, its trials are every point with the realisations that it ended
    with: the study's own points in order, and then those of any threshold's search.
    """
    history, precision = History(study.spec, outcomes), study.spec.precision
    trials: list[Trial] = []
    thresholds, later = [], 0
    if not study.spec.threshold:
        is_enough = partial(is_precise, precision=precision) if precision else has_clear_answer
        try:
            history.look(study.points, is_enough)
        except Pending as pending:
            trials = pending.trials
    for number, search in _searches(study, history):
        try:
            found = search.run()._asdict()
            thresholds.append({"point": number, "method": search.method} | found)
        except Pending as pending:
            trials += pending.trials
            added = max(0, len(search.tried) + len(pending.trials) - search.asked.count)
            later += max(0, most_search_values(search.method) - added)
    if trials:
        distinct = {(label_of(point), size): (point, size) for point, size in trials}
        return {"trials": list(distinct.values()), "most_later_points": later}
    own = [history.used[label_of(point)] for point in study.points]
    labels = set(map(label_of, study.points))
    final = own + [outcome for label, outcome in history.used.items() if label not in labels]
    return {
        "trials": [(outcome.point, outcome.realisations) for outcome in final],
        "is_last": True,
        "thresholds": thresholds,
        "warnings": [*_of_precision(study, final), *_of_thresholds(study, thresholds)],
    }


def _searches(study: Study, history: History) -> Iterator[tuple[int, Search]]:
    """Yield a search for each method at each point of the other sweep, with that point's number."""
    if study.spec.threshold:
        shares = [
            EXTINCT_SHARE,
            *(name for name, own in study.measures.items() if own.is_indicator),
        ]
        is_share = plain_name(study.spec.threshold.output or "") in shares
        for number, others in enumerate(product(list(study.factors.values())[1:])):
            for method in searched_methods(study.spec):
                yield number, Search(history, others, method, is_share)


def _of_precision(study: Study, final: list[Outcome]) -> Iterator[str]:
    """Yield a warning if any point has reached the cap without the precision that was asked."""
    cap = study.spec.sample_sizes[-1]
    wide = [(one, imprecise(one, study.spec.precision)) for one in final if one.realisations == cap]
    if wide := [(one, names) for one, names in wide if names]:
        names = listed(list(dict.fromkeys(name for _, own in wide for name in own)))
        yield (
            f"{study.document.place(('realisations', 'precision'))}: after {cap:,} realisations, "
            f"{counted(len(wide), 'point')} did not reach it for {names}, or showed no spread or "
            f"no value{at_point(wide[0][0].point).replace('(at', '(first at')}"
        )


def _of_thresholds(study: Study, thresholds: list[dict[str, Any]]) -> Iterator[str]:
    """Yield a warning if any search has not found exactly one crossing, of a sound output."""
    if lacking := [
        r for r in thresholds if r["crossings"] != ONE or DOUBTFUL in r["threshold_note"]
    ]:
        first = lacking[0]
        others = dict(list(study.points[first["point"]].items())[1:])
        yield (
            f"{study.document.place(('threshold',))}: {len(lacking):,} of {len(thresholds):,} "
            f"search(es) found no single crossing, or a doubtful one. "
            f"For {first['method']}{at_point(others)}: {first['threshold_note']}"
        )
