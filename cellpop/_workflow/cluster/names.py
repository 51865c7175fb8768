"""Refuse the names that Snakemake cannot pass to a cluster's nodes."""

import re
from pathlib import Path

from cellpop._errors import CellpopError

# Snakemake splits a job's wildcards at commas, and its command passes through two shells, half
# quoted. SLURM reads % in the name of a log as a placeholder.
_IN_A_NAME = re.compile(r"""[,'"$`%\\\x00-\x1f]""")
_IN_A_FOLDER = re.compile(r"""['"$`%\\\x00-\x1f]""")


def check_names(study_file: Path) -> None:
    """Raise `CellpopError` if a study's name or a folder on its way would break a cluster's job."""
    for name, pattern, remedy in (
        (study_file.stem, _IN_A_NAME, "rename the study"),
        (str(study_file.parent), _IN_A_FOLDER, "rename its folder"),
        (str(Path.cwd()), _IN_A_FOLDER, f"rename the folder {Path.cwd()}"),
    ):
        if found := pattern.search(name):
            cause = f"Snakemake cannot pass the character {found[0]!r} to a cluster's jobs"
            raise CellpopError(f"{study_file}: {cause}; {remedy}")
