"""`snakemake --logger cellpop`: Snakemake finds its plugins by this package's name."""

from cellpop._terminal import LogHandler

__all__ = ["LogHandler"]
