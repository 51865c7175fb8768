"""The workflow and the studies that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).parent
# A wheel carries them inside the package; a clone has them beside it.
_ROOT = _PACKAGE / "_shipped" if (_PACKAGE / "_shipped").is_dir() else _PACKAGE.parent
WORKFLOW = _ROOT / "workflow"
"""The folder of cellpop's Snakemake workflow. Include `WORKFLOW / "Snakefile"` in your own."""
CONFIG = _ROOT / "config"
