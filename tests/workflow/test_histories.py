"""After any history of edits and deletions, the results are those from an empty folder.

Every step runs the real workflow, so by default there is one short history of each kind, and
nothing is drawn. CELLPOP_THOROUGH=1 tries many longer ones, with the figures and the report.
"""

import os
import shutil
from functools import cache
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, Phase, assume, given, note, settings
from hypothesis import strategies as st
from project import FIT, Project

THOROUGH = os.environ.get("CELLPOP_THOROUGH") == "1"
# Each edit is a switch, so that histories often come back to an earlier study.
EDITS = ["data", "law", "bounds", "sweep", "seed", "title"]
EDITS += ["fit", "observations", "movie"] * THOROUGH
DELETIONS = [
    "results/study/*.csv",
    "results/study/*.nc",
    "results/study/runs/*/*.nc",
    "results/study/work",
    "results/study/work/*",
    "results/study/work/plan-*/*",
    ".snakemake",
]
DELETIONS += ["results/study/figures/*", "results/study/*", "results/*"] * THOROUGH


class Step(NamedTuple):
    edits: list[str]
    deletions: list[tuple[str, int]]  # a pattern, and which of its matches
    rehearsal: str | None  # a flag to run with first


STEPS = st.builds(
    Step,
    st.lists(st.sampled_from(EDITS), max_size=4, unique=True),
    st.lists(st.tuples(st.sampled_from(DELETIONS), st.integers(0, 30)), max_size=3),
    st.sampled_from([None, "--touch", "--dry-run"]),
)


def edit(project, switches):
    """Write the study. Gives the targets to ask Snakemake for."""
    observed = "observations" not in switches
    fitted = observed and "fit" in switches
    project.observe(0.6 if "data" in switches else 0.4)
    project.write(
        title="New" if "title" in switches else "Old",
        parameters={"rate": 1, "mu": 1},
        pressure="rho**2" if "law" in switches else "rho",
        populations={"tissue": FIT["populations"]["tissue"] | {"mobility": "mu"}},
        sweep={"mu": [0.5, 1] if "sweep" in switches else [1]},
        seed=int("seed" in switches),
        methods=["ibm", "pde"] if THOROUGH else ["ibm"],
        observations="seen.csv" if observed else None,
        fit={"rate": [0.99, 1.01] if "bounds" in switches else [0.1, 3]} if fitted else {},
        plots={"movie": "movie" in switches},
    )
    # The default target covers every table; by name, each must be asked for.
    tables = ["fronts", "speeds", "discrepancies", "split", "interfaces", "waves", "runs"]
    files = ["summary.nc", *(f"{name}.csv" for name in tables + ["fit"] * fitted)]
    return [] if THOROUGH else [f"results/study/{file}" for file in files]


def delete(project, pattern, which):
    if matches := sorted(project.folder.glob(pattern)):
        path = matches[which % len(matches)]
        shutil.rmtree(path) if path.is_dir() else path.unlink()


@pytest.fixture(scope="module")
def from_empty(tmp_path_factory):
    @cache
    def run(switches):
        project = Project(tmp_path_factory.mktemp("empty"))
        project.run(*edit(project, switches))
        return project

    return run


@pytest.mark.parametrize("start", [{"fit"}, set()], ids=["with a fit", "without"])
@settings(
    max_examples=25 if THOROUGH else 1,
    phases=[Phase.generate, *[Phase.shrink] * THOROUGH],
    suppress_health_check=list(HealthCheck),
)
@given(history=st.lists(STEPS, min_size=2, max_size=8 if THOROUGH else 2))
def test_any_history_ends_as_from_an_empty_folder(from_empty, tmp_path_factory, start, history):
    if not THOROUGH:  # the one history must be worth its time
        assume("data" in history[0].edits and history[1].deletions)
    switches = frozenset(start)
    project = from_empty(switches).copy(tmp_path_factory.mktemp("history") / "project")
    for step in history:
        note(f"next: {step}")
        switches ^= set(step.edits)
        targets = edit(project, switches)
        for pattern, which in step.deletions:
            delete(project, pattern, which)
        if step.rehearsal:
            project.run(*targets, step.rehearsal)
        project.run(*targets)
        project.assert_same_results(from_empty(switches))
    assert "Nothing to be done" in project.run(*targets)
