"""The jobs that draw figures, movies and the report.

Where Snakemake cannot see what a job has covered, the job writes a list of it.
"""

import json
from pathlib import Path

from cellpop._storage.atomic import exclusively, write_text
from cellpop._workflow.locking import concurrent_studies
from cellpop._workflow.planning.files import FIGURE_LIST, INDEX, INDEX_LIST, INDEX_LOCK, PAGE
from cellpop._workflow.planning.plan import Plan
from cellpop._workflow.planning.staleness import outputs


def figures(results: Path, study: str, threads: str) -> None:
    """Write a study's figures, its own page, and the list of its figure files."""
    from cellpop._plots.figures import figures
    from cellpop._report.pages import write_page

    folder, listing = results / study / "figures", results / study / FIGURE_LIST
    listing.unlink(missing_ok=True)
    figures(str(folder), threads)
    files = outputs(Plan.load(results / study).study)
    write_page(results / study / INDEX, results / study / PAGE, files)
    write_text(listing, json.dumps(sorted(file.name for file in folder.glob("[!.]*"))))


def movie(results: Path, study: str) -> None:
    """Write a study's movie.mp4."""
    from cellpop._plots.movie import movie

    movie(str(results / study / "movie.mp4"))


def report(results: Path, *studies: str) -> None:
    """Write the report from the studies' pages, and record which it covers.

    It also covers the finished studies of any workflow that has run in this folder meanwhile.
    """
    from cellpop._report.pages import write_report

    with exclusively(results / INDEX_LOCK):
        others = (name for name in concurrent_studies(results) if (results / name / INDEX).exists())
        covered = list(dict.fromkeys([*studies, *others]))
        (results / INDEX_LIST).unlink(missing_ok=True)
        write_report(results / INDEX, [results / study / PAGE for study in covered])
        write_text(results / INDEX_LIST, json.dumps(covered))
