"""Outcomes from a formula in place of a solver, so that thousands of searches take seconds."""

import hashlib
import warnings

import numpy as np

import cellpop
from cellpop._measure.outputs import Estimate
from cellpop._measure.statistics import at_risk, risk_of_look, student, wilson
from cellpop._sweeps.rounds import next_round
from cellpop._sweeps.trials import Outcome, label_of

WELL_MIXED = {
    "parameters": {"a": 1, "b": 1, "c": 1},
    "time": {"save": [1], "step": 0.01},
    "populations": {"tissue": {"initial": 100, "growth": "a + b + c"}},
    "measures": {"n": {"integral": "tissue"}},
    "methods": ["ibm"],
}


def study_of(**changes):
    with warnings.catch_warnings(action="ignore", category=cellpop.CellpopWarning):
        return cellpop.load_study(WELL_MIXED | changes)


def outcome(study, point, size, draw, seed):
    """`draw(rng, count, **point)` gives the realisations. The first are the same at every size."""
    stream = int(hashlib.sha256(label_of(point).encode()).hexdigest()[:12], 16)
    sizes, (method,) = study.spec.sample_sizes, study.spec.methods
    values = np.asarray(draw(np.random.default_rng([seed, stream]), sizes[-1], **point), float)[
        :size
    ]
    mean = values.mean()
    if method == "pde":
        estimates = {"n": Estimate(mean, np.nan, np.nan, 0.0, 1)}
    else:
        error = values.std(ddof=1) / np.sqrt(size)
        with at_risk(risk_of_look(sizes, size)):
            margin = student(size - 1) * error
            ends = wilson(np.clip(mean, 0, 1), size)
        estimates = {
            "n": Estimate(mean, mean - margin, mean + margin, error, size),
            "extinct_share": Estimate(mean, *ends, error, size),
        }
    return Outcome(point, size, "unclear", False, {method: estimates}, {method: str(stream)})


def play(study, draw, seed=0):
    """The last round, and the outcomes of all."""
    outcomes = []
    while not (following := next_round(study, outcomes)).get("is_last"):
        outcomes += [outcome(study, *trial, draw, seed) for trial in following["trials"]]
    return following, outcomes
