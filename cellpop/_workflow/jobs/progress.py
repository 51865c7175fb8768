"""A line now and then from a long job."""

import logging
import time

log = logging.getLogger("cellpop")
QUIET = (
    "CELLPOP_QUIET"  # set while a progress bar has the terminal: jobs then only write their logs
)
_INTERVAL = 10.0


class Progress:
    def __init__(self, name: str) -> None:
        self.name = name
        self.started = self.last = time.monotonic()

    def say(self, text: str) -> None:
        now = time.monotonic()
        # Rarer as the job goes on, so that a day's log stays short.
        if now - self.last >= max(_INTERVAL, (now - self.started) / 20):
            self.last = now
            log.info("%s: %s, after %.0f s", self.name, text, now - self.started)

    def __call__(self, fraction: float) -> None:
        self.say(f"{fraction:.0%} done")
