"""What `cellpop run` shows in place of Snakemake's output. Every Snakemake run imports this."""

from cellpop._terminal.handler import LogHandler

__all__ = ["LogHandler"]
