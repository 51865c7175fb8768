"""Runs that the model stopped. They fail the workflow, once everything else has been made."""

from pathlib import Path

from cellpop._errors import CellpopError
from cellpop._storage.atomic import write_text
from cellpop._storage.run_folders import RunFolder
from cellpop._study.study import describe
from cellpop._workflow.planning.files import VERDICT
from cellpop._workflow.planning.plan import Plan
from cellpop._workflow.planning.run_roles import CHECKS

_MOST_SHOWN = 20


def failures(plan: Plan) -> list[str]:
    """Return a message for each run that failed, naming the study, role, point and cause.

    A failure is one that a solver has recorded in the run's folder. The runs in `CHECKS`, which
    only measure numerical errors, are left out.
    """
    return [
        f"{plan.path}: {role} failed at point {point} "
        f"({describe(plan.values(point)) or 'nothing is swept'}): {cause}"
        for point in range(len(plan.points))
        for role, name in plan.verified_folders(point).items()
        if role not in CHECKS
        if (cause := RunFolder(plan.results / name).failure(plan.count(point, role)))
    ]


def verdict(results: Path, *studies: str) -> None:
    """Raise `CellpopError` if any of the studies' runs failed, or else write their `VERDICT` files.

    The message counts the failed runs, and lists the first 20.
    """
    if failed := [line for study in studies for line in failures(Plan.load(results / study))]:
        heading = f"{len(failed)} run(s) failed. All others are kept, and are in the tables."
        raise CellpopError("\n".join([heading, *failed[:_MOST_SHOWN]]))
    for study in studies:  # not left to Snakemake, whose --touch would pass any study
        write_text(results / study / VERDICT, "")
