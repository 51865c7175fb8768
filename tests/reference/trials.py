"""Runs a check on many studies, and cellpop on one."""

import json
import os
import re
import warnings

import numpy as np
from hypothesis import HealthCheck, Phase, given, note, seed, settings
from support import write_study

import cellpop
from reference.general_studies import with_times
from reference.studies import with_step

THOROUGH = os.environ.get("CELLPOP_THOROUGH") == "1"
_LONGEST_STEP = 4


class NoVerdictError(Exception):
    """The study gave no numbers to compare, for a reason that cellpop gave its user."""


def for_many(strategy, check, examples, most_excused):
    """`check` must pass on each example, but for a share that cellpop stops or warns about.

    After its first ten examples Hypothesis mostly makes small changes to earlier ones. Examples
    are dear here, so they are drawn in tens, each from a seed of its own.
    """
    wanted, excuses = examples * (20 if THOROUGH else 1), {}

    def trial(example):
        if repr(example) not in excuses:
            excuses[repr(example)] = _excuse(check, example)

    for batch in range(wanted):
        if len(excuses) >= wanted:
            break
        chosen = settings(
            max_examples=min(10, wanted - len(excuses) + bool(batch)),
            phases=[Phase.generate, Phase.shrink] if THOROUGH else [Phase.generate],
            report_multiple_bugs=False,
            suppress_health_check=[HealthCheck.too_slow],
        )
        seed(f"{check.__qualname__} {strategy} {batch}")(chosen(given(strategy)(trial)))()
    excused = list(filter(None, excuses.values()))
    print(f"{len(excused)} of {len(excuses)} studies gave no verdict", *excused, sep="\n")
    assert len(excused) <= most_excused * len(excuses), "too many studies gave no verdict"


def _excuse(check, example):
    try:
        check(example)
    except NoVerdictError as error:
        return str(error)
    except cellpop.CellpopError as error:
        if not is_stop(error):
            raise
        return str(error)
    return None


def is_stop(error):
    """Whether a run left the range in which it is valid, as opposed to a refusal of the study."""
    return "the run stopped" in str(error)


def _model(study, folder):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return cellpop.load_study(write_study(folder, **study)).model()


def load(study, folder):
    """cellpop's model. If the check fails, the study is shown as the text of a study file."""
    note(json.dumps(study))
    return _model(study, folder)


def _allowed_step(study, folder):
    """Its own, or else the step that cellpop names as it refuses that."""
    try:
        _model(study, folder)
    except cellpop.CellpopError as error:
        if named := re.search(r"the largest safe step is ([\d.e+-]+)", str(error)):
            return float(named[1])
        raise
    return study["time"]["step"]


def at_a_step(example, folder, shorter=1):
    """The step sets the length of the run, on which the safe step can depend in its turn."""
    study, (part, saves) = example
    longest = study | {"time": study["time"] | {"step": _LONGEST_STEP}}
    step = shorter * part * _allowed_step(longest, folder)
    while step > (
        safe := _allowed_step(timed := with_times(with_step(study, step, saves)), folder)
    ):
        step = safe
    return timed


def simulate(model, method):
    """(time, row, *space), in the reference's order."""
    run = cellpop.simulate(model, method)
    rows = [run["density"].sortby("population")]
    if "concentration" in run:
        rows.append(run["concentration"].sortby("field"))
    return np.concatenate(rows, axis=1)
