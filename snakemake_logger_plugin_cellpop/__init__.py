"""`snakemake --logger cellpop`: Snakemake finds its plugins by this package's name.

Every Snakemake run in the environment imports this, so cellpop itself loads only once it is used.
"""

from logging import LogRecord

from snakemake_interface_logger_plugins.base import LogHandlerBase


class LogHandler(LogHandlerBase):
    """The Snakemake log handler that passes every record to cellpop's `Terminal`."""

    writes_to_stream, writes_to_file, needs_rulegraph = True, False, False
    has_filter, has_formatter = True, False

    def __post_init__(self) -> None:
        from cellpop._workflow.terminal.events import Terminal

        self.cellpop_terminal = Terminal(self.format)

    def emit(self, record: LogRecord) -> None:
        self.cellpop_terminal.hear(record)

    def close(self) -> None:
        self.cellpop_terminal.close()
        super().close()
