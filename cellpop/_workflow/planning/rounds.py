"""The rounds of a study whose results decide its further runs.

Each round has a plan of its own trials. A checkpoint then stores their outcomes, with the next
round. The files are named by all that the outcomes depend on, so an edit starts again from the
first round, and only measures what is already stored.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from cellpop._analysis.cost import FILE_SECONDS
from cellpop._methods import realisations_of
from cellpop._storage.atomic import read_json
from cellpop._study.study import Study
from cellpop._study.sweep import Point
from cellpop._study.sweep_checks import STEPS, most_search_values, searched_methods
from cellpop._workflow.planning.batching import measurement_jobs, seconds_per_realisation
from cellpop._workflow.planning.runs import RunList

_ROUND_SECONDS = 2.0  # for planning it, starting its jobs and deciding


class Round(NamedTuple):
    """The points to run and measure next, each with its number of realisations."""

    trials: list[tuple[Point, int]]
    name: str = ""  # `<key>-<number>`; "" for the last, whose results are the study's
    most_later_points: int = 0  # that a threshold's search may add in later rounds
    thresholds: list[dict[str, Any]] | None = None  # in the last, the rows of thresholds.csv
    warnings: list[str] | None = None  # in the last


def first_round(study: Study, key: str = "") -> Round:
    """Return the round of the study's own points. Without a `key` it is also the last."""
    spec, later = study.spec, 0
    if spec.threshold:
        searches = len(study.points) // spec.threshold.count
        later = searches * sum(map(most_search_values, searched_methods(spec)))
    trials = [(point, spec.sample_sizes[0]) for point in study.points]
    return Round(trials, key and f"{key}-0", later)


def round_file(results: Path, name: str) -> Path:
    """Return the path of a round's outcomes and decision, in the study's folder `results`."""
    return results / "work" / "rounds" / f"{name}.json"


def stored_rounds(results: Path, key: str) -> Iterator[dict[str, Any]]:
    """Yield the content of each finished round's file in order, until one is missing or damaged."""
    for number in count():
        if not (found := read_json(round_file(results, f"{key}-{number}"))):
            return
        yield found


def present_round(study: Study, results: Path, key: str) -> Round:
    """Return the first of a study's rounds that is not finished."""
    present = first_round(study, key)
    for stored in stored_rounds(results, key):
        present = Round(**stored["next"])
    return present


def forget_other_rounds(results: Path, present: str) -> None:
    """Delete the files of other keys' rounds, and any damaged one of the round `present`."""
    key = present.partition("-")[0]
    for path in round_file(results, present).parent.glob("*.json"):
        if path.stem == present or not path.stem.startswith(key):
            path.unlink(missing_ok=True)


def at_the_cap(study: Study, found: RunList) -> RunList:
    """Return the runs as they would be if every point had the most realisations that it may."""
    cap = study.spec.sample_sizes[-1]
    runs = [run._replace(realisations=realisations_of(run.role, cap)) for run in found.runs]
    return replace(found, runs=runs)


def most_later_seconds(study: Study, stage: Round, found: RunList) -> float:
    """Return the estimated seconds of all rounds after `stage`, if every point goes to the cap.

    `found` has the round's own runs. A point that a search adds is taken to cost their mean.
    """
    sizes, points = study.spec.sample_sizes, len(stage.trials)
    capped = at_the_cap(study, found).runs
    now, in_full = (
        sum(FILE_SECONDS + seconds_per_realisation(run) * run.realisations for run in runs)
        for runs in (found.runs, capped)
    )
    # The looks at a point measure twice its cap at most, and the last round measures it again.
    measuring = 3 * sum(job["seconds"] for job in measurement_jobs(capped, {}, 1, 1).values())
    share = stage.most_later_points / points
    rounds = len(sizes) * (1 + STEPS * bool(share)) - int(stage.name.rpartition("-")[2] or 0)
    return (in_full + measuring) * (1 + share) - now + max(1, rounds) * _ROUND_SECONDS
