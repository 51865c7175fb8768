"""A job's log: occasional lines of progress, and its error."""

import logging
import re
import time

log = logging.getLogger("cellpop")
# Set while a progress bar has the terminal. Jobs then only write their logs.
QUIET = "CELLPOP_QUIET"
_INTERVAL = 10.0


def error_in(text: str) -> str:
    """Return a log's text from the first line that starts `error: `, less any traceback; or ""."""
    start = f"\n{text}".find("\nerror: ")
    return re.split(r"\n\S*Traceback", text[start:])[0].rstrip() if start >= 0 else ""


class Progress:
    """Logs a named job's progress now and then. Call it with the fraction that is done."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.started = self.last = time.monotonic()

    def say(self, text: str) -> None:
        """Log the text with the elapsed time, unless the last line was too recent."""
        now = time.monotonic()
        # Rarer as the job goes on, so that a day's log stays short.
        if now - self.last >= max(_INTERVAL, (now - self.started) / 20):
            self.last = now
            log.info("%s: %s, after %.0f s", self.name, text, now - self.started)

    def __call__(self, fraction: float) -> None:
        self.say(f"{fraction:.0%} done")
