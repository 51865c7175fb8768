"""The names of the files that the workflow makes."""

from pathlib import Path

from cellpop._columns import OPTIONAL, TABLES

RESULTS, LOGS = Path("results"), Path("logs")
# In a study's folder. On disk, the files that mark a revision (`staleness.py`) say "edition".
REQUEST = "work/edition.request"
PAGE = "work/page.json"
VERDICT = "work/verdict.done"
FIGURE_LIST = "work/figures.json"
ALWAYS = [
    *("summary.nc", "profiles.nc", "runs.csv", "figures", "index.html"),
    *(f"{table}.csv" for table in TABLES if table not in OPTIONAL),
]
SOMETIMES = [*(f"{table}.csv" for table in OPTIONAL), "movie.mp4"]
# In the folder of all results.
INDEX = "index.html"
INDEX_REQUEST = ".work/index.request"
INDEX_LOCK = ".work/index.lock"
INDEX_LIST = ".work/index.json"


def stamp(revision: str) -> str:
    """Return the path, in a study's folder, of the file that marks its outputs' revision."""
    return f"work/edition-{revision}.done"
